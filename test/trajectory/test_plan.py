import numpy as np
import pytest
import shapely
from scipy.optimize import minimize, nnls

from cfs_planner import (
    Boundary,
    Circle,
    InputError,
    KeepIn,
    Notched,
    Polygon,
    Stopping,
    TrajectorySettings,
    Weights,
    plan,
)

from test.oracle import box, convex_polygon, moving_clearance, shape, signed_distance, star_polygon

START, GOAL, MARGIN = (0, 0), (10, 0), 0.2
PAPER_STYLE = {"clearance": "waypoints", "seed": "straight"}
SOLVERS = ["active_set", "osqp"]


def run(obstacles, solver="active_set", goal=GOAL, margin=MARGIN, **settings):
    return plan(START, goal, obstacles, margin=margin, settings=TrajectorySettings(**settings), solver=solver)


def clearance(trajectory, region):
    assert trajectory.status == "converged", trajectory.message
    return shapely.LineString(trajectory.waypoints).distance(region)


def disjoint_convex(rng):
    return [convex_polygon(rng, (x, rng.uniform(-0.6, 0.6)), 0.7) for x in (2.5, 5, 7.5)]


def test_disjoint_convex_obstacles_give_feasible_descending_iterates_and_a_kkt_point():
    rng, n = np.random.default_rng(0), 25
    for _ in range(15):
        polygons = disjoint_convex(rng)
        tight = Stopping(step_tolerance=1e-7, cost_tolerance=0)
        result = run([Polygon(p) for p in polygons], points=n, stopping=tight, **PAPER_STYLE)
        assert (result.status, result.seed) == ("converged", "straight")
        assert (
            min(shape(p).distance(shapely.multipoints(x)) for p in polygons for x in result.iterates[1:])
            > MARGIN - 1e-6
        )
        assert np.all(np.diff(result.costs[1:]) <= 0)
        second = np.diff(np.eye(n), 2, axis=0)
        gradient, normals = (second.T @ second @ result.waypoints)[2:-2].ravel(), [np.zeros(2 * n - 8)]
        for q, point in enumerate(result.waypoints[2:-2]):
            for p in (p for p in polygons if signed_distance(p, point) < MARGIN + 1e-5):
                normals.append(np.zeros(2 * n - 8))
                normals[-1][2 * q : 2 * q + 2] = point - shapely.shortest_line(shape(p), shapely.Point(point)).coords[0]
        assert nnls(np.transpose(normals), gradient)[1] < 1e-5


@pytest.mark.parametrize("kind", ["waypoints", "swept"])
def test_the_corridor_lies_inside_the_free_space(kind):
    rng, inside = np.random.default_rng(1), 0
    polygons = [star_polygon(rng, (x, rng.uniform(-1, 1))) for x in (3, 4.5, 7)]
    result = run([Polygon(p) for p in polygons], points=20, clearance=kind)
    solid = shapely.union_all([shapely.Polygon(p) for p in polygons])
    for t in result.times[2:-2]:
        planes, points = result.half_planes[np.isclose(result.half_planes[:, 0], t)], rng.uniform(-3, 11, (2000, 2))
        points = points[np.all(points @ planes[:, 1:3].T >= planes[:, 3], axis=1)]
        inside += len(points)
        assert shapely.distance(solid, shapely.points(points)).min(initial=9) >= MARGIN - 1e-9
    assert inside > 1000


def test_random_clutter_that_has_a_route_gives_a_safe_plan():
    rng, with_route, planned = np.random.default_rng(2), 0, 0
    ends = shapely.multipoints([START, GOAL])
    while with_route < 500:
        polygons = [
            star_polygon(rng, rng.uniform((1, -3), (9, 3)), rng.uniform(0.4, 1.6), 6)
            for _ in range(rng.integers(4, 13))
        ]
        solid = shapely.union_all([shapely.Polygon(p) for p in polygons])
        free = shapely.box(-9, -9, 19, 9).difference(solid.buffer(MARGIN, quad_segs=32))
        result = run([Polygon(p) for p in polygons], points=40)
        if any(part.covers(ends) for part in shapely.get_parts(free)):
            with_route += 1
            planned += result.waypoints is not None
        else:
            assert result.status in ("no_route", "start_blocked", "goal_blocked")
        if result.waypoints is not None:
            assert shapely.LineString(result.waypoints).distance(solid) >= MARGIN - 1e-5
            assert np.all(np.diff(result.costs[1:]) <= 0)
    assert planned >= 495


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", ["route", "straight"])
@pytest.mark.parametrize(
    "rings",
    [
        pytest.param([box(5.1, -3, 5.12, 4)], id="thin wall"),
        pytest.param([box(4, -1, 6, 1)], id="centred square"),
        pytest.param([box(4, -2, 6, 0.3), box(4.5, -0.3, 5.5, 2)], id="overlap"),
        pytest.param([[[3, 2], [6, 2], [6, -2], [3, -2], [3, -1.7], [5.7, -1.7], [5.7, 1.7], [3, 1.7]]], id="trap"),
    ],
)
def test_what_a_straight_seed_cannot_solve(rings, seed, solver):
    result = run([Polygon(ring) for ring in rings], solver, points=14, seed=seed)
    assert clearance(result, shapely.union_all([shapely.Polygon(ring) for ring in rings])) >= MARGIN - 1e-5


def test_the_paper_would_step_over_a_thin_wall():
    wall = box(5, -3, 5.02, 4)
    assert clearance(run([Polygon(wall)], points=10, **PAPER_STYLE), shapely.Polygon(wall)) == 0


def test_a_wall_of_no_thickness_holds_with_no_margin():
    wall = [[5, -2], [5, 3]]
    assert clearance(run([Polygon(wall)], margin=0), shapely.LineString(wall)) > 0


@pytest.mark.parametrize("seed", ["route", "straight"])
@pytest.mark.parametrize(
    ("obstacle", "status", "words"),
    [
        (Polygon(box(8, -2, 12, 2), [box(8.5, -1.5, 11.5, 1.5)]), "no_route", "no route"),
        (Circle(0.1, 0, 0.5), "start_blocked", "start is inside obstacles[1]"),
        (Circle(10, 0.6, 0.5), "goal_blocked", "0.100 m from obstacles[1], inside the margin"),
        (Circle(0, 20, 0.5, velocity=(1, -2)), "goal_blocked", "goal is inside"),
        (KeepIn(box(-1, -1, 8, 1)), "goal_blocked", "goal is inside"),
    ],
)
def test_the_reason_for_no_plan(obstacle, status, words, seed):
    result = run([Circle(5, 5, 1), obstacle], seed=seed)
    assert (result.status, result.waypoints) == (status, None)
    assert words in result.message


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_fast_obstacle_between_two_samples(solver):
    ring, velocity = box(4.7, -100.3, 5.3, -99.7), (0, 20)
    result = run([Polygon(ring, velocity=velocity)], solver, points=10)
    assert moving_clearance(result, shapely.Polygon(ring), velocity) >= MARGIN - 1e-5


def test_obstacles_that_drift_and_turn():
    rng = np.random.default_rng(3)
    for _ in range(12):
        movers = []
        for x in (3, 5, 7):
            velocity = rng.uniform(-1, 1, 2) * (0.1, 1)
            movers.append((star_polygon(rng, (x, 0) - velocity * x, 0.9, 6), velocity, rng.uniform(-1.5, 1.5)))
        result = run([Polygon(ring, velocity=v, yaw_rate=w) for ring, v, w in movers], points=30)
        assert result.status == "converged"
        assert min(moving_clearance(result, shapely.Polygon(ring), v, w) for ring, v, w in movers) >= MARGIN - 1e-4


def test_it_waits_for_a_door_that_opens():
    door = Polygon(box(4.9, -2, 5.1, 2), track=[[0, 0, 0], [6.3, 0, 0]])
    result = run([KeepIn(box(-1, -1, 11, 1)), door], points=30)
    assert np.interp(6.3, result.times, result.waypoints[:, 0]) == pytest.approx(4.9 - MARGIN, abs=1e-3)


def test_a_track_that_turns_between_two_samples():
    dart = Circle(5, 0, 0.3, track=[[4.6, 0, 3], [5, 0, 0], [5.4, 0, 3]])
    result = run([dart], points=10)
    t = np.linspace(4.6, 5.4, 801)
    x, y = (np.interp(t, result.times, axis) for axis in result.waypoints.T)
    assert np.hypot(x - 5, y - 7.5 * abs(t - 5)).min() == pytest.approx(0.3 + MARGIN, abs=0.02)


@pytest.mark.parametrize("kind", ["waypoints", "swept"])
def test_a_wavy_wall_given_as_a_function(kind):
    def wall(x):
        return 0.4 + 0.8 * np.cos(0.63 * x)

    result = run([Boundary.from_function(wall, (-2, 12), curvature_bound=0.32)], points=25, clearance=kind)
    x = np.linspace(-2, 12, 3000)
    path = shapely.LineString(result.waypoints) if kind == "swept" else shapely.multipoints(result.waypoints)
    assert (result.status, result.solver) == ("converged", "clarabel")
    assert np.all(result.waypoints[:, 1] < wall(result.waypoints[:, 0]))
    assert MARGIN - 1e-4 <= path.distance(shapely.LineString(np.c_[x, wall(x)])) < MARGIN + 0.03


def test_a_straight_wall_needs_no_conic_solver():
    result = run([Boundary([[0, 0.6], [1, 0.6]]), Circle(5, -0.3, 0.8)], points=30)
    assert (result.status, result.solver) == ("converged", "active_set")
    assert result.waypoints[:, 1].min() < -1.29


def test_a_wall_that_drifts_and_turns():
    wall = Boundary([[-20, 2], [30, 2]], velocity=(0, -0.3), yaw_rate=0.04)
    result = run([wall, Circle(5, -1, 1)], points=30)
    assert result.status == "converged"
    assert moving_clearance(result, shapely.LineString([[-20, 2], [30, 2]]), (0, -0.3), 0.04) >= MARGIN - 1e-4


def test_the_papers_notch_can_be_entered():
    notched = Notched(box(-1, -1, 1, 1), [[-1, -1], [0, 0], [1, -1]])
    x = np.linspace(-1, 1, 400)
    solid = shapely.Polygon([*np.c_[x, -(x**2)], (1, 1), (-1, 1)])
    result = plan((-3, 0), (0, -0.3), [notched], margin=0.1, settings=TrajectorySettings(points=30))
    assert 0.1 - 1e-4 <= clearance(result, solid) < 0.11


def test_a_keep_in_region_with_a_corner():
    room = [[-1, -1], [11, -1], [11, 8], [9, 8], [9, 1], [-1, 1]]
    result = run([KeepIn(room)], goal=(10, 7))
    assert clearance(result, shapely.LinearRing(room)) == pytest.approx(MARGIN, abs=1e-4)


def test_the_full_cost_matches_its_formula():
    rng, n, step = np.random.default_rng(4), 9, 0.5
    weights, reference, start = rng.uniform(0.1, 2, 6), rng.normal(size=(n, 2)), np.array([1.0, -2.0])
    names = [f"{prefix}{name}" for prefix in ("", "reference_") for name in ("position", "velocity", "acceleration")]
    settings = TrajectorySettings(
        points=n,
        duration=4,
        start_velocity=(1, 0),
        goal_velocity=(0, 2),
        reference=reference,
        weights=Weights(**dict(zip(names, weights, strict=True))),
    )

    def cost(free):
        x = np.vstack([start, start + (0.5, 0), free.reshape(-1, 2), (3, 0), (3, 1)])
        terms = [np.diff(x - r, k, axis=0) / step**k for r in (0, reference) for k in range(3)]
        return sum(w * np.mean(np.sum(term**2, axis=1)) for w, term in zip(weights, terms, strict=True))

    result = plan(start, (3, 1), settings=settings)
    assert result.cost == pytest.approx(cost(result.waypoints[2:-2]))
    assert result.cost == pytest.approx(minimize(cost, np.zeros(10)).fun)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("limits", [{"max_speed": 1.3}, {"max_speed": 1.5, "max_acceleration": 0.65}])
def test_limits_bind_and_hold(limits, solver):
    result = run([Circle(4, 0.1, 1)], solver, points=30, **limits)
    assert clearance(result, shapely.Point(4, 0.1)) >= 1 + MARGIN - 1e-5
    for order, limit in enumerate(limits.values(), 1):
        peak = np.linalg.norm(np.diff(result.waypoints, order, axis=0), axis=1).max() / result.times[1] ** order
        assert 0.98 * limit < peak <= limit + 1e-6


def test_limits_that_cannot_be_met():
    result = run([Circle(4, 0.1, 1)], max_speed=0.9)
    assert (result.status, result.waypoints) == ("infeasible", None)


def test_a_deadline_gives_a_feasible_iterate():
    result = run([Circle(4, 0.1, 1)], stopping=Stopping(deadline=0))
    assert (result.status, result.iterations) == ("deadline", 1)
    assert shapely.LineString(result.waypoints).distance(shapely.Point(4, 0.1)) >= 1 + MARGIN - 1e-6


def test_a_seed_through_the_middle_of_a_square_repeats():
    first, second = (run([Polygon(box(3, -1, 7, 1))], points=21, **PAPER_STYLE) for _ in range(2))
    assert (first.seed, first.status) == ("straight", "converged")
    assert np.array_equal(first.waypoints, second.waypoints)
    assert first.iterates[1, 10, 1] <= -1 - MARGIN + 1e-9


def test_a_million_metres_from_the_origin():
    ring, far = star_polygon(np.random.default_rng(5), (5, 0), 2), np.array([1e6, -1e6])
    near, there = run([Polygon(ring)]), plan(far, far + GOAL, [Polygon(ring + far)], margin=MARGIN)
    assert there.waypoints - far == pytest.approx(near.waypoints, abs=1e-2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: plan((0, np.nan), GOAL), "start: nan is not a finite number"),
        (lambda: plan(START, GOAL, [box(0, 0, 1, 1)]), r"obstacles\[0\]: expected an obstacle"),
        (lambda: plan(START, GOAL, margin=-1), "margin: cannot be negative"),
        (lambda: Weights(acceleration=0), "strictly convex"),
        (lambda: Boundary.from_function(np.sin, (0, 6), 0.5), "second derivative reaches"),
        (lambda: Notched(box(0, 0, 2, 2), [[0, 0], [1, -1], [2, 0]]), "bend inward"),
    ],
)
def test_a_mistake_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.parametrize(
    ("ring", "velocity", "goal", "limits"),
    [(box(0.9, -5, 1.1, 5), 0.01, (2, 0), {"points": 30}), (box(5, -6, 6, -2), 0.8, GOAL, {"max_speed": 1.5})],
)
def test_a_way_round_a_moving_obstacle_is_found(ring, velocity, goal, limits):
    result = run([Polygon(ring, velocity=(0, velocity))], goal=goal, margin=0.1, **limits)
    relative = result.waypoints - np.outer(result.times, (0, velocity))
    assert shapely.LineString(relative).distance(shape(ring)) > 0.1 - 1e-5


def test_a_speed_limit_that_is_too_low_is_named():
    assert "needs 1 m/s" in run([], max_speed=0.5).message


@pytest.mark.parametrize("wrong", [{"obstacles": Circle(5, 0, 1)}, {"settings": {"points": 20}}])
def test_an_argument_of_the_wrong_type_is_named(wrong):
    with pytest.raises(InputError, match=f"{next(iter(wrong))}: expected"):
        plan(START, GOAL, **wrong)
