import numpy as np
import pytest
import shapely

from cfs_planner import Circle, InputError, Polygon, Robot, Scan
from cfs_planner.geometry.convex import placed
from cfs_planner.geometry.nearby import CVX, CVY, CX, CY, SPIN
from cfs_planner.geometry.obstacles import Compound
from cfs_planner.geometry.sight import point_is_seen
from cfs_planner.perception.world import World
from cfs_planner.sim.simulator import Simulator

from test.driving import LIDAR, scene
from test.oracle import box

ORIGIN = (0.0, 0.0, 0.0)
SQUARE = np.array(box(-0.3, -0.3, 0.3, 0.3))


@pytest.fixture
def world():
    return World(Robot(radius=0.2).body)


def around(world, time=0.0):
    return world.nearby(0.0, 0.0, 20.0, time, 1.0, 0.0)


def scan_of(ranges, time=0.0, pose=ORIGIN, first=-1.0):
    return Scan(time, pose, first, -2 * first / (len(ranges) - 1), ranges, 0.05, 10.0)


def test_velocity_and_spin_come_from_successive_sightings(world):
    for t in np.arange(10) * 0.05:
        world.see("outline", Polygon(placed(SQUARE, 2 + 0.5 * t, -t, 0.8 * t)), t)
    assert around(world, 1.0).moving.info[0, [CX, CY, CVX, CVY, SPIN]] == pytest.approx([2.5, -1, 0.5, -1, 0.8])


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


def test_what_each_kind_of_reading_means(world):
    world.see_scan(scan_of(np.repeat([2.0, np.inf, np.nan, 0.0, 0.1, 12.0], 40), first=-1.2), ORIGIN)
    bearings = np.arctan2(*around(world).dots.discs[:, 1::-1].T)
    assert bearings.max() < -0.8, "only the first sixth are hits; the fifth is the robot's own body"
    seen = [[point_is_seen(world.sight, r * np.cos(a), r * np.sin(a)) for r in (1, 3)] for a in np.arange(-1, 1.1, 0.4)]
    assert seen == [[True, False], [True, True], [False, False], [False, False], [False, False], [True, True]]


def test_a_scan_from_an_upside_down_lidar(world):
    world.see_scan(scan_of(np.repeat([2.0, np.inf], 50), first=1.0), ORIGIN)
    assert around(world).dots.discs[:, 1].min() > 0
    assert (point_is_seen(world.sight, 3.0, -1.0), point_is_seen(world.sight, 3.0, 1.0)) == (True, False)


def test_hits_are_remembered_behind_and_forgotten_once_seen_through(world):
    world.see_scan(scan_of(np.full(200, 2.0)), ORIGIN)
    count = len(around(world).dots.discs)
    world.see_scan(scan_of(np.full(200, np.inf), 100.0, (0, 0, np.pi)), (0, 0, np.pi))
    assert len(around(world).dots.discs) == count > 100
    world.see_scan(scan_of(np.full(200, np.inf), 101.0), ORIGIN)
    assert len(around(world).dots.discs) == 0


def test_a_thin_post_between_two_beams_is_not_forgotten(world):
    world.see_scan(scan_of([np.inf, 3.0, np.inf], first=-0.05), ORIGIN)
    world.see_scan(scan_of([np.inf] * 4, first=-0.075), ORIGIN)
    assert around(world).dots.discs.tolist() == [[3, 0, 0]]


def test_the_discs_cover_every_hit(world):
    simulator = Simulator(scene([box(1, -1, 1.3, 0.2), {"circle": [0.5, 1, 0.2]}], lidar=LIDAR))
    scan = simulator.scan(simulator.scene.lidar)
    world.see_scan(scan, ORIGIN)
    hits = (scan.ranges * np.exp(1j * (scan.angle_min + scan.angle_increment * np.arange(720))))[
        np.isfinite(scan.ranges)
    ]
    x, y, radius = around(world).dots.discs.T
    assert (np.abs(hits[:, None] - (x + 1j * y)) - radius).min(axis=1).max() < 1e-9
    assert radius.max() < 0.018


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_a_person_in_a_scan_gets_a_velocity_and_leaves_no_trail(world, noise):
    person, room = {"circle": [2, -2, 0.25], "velocity": [0, 1]}, box(-4, -4, 4, 4)
    simulator = Simulator(scene([person, {"keep_in": room}], lidar=LIDAR, simulation={"range_noise": noise}))
    for _ in range(70):
        simulator.advance(0.05)
        world.see_scan(simulator.scan(simulator.scene.lidar), ORIGIN)
    near = around(world, simulator.time)
    dots = shapely.points(near.dots.discs[:, :2])
    assert (
        np.minimum(
            shapely.distance(dots, shapely.LinearRing(room)), shapely.distance(dots, shapely.Point(2, 1.5)) - 0.35
        ).max()
        < 0.1
    )
    assert near.moving.info[:, [CVX, CVY]] == pytest.approx(np.array([[0, 1]]), abs=0.15)


@pytest.mark.parametrize(
    ("scan", "cause"),
    [
        (Scan(0, ORIGIN, 0, 0.1, [], 0, 10), "from 1 to"),
        (Scan(0, ORIGIN, np.nan, 0.1, [1, 1], 0, 10), "finite"),
        (Scan(0, ORIGIN, 0, 0.0, [1, 1], 0, 10), "angle_increment"),
        (Scan(0, ORIGIN, 0, 0.1, [1, 1], 0, 0), "range_min < range_max"),
        (Scan(0, ORIGIN, 0, 0.1, [np.nan, 0], 0.1, 10), "no beam"),
    ],
)
def test_a_bad_scan_is_refused(world, scan, cause):
    with pytest.raises(InputError, match=cause):
        world.see_scan(scan, ORIGIN)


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


def test_a_lidar_that_looks_over_an_obstacle_does_not_clear_it(world):
    world.see_scan(scan_of(np.full(200, 2.0)), ORIGIN, "low")
    hits = len(around(world).dots.discs)
    world.see_scan(scan_of(np.full(200, np.inf)), ORIGIN, "high")
    assert len(around(world).dots.discs) == hits > 100
    world.see_scan(scan_of(np.full(400, np.inf), first=-2.0), ORIGIN, "low")
    assert not len(around(world).dots.discs)


def test_an_anchor_goes_with_its_last_shape(world):
    for key in "ab":
        world.see(key, Circle(2, 0, 0.3), 0.0, anchor="tag")
    world.forget("a")
    assert world.anchors == {"tag"}
    world.see("b", Circle(2, 0, 0.3), 0.1, anchor="map")
    assert world.anchors == {"map"}
