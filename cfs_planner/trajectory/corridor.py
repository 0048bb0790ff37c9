"""The swept convex feasible set of a trajectory among convex pieces: half-planes n·p ≥ bound, at each checked time.

The trajectory is linear between waypoints, so its position at time index t is (1 - λ) x[q] + λ x[q + 1].
"""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.convex import TIE, length
from cfs_planner.geometry.timeline import Timeline, distance_at, extent_at, sag, scratch_for, swept_distance
from cfs_planner.trajectory.cost import FIXED

TIME, NX, NY, BOUND = range(4)
"""The columns of a table of half-planes."""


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
    """For each interval, half-planes that hold both its ends and so all between; and the feasibility error.

    Pieces are taken nearest first, and one that lies wholly behind a half-plane already made needs none of its own.
    """
    at, scratch, pieces = positions(waypoints, samples), scratch_for(line), len(line.radius)
    found, planes = np.empty((pieces, 3)), np.empty((8 * len(at), 4))
    error, row = 0.0, 0
    for t in range(len(at) - 1):
        for j in range(pieces):
            found[j, 0] = np.inf
            if line.present[line.motion[j], t] and line.present[line.motion[j], t + 1]:
                found[j, 0], found[j, 1], found[j, 2] = swept_distance(
                    line, j, t, at[t, 0], at[t, 1], at[t + 1, 0], at[t + 1, 1], scratch
                )
                error = max(error, margin - found[j, 0])
        fixed = is_fixed(samples, t, len(waypoints)), is_fixed(samples, t + 1, len(waypoints))
        while pieces and not (fixed[0] and fixed[1]):
            j = 0
            for other in range(pieces):
                j = other if found[other, 0] < found[j, 0] else j
            distance, nx, ny = found[j, 0], found[j, 1], found[j, 2]
            if distance == np.inf:
                break
            for end in range(2):  # a fixed end cannot move into the half-plane, so the half-plane must suit it
                x, y = at[t + end, 0], at[t + end, 1]
                if fixed[end] and nx * x + ny * y < extent_at(line, j, t + end, nx, ny) + margin - TIE:
                    nx, ny = _turned_to_hold(line, j, t + end, x, y, nx, ny, margin + sag(line, j, t))
            if row + 2 > len(planes):
                planes = np.concatenate((planes, planes))
            first, second = _reach(line, j, t, nx, ny)
            for end in range(2):
                if not fixed[end]:
                    planes[row] = float(t + end), nx, ny, (second if end else first) + margin
                    row += 1
            found[j, 0] = np.inf
            for other in range(pieces):
                if found[other, 0] < np.inf:
                    now, then = _reach(line, other, t, nx, ny)
                    if now <= first + TIE and then <= second + TIE:
                        found[other, 0] = np.inf
    return planes[:row], error


@kernel
def _reach(line: Timeline, j: int, t: int, nx: float, ny: float) -> tuple[float, float]:
    """Bounds on n·p over piece j at the two ends of interval t, whose interpolation bounds it in between."""
    extra = sag(line, j, t)
    return extent_at(line, j, t, nx, ny) + extra, extent_at(line, j, t + 1, nx, ny) + extra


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
