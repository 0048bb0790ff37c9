"""Sums and differences of poses (x, y, yaw), in m and rad."""

import math

from cfs_planner.base.arrays import Pose
from cfs_planner.geometry.convex import wrap


def apart(a: Pose, b: Pose) -> tuple[float, float]:
    """The m and rad between two poses."""
    return math.hypot(a[0] - b[0], a[1] - b[1]), abs(math.remainder(a[2] - b[2], math.tau))


def shift_between(old: Pose, new: Pose) -> Pose:
    """The (x, y, yaw) with which p ← R(yaw) p + (x, y) takes one pose to the other."""
    turn = wrap(new[2] - old[2])
    c, s = math.cos(turn), math.sin(turn)
    return new[0] - c * old[0] + s * old[1], new[1] - s * old[0] - c * old[1], turn


def composed(pose: Pose, offset: Pose) -> Pose:
    """The pose that lies at an `offset` in the frame of another."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    return pose[0] + c * offset[0] - s * offset[1], pose[1] + s * offset[0] + c * offset[1], pose[2] + offset[2]
