"""`keep_side`: whoever comes straight at the robot is expected to keep to that side too, which leaves it the other.

The expectation only bends the later part of a prediction, so it chooses the side and takes nothing from the margin.
"""

import math

from cfs_planner.base.arrays import Pose
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.prediction import POSES, STEP, Prediction, X, Y, rates_at

SIGNS = {"right": 1.0, "left": -1.0, "none": 0.0}
"""Toward the robot's left, that is where they are expected."""

_WALKING = 0.3  # m/s toward the robot
_HEAD_ON = 0.9  # the cosine between their way and the robot's, at least
_EITHER_SIDE = 0.45  # m by which their line may pass the robot for either side to do
_FROM = 0.75  # s from which the prediction bends
_DRIFT = 0.25  # m/s
_MOST = 0.35  # m, and no further than this from the robot's line


@kernel
def expect_side(moving: Prediction, pose: Pose, sign: float) -> None:
    """Bend the predictions, in place, for a robot at that pose."""
    for j in range(len(moving.info)):
        vx, vy, _ = rates_at(moving.poses, j, 0.0)
        dx, dy, speed = moving.poses[j, 0, X] - pose[0], moving.poses[j, 0, Y] - pose[1], length(vx, vy)
        toward = -(vx * math.cos(pose[2]) + vy * math.sin(pose[2]))
        if speed < _WALKING or toward < _HEAD_ON * speed or dx * vx + dy * vy > 0:
            continue
        aside = sign * (dx * vy - dy * vx) / speed  # from the robot to their line, toward where they are expected
        most = max(_MOST - aside, 0.0) if aside > 0 else _MOST * min(max(2 + 2 * aside / _EITHER_SIDE, 0.0), 1.0)
        for k in range(POSES):
            shift = sign * min(_DRIFT * max(STEP * k - _FROM, 0.0), most) / speed
            moving.poses[j, k, X] += shift * vy
            moving.poses[j, k, Y] -= shift * vx
