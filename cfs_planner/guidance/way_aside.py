"""The way by which a robot has left its route to make room, so that its intent can tell how it will come back."""

import math
from itertools import takewhile

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.polylines import arc_lengths, projected


class WayAside:
    """Its points are `spacing` m apart, and it has no loops.

    A straight line back could cross a wall, where it would tell the others of a narrow place that is not there.
    """

    def __init__(self, spacing: float) -> None:
        self._spacing = spacing
        self._points: list[tuple[float, float]] = []

    def back(self, here: tuple[float, float], route: Floats) -> Floats:
        """Note where it is. Returns the line (m, 2) back to where it was last on its `route`, and on along that."""
        before = list(takewhile(lambda point: math.dist(point, here) > self._spacing, self._points))
        self._points = [*self._points, here][: len(before) + 1]
        way = np.array([here, *reversed(before)])
        apart, along = projected(way, route)
        joins = int(np.maximum(apart, self._spacing).argmin())
        return np.vstack([way[: joins + 1], route[arc_lengths(route) > along[joins]], route[-1:]])
