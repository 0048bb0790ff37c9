"""The plugin under the whole of Nav2, in real time. They run where Nav2 and this workspace are sourced."""

import math
import os
import re
import signal
import time
from contextlib import ExitStack

import numpy as np
import pytest
from PIL import Image

from test.oracle import box

try:
    from ament_index_python.packages import get_package_prefix

    get_package_prefix("cfs_planner_nav2"), get_package_prefix("nav2_bringup")
except (ImportError, LookupError, OSError):
    pytest.skip("needs Nav2, and the plugin built against it", allow_module_level=True)

from geometry_msgs.msg import Twist
from nav2_msgs.action import FollowPath
from nav2_msgs.msg import SpeedLimit
from nav2_msgs.srv import ManageLifecycleNodes
from rclpy.action import ActionClient
from std_msgs.msg import String

from cfs_planner.ros.convert import path_message
from cfs_planner.ros.inputs.inbox import profile
from cfs_planner.ros.nav2.outcomes import CONTROLLER_TIMED_OUT, FAILED_TO_MAKE_PROGRESS, PATIENCE_EXCEEDED
from cfs_planner.sim.fleet import Company

from benchmarks.nav2_stack import PLUGIN, Stack, bringup, busy, family, stock_parameters

SUCCEEDED, CANCELED, ABORTED = 4, 5, 6
WEST, EAST = (-2.0, -0.55, 0.0), (1.8, -0.55, 3.14)
IDLE = "cfs_planner_FollowPath]: idle"


def nav2(parameters=None, **options):
    parameters = parameters or stock_parameters(PLUGIN)
    parameters["bt_navigator"]["ros__parameters"]["default_server_timeout"] = 1000  # 20 ms needs an idle machine
    return Stack(bringup("maps", "tb3_sandbox.yaml"), WEST, parameters, **options)


@pytest.fixture(scope="module")
def running():
    parameters = stock_parameters(PLUGIN)
    server = parameters["controller_server"]["ros__parameters"]
    server |= {"controller_plugins": ["FollowPath", "Other"]}
    server["Other"] = stock_parameters()["controller_server"]["ros__parameters"]["FollowPath"] | {"vx_max": 0.3}
    with nav2(parameters) as stack:
        stack.until(lambda: IDLE in stack.log, 600)
        yield stack


@pytest.fixture
def stack(running):
    running.mark = len(running.log)
    yield running
    assert not running.simulator.contact


def cross(stack, speed=0.4):
    """Set off for the far side, and wait until the robot is under way."""
    handle = stack.send(*(EAST if stack.simulator.pose[0] < 0 else WEST))
    stack.until(lambda: stack.simulator.velocity[0] > speed, 30)
    return handle


def follow_line(stack, end):
    """Give the controller server a straight path, with no tree and no global planner."""
    client, line = ActionClient(stack.node, FollowPath, "follow_path"), np.linspace(stack.simulator.pose, end, 50)
    stack.until(client.server_is_ready)
    goal = FollowPath.Goal(path=path_message(0, "map", line * [1, 1, 0]), controller_id="FollowPath")
    sent = client.send_goal_async(goal)
    stack.until(sent.done)
    return sent.result()


def arrives(stack, handle):
    assert stack.result(handle).status == SUCCEEDED
    assert "behavior_server]: Running" not in stack.log[getattr(stack, "mark", 0) :]
    stack.until(lambda: not any(stack.simulator.velocity))


def top_speed(stack, seconds):
    first = len(stack.trace)
    time.sleep(seconds)
    return np.array(stack.trace[first:])[:, 4].max()


def test_cancel_stops_it(stack):
    handle = cross(stack)
    where = stack.simulator.pose
    handle.cancel_goal_async()
    assert stack.result(handle).status == CANCELED
    stack.until(lambda: not any(stack.simulator.velocity))
    assert top_speed(stack, 1) == 0
    assert math.dist(where[:2], stack.simulator.pose[:2]) < 0.25
    arrives(stack, cross(stack))


def test_pause_and_resume_and_a_reset(stack):
    def manage(command):
        assert stack.call(ManageLifecycleNodes, "manager/manage_nodes", command=command).success

    server, request = stack.processes["controller_server"].pid, ManageLifecycleNodes.Request
    cross(stack)
    manage(request.PAUSE)
    stack.until(lambda: not any(stack.simulator.velocity))
    manage(request.RESUME)
    arrives(stack, cross(stack))
    manage(request.RESET)
    assert family(server) == [server]
    manage(request.STARTUP)
    arrives(stack, cross(stack))


def test_a_speed_limit_holds_until_it_is_lifted(stack):
    limits, handle = stack.node.create_publisher(SpeedLimit, "speed_limit", 1), cross(stack)
    limits.publish(SpeedLimit(percentage=True, speed_limit=40.0))
    time.sleep(0.7)
    assert top_speed(stack, 1.5) == pytest.approx(0.2, abs=0.01)
    limits.publish(SpeedLimit(speed_limit=0.0))
    assert top_speed(stack, 1.5) > 0.4
    arrives(stack, handle)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_a_planner_that_dies_or_hangs_stops_the_robot_and_then_goes_on(stack, how):
    commands = []
    listener = stack.node.create_subscription(Twist, "cmd_vel_nav", commands.append, 100)
    handle = cross(stack)
    os.kill(family(stack.processes["controller_server"].pid)[1], how)
    count = len(commands)
    stack.until(lambda: len(commands) > count + 14)
    assert all(command == Twist() for command in commands[count + 10 : count + 14])
    if stack.result(handle).result.error_code == CONTROLLER_TIMED_OUT:  # a busy machine takes too long to load it
        stack.until(lambda: IDLE in stack.log[stack.mark :])
        handle = cross(stack, 0.1)
    arrives(stack, handle)
    stack.node.destroy_subscription(listener)


def test_it_stands_through_an_outage_of_the_lidar_and_then_goes_on(stack):
    handle, stack.lidar_is_on = cross(stack), False
    time.sleep(1.5)
    speed, stack.lidar_is_on = top_speed(stack, 2.5), True
    assert speed == 0
    arrives(stack, handle)


def test_it_arrives_on_a_busy_computer(stack):
    with busy(8):
        arrives(stack, cross(stack))


def test_it_ends_a_straight_run_slowly_and_blames_no_brakes(stack):
    for _ in range(2):
        arrives(stack, cross(stack))
    x, y, _ = stack.simulator.pose
    heading = 0.0 if x < 0 else math.pi
    arrives(stack, stack.send(x, y, heading))
    assert stack.result(stack.send(x + 2 * math.cos(heading), y, heading)).status == SUCCEEDED
    assert max(row[4] for row in stack.trace[-3:]) < 0.25
    assert "max_deceleration to" not in stack.log


def test_it_takes_turns_with_another_controller(stack):
    selector = stack.node.create_publisher(String, "controller_selector", profile(1, latched=True))
    handle = cross(stack)
    selector.publish(String(data="Other"))
    time.sleep(1.5)
    assert 0.1 < top_speed(stack, 1) < 0.33
    selector.publish(String(data="FollowPath"))
    assert top_speed(stack, 2.5) > 0.4
    arrives(stack, handle)


def test_it_goes_round_a_blocked_aisle_and_gives_up_on_a_blocked_room(stack):
    if stack.simulator.pose[0] > 0:
        arrives(stack, cross(stack))
    y = stack.simulator.pose[1]
    stack.put([{"polygon": box(-0.1, y - 0.5, 0.1, y + 0.5)}])
    arrives(stack, cross(stack))
    stack.put([{"polygon": box(-0.6, -3, -0.5, 3)}])
    # Under its tree, Nav2 would forget the wall and find it again without end.
    assert stack.result(follow_line(stack, WEST), 60).result.error_code in (PATIENCE_EXCEEDED, FAILED_TO_MAKE_PROGRESS)


def test_it_leaves_a_static_layer_that_localisation_has_put_it_in():
    parameters = stock_parameters(PLUGIN)
    costmap = parameters["local_costmap"]["local_costmap"]["ros__parameters"]
    costmap["plugins"] = ["static_layer", *costmap["plugins"]]
    parameters["controller_server"]["ros__parameters"]["progress_checker"]["movement_time_allowance"] = 30.0  # no tree
    with nav2(parameters, namespace="static") as stack:
        stack.until(lambda: IDLE in stack.log, 600)
        handle = follow_line(stack, EAST)  # NavFn makes no plan from there, whatever the controller
        stack.until(lambda: stack.simulator.pose[0] > -1.2)
        stack.error = 0.3j
        stack.until(lambda: "overlaps the robot's outline" in stack.log)
        time.sleep(0.5)
        stuck_at = stack.simulator.pose[:2]
        stack.until(lambda: math.dist(stuck_at, stack.simulator.pose[:2]) > 0.25, 15)
        stack.error = 0j  # AMCL updates only after that much motion
        assert stack.result(handle, 60).status == SUCCEEDED, stack.log[-3000:]
        assert not stack.simulator.contact


def test_under_a_rotation_shim_it_never_stalls():
    with nav2(stock_parameters(PLUGIN, shim=True), namespace="shim") as stack:
        stack.until(lambda: IDLE in stack.log, 600)
        first = len(stack.trace)
        for goal in [(1.8, 0.55, 1.57), (-0.55, 1.7, 3.14), (0.55, -1.7, 0.0)]:
            arrives(stack, stack.send(*goal))
        driven = np.hypot(*np.diff(np.array(stack.trace[first:])[:, 1:3], axis=0).T).cumsum()
        assert (driven[300:] - driven[:-300]).min() > 0.5  # in any 6 s
        assert "take the shim out" in stack.log


def test_with_tight_tolerances_it_makes_no_pirouettes():
    with nav2(stock_parameters(PLUGIN, tolerance=0.05), namespace="tight", amcl=True) as stack:
        stack.until(lambda: IDLE in stack.log, 600)
        turns = []
        for goal in [(-0.55, -0.55, 1.57), (-0.55, 0.55, 0.0), (0.55, 0.55, -1.57)]:
            first = len(stack.trace)
            arrives(stack, stack.send(*goal))
            trace = np.array(stack.trace[first:])
            near = np.hypot(*(trace[:, 1:3] - goal[:2]).T) < 0.3
            turns.append(np.abs(np.diff(np.unwrap(trace[near, 3]))).sum())
        assert np.median(turns) < math.pi


def test_a_relative_topic_is_the_one_that_the_costmap_reads():
    parameters = stock_parameters(PLUGIN)
    parameters["local_costmap"]["local_costmap"]["ros__parameters"]["voxel_layer"]["scan"]["topic"] = "front"
    with nav2(parameters, namespace="relative") as stack:
        said = stack.until(lambda: re.search(r"no scan has arrived on (\S+)", stack.log), 600)
        readers = {each.node_name for each in stack.node.get_subscriptions_info_by_topic(said[1])}
        assert readers == {"local_costmap", "cfs_planner_FollowPath"}


def test_composed_in_a_namespace_in_slow_simulated_time():
    with nav2(namespace="one", composed=True, time_scale=0.6) as stack:
        arrives(stack, cross(stack))
        server = stack.processes["controller_server"]
        planner = family(server.pid)[1]
        server.kill()
        stack.until(lambda: not os.path.exists(f"/proc/{planner}/fd/3"), 5)


def test_a_misspelt_parameter_fails_each_goal_by_name_and_moves_nothing():
    parameters = stock_parameters(PLUGIN)
    parameters["controller_server"]["ros__parameters"]["FollowPath"]["margn"] = 0.2
    with nav2(parameters, namespace="two") as stack:
        assert stack.result(stack.send(*EAST)).status == ABORTED
        assert "margn" in stack.log
        assert stack.simulator.pose == WEST


def test_two_robots_take_turns_at_a_door(tmp_path):
    cells = np.full((100, 200), 254, np.uint8)
    cells[[0, -1]] = cells[:, [0, -1]] = cells[:41, 94:106] = cells[59:, 94:106] = 0
    Image.fromarray(cells).save(tmp_path / "door.pgm")
    keys = "resolution: 0.05, origin: [-5, -2.5, 0], negate: 0, occupied_thresh: 0.65, free_thresh: 0.2"
    (tmp_path / "door.yaml").write_text(f"{{image: door.pgm, {keys}}}")
    with ExitStack() as stack:
        robots = []
        for name, x, yaw in (("east", -2.5, 0.0), ("west", 2.5, math.pi)):
            parameters = stock_parameters(PLUGIN)
            parameters["bt_navigator"]["ros__parameters"]["default_server_timeout"] = 1000
            server = parameters["controller_server"]["ros__parameters"]
            server["progress_checker"]["movement_time_allowance"] = 60.0
            server["FollowPath"] |= {"fleet_topic": "/fleet", "priority": float(name == "west")}
            robots.append(stack.enter_context(Stack(tmp_path / "door.yaml", (x, 0.0, yaw), parameters, namespace=name)))
        company = Company([robot.simulator for robot in robots])
        for robot in robots:
            robot.until(lambda robot=robot: company.place() or IDLE in robot.log, 600)
        results = [
            robot.send(x, 0.0, yaw).get_result_async()
            for robot, x, yaw in zip(robots, (3.8, -3.8), (0, 3.14), strict=True)
        ]
        robots[0].until(lambda: company.place() or all(result.done() for result in results), 120)
        assert [result.result().status for result in results] == [SUCCEEDED] * 2
        assert not any(robot.simulator.contact for robot in robots)
        assert "giving way to west" in robots[0].log
        assert not any("Running " in robot.log for robot in robots), "a recovery has run"
