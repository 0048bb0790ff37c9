import time
from importlib.util import find_spec

import numpy as np
import pytest
from nav_msgs.msg import Path
from rcl_interfaces.srv import DescribeParameters
from visualization_msgs.msg import Marker, MarkerArray

from cfs_planner.messages.rigid import seconds
from cfs_planner.setup.settings import rules

from test.oracle import box
from test.released import RELEASES, describe, lost, released
from test.ros.rig import ZERO, grid, marker, markers, polygon, scene

BLOCK = box(1.2, -0.3, 1.8, 0.3)


def test_a_polygon_on_the_straight_line_is_driven_round(rig):
    rig.reset(scene([BLOCK]))
    plans, routes, shown = (
        rig.inbox("local_plan", Path),
        rig.inbox("route", Path),
        rig.inbox("cfs_planner/markers", MarkerArray),
    )
    rig.send("obstacle_polygon", polygon(BLOCK))
    rig.go(3.0)
    rig.arrives(3.0)
    assert rig.simulator.clearance > 0.04
    rig.falls_silent()

    plans = [plan for plan in plans if plan.poses]
    assert np.median(np.diff([seconds(plan.header.stamp) for plan in plans])) == pytest.approx(0.05, abs=0.01)
    times = [seconds(pose.header.stamp) - seconds(plans[20].header.stamp) for pose in plans[20].poses]
    assert np.all(np.diff(times) > 0)
    assert times[-1] > 1
    assert max(abs(pose.pose.position.y) for route in routes for pose in route.poses) > 0.5
    assert {m.ns for array in shown for m in array.markers if m.points} == {"footprint", "corridor", "fixed"}


def test_goals_in_a_row_and_the_stop_service(rig):  # neupan_ros#21
    for _ in range(2):
        rig.go(0.5)
        rig.arrives(0.5)
    rig.cruise()
    rig.go(2.0, 0.5)
    rig.arrives(2.0, 0.5)
    rig.cruise()
    assert rig.call("stop").success
    rig.falls_silent()
    assert rig.commands[-2] != ZERO


def test_a_polygon_in_the_robots_frame_during_a_run(rig):  # mpc_local_planner#55
    rig.go(4.5)
    rig.moves()
    x, stamp = rig.pose[0], rig.now()
    rig.send("obstacle_polygon", polygon(box(1.8, -0.4, 2.2, 0.4), "base_link", stamp))
    rig.until(lambda: rig.pose[0] > x + 2.0)
    assert abs(rig.pose[1]) > 0.6


def test_a_polygon_in_an_unknown_frame_stops_it(rig):  # mpc_local_planner#55
    rig.cruise()
    rig.send("obstacle_polygon", polygon(box(50, 50, 51, 51), "nowhere"))
    rig.stands("'nowhere'")
    rig.send("obstacle_polygon", polygon(box(50, 50, 51, 51)))
    time.sleep(0.3)
    assert "'nowhere'" in rig.status["reason"], "another polygon does not make up for it"
    rig.call("clear_obstacles")
    rig.moves()
    assert rig.log.count("'nowhere'") == 1


@pytest.mark.parametrize("qos", [{"reliable": False}, {"latched": True}])
def test_obstacles_are_heard_whatever_their_qos(rig, qos):
    publisher = rig.publisher("obstacles", MarkerArray, **qos)
    rig.every_tick = [lambda: publisher.publish(markers(marker()))]
    rig.go(3.0)
    rig.says("overlaps")
    rig.end_every_tick()
    rig.node.destroy_publisher(publisher)


def test_a_moving_marker_is_predicted_although_each_message_deletes_all(rig):
    rig.reset(scene([{"circle": [2, 2.2, 0.25], "velocity": [0, -1.2]}]))
    publisher, shown = rig.publisher("obstacles", MarkerArray), rig.inbox("cfs_planner/markers", MarkerArray)

    def sight():
        person = marker(Marker.CYLINDER, (2, 2.2 - 1.2 * rig.simulator.time, 0), (0.5, 0.5, 1.7), stamp=rig.now())
        publisher.publish(markers(Marker(action=Marker.DELETEALL), person))

    rig.every_tick = [sight]
    rig.go(4.0)
    rig.arrives(4.0)
    assert any(m.ns == "moving" and m.points for array in shown for m in array.markers)


@pytest.mark.parametrize("ending", ["delete", "delete all", "lifetime"])
def test_a_marker_ends(rig, ending):
    cage = marker(id=7, ns="cage")
    cage.lifetime.sec = int(ending == "lifetime")
    rig.send("obstacles", markers(cage))
    rig.go(3.0)
    rig.says("overlaps")
    if ending != "lifetime":
        rig.send(
            "obstacles",
            markers(Marker(ns="cage", id=7, action=Marker.DELETE if ending == "delete" else Marker.DELETEALL)),
        )
    rig.moves()


def test_grids(rig):
    """A latched map with a turned origin; unknown cells; and a costmap's cells below 100."""
    wall = np.zeros((4, 8))
    wall[1:3] = 100
    rig.reset(scene([box(1.2, -0.4, 1.4, 0.4)]))
    rig.send("map", grid(wall, origin=(1.5, -0.4, np.pi / 2)), latched=True)
    rig.go(2.6)
    rig.arrives(2.6)

    rig.reset()
    rig.send("map", grid(np.full((20, 20), -1), origin=(-1, -1, 0)), latched=True)
    rig.go(3.0)
    rig.says("overlaps")
    rig.send("costmap", grid(np.full((20, 20), 99), origin=(-1, -1, 0)), latched=True)
    rig.stands("has not been updated")
    assert rig.set("unknown_cells", "free").successful
    assert rig.set("costmap_timeout", 0).successful
    rig.go(100.0)
    rig.until(lambda: rig.pose[0] > 0.3)
    rig.stands("not been seen to be free")
    assert rig.pose[0] < 0.75, "without scans, it stays within the costmap's window"
    rig.send("costmap", grid(np.zeros((30, 30)), 10.0, (-150, -150, 0)), latched=True)
    rig.moves()


def test_parameters_are_described_and_validated(rig):
    descriptors = rig.call("describe_parameters", DescribeParameters, names=list(rules())).descriptors
    assert all(d.description for d in descriptors)
    assert len(descriptors) == len(rules())
    for name, value, words in [
        ("robot.max_speed", -1.0, "at least 0.01"),
        ("robot.max_speed", "fast", "expected a number"),
        ("margin", float("nan"), "not a finite number"),
        ("robot.footprint", "[[0, 0], [1]", "expected text such as"),
        ("robot.drive", "ackermann", "min_turning_radius"),
        ("robot.max_steering_rate", 1.0, "ackermann"),
        ("robot.max_jerk", 0.0, "at least 0.05"),
        ("cloud_min_height", 3.0, "must be below cloud_max_height"),
        ("control_frequency", 30.0, "read-only"),
    ]:
        result = rig.set(name, value)
        assert not result.successful
        assert words in result.reason


def test_a_limit_changes_while_driving(rig):
    rig.go(100.0)
    rig.until(lambda: rig.simulator.velocity[0] > 1.4)
    assert rig.set("robot.max_speed", 1).successful
    rig.until(lambda: len(rig.commands) > 10 and all(0.95 < v <= 1.0 for v, _, _ in rig.commands[-8:]))
    assert rig.set("robot.max_speed", 1.5).successful


def test_an_optional_limit_is_set_and_unset(rig):
    def commands_to_slow_down():
        rig.until(lambda: rig.simulator.velocity[0] > 1.4)
        first = len(rig.commands)
        assert rig.set("robot.max_speed", 0.5).successful
        rig.until(lambda: rig.commands[-1][0] < 0.55)
        count = sum(0.6 < v < 1.3 for v, _, _ in rig.commands[first:])
        assert rig.set("robot.max_speed", 1.5).successful
        return count

    rig.go(100.0)
    assert rig.set("robot.max_deceleration", 0.5).successful
    gentle = commands_to_slow_down()
    assert rig.set("robot.max_deceleration", -1.0).successful
    assert gentle > 2 * commands_to_slow_down()


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_topics_services_and_action_are_there(rig, release):
    expected = released(release, "graph")
    if find_spec("nav2_msgs") is None:
        expected = {
            kind: {name: of for name, of in names.items() if not of.startswith(("nav2_msgs", "action_msgs"))}
            for kind, names in expected.items()
        }
    assert lost(expected, describe.graph(rig.node, "cfs_planner", rig.node.get_namespace())) == []
