import numpy as np
import pytest
import shapely

from cfs_planner import Circle, Polygon, Robot
from cfs_planner.perception.world import World
from cfs_planner.robot.limits import limits_of
from cfs_planner.robot.plans import rolled_out
from cfs_planner.safety.sweep import sweep

from test.oracle import posed
from test.robots import ROBOTS, TIMES, any_plan, outline_of, sampled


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
    world, wish = World(robot.body), np.c_[TIMES, np.zeros((11, 3)), np.ones(11), np.zeros((11, 3))]
    wish[:, 4] = (1.2 if not passes or start[0] > 0 else 0.3) > TIMES
    world.see("dart", Circle(*np.add(start, (0.1, 0)), 0.1, velocity=velocity), 0.0)
    plan = rolled_out(limits_of(robot), wish[0], wish, 0.0, TIMES)
    verdict = sweep(robot.body, world.nearby(0.0, 0.0, 3.0, 0.0, 3.0, 0.0), plan, 0.05, 0.05)
    assert (verdict.fails_at == np.inf) == passes
    assert (verdict.nearest < 0.05) == (start != (1, -4))
