"""An occupancy grid in the world."""

import copy
import math
from dataclasses import replace

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.convex import moved, place, placed
from cfs_planner.geometry.grid import Grid
from cfs_planner.geometry.nearby import Dots, bounds_of, bucket, buckets_within, discs_within
from cfs_planner.geometry.poses import composed

_LARGEST_REPEAT = 0.1001  # m; a larger cell has room for something else beside a return


class Layer:
    """The grid is indexed once. When it moves, queries are moved the other way instead."""

    def __init__(self, grid: Grid, anchor: str, is_window: bool, repeats: bool) -> None:
        discs = grid.dots()
        self.anchor, self.is_window, self._grid, self._bounds = anchor, is_window, grid, bounds_of(discs)
        self._dots = bucket(discs, *self._bounds)
        self._pose, self.repeats = (0.0, 0.0, 0.0), repeats and grid.resolution <= _LARGEST_REPEAT

    def __deepcopy__(self, memo: dict[int, object]) -> "Layer":
        return copy.copy(self)  # its arrays never change

    @property
    def grid(self) -> Grid:
        """The grid, where it has been moved to."""
        return replace(self._grid, origin=composed(self._pose, self._grid.origin))

    @property
    def pose(self) -> tuple[float, float, float]:
        """The pose of the grid's centre."""
        centre = moved(np.array([[*self.half_size, 0.0]]), *self._grid.origin)
        x, y, yaw = moved(centre, *self._pose)[0].tolist()
        return x, y, yaw

    @property
    def arm(self) -> float:
        """Half the grid's diagonal, in metres."""
        return float(np.hypot(*self.half_size))

    @property
    def half_size(self) -> tuple[float, float]:
        """Half the grid's length and width, in metres."""
        (rows, columns), size = self._grid.occupied.shape, self._grid.resolution
        return columns * size / 2, rows * size / 2

    def move(self, x: float, y: float, yaw: float) -> None:
        """Move it by p ← R(yaw) p + (x, y)."""
        self._pose = tuple(moved(np.array([self._pose]), x, y, yaw)[0].tolist())

    def holds(self, x: float, y: float) -> bool:
        """Whether the cell at a point is occupied."""
        return self._grid.holds(*self._unmoved(x, y))

    def discs_within(self, x: float, y: float, reach: float, returns: Dots | None) -> Floats:
        """The discs (n, 3) on the edges of its obstacles near a point.

        A small cell that holds one of the `returns` only repeats it, later and larger, and is left out.
        """
        discs = discs_within(self._dots, *self._unmoved(x, y), reach)
        place(discs, *self._pose, discs)
        if returns is None or not self.repeats:
            return discs
        return _unexplained(discs, self._grid.resolution / 2, self._grid.origin[2] + self._pose[2], returns)

    def corners(self) -> Floats:
        """Discs (n, 3) of no size on the corners of a box round its obstacles."""
        left, bottom, right, top = self._bounds
        corners = np.array([(x, y) for x in (left, right) for y in (bottom, top)][: 4 * bool(len(self._dots.discs))])
        return np.pad(placed(corners.reshape(-1, 2), *self._pose), ((0, 0), (0, 1)))

    def _unmoved(self, x: float, y: float) -> tuple[float, float]:
        (dx, dy), c, s = (x - self._pose[0], y - self._pose[1]), math.cos(self._pose[2]), math.sin(self._pose[2])
        return c * dx + s * dy, c * dy - s * dx


@allocating_kernel
def _unexplained(cells: Floats, half: float, yaw: float, returns: Dots) -> Floats:
    """Those of the discs (n, 3) whose squares, of that half width and heading, no disc of `returns` touches."""
    out, count, c, s = np.empty_like(cells), 0, math.cos(yaw), math.sin(yaw)
    for k in range(len(cells)):
        x, y, radius, explained = cells[k, 0], cells[k, 1], cells[k, 2], False
        begin, end, low, high = buckets_within(returns, x, y, radius)
        for row in range(low, high):
            for i in range(returns.first[row * returns.columns + begin], returns.first[row * returns.columns + end]):
                dx, dy = returns.discs[i, 0] - x, returns.discs[i, 1] - y
                along, across = max(abs(c * dx + s * dy) - half, 0.0), max(abs(c * dy - s * dx) - half, 0.0)
                explained |= along * along + across * across <= returns.discs[i, 2] ** 2
        out[count, 0], out[count, 1], out[count, 2] = x, y, radius
        count += not explained
    return out[:count]
