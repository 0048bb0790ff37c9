"""Reads odometry, transforms, scans and clouds straight from their bytes, and leaves any other encoding to rclpy.

rclpy builds a Python object for each nested field, which takes over ten times as long, and the first three come
in every cycle. It also copies a cloud's points twice.

The bytes are plain CDR: four that name the encoding, and then each field aligned to its own size.
"""

import struct
from types import SimpleNamespace
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan, PointCloud2

from cfs_planner.base.errors import InputError
from cfs_planner.messages.rigid import Placement, odometry_of, transforms_of
from cfs_planner.ros.inputs.inbox import decode

_PLAIN = b"\0\1"  # CDR version 1, little-endian
_COUNT, _STAMP, _POSE = struct.Struct("<I"), struct.Struct("<iI"), struct.Struct("<7d")
_SIZES, _FIELD, _FLAG = struct.Struct("<3I"), struct.Struct("<IB3xI"), struct.Struct("?")
_POSE_AND_TWIST = struct.Struct("<7d288x2d24xd")  # it skips the covariance, and the velocities out of the plane
_SWEEP = struct.Struct("<7fI")
_SWEEP_FIELDS = "angle_min", "angle_max", "angle_increment", "time_increment", "scan_time", "range_min", "range_max"


def read_odometry(data: bytes) -> Placement:
    """What a serialised nav_msgs/Odometry says."""
    if data.startswith(_PLAIN):
        return _Reader(data).placement(_POSE_AND_TWIST)
    return odometry_of(decode(data, Odometry))


def read_transforms(data: bytes, kind: Any) -> list[Placement]:
    """Likewise, for tf2_msgs/TFMessage, which is `kind`."""
    if data.startswith(_PLAIN):
        reader = _Reader(data)
        return [reader.placement(_POSE) for _ in range(reader.numbers(_COUNT, 4)[0])]
    return transforms_of(decode(data, kind))


def read_scan(data: bytes) -> Any:
    """A serialised sensor_msgs/LaserScan, without its intensities."""
    return _Reader(data).scan() if data.startswith(_PLAIN) else decode(data, LaserScan)


def read_cloud(data: bytes) -> Any:
    """A serialised sensor_msgs/PointCloud2, with the fields that it takes to read its points."""
    return _Reader(data).cloud() if data.startswith(_PLAIN) else decode(data, PointCloud2)


class _Reader:
    """Takes one field after another."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 4

    def placement(self, layout: struct.Struct) -> Placement:
        (sec, nanosec), frame, child = self.numbers(_STAMP, 4), self._frame(), self._frame()
        values = self.numbers(layout, 8)
        return Placement(sec + 1e-9 * nanosec, frame, child, values[:7], values[7:] or (0.0, 0.0, 0.0))

    def scan(self) -> SimpleNamespace:
        scan = SimpleNamespace(header=self._header())
        *figures, count = self.numbers(_SWEEP, 4)
        vars(scan).update(zip(_SWEEP_FIELDS, figures, strict=True))
        scan.ranges = np.frombuffer(self._data, "<f4", count, self._skip(4 * count, 4))
        return scan

    def cloud(self) -> SimpleNamespace:
        cloud = SimpleNamespace(header=self._header(), fields=[])
        cloud.height, cloud.width, count = self.numbers(_SIZES, 4)
        for _ in range(count):
            name, (offset, datatype, _) = self._text(), self.numbers(_FIELD, 4)
            cloud.fields.append(SimpleNamespace(name=name, offset=offset, datatype=datatype))
        (cloud.is_bigendian,) = self.numbers(_FLAG, 1)
        cloud.point_step, cloud.row_step, size = self.numbers(_SIZES, 4)
        cloud.data = memoryview(self._data)[self._skip(size, 1) : self._at]
        return cloud

    def numbers(self, layout: struct.Struct, alignment: int) -> Any:
        return layout.unpack_from(self._data, self._skip(layout.size, alignment))

    def _header(self) -> SimpleNamespace:
        sec, nanosec = self.numbers(_STAMP, 4)
        return SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=self._text())

    def _frame(self) -> str:
        """A frame's name, without the leading slash that ROS 1 had."""
        return self._text().lstrip("/")

    def _text(self) -> str:
        (size,) = self.numbers(_COUNT, 4)
        return self._data[self._skip(size, 1) : self._at - 1].decode(errors="replace")

    def _skip(self, size: int, alignment: int) -> int:
        """Pass the next field, and return where it begins."""
        begin = self._at + (4 - self._at) % alignment
        self._at = begin + size
        if self._at > len(self._data):
            raise InputError("the message is cut short")
        return begin
