"""Builds the convex feasible set of a trajectory, for `plan` and for the controller: half-planes n·p ≥ h.

φ is convex for a convex obstacle, so the half-plane of its linearisation lies in free space (Liu, Lin and Tomizuka,
arXiv:1709.00627). For each interval between two poses: take the obstacle of least φ, form the half-plane that parts it
from the hull of the outline at both poses, drop all that lies behind that plane, and repeat. An outline that is in a
half-plane at both ends of an interval is in it throughout.
"""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Bools, Floats, Pose
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.geometry.convex import TIE, length, point_distance, support
from cfs_planner.geometry.nearby import Dots, buckets_within
from cfs_planner.geometry.safety_index import (
    bounding_circles,
    extent_at,
    hull_distance,
    sag,
    scratch_for,
    swept_distance,
    swept_hull,
)
from cfs_planner.geometry.timeline import UNCERTAINTY, Timeline

INTERVAL, SOURCE, DISTANCE, NX, NY, FIRST, SECOND, LOW, HIGH, PLANE_COLUMNS = range(10)
"""The columns of a plane. SOURCE is the index j of a piece, or -1 - i for dot i, and DISTANCE is its φ. FIRST and
SECOND are h at the two ends of the interval. From LOW to HIGH along (-ny, nx), obstacles come close to the plane."""

_CLOSE = 0.08  # m behind a plane


class Scope(NamedTuple):
    """Which obstacles get a plane. Distances are in m."""

    reach: float
    """Beyond this, a fixed obstacle gets none."""
    moving_reach: float
    most: int
    """Planes of fixed obstacles for each interval."""
    grain: float
    """The share of its distance by which a scanned wall may jut through its plane, without getting another."""


EVERYTHING = Scope(math.inf, math.inf, 1 << 60, 0.0)


@allocating_kernel
def convex_set(vertices: Floats, poses: Floats, line: Timeline, dots: Dots, scope: Scope, complete: Bools) -> Floats:
    """Planes (m, PLANE_COLUMNS), for an outline (k, 2) that has the `poses` (T, 3) at the times of `line`.

    In an interval that is marked in `complete` (T - 1,), no obstacle is dropped for lying behind another's plane.
    """
    scratch, circles = scratch_for(line, len(vertices)), bounding_circles(line)
    outline, found = np.empty((2 * len(vertices) + 1, 2)), np.empty((len(dots.discs) + len(line.radius), 5))
    planes, made, swing = np.empty((4 * len(poses), PLANE_COLUMNS)), 0, 0.0
    for i in range(len(vertices)):
        swing = max(swing, length(vertices[i, 0], vertices[i, 1]))
    for t in range(len(poses) - 1):
        a, b = (poses[t, 0], poses[t, 1], poses[t, 2]), (poses[t + 1, 0], poses[t + 1, 1], poses[t + 1, 2])
        swept = outline[: swept_hull(vertices, a, b, scratch[0], outline)]
        count = _gather_dots(dots, swept, (a[2] + b[2]) / 2, scope.reach, found) if len(dots.discs) else 0
        if made + min(count, scope.most) + len(line.radius) > len(planes):
            planes = np.concatenate((planes, np.empty((len(planes) + len(found), PLANE_COLUMNS))))
        for j in range(len(line.radius)):
            m = line.motion[j]
            reach = scope.moving_reach if m else scope.reach
            if not (line.present[m, t] and line.present[m, t + 1]):
                continue
            if reach < np.inf and _lower_bound(line, circles, j, t, a, b) - swing > reach:
                continue
            if m == 0:
                distance, nx, ny = hull_distance(swept, line.vertices[line.start[j] : line.start[j + 1]])
                distance -= line.radius[j]
                found[count, SOURCE], found[count, DISTANCE], found[count, NX], found[count, NY] = j, distance, nx, ny
                count += distance < reach
                continue
            distance, nx, ny = swept_distance(line, j, t, vertices, a, b, scratch)
            plane, extra = planes[made], sag(line, j, t)
            plane[INTERVAL], plane[SOURCE], plane[DISTANCE], plane[NX], plane[NY] = t, j, distance, nx, ny
            plane[FIRST], plane[SECOND] = (
                extent_at(line, j, t, nx, ny) + extra,
                extent_at(line, j, t + 1, nx, ny) + extra,
            )
            plane[LOW], plane[HIGH] = -np.inf, np.inf
            made += distance < reach
        for _ in range(min(count, scope.most)):
            nearest = _nearest(dots, swept, scope.reach, found[:count])
            if nearest < 0:
                break
            planes[made, INTERVAL] = t
            count = _next_plane(line, dots, found[:count], nearest, (scope.grain, complete[t]), planes[made])
            made += 1
    return planes[:made]


@inlined_kernel
def _lower_bound(line: Timeline, circles: Floats, j: int, t: int, a: Pose, b: Pose) -> float:
    """On the distance from the robot's origin to piece j during interval t."""
    m, x, y = line.motion[j], circles[j, 0], circles[j, 1]
    if m == 0:
        travel = length(b[0] - a[0], b[1] - a[1])
        return length(x - (a[0] + b[0]) / 2, y - (a[1] + b[1]) / 2) - travel / 2 - circles[j, 2]
    first, second = line.poses[m, t], line.poses[m, t + 1]
    if first[2] != 0.0 or second[2] != 0.0:
        return -np.inf
    ax, ay, bx, by = x + first[0] - a[0], y + first[1] - a[1], x + second[0] - b[0], y + second[1] - b[1]
    return (length(ax + bx, ay + by) - length(bx - ax, by - ay)) / 2 - circles[j, 2] - second[UNCERTAINTY]


@kernel
def _gather_dots(dots: Dots, swept: Floats, heading: float, reach: float, found: Floats) -> int:
    """List the dots that may be within `reach`, and return their number.

    Most end behind another's plane. So each gets only its distance from a box round `swept`, and NaN for nx.
    """
    c, s = math.cos(heading), math.sin(heading)
    front, back = support(swept, c, s), support(swept, -c, -s)
    left, right = support(swept, -s, c), support(swept, s, -c)
    x, y = (c * (front - back) - s * (left - right)) / 2, (s * (front - back) + c * (left - right)) / 2
    half_x, half_y, count = (front + back) / 2, (left + right) / 2, 0
    begin, end, low, high = buckets_within(dots, x, y, length(half_x, half_y) + reach)
    for row in range(low, high):
        for i in range(dots.first[row * dots.columns + begin], dots.first[row * dots.columns + end]):
            dx, dy, radius = dots.discs[i, 0] - x, dots.discs[i, 1] - y, dots.discs[i, 2]
            ahead, aside = abs(c * dx + s * dy) - half_x, abs(c * dy - s * dx) - half_y
            bound = length(max(ahead, 0.0), max(aside, 0.0)) + min(max(ahead, aside), 0.0) - radius
            found[count, SOURCE], found[count, DISTANCE], found[count, NX] = -1 - i, bound, np.nan
            count += bound < reach
    return count


@inlined_kernel
def _nearest(dots: Dots, swept: Floats, reach: float, found: Floats) -> int:
    """The row of the nearest obstacle within `reach`, or -1. A dot is measured exactly once it could be that one."""
    likeliest, least = 0, np.inf
    for i in range(len(found)):
        if found[i, DISTANCE] < least:
            likeliest, least = i, found[i, DISTANCE]
    nearest, least = -1, reach
    for turn in range(-1 if len(found) else 0, len(found)):
        i = likeliest if turn < 0 else turn
        if found[i, DISTANCE] < least:
            if math.isnan(found[i, NX]):
                disc = dots.discs[-1 - int(found[i, SOURCE])]
                distance, nx, ny = point_distance(swept, disc[0], disc[1])
                found[i, DISTANCE], found[i, NX], found[i, NY] = distance - disc[2], -nx, -ny
            if found[i, DISTANCE] < least:
                nearest, least = i, found[i, DISTANCE]
    return nearest


@inlined_kernel
def _extent(line: Timeline, dots: Dots, source: int, nx: float, ny: float) -> float:
    """max n·p over a fixed obstacle."""
    if source < 0:
        return nx * dots.discs[-1 - source, 0] + ny * dots.discs[-1 - source, 1] + dots.discs[-1 - source, 2]
    return support(line.vertices[line.start[source] : line.start[source + 1]], nx, ny) + line.radius[source]


@inlined_kernel
def _next_plane(
    line: Timeline, dots: Dots, found: Floats, nearest: int, rule: tuple[float, bool], plane: Floats
) -> int:
    """Write the plane of the nearest obstacle. Drop those behind it from `found`, and return how many are left."""
    (grain, complete), nx, ny = rule, found[nearest, NX], found[nearest, NY]
    offset = _extent(line, dots, int(found[nearest, SOURCE]), nx, ny)
    plane[SOURCE], plane[DISTANCE], plane[NX], plane[NY] = found[nearest, SOURCE], found[nearest, DISTANCE], nx, ny
    plane[FIRST] = plane[SECOND] = offset
    slack, low, high, left = TIE + grain * (max(plane[DISTANCE], 0.0) + 0.02), np.inf, -np.inf, 0
    for i in range(len(found)):
        source = int(found[i, SOURCE])
        extent = offset if i == nearest else _extent(line, dots, source, nx, ny)
        if i != nearest and (complete or extent > offset + slack):
            for column in range(SOURCE, NY + 1):
                found[left, column] = found[i, column]
            left += 1
        elif source < 0 and extent > offset - _CLOSE:
            along = nx * dots.discs[-1 - source, 1] - ny * dots.discs[-1 - source, 0]
            low, high = min(low, along), max(high, along)
        elif grain and extent > offset - _CLOSE:
            polygon = line.vertices[line.start[source] : line.start[source + 1]]
            begin, end = _span_above(polygon, nx, ny, offset - _CLOSE - line.radius[source])
            low, high = min(low, begin), max(high, end)
    plane[LOW], plane[HIGH] = low, high
    return left


@kernel
def _span_above(polygon: Floats, nx: float, ny: float, level: float) -> tuple[float, float]:
    """The range along (-ny, nx) of the part of a convex set that has n·p ≥ level."""
    low, high = np.inf, -np.inf
    for i in range(len(polygon)):
        height, along = nx * polygon[i, 0] + ny * polygon[i, 1] - level, nx * polygon[i, 1] - ny * polygon[i, 0]
        for j in ((i + 1) % len(polygon), i - 1):
            fall = height + level - nx * polygon[j, 0] - ny * polygon[j, 1]
            if height >= 0:
                share = height / fall if fall > height else 1.0
                end = along + share * (nx * polygon[j, 1] - ny * polygon[j, 0] - along)
                low, high = min(low, along, end), max(high, along, end)
    return low, high
