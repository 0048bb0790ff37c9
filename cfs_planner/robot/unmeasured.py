"""Motion that was commanded and that the odometry has not shown.

Either something holds the base, or the odometry has frozen and the robot moves blindly. The two look alike, so the
motion is kept as a doubt: the gate checks from both poses, and the base is only nudged, to see if it is free again.
"""

import math

from cfs_planner.base.arrays import Pose
from cfs_planner.geometry.poses import apart, composed
from cfs_planner.robot.limits import REST, Velocity
from cfs_planner.robot.odometry import Odometry

PROBE_SPEED = 0.2  # m/s of a nudge: gentle, and yet above most dead bands
PROBE_RATE = 0.5  # rad/s, likewise
_MOVED = 0.01, 0.02  # m and rad that are more than the noise of a pose at rest
_MISSING = 0.04, 0.15  # m and rad that any odometry would have shown
_PULL = 0.1  # rad for each metre that it may take to hold a base straight, if its wheels differ
_OVERDUE = 0.3  # s of missing motion, beyond the base's own delay, after which it counts as held
_TURN_OVERDUE = 1.0  # s, likewise for a turn, since tyres that scrub stick for a while before they let go
_PAUSE = 0.7  # s between nudges
_SHORTEST_NUDGE = 0.15  # s


class Unmeasured:
    """Driving and turning are watched apart, since wheels and a gyro fail apart.

    But wheels that go on from where they stood were held, so what was asked meanwhile has not turned the robot either.
    """

    def __init__(self) -> None:
        self.offset: Pose = (0.0, 0.0, 0.0)
        """The pose that the robot may have, in the frame of the measured one."""
        self.travel = (0.0, 0.0)
        """The m and rad that it may have covered to get there."""
        self._still_for, self._anchor = (0.0, 0.0), (math.inf, 0.0, 0.0)
        self._expected, self._turn_before_hold = REST, 0.0

    def update(self, odometry: Odometry, velocity: Velocity, dt: float) -> None:
        """Take odometry that is `dt` seconds newer, by when the commands should have given that velocity."""
        expected = [(old + new) / 2 for old, new in zip(self._expected, velocity, strict=True)]
        self._expected = velocity
        (far, turned), (x, y, yaw), (dx, dy, turn) = apart(odometry.pose, self._anchor), odometry.pose, self.offset
        drives, turns, (old_x, old_y, old_yaw) = far > _MOVED[0], turned > _MOVED[1], self._anchor
        self._anchor = (x if drives else old_x), (y if drives else old_y), (yaw if turns else old_yaw)
        dx, dy, turn = composed((dx, dy, turn), (expected[0] * dt, expected[1] * dt, expected[2] * dt))
        if self.travel[0] <= _MOVED[0] or turns:
            self._turn_before_hold = 0.0 if turns else turn
        elif drives and self.travel[0] > _MISSING[0] + far:
            turn = self._turn_before_hold
        turn = math.copysign(max(abs(turn) - _PULL * far, 0.0), turn) if drives else turn
        self.offset = (0.0 if drives else dx), (0.0 if drives else dy), (0.0 if turns else turn)
        # Small turns to and fro add up to nothing.
        self.travel = travel = (0.0 if drives else self.travel[0] + math.hypot(*expected[:2]) * dt), abs(self.offset[2])
        driving, turning = self._still_for
        self._still_for = (driving + dt) * (travel[0] > _MOVED[0]), (turning + dt) * (travel[1] > _MOVED[1])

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
        return max(self._missing_for())

    def held_for(self, delay: float) -> float:
        """The seconds for which it has counted as held, or 0. `delay` is the base's own, lag included."""
        driving, turning = self._missing_for()
        return max(max(driving - _OVERDUE, turning - _TURN_OVERDUE) - delay, 0.0)

    def _missing_for(self) -> tuple[float, float]:
        (driving, turning), (far, turn) = self._still_for, self.travel
        return driving * (far > _MISSING[0]), turning * (turn > _MISSING[1])


def is_nudging(held_for: float, seconds_to_probe: float) -> bool:
    """Whether a held base is nudged now. It needs `seconds_to_probe` to reach the speed of a nudge."""
    return held_for % (_PAUSE + max(seconds_to_probe, _SHORTEST_NUDGE)) > _PAUSE
