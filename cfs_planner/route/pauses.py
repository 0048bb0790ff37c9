"""Takes the noise of a position fix out of a recorded path, where that would look like manoeuvres.

A recorder that stands still leaves a knot of points, in which the path keeps turning back on itself. Each such knot is
replaced by its mean, as a stay point is in Li and others, "Mining User Similarity Based on Location History" (2008).
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.convex import length

_SAME_PLACE = 0.03  # m from the last point that was kept, within which a point adds nothing
_TURNING_BACK = math.cos(math.radians(100))
_SHORTEST_LEG = 0.12  # m; a single turn back that does not last so far is noise too
_KNOT = 0.25  # m from its first sharp turn, within which a knot lies
_LONGEST_RUN = 3  # steps from one sharp turn to the next; a longer run is a leg that was driven


@allocating_kernel
def without_pauses(path: Floats) -> Floats:
    """The points (n, 2), of which those of one pause have become equal. The last stays, unless it is in a knot."""
    points, kept, count = path.copy(), np.zeros(len(path) + 1, np.int64), 1
    for i in range(1, len(path)):
        if _apart(path[i], path[kept[count - 1]]) > _SAME_PLACE:
            kept[count], count = i, count + 1
    if count == 1:
        return points
    kept[count] = len(path)
    places = np.empty((count, 2))
    for k in range(count):
        row = kept[k] if k < count - 1 else len(path) - 1
        places[k, 0], places[k, 1] = path[row, 0], path[row, 1]
    first = 1
    while first < count - 1:
        first = _collapse(places, first) + 1
    for k in range(count):
        for i in range(kept[k], kept[k + 1]):
            points[i, 0], points[i, 1] = places[k, 0], places[k, 1]
    return points


@kernel
def _collapse(places: Floats, first: int) -> int:
    """If a knot begins at a place, move it to its mean. Returns its last place."""
    if not _turns_back(places[first - 1], places[first], places[first + 1]):
        return first
    last = i = first
    while i + 2 < len(places) and i - last < _LONGEST_RUN and _apart(places[i + 1], places[first]) < _KNOT:
        i += 1
        last = i if _turns_back(places[i - 1], places[i], places[i + 1]) else last
    if last == first and _is_cusp(places, first):
        return first
    if last == first:  # the nearer neighbour is its companion
        is_before = _apart(places[first - 1], places[first]) < _apart(places[first + 1], places[first])
        first, last = (first - 1, last) if is_before else (first, last + 1)
    x = y = radius = 0.0
    for i in range(first, last + 1):
        x, y = x + places[i, 0] / (last + 1 - first), y + places[i, 1] / (last + 1 - first)
    for i in range(first, last + 1):
        radius = max(radius, length(places[i, 0] - x, places[i, 1] - y) + _SAME_PLACE)
    while first > 0 and length(places[first - 1, 0] - x, places[first - 1, 1] - y) < radius:
        first -= 1
    while last < len(places) - 1 and length(places[last + 1, 0] - x, places[last + 1, 1] - y) < radius:
        last += 1
    for i in range(first, last + 1):
        places[i, 0], places[i, 1] = x, y
    return last


@kernel
def _is_cusp(places: Floats, i: int) -> bool:
    """Whether the path has turned back at a place even if one looks from further away on both sides."""
    before = after = i
    while before >= 0 and _apart(places[before], places[i]) < _SHORTEST_LEG:
        before -= 1
    while after < len(places) and _apart(places[after], places[i]) < _SHORTEST_LEG:
        after += 1
    return before >= 0 and after < len(places) and _turns_back(places[before], places[i], places[after])


@kernel
def _turns_back(before: Floats, here: Floats, after: Floats) -> bool:
    product = (here[0] - before[0]) * (after[0] - here[0]) + (here[1] - before[1]) * (after[1] - here[1])
    return product < _TURNING_BACK * _apart(before, here) * _apart(here, after)


@kernel
def _apart(a: Floats, b: Floats) -> float:
    return length(a[0] - b[0], a[1] - b[1])
