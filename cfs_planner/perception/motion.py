"""How the robot has moved lately, which a scan that takes time has to be corrected for."""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

_KEPT = 100  # poses: a second at the highest control frequency
_LONGEST_GAP = 0.3  # s between two poses, or beyond the last, over which motion is taken as even


class Motion:
    """Recent odometry. Positions are complex numbers, and the heading is unwrapped."""

    def __init__(self) -> None:
        self._poses: deque[tuple[float, complex, float]] = deque(maxlen=_KEPT)

    def add(self, time: float, pose: Sequence[float], velocity: Sequence[float]) -> None:
        """Take a pose (x, y, yaw). `velocity` (vx, vy, ω) is late on most bases, so only a first pose relies on it."""
        poses, place, yaw = self._poses, complex(pose[0], pose[1]), float(pose[2])
        if poses and time == poses[-1][0]:
            return
        if poses and 0 < time - poses[-1][0] <= _LONGEST_GAP:
            yaw = poses[-1][2] + math.remainder(yaw - poses[-1][2], math.tau)
        else:
            step = cmath.rect(_LONGEST_GAP, yaw) * complex(velocity[0], velocity[1])
            poses.clear()
            poses.append((time - _LONGEST_GAP, place - step, yaw - _LONGEST_GAP * velocity[2]))
        poses.append((time, place, yaw))

    @property
    def next_time(self) -> float:
        """When the pose after the last one is due, or -∞ if there is none."""
        return 2 * self._poses[-1][0] - self._poses[-2][0] if self._poses else -math.inf

    def of_sensor(
        self, time: float, seconds: float, sensor: Sequence[float], robot: Sequence[float]
    ) -> tuple[float, float, float]:
        """The change (x, y, yaw) of a sensor's pose in `seconds`, given its own and the robot's pose at `time`."""
        poses = self._poses
        if not (seconds and poses and poses[0][0] - _LONGEST_GAP <= time <= poses[-1][0] + _LONGEST_GAP):
            return 0.0, 0.0, 0.0
        (begin, heading), (end, last_heading) = self._at(time), self._at(time + seconds)
        arm, turn = complex(sensor[0] - robot[0], sensor[1] - robot[1]), last_heading - heading
        shift = (end - begin) * cmath.rect(1.0, robot[2] - heading) + arm * (cmath.rect(1.0, turn) - 1)
        return shift.real, shift.imag, turn

    def _at(self, time: float) -> tuple[complex, float]:
        """Interpolated, or continued from the two poses at either end."""
        for later, earlier in pairwise(reversed(self._poses)):  # noqa: B007
            if earlier[0] <= time:
                break
        share = (time - earlier[0]) / (later[0] - earlier[0])
        return earlier[1] + share * (later[1] - earlier[1]), earlier[2] + share * (later[2] - earlier[2])
