"""Takes the scans or the point clouds of one topic into the world."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from cfs_planner.base.errors import InputError
from cfs_planner.control.controller import Controller
from cfs_planner.messages.frames import Frames
from cfs_planner.messages.points import points_in
from cfs_planner.messages.rigid import Rigid, seconds
from cfs_planner.messages.transforms import Unresolved
from cfs_planner.perception.beams import Scan
from cfs_planner.perception.clouds import Band, Cloud, Flattener

_MOST_TILT = 10  # degrees; beyond it, beams meet the floor or pass over obstacles close by
_FAULT_HOLD = 1.0  # s for which a refused message stays a fault, so that a slow sensor's does not flicker
_LEAST_RANGE = 0.05  # m; that of SICK's picoScan and multiScan
_SLACK = 0.001  # m by which their driver widens the span of the returns
_MOST_SENSORS = 8  # on one topic; more means that its frame_id keeps changing


class RangeTopic:
    """Several sensors may share a topic. Each frame counts as one, and must keep reporting."""

    def __init__(self, name: str, frames: Frames, controller: Controller) -> None:
        self.name, self._frames, self._controller = name, frames, controller
        self.used = 0
        """How many messages the world has taken."""
        self._early: list[Any] = []
        self._faults: dict[str, tuple[float, str]] = {}
        self._sensors: set[str] = set()
        self._flatteners: dict[str, Flattener] = {}

    def read(self, messages: Iterable[Any], now: float, timeout: float, band: Band, from_odom: bool = False) -> str:
        """Take one cycle's messages. Returns why the topic cannot be relied on, or "".

        A message that is ahead of its transform gets one more cycle. With `from_odom`, heights count in that frame.
        """
        early, self._early = self._early, []
        for index, message in enumerate([*early, *messages]):
            frame = message.header.frame_id.lstrip("/")
            try:
                self._use(message, frame, now, timeout, band, from_odom)
                self._faults.pop(frame, None)
            except InputError as error:
                if isinstance(error, Unresolved) and index >= len(early):
                    self._early.append(message)
                else:
                    self.refuse(error, now, frame)
        hold = max(timeout, _FAULT_HOLD)
        self._faults = {frame: fault for frame, fault in self._faults.items() if abs(now - fault[0]) <= hold}
        return next((reason for _, reason in self._faults.values()), "")

    def refuse(self, error: InputError, now: float, frame: str = "") -> None:
        """Note that a message could not be used."""
        self._faults[frame] = now, f"{self.name}: {error}"

    def _use(self, message: Any, frame: str, now: float, timeout: float, band: Band, from_odom: bool) -> None:
        stamp, sensor = seconds(message.header.stamp), f"{frame} on {self.name}"
        if abs(now - stamp) > timeout:
            raise InputError(f"it is stamped more than {timeout:g} s in the {'past' if stamp < now else 'future'}")
        if sensor not in self._sensors and len(self._sensors) >= _MOST_SENSORS:
            raise InputError(f"its messages name more frames than the limit of {_MOST_SENSORS}")
        where, robot = self._frames.locate(frame, stamp)[0], self._frames.robot_at(stamp)
        if hasattr(message, "ranges"):
            scan = scan_of(message, where)
        else:
            points, mount = points_in(message), Rigid.level_at(*robot).inverse.then(where)
            if sensor not in self._flatteners:
                self._flatteners[sensor] = Flattener()
                self._controller.world.memories.append(self._flatteners[sensor])
            lift = self._frames.height_at(stamp) if from_odom else 0.0
            band = band._replace(low=band.low - lift, high=band.high - lift)
            cloud = Cloud(stamp, robot, mount.matrix, points)
            scan = self._flatteners[sensor].scan_of(cloud, band, self._controller.robot.body)
        self._controller.world.see_scan(scan, robot, sensor)
        self._sensors.add(sensor)
        self.used += 1


def scan_of(message: Any, where: Rigid) -> Scan:
    """A sensor_msgs/LaserScan whose frame has that pose. It may be upside down."""
    if abs(where.up) < math.cos(math.radians(_MOST_TILT)):
        raise InputError(f"its frame '{message.header.frame_id}' is tilted by more than {_MOST_TILT} degrees")
    way, limits = math.copysign(1.0, where.up), (_least_range(message), message.range_max)
    angles = way * message.angle_min, way * message.angle_increment
    return Scan(seconds(message.header.stamp), where.planar, *angles, message.ranges, *limits, message.time_increment)


def _least_range(message: Any) -> float:
    """A driver that states the span of this scan's returns, and not the sensor's, says nothing of a blind zone."""
    least, most, ranges = message.range_min, message.range_max, np.asarray(message.ranges, np.float32)
    if least <= _LEAST_RANGE + _SLACK / 10 or not len(ranges):
        return float(least)
    gaps = float(np.fmin.reduce(ranges)) - least, most - float(np.fmax.reduce(ranges))
    return _LEAST_RANGE if all(abs(gap - _SLACK) < _SLACK / 10 for gap in gaps) else float(least)
