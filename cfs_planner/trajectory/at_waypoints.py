"""The paper's own convex feasible set: φ(r) + ∇φ(r)·(p - r) ≥ margin for each piece and free waypoint r.

Which pairs of piece and waypoint there are never changes, so every iteration writes into the same arrays.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Bools, Floats, Ints
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.cfs.subgradient import choose_subgradients
from cfs_planner.geometry.convex import TIE, edge_normal
from cfs_planner.geometry.timeline import Timeline, distance_at, extent_at
from cfs_planner.qp.problem import Rows
from cfs_planner.trajectory.cost import FIXED


class WaypointSet:
    """`rows` has one half-plane for each piece and each free waypoint at which that piece is present."""

    def __init__(self, line: Timeline, margin: float) -> None:
        self._line, self._margin = line, margin
        self._pieces, columns, values, lower, upper = _laid_out(line.motion, line.present)
        self.rows = Rows(columns, values, lower, upper)

    def build(self, waypoints: Floats, slopes: Floats, scale: float) -> float:
        """Make the set about `waypoints` (n, 2), and return their feasibility error.

        `slopes` (n, 2) is the cost's gradient, which decides at a kink. `scale` times it is about 1 at most.
        """
        columns, values, lower, _ = self.rows
        error, kinks = _write(*self._line, waypoints, self._margin, values, lower)
        for row in _kinked(self._line, self._pieces, columns, waypoints).tolist() if kinks else ():
            t, j = columns[row, 0] // 2 + FIXED, self._pieces[row]
            value, corners = values[row] @ waypoints[t] - lower[row], _tied_normals(self._line, j, t, *waypoints[t])
            (values[row],) = choose_subgradients(scale * slopes[t], [value], [corners])
            lower[row] = values[row] @ waypoints[t] - value
        return error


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


@kernel
def _write(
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
) -> tuple[float, bool]:
    """Fill in the rows. Returns the feasibility error, and whether any waypoint is on or in a piece.

    The Timeline comes field by field, since Numba takes as long to recognise a named tuple as this takes to run.
    """
    line, error, row, inside = Timeline(vertices, start, radius, arm, motion, poses, present, times), 0.0, 0, False
    for j in range(len(radius)):
        for t in range(len(waypoints)):
            if present[motion[j], t]:
                x, y = waypoints[t, 0], waypoints[t, 1]
                distance, nx, ny = distance_at(line, j, t, x, y)
                error, inside = max(error, margin - distance), inside or distance + radius[j] <= TIE
                if FIXED <= t < len(waypoints) - FIXED:
                    values[row, 0], values[row, 1], lower[row] = nx, ny, nx * x + ny * y - distance + margin
                    row += 1
    return error, inside


@allocating_kernel
def _kinked(line: Timeline, pieces: Ints, columns: Ints, waypoints: Floats) -> Ints:
    """The rows at which φ has a kink."""
    rows, count = np.empty(len(pieces), np.int64), 0
    for row in range(len(pieces)):
        t, j = columns[row, 0] // 2 + FIXED, pieces[row]
        x, y = waypoints[t, 0], waypoints[t, 1]
        if distance_at(line, j, t, x, y)[0] + line.radius[j] <= TIE and len(_tied_normals(line, j, t, x, y)) > 1:
            rows[count], count = row, count + 1
    return rows[:count]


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
