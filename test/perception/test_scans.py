"""What the world makes of scans, without a controller."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from cfs_planner import InputError, Robot, Scan
from cfs_planner.geometry.convex import moved, placed
from cfs_planner.geometry.sight import point_is_seen
from cfs_planner.perception.world import World
from cfs_planner.sim.simulator import Simulator

from test.driving import LIDAR, scene
from test.oracle import box, rates

ORIGIN = (0.0, 0.0, 0.0)
SPELLINGS = (np.inf, 0.0, np.nan, 10.0, 11.0, 0.01)
ROOM = box(-4, -3, 4, 3)


class Feed:
    """Gives a world a scan every 0.1 s, from a lidar in the middle of a round robot."""

    def __init__(self, first=-1.0):
        self.world, self.time, self.first = World(Robot(radius=0.2).body), 0.0, first

    def __call__(self, ranges, times=1, pose=ORIGIN, sensor="lidar", **keys):
        for _ in range(times):
            self.time += 0.1
            scan = Scan(self.time, pose, self.first, -2 * self.first / (len(ranges) - 1), ranges, 0.05, 10.0)
            self.world.see_scan(replace(scan, **keys), pose, sensor)
        return self

    @property
    def dots(self):
        return self.world.nearby(0.0, 0.0, 20.0, self.time, 1.0, 0.0).dots.discs

    @property
    def fault(self):
        return self.world.stale(self.time, 0.5, 1.0)

    def sees(self, x, y):
        return point_is_seen(self.world.sight, float(x), float(y))

    def holds(self, x, y):
        return bool((np.hypot(*(self.dots[:, :2] - (x, y)).T) < 0.1).any())


def sweep(background, thing=None, beams=slice(90, 111), count=201):
    ranges = np.full(count, float(background))
    if thing is not None:
        ranges[beams] = thing
    return ranges


def beside_a_wall(ranges):
    return np.where(np.arange(len(ranges)) < 40, 4.0, ranges)


def watch(obstacles, seconds, velocity=(0, 0, 0), lidar=None, drift=0.0, **keys):
    """Yields the simulator and a world after each scan. The odometry's heading drifts by `drift` rad/s."""
    simulator = Simulator(scene(obstacles, lidar=LIDAR | (lidar or {}), **keys))
    world, believed = World(simulator.robot.body), np.zeros(3)
    simulator.command(velocity)
    for _ in range(round(seconds / 0.05)):
        before = np.array(simulator.pose)
        simulator.advance(0.05)
        step = simulator.pose - before
        believed += moved(step[None], 0.0, 0.0, believed[2] - before[2])[0] * (1, 1, 0) + (0, 0, step[2] + 0.05 * drift)
        world.see_odometry(simulator.time, believed, simulator.velocity)
        scan, robot = simulator.scan(simulator.scene.lidar), simulator.scanned_from
        if drift:
            scan, robot = replace(scan, pose=tuple(believed)), believed
        world.see_scan(scan, robot)
        yield simulator, world


@pytest.mark.parametrize("blank", SPELLINGS)
def test_no_return_shows_free_space_only_once_several_scans_agree(blank):
    feed = Feed()(sweep(blank, 2.0, slice(0, 60)))
    assert np.arctan2(*feed.dots[:, 1::-1].T).max() < -0.4
    assert (feed.sees(1, -1), feed.sees(2, -2), feed.sees(3, 0)) == (True, False, False)
    feed(sweep(blank, 2.0, slice(0, 60)), 2)
    assert (feed.sees(1, -1), feed.sees(2, -2), feed.sees(3, 0)) == (True, False, True)


@pytest.mark.parametrize("blank", SPELLINGS)
def test_no_return_clears_a_hit_only_after_a_long_silence(blank):
    feed = Feed()(beside_a_wall(sweep(blank, 2.0)), 5)
    assert feed(beside_a_wall(sweep(blank)), 8).holds(2, 0)
    assert (feed(beside_a_wall(sweep(blank)), 12).holds(2, 0), feed.fault) == (False, "")


@pytest.mark.parametrize("blank", SPELLINGS)
def test_a_lidar_that_goes_wholly_blank_while_it_had_returns_is_blind(blank):
    feed = Feed()(sweep(blank, 2.0), 5)
    assert "blind" in feed(sweep(blank), 20).fault and feed.holds(2, 0)


@pytest.mark.parametrize("last", [sweep(np.inf, 9.8), sweep(np.inf, 2.0, slice(0, 8))])
def test_the_last_thing_may_leave_by_the_edge_of_the_view(last):
    assert not Feed()(last, 5)(sweep(np.inf), 20).fault


def test_a_camera_that_is_too_near_to_see_is_not_blind():
    feed, slant = Feed(-0.7), 1 / np.cos(np.linspace(-0.7, 0.7, 201))
    for x in np.append(np.arange(0, 1.7, 0.05), np.full(30, 1.7)):
        feed((2 - x) * slant, pose=(x, 0, 0), range_min=0.45)
    assert not feed.fault and feed.holds(2, 0)


@pytest.mark.parametrize("instead", [np.inf, 5.0])
def test_what_one_scan_alone_has_shown_counts_at_once_and_soon_goes(instead):
    feed = Feed()(beside_a_wall(sweep(instead, 2.0)))
    assert [feed.holds(2, 0), *(feed(beside_a_wall(sweep(instead))).holds(2, 0) for _ in range(2))] == [1, 1, 0]


def test_it_takes_several_scans_through_a_hit_to_clear_it():
    feed = Feed()(sweep(5.0, 2.0), 5)
    assert [feed(sweep(5.0)).holds(2, 0) for _ in range(3)] == [True, True, False]


@pytest.mark.parametrize(("instead", "gap"), [(np.inf, 8), (5.0, 2)])
def test_a_thing_that_has_come_back_after_a_silence_is_given_longer(instead, gap):
    there, gone = beside_a_wall(sweep(instead, 2.0)), beside_a_wall(sweep(instead))
    feed = Feed()(there, 2)(gone, gap)(there)
    assert feed(gone, 3 * gap).holds(2, 0)
    assert not feed(gone, 70).holds(2, 0)


@pytest.mark.parametrize("width", [1, 2])
def test_a_lone_return_needs_a_second_sighting(width):
    feed = Feed()(sweep(5.0), 3)
    assert [feed(sweep(5.0, reach, slice(100, 100 + width))).holds(reach, 0) for reach in (1, 2, 2)] == [0, 0, 1]


def test_a_thin_post_between_two_beams_is_not_forgotten():
    feed = Feed(-0.05)([np.inf, 3.0, np.inf], 3)
    feed.first = -0.075
    assert feed([np.inf] * 4, 50).dots.tolist() == [[3, 0, 0]]


def test_a_scan_from_an_upside_down_lidar():
    feed = Feed(1.0)(np.repeat([2.0, np.inf], 50), 3)
    assert feed.dots[:, 1].min() > 0
    assert (feed.sees(3, -1), feed.sees(3, 1)) == (True, False)


def test_hits_are_remembered_out_of_view():
    feed = Feed()(sweep(2.0))
    count = len(feed.dots)
    assert len(feed(sweep(5.0), 50, (0, 0, np.pi)).dots) > count > 100
    assert feed.holds(2, 0)


def test_a_lidar_that_looks_over_an_obstacle_does_not_clear_it():
    feed = Feed()(sweep(5.0, 2.0), sensor="low")
    assert feed(sweep(5.0), 20, sensor="high").holds(2, 0)
    assert not feed(sweep(5.0), 3, sensor="low").holds(2, 0)


def test_a_sensor_may_say_how_far_its_blank_beams_were_free():
    feed = Feed()(sweep(np.inf), free=np.repeat([0.0, 2.0], [100, 101]))
    assert (feed.sees(1, -0.5), feed.sees(1, 0.5), feed.sees(2, 1)) == (False, True, False)


def test_the_discs_cover_every_hit():
    *_, (simulator, world) = watch([box(1, -1, 1.3, 0.2), {"circle": [0.5, 1, 0.2]}], 0.1)
    ranges = simulator.scan(simulator.scene.lidar).ranges
    hits = (ranges * np.exp(1j * simulator.scene.lidar.angles))[np.isfinite(ranges)]
    x, y, radius = world.nearby(0, 0, 9, 0, 0, 0).dots.discs.T
    assert (np.abs(hits[:, None] - (x + 1j * y)) - radius).min(axis=1).max() < 1e-9
    assert radius.max() < 0.018


@pytest.mark.parametrize("velocity", [(0, 0, 1.5), (1, 0, 0), (0.8, 0, -1.2)])
def test_walls_stay_straight_although_a_sweep_takes_time(velocity):
    lidar = {"sweep_time": 0.2, "field_of_view": 6.27, "x": 0.2}
    *_, (simulator, _) = watch([{"keep_in": ROOM}], 1.5, velocity, lidar)
    scan, misses = simulator.scan(simulator.scene.lidar), []
    for increment in (scan.time_increment, 0.0):
        world = World(simulator.robot.body)
        world.see_odometry(simulator.time, simulator.pose, simulator.velocity)
        world.see_scan(replace(scan, time_increment=increment), simulator.scanned_from)
        dots = world.nearby(0, 0, 9, 0, 0, 0).dots.discs
        misses.append(shapely.distance(shapely.points(dots[:, :2]), shapely.LinearRing(ROOM)).max())
    assert misses[0] < 0.02 < 0.15 < misses[1]


@pytest.mark.parametrize("mast", [0.1, np.inf, 0.0])
def test_what_is_behind_a_mast_is_neither_seen_nor_cleared(mast):
    feed, behind = Feed(-3.13), slice(0, 40)
    feed(sweep(3.0, mast, behind, 360), 6)
    assert (feed.sees(-2, -0.7), feed.sees(-2, 0.7), feed.world.intrusion) == (False, True, "")
    ranges = sweep(3.0, mast, behind, 360)
    ranges[175:185] = 1.0
    assert feed(ranges, 2)(sweep(3.0, mast, behind, 360), 50, (0, 0, 2.8)).holds(1, 0)


def test_a_new_return_inside_the_outline_is_an_intrusion_until_it_leaves_or_is_cleared():
    own = sweep(3.0, 0.1, slice(0, 30))
    feed, leg = Feed()(own, 6), np.where(sweep(0, 1) > 0, 0.15, own)
    assert not feed.world.intrusion
    assert "overlaps the robot's outline" in feed(leg, 30).world.intrusion
    assert (feed(own, 3).world.intrusion, feed.holds(0.15, 0)) == ("", False)
    feed(leg).world.clear()
    assert not feed(leg, 10).world.intrusion


@pytest.mark.parametrize("blank", [np.inf, 0.0, -np.inf])
def test_what_walks_into_the_least_range_is_an_intrusion_until_it_is_seen_to_have_left(blank):
    feed = Feed()
    for reach in np.arange(1.5, 0.3, -0.08):
        feed(sweep(3.0, reach if reach > 0.5 else blank), range_min=0.5)
    assert (
        "nearer to 'lidar' than its least range of 0.5 m" in feed(sweep(3.0, blank), 50, range_min=0.5).world.intrusion
    )
    assert feed.holds(0.21, 0)
    assert (feed(sweep(3.0), 3, range_min=0.5).world.intrusion, feed.holds(0.21, 0)) == ("", False)


def test_a_fixed_thing_that_the_robot_brings_into_the_least_range_stays_where_it_is():
    feed = Feed()
    for x in np.arange(0, 1.15, 0.05):
        feed(sweep(4 - x, 1.5 - x if x < 1 else np.inf), pose=(x, 0, 0), range_min=0.5)
    feed(sweep(2.9, np.inf), 100, (1.1, 0, 0), range_min=0.5)
    assert (feed.world.intrusion, feed.holds(1.5, 0), feed.holds(1.31, 0)) == ("", True, False)


@pytest.mark.parametrize("blank", SPELLINGS[:3])
def test_a_lidar_that_goes_blank_among_walls_is_blind_until_it_sees_again(blank):
    feed = Feed()(sweep(3.0), 3)
    assert not feed(sweep(blank), 2).fault
    assert "'lidar' has gone blind" in feed(sweep(blank, 1.0, slice(7, 8)), 60).fault
    assert feed.holds(3, 0)
    feed.world.carry(0.0, 0.0, 0.0)
    assert "blind" in feed(sweep(blank)).fault
    assert not feed(sweep(3.0)).fault


@pytest.mark.parametrize("half_view", [0.25, 0.8, 1.5])
def test_a_blind_lidar_is_not_cured_by_turning_from_the_walls(half_view):
    feed = Feed(-half_view)(sweep(3.0), 3)(sweep(np.inf))
    assert "blind" in feed(sweep(np.inf), 20, (0, 0, np.pi)).fault
    assert not feed.sees(-3, 0)
    assert not feed(sweep(np.inf, 4.0), 1, (0, 0, np.pi)).fault


@pytest.mark.parametrize("step", [0.02, 0.3])
def test_a_lidar_that_fell_silent_toward_open_space_is_blind_once_it_faces_a_known_wall(step):
    feed = Feed(-0.8)(sweep(3.0), 3)(sweep(np.inf, 9.9), 3, (0, 0, 2.0))
    assert not feed(sweep(np.inf), 30, (0, 0, 2.0)).fault
    for yaw in np.arange(2.0, 0.0, -step):
        feed(sweep(np.inf), 1, (0, 0, yaw))
    assert "blind" in feed(sweep(np.inf), 6, (0, 0, 2.0)).fault
    assert feed.holds(3, 0)


@pytest.mark.parametrize(("half_width", "blind"), [(99, True), (20, False)])
def test_a_thing_may_leave_while_it_is_out_of_view_and_a_wall_may_not(half_width, blind):
    feed = Feed(-0.8)(sweep(np.inf, 3.0, slice(100 - half_width, 100 + half_width)), 3)
    feed(sweep(np.inf), 3, (0, 0, np.pi))
    assert ("blind" in feed(sweep(np.inf), 8).fault) == blind


@pytest.mark.parametrize(("back", "blind"), [(0.0, True), (0.3, False)])
def test_things_far_apart_do_not_all_leave_between_two_scans(back, blind):
    posts = sweep(np.inf, 9.5, slice(20, 26))
    posts[170:176] = 9.5
    assert ("blind" in Feed()(posts, 3)(sweep(np.inf), 8, (-back, 0, 0)).fault) == blind


def test_a_hall_is_empty_once_its_walls_are_behind_too_far_or_have_faded():
    turned = Feed(-0.8)(sweep(3.0), 3)(sweep(np.inf), 30, (0, 0, np.pi))
    assert (turned.fault, turned.sees(-5, 0)) == ("", True)
    assert not turned(sweep(np.inf), 30, (-4, 0, 0)).fault  # nothing has ever answered from 7 m
    faded = Feed(-0.8)
    for width in (100, 60, 30, 10, 4, 2):
        faded(sweep(np.inf, 3.0, slice(100 - width, 100 + width)))
    assert not faded(sweep(np.inf), 30).fault


def test_the_same_ranges_are_frozen_only_where_the_motion_contradicts_them():
    assert not Feed()(sweep(3.0), 50).fault
    assert "'lidar' is frozen" in Feed()(sweep(3.0))(sweep(3.0), pose=(0.2, 0, 0)).fault
    corridor, feed = 1 / np.abs(np.sin(np.linspace(-1, 1, 200))), Feed()
    assert not any(feed(corridor, pose=(x, 0, 0)).fault for x in np.arange(0, 2, 0.1))


def test_a_lidar_that_freezes_with_returns_only_at_the_end_of_its_range_is_frozen_once_they_should_be_nearer():
    far, feed = sweep(np.inf, 9.9), Feed()
    assert not feed(far).fault
    assert "is frozen" in feed(far, pose=(2.5, 0, 0)).fault


@pytest.mark.parametrize("early", [0, 1, 2])
def test_hits_are_carried_across_a_jump_even_if_scans_in_the_new_frame_came_first(early):
    jump, feed = (-1.0, 0.5, 0.7), Feed()
    feed(sweep(2.0), 3)(sweep(5.0), 3, (0, 0, np.pi))
    before, pose = feed.dots, tuple(moved(np.array([[0, 0, np.pi]]), *jump)[0])
    feed(sweep(5.001), early, pose).world.carry(*jump)
    assert "no usable scan" in feed.fault
    apart = shapely.distance(shapely.points(feed.dots[:, :2]), shapely.multipoints(placed(before[:, :2], *jump)))
    assert apart.max() < 0.03
    assert feed.holds(*placed(np.array([[2.0, 0.0]]), *jump)[0])
    assert not feed(sweep(5.0), 1, pose).fault


def test_a_scan_that_began_before_a_jump_and_comes_in_after_it_is_not_used():
    feed = Feed()
    for time in (0.05, 0.1):
        feed.world.see_odometry(time, ORIGIN, ORIGIN)
    feed.world.carry(5.0, 0.0, 0.0)
    assert (len(feed(sweep(2.0)).dots), "no usable scan" in feed.fault) == (0, True)
    assert feed(sweep(2.0), pose=(5.0, 0.0, 0.0)).holds(7, 0)


@pytest.mark.parametrize("walls", [[{"keep_in": ROOM}], []])
@pytest.mark.parametrize(
    ("start", "velocity", "noise"),
    [((2, -2), (0, 1), 0.0), ((3.5, 0.5), (-0.6, 0), 0.02), ((0.7, 0), (0.7, 0.4), 0.01)],
)
def test_a_person_gets_a_velocity_and_leaves_no_trail(walls, start, velocity, noise):
    person = {"circle": [*start, 0.25], "velocity": velocity}
    *_, (simulator, world) = watch([person, *walls], 3.5, simulation={"range_noise": noise})
    near = world.nearby(0, 0, 9, simulator.time, 0, 0)
    assert rates(near.moving)[:, :2] == pytest.approx(np.array([velocity]), abs=0.15)
    strays = shapely.distance(shapely.points(near.dots.discs[:, :2]), shapely.LinearRing(ROOM)) > 0.1
    assert np.hypot(*(near.dots.discs[strays, :2] - start).T).max(initial=0) < 0.6


def test_people_side_by_side_are_followed_each_and_so_is_one_who_passes_out_of_sight():
    people = [{"circle": [4, y, 0.25], "velocity": [-1, 0]} for y in (0.8, 1.28)]
    counts = {round(s.time, 2): len(world.movers) for s, world in watch(people, 8.5, lidar={"field_of_view": 3.0})}
    assert (counts[1.0], counts[8.5]) == (2, 0)
    assert counts[5.0] >= 1


@pytest.mark.parametrize(("velocity", "drift"), [((0.8, 0, 0), 0.0), ((0.5, 0, 0), 0.05), ((0.2, 0, 1.2), -0.08)])
def test_nothing_walks_in_a_still_scene(velocity, drift):
    rng = np.random.default_rng(1)
    posts = [{"circle": [x, y + np.sign(y), r]} for x, y, r in rng.uniform((-3, -2, 0.03), (7, 2, 0.3), (40, 3))]
    frames = [box(3, 0.6, 3.15, 1.8), box(3, -1.8, 3.15, -0.6), {"keep_in": box(-4, -4, 8, 4)}]
    lidar, noise = {"dropouts": 0.05, "speckle": 0.003, "mixed_pixels": 0.3}, {"range_noise": 0.015}
    assert not any(len(world.movers) for _, world in watch(posts + frames, 6, velocity, lidar, drift, simulation=noise))


def test_nothing_walks_in_a_room_although_the_stamps_are_late_while_the_robot_sways():
    posts = [{"circle": [*place, 0.15]} for place in ((3, 1), (-3, 2), (2.5, -2), (-2, -2.3))]
    simulator = Simulator(scene([{"keep_in": ROOM}, *posts], lidar={"beams": 500}))
    world, scans = World(simulator.robot.body), []
    for step in range(60):
        simulator.command((0.0, 0.0, (1.2, -1.2)[step // 10 % 2]))
        simulator.advance(0.1)
        scans.append(simulator.scan(simulator.scene.lidar))
        world.see_scan(replace(scans[-1], ranges=scans[max(step - 1, 0)].ranges), simulator.pose)
        assert not len(world.movers)


@pytest.mark.parametrize(
    ("scan", "cause"),
    [
        (Scan(0, ORIGIN, 0, 0.1, [], 0, 10), "from 1 to"),
        (Scan(0, ORIGIN, np.nan, 0.1, [1, 1], 0, 10), "finite"),
        (Scan(np.nan, ORIGIN, 0, 0.1, [1, 1], 0, 10), "time must be finite"),
        (Scan(0, ORIGIN, 0, 0.0, [1, 1], 0, 10), "angle_increment"),
        (Scan(0, ORIGIN, 0, 0.1, [1, 1], 0, 0), "range_min < range_max"),
        (Scan(0, ORIGIN, 0, 0.1, [1] * 20, 0, 10, 0.1), "time from one beam to the next"),
        (Scan(0, ORIGIN, 0, 0.1, [1, 1], 0, 10, free=[1, np.nan]), "free"),
    ],
)
def test_a_bad_scan_is_refused_and_changes_nothing(scan, cause):
    feed = Feed()
    with pytest.raises(InputError, match=cause):
        feed.world.see_scan(scan, ORIGIN)
    assert not feed.fault


@pytest.mark.parametrize("fault", ["stamped_at_end", "reversed_beams"])
def test_nothing_walks_although_a_driver_gets_its_times_wrong(fault):
    posts = [{"circle": [*place, 0.15]} for place in ((3, 1), (-3, 2), (2.5, -2), (-2, -2.3))]
    lidar = {"beams": 450, "sweep_time": 0.14, "dropouts": 0.04, fault: True}
    simulator = Simulator(scene([{"keep_in": ROOM}, *posts], lidar=lidar, simulation={"range_noise": 0.01}))
    world = World(simulator.robot.body)
    for step in range(240):
        simulator.command((0.3, 0.0, (1.4, 0.0, -1.4)[step // 25 % 3]))
        simulator.advance(0.05)
        world.see_odometry(simulator.time, simulator.pose, simulator.velocity)
        scan = simulator.scan(simulator.scene.lidar)
        if step % 3 == 0:
            world.see_scan(scan, simulator.scanned_from)
        assert not len(world.movers)


def test_two_legs_are_one_person_who_is_still_someone_after_stopping():
    person = {"circle": [3, -2, 0.25], "track": [[0, 0, 0], [3, 0, 3], [9, 0, 3]]}
    found = {}
    for simulator, world in watch([person, {"keep_in": ROOM}], 6, lidar={"sees_legs": True}):
        found[round(simulator.time, 2)] = world.nearby(0, 0, 9, simulator.time, 0, 0).moving
    assert rates(found[2.5])[:, :2] == pytest.approx(np.array([[0, 1]]), abs=0.2)
    assert found[6.0].info[:, :2] == pytest.approx(np.array([[3, 1]]), abs=0.1) and not rates(found[6.0]).any()


@pytest.mark.parametrize("velocity", [(0, 1.2), (-0.8, 0), (0.7, 0.7)])
def test_a_vehicle_gets_its_velocity(velocity):
    vehicle = {"polygon": box(4, -3.4, 5.2, -1), "velocity": velocity}
    *_, (simulator, world) = watch([vehicle], 2.0, simulation={"range_noise": 0.01})
    moving = world.nearby(0, 0, 9, simulator.time, 0, 0).moving
    assert rates(moving)[:, :2] == pytest.approx(np.array([velocity]), abs=0.2)


def test_a_hit_out_of_sight_is_doubted_by_the_next_task_and_forgotten_after_minutes():
    feed, window = Feed()(sweep(3.0), 3)(sweep(5.0), 30, (0, 0, np.pi)), (0.0, -9.0, 9.0, 9.0)
    for doubts in (False, True):
        feed.world.age(feed.time - 3 * (not doubts), 1.0)
        found = [len(ask(window).dots.discs) > 0 for ask in (feed.world.standing, feed.world.doubted)]
        assert found == [not doubts, doubts] and feed.holds(3, 0)
        feed.world.expect_change()
    feed.time += 300
    assert not feed(sweep(5.0), 1, (0, 0, np.pi)).holds(3, 0)


def test_a_view_counts_as_narrow_only_until_what_was_silent_has_answered():
    all_round, ranges = Feed(-np.pi), sweep(4.0, np.inf, slice(125, 150))  # a mast, or a way out of the hall
    assert all_round(ranges, 3).world.sight.apron > 0
    assert all_round(sweep(4.0), 3)(ranges, 3).world.sight.apron == 0
    assert Feed(-0.6)(sweep(4.0), 9).world.sight.apron > 0
