import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient

from cfs_planner.ros.convert import path_message

from test import interfaces
from test.oracle import box
from test.ros.rig import ZERO, Rig, marker, markers, polygon

actions = pytest.importorskip("nav2_msgs.action", reason="needs nav2_msgs, or the `dev` extra to generate it")
messages = pytest.importorskip("nav2_msgs.msg")
# The tolerance outlasts the half second for which the jump of a reset stops the robot.
PARAMETERS = {"failure_tolerance": 0.7, "outage_tolerance": 0.7, "use_goal_pose": False, "patience": 1.5}
SUCCEEDED, ABORTED, CANCELED = GoalStatus.STATUS_SUCCEEDED, GoalStatus.STATUS_ABORTED, GoalStatus.STATUS_CANCELED
generated_only = pytest.mark.skipif(not hasattr(actions, "FollowPathHumble"), reason="the real nav2_msgs is installed")
HAS_CODES = hasattr(actions.FollowPath.Result(), "error_code")


def ended(status, code):
    """What `Client.ending` gives with the installed action. Humble's result has no code and no message."""
    return status, code if HAS_CODES else None


class Client:
    def __init__(self, rig, kind=actions.FollowPath):
        self.rig, self.kind, self.feedback = rig, kind, []
        self._client = ActionClient(rig.node, kind, "cfs_planner/follow_path")
        rig.until(self._client.server_is_ready)
        time.sleep(0.2)

    def send(self, start, end, frame="odom", **fields):
        x = np.arange(start, end + 1e-6, 0.1) if end == end else np.array([start, end])
        goal = self.kind.Goal(path=path_message(0, frame, np.c_[x, 0 * x, np.zeros(len(x))]), **fields)
        future = self.rig.in_turn(self._client.send_goal_async, goal, lambda sent: self.feedback.append(sent.feedback))
        self.rig.until(future.done)
        handle = future.result()
        handle.ending = handle.accepted and self.rig.in_turn(handle.get_result_async)
        return handle

    def ending(self, handle):
        self.rig.until(handle.ending.done)
        result = handle.ending.result()
        return result.status, getattr(result.result, "error_code", None)


@pytest.fixture(scope="module")
def client(shared):
    return Client(shared)


@generated_only
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("action/FollowPath", "RIHS01_9d95513552fb578cfb933d7e0160273911269cbdf4b348f1acb87d8a903b13cf"),
        ("msg/SpeedLimit", "RIHS01_83d8e4e842559f4d9a988b19d31b162216ec738536389f98438d1a166f91845a"),
    ],
)
def test_the_generated_types_have_the_hashes_of_nav2_1_3_13(name, expected):
    hashes = json.loads(Path(interfaces.prefix_of("nav2_msgs"), f"share/nav2_msgs/{name}.json").read_text())[
        "type_hashes"
    ]
    assert {"type_name": f"nav2_msgs/{name}", "hash_string": expected} in hashes


def test_a_path_is_followed_with_feedback(rig, client):
    client.feedback.clear()
    assert client.ending(client.send(0, 2, controller_id="FollowPath")) == ended(SUCCEEDED, 0)
    assert rig.pose[:2] == pytest.approx((2, 0), abs=0.15)
    distances = [feedback.distance_to_goal for feedback in client.feedback]
    assert distances == sorted(distances, reverse=True)
    assert distances[0] > 1.8 > 0.3 > distances[-1]
    assert max(feedback.speed for feedback in client.feedback) > 1
    rig.falls_silent()
    assert rig.node.count_subscribers(rig.node.get_namespace() + "/goal_pose") == 0


def test_new_paths_under_load_and_then_a_cancel(rig, client):  # navigation2#4659
    with subprocess.Popen(
        [sys.executable, "-c", "import time\nend = time.time() + 20\nwhile time.time() < end: pass"]
    ) as load:
        handles = [client.send(0, 20)]
        rig.until(lambda: rig.simulator.velocity[0] > 1.45)
        first = len(rig.commands)
        for _ in range(3):
            handles.append(client.send(rig.pose[0], 20))
            time.sleep(1.0)
        assert np.mean([v > 1.4 for v, _, _ in rig.commands[first:]]) > 0.8
        assert ZERO not in rig.commands[first:]
        rig.in_turn(handles[-1].cancel_goal_async)
        assert [client.ending(handle) for handle in handles] == [ended(ABORTED, 0)] * 3 + [ended(CANCELED, 0)]
        load.kill()
    rig.falls_silent()
    assert rig.commands[first:].count(ZERO) == 1


@pytest.mark.parametrize(
    ("end", "fields", "code"),
    [
        (-1, {}, 103),
        (np.nan, {}, 103),
        (5, {"controller_id": "Other"}, 101),
        (5, {"goal_checker_id": "other"}, 100),
        (5, {"frame": "nowhere"}, 102),
    ],
)
def test_a_goal_that_cannot_be_followed_is_aborted_with_its_code(rig, client, end, fields, code):
    client.send(0, 20)
    rig.moves()
    assert client.ending(client.send(0, end, **fields)) == ended(ABORTED, code)
    rig.falls_silent()


def test_new_paths_do_not_put_off_a_failure(rig, client):
    rig.send("obstacles", markers(marker()))
    for _ in range(100):
        handle = client.send(0, 5)
        time.sleep(0.15)
        if handle.ending.done():
            break
    assert client.ending(handle) == ended(ABORTED, 104)
    assert "overlaps" in (handle.ending.result().result.error_msg if HAS_CODES else rig.log)


@pytest.mark.parametrize(("tolerance", "code"), [(0, 106), (-1, 105)])
def test_a_goal_inside_an_obstacle_asks_for_a_recovery(rig, client, tolerance, code):
    rig.set("failure_tolerance", tolerance)
    rig.send("obstacle_polygon", polygon(box(0.8, -1, 3, 1)))
    assert client.ending(client.send(0, 2)) == ended(ABORTED, code)
    rig.set("failure_tolerance", PARAMETERS["failure_tolerance"])


def test_stale_odometry_times_out(rig, client):
    handle = client.send(0, 20)
    rig.moves()
    rig.spoil["odom"] = lambda message: None
    assert client.ending(handle) == ended(ABORTED, 107)


def test_the_stop_service_is_no_cancel_and_asks_for_no_recovery(rig, client):
    handle = client.send(0, 20)
    rig.moves()
    rig.call("stop")
    assert client.ending(handle) == ended(ABORTED, 0)


def test_a_speed_limit_holds_until_a_zero_arrives(rig, client):  # navigation2#5790
    def settles_at(speed):
        first = len(rig.commands)
        rig.until(
            lambda: (
                len(rig.commands) > first + 8 and all(0.95 * speed < v <= speed + 1e-9 for v, _, _ in rig.commands[-6:])
            )
        )

    rig.send("speed_limit", messages.SpeedLimit(speed_limit=0.5))
    client.send(0, 30)
    settles_at(0.5)
    rig.set("margin", 0.06)
    client.send(rig.pose[0], 30)
    settles_at(0.5)
    assert max(v for v, _, _ in rig.commands) <= 0.5
    rig.send("speed_limit", messages.SpeedLimit(speed_limit=50.0, percentage=True))
    settles_at(0.75)
    rig.send("speed_limit", messages.SpeedLimit(speed_limit=0.0))
    settles_at(1.5)


def serving(name):
    """The real node, serving another distribution's definition of the action."""
    return (
        "-c",
        f"import nav2_msgs.action as a; a.FollowPath = a.{name}; from cfs_planner.ros.main import planner; planner()",
    )


@generated_only
def test_humble_has_no_error_codes():
    with Rig(namespace="humble", command=serving("FollowPathHumble")) as rig:
        client = Client(rig, actions.FollowPathHumble)
        assert client.ending(client.send(0, -1)) == (ABORTED, None)
        assert client.ending(client.send(0, 1)) == (SUCCEEDED, None)


@generated_only
def test_lyrical_rejects_goals_and_reports_tracking():
    with Rig(namespace="lyrical", command=serving("FollowPathLyrical")) as rig:
        rig.put(0.0, 0.1, -0.1)
        client = Client(rig, actions.FollowPathLyrical)
        assert not client.send(0, -1).accepted
        assert not client.send(0, 1, controller_id="Other").accepted
        assert client.ending(client.send(0, 2)) == (SUCCEEDED, 0)
        first = client.feedback[0].tracking_feedback
        assert (first.position_tracking_error, first.heading_tracking_error) == pytest.approx((0.1, 0.1), abs=0.03)
        assert client.feedback[-1].tracking_feedback.current_path_index >= 17
