"""Points along a polyline."""

import numpy as np

from cfs_planner.base.arrays import Floats


def arc_lengths(points: Floats) -> Floats:
    """The distance (n,) along a polyline (n, 2) to each of its points."""
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def interpolated(points: Floats, marks: Floats, at: Floats) -> Floats:
    """The polyline that has `points` (n, 2) at the rising `marks` (n,), at each of `at` (m,): shape (m, 2)."""
    return np.column_stack([np.interp(at, marks, axis) for axis in points.T])
