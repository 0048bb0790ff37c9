"""Cuts a scan into clusters of returns, and weighs the evidence that each has moved.

Neighbouring returns are joined by a distance that grows with the range (Borges and Aldon's adaptive breakpoints).
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.geometry.convex import length
from cfs_planner.perception.beams import HIT, LONE, UNKNOWN, Beams
from cfs_planner.perception.changes import DISPLACED, KNOWN, UNCOVERED, VACATED, news_of, odometry_error

X, Y, RADIUS, KIND, FIRST, LAST, FIRST_CUT, LAST_CUT, ERROR, NEWS, COLUMNS = range(11)
"""A cluster's row: its disc and its kind; its first and last beam, and whether more may be hidden beyond each; how far
the odometry's error may have displaced it; and what is new about it, as in `changes.py`."""
LEG, ROUND, WIDE, WALL = range(4)
"""Too thin for a body; what a disc stands for; what needs its outline; what is too long or hollow to be one thing."""

_JOINED = 0.2  # m between neighbouring returns of one cluster
_JOINED_BEAMS = 4.0  # or so many times the beams' spacing
_SKIPPED = 2  # beams in a row that a cluster may lack
_LEG = 0.22  # m across, at most
_PERSON = 0.7  # m across; one is never split, and a disc stands for it whatever its shape
_VEHICLE = 6.0  # m
_NOTCH = 0.04  # m deep: a hollow at which a run is split, as between two people
_FLANK = 0.12  # m to either side of it
_ROW = 3.0  # m of people side by side
_FLATTEST = 0.6  # share of its half width by which a small cluster is taken to bulge, which bounds its disc
_BULGE = 0.15  # m, if that is less
_DRAWN_BACK = 0.4  # share of a wide cluster that must have
_PROBES = 16  # returns of a cluster that are tested
_LEAST_ASKEW = 0.01  # rad; the range in which two scans' misalignment is sought
_MOST_ASKEW = 0.15
_ACROSS = 1 / 3  # the share of such an error that shows on a wall, which mostly slides along itself


@allocating_kernel
def clusters_of(beams: Beams, earlier: Beams, lately: Beams, timing: float) -> Floats:
    """Rows (m, COLUMNS), compared with two older scans, which may be askew by `timing` rad or more."""
    count, points = len(beams.kind), beams.points
    out, ends = np.empty((count // 2 + 1, COLUMNS)), np.empty(count + 1, np.int64)
    found, first, last = 0, -1, -1
    for i in range(count + 1):
        if i < count and beams.kind[i] < LONE:
            continue
        joined = max(_JOINED, _JOINED_BEAMS * abs(beams.fan.step) * beams.reach[last])
        is_next = i < count and last >= 0 and i - last <= _SKIPPED + 1 and _apart(points, i, last) <= joined
        if not (is_next or (i < count and last >= 0 and _goes_on(beams, first, last, i))):
            pending, ends[0] = int(last >= 0), last
            while pending > 0:  # each part runs from `first` to the end on top of the stack
                notch = _notch(beams, first, ends[pending - 1])
                if notch >= 0:
                    ends[pending], pending = notch, pending + 1
                    continue
                pending -= 1
                if ends[pending] > first:
                    _describe(beams, first, ends[pending], out[found])
                    found += 1
                first = next_return(beams.kind, ends[pending])
            first = i
        last = i
    clusters = out[:found]
    askew = max(_misalignment(beams, earlier, clusters), timing)
    askew_lately = max(_misalignment(beams, lately, clusters), timing)
    for k in range(found):
        _weigh(beams, earlier, lately, (askew, askew_lately), clusters[k])
    return clusters


@inlined_kernel
def _apart(points: Floats, i: int, j: int) -> float:
    return length(points[i, 0] - points[j, 0], points[i, 1] - points[j, 1])


@inlined_kernel
def next_return(kind: Ints, after: int) -> int:
    """The first beam after that one which has a return, or else the last."""
    i = after + 1
    while i < len(kind) - 1 and kind[i] < LONE:
        i += 1
    return i


@kernel
def _behind(beams: Beams, a: int, b: int, i: int) -> float:
    """The metres by which return i lies behind the line from return a to return b."""
    points = beams.points
    ex, ey = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
    side = ey * (points[i, 0] - points[a, 0]) - ex * (points[i, 1] - points[a, 1])
    return side * math.copysign(1.0, beams.fan.step) / (length(ex, ey) + 1e-9)


@kernel
def _goes_on(beams: Beams, first: int, last: int, i: int) -> bool:
    """Whether return i continues a flat run after lost readings, which would otherwise cut a wall into things."""
    middle, flat = next_return(beams.kind, (first + last) // 2 - 1), _NOTCH + 2 * beams.noise
    if not _apart(beams.points, last, i) < min(_apart(beams.points, first, last), _PERSON):
        return False
    return (
        _apart(beams.points, first, i) > _PERSON
        and max(abs(_behind(beams, first, i, middle)), abs(_behind(beams, first, i, last))) < flat
    )


@kernel
def _notch(beams: Beams, first: int, last: int) -> int:
    """The beam at which a run is to be split, or -1: the one that lies deepest behind the line between its flanks."""
    deepest, notch = _NOTCH + 1.5 * beams.noise, -1
    if not _PERSON < _apart(beams.points, first, last) < _ROW:
        return -1
    for i in range(first + 1, last):
        flank = int(_FLANK / (abs(beams.fan.step) * beams.reach[i])) + 1 if beams.kind[i] >= LONE else 0
        a, b = max(i - flank, first), min(i + flank, last)
        if flank and beams.kind[a] >= LONE and beams.kind[b] >= LONE:
            depth = _behind(beams, a, b, i)
            if depth > deepest:
                deepest, notch = depth, i
    return notch


@kernel
def _is_cut(beams: Beams, end: int, other: int, way: int) -> bool:
    """Whether a run may go on beyond one end: behind something nearer, out of view, or on along its own line."""
    for i in range(end + way, end + way * (_SKIPPED + 2), way):
        if not 0 <= i < len(beams.kind):
            return True
        if beams.kind[i] != UNKNOWN:
            is_long = _apart(beams.points, end, other) > _PERSON
            goes_on = is_long and abs(_behind(beams, end - way * min(abs(end - other), 2), end, i)) < _JOINED
            return beams.kind[i] >= LONE and (beams.reach[i] < beams.reach[end] or goes_on)
    return True


@kernel
def _describe(beams: Beams, first: int, last: int, row: Floats) -> None:
    """Write the shape of the cluster from beam `first` to `last`. Its disc passes through its ends and its middle."""
    points, chord = beams.points, _apart(beams.points, first, last) + 1e-9
    x, y, half = (points[first, 0] + points[last, 0]) / 2, (points[first, 1] + points[last, 1]) / 2, chord / 2
    middle, way = next_return(beams.kind, (first + last) // 2 - 1), math.copysign(1 / chord, beams.fan.step)
    nx, ny = way * (points[last, 1] - points[first, 1]), way * (points[first, 0] - points[last, 0])
    bulge = min(max(-_behind(beams, first, last, middle), min(_FLATTEST * half, _BULGE)), half)
    aside = (ny * (points[middle, 0] - x) - nx * (points[middle, 1] - y)) * (chord > _PERSON)
    behind = max(half**2 - aside**2 - bulge**2, 0.0) / (2 * bulge)
    cx, cy, radius, misfit, hollow = x + behind * nx, y + behind * ny, length(half, behind), 0.0, 0.0
    row[RADIUS] = radius
    for i in range(first, last + 1, (last - first) // _PROBES + 1):
        if beams.kind[i] >= LONE:
            out = length(points[i, 0] - cx, points[i, 1] - cy)
            row[RADIUS], misfit = max(row[RADIUS], out), max(misfit, abs(out - radius))
            hollow = max(hollow, _behind(beams, first, last, i))
    row[X], row[Y], row[FIRST], row[LAST] = cx, cy, first, last
    row[FIRST_CUT], row[LAST_CUT] = _is_cut(beams, first, last, -1), _is_cut(beams, last, first, 1)
    if chord < _PERSON or (misfit < _NOTCH + 3 * beams.noise and radius < _PERSON):
        row[KIND] = LEG if chord < _LEG else ROUND
    else:
        row[KIND] = WIDE if chord < (_VEHICLE if hollow < _JOINED else _ROW) else WALL
        row[X], row[Y], row[RADIUS] = x, y, half


@kernel
def _displaced(beams: Beams, earlier: Beams, askew: float, row: Floats) -> int:
    first, last, count = int(row[FIRST]), int(row[LAST]), 0
    for i in range(first, last + 1, (last - first) // (4 * _PROBES) + 1):
        count += beams.kind[i] >= LONE and news_of(beams, i, earlier, askew) == DISPLACED
    return count


@kernel
def _is_flat(beams: Beams, row: Floats) -> bool:
    first, last = int(row[FIRST]), int(row[LAST])
    middle = next_return(beams.kind, (first + last) // 2 - 1)
    return row[KIND] == WIDE and abs(_behind(beams, first, last, middle)) < _BULGE


@kernel
def _misalignment(beams: Beams, earlier: Beams, clusters: Floats) -> float:
    """The least error in heading, in rad, that lets the walls stand still. Slip causes such errors.

    Of the flat clusters that are too short to be sure of, the worst two may be vehicles.
    """
    most, worst, second = 0.0, 0.0, 0.0
    for row in clusters:
        askew, counts = 0.0, row[KIND] == WALL or _is_flat(beams, row)
        while counts and askew < _MOST_ASKEW and _displaced(beams, earlier, askew, row) > _PROBES // 8:
            askew = max(2 * askew, _LEAST_ASKEW)
        if row[KIND] != WALL:
            askew, second, worst = min(askew, second), max(second, min(askew, worst)), max(askew, worst)
        most = max(most, askew)
    return most / _ACROSS


@kernel
def wall_has_moved(beams: Beams, earlier: Beams, clusters: Floats) -> bool:
    """Whether a long and flat cluster, or a wall, is not where it was."""
    for row in clusters:
        is_wall = row[KIND] == WALL or (row[RADIUS] > _PERSON and _is_flat(beams, row))
        if is_wall and _displaced(beams, earlier, 0.0, row) > 1:
            return True
    return False


@kernel
def _weigh(beams: Beams, earlier: Beams, lately: Beams, askew: tuple[float, float], row: Floats) -> None:
    """Write what is new about a cluster. A little that is vacated may be a wall behind a walker."""
    first, last, tried, displaced, vacated, uncovered = int(row[FIRST]), int(row[LAST]), 0, 0, 0, 0
    for i in range(first, last + 1 if row[KIND] != WALL else first, (last - first) // _PROBES + 1):
        if beams.kind[i] == HIT:
            news = max(news_of(beams, i, earlier, askew[0]), news_of(beams, i, lately, askew[1]))
            tried, displaced = tried + 1, displaced + (news == DISPLACED)
            vacated, uncovered = vacated + (news == VACATED), uncovered + (news >= UNCOVERED)
    has_drawn_back = displaced + vacated >= max(2, tried * _DRAWN_BACK * (row[KIND] == WIDE))
    row[NEWS] = DISPLACED if displaced >= 2 or has_drawn_back else UNCOVERED if 2 * uncovered > tried else KNOWN
    slip, turn = odometry_error(beams, earlier, max(askew))
    row[ERROR] = slip + turn * beams.reach[first]
