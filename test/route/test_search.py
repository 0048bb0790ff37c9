from dataclasses import replace

import numpy as np
import pytest
import shapely

from cfs_planner import KeepIn, Polygon, Robot
from cfs_planner.geometry.sight import UNOBSTRUCTED
from cfs_planner.guidance.replanner import mobility_of
from cfs_planner.perception.world import World
from cfs_planner.robot.limits import limits_of
from cfs_planner.route import visibility
from cfs_planner.route.paths import route_along
from cfs_planner.route.search import Request, search
from cfs_planner.route.shots import along_arc, best_shot

from test.driving import CAR, RECTANGLE
from test.oracle import box, posed, star_polygon


def find(robot, obstacles, goal, **keys):
    """What the search finds, and the work that each of its slices claims."""
    world, slices = World(robot.body), []
    for key, obstacle in enumerate(obstacles):
        world.see(key, obstacle, 0.0)
    request = Request(robot.body, mobility_of(limits_of(robot)), 0.05, np.zeros(3), None, tuple(map(float, goal)), 0.1)
    steps = search(replace(request, **keys), world, UNOBSTRUCTED)
    while True:
        try:
            slices.append(next(steps))
        except StopIteration as finished:
            return finished.value, slices


@pytest.mark.parametrize("keys", [{"footprint": RECTANGLE}, CAR, {**CAR, "max_reverse_speed": 0.3}])
def test_a_route_is_one_that_the_robot_can_take(keys):
    rng, robot = np.random.default_rng(0), Robot(**keys)
    for _ in range(6):
        rings = [star_polygon(rng, rng.uniform((2, -3), (7, 3)), 0.8) for _ in range(8)]
        goal = (9, 0, rng.uniform(-3, 3))
        route = find(robot, map(Polygon, rings), goal)[0].route
        bodies = [posed(shapely.Polygon(robot.footprint), pose) for pose in route.poses]
        assert shapely.distance(bodies, shapely.union_all(shapely.polygons(rings))).min() > 0.03
        assert route.poses[-1] == pytest.approx(
            np.add(goal, (0, 0, np.round((route.poses[-1, 2] - goal[2]) / np.pi / 2) * 2 * np.pi)), abs=1e-6
        )
        steps = np.diff(route.poses[:, :2], axis=0) @ [1, 1j] * np.exp(-1j * route.poses[1:, 2])
        assert np.all(steps.real * route.gears[1:] >= 0)
        assert route.gears.min() >= 0 or robot.max_reverse_speed > 0
        assert np.all(np.abs(np.diff(route.poses[:, 2])) * robot.min_turning_radius <= np.abs(steps) * 1.05)


def test_a_long_robot_does_not_fit_round_a_corner_that_a_short_one_does():
    hall = [KeepIn([[-1.2, -0.3], [3.3, -0.3], [3.3, 4], [2.7, 4], [2.7, 0.3], [-1.2, 0.3]])]
    assert find(Robot(footprint=box(-0.2, -0.2, 0.2, 0.2)), hall, (3, 2.5, np.nan))[0].route is not None
    assert "turn through" in find(Robot(footprint=box(-0.8, -0.2, 0.8, 0.2)), hall, (3, 2.5, np.nan))[0].reason


@pytest.mark.parametrize("keys", [{"radius": 0.3}, {"footprint": box(-0.4, -0.3, 0.4, 0.3)}])
@pytest.mark.parametrize("width", [0.5, 0.62, 0.69])
def test_a_door_that_is_a_little_too_narrow_is_blamed_and_approached(keys, width):
    walls = [Polygon(box(3, low, 3.2, high)) for low, high in ((-1.5, 0.5 - width / 2), (0.5 + width / 2, 1.5))]
    found, _ = find(Robot(**keys), [KeepIn(box(-1, -1.5, 5.5, 1.5)), *walls], (4.5, 0, np.nan), approaches=True)
    assert "gap" in found.reason
    assert np.hypot(*np.subtract(found.shut_at, (3.1, 0.5))) < 0.4
    assert 1.0 < found.route.poses[-1, 0] < 2.7


def test_a_long_way_round_is_found_in_small_slices():
    found, slices = find(Robot(radius=0.3), [Polygon(box(2, -25, 2.1, 30))], (4, 0, np.nan))
    assert found.route.poses[:, 1].min() < -25
    assert len(slices) > 50
    assert max(slices) < 1500


@pytest.mark.parametrize("reverse", [0.0, 0.5])
@pytest.mark.parametrize("radius", [0.0, 0.8])
def test_a_shot_ends_on_its_goal(radius, reverse):
    rng, mobility = np.random.default_rng(1), mobility_of(limits_of(Robot(radius=0.2, max_reverse_speed=reverse)))
    for start, goal in rng.uniform(-3, 3, (100, 2, 3)):
        shots, pose = np.empty((2, 3, 2)), start
        assert best_shot(mobility, radius, tuple(start), 1, tuple(goal), shots) < np.inf
        for segment in shots[0]:
            pose = along_arc(*pose, *segment)
        assert (*pose[:2], np.cos(pose[2] - goal[2])) == pytest.approx((*goal[:2], 1), abs=1e-5)
        assert reverse or shots[0, :, 0].min() >= 0


@pytest.mark.parametrize(("yaw", "gear"), [(0.0, 1), (np.pi, 1), (0.01, -1)])
def test_a_paths_yaws_choose_the_gear_unless_they_are_all_zero(yaw, gear):
    mobility = mobility_of(limits_of(Robot(radius=0.2, max_reverse_speed=0.2)))
    assert set(route_along(np.array([[0, 0, yaw], [-1, 0, yaw], [-2, 0, 1.0]]), mobility, 0.0).gears) == {gear}


def test_leaving_far_regions_out_of_the_graph_does_not_change_the_shortest_route(monkeypatch):
    rng, ends = np.random.default_rng(0), np.array([[-1.0, 5.0], [11.0, 5.0]])
    for _ in range(4):
        regions = shapely.linestrings(rng.uniform(0, 10, (70, 1, 2)) + rng.normal(0, 0.5, (70, 2, 2)))
        lengths = []
        for few in (50, 1000):
            monkeypatch.setattr(visibility, "_FEW", few)
            route = visibility.shortest_route(regions, np.full(70, 0.15), *ends, (-5, -5, 15, 15), 2)
            lengths.append(shapely.linestrings(route).length)
        assert lengths[0] == pytest.approx(lengths[1]) and lengths[0] > 12
