"""Rigid transforms in space, and the messages that state one."""

import math
from typing import Any, NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_MAGNITUDE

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
        return Rigid.checked(*_numbers(position, orientation))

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
    def planar(self) -> Pose:
        """(x, y, and the heading of its x axis)."""
        x, y, _, i, j, k, w = self
        return x, y, math.atan2(2 * (i * j + w * k), 1 - 2 * (j * j + k * k))

    @property
    def inverse(self) -> "Rigid":
        """The outer frame, as this one sees it."""
        back = Rigid(0.0, 0.0, 0.0, -self.i, -self.j, -self.k, self.w)
        return Rigid(*back._moved(-self.x, -self.y, -self.z), *back[3:])

    @property
    def matrix(self) -> Floats:
        """[R t], (3, 4): a point p of this frame lies at R p + t."""
        turned = Rigid(0.0, 0.0, 0.0, *self[3:])._moved(*np.eye(3))
        return np.column_stack([np.array(turned), self[:3]])

    def toward(self, other: "Rigid", share: float) -> "Rigid":
        """The pose a share of the way to `other`, moving and turning evenly by the shorter way."""
        cosine = sum(a * b for a, b in zip(self[3:], other[3:], strict=True))
        angle = max(math.acos(min(abs(cosine), 1.0)), 1e-6)
        own, others = (math.sin(part * angle) / math.sin(angle) for part in (1 - share, share))
        shift = (a + share * (b - a) for a, b in zip(self[:3], other[:3], strict=True))
        turn = (own * a + math.copysign(others, cosine) * b for a, b in zip(self[3:], other[3:], strict=True))
        return Rigid(*shift, *turn)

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


class Placement(NamedTuple):
    """Where `child` is in `frame`: `pose` is (x, y, z, i, j, k, w). Odometry adds (vx, vy, yaw rate)."""

    stamp: float
    frame: str
    child: str
    pose: tuple[float, ...]
    velocity: tuple[float, float, float] = (0.0, 0.0, 0.0)


def odometry_of(message: Any) -> Placement:
    """What a nav_msgs/Odometry says."""
    pose, twist = message.pose.pose, message.twist.twist
    velocity = twist.linear.x, twist.linear.y, twist.angular.z
    return Placement(*_names(message), _numbers(pose.position, pose.orientation), velocity)


def transforms_of(message: Any) -> list[Placement]:
    """What a tf2_msgs/TFMessage says."""
    return [Placement(*_names(t), _numbers(t.transform.translation, t.transform.rotation)) for t in message.transforms]


def seconds(stamp: Any) -> float:
    """A Time or Duration message in seconds."""
    return stamp.sec + 1e-9 * stamp.nanosec


def _names(message: Any) -> tuple[float, str, str]:
    """The stamp and the two frames, without the leading slash that ROS 1 had."""
    return seconds(message.header.stamp), message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/")


def _numbers(position: Any, orientation: Any) -> tuple[float, ...]:
    return position.x, position.y, position.z, orientation.x, orientation.y, orientation.z, orientation.w
