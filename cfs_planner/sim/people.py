"""Simulated people: the moving circles of a scene that have a person's size. They may have legs, and may react."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.geometry.obstacles import Circle, Obstacle

_SIZES = 0.15, 0.4  # m of radius
_SHIN, _HIPS = 0.06, 0.1  # m of radius, and from the middle to each leg
_GAIT = 1.1  # s for two steps
_INSTANT = 0.1  # s over which a velocity is measured
_NOTICED = 2.0  # m from the robot's circle, within which someone steps aside for it
_BERTH = 0.3  # m that they then want
_SIDESTEP = 0.5  # m/s


def is_person(obstacle: Obstacle) -> bool:
    """Whether a moving obstacle is taken for one."""
    return isinstance(obstacle, Circle) and _SIZES[0] <= obstacle.radius <= _SIZES[1]


def shins(index: int, person: Obstacle, pose: Pose, velocity: complex, time: float) -> Floats:
    """Two discs (2, 3). Each in turn stands still while the other swings past."""
    centre = complex(*pose[:2]) + complex(*person.pivot) * cmath.rect(1.0, pose[2])
    ahead = cmath.rect(1.0, cmath.phase(velocity) if velocity else index)
    step = ahead * complex(abs(velocity) * _GAIT / math.tau * math.sin(math.tau * time / _GAIT + index), _HIPS)
    return np.array([[leg.real, leg.imag, _SHIN] for leg in (centre + step, centre - step)])


class People:
    """Those who `react` step aside for a robot in their way, and wait rather than walk into it.

    Each is its scripted motion, delayed and shifted. They heed nothing else, not even walls.
    """

    def __init__(self, obstacles: Sequence[Obstacle], react: bool) -> None:
        self._reacting = {index: o for index, o in enumerate(obstacles) if react and o.moves and is_person(o)}
        self._delays, self._shifts = dict.fromkeys(self._reacting, 0.0), dict.fromkeys(self._reacting, 0j)

    def pose(self, index: int, obstacle: Obstacle, time: float) -> Pose | None:
        """That of any moving obstacle, or None while it is absent."""
        time, shift = time - self._delays.get(index, 0.0), self._shifts.get(index, 0j)
        if obstacle.track is not None and not obstacle.track[0, 0] <= time <= obstacle.track[-1, 0]:
            return None
        x, y, yaw = obstacle.poses(np.array([time]))[0].tolist()
        return x + shift.real, y + shift.imag, yaw

    def velocity(self, index: int, obstacle: Obstacle, time: float) -> complex:
        """The scripted one, in m/s."""
        before, after = obstacle.poses(time - self._delays.get(index, 0.0) + np.array([-_INSTANT, _INSTANT]))
        return complex(*(after - before)[:2]) / (2 * _INSTANT)

    def react(self, time: float, seconds: float, robot: Pose, size: float) -> None:
        """Let `seconds` pass, for a robot at that pose within a circle of that `size`."""
        for index, person in self._reacting.items():
            pose, velocity = self.pose(index, person, time), self.velocity(index, person, time)
            if pose is None or not velocity:
                continue
            ahead, clear = velocity / abs(velocity), size + person.radius
            seen = (complex(*robot[:2]) - complex(*pose[:2]) - complex(*person.pivot)) / ahead
            if 0 < seen.real < clear + _NOTICED and abs(seen.imag) < clear + _BERTH:
                self._shifts[index] -= 1j * ahead * math.copysign(_SIDESTEP * seconds, seen.imag)
                self._delays[index] += seconds * (abs(seen) < clear + _BERTH and abs(seen.imag) < clear)
            elif (shift := self._shifts[index]) and abs(seen) > clear + _NOTICED:
                self._shifts[index] *= max(1 - _SIDESTEP * seconds / abs(shift), 0.0)
