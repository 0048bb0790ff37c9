"""Notices a lidar that goes on publishing, but no longer measures."""

import math

import numpy as np

from cfs_planner.base.arrays import Bools, Floats, Ints
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.convex import length, placed
from cfs_planner.perception.beams import BLANK, HIT, NOISY, Beams, beam_toward, was_free

_FEW = 0.05  # share of the returns that it should have, at or below which a scan counts as blank
_WALL, _SURROUNDED = 2.0, 0.5  # m of one surface, or share of all beams; anything less may simply have left
_GLIMPSE = 0.07  # rad of such a surface that must be in view, which is more than the error of the heading
_JOINED = 0.3  # m between neighbouring returns from one surface
_SURE_RANGE = 0.8  # share of the range within which a known wall must answer, if returns have come from about so far
_MOVED, _TURNED = 0.1, 0.15  # m and rad, more than the odometry of a standing robot strays
_CONTRADICTION, _FEWEST = 0.03, 3  # m by which so many returns must lie in space that the same scan showed as free


class Health:
    """Compares each scan of one lidar with the last that could be believed, and a blank one with all that it saw."""

    def __init__(self) -> None:
        self._walls: Floats = np.empty((0, 2))
        self._last: Beams | None = None
        self._returns, self._missing, self._farthest = 0, 0, 0.0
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
                clashes = int(intruders(first, beams).sum() + intruders(beams, first).sum())
                self._frozen = beams.noise > NOISY or clashes >= _FEWEST
        return self._frozen

    def is_blind(self, beams: Beams, returns: int, remembered: Floats) -> bool:
        """Whether a scan with so many returns is all but blank, and known walls have been in view since it fell silent.

        `remembered` (n, 3) are the discs of its hits. They are noted as the silence begins, since blanks wear them
        away. Only returns end the verdict: a lidar is not cured by turning from the walls that gave it away.
        """
        if self._missing and returns <= _FEW * self._missing:
            return True
        if returns <= _FEW * self._returns:
            vanished = 0 if self._last is None else _vanished(self._last, beams)
            if self._returns:
                others = remembered[:, :2] if self._last is None else _not_passed(remembered, self._last)
                self._walls = np.vstack([self._known_walls(), others])
            sure = np.full(len(self._walls), min(_SURE_RANGE * beams.fan.far, self._farthest / _SURE_RANGE))
            in_view, expected = _in_view(self._walls, beams, sure)
            faces_wall = expected * abs(beams.fan.step) >= _GLIMPSE and _is_on_a_wall(self._walls, in_view)
            missing = max(vanished, expected if faces_wall or expected >= _SURROUNDED * len(beams.kind) else 0)
            if missing and returns <= _FEW * missing:
                self._missing = missing
                return True
        self._returns, self._missing = returns, 0
        if returns:
            self._last, self._farthest = beams, max(self._farthest, _farthest_hit(beams.kind, beams.reach))
        return False

    def move(self, x: float, y: float, yaw: float) -> None:
        """Move the walls by p ← R(yaw) p + (x, y). Ranges that stayed the same over that jump prove nothing."""
        self._walls, self._repeated = placed(self._known_walls(), x, y, yaw), None

    def _known_walls(self) -> Floats:
        if self._last is not None:
            self._walls, self._last = self._last.points[self._last.kind == HIT], None
        return self._walls


def _vanished(last: Beams, beams: Beams) -> int:
    """How many beams have fallen silent since the `last` scan, if their hits lay `_WALL` apart; otherwise 0.

    So much does not leave between two scans. A hit counts while it is no farther than it has just answered from.
    """
    hit = last.kind == HIT
    points, sure = last.points[hit], np.minimum(last.reach[hit] + _CONTRADICTION, beams.fan.far - _CONTRADICTION)
    in_view, count = _in_view(points, beams, sure)
    is_much = count * abs(beams.fan.step) >= _GLIMPSE and math.hypot(*np.ptp(points[in_view], axis=0)) >= _WALL
    return count if is_much else 0


@allocating_kernel
def intruders(one: Beams, other: Beams) -> Bools:
    """Which returns of one scan lie where the other saw free space, well within its range."""
    found, fan = np.zeros(len(one.kind), np.bool_), other.fan
    for i in range(len(one.kind)):
        x, y = one.points[i, 0], one.points[i, 1]
        if one.kind[i] == HIT and length(x - fan.x, y - fan.y) < _SURE_RANGE * fan.far:
            found[i] = was_free(other, x, y, _CONTRADICTION)
    return found


@kernel
def _farthest_hit(kind: Ints, reach: Floats) -> float:
    farthest = 0.0
    for i in range(len(kind)):
        if kind[i] == HIT:
            farthest = max(farthest, reach[i])
    return farthest


@allocating_kernel
def _not_passed(discs: Floats, beams: Beams) -> Floats:
    """The centres (m, 2) of those `discs` (n, 3) that a scan did not look through."""
    points, count = np.empty((len(discs), 2)), 0
    for i in range(len(discs)):
        if not was_free(beams, discs[i, 0], discs[i, 1], _CONTRADICTION):
            points[count, 0], points[count, 1] = discs[i, 0], discs[i, 1]
            count += 1
    return points[:count]


@allocating_kernel
def _in_view(points: Floats, beams: Beams, within: Floats) -> tuple[Bools, int]:
    """Which of `points` (n, 2) lie on a scan's blank beams, each `within` (n,) its metres; and on how many beams."""
    found, met, fan = np.zeros(len(points), np.bool_), np.zeros(len(beams.kind), np.bool_), beams.fan
    on_beams = 0
    for i in range(len(points)):
        at, distance = beam_toward(fan, len(beams.kind), points[i, 0], points[i, 1])
        in_range = fan.near / _SURE_RANGE < distance < within[i]
        beam = int(at + 0.5)
        if in_range and beam < len(beams.kind) and beams.kind[beam] == BLANK and beams.reach[beam] >= fan.far:
            on_beams += not met[beam]
            found[i] = met[beam] = True
    return found, on_beams


@allocating_kernel
def _is_on_a_wall(points: Floats, chosen: Bools) -> bool:
    """Whether a `chosen` one of `points` (n, 2) joins up with others to a surface whose box has a diagonal of `_WALL`.

    The others may be out of view, as when a wall is seen from its end.
    """
    joined, stack = np.zeros(len(points), np.bool_), np.zeros(len(points), np.int64)
    for first in range(len(points)):
        if joined[first] or not chosen[first]:
            continue
        left, bottom, right, top = points[first, 0], points[first, 1], points[first, 0], points[first, 1]
        joined[first], stack[0], count = True, first, 1
        while count:
            count -= 1
            x, y = points[stack[count], 0], points[stack[count], 1]
            for j in range(len(points)):
                u, v = points[j, 0], points[j, 1]
                if not joined[j] and length(u - x, v - y) < _JOINED:
                    left, bottom, right, top = min(left, u), min(bottom, v), max(right, u), max(top, v)
                    joined[j], stack[count], count = True, j, count + 1
            if length(right - left, top - bottom) >= _WALL:
                return True
    return False
