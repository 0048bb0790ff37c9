"""Reads the three kinds of message that come in every cycle straight from their bytes.

rclpy builds a Python object for each nested field, which for one odometry message costs more than the solve.
The bytes are plain CDR: four that name the encoding, and then each field aligned to its own size.
"""

import struct
import sys
from typing import Any, NamedTuple

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import LaserScan

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import InputError

_NATIVE = b"\0\1" if sys.byteorder == "little" else b"\0\0"
_COUNT, _STAMP, _POSE = struct.Struct("=I"), struct.Struct("=iI"), struct.Struct("=7d")
_POSE_AND_TWIST = struct.Struct("=7d288x2d24xd")  # it skips the covariance, and the velocities out of the plane
_SCAN = struct.Struct("=f4xf8x2fI")  # it skips angle_max and the two times


class OdometryFields(NamedTuple):
    """Of nav_msgs/Odometry. `pose` is (x, y, z, i, j, k, w), and `velocity` is (vx, vy, yaw rate)."""

    stamp: float
    frame: str
    child: str
    pose: tuple[float, ...]
    velocity: tuple[float, float, float]


class ScanFields(NamedTuple):
    """Of sensor_msgs/LaserScan."""

    stamp: float
    frame: str
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    ranges: Floats


class TransformFields(NamedTuple):
    """Of geometry_msgs/TransformStamped. `stamp` is (sec, nanosec), and `pose` is (x, y, z, i, j, k, w)."""

    stamp: tuple[int, int]
    frame: str
    child: str
    pose: tuple[float, ...]


def read_odometry(data: bytes) -> OdometryFields:
    """The fields of a serialised message."""
    reader = _Reader(data, Odometry)
    stamp, frame, child = reader.seconds(), reader.frame(), reader.frame()
    values = reader.numbers(_POSE_AND_TWIST, 8)
    return OdometryFields(stamp, frame, child, values[:7], values[7:])


def read_scan(data: bytes) -> ScanFields:
    """Likewise."""
    reader = _Reader(data, LaserScan)
    stamp, frame = reader.seconds(), reader.frame()
    first, step, least, most, count = reader.numbers(_SCAN, 4)
    return ScanFields(stamp, frame, first, step, least, most, reader.floats(count))


def read_transforms(data: bytes, kind: Any) -> list[TransformFields]:
    """Likewise, for tf2_msgs/TFMessage, which is `kind`."""
    reader = _Reader(data, kind)
    return [
        TransformFields(reader.numbers(_STAMP, 4), reader.frame(), reader.frame(), reader.numbers(_POSE, 8))
        for _ in range(reader.numbers(_COUNT, 4)[0])
    ]


class _Reader:
    """Takes one field after another. What another kind of machine has sent is first encoded anew by rclpy."""

    def __init__(self, data: bytes, kind: Any) -> None:
        try:
            self._data = data if data.startswith(_NATIVE) else serialize_message(deserialize_message(data, kind))
        except RuntimeError:
            raise InputError("the message cannot be decoded") from None
        if not self._data.startswith(_NATIVE):
            raise InputError("the middleware does not encode it as plain CDR")
        self._at = 4

    def numbers(self, layout: struct.Struct, alignment: int) -> Any:
        return layout.unpack_from(self._data, self._skip(layout.size, alignment))

    def seconds(self) -> float:
        sec, nanosec = self.numbers(_STAMP, 4)
        return sec + 1e-9 * nanosec

    def floats(self, count: int) -> Floats:
        return np.frombuffer(self._data, np.float32, count, self._skip(4 * count, 4))

    def frame(self) -> str:
        """A frame's name, without the leading slash that ROS 1 had."""
        (size,) = self.numbers(_COUNT, 4)
        return self._data[self._skip(size, 1) : self._at - 1].decode(errors="replace").lstrip("/")

    def _skip(self, size: int, alignment: int) -> int:
        """Pass the next field, and return where it begins."""
        begin = self._at + (4 - self._at) % alignment
        self._at = begin + size
        if self._at > len(self._data):
            raise InputError("the message is cut short")
        return begin
