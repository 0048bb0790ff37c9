import numpy as np
import pytest
import shapely

from cfs_planner import Circle, Grid, Polygon, Robot
from cfs_planner.geometry.convex import placed
from cfs_planner.geometry.nearby import CX, CY
from cfs_planner.geometry.obstacles import Compound
from cfs_planner.geometry.sight import point_is_seen
from cfs_planner.perception.world import World

from test.driving import LIDAR, Loop, scene
from test.oracle import box, rates

ORIGIN = (0.0, 0.0, 0.0)
SQUARE = np.array(box(-0.3, -0.3, 0.3, 0.3))


@pytest.fixture
def world():
    return World(Robot(radius=0.2).body)


def around(world, time=0.0):
    return world.nearby(0.0, 0.0, 20.0, time, 1.0, 0.0)


def test_velocity_and_spin_come_from_successive_sightings(world):
    for t in np.arange(10) * 0.05:
        world.see("outline", Polygon(placed(SQUARE, 2 + 0.5 * t, -t, 0.8 * t)), t)
    moving = around(world, 1.0).moving
    assert [*moving.info[0, [CX, CY]], *rates(moving)[0]] == pytest.approx([2.5, -1, 0.5, -1, 0.8], abs=0.01)


def test_a_shape_that_only_jitters_is_fixed(world):
    rng, post = np.random.default_rng(0), Circle(2, 0, 0.3)
    for t in np.arange(40) * 0.05:
        world.see("post", post, t, (*rng.uniform(-0.005, 0.005, 2), 0))
    assert (len(around(world).fixed.info), len(around(world).moving.info)) == (1, 0)


def test_a_leap_is_a_new_position_and_not_a_velocity(world):
    for t, x in ((0, 0), (0.05, 8)):
        world.see("box", Polygon(SQUARE), t, (x, 0, 0))
    assert around(world, 1).fixed.info[:, CX] == pytest.approx([8])


@pytest.mark.parametrize(
    ("second", "after", "count"),
    [
        (SQUARE, 60, 1),
        (SQUARE + 0.05, 0.1, 1),
        (SQUARE + (0.6, 0), 0.5, 2),
        (SQUARE + 0.1, 0.001, 2),
        (SQUARE + 0.1, 5, 2),
        (SQUARE * 1.5, 0.1, 2),
    ],
)
def test_an_unnamed_polygon_replaces_another_only_if_it_is_plainly_the_same(world, second, after, count):
    world.see_unnamed(Polygon(SQUARE), 0.0)
    world.see_unnamed(Polygon(second), after)
    near = around(world, after)
    assert len(near.fixed.info) + len(near.moving.info) == count


def test_a_shape_stays_unless_it_has_a_lifetime(world):
    world.see("lasting", Polygon(SQUARE + 2), 0.0)
    world.see("passing", Polygon(SQUARE - 2), 0.0, lifetime=1.0)
    for now, count in ((0.9, 2), (1.1, 1), (1e6, 1)):
        world.age(now, 1)
        assert world.stale(now, 1, 1) == ""
        assert len(around(world).fixed.info) == count


def test_a_slow_shape_that_is_not_updated_stays_where_it_was_seen(world):
    post = Circle(0, 0, 0.3)
    world.see("post", post, 0.0, (3, -1, 0))
    world.see("post", post, 10.0, (3, 0, 0))
    world.age(40.0, 1.0)
    assert (world.stale(40.0, 1, 1), len(around(world, 40.0).moving.info)) == ("", 0)
    assert world.extent() == pytest.approx((2.7, -0.3, 3.3, 0.3), abs=0.05)


def test_a_long_lifetime_does_not_excuse_a_silent_tracker(world):
    for t in (0.0, 0.1):
        world.see("walker", Circle(2, t, 0.3), t, lifetime=60.0)
    world.age(10.0, 1.0)
    assert "has not been updated" in world.stale(10.0, 1, 1)


def test_adding_a_point_to_a_shape_is_no_motion(world):
    parts = [np.array([[2.0, y]]) for y in (0.0, 0.2, 2.0)]
    world.see("points", Compound(parts[:2], 0.1), 0.0)
    world.see("points", Compound(parts, 0.1), 0.2)
    assert (len(around(world).fixed.info), len(around(world).moving.info)) == (3, 0)


def test_an_anchor_goes_with_its_last_shape(world):
    for key in "ab":
        world.see(key, Circle(2, 0, 0.3), 0.0, anchor="tag")
    world.forget("a")
    assert world.anchors == {"tag"}
    world.see("b", Circle(2, 0, 0.3), 0.1, anchor="map")
    assert world.anchors == {"map"}


def places(world):
    near = around(world)
    return sorted(np.round(np.vstack([near.fixed.info, near.moving.info])[:, [CX, CY]], 6).tolist())


def test_after_a_jump_a_shape_is_at_both_places_until_it_is_sighted_again(world):
    post = Circle(0, 0, 0.3)
    world.see("post", post, 0.0, (3, 0, 0))
    world.see("mapped", post, 0.0, (9, 0, 0), anchor="map")
    world.carry(-0.2, 0.0, 0.0)
    assert places(world) == [[2.8, 0], [3, 0], [9, 0]]
    world.see("post", post, 0.1, (2.8, 0, 0))
    assert (places(world), len(around(world).moving.info)) == ([[2.8, 0], [9, 0]], 0)
    world.carry(0.0, 0.0, np.pi / 2)
    assert places(world) == [[0, 2.8], [2.8, 0], [9, 0]]
    world.forget("post")
    assert places(world) == [[9, 0]]


def test_a_sighting_that_comes_between_a_jump_and_its_notice_gives_no_velocity(world):
    post = Circle(0, 0, 0.3)
    for time, x in ((0.0, 3.0), (0.05, 2.5)):
        world.see("post", post, time, (x, 0, 0))
    world.carry(-0.5, 0.0, 0.0)
    assert not rates(around(world).moving).any()


def test_jumps_that_undo_each_other_add_few_places_and_too_many_others_are_a_fault(world):
    world.see("post", Circle(3, 0, 0.3), 0.0)
    for way in (1, -1) * 2:
        world.carry(way, 0.0, 0.0)
    assert (len(places(world)), world.stale(0.0, 1, 1)) == (5, "")
    for x, y in np.random.default_rng(0).uniform(-1, 1, (30, 2)):
        world.carry(x, y, 0.0)
    assert len(places(world)) == 8
    assert "jumped too often" in world.stale(0.0, 1, 1)
    world.see("post", Circle(3, 0, 0.3), 1.0)
    assert (places(world), world.stale(1.0, 1, 1)) == ([[3, 0]], "")


def test_after_a_jump_a_grid_is_at_both_places_until_the_next_comes(world):
    grid = Grid(np.ones((2, 2), bool), 0.1, (3.0, 0.0, 0.0))
    world.see_grid(grid)
    world.carry(-1.0, 0.0, 0.0)
    assert [world.is_occupied(x, 0.1) for x in (2.1, 2.6, 3.1)] == [True, False, True]
    assert len(around(world).dots.discs) == 8
    world.see_grid(grid)
    assert not world.is_occupied(2.1, 0.1)


def test_only_the_inside_of_a_rolling_window_has_been_seen(world):
    world.see_grid(Grid(np.zeros((40, 60), bool), 0.1, (1.0, -2.0, 0.4)), "costmap", window=True)
    window = shapely.Polygon(placed(np.array(box(0, 0, 6, 4), float), 1.0, -2.0, 0.4))
    points = np.random.default_rng(0).uniform(-4, 8, (2000, 2))
    seen = np.array([point_is_seen(world.sight, x, y) for x, y in points])
    assert shapely.contains_xy(window, points[seen]).all()
    assert not shapely.contains_xy(window.buffer(-0.05), points[~seen]).any()
    world.carry(0.5, 0.0, 0.0)
    assert not any(point_is_seen(world.sight, x, y) for x, y in points)


@pytest.mark.parametrize("depth", [0.03, 0.2])
def test_a_robot_that_overlaps_a_keep_out_zone_leaves_it_and_goes_no_deeper(depth):
    loop = Loop(scene([{"keep_in": box(-3, -3, 6, 3)}], (4, -1), {"radius": 0.25}, lidar=LIDAR))
    loop.controller.world.see_grid(Grid(np.ones((20, 60), bool), 0.05, (-1, 0.25 - depth, 0)), "keep_out")
    sideways = []
    while loop.run(0.05).state in ("driving", "waiting"):
        sideways.append(loop.simulator.pose[1])
    assert loop.commands[-1].state == "reached" and max(sideways) < 0.02


def test_a_shape_with_a_track_is_predicted_along_it(world):
    world.see("person", Circle(2, 0, 0.3, track=[[0, 0, 0], [1, 1, 0], [9, 1, 8]]), 0.0)
    world.age(0.5, 1.0)
    assert around(world, 0.5).moving.poses[0, [0, 2, 6], :2] == pytest.approx(np.array([[2.5, 0], [3, 0], [3, 1]]))


def test_a_lifetime_outlasts_a_reset_of_the_clock_and_then_ends(world):
    world.see("marker", Circle(2, 0, 0.3), 500.0, lifetime=1.0)
    for now, there in ((500.2, True), (0.0, True), (0.7, True), (0.9, False)):
        world.age(now, 1.0)
        assert ("marker" in world) == there
