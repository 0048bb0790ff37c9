"""The memory of where one sensor's beams have ended, and the evidence that it takes to forget such a place."""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Bools, Floats, Ints
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.geometry.body import Body, gap_to_point
from cfs_planner.geometry.convex import length, placed
from cfs_planner.perception.beams import BLANK, HIT, LONE, UNKNOWN, Beams, beam_toward, passage

_LEFT, _BOTTOM, _RIGHT, _TOP, _STATE, _MISSES, _SURVIVED, _TIME, _CHECKED, _COLUMNS = range(10)
"""A cell's row: the box round its hits, its state, the weight of the scans that have missed it since the last hit,
the greatest such weight after which it was hit again, the time of the last hit, and when the robot last saw it or was
too close to it to expect a better look."""
_TENTATIVE, _PROBABLE, _SOLID, _SUSPECTED, _TOUCHING = range(5)
"""A lone return that awaits a second sighting; one that has had it, or a surface that one scan has shown; any other
hit; the place of something too near to measure; and a hit that was made inside the outline."""

_CELL = 0.025  # m; well below any margin
_MOST_CELLS, _KEPT_SHARE = 60_000, 0.8  # more would not be searched within a cycle, so the farthest are let go
_SAME_SURFACE, _SIGMAS = 0.04, 3.0  # m and standard deviations within which a return measures a cell again
_SAME_SPOT = 0.025  # m; likewise for a tentative cell, and less, so that speckle seldom confirms itself
_CLEARING = 3.0  # scans that must pass through a cell to something beyond it
_SILENCE, _FEWEST_BLANKS = 1.2, 6  # s and scans without a return that weigh as much
_CAUTION, _MOST_CLEARING = 3.0, 15.0  # a cell outlasts this many times the misses that it has survived, up to so many
_FADING = 0.98  # of the misses survived, at each hit
_UNCONFIRMED, _OVERLOOKED = (
    2.0,
    0.25,
)  # misses that end a cell which is not solid, and the weight of a scan that looks past it
_NEAR_BAND = 0.03  # m beyond the least range, in which only a measured range can clear a cell
_TRODDEN = 0.33  # m from a mover's way, within which a hit is its own even if no beam can show that
_CLOSE = 0.5  # m beyond the outline and the least range
_LIFETIME = 300.0  # s out of sight, after which drift and change have made a hit worthless


class Findings(NamedTuple):
    """What is known about a scan besides its beams."""

    robot: Floats
    """The pose (3,) at the first beam."""
    elapsed: float
    """Seconds since the scan before."""
    moving: Bools
    """(n,): the returns from movers, whose tracks stand for them."""
    trails: Floats
    """(m, 5): the segment (x0, y0, x1, y1) that each mover in view has just come along, and its radius."""


class HitMemory:
    """Hits are gathered in 2.5 cm cells, each covered by the smallest box that holds them, and that by a disc.

    A cell is forgotten on evidence, when the robot stands on it, or after minutes far from the robot and out of sight.
    """

    def __init__(self) -> None:
        self.dots: Floats = np.empty((0, 3))
        """The discs (x, y, radius) of all cells that are believed."""
        self._store: Floats = np.empty((0, _COLUMNS))
        self._count = 0

    @property
    def _cells(self) -> Floats:
        """The first rows of the store. The rest is room to grow."""
        return self._store[: self._count]

    def add(self, beams: Beams, findings: Findings, body: Body) -> None:
        """Take one scan."""
        self._reserve(len(beams.kind))
        self._count, self.dots = _merge(self._store, self._count, beams, findings, body)
        if len(cells := self._cells) > _MOST_CELLS:
            distances = np.abs(cells[:, :2] - findings.robot[:2]).max(axis=1)
            self._replace(cells[distances <= np.quantile(distances, _KEPT_SHARE)])

    def checked_since(self, time: float) -> Bools:
        """Which of the `dots` have been in sight, or close by, since a time."""
        return self._cells[self._cells[:, _STATE] != _TENTATIVE, _CHECKED] >= time

    @property
    def has_suspects(self) -> bool:
        """Whether any point that was given to `suspect` still stands."""
        return bool((self._cells[:, _STATE] == _SUSPECTED).any())

    def suspect(self, points: Floats, time: float) -> None:
        """Remember points (n, 2) at which something may be that no beam can measure."""
        rest = np.tile([_SUSPECTED, 0.0, 0.0, time, time], (len(points), 1))
        self._replace(np.vstack([self._cells, np.hstack([points, points, rest])]))

    def move(self, x: float, y: float, yaw: float, before: float) -> None:
        """Move the cells that were last hit before a time by p ← R(yaw) p + (x, y)."""
        cells, old = self._cells, self._cells[:, _TIME] < before
        centres = (cells[old, :2] + cells[old, 2:4]) / 2
        cells[old, :4] += np.tile(placed(centres, x, y, yaw) - centres, 2)
        self._replace(cells)

    def _replace(self, cells: Floats) -> None:
        self._store, self._count, self.dots = cells, len(cells), _discs(cells)

    def _reserve(self, more: int) -> None:
        if len(self._store) < len(self._cells) + more:
            self._store = np.vstack([self._cells, np.zeros((len(self._cells) + 2 * more, _COLUMNS))])


@kernel
def _slot(table: Ints, x: float, y: float) -> tuple[int, int]:
    """Where a point's cell is or belongs in an open-addressed table of (key, value) pairs, and its key (never 0)."""
    key = (math.floor(x * (1 / _CELL)) * 2_654_435_761 + math.floor(y * (1 / _CELL))) * 2 + 1
    slot = (key * 7_046_029_254_386_353_131 >> 40) & (len(table) - 2)
    while table[slot] != 0 and table[slot] != key:
        slot = (slot + 2) & (len(table) - 2)
    return slot, key


@inlined_kernel
def _grow(cells: Floats, k: int, left: float, bottom: float, right: float, top: float) -> None:
    cells[k, _LEFT], cells[k, _BOTTOM] = min(cells[k, _LEFT], left), min(cells[k, _BOTTOM], bottom)
    cells[k, _RIGHT], cells[k, _TOP] = max(cells[k, _RIGHT], right), max(cells[k, _TOP], top)


@inlined_kernel
def _disc(cells: Floats, k: int) -> tuple[float, float, float]:
    left, bottom, right, top = cells[k, _LEFT], cells[k, _BOTTOM], cells[k, _RIGHT], cells[k, _TOP]
    return (left + right) / 2, (bottom + top) / 2, length(right - left, top - bottom) / 2


@inlined_kernel
def _is_under(body: Body, robot: Floats, x: float, y: float) -> bool:
    dx, dy = x - robot[0], y - robot[1]
    if dx * dx + dy * dy >= (body.swing + body.radius) ** 2:
        return False
    c, s = math.cos(robot[2]), math.sin(robot[2])
    return gap_to_point(body, c * dx + s * dy, c * dy - s * dx, 1.0)[0] < 0


@kernel
def _is_on_a_trail(trails: Floats, x: float, y: float, widest: float) -> bool:
    for j in range(len(trails)):
        px, py, ex, ey = x - trails[j, 0], y - trails[j, 1], trails[j, 2] - trails[j, 0], trails[j, 3] - trails[j, 1]
        share = min(max((px * ex + py * ey) / (ex * ex + ey * ey + 1e-12), 0.0), 1.0)
        if (px - share * ex) ** 2 + (py - share * ey) ** 2 < min(trails[j, 4], widest) ** 2:
            return True
    return False


@inlined_kernel
def _measured_by(beams: Beams, at: float, x: float, y: float, within: float) -> int:
    """A beam at or beside number `at` whose return lies `within` metres of a point, or -1."""
    for i in range(max(int(at + 0.5) - 1, 0), min(int(at + 0.5) + 2, len(beams.kind))):
        if beams.kind[i] >= LONE and (beams.points[i, 0] - x) ** 2 + (beams.points[i, 1] - y) ** 2 < within * within:
            return i
    return -1


@inlined_kernel
def _is_refuted(cells: Floats, k: int, through: int, findings: Findings) -> bool:
    """Count a scan against a cell that it did not hit, and that a beam of the kind `through` has passed."""
    state = cells[k, _STATE]
    if state == _TENTATIVE:
        cells[k, _MISSES] += _OVERLOOKED if through == UNKNOWN else 1.0
        return cells[k, _MISSES] >= _UNCONFIRMED
    widest = _TRODDEN if through == UNKNOWN else np.inf
    is_fresh = state != _SUSPECTED and cells[k, _SURVIVED] < 1.0
    if is_fresh and _is_on_a_trail(findings.trails, cells[k, _LEFT], cells[k, _BOTTOM], widest):
        return True
    if through == UNKNOWN:
        return False
    if state == _PROBABLE:
        cells[k, _MISSES] += 1.0
        return cells[k, _MISSES] >= _UNCONFIRMED
    cells[k, _MISSES] += _CLEARING * min(findings.elapsed / _SILENCE, 1 / _FEWEST_BLANKS) if through == BLANK else 1.0
    return cells[k, _MISSES] >= min(_CLEARING + _CAUTION * cells[k, _SURVIVED], _MOST_CLEARING)


class _Fresh(NamedTuple):
    """The `cells` of one scan alone, a `table` for `_slot` of their rows, and the row of each return."""

    cells: Floats
    table: Ints
    cell_of: Ints


@kernel
def _gather(beams: Beams, findings: Findings, body: Body, fresh: _Fresh) -> tuple[int, float]:
    """Write a cell for each place that a scan hit. Returns how many there are, and the scan's longest reach."""
    (cells, table, cell_of), farthest, count = fresh, 0.0, 0
    for i in range(len(beams.kind)):
        if beams.reach[i] > farthest:
            farthest = beams.reach[i]
        if beams.kind[i] >= LONE and not findings.moving[i]:
            x, y = beams.points[i, 0], beams.points[i, 1]
            slot, key = _slot(table, x, y)
            if table[slot] == 0:
                table[slot], table[slot + 1] = key, count
                cells[count, _LEFT], cells[count, _BOTTOM], cells[count, _RIGHT], cells[count, _TOP] = x, y, x, y
                cells[count, _STATE] = cells[count, _MISSES] = cells[count, _SURVIVED] = 0.0
                cells[count, _TIME], cells[count, _CHECKED], count = beams.time, beams.time, count + 1
            cell_of[i] = k = table[slot + 1]
            _grow(cells, k, x, y, x, y)
            if beams.kind[i] == HIT:
                cells[k, _STATE] = _TOUCHING if _is_under(body, findings.robot, x, y) else _PROBABLE
    return count, farthest


@inlined_kernel
def _is_replaced(old: Floats, k: int, through: int, fresh: _Fresh, i: int) -> bool:
    """Pass a cell's history on to return i, which shows that its surface is still there. True if that is all of it."""
    cells, new, state = fresh.cells, fresh.cell_of[i], old[k, _STATE]
    cells[new, _STATE] = max(cells[new, _STATE], _PROBABLE if state == _TENTATIVE else _SOLID)
    if state == _TENTATIVE:
        return True
    old[k, _SURVIVED], old[k, _MISSES] = max(_FADING * old[k, _SURVIVED], old[k, _MISSES]), 0.0
    cells[new, _SURVIVED] = max(cells[new, _SURVIVED], old[k, _SURVIVED])
    if through != UNKNOWN:
        return True
    slot, _ = _slot(fresh.table, old[k, _LEFT], old[k, _BOTTOM])
    if fresh.table[slot] != 0:
        same = fresh.table[slot + 1]
        _grow(cells, same, old[k, _LEFT], old[k, _BOTTOM], old[k, _RIGHT], old[k, _TOP])
        cells[same, _STATE] = max(cells[same, _STATE], _SOLID)
    return fresh.table[slot] != 0


@inlined_kernel
def _is_gone(old: Floats, k: int, beams: Beams, findings: Findings, fresh: _Fresh) -> bool:
    """Weigh a scan against a cell that is within its reach."""
    (x, y, radius), fan = _disc(old, k), beams.fan
    at, distance = beam_toward(fan, len(beams.kind), x, y)
    through = passage(beams, at, distance, radius)
    if through != UNKNOWN and distance < fan.near + _NEAR_BAND:
        through = through if fan.near < beams.reach[int(at + 0.5)] < fan.far else UNKNOWN
    within = radius + (_SAME_SPOT if old[k, _STATE] == _TENTATIVE else _SAME_SURFACE) + _SIGMAS * beams.noise
    i = _measured_by(beams, at, x, y, within)
    if i >= 0:  # a mover's track stands for its surface
        old[k, _CHECKED] = beams.time
        return findings.moving[i] or _is_replaced(old, k, through, fresh, i)
    return _is_refuted(old, k, through, findings)


@inlined_kernel
def _copy(cells: Floats, source: int, target: int) -> None:
    for column in range(_COLUMNS):
        cells[target, column] = cells[source, column]


@allocating_kernel
def _merge(cells: Floats, known: int, beams: Beams, findings: Findings, body: Body) -> tuple[int, Floats]:
    """Update the first `known` rows of `cells`, which has room for a row a beam more. Returns their count and discs."""
    size = 64
    while size < 3 * len(beams.kind):
        size *= 2
    fresh = _Fresh(cells[known:], np.zeros(size, np.int64), np.empty(len(beams.kind), np.int32))
    count = _update(cells, known, beams, findings, body, fresh)
    return count, _discs(cells[:count])


@kernel
def _update(cells: Floats, known: int, beams: Beams, findings: Findings, body: Body, fresh: _Fresh) -> int:
    (added, farthest), count, fan = _gather(beams, findings, body, fresh), known, beams.fan
    close, robot = body.swing + body.radius + fan.near + _CLOSE, findings.robot
    for k in range(known - 1, -1, -1):
        x, y = (cells[k, _LEFT] + cells[k, _RIGHT]) / 2, (cells[k, _BOTTOM] + cells[k, _TOP]) / 2
        if (x - robot[0]) ** 2 + (y - robot[1]) ** 2 < close * close:
            cells[k, _CHECKED] = beams.time
        if (x - fan.x) ** 2 + (y - fan.y) ** 2 > (farthest + _CELL) ** 2:
            gone = _is_refuted(cells, k, UNKNOWN, findings)
        else:
            gone = cells[k, _STATE] != _TOUCHING and _is_under(body, findings.robot, x, y)
            gone = gone or _is_gone(cells, k, beams, findings, fresh)
        if gone or beams.time - cells[k, _CHECKED] > _LIFETIME:
            count -= 1
            _copy(cells, count, k)
    for k in range(added):
        _copy(cells, known + k, count + k)
    return count + added


@allocating_kernel
def _discs(cells: Floats) -> Floats:
    dots, count = np.empty((len(cells), 3)), 0
    for k in range(len(cells)):
        if cells[k, _STATE] != _TENTATIVE:
            dots[count, 0], dots[count, 1], dots[count, 2] = _disc(cells, k)
            count += 1
    return dots[:count]
