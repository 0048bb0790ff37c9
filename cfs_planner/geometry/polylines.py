"""Points along a polyline."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel


def arc_lengths(points: Floats) -> Floats:
    """The distance (n,) along a polyline (n, 2) to each of its points."""
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def interpolated(points: Floats, marks: Floats, at: Floats) -> Floats:
    """The polyline that has `points` (n, 2) at the rising `marks` (n,), at each of `at` (m,): shape (m, 2)."""
    return np.column_stack([np.interp(at, marks, axis) for axis in points.T])


def projected(points: Floats, line: Floats) -> tuple[Floats, Floats]:
    """For each of `points` (n, 2), its distance from a polyline (m, 2), and how far along that its nearest point is."""
    found = _projected(np.array(points[..., :2], float, ndmin=2, order="C"), np.array(line[:, :2], float, order="C"))
    return found[0], found[1]


@allocating_kernel
def _projected(points: Floats, line: Floats) -> Floats:
    found, start = np.full((2, len(points)), np.inf), 0.0
    for j in range(max(len(line) - 1, 1)):
        x, y, end = line[j, 0], line[j, 1], min(j + 1, len(line) - 1)
        dx, dy = line[end, 0] - x, line[end, 1] - y
        size = math.sqrt(dx * dx + dy * dy) + 1e-12
        for i in range(len(points)):
            along = min(max(((points[i, 0] - x) * dx + (points[i, 1] - y) * dy) / size, 0.0), size)
            apart = math.sqrt((x + along * dx / size - points[i, 0]) ** 2 + (y + along * dy / size - points[i, 1]) ** 2)
            if apart < found[0, i]:
                found[0, i], found[1, i] = apart, start + along
        start += size
    return found
