"""The paper's own convex feasible set: φ(r) + ∇φ(r)·(p - r) ≥ margin for each piece and free waypoint r.

Which pairs of piece and waypoint there are never changes, so every iteration writes into the same arrays.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Bools, Floats, Ints
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.cfs.subgradient import choose_subgradients
from cfs_planner.geometry.convex import TIE, edge_normal
from cfs_planner.geometry.safety_index import distance_at, extent_at
from cfs_planner.geometry.timeline import Timeline
from cfs_planner.qp.problem import Rows
from cfs_planner.trajectory.cost import FIXED, Cost


class WaypointSet:
    """`rows` has one half-plane for each piece and each free waypoint at which that piece is present."""

    def __init__(self, line: Timeline, margin: float) -> None:
        self.line, self.margin = line, margin
        self._pieces, columns, values, lower, upper = _laid_out(line.motion, line.present)
        self.rows = Rows(columns, values, lower, upper)

    def build(self, waypoints: Floats, cost: Cost) -> float:
        """Make the set about `waypoints` (n, 2), and return their feasibility error. The cost decides at a kink."""
        columns, values, lower, _ = self.rows
        error, kinked = _build(*self.line, waypoints, self.margin, values, lower)
        if not len(kinked):
            return error
        slopes = cost.slopes(waypoints)
        for row in kinked.tolist():
            t, j = columns[row, 0] // 2 + FIXED, self._pieces[row]
            value, corners = values[row] @ waypoints[t] - lower[row], _tied_normals(self.line, j, t, *waypoints[t])
            (values[row],) = choose_subgradients(slopes[t], [value], [corners])
            lower[row] = values[row] @ waypoints[t] - value
        return error

    def half_planes(self) -> Floats:
        """The rows as a table (m, 4) of t, nx, ny and bound."""
        return _table(self.line.times, *self.rows[:3])


@allocating_kernel
def _laid_out(motion: Ints, present: Bools) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """The piece of each row, and the fields of `Rows`, with all that does not depend on the waypoints filled in."""
    most = len(motion) * (present.shape[1] - 2 * FIXED)
    pieces, columns, row = np.empty(most, np.int64), np.empty((most, 2), np.int64), 0
    for j in range(len(motion)):
        for t in range(FIXED, present.shape[1] - FIXED):
            if present[motion[j], t]:
                pieces[row], columns[row, 0], columns[row, 1] = j, 2 * (t - FIXED), 2 * (t - FIXED) + 1
                row += 1
    return pieces[:row], columns[:row], np.empty((row, 2)), np.empty(row), np.full(row, np.inf)


@allocating_kernel
def _table(times: Floats, columns: Ints, values: Floats, lower: Floats) -> Floats:
    table = np.empty((len(lower), 4))
    for row in range(len(lower)):
        table[row, 0], table[row, 3] = times[columns[row, 0] // 2 + FIXED], lower[row]
        table[row, 1], table[row, 2] = values[row, 0], values[row, 1]
    return table


@allocating_kernel
def _build(
    vertices: Floats,
    start: Ints,
    radius: Floats,
    arm: Floats,
    motion: Ints,
    poses: Floats,
    present: Bools,
    times: Floats,
    waypoints: Floats,
    margin: float,
    values: Floats,
    lower: Floats,
) -> tuple[float, Ints]:
    """`write_rows` for Python, which gets the feasibility error and the kinked rows.

    The Timeline comes field by field, since Numba takes longer to recognise a named tuple than this takes to run.
    """
    line, kinked = Timeline(vertices, start, radius, arm, motion, poses, present, times), np.empty(len(lower), np.int64)
    error, kinks = write_rows(line, waypoints, margin, values, lower, kinked, np.empty((5, len(waypoints))))
    return error, kinked[:kinks]


@kernel
def write_rows(
    line: Timeline, waypoints: Floats, margin: float, values: Floats, lower: Floats, kinked: Ints, scratch: Floats
) -> tuple[float, int]:
    """Fill in the rows, and list in `kinked` those where φ has a kink. Returns the feasibility error and their count.

    `scratch` is (5, n).
    """
    n = len(waypoints)
    xs, ys, distances, nxs, nys = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for t in range(n):
        xs[t], ys[t] = waypoints[t, 0], waypoints[t, 1]
    error, row, kinks = 0.0, np.uint64(0), 0
    for j in range(len(line.radius)):
        m, radius = line.motion[j], line.radius[j]
        if m == 0:
            _distances_outside(line.vertices[line.start[j] : line.start[j + 1]], xs, ys, distances, nxs, nys)
        for t in range(np.uint64(n)):  # an unsigned index needs no test for counting from the end
            x, y, free = xs[t], ys[t], FIXED <= np.int64(t) < n - FIXED
            if m == 0 and TIE < distances[t] < np.inf:
                distance, nx, ny = distances[t] - radius, nxs[t], nys[t]
            elif line.present[m, t]:
                distance, nx, ny, kink = _distance_and_kink(line, j, np.int64(t), x, y)  # type: ignore[arg-type]
                if free and kink:
                    kinked[kinks], kinks = row, kinks + 1
            else:
                continue
            error = margin - distance if margin - distance > error else error
            if free:
                values[row, 0], values[row, 1], lower[row] = nx, ny, nx * x + ny * y - distance + margin
                row += np.uint64(1)
    return error, kinks


@allocating_kernel
def _distance_and_kink(line: Timeline, j: int, t: int, x: float, y: float) -> tuple[float, float, float, bool]:
    distance, nx, ny = distance_at(line, j, t, x, y)
    return distance, nx, ny, distance + line.radius[j] <= TIE and len(_tied_normals(line, j, t, x, y)) > 1


@kernel
def _distances_outside(polygon: Floats, xs: Floats, ys: Floats, distances: Floats, nxs: Floats, nys: Floats) -> None:
    """`point_distance` for many points, all arrays (n,). One that is inside gets an infinite distance, and no normal.

    It takes one edge at a time and has no branch, so that several points share a vector register.
    """
    count = len(polygon)
    for t in range(len(xs)):
        distances[t] = np.inf
    for i in range(count):
        j = i + 1 if i + 1 < count else 0
        ax, ay = polygon[i, 0], polygon[i, 1]
        ex, ey = polygon[j, 0] - ax, polygon[j, 1] - ay
        inverse = 1 / (ex * ex + ey * ey) if count > 1 else 0.0
        for t in range(len(xs)):
            px, py, least, nx, ny = xs[t] - ax, ys[t] - ay, distances[t], nxs[t], nys[t]
            share = (px * ex + py * ey) * inverse
            share = share if share > 0.0 else 0.0
            share = share if share < 1.0 else 1.0
            dx, dy = px - share * ex, py - share * ey
            square = dx * dx + dy * dy
            nearer = ((count < 3) | (ex * py < ey * px)) & (square < least)
            distances[t], nxs[t], nys[t] = square if nearer else least, dx if nearer else nx, dy if nearer else ny
    for t in range(len(xs)):
        distance = math.sqrt(distances[t])
        inverse = 1 / distance
        distances[t], nxs[t], nys[t] = distance, nxs[t] * inverse, nys[t] * inverse


@allocating_kernel
def _tied_normals(line: Timeline, j: int, t: int, x: float, y: float) -> Floats:
    """The corners (k, 2) of the sub-differential at a point on or in piece j: the normals of the nearest faces."""
    polygon, yaw = line.vertices[line.start[j] : line.start[j + 1]], line.poses[line.motion[j], t, 2]
    distance, count = distance_at(line, j, t, x, y)[0], 0
    normals = np.empty((len(polygon) + 4, 2))
    for i in range(len(polygon) if len(polygon) > 2 else len(polygon) + 4):
        if i < len(polygon):
            ex, ey = edge_normal(polygon, i)
        else:  # a point, or the end of a segment, also faces along the axes
            ex, ey = float(round(math.cos(i * math.pi / 2))), float(round(math.sin(i * math.pi / 2)))
        nx, ny = math.cos(yaw) * ex - math.sin(yaw) * ey, math.sin(yaw) * ex + math.cos(yaw) * ey
        if nx * x + ny * y - extent_at(line, j, t, nx, ny) >= distance - TIE:
            normals[count, 0], normals[count, 1] = nx, ny
            count += 1
    return normals[:count]
