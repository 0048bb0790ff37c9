"""Occupancy grids."""

import math
from dataclasses import dataclass

import numpy as np

from cfs_planner.base.arrays import Bools, Floats, vector
from cfs_planner.base.errors import InputError, within
from cfs_planner.base.limits import MAX_CELLS
from cfs_planner.geometry.convex import placed


@dataclass(frozen=True, eq=False)
class Grid:
    """`occupied[row, column]`, with rows along y. `origin` is the pose of the first cell's outer corner."""

    occupied: Bools
    resolution: float
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        if np.ndim(self.occupied) != 2 or np.size(self.occupied) > MAX_CELLS:
            raise InputError(
                f"a grid must be a table of at most {MAX_CELLS} cells, got shape {np.shape(self.occupied)}"
            )
        if np.asarray(self.occupied).dtype != bool and not np.isin(self.occupied, (0, 1)).all():
            raise InputError("a grid's cells must be true or false; compare occupancy values with a threshold first")
        if not 1e-4 <= self.resolution <= 100:
            raise InputError(f"resolution: must be from 0.0001 to 100 m, got {self.resolution}")
        with within("origin"):
            object.__setattr__(self, "origin", tuple(vector(self.origin, 3).tolist()))
        object.__setattr__(self, "occupied", np.require(self.occupied, bool, ["C", "W"]))

    def holds(self, x: float, y: float) -> bool:
        """Whether the cell at a point is occupied."""
        return (cell := self.cell_at(x, y)) is not None and bool(self.occupied[cell])

    def cell_at(self, x: float, y: float) -> tuple[int, int] | None:
        """The row and column at a point, or None outside the grid."""
        ox, oy, yaw = self.origin
        c, s = math.cos(yaw) / self.resolution, math.sin(yaw) / self.resolution
        row, column = math.floor(c * (y - oy) - s * (x - ox)), math.floor(c * (x - ox) + s * (y - oy))
        rows, columns = self.occupied.shape
        return (row, column) if 0 <= row < rows and 0 <= column < columns else None

    def dots(self) -> Floats:
        """Discs (x, y, radius), shape (n, 3), that cover each occupied cell that borders on one that is not."""
        occupied, border = self.occupied, self.occupied.copy()
        border[1:-1, 1:-1] &= ~(occupied[:-2, 1:-1] & occupied[2:, 1:-1] & occupied[1:-1, :-2] & occupied[1:-1, 2:])
        cells = np.column_stack(np.divmod(np.flatnonzero(border), border.shape[1])[::-1]) + 0.5
        centres = placed(cells * self.resolution, *self.origin)
        return np.column_stack([centres, np.full(len(cells), self.resolution / math.sqrt(2))])

    def rectangles(self) -> Floats:
        """Rectangles (n, 4, 2) whose union is exactly the occupied cells."""
        rows, columns = np.nonzero(np.diff(self.occupied, axis=1, prepend=False, append=False))
        order = np.lexsort((rows[::2], columns[1::2], columns[::2]))
        row, left, right = rows[::2][order], columns[::2][order], columns[1::2][order]
        begins = np.ones(len(row), bool)  # a run with the same ends as the one below it continues that rectangle
        begins[1:] = (np.diff(row) != 1) | (np.diff(left) != 0) | (np.diff(right) != 0)
        bottom, top, left, right = row[begins], row[np.roll(begins, -1)] + 1, left[begins], right[begins]
        corners = np.column_stack([left, bottom, right, bottom, right, top, left, top]).reshape(-1, 2)
        return placed(corners * float(self.resolution), *self.origin).reshape(-1, 4, 2)
