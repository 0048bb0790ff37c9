"""Takes laser scans into the world."""

import math
from collections.abc import Iterator

from rclpy.node import Node
from sensor_msgs.msg import LaserScan

from cfs_planner.base.errors import InputError
from cfs_planner.perception.beams import Scan
from cfs_planner.perception.world import World
from cfs_planner.ros.inputs.frames import Frames, Unresolved
from cfs_planner.ros.inputs.inbox import Inbox
from cfs_planner.ros.inputs.wire import ScanFields, read_scan

_LEVEL = math.cos(math.radians(10))


class ScanInput:
    """The topic `scan`. Several lidars may share it, and each frame counts as a sensor that must keep reporting."""

    def __init__(self, node: Node, frames: Frames, world: World) -> None:
        self._frames, self._world = frames, world
        self.inbox = Inbox(node, LaserScan, "scan", 4, reliable=False)
        self.in_use = False
        self._early: list[ScanFields] = []
        self._faults: dict[str, tuple[float, str]] = {}

    def fault(self, now: float, timeout: float, required: bool) -> str:
        """Why the scans cannot be relied on, or ""."""
        self._faults = {
            frame: fault for frame, fault in self._faults.items() if abs(now - fault[0]) <= max(timeout, 1.0)
        }
        for _, reason in self._faults.values():
            return f"{self.inbox.name}: {reason}"
        return (
            f"no scan has arrived on {self.inbox.name}"
            if not self.in_use and (required or self.inbox.has_publisher)
            else ""
        )

    def read(self, now: float, timeout: float) -> None:
        """Take in what has arrived. A scan that is ahead of its transform gets one more cycle."""
        early, self._early = self._early, []
        for index, message in enumerate([*early, *self._arrived(now)]):
            frame = message.frame
            try:
                self._use(message, now, timeout)
                self._faults.pop(frame, None)
                self.in_use = True
            except InputError as error:
                if isinstance(error, Unresolved) and index >= len(early):
                    self._early.append(message)
                else:
                    self._faults[frame] = now, str(error)

    def _arrived(self, now: float) -> Iterator[ScanFields]:
        for data in self.inbox.take_raw():
            try:
                yield read_scan(data)
            except InputError as error:
                self._faults[""] = now, str(error)

    def _use(self, message: ScanFields, now: float, timeout: float) -> None:
        stamp = message.stamp
        if abs(now - stamp) > timeout:
            raise InputError(f"it is stamped more than {timeout:g} s in the {'past' if stamp < now else 'future'}")
        sensor = self._frames.locate(message.frame, stamp)[0]
        if abs(sensor.up) < _LEVEL:
            raise InputError(f"its frame '{message.frame}' is tilted by more than 10 degrees")
        way = math.copysign(1.0, sensor.up)
        angles = way * message.angle_min, way * message.angle_increment
        scan = Scan(stamp, sensor.planar, *angles, message.ranges, message.range_min, message.range_max)
        self._world.see_scan(scan, self._frames.robot_at(stamp), message.frame)
