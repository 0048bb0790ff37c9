"""Where two robots cannot pass each other, and which of them yields. Each works it out from the same two intents.

The narrow part of two opposed routes is a critical section, which one robot holds at a time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfs_planner.base.arrays import Bools, Floats
from cfs_planner.geometry.polylines import arc_lengths, interpolated, projected
from cfs_planner.perception.intent import ROUTE_POINTS, Intent

AISLE = 3.5  # m of width, up to which a way is an aisle
_SPARE = 0.15  # m beyond three margins that two robots need to pass
_COMFORT = 0.4  # m beyond the margin that they leave each other where they can
_IN_GOOD_TIME = 7.0  # m between them, from which each keeps to its side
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


def line_of(intent: Intent) -> Floats:
    """Its route, or else its place."""
    return intent.route[:, :2] if len(intent.route) else intent.plan[:1, :2]


def passes(line: Floats, point: ArrayLike, within: float) -> bool:
    """Whether a line comes so near to a point."""
    return bool(projected(np.asarray(point), line)[0][0] < within)


def _opposed(me: Intent, other: Intent, within: float) -> tuple[Bools, Floats]:
    """Which points of my route the other's passes `within` some metres, the other way; and how far along that is."""
    if not (len(me.route) and len(other.route)):
        return np.zeros(len(me.route), bool), np.zeros(len(me.route))
    apart, along = projected(me.route, other.route)
    if not (shared := apart < within).any():
        return shared, along
    return shared & (np.gradient(along) < -0.5 * np.gradient(arc_lengths(me.route[:, :2]))), along


def sidestep(me: Intent, other: Intent, others: list[Intent], margin: float, side: float) -> float:
    """The metres to the left that are my half of passing one that comes the other way, as far as there is room.

    `side` is 1 for the left and -1 for the right, which holds unless the routes already lie apart. Where the
    routes of `others` meet too, in the open, it leaves room for a roundabout.
    """
    apart = me.half_width + other.half_width + margin + _COMFORT
    if math.dist(me.pose[:2], other.pose[:2]) > _IN_GOOD_TIME:
        return 0.0
    opposed, along = _opposed(me, other, apart)
    if not opposed.any():
        return 0.0
    i = int(np.median(np.flatnonzero(opposed)))
    theirs = interpolated(line_of(other), arc_lengths(line_of(other)), along[i : i + 1])[0]
    ahead = complex(*np.gradient(me.route[:, :2], axis=0)[i])
    left = (complex(*(theirs - me.route[i, :2])) * ahead.conjugate()).imag / (abs(ahead) + 1e-9)
    side = side if abs(left) < apart / 2 else -math.copysign(1.0, left)
    width, third = me.route[: i + 1, 2].min(), (each for each in others if each is not other)
    more = sum(each.half_width for each in third if passes(line_of(each), theirs, apart)) if width > AISLE else 0.0
    return side * max(min((apart + more + side * left) / 2, width / 2 - me.half_width - 2 * margin), 0.0)


def conflict(me: Intent, other: Intent, margin: float) -> Conflict | None:
    """The first stretch on which their routes are opposed, and too narrow for both."""
    both = me.half_width + other.half_width
    opposed, along = _opposed(me, other, both + margin + _SPARE)
    if not opposed.any():
        return None
    marks, own = arc_lengths(other.route[:, :2]), arc_lengths(me.route[:, :2])
    widths = np.minimum(me.route[:, 2], other.route[np.abs(marks - along[:, None]).argmin(axis=1), 2])
    narrow = opposed & (widths < 2 * both + 3 * margin + _SPARE)
    if not narrow.any():
        return None
    first = int(narrow.argmax())
    last = first + int(np.argmin(np.append(opposed[first:], False)))
    theirs = float(along[first:last][narrow[first:last]].min())
    return Conflict(float(own[first]), theirs, np.append(me.route[first, :2], widths[first] / 2 + me.size))


def shared_goal(me: Intent, other: Intent, margin: float) -> Conflict | None:
    """A goal is a critical section too, if both are about to reach it."""
    both = me.size + other.size + margin
    if not (0 < len(me.route) < ROUTE_POINTS and len(other.route)):
        return None
    if math.dist(me.route[-1, :2], other.route[-1, :2]) > both:
        return None
    mine, theirs = (float(arc_lengths(line_of(each))[-1]) for each in (me, other))
    return Conflict(mine, theirs, np.append(other.route[-1, :2], both + _COMFORT)) if mine < _IN_GOOD_TIME else None


def jam(me: Intent, other: Intent, margin: float) -> Conflict | None:
    """For a robot that has stalled: whether it stands in the way of another that is close by and stands too."""
    both = me.size + other.size + margin
    is_close = math.dist(me.pose[:2], other.pose[:2]) < both + _INSIDE
    stands = math.dist(other.pose[:2], other.plan[min(2, len(other.plan) - 1), :2]) < _SPARE
    if is_close and stands and len(other.route) and passes(other.route, me.pose, both):
        return Conflict(0.0, 0.0, np.array([*me.pose[:2], 0.0]))
    return None


def is_later(me: Intent, other: Intent) -> bool:
    """The last resort of every tie."""
    return (me.name, me.token) > (other.name, other.token)


def waits_for_another(other: Intent, me: Intent) -> bool:
    """Such a robot has no right of way until it is overdue. Otherwise waits would form chains and rings."""
    return bool(set(other.yields_to) - {me.token}) and other.waited <= _OVERDUE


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
    return comes_second(me, other, found.mine + _OVERLAP, found.theirs)


def comes_second(me: Intent, other: Intent, mine: float, theirs: float) -> bool:
    """By the metres that each has left, and the time that it has waited."""
    lead = (theirs - _WORTH * other.waited) - (mine - _WORTH * me.waited)
    return lead < (_LEAD if is_later(me, other) else -_LEAD)
