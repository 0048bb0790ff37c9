"""Between messages and plain numbers: times, and rigid transforms in space and in the plane."""

import math
from typing import Any, NamedTuple

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_MAGNITUDE

Planar = tuple[float, float, float]
LEVEL = 0.99  # the least `up` of a frame that counts as lying on the floor: a tilt of 8°


class Rigid(NamedTuple):
    """A translation and a unit quaternion."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    i: float = 0.0
    j: float = 0.0
    k: float = 0.0
    w: float = 1.0

    @staticmethod
    def of(position: Any, orientation: Any) -> "Rigid":
        """From the two parts of a Pose or a Transform."""
        return Rigid.checked(*pose_numbers(position, orientation))

    @staticmethod
    def checked(x: float, y: float, z: float, i: float, j: float, k: float, w: float) -> "Rigid":
        """From the numbers of a message, whose quaternion need not have unit length."""
        size = math.hypot(i, j, k, w)
        if not abs(x) + abs(y) + abs(z) + size <= MAX_MAGNITUDE:
            raise InputError("its pose is not finite")
        if size < 1e-6:
            raise InputError("its orientation is a zero quaternion; w = 1 means no rotation")
        return Rigid(x, y, z, i / size, j / size, k / size, w / size)

    @staticmethod
    def level_at(x: float, y: float, yaw: float) -> "Rigid":
        """From a pose in the plane."""
        return Rigid(x, y, 0.0, 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))

    @property
    def up(self) -> float:
        """The height of its z axis: 1 when level, and -1 when upside down."""
        return 1 - 2 * (self.i**2 + self.j**2)

    @property
    def planar(self) -> Planar:
        """(x, y, and the heading of its x axis)."""
        x, y, _, i, j, k, w = self
        return x, y, math.atan2(2 * (i * j + w * k), 1 - 2 * (j * j + k * k))

    def then(self, inner: "Rigid") -> "Rigid":
        """`inner`, which is given in this frame, in the frame that this one is given in."""
        (_, _, _, i, j, k, w), (x, y, z, a, b, c, d) = self, inner
        turn = w * a + i * d + j * c - k * b, w * b - i * c + j * d + k * a, w * c + i * b - j * a + k * d
        return Rigid(*self._moved(x, y, z), *turn, w * d - i * a - j * b - k * c)

    def shadow(self, points: Floats) -> Floats:
        """Points (n, 3) of this frame, seen from above: (n, 2)."""
        return np.column_stack(self._moved(*points.T)[:2])

    def _moved(self, x: Any, y: Any, z: Any) -> tuple[Any, Any, Any]:
        _, _, _, i, j, k, w = self
        a, b, c = 2 * (j * z - k * y), 2 * (k * x - i * z), 2 * (i * y - j * x)
        return (
            self.x + x + w * a + j * c - k * b,
            self.y + y + w * b + k * a - i * c,
            self.z + z + w * c + i * b - j * a,
        )


IDENTITY = Rigid()


def pose_numbers(position: Any, orientation: Any) -> tuple[float, ...]:
    """(x, y, z, i, j, k, w) of the two parts of a Pose or a Transform."""
    return position.x, position.y, position.z, orientation.x, orientation.y, orientation.z, orientation.w


def seconds(stamp: Any) -> float:
    """A Time or Duration message in seconds."""
    return stamp.sec + 1e-9 * stamp.nanosec


def header(time: float, frame: str) -> Header:
    """A header with a time in seconds."""
    whole = math.floor(time)
    return Header(stamp=Time(sec=whole, nanosec=min(int((time - whole) * 1e9), 999_999_999)), frame_id=frame)


def set_pose(pose: Any, x: float, y: float, yaw: float) -> None:
    """Fill in a Pose message."""
    pose.position.x, pose.position.y = float(x), float(y)
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)


def points_of(points: Any) -> Floats:
    """A list of Point messages as an array (n, 3)."""
    return np.array([(point.x, point.y, point.z) for point in points], float).reshape(-1, 3)


def path_message(time: float, frame: str, poses: Floats, offsets: Floats | None = None) -> Path:
    """Rows (x, y, yaw) as a Path. Each pose is stamped `offsets` seconds after `time`."""
    path = Path(header=header(time, frame))
    for index, (x, y, yaw) in enumerate(poses.tolist()):
        stamped = PoseStamped(header=path.header if offsets is None else header(time + offsets[index], frame))
        set_pose(stamped.pose, x, y, yaw)
        path.poses.append(stamped)
    return path
