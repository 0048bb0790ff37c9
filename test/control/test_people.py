"""Driving among people and vehicles, and in a world that changes."""

from dataclasses import replace

import numpy as np
import pytest

from test.driving import CAR, LIDAR, Loop, corridor, run, scene
from test.oracle import box

ALL_ROUND = {"beams": 450, "range": 12}


def walker(x, y, vx, vy=0.0):
    return {"circle": [x, y, 0.25], "velocity": [vx, vy]}


def meeting(y=0.0, width=4.0, **keys):
    return scene([corridor(width, -12, 12), walker(8, y, -1)], (8, 0), lidar=ALL_ROUND, margin=0.1, **keys)


def nearest(result, person):
    """The least distance between the centres, and the robot's speed then."""
    times, places = result.states[:, :1], result.states[:, 1:3]
    apart = np.hypot(*(person["circle"][:2] + times * person["velocity"] - places).T)
    return apart.min(), result.states[apart.argmin(), 4]


def test_it_does_not_drive_into_a_vehicle_that_crosses():
    forklift = {"polygon": box(3.4, -6, 4.6, -3.6), "velocity": [0, 1.2]}
    result, _ = run(scene([forklift, {"keep_in": box(-3, -9, 11, 30)}], (8, 0), lidar=ALL_ROUND))
    assert result.clearance > 0.15


def test_legs_that_stroll_across_far_ahead_are_known_to_move_and_do_not_lead_it_off_its_path():
    legs = [{"circle": [4.6, y, 0.07], "velocity": [0, 0.4]} for y in (-1.62, -1.38)]
    gentle = {"max_speed": 0.8, "max_acceleration": 0.2, "max_yaw_acceleration": 0.3}
    walls = {"keep_in": box(-2, -3, 20, 15)}
    result, _ = run(scene([*legs, walls], (6, 0), gentle, path=[[0, 0], [6, 0]], lidar=ALL_ROUND, goal_tolerance=0.25))
    assert result.states[:, 2].max() < 0.5


@pytest.mark.parametrize(("side", "sign"), [("right", -1), ("left", 1)])
def test_it_takes_its_side(side, sign):
    y = run(meeting(keep_side=side))[0].states[:, 2]
    assert sign * y[np.abs(y).argmax()] > 0.5


def test_it_leaves_personal_space_where_there_is_room_and_slows_where_there_is_none():
    assert nearest(run(meeting(personal_space=0.7, width=6))[0], walker(8, 0, -1))[0] > 0.7 + 0.45 - 0.05
    assert nearest(run(meeting(0.5, 1.7, personal_space=0.7))[0], walker(8, 0.5, -1))[1] < 0.6


def test_it_keeps_its_jerk_limit_as_it_passes_someone():
    _, commands = run(meeting(0.3, robot={"max_jerk": 1.5}))
    assert np.abs(np.diff([command.velocity[0] for command in commands], 2)).max() <= 1.5 * 0.05**2 * 1.01


def test_it_can_stop_behind_someone_who_stops_dead():
    leader = {"circle": [1.2, 0, 0.25], "track": [[0, 0, 0], [6, 5.4, 0], [60, 5.4, 0]]}
    result, _ = run(scene([corridor(1.0, -2, 12), leader], (10, 0), {"max_acceleration": 0.6}, patience=3), "blocked")
    assert result.clearance > 0.02 and result.states[:, 4].max() > 0.8


def test_it_passes_people_who_react_by_their_legs_alone():
    people = [walker(7, 0.2, -1.1), walker(9, -0.6, -0.9), walker(3, -4, 0, 1.2), walker(5, 5, 0, -1)]
    keys = {"lidar": LIDAR | {"sees_legs": True}, "simulation": {"people_react": True}, "margin": 0.1}
    assert run(scene([*people, {"keep_in": box(-20, -20, 12, 30)}], (7, 0), **keys))[0].clearance > 0.1


def test_with_a_hidden_speed_it_slows_for_a_side_aisle_and_not_otherwise():
    walls = [{"keep_in": box(-2, -4, 9, 1)}, box(-2, -4, 4, -0.7), box(5.2, -4, 9, -0.7)]
    speeds = []
    for hidden in (0.0, 1.5):
        states = run(scene(walls, (8, 0), lidar=ALL_ROUND, hidden_speed=hidden))[0].states
        speeds.append(states[(states[:, 1] > 3) & (states[:, 1] < 4), 4].min())
    assert speeds[0] > 0.9 and speeds[1] < 0.6


DOORWAY = [{"keep_in": box(-4, -3, 9, 3)}, {"polygon": box(5, -3, 5.2, 1)}, {"polygon": box(5, 2, 5.2, 3)}]


def test_it_drives_up_to_a_blocked_door_and_waits_there():
    person = {"circle": [5.1, 1.5, 0.25], "track": [[0, 0, 0], [10, 0, 0]]}
    result, _ = run(scene([*DOORWAY, person], (8, -2), lidar=ALL_ROUND, patience=8))
    assert np.hypot(*(result.states[195, 1:3] - (5, 1.5))) < 2 and not result.states[195, 4]


def test_it_goes_to_look_whether_what_it_saw_is_still_there():
    screen, person = {"polygon": box(1, -1, 1.1, 3)}, {"circle": [5.1, 1.5, 0.25]}
    loop = Loop(scene([*DOORWAY, screen, person], (-2, 2), start=(3, 1.5, 0), lidar=ALL_ROUND))
    assert loop.run().state == "reached"
    loop.simulator.rearrange([*DOORWAY, screen])
    loop.controller.set_goal((8, 1.5))
    assert loop.run().state == "reached"


@pytest.mark.parametrize(("opens", "end"), [(True, "reached"), (False, "blocked")])
def test_before_it_gives_up_it_goes_to_look_at_a_door_that_it_sees_badly(opens, end):
    """It waits at the wall nearest to the goal. From there, some of the door's hits lie between its beams."""
    walls = [{"keep_in": box(0, 0, 12, 6)}, {"polygon": box(8, 2, 8.1, 6)}]
    walls += [{"polygon": box(left, 2, right, 2.1)} for left, right in ((0, 1), (2, 8.1))]
    keys = {"start": (1.5, 3, 0), "robot": {"radius": 0.3}, "lidar": {"beams": 180}, "patience": 10}
    loop = Loop(scene([*walls, {"polygon": box(1, 2, 2, 2.1)}], (10, 4), **keys))
    assert "no gap" in loop.run(12).reason and loop.simulator.pose[0] > 6
    if opens:
        loop.simulator.rearrange(walls)
    assert loop.run(60).state == end


def test_a_detour_ends_with_its_reason():
    wall = {"polygon": box(4, -2, 4.2, 2), "track": [[0, 0, 0], [1.8, 0, 0]]}
    path = [[0, 0], [7, 0]]
    result, _ = run(scene([{"keep_in": box(-2, -4, 9, 4)}, wall], (7, 0), path=path, lidar=ALL_ROUND))
    x, y = result.states[:, 1:3].T
    assert np.abs(y).max() > 0.02 and np.abs(y[x > 4]).max() < 0.5


def test_one_bad_scan_starts_no_detour():
    loop = Loop(scene([{"keep_in": box(-2, -4, 30, 4)}], (6, 0), lidar=LIDAR))
    loop.controller.set_path([[0, 0], [6, 0]])
    loop.run(1.5)
    scan = loop.simulator.scan(loop.scene.lidar)
    ground = np.minimum(scan.ranges, 2.5 / np.maximum(np.cos(loop.scene.lidar.angles), 1e-3))
    loop.controller.world.see_scan(replace(scan, ranges=ground), loop.simulator.scanned_from)
    assert loop.run().state == "reached" and np.abs(loop.velocities[:, 2]).max() < 0.05


@pytest.mark.parametrize("measured", [True, False])
def test_it_drives_on_after_it_was_turned_by_hand(measured):
    loop = Loop(scene(DOORWAY, (3, 0), lidar=LIDAR))
    assert loop.run().state == "reached"
    for _ in range(30):
        x, y, yaw = loop.simulator.pose
        setattr(loop.simulator, "pose" if measured else "_pose", (x, y, yaw + 0.05))
        loop.run(0.05)
    goal = complex(5, 1.5) * (1 if measured else np.exp(-1.5j)) + 3
    loop.controller.set_goal((goal.real, goal.imag))
    assert loop.run().state == "reached" and loop.simulator.pose[:2] == pytest.approx((8, 1.5), abs=0.3)


def test_its_outline_may_grow_to_hold_a_cart():
    cart, walls = box(-1.0, -0.2, -0.4, 0.2), {"keep_in": box(-4, -3, 9, 3)}
    loop = Loop(scene([walls, cart], (0, 0), lidar=ALL_ROUND))
    for _ in range(20):
        loop.run(0.05)
    longer = replace(loop.scene.robot, footprint=box(-1.05, -0.25, 0.3, 0.25))
    loop.controller.configure(longer, loop.scene)
    loop.scene = replace(loop.scene, lidar=replace(loop.scene.lidar, masts=[[np.pi, 0.9, 0.42]]))
    loop.simulator.rearrange([walls])
    loop.controller.set_goal((4, 1.5))
    assert loop.run(12).state == "reached"


def test_an_open_field_is_no_mast():
    trees = [{"circle": [x, y, 0.3]} for x in (-10, 0, 10, 20) for y in (-5, 5)]
    car = CAR | {"footprint": box(-0.5, -0.75, 2.5, 0.75), "min_turning_radius": 4}
    run(scene(trees, (6, 0), car, lidar={"x": 2.0, "range": 30}))
