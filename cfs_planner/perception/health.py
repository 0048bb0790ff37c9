"""Notices a lidar that goes on publishing, but no longer measures."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.convex import length, placed
from cfs_planner.perception.beams import BLANK, HIT, NOISY, Beams, beam_toward, was_free

_FEW = 0.05  # share of the returns that it should have, at or below which a scan counts as blank
_WALL, _SURROUNDED = 2.0, 0.5  # m of one surface, or share of all beams; anything less may simply have left
_JOINED = 0.3  # m between neighbouring returns from one surface
_SURE_RANGE = 0.8  # share of the range within which a known wall must answer
_MOVED, _TURNED = 0.1, 0.15  # m and rad, more than the odometry of a standing robot strays
_CONTRADICTION, _FEWEST = 0.03, 3  # m by which so many returns must lie in space that the same scan showed as free


class Health:
    """Compares each scan of one lidar with the last that could be believed."""

    def __init__(self) -> None:
        self._walls: Floats = np.empty((0, 2))
        self._last: Beams | None = None
        self._returns = 0
        self._repeated: tuple[bytes, Beams] | None = None
        self._frozen = False

    def is_frozen(self, ranges: Floats, beams: Beams) -> bool:
        """Whether the very same ranges keep coming, although the sensor has moved so that they cannot be right.

        Ranges without noise may stay the same, along a corridor. Then they do not contradict themselves.
        """
        data = ranges.tobytes()
        if self._repeated is None or data != self._repeated[0]:
            self._repeated, self._frozen = (data, beams), False
        elif not self._frozen:
            first, now = self._repeated[1], beams.fan
            turn = abs(math.remainder(now.first - first.fan.first, math.tau))
            if math.hypot(now.x - first.fan.x, now.y - first.fan.y) > _MOVED or turn > _TURNED:
                self._frozen = beams.noise > NOISY or _intruders(first, beams) + _intruders(beams, first) >= _FEWEST
        return self._frozen

    def is_blind(self, beams: Beams, returns: int) -> bool:
        """Whether a scan with so many returns is all but blank, although walls that it just saw are in its view."""
        if returns <= _FEW * self._returns:
            expected, size = _in_view(self._known_walls(), beams)
            if (size >= _WALL or expected >= _SURROUNDED * len(beams.kind)) and returns <= _FEW * expected:
                return True
        self._last, self._returns = beams, returns
        return False

    def move(self, x: float, y: float, yaw: float) -> None:
        """Move the walls by p ← R(yaw) p + (x, y). Ranges that stayed the same over that jump prove nothing."""
        self._walls, self._repeated = placed(self._known_walls(), x, y, yaw), None

    def _known_walls(self) -> Floats:
        if self._last is not None:
            self._walls, self._last = self._last.points[self._last.kind == HIT], None
        return self._walls


@kernel
def _intruders(one: Beams, other: Beams) -> int:
    """How many returns of one scan lie where the other saw free space."""
    count = 0
    for i in range(len(one.kind)):
        if one.kind[i] == HIT and one.reach[i] < _SURE_RANGE * one.fan.far:
            count += was_free(other, one.points[i, 0], one.points[i, 1], _CONTRADICTION)
    return count


@kernel
def _in_view(points: Floats, beams: Beams) -> tuple[int, float]:
    """How many of `points` (n, 2), in a scan's order, lie on its blank beams; and the longest surface among those."""
    count, longest, first, last, fan = 0, 0.0, 0, 0, beams.fan
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        at, distance = beam_toward(fan, len(beams.kind), x, y)
        in_range = fan.near / _SURE_RANGE < distance < _SURE_RANGE * fan.far
        beam = int(at + 0.5)
        if in_range and beam < len(beams.kind) and beams.kind[beam] == BLANK and beams.reach[beam] >= fan.far:
            first = first if count and length(x - points[last, 0], y - points[last, 1]) < _JOINED else i
            count, longest, last = count + 1, max(longest, length(x - points[first, 0], y - points[first, 1])), i
    return count, longest
