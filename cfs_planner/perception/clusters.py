"""Cuts a scan into clusters of returns, and weighs the evidence that each has moved."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.geometry.convex import length, wrap
from cfs_planner.perception.beams import HIT, LONE, UNKNOWN, Beams, beam_toward, was_free

X, Y, RADIUS, CUT_X, CUT_Y, ERROR, NEWS, FIRST, END = range(9)
"""A cluster's row: its disc; the unit vector toward an end that is hidden, or 0; how far the odometry's error may have
displaced it; what is new about it; and the range of its beams."""
KNOWN, UNCOVERED, DISPLACED = range(3)
"""It was there before; its place was out of sight; its place was free, or the place before it has become free."""

_JOINED, _SKIPPED = 0.2, 2  # m between neighbouring returns of one cluster, and beams in a row that it may lack
_FEWEST = 3  # returns in a cluster
_FARTHEST = 8.0  # m, beyond which too few beams hit a person
_ONE_PERSON, _WIDEST, _LONGEST_ROW = 0.6, 1.5, 3.0  # m across: one mover is never split; a cart; people side by side
_NOTCH, _FLANK = 0.03, 0.12  # m deep and to either side: a hollow at which a run is split, as between two people
_FLATTEST = 0.6  # share of its half width by which a cluster is taken to bulge at least, which bounds its disc
_PROBES, _TELLING = 12, 0.2  # returns of a cluster that are tested, and the share that must show a change
_DEPTH, _SIGMAS = 0.04, 3.0  # m and standard deviations that make a change, besides the odometry's error
_SLIP, _TURN_SLIP, _JITTER = 0.1, 0.05, 0.005  # the odometry's error: shares of the travel and of the turn, and rad
_WALL_PROBES = 120  # the most returns that are tested of walls, which are the runs too wide for a cluster
_RESTLESS = 0.03  # share of those that may seem displaced
_ACROSS = 1 / 3  # the share of such an error that shows on a wall, which mostly slides along itself
_LEAST_ASKEW, _MOST_ASKEW = 0.01, 0.15  # rad; the range in which two scans' misalignment is sought
_GLANCE = 0.02  # rad between the returns of a quick look; two of them meet a person at `_FARTHEST`
_STRIDE = 0.7  # m that a mover may have come along the beam


@inlined_kernel
def _odometry_error(beams: Beams, earlier: Beams, reach: float, askew: float) -> float:
    """How far, in metres, a fixed thing at `reach` may seem to have moved between scans that are `askew` rad off."""
    now, then = beams.fan, earlier.fan
    turn = abs(wrap(now.first - then.first))
    return _SLIP * length(now.x - then.x, now.y - then.y) + reach * (_JITTER + _TURN_SLIP * turn + askew)


@kernel
def intrudes(beams: Beams, i: int, other: Beams, askew: float) -> bool:
    """Whether return i lies where another scan saw free space, by more than noise and odometry can explain."""
    room = _DEPTH + _SIGMAS * beams.noise + _odometry_error(beams, other, beams.reach[i], askew)
    return was_free(other, beams.points[i, 0], beams.points[i, 1], room)


@kernel
def _misalignment(beams: Beams, earlier: Beams, walls: Ints) -> float:
    """The least error in heading, in rad, that lets the returns `walls` stand still. Late stamps cause such errors."""
    askew = 0.0
    while askew < _MOST_ASKEW:
        displaced = 0
        for i in walls:
            displaced += _news(beams, i, earlier, askew) == DISPLACED
        if displaced <= _RESTLESS * len(walls) + 1:
            break
        askew = max(2 * askew, _LEAST_ASKEW)
    return askew / _ACROSS


@kernel
def _news(beams: Beams, i: int, earlier: Beams, askew: float) -> int:
    """What is new about return i since an earlier scan."""
    at, distance = beam_toward(earlier.fan, len(earlier.kind), beams.points[i, 0], beams.points[i, 1])
    j = int(at + 0.5)
    if j >= len(earlier.kind) or math.isnan(earlier.reach[j]):
        return UNCOVERED
    nearer = distance - earlier.reach[j]
    if abs(nearer) < _DEPTH + _SIGMAS * beams.noise:
        return KNOWN
    if nearer < 0.0:
        return DISPLACED if intrudes(beams, i, earlier, askew) else KNOWN
    vacated = nearer < _STRIDE and earlier.kind[j] == HIT and intrudes(earlier, j, beams, askew)
    return DISPLACED if vacated else UNCOVERED


@inlined_kernel
def _apart(points: Floats, i: int, j: int) -> float:
    return length(points[i, 0] - points[j, 0], points[i, 1] - points[j, 1])


@kernel
def has_changed(beams: Beams, earlier: Beams) -> bool:
    """A quick look at whether anything may have been displaced since an earlier scan."""
    found, stride = 0, int(_GLANCE / abs(beams.fan.step)) + 1
    for i in range(0, len(beams.kind), stride):
        if beams.kind[i] == HIT and beams.reach[i] < _FARTHEST:
            found += _news(beams, i, earlier, 0.0) == DISPLACED
    return found >= 2


@allocating_kernel
def clusters_of(beams: Beams, earlier: Beams, lately: Beams) -> Floats:
    """The small runs of returns, as rows (m, 9), compared with two older scans."""
    count = len(beams.kind)
    out, ends = np.empty((count // _FEWEST + 1, 9)), np.empty(count + 1, np.int64)
    walls, on_walls, found, first, last = np.empty(count, np.int64), 0, 0, -1, -1
    for i in range(count + 1):
        if i < count and beams.kind[i] != HIT:
            continue
        if i == count or last < 0 or i - last > _SKIPPED + 1 or _apart(beams.points, i, last) > _JOINED:
            pending, ends[0] = 0, last
            if last >= 0 and beams.reach[first] < _FARTHEST:
                pending = 1
            while pending > 0:  # each part runs from `first` to the end on top of the stack
                notch = _notch(beams, first, ends[pending - 1])
                if notch >= 0:
                    ends[pending], pending = notch, pending + 1
                    continue
                pending -= 1
                if _apart(beams.points, first, ends[pending]) >= _WIDEST:
                    for j in range(first, ends[pending], count // _WALL_PROBES + 1):
                        walls[on_walls], on_walls = j, on_walls + (beams.kind[j] == HIT)
                elif ends[pending] - first + 1 >= _FEWEST and _describe(beams, first, ends[pending], out[found]):
                    found += 1
                first = _next_hit(beams.kind, ends[pending])
            first = i
        last = i
    askew = _misalignment(beams, earlier, walls[:on_walls]), _misalignment(beams, lately, walls[:on_walls])
    for k in range(found):
        _weigh(beams, earlier, lately, askew, out[k])
    return out[:found]


@inlined_kernel
def _next_hit(kind: Ints, after: int) -> int:
    i = after + 1
    while i < len(kind) - 1 and kind[i] != HIT:
        i += 1
    return i


@kernel
def _notch(beams: Beams, first: int, last: int) -> int:
    """The beam at which a run is to be split, or -1: the one that lies deepest behind the line between its flanks."""
    points, deepest, notch = beams.points, _NOTCH + _SIGMAS * beams.noise / 2, -1
    if not _ONE_PERSON < _apart(points, first, last) < _LONGEST_ROW:
        return -1
    for i in range(first + 1, last):
        flank = int(_FLANK / (abs(beams.fan.step) * beams.reach[i])) + 1 if beams.kind[i] == HIT else 0
        a, b = max(i - flank, first), min(i + flank, last)
        if flank and beams.kind[a] == HIT and beams.kind[b] == HIT:
            ex, ey = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
            side = ey * (points[i, 0] - points[a, 0]) - ex * (points[i, 1] - points[a, 1])
            depth = side * math.copysign(1.0, beams.fan.step) / (length(ex, ey) + 1e-9)
            if depth > deepest:
                deepest, notch = depth, i
    return notch


@inlined_kernel
def _is_cut(beams: Beams, end: int, way: int) -> bool:
    """Whether what lies beyond one end of a run is hidden by something nearer, or outside the view."""
    for i in range(end + way, end + way * (_SKIPPED + 2), way):
        if not 0 <= i < len(beams.kind):
            return True
        if beams.kind[i] != UNKNOWN:
            return beams.kind[i] >= LONE and beams.reach[i] < beams.reach[end]
    return True


@kernel
def _describe(beams: Beams, first: int, last: int, row: Floats) -> bool:
    """Write the shape of the cluster from beam `first` to `last`. False if it is too large for one."""
    points, chord = beams.points, _apart(beams.points, first, last) + 1e-9
    x, y, radius = (points[first, 0] + points[last, 0]) / 2, (points[first, 1] + points[last, 1]) / 2, chord / 2
    dx, dy = x - beams.fan.x, y - beams.fan.y
    distance, middle = length(dx, dy) + 1e-9, _next_hit(beams.kind, (first + last) // 2 - 1)
    bulge = min(max(distance - beams.reach[middle], _FLATTEST * radius), radius)
    behind = (radius**2 - bulge**2) / (2 * bulge)  # the centre of the circle through the ends and the middle
    x, y, radius = x + behind * dx / distance, y + behind * dy / distance, behind + bulge
    for i in range(first, last + 1, (last - first) // _PROBES + 1):
        if beams.kind[i] == HIT:
            radius = max(radius, length(points[i, 0] - x, points[i, 1] - y))
    cut = (int(_is_cut(beams, last, 1)) - int(_is_cut(beams, first, -1))) * math.copysign(1.0, beams.fan.step)
    row[CUT_X], row[CUT_Y] = -cut * dy / distance, cut * dx / distance
    row[X], row[Y], row[RADIUS], row[FIRST], row[END] = x, y, radius, first, last + 1
    return radius < _WIDEST


@kernel
def _weigh(beams: Beams, earlier: Beams, lately: Beams, askew: tuple[float, float], row: Floats) -> None:
    """Write what is new about a cluster."""
    first, end, tried, displaced, uncovered = int(row[FIRST]), int(row[END]), 0, 0, 0
    for i in range(first, end, (end - first) // _PROBES + 1):
        if beams.kind[i] == HIT:
            news = _news(beams, i, earlier, askew[0])
            if news == UNCOVERED and _news(beams, i, lately, askew[1]) == DISPLACED:
                news = DISPLACED
            tried, displaced, uncovered = tried + 1, displaced + (news == DISPLACED), uncovered + (news == UNCOVERED)
    row[NEWS] = DISPLACED if displaced >= max(2, _TELLING * tried) else UNCOVERED if 2 * uncovered > tried else KNOWN
    row[ERROR] = _odometry_error(beams, earlier, beams.reach[first], max(askew))
