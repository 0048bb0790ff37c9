"""The node stays up, keeps to its limits (the `rig` fixture checks both), stops, says why, and resumes."""

import array
import re
import time

import numpy as np
import pytest
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Quaternion
from visualization_msgs.msg import Marker, MarkerArray

from cfs_planner.ros.convert import header

from test.oracle import box
from test.ros.rig import ZERO, changing, goal, grid, marker, markers, polygon

NAN, NO_TURN, FAR = float("nan"), Quaternion(w=0.0), box(0, 50, 1, 51)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda message: None, "s old"),
        (changing(pose__pose__position__x=NAN), "not finite"),
        (changing(twist__twist__angular__z=NAN), "not finite"),
        (changing(pose__pose__orientation=NO_TURN), "zero quaternion"),
        (changing(header__stamp=Time(sec=2**31 - 1)), "future"),
        (changing(header__stamp=Time(sec=5)), "s old"),
        (changing(header__frame_id="elsewhere"), "frame has changed"),
    ],
)
def test_bad_odometry(rig, spoil, words):
    rig.cruise()
    rig.spoil["odom"] = spoil
    rig.stands(words)
    rig.spoil.clear()
    rig.moves()


def test_the_log_ends_with_the_present_state_although_it_was_logged_lately(rig):
    rig.cruise()
    rig.spoil["odom"] = lambda message: None
    rig.stands("s old")
    rig.spoil.clear()
    rig.until(lambda: re.findall(r"\]: (driving|waiting|stopped)", rig.log)[-1] == "driving")


def test_an_odometry_jump(rig):
    assert rig.set("robot.max_speed", 0.5).successful  # from this it can brake within the pause
    rig.cruise()
    first = len(rig.commands)
    rig.put(-5.0, 3.0, 0.0)
    rig.says("jumped")
    rig.until(lambda: ZERO in rig.commands[first:])
    assert rig.set("robot.max_speed", 1.5).successful
    rig.moves()


@pytest.mark.parametrize(
    ("topic", "bad", "words"),
    [
        ("obstacle_polygon", lambda: polygon([[0, 50], [NAN, 50], [1, 51]]), "not a finite number"),
        ("obstacle_polygon", lambda: polygon([]), "0 points"),
        ("obstacle_polygon", lambda: polygon(np.ones((10_001, 2))), "10001 points"),
        ("obstacle_polygon", lambda: polygon(FAR, ""), "no frame_id"),
        ("obstacle_polygon", lambda: polygon(FAR, stamp=2e9 + 1e8), "future"),
        ("obstacles", lambda: markers(marker(at=(NAN, 50, 0))), "not finite"),
        ("obstacles", lambda: markers(marker(at=(0, 50, 0), size=(1, NAN, 1))), "scale"),
        ("obstacles", lambda: markers(changing(pose__orientation=NO_TURN)(marker(at=(0, 50, 0)))), "zero quaternion"),
        ("obstacles", lambda: markers(marker(Marker.MESH_RESOURCE)), "no shape"),
        ("obstacles", lambda: markers(marker(text="x" * 2_100_000)), "larger than the limit"),
        ("map", lambda: changing(info__width=7)(grid(np.zeros((2, 2)))), "4 cells"),
        ("map", lambda: changing(data=array.array("b"))(grid(np.zeros((2, 2)))), "0 cells"),
        ("map", lambda: grid(np.zeros((2, 2)), NAN), "resolution"),
        ("map", lambda: changing(info__origin__orientation=NO_TURN)(grid(np.zeros((2, 2)))), "zero quaternion"),
        ("map", lambda: grid(np.zeros((2, 2)), frame="nowhere"), "'nowhere'"),
    ],
)
def test_a_bad_obstacle(rig, topic, bad, words):
    good = {
        "obstacle_polygon": polygon(FAR),
        "obstacles": markers(marker(at=(0, 50, 0))),
        "map": grid(np.zeros((2, 2))),
    }[topic]
    qos = {"latched": True} if topic == "map" else {}
    rig.send(topic, good, **qos)
    rig.cruise()
    rig.send(topic, bad(), **qos)
    rig.stands(words)
    rig.send(topic, good, **qos)
    rig.moves()


def test_harmless_oddities_do_not_stop_it(rig):
    rig.cruise()
    rig.send("obstacles", MarkerArray())
    arrows = marker(12, points=[(-9, 0), (99, 0)], id=2)  # ARROW_STRIP
    rig.send("obstacles", markers(marker(Marker.TEXT_VIEW_FACING), marker(Marker.LINE_STRIP, id=1), arrows))
    rig.send("obstacle_polygon", polygon([[0, 50], [1, 51], [1, 50], [0, 51]], stamp=5.0))
    rig.until(lambda: "crosses or touches itself" in rig.log)
    assert not any("obstacle" in report["reason"] for report in rig.reports)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (goal(NAN), "not finite"),
        (changing(pose__orientation=NO_TURN)(goal(1)), "zero quaternion"),
        (goal(1, frame=""), "no frame_id"),
    ],
)
def test_a_bad_goal_ends_the_task(rig, bad, words):
    rig.cruise()
    rig.send("goal_pose", bad)
    rig.says(words)
    rig.falls_silent()


def test_a_goal_in_an_unknown_frame_is_not_taken_for_ours(rig):
    rig.cruise()
    rig.go(100.0, frame="nowhere")
    rig.stands("the goal cannot be placed")
    rig.cruise()


def test_a_goal_at_the_end_of_the_world(rig):
    rig.go(9e8, 9e7)
    rig.until(lambda: rig.status["state"] != "stopped" or "refused" in rig.status["reason"])
    rig.go(1.0)
    rig.arrives(1.0)


def test_a_flood_of_goals(rig):
    for x in np.linspace(500, 100, 1000):  # however long this takes, it reaches none of them
        rig.send("goal_pose", goal(x))
    rig.send("goal_pose", goal(last := rig.pose[0] + 1.5))
    rig.arrives(last)


def test_a_flood_of_obstacles(rig):
    flood = [polygon(box(x, y, x + 0.2, y + 0.2)) for x in range(50) for y in range(20, 50)]
    rig.send("obstacle_polygon", flood[0])
    rig.cruise()
    for message in flood:
        rig.send("obstacle_polygon", message)
    rig.send("obstacle_polygon", polygon(box(-50, -5, 200, 5)))
    rig.stands("overlaps")
    rig.call("clear_obstacles")
    rig.moves()


def test_a_fault_ends_with_its_markers_lifetime(rig):
    rig.cruise()
    rig.send("obstacles", markers(marker(at=(NAN, 50, 0), lifetime=Duration(sec=1))))
    rig.says("not finite")
    rig.reports = []
    rig.says("driving")


def test_a_polygon_from_before_the_odometry_does_not_stop_it_for_good(rig):
    rig.cruise()
    rig.send("obstacle_polygon", polygon(FAR, "base_link", rig.now() - 3600))
    rig.stands("no odometry for the time")
    rig.send("obstacle_polygon", polygon(FAR, "base_link"))
    rig.moves()


def test_a_tracker_that_dies(rig):
    publisher = rig.publisher("obstacles", MarkerArray)

    def sight():
        person = marker(Marker.CYLINDER, (rig.simulator.time, 9, 0))
        person.header = header(rig.now(), "odom")
        publisher.publish(markers(person))

    rig.every_tick = [sight]
    rig.cruise()
    time.sleep(0.2)
    rig.every_tick = []
    rig.stands("was moving, and has not been updated")
    rig.every_tick = [sight]
    rig.moves()


def test_an_obstacle_on_the_robot_and_then_inside_the_margin(rig):
    rig.cruise()
    rig.send("obstacles", markers(marker(at=rig.pose, size=(6, 1, 1))))
    rig.stands("overlaps")
    x, y, yaw = rig.pose
    rig.send("obstacles", markers(Marker(action=Marker.DELETE), marker(id=1, at=(x - 0.83, y, yaw))))
    rig.moves()
