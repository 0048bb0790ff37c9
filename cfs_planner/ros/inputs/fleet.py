"""Exchanges intents with other robots on `fleet_topic`. Nothing that goes wrong here stops the robot."""

import math
import socket
from dataclasses import replace

from rclpy.node import Node
from std_msgs.msg import String

from cfs_planner.base.errors import InputError
from cfs_planner.control.controller import Controller
from cfs_planner.geometry.poses import composed
from cfs_planner.messages.frames import Frames
from cfs_planner.messages.intents import intent_of, text_of
from cfs_planner.messages.rigid import IDENTITY
from cfs_planner.perception.intent import LONGEST_NAME
from cfs_planner.ros.inputs.inbox import Inbox, decode, profile

_PERIOD = 0.2  # s between its own intents
_DEPTH = 100  # intents that a cycle reads, at most
_LATEST = 1.0  # s; an intent that seems older, or to come from the future, was stamped by another clock
_USUAL_AGE = 0.1  # s, which it is then given
_QUIET = 10.0  # s between warnings


class FleetLink:
    """The robot's name is its namespace, or else its computer's."""

    def __init__(self, node: Node, frames: Frames, controller: Controller, topic: str, frame: str) -> None:
        self._node, self._frames, self._controller, self._frame = node, frames, controller, frame.lstrip("/")
        self._name = (node.get_namespace().strip("/") or socket.gethostname())[-LONGEST_NAME:]
        self._inbox = Inbox(node, String, topic, _DEPTH, reliable=False)
        self._publisher = node.create_publisher(String, topic, profile(1, reliable=False))
        self._sent_at = -math.inf
        node.get_logger().info(f"Intents are shared on {self._inbox.name}, as '{self._name}'")

    def exchange(self, now: float) -> None:
        """Read those that have come, and send this robot's if it is due."""
        arrived, frames = self._inbox.take_raw(), self._frames
        if frames.odometry is None:
            return None
        try:
            shared = IDENTITY if self._frame == frames.odom else frames.tree.look_up(frames.odom, self._frame, None)
        except InputError as error:
            return self._warn(f"No intents are shared: {error}. Set fleet_frame to a frame that all robots have")
        here = composed(shared.inverse.planar, frames.odometry.pose)
        for data in arrived:
            try:
                if (intent := intent_of(decode(data, String).data, self._frame, here)) is not None:
                    time = min(intent.time, now) if -_USUAL_AGE < now - intent.time < _LATEST else now - _USUAL_AGE
                    self._controller.world.see_intent(replace(intent.moved(*shared.planar), time=time))
            except InputError as error:
                self._warn(f"An intent on {self._inbox.name} is ignored: {error}")
        if not 0 <= now - self._sent_at < _PERIOD and self._controller.has_odometry:
            self._sent_at, own = now, self._controller.intent(self._name).moved(*shared.inverse.planar)
            self._publisher.publish(String(data=text_of(own, self._frame)))
        return None

    def _warn(self, text: str) -> None:
        self._node.get_logger().warning(text, throttle_duration_sec=_QUIET)
