"""Notices a lidar that goes on publishing, but no longer measures."""

import math

import numpy as np

from cfs_planner.base.arrays import Bools, Floats, Ints
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.convex import length, placed
from cfs_planner.perception.beams import BLANK, HIT, NOISY, Beams, beam_toward, was_free

_FEW = 0.05  # share of the returns that it should have, at or below which a scan counts as blank
_WALL = 2.0  # m; anything less may have left while it was out of view
_VANISHED = 5  # beams; with fewer, a thing may have faded with distance
_STRIDE = 0.3  # m that something may move between two scans
_SURE_RANGE = 0.8  # share of the range within which a known wall must answer, if returns have come from about so far
_MOVED, _TURNED = 0.1, 0.15  # m and rad, more than the odometry of a standing robot strays
_CONTRADICTION, _FEWEST = 0.03, 3  # m by which so many returns must be wrong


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
        """Whether a scan with so many returns is all but blank, although it should have some.

        It should have those of the scan before, and those of any wall that it knows and now faces. `remembered` (n, 3)
        are the discs of its hits. They are noted as the silence begins, since blanks wear them away. Only returns end
        the verdict: a lidar is not cured by turning from what gave it away.
        """
        if self._missing and returns <= _FEW * self._missing:
            return True
        if returns <= _FEW * self._returns:
            fan, last = beams.fan, np.empty((0, 2)) if self._last is None else self._last.points[self._last.kind == HIT]
            if self._returns:
                others = remembered[:, :2] if self._last is None else _not_passed(remembered, self._last)
                self._walls = np.vstack([self._known_walls(), others])
            able, answered = _able_to_answer(beams, self._walls), self._farthest / _SURE_RANGE
            vanished = _expected(last, beams, able, min(fan.far - _STRIDE, answered))[1]
            in_view, faced = _expected(self._walls, beams, able, min(_SURE_RANGE * fan.far, answered))
            missing = max(
                vanished, faced if faced and math.hypot(*np.ptp(self._walls[in_view], axis=0)) >= _WALL else 0
            )
            if missing >= _VANISHED and returns <= _FEW * missing:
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


@allocating_kernel
def intruders(one: Beams, other: Beams) -> Bools:
    """Which returns of one scan lie where the other saw free space, well within its range."""
    found, fan = np.zeros(len(one.kind), np.bool_), other.fan
    for i in range(len(one.kind)):
        x, y = one.points[i, 0], one.points[i, 1]
        if one.kind[i] == HIT and length(x - fan.x, y - fan.y) < _SURE_RANGE * fan.far:
            found[i] = was_free(other, x, y, _CONTRADICTION, 0.0)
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
        if not was_free(beams, discs[i, 0], discs[i, 1], _CONTRADICTION, 0.0):
            points[count, 0], points[count, 1] = discs[i, 0], discs[i, 1]
            count += 1
    return points[:count]


@allocating_kernel
def _able_to_answer(beams: Beams, known: Floats) -> Bools:
    """The blank beams that look out, and have none of the `known` points (n, 2) too near to measure in their way."""
    fan, count = beams.fan, len(beams.kind)
    able = np.empty(count, np.bool_)
    for i in range(count):
        able[i] = beams.kind[i] == BLANK and beams.reach[i] >= fan.far
    for x, y in known:
        at, distance = beam_toward(fan, count, x, y)
        half = int(min(_CONTRADICTION / (distance * abs(fan.step) + 1e-9), count)) + 1
        for i in range(
            max(int(at) - half, 0), min(int(at) + half + 1, count) if distance < fan.near / _SURE_RANGE else 0
        ):
            able[i] = False
    return able


@allocating_kernel
def _expected(points: Floats, beams: Beams, able: Bools, within: float) -> tuple[Bools, int]:
    """Which of `points` (n, 2) should answer `within` some metres, even after a stride; and on how many beams."""
    found, met, fan, count = np.zeros(len(points), np.bool_), np.zeros(len(able), np.bool_), beams.fan, len(able)
    all_round = count * abs(fan.step) > 2 * math.pi - 3 * abs(fan.step)
    for i in range(len(points)):
        at, distance = beam_toward(fan, count, points[i, 0], points[i, 1])
        beam, half = int(at + 0.5), int(min(_STRIDE / (distance + 1e-9), 1 - _SURE_RANGE) / abs(fan.step))
        if fan.near + _STRIDE < distance < within and (all_round or half <= beam < count - half) and beam < count:
            found[i] = able[beam] and able[(beam - half) % count] and able[(beam + half) % count]
            met[beam] |= found[i]
    return found, met.sum()
