"""Asks the lidars whether the robot has really made a motion that was commanded and that its odometry has not shown.

The latest scan is laid over one from before that motion: once as measured, and once as if the robot had moved.
Where the returns of either lie in space that the other saw as free, they clash. With a the number that clash only if
it has moved, and b the number that clash only if it has not, the motion is refuted if a ≥ 10 + 4 b.
Someone who has stepped into view clashes either way, and so counts for neither.
"""

from collections import deque

import numpy as np

from cfs_planner.base.arrays import Bools, Pose
from cfs_planner.geometry.convex import placed
from cfs_planner.geometry.poses import apart, composed, shift_between
from cfs_planner.perception.beams import Beams
from cfs_planner.perception.health import intruders

_SAME_POSE = 0.03  # m and rad; a scan that was placed elsewhere came by other odometry than the one in doubt
_FEWEST, _TIMES = 10, 4


class Witness:
    """Keeps each sensor's last two scans, and the last from before any motion was missing."""

    def __init__(self) -> None:
        self._latest: dict[str, deque[tuple[Beams, Pose]]] = {}
        self._before: dict[str, Beams] = {}

    def add(self, sensor: str, beams: Beams, robot: Pose) -> None:
        """Take a scan that can be believed, and the robot's pose that it was placed by."""
        self._latest.setdefault(sensor, deque(maxlen=2)).append((beams, robot))

    def agree(self) -> None:
        """Note that no motion is missing now."""
        self._before = {sensor: scans[-1][0] for sensor, scans in self._latest.items()}

    def unrefuted(self, pose: Pose, offset: Pose) -> Pose:
        """An `offset` from the measured `pose`, less each of its three parts that a scan refutes.

        They are tried apart, since a corridor shows a turn and hides a drive along it.
        Ranges that repeat exactly are no evidence: the lidar may have frozen together with the odometry.
        """
        left = list(offset)
        for sensor, before in self._before.items():
            (last, _), (now, placed_by) = self._latest[sensor][0], self._latest[sensor][-1]
            if max(apart(pose, placed_by)) > _SAME_POSE or np.array_equal(last.reach, now.reach, equal_nan=True):
                continue
            still = _clashes(before, now, pose, pose)
            for axis, (x, y, yaw) in enumerate(np.diag(left).tolist()):
                moved = _clashes(before, now, pose, composed(pose, (x, y, yaw)))
                if (moved & ~still).sum() >= _FEWEST + _TIMES * (still & ~moved).sum():
                    left[axis] = 0.0
        return left[0], left[1], left[2]


def _clashes(before: Beams, now: Beams, measured: Pose, supposed: Pose) -> Bools:
    """Which beams of two scans clash, if the later one was taken at the `supposed` pose."""
    there = now._replace(points=placed(now.points, *shift_between(measured, supposed)))
    back = before._replace(points=placed(before.points, *shift_between(supposed, measured)))
    return np.concatenate([intruders(there, before), intruders(back, now)])
