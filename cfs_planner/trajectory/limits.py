"""Speed and acceleration limits as linear rows.

|Dₖ x| ≤ limit is a disc. The rows describe the 32-sided polygon inside it, which gives away at most 0.5%.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.qp.problem import Rows
from cfs_planner.trajectory.cost import FIXED, STENCILS

_SIDES = 32
INSCRIBED = math.cos(math.pi / _SIDES)


def peak(waypoints: Floats, order: int, step: float) -> float:
    """The greatest speed (order 1) or acceleration (order 2)."""
    return float(np.linalg.norm(np.diff(waypoints, order, axis=0), axis=1).max()) / step**order


def limit_rows(fixed_only: Floats, order: int, step: float, limit: float) -> Rows:
    """Rows in m/s or m/s². `fixed_only` (n, 2) holds the fixed waypoints, and zeros for the free ones."""
    points = len(fixed_only)
    angles = (np.arange(_SIDES // 2) + 0.5) * 2 * math.pi / _SIDES
    normals = np.column_stack([np.cos(angles), np.sin(angles)]) / step**order
    first = np.arange(FIXED - order, points - FIXED)
    touched = first[:, None] + np.arange(order + 1)
    free = (touched >= FIXED) & (touched < points - FIXED)
    columns = np.where(free[..., None], 2 * (touched[..., None] - FIXED) + np.arange(2), -1)
    values = (free * STENCILS[order, : order + 1])[:, None, :, None] * normals[:, None]
    known = (np.diff(fixed_only, order, axis=0)[first] @ normals.T).ravel()
    columns = np.repeat(columns.reshape(len(first), -1), len(normals), axis=0)
    return Rows(columns, values.reshape(columns.shape), -limit * INSCRIBED - known, limit * INSCRIBED - known)
