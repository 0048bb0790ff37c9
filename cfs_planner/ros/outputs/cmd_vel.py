"""Publishes `cmd_vel`, and makes sure that the last thing said is zero."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node

from cfs_planner.robot.limits import Velocity

WATCHDOG_TIMEOUT = 0.3  # s: longer than a cycle that has overrun, and shorter than the timeout of most bases


class CommandPublisher:
    """A watchdog thread sends the zero if the control loop falls silent for `timeout` seconds while driving."""

    def __init__(self, node: Node, stamped: bool, frame: Callable[[], str]) -> None:
        self._node, self._stamped, self._frame = node, stamped, frame
        self._message: Any = TwistStamped() if stamped else Twist()
        self._publisher = node.create_publisher(type(self._message), "cmd_vel", 10)
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._fed = math.inf
        """When the loop last showed life; infinite while nothing is being commanded."""
        self.timeout = WATCHDOG_TIMEOUT
        self.tripped = False
        """Set by the watchdog. No command is sent until the control loop has noticed and unset it."""
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()

    def send(self, velocity: Velocity) -> None:
        """Publish a command."""
        if not all(map(math.isfinite, velocity)):
            raise FloatingPointError(f"the command {velocity} is not finite")
        with self._lock:
            if not self.tripped:
                self._publish(velocity)
                self._fed = time.monotonic()

    def feed(self) -> None:
        """Tell the watchdog that the wait for the next command is no fault."""
        with self._lock:
            self._fed = self._fed if self._fed == math.inf else time.monotonic()

    def halt(self) -> None:
        """Publish one zero, unless nothing has been commanded since the last."""
        with self._lock:
            self._halt()

    def close(self) -> None:
        """Halt, and end the watchdog."""
        self._closed.set()
        self.halt()

    def _halt(self) -> None:
        if self._fed < math.inf:
            self._fed = math.inf
            self._publish((0.0, 0.0, 0.0))

    def _watch(self) -> None:
        while not self._closed.wait(min(max(self._fed + self.timeout - time.monotonic(), 0.01), WATCHDOG_TIMEOUT)):
            with self._lock:
                if time.monotonic() - self._fed > self.timeout:
                    self.tripped = True
                    self._halt()

    def _publish(self, velocity: Velocity) -> None:
        message = self._message
        twist = message.twist if self._stamped else message
        twist.linear.x, twist.linear.y, twist.angular.z = map(float, velocity)
        if self._stamped:
            message.header.stamp, message.header.frame_id = self._node.get_clock().now().to_msg(), self._frame()
        self._publisher.publish(message)
