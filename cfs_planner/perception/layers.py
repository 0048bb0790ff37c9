"""An occupancy grid in the world."""

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.convex import moved, place, placed
from cfs_planner.geometry.grid import Grid
from cfs_planner.geometry.nearby import bounds_of, bucket, discs_within


class Layer:
    """The grid is indexed once. When it moves, queries are moved the other way instead."""

    def __init__(self, grid: Grid, anchor: str, is_window: bool) -> None:
        discs = grid.dots()
        self.anchor, self.is_window, self._grid, self._bounds = anchor, is_window, grid, bounds_of(discs)
        self._dots = bucket(discs, *self._bounds)
        self._pose = (0.0, 0.0, 0.0)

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

    def discs_within(self, x: float, y: float, reach: float) -> Floats:
        """The discs (n, 3) on the edges of its obstacles near a point."""
        discs = discs_within(self._dots, *self._unmoved(x, y), reach)
        place(discs, *self._pose, discs)
        return discs

    def corners(self) -> Floats:
        """Discs (n, 3) of no size on the corners of a box round its obstacles."""
        left, bottom, right, top = self._bounds
        corners = np.array([(x, y) for x in (left, right) for y in (bottom, top)][: 4 * bool(len(self._dots.discs))])
        return np.pad(placed(corners.reshape(-1, 2), *self._pose), ((0, 0), (0, 1)))

    def _unmoved(self, x: float, y: float) -> tuple[float, float]:
        ux, uy = placed(np.array([[x - self._pose[0], y - self._pose[1]]]), 0.0, 0.0, -self._pose[2])[0].tolist()
        return ux, uy
