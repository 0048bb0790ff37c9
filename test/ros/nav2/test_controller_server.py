"""The plugin in Nav2's controller server alone. They run where any Nav2 and this workspace are sourced."""

import math
import time

import numpy as np
import pytest

from test.oracle import box

try:
    from ament_index_python.packages import get_package_prefix

    get_package_prefix("cfs_planner_nav2"), get_package_prefix("nav2_controller")
except (ImportError, LookupError, OSError):
    pytest.skip("needs Nav2, and the plugin built against it", allow_module_level=True)

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav2_msgs.action import FollowPath
from rclpy.action import ActionClient

from cfs_planner.ros.convert import path_message

from benchmarks.nav2_stack import PLUGIN, Stack

SUCCEEDED, CANCELED, ABORTED = 4, 5, 6
GAVE_UP = "cfs_planner_FollowPath]: blocked"
WALLS = [(0.5, -0.6, 0.6, 0.6), (-1.7, -0.6, -1.6, 0.6), (-1.6, 0.5, 0.5, 0.6), (-1.6, -0.6, 0.5, -0.5)]
PEN = [{"polygon": box(*wall)} for wall in WALLS]


class Server(Stack):
    """Paths run along the x axis. The plugin gives up after `patience`, and the progress checker after `allowance`."""

    def __init__(self, namespace, patience, allowance):
        plugin = {"plugin": PLUGIN, "patience": patience, "failure_tolerance": -1.0}
        plugin["robot"] = {"max_speed": 0.5, "max_reverse_speed": 0.5}
        server = {"controller_frequency": 20.0, "failure_tolerance": 0.3, "FollowPath": plugin}
        server["progress_checker"] = {"movement_time_allowance": allowance}
        layer = {"plugin": "nav2_costmap_2d::ObstacleLayer", "observation_sources": "scan"}
        layer["scan"] = {"topic": "/scan", "data_type": "LaserScan", "max_obstacle_height": 2.0, "clearing": True}
        costmap = {"global_frame": "odom", "rolling_window": True, "robot_radius": 0.22}
        parameters = {
            "controller_server": {"ros__parameters": server},
            "local_costmap": {"local_costmap": {"ros__parameters": costmap | {"plugins": ["layer"], "layer": layer}}},
            "amcl": {"ros__parameters": {}},
        }
        super().__init__(None, (0.0, 0.0, 0.0), parameters, namespace=namespace)
        self._client = ActionClient(self.node, FollowPath, "follow_path")

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        try:
            self._start("controller_server", "nav2_controller", "controller_server")
            states = self.node.create_client(ChangeState, "controller_server/change_state")
            self.until(states.service_is_ready)
            for step in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):  # DDS can lose a first reply
                answer = states.call_async(ChangeState.Request(transition=Transition(id=step)))
            assert self.until(answer.result).success, self.log
            self.until(lambda: "cfs_planner_FollowPath]: idle" in self.log and self._client.server_is_ready(), 600)
        except BaseException:
            self.__exit__()
            raise
        return self

    def _remappings(self, name):
        return [each for each in super()._remappings(name) if not each.startswith("cmd_vel")]  # there is no smoother

    def follow(self, x):
        line = np.linspace((self.simulator.pose[0], 0, 0), (x, 0, 0), 50)
        sent = self._client.send_goal_async(FollowPath.Goal(path=path_message(0, "map", line)))
        self.until(sent.done)
        return sent.result()

    def arrives(self, handle, x):
        assert self.result(handle).status == SUCCEEDED, self.log[-3000:]
        self.until(lambda: not any(self.simulator.velocity))
        assert math.dist(self.simulator.pose[:2], (x, 0)) < 0.35  # the checker's 0.25, and the jitter of the map
        assert not self.simulator.contact


@pytest.fixture(scope="module")
def running():
    with Server("alone", patience=3.0, allowance=60.0) as server:
        yield server


@pytest.fixture
def server(running):
    running.put([])
    running.arrives(running.follow(0), 0)
    return running


def test_a_goal_is_reached(server):
    server.arrives(server.follow(1), 1)


def test_a_goal_takes_over_and_a_cancel_stops_it(server):
    first = server.follow(-20)
    server.until(lambda: server.simulator.pose[0] < -0.5)
    second = server.follow(20)
    assert server.result(first).status == ABORTED
    server.until(lambda: server.simulator.pose[0] > 0)
    second.cancel_goal_async()
    assert server.result(second).status == CANCELED
    server.until(lambda: server.commands[-1][1:] == (0, 0))
    server.arrives(server.follow(1), 1)


def test_a_retry_straight_after_a_blocked_goal_is_a_new_task_and_a_takeover_is_not(server):
    server.put(PEN)
    server.until(lambda: server.follow(1.5) and GAVE_UP in server.log)
    assert server.result(server.follow(1.5)).status == ABORTED
    server.arrives(server.follow(-1), -1)


@pytest.mark.parametrize(("ending", "allowance"), [(ABORTED, 1.5), (CANCELED, 60.0)], ids=["no progress", "cancel"])
def test_a_retry_of_a_goal_that_the_server_ended_has_its_own_patience(ending, allowance):
    with Server(f"retry_{ending}", patience=5.0, allowance=allowance) as server:
        server.put(PEN)
        for _ in range(7):
            handle = server.follow(1.5)
            if ending == CANCELED:
                time.sleep(1.5)
                handle.cancel_goal_async()
            assert server.result(handle).status == ending
        assert GAVE_UP not in server.log
