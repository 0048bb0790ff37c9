"""Motion that was commanded and that the odometry has not shown.

Either something holds the base, or the odometry has frozen and the robot moves blindly. The two look alike, so the
motion is kept as a doubt: the gate checks from both poses, and the base is only nudged, to see if it is free again.
"""

import math

from cfs_planner.base.arrays import Pose
from cfs_planner.geometry.convex import wrap
from cfs_planner.robot.limits import Velocity, advance
from cfs_planner.robot.odometry import Odometry

PROBE_SPEED, PROBE_RATE = 0.2, 0.5  # m/s and rad/s of a nudge: gentle, and yet above most dead bands
_MOVED = 0.01, 0.02  # m and rad that are more than the noise of a pose at rest
_MISSING = 0.04, 0.15  # m and rad that any odometry would have shown
_OVERDUE = 0.3  # s of that, beyond the base's own delay, after which it counts as held
_PAUSE, _SHORTEST_NUDGE = 0.7, 0.15  # s


class Unmeasured:
    """Driving and turning are watched apart, since wheels and a gyro fail apart."""

    def __init__(self) -> None:
        self.offset: Pose = (0.0, 0.0, 0.0)
        """The pose that the robot may have, in the frame of the measured one."""
        self.travel = [0.0, 0.0]
        """The m and rad that it may have covered to get there."""
        self._still_for, self._anchor = [0.0, 0.0], (math.inf, 0.0, 0.0)

    def update(self, odometry: Odometry, expected: Velocity, dt: float) -> None:
        """Take odometry that is `dt` seconds newer, in which time the commands should have given that velocity."""
        (x, y, yaw), (old_x, old_y, old_yaw) = odometry.pose, self._anchor
        dx, dy, turn = advance(*self.offset, expected, expected, dt)
        for axis, rate in enumerate((math.hypot(*expected[:2]), abs(expected[2]))):
            self.travel[axis] += rate * dt
            self._still_for[axis] += dt * (self.travel[axis] > _MOVED[axis])
        if math.hypot(x - old_x, y - old_y) > _MOVED[0]:
            old_x, old_y, dx, dy, self.travel[0], self._still_for[0] = x, y, 0.0, 0.0, 0.0, 0.0
        if abs(wrap(yaw - old_yaw)) > _MOVED[1]:
            old_yaw, turn = yaw, 0.0
        self.travel[1] = abs(turn)  # small turns to and fro add up to nothing
        self._still_for[1] *= abs(turn) > _MOVED[1]
        self.offset, self._anchor = (dx, dy, turn), (old_x, old_y, old_yaw)

    @property
    def in_doubt(self) -> bool:
        """Whether the two poses differ enough to matter."""
        return self.travel[0] > _MISSING[0] or self.travel[1] > _MISSING[1]

    @property
    def is_waiting(self) -> bool:
        """Whether any motion is due that has not been measured yet."""
        return any(self._still_for)

    def missing_for(self) -> float:
        """The seconds for which such motion has been missing, or 0."""
        return max(self._still_for[axis] * (self.travel[axis] > _MISSING[axis]) for axis in (0, 1))

    def held_for(self, delay: float) -> float:
        """The seconds for which it has counted as held, or 0. `delay` is the base's own, lag included."""
        return max(self.missing_for() - delay - _OVERDUE, 0.0)


def is_nudging(held_for: float, seconds_to_probe: float) -> bool:
    """Whether a held base is nudged now. It needs `seconds_to_probe` to reach the speed of a nudge."""
    return held_for % (_PAUSE + max(seconds_to_probe, _SHORTEST_NUDGE)) > _PAUSE
