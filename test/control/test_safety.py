import numpy as np
import pytest
import shapely
from scipy.integrate import solve_ivp

from cfs_planner import Circle, Polygon, Robot
from cfs_planner.geometry.nearby import clearance
from cfs_planner.perception.world import World
from cfs_planner.robot.limits import limits_of
from cfs_planner.robot.plans import braking, cut_short, rolled_out, stopping_by
from cfs_planner.safety.sweep import sweep

from test.driving import CAR, RECTANGLE
from test.oracle import broken_limit, posed, star_polygon

FAST = {"max_speed": 2.0, "max_reverse_speed": 1.0, "max_yaw_rate": 2.5, "max_acceleration": 2.0}
ROBOTS = [
    Robot(footprint=RECTANGLE, **FAST),
    Robot(drive="omni", footprint=star_polygon(np.random.default_rng(0), (0.1, 0), 0.4), **FAST),
    Robot(radius=0.05, **FAST),
    Robot(**CAR, **FAST),
]
TIMES = np.linspace(0, 2, 11)


def any_plan(rng, robot):
    wish = np.c_[TIMES, np.zeros((11, 3)), rng.normal((1, 0, 0), 2, (11, 3))]
    return rolled_out(limits_of(robot), np.zeros(7), wish, 0.0, TIMES)


def sampled(plan, count):
    """Times, velocities and poses along a plan, by a general-purpose integrator."""

    def velocity(t):
        return [np.interp(t, plan[:, 0], column) for column in plan[:, 4:].T]

    def rates(t, pose):
        vx, vy, w = velocity(t)
        return [vx * np.cos(pose[2]) - vy * np.sin(pose[2]), vx * np.sin(pose[2]) + vy * np.cos(pose[2]), w]

    t = np.linspace(0, plan[-1, 0], count)
    return t, np.transpose(velocity(t)), solve_ivp(rates, t[[0, -1]], plan[0, 1:4], t_eval=t, max_step=0.02).y.T


def outline_of(robot):
    return shapely.Point(0, 0) if robot.footprint is None else shapely.Polygon(robot.footprint)


@pytest.mark.parametrize("robot", ROBOTS)
def test_every_plan_obeys_the_limits_and_the_model_and_ends_at_rest(robot):
    rng, limits = np.random.default_rng(1), limits_of(robot)
    for _ in range(5):
        whole = any_plan(rng, robot)
        for plan in (
            whole,
            cut_short(limits, whole, 0.9),
            stopping_by(limits, whole, 1.5),
            braking(limits, whole[5], 1.0),
        ):
            t, velocities, poses = sampled(plan, 200)
            assert broken_limit(robot, velocities, t[1]) is None
            assert not plan[-1, 4:].any()
            assert plan[-1, 1:4] == pytest.approx(poses[-1], abs=1e-3)


@pytest.mark.parametrize("robot", ROBOTS)
def test_clearance_matches_the_oracle(robot):
    rng, world = np.random.default_rng(2), World(robot.body)
    rings, discs = (
        [star_polygon(rng, rng.uniform(-3, 3, 2), 0.5) for _ in range(5)],
        rng.uniform((-3, -3, 0), (3, 3, 0.3), (20, 3)),
    )
    for key, obstacle in enumerate([*map(Polygon, rings), *(Circle(*disc) for disc in discs)]):
        world.see(key, obstacle, 0.0)
    near, regions = (
        world.nearby(0.0, 0.0, 6.0, 0.0, 1.0, 0.0),
        [*shapely.polygons(rings), *shapely.points(discs[:, :2])],
    )
    for pose in rng.uniform(-3, 3, (150, 3)):
        gaps = shapely.distance(posed(outline_of(robot), pose), regions) - np.r_[np.zeros(5), discs[:, 2]]
        expected, gap = min(gaps.min() - (robot.radius or 0), 0.7), clearance(robot.body, near, *pose, 0.7)[0]
        assert gap == pytest.approx(expected, abs=1e-9) if expected > 0 else gap <= 0


@pytest.mark.parametrize("robot", ROBOTS)
def test_the_sweep_agrees_with_dense_sampling(robot):
    rng, margin, verdicts = np.random.default_rng(3), 0.05, []
    for _ in range(30):
        plan, world = any_plan(rng, robot), World(robot.body)
        wall = plan[rng.integers(5, 11), 1:3] + rng.normal(0, 0.5, 2) + rng.normal(0, 0.1, (2, 2))
        world.see("wall", Polygon(wall), 0.0)
        bodies = [posed(outline_of(robot), pose) for pose in sampled(plan, 300)[2]]
        least = shapely.distance(bodies, shapely.LineString(wall)).min() - (robot.radius or 0)
        verdicts.append(
            sweep(robot.body, world.nearby(0.0, 0.0, 8.0, 0.0, 3.0, 0.0), plan, margin, margin).fails_at == np.inf
        )
        assert least >= margin * 2 / 3 if verdicts[-1] else least < margin + 0.01
    assert 3 < sum(verdicts) < 27


@pytest.mark.parametrize(
    ("start", "velocity", "passes"), [((1, -8), (0, 8), False), ((1, -4), (0, 8), True), ((-1.9, 0), (2, 0), True)]
)
def test_it_may_be_caught_up_with_but_never_closes_on_what_moves(start, velocity, passes):
    robot = Robot(radius=0.2, max_speed=1.0)
    world, wish = World(robot.body), np.c_[TIMES, np.zeros((11, 3)), np.ones(11), np.zeros((11, 2))]
    wish[:, 4] = (1.2 if not passes or start[0] > 0 else 0.3) > TIMES
    world.see("dart", Circle(*np.add(start, (0.1, 0)), 0.1, velocity=velocity), 0.0)
    plan = rolled_out(limits_of(robot), wish[0], wish, 0.0, TIMES)
    verdict = sweep(robot.body, world.nearby(0.0, 0.0, 3.0, 0.0, 3.0, 0.0), plan, 0.05, 0.05)
    assert (verdict.fails_at == np.inf) == passes
    assert (verdict.met_at < np.inf) == (start != (1, -4))
