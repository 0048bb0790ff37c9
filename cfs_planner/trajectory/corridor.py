"""The swept convex feasible set of a trajectory among convex pieces: half-planes n·p ≥ bound, at each checked time.

The trajectory is linear between waypoints, so its position at time index t is (1 - λ) x[q] + λ x[q + 1].
"""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry import convex_set as built
from cfs_planner.geometry.convex import TIE, length
from cfs_planner.geometry.convex_set import EVERYTHING, convex_set
from cfs_planner.geometry.nearby import Dots
from cfs_planner.geometry.safety_index import distance_at, extent_at, sag
from cfs_planner.geometry.timeline import Timeline
from cfs_planner.qp.problem import Rows
from cfs_planner.trajectory.cost import FIXED, Cost

TIME, NX, NY, BOUND, KEY = range(5)
"""The columns of a table of half-planes. TIME is an index, and KEY names the same one from iteration to iteration."""


class Samples(NamedTuple):
    """For each time index, the waypoint q before it and the share λ of the next; both (T,)."""

    waypoint: Ints
    share: Floats


@allocating_kernel
def samples_of(times: Floats, step: float, points: int) -> tuple[Ints, Floats]:
    """The fields of `Samples`, for waypoints that are `step` seconds apart."""
    waypoint, share = np.empty(len(times), np.int64), np.empty(len(times))
    for t in range(len(times)):
        position = math.floor(times[t] / step * 1e9 + 0.5) / 1e9
        waypoint[t] = min(int(position), points - 2)
        share[t] = position - waypoint[t]
    return waypoint, share


@allocating_kernel
def positions(waypoints: Floats, samples: Samples) -> Floats:
    """The trajectory's position at each time index, (T, 2)."""
    out = np.empty((len(samples.share), 2))
    for t in range(len(out)):
        q, share = samples.waypoint[t], samples.share[t]
        for axis in range(2):
            out[t, axis] = (1 - share) * waypoints[q, axis] + share * waypoints[q + 1, axis]
    return out


@kernel
def is_fixed(samples: Samples, t: int, points: int) -> bool:
    """Whether the position at time index t depends on fixed waypoints alone."""
    return not FIXED - 1 < samples.waypoint[t] + samples.share[t] < points - FIXED


@allocating_kernel
def swept_planes(line: Timeline, samples: Samples, waypoints: Floats, margin: float) -> tuple[Floats, float]:
    """The half-planes of `geometry/convex_set.py` at each end of an interval that is free; and the feasibility error.

    A fixed end cannot move into a half-plane, so there the half-plane is turned to suit it.
    """
    at, count = positions(waypoints, samples), len(samples.share)
    poses, fixed, complete = np.zeros((count, 3)), np.empty(count, np.bool_), np.empty(count - 1, np.bool_)
    for t in range(count):
        poses[t, 0], poses[t, 1], fixed[t] = at[t, 0], at[t, 1], is_fixed(samples, t, len(waypoints))
    for t in range(count - 1):
        complete[t] = fixed[t] or fixed[t + 1]
    no_dots = Dots(np.empty((0, 3)), np.zeros(2, np.int32), 0, 0, (0.0, 0.0, 1.0, 0.0))
    found = convex_set(np.zeros((1, 2)), poses, line, no_dots, EVERYTHING, complete)
    planes, error, row = np.empty((2 * len(found), 5)), 0.0, 0
    for plane in found:
        t, j, nx, ny = int(plane[built.INTERVAL]), int(plane[built.SOURCE]), plane[built.NX], plane[built.NY]
        error, offsets = max(error, margin - plane[built.DISTANCE]), (plane[built.FIRST], plane[built.SECOND])
        for end in range(2 if fixed[t] != fixed[t + 1] else 0):
            x, y, extra = at[t + end, 0], at[t + end, 1], sag(line, j, t)
            if fixed[t + end] and nx * x + ny * y < extent_at(line, j, t + end, nx, ny) + margin - TIE:
                nx, ny = _turned_to_hold(line, j, t + end, x, y, nx, ny, margin + extra)
                offsets = extent_at(line, j, t, nx, ny) + extra, extent_at(line, j, t + 1, nx, ny) + extra
        for end in range(2):
            if not fixed[t + end]:
                planes[row] = float(t + end), nx, ny, offsets[end] + margin, 2.0 * (t * len(line.radius) + j) + end
                row += 1
    return planes[:row], error


@kernel
def carry_over(active: Ints, count: int, old: Floats, new: Floats) -> int:
    """Renumber the first `count` of the `active` rows from one table of planes to the next. Returns how many stay."""
    kept = 0
    for i in range(count):
        for row in range(len(new)):
            if new[row, KEY] == old[active[i], KEY]:
                active[kept], kept = row, kept + 1
                break
    return kept


@kernel
def _turned_to_hold(
    line: Timeline, j: int, t: int, x: float, y: float, nx: float, ny: float, margin: float
) -> tuple[float, float]:
    """The normal nearest to n, on the way to the point's own, whose half-plane holds the point."""
    _, gx, gy = distance_at(line, j, t, x, y)
    for _ in range(20):
        size = max(length(nx + gx, ny + gy), TIE)
        mx, my = (nx + gx) / size, (ny + gy) / size
        if size > TIE and mx * x + my * y >= extent_at(line, j, t, mx, my) + margin:
            gx, gy = mx, my
        else:
            nx, ny = (mx, my) if size > TIE else (-gy, gx)
    return gx, gy


@allocating_kernel
def rows_of(planes: Floats, samples: Samples, waypoints: Floats, width: int) -> tuple[Ints, Floats, Floats, Floats]:
    """Half-planes as the fields of `Rows`. `width` is 2 if every time is a waypoint's, and otherwise 4."""
    count = len(planes)
    columns, values, lower = np.full((count, width), -1), np.zeros((count, width)), np.empty(count)
    for row in range(count):
        t, term = int(planes[row, TIME]), 0
        lower[row] = planes[row, BOUND]
        for q in range(samples.waypoint[t], samples.waypoint[t] + 2):
            weight = samples.share[t] if q > samples.waypoint[t] else 1 - samples.share[t]
            for axis in range(2 if weight > 0.0 else 0):
                if FIXED <= q < len(waypoints) - FIXED:
                    columns[row, term], values[row, term] = 2 * (q - FIXED) + axis, weight * planes[row, NX + axis]
                    term += 1
                else:
                    lower[row] -= weight * planes[row, NX + axis] * waypoints[q, axis]
    return columns, values, lower, np.full(count, np.inf)


class SweptSet:
    """It has the same members as `WaypointSet`. `width` is that of `rows_of`."""

    def __init__(self, line: Timeline, samples: Samples, margin: float, width: int) -> None:
        self.line, self.samples, self.margin, self.width = line, samples, margin, width
        self.planes: Floats = np.empty((0, 5))

    def build(self, waypoints: Floats, cost: Cost) -> float:
        """Make the set about `waypoints` (n, 2), and return their feasibility error."""
        planes, error = swept_planes(self.line, self.samples, waypoints, self.margin)
        self.take(planes, waypoints)
        return error

    def take(self, planes: Floats, waypoints: Floats) -> None:
        """Let these half-planes be the set. Of the `waypoints`, only the fixed ones are read."""
        self.planes, self.rows = planes, Rows(*rows_of(planes, self.samples, waypoints, self.width))

    def half_planes(self) -> Floats:
        """The rows as a table (m, 4) of t, nx, ny and bound."""
        table = self.planes[:, :KEY].copy()
        table[:, TIME] = self.line.times[table[:, TIME].astype(int)]
        return table
