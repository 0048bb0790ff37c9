"""Where two robots cannot pass each other, and which of them yields. Each works it out from the same two intents.

The narrow part of two opposed routes is a critical section, which one robot holds at a time.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.polylines import arc_lengths
from cfs_planner.perception.intent import Intent

_SPARE = 0.15  # m beyond three margins that two robots need to pass
_INSIDE = 1.0  # m before a section, from which a robot counts as in it
_OVERDUE = 30.0  # s of waiting that outrank any priority
_WORTH = 0.3  # m of lead for each second waited
_LEAD = 1.5  # m by which the robot with the later name must be ahead
_OVERLAP = 0.5  # m about that, in which both yield at first, since their figures differ a little


class Conflict(NamedTuple):
    """The metres that each has left to the section. The other robot has to pass the `spot` (x, y, radius)."""

    mine: float
    theirs: float
    spot: Floats


def line_of(intent: Intent) -> shapely.Geometry:
    """Its route, or else its place."""
    return shapely.linestrings(intent.route[:, :2]) if len(intent.route) else shapely.points(intent.plan[0, :2])


def conflict(me: Intent, other: Intent, margin: float) -> Conflict | None:
    """The first stretch on which their routes are opposed, and too narrow for both."""
    if not (len(me.route) and len(other.route)):
        return None
    both, points, line = me.half_width + other.half_width, shapely.points(me.route[:, :2]), line_of(other)
    shared = shapely.dwithin(line, points, both + margin + _SPARE)
    if shared.sum() < 2:
        return None
    along = shapely.line_locate_point(line, points)
    marks, own = arc_lengths(other.route[:, :2]), arc_lengths(me.route[:, :2])
    opposed = shared & (np.gradient(along) < -0.5 * np.gradient(own))
    widths = np.minimum(me.route[:, 2], other.route[np.abs(marks - along[:, None]).argmin(axis=1), 2])
    narrow = opposed & (widths < 2 * both + 3 * margin + _SPARE)
    if not narrow.any():
        return None
    first = int(narrow.argmax())
    last = first + int(np.argmin(np.append(opposed[first:], False)))
    theirs = float(along[first:last][narrow[first:last]].min())
    return Conflict(float(own[first]), theirs, np.append(me.route[first, :2], widths[first] / 2 + me.size))


def jam(me: Intent, other: Intent, margin: float) -> Conflict | None:
    """For a robot that has stalled: whether it stands in the way of another that is close by and stands too."""
    both = me.size + other.size + margin
    is_close = math.dist(me.pose[:2], other.pose[:2]) < both + _INSIDE
    stands = math.dist(other.pose[:2], other.plan[min(4, len(other.plan) - 1), :2]) < 2 * _SPARE
    if is_close and stands and len(other.route) and line_of(other).dwithin(shapely.points(me.pose[:2]), both):
        return Conflict(0.0, 0.0, np.array([*me.pose[:2], 0.0]))
    return None


def is_later(me: Intent, other: Intent) -> bool:
    """The last resort of every tie."""
    return (me.name, me.token) > (other.name, other.token)


def must_yield(me: Intent, other: Intent, found: Conflict) -> bool:
    """First goes one that cannot make way; then one that is inside, is overdue, has priority, or comes first."""
    if me.token in other.yields_to:
        return False
    ranks = [
        (r.insists, left < _INSIDE, r.waited > _OVERDUE, r.priority)
        for r, left in ((me, found.mine), (other, found.theirs))
    ]
    if ranks[0] != ranks[1]:
        return ranks[0] < ranks[1]
    lead = (found.theirs - _WORTH * other.waited) - (found.mine - _WORTH * me.waited)
    return lead < _OVERLAP + (_LEAD if is_later(me, other) else -_LEAD)
