"""The strip along a given path that a robot's origin must stay in."""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.convex import length


class Lane(NamedTuple):
    """All within `width` metres of the polyline `points` (n, 2). Without points, it is the whole plane."""

    points: Floats
    width: float


ANYWHERE = Lane(np.empty((0, 2)), math.inf)


@kernel
def deviation(lane: Lane, x: float, y: float) -> tuple[float, float, float, int]:
    """The distance from a point to the polyline, the point's offset (dx, dy) from it, and the nearest segment."""
    points = lane.points
    least, dx, dy, nearest = np.inf if len(points) else 0.0, 0.0, 0.0, 0
    for i in range(len(points) - 1):
        ex, ey = points[i + 1, 0] - points[i, 0], points[i + 1, 1] - points[i, 1]
        px, py = x - points[i, 0], y - points[i, 1]
        share = min(max((px * ex + py * ey) / (ex * ex + ey * ey + 1e-300), 0.0), 1.0)
        distance = length(px - share * ex, py - share * ey)
        if distance < least:
            least, dx, dy, nearest = distance, px - share * ex, py - share * ey, i
    return least, dx, dy, nearest
