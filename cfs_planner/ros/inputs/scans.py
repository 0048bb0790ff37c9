"""Takes laser scans into the world."""

import math

from rclpy.node import Node
from sensor_msgs.msg import LaserScan

from cfs_planner.base.errors import InputError
from cfs_planner.perception.beams import Scan
from cfs_planner.perception.world import World
from cfs_planner.ros.convert import seconds
from cfs_planner.ros.inputs.frames import Frames, Unresolved
from cfs_planner.ros.inputs.inbox import Inbox

_MOST_TILT = 10  # degrees; beyond it, beams meet the floor or pass over obstacles close by
_FAULT_HOLD = 1.0  # s for which a refused scan stays a fault, so that a slow lidar's does not flicker


class ScanInput:
    """The topic `scan`. Several lidars may share it, and each frame counts as a sensor that must keep reporting."""

    def __init__(self, node: Node, frames: Frames, world: World) -> None:
        self._frames, self._world = frames, world
        self.inbox = Inbox(node, LaserScan, "scan", 4, reliable=False)
        self.in_use = False
        self._early: list[LaserScan] = []
        self._faults: dict[str, tuple[float, str]] = {}

    def fault(self, now: float, timeout: float, required: bool) -> str:
        """Why the scans cannot be relied on, or ""."""
        hold = max(timeout, _FAULT_HOLD)
        for then, reason in self._faults.values():
            if abs(now - then) <= hold:
                return f"{self.inbox.name}: {reason}"
        awaited = not self.in_use and (required or self.inbox.has_publisher)
        return f"no scan has arrived on {self.inbox.name}" if awaited else ""

    def read(self, now: float, timeout: float) -> None:
        """Take in what has arrived. A scan that is ahead of its transform gets one more cycle."""
        early, self._early = self._early, []
        for index, message in enumerate([*early, *self.inbox.take()]):
            frame = message.header.frame_id.lstrip("/")
            try:
                self._use(message, frame, now, timeout)
                self._faults.pop(frame, None)
                self.in_use = True
            except InputError as error:
                if isinstance(error, Unresolved) and index >= len(early):
                    self._early.append(message)
                else:
                    self._faults[frame] = now, str(error)

    def _use(self, message: LaserScan, frame: str, now: float, timeout: float) -> None:
        stamp = seconds(message.header.stamp)
        if abs(now - stamp) > timeout:
            raise InputError(f"it is stamped more than {timeout:g} s in the {'past' if stamp < now else 'future'}")
        sensor = self._frames.locate(frame, stamp)[0]
        if abs(sensor.up) < math.cos(math.radians(_MOST_TILT)):
            raise InputError(f"its frame '{frame}' is tilted by more than {_MOST_TILT} degrees")
        way = math.copysign(1.0, sensor.up)
        angles = way * message.angle_min, way * message.angle_increment
        scan = Scan(stamp, sensor.planar, *angles, message.ranges, message.range_min, message.range_max)
        self._world.see_scan(scan, self._frames.robot_at(stamp), frame)
