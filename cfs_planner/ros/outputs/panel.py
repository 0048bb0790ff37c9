"""What a person at RViz needs: the robot, its goal, what it is doing in words, and a way to stop it."""

import math
import time
from collections.abc import Callable

import numpy as np
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from cfs_planner.base.arrays import Pose
from cfs_planner.geometry.body import Body
from cfs_planner.messages.frames import Frames
from cfs_planner.ros.convert import header, set_pose
from cfs_planner.ros.outputs.map_view import MapView
from cfs_planner.ros.outputs.markers import Colour, arrow, caption, filled
from cfs_planner.ros.outputs.status import Status
from cfs_planner.ros.outputs.stop_button import StopButton

_PERIOD = 0.2  # s of the wall clock, so that it also speaks while simulated time stands still
_BLUE, _GREEN, _AMBER, _RED = (0.1, 0.5, 1.0), (0.3, 0.9, 0.4), (1.0, 0.8, 0.2), (1.0, 0.45, 0.4)
_GOAL_COLOURS = {"starting": _AMBER, "waiting": _AMBER, "driving": _GREEN, "reached": _GREEN}


class Panel:
    """The topics `~/status` and `~/map`, and the stop button. It calls no kernel, so it works from the start."""

    def __init__(self, node: Node, status: Status, frames: Frames, stop: Callable[[], object]) -> None:
        self._status, self._frames = status, frames
        self._markers = node.create_publisher(MarkerArray, "~/status", 1)
        self._button, self._map = StopButton(node, stop), MapView(node)
        self._shown_at = -math.inf

    def show(self, body: Body, goal: tuple[str, Pose] | None, is_open: bool) -> None:
        """Publish if it is due. `goal` is the frame and pose of the last task's, which may have ended."""
        if time.monotonic() - self._shown_at < _PERIOD:
            return
        self._shown_at, frame, size = time.monotonic(), self._frames.odom or "odom", body.swing + body.radius
        self._map.show(frame)
        self._button.show((goal[0], goal[1][0], goal[1][1] - size) if goal and is_open else None)
        if not self._markers.get_subscription_count():
            return
        odometry, state = self._frames.odometry, self._status.state
        pose = (0.0, 0.0, 0.0) if odometry is None else odometry.pose
        words = "idle: give it a goal" if self._status.message == "idle" else self._status.message
        colour = _RED if state in ("blocked", "failed") else _AMBER if self._status.reason else (1.0, 1.0, 1.0)
        markers = caption(header(0.0, frame), "words", colour, words, pose[0], pose[1] + size, 1)
        if odometry is not None:
            markers += _robot("robot", _BLUE, body, frame, pose)
        if goal is not None:
            markers += _robot("goal", _GOAL_COLOURS.get(state, _RED), body, *goal)
        self._markers.publish(MarkerArray(markers=markers))


def _robot(name: str, colour: Colour, body: Body, frame: str, pose: Pose) -> list[Marker]:
    """Its shape at a pose, and an arrow that shows its heading and is seen however small it is."""
    parts = [body.rim] if body.radius else np.split(body.vertices, body.start[1:-1])
    shape = filled(header(0.0, frame), name, colour, parts)
    set_pose(shape.pose, *pose)
    shape.pose.position.z, shape.color.a = 0.05, 0.5
    return [shape, arrow(shape.header, f"{name}_heading", colour, pose)]
