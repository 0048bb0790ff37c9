"""Where aisles cross, there is no room to go round each other. A robot enters only if nobody has the better right.

So it never stands in the crossing while it waits, which is how four robots lock each other in.
"""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.contour import ANY_REST, Contour
from cfs_planner.geometry.polylines import arc_lengths, interpolated, projected
from cfs_planner.guidance.precedence import AISLE, comes_second
from cfs_planner.perception.intent import Intent

_SOON = 7  # points of each route that count, which is 4.5 m
_SPACING = 0.1  # m
_ACROSS = 0.7  # the cosine between two routes, below which they cross


class Halt(NamedTuple):
    """The point (x, y) to stop at, and whom for."""

    at: Floats
    others: list[Intent]


def halt_for(me: Intent, others: list[Intent], berth: float, stop: float) -> Halt | None:
    """Where to wait, a `berth` of so many m from those who cross. It goes on if that is nearer than it can `stop`.

    One that waits aside is not about to cross. To halt for it would close a ring of robots that wait for each other.
    """
    others = [other for other in others if not other.yields_to]
    entries = {
        other: (mine, _entry(other, me, berth)) for other in others if (mine := _entry(me, other, berth)) is not None
    }
    first = min((mine for mine, _ in entries.values()), default=-1.0)
    if first < stop or me.route[:_SOON, 2].min() > AISLE:
        return None
    before = [other for other, (mine, theirs) in entries.items() if _goes_first(other, theirs or 0.0, me, mine)]
    at = interpolated(me.route[:, :2], arc_lengths(me.route[:, :2]), np.array([max(first - 2 * berth, 0.0)]))[0]
    return Halt(at, before) if before else None


def up_to(contour: Contour, point: Floats) -> Contour:
    """The contour, if need be cut off beside a point."""
    count = max(int(np.hypot(*(contour.poses[:, :2] - point).T).argmin()) + 1, 2)
    if count == len(contour.poses):
        return contour
    rows = contour.poses[:count], contour.distance[:count], contour.pivots[:count], contour.sources[:count]
    return Contour(*rows, min(contour.progress, rows[1][-1]), contour.gear, ANY_REST)


def _entry(me: Intent, other: Intent, berth: float) -> float | None:
    """The metres that I can drive and still be clear of the other's route, if mine crosses that."""
    if not (len(me.route) and len(other.route)):
        return None
    mine, theirs, clear = me.route[:_SOON, :2], other.route[:_SOON, :2], me.size + other.half_width + berth / 2
    if projected(mine, theirs)[0].min() > clear:
        return None
    marks, their_marks = arc_lengths(mine), arc_lengths(theirs)
    at = np.arange(0.0, marks[-1] + _SPACING, _SPACING)
    apart, along = projected(interpolated(mine, marks, at), theirs)
    first, nearest = int((apart < clear).argmax()), int(apart.argmin())
    turn = _heading(mine, marks, at[nearest]) - _heading(theirs, their_marks, along[nearest])
    is_to_come = 0 < along[nearest] < their_marks[-1] - _SPACING
    return float(at[first]) - _SPACING if abs(math.cos(turn)) < _ACROSS and is_to_come else None


def _heading(line: Floats, marks: Floats, at: float) -> float:
    """Over the metre to either side of a place on a line."""
    before, after = interpolated(line, marks, np.array([at - 1.0, at + 1.0]))
    return math.atan2(after[1] - before[1], after[0] - before[0])


def _goes_first(other: Intent, theirs: float, me: Intent, mine: float) -> bool:
    """First goes one that is inside; then one that halts for no third robot, has priority, or comes first."""
    ranks = [
        (left <= 0, not set(one.halts_for) - {two.token}, one.priority)
        for one, two, left in ((other, me, theirs), (me, other, mine))
    ]
    return ranks[0] > ranks[1] if ranks[0] != ranks[1] else comes_second(me, other, mine, theirs)
