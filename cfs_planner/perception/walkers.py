"""Finds the things that move in a lidar's scans, so that the controller can predict them.

A cluster of hits is taken to move when it stands where the lidar saw free space a moment ago. What is found here
only adds a prediction: the hits themselves are remembered like any others.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.convex import bearing, length
from cfs_planner.geometry.sight import SECTORS, sector
from cfs_planner.perception.beams import Beams

_LOOK_BACK = 0.25  # s
_WIDEST = 1.5  # m
_SLOWEST = 0.25  # m/s
_FARTHEST = 8.0  # m


@dataclass
class _Walker:
    history: deque[tuple[float, float, float]]
    radius: float
    intruded: float
    velocity: tuple[float, float] = (0.0, 0.0)

    def at(self, time: float) -> tuple[float, float]:
        then, x, y = self.history[-1]
        return x + self.velocity[0] * (time - then), y + self.velocity[1] * (time - then)


class Walkers:
    """Follows the moving clusters of one lidar."""

    def __init__(self) -> None:
        self._views: deque[tuple[float, float, float, Floats]] = deque(maxlen=50)
        self._walkers: list[_Walker] = []

    def add(self, time: float, beams: Beams, view: Floats) -> None:
        """Take one scan, and its row of `Sight.ranges`."""
        self._views.append((time, beams.x, beams.y, view.copy()))
        while len(self._views) > 1 and time - self._views[1][0] >= _LOOK_BACK:
            self._views.popleft()
        clusters, intruding = _clusters(beams, *self._views[0][1:])
        if not (intruding or self._walkers):
            return
        free = np.ones(len(clusters), bool)
        self._walkers = [w for w in self._walkers if 0 <= time - w.history[-1][0] < 0.5 and time - w.intruded < 2.0]
        for walker in self._walkers if len(clusters) else ():
            x, y = walker.at(time)
            misses = np.where(free, np.hypot(clusters[:, 0] - x, clusters[:, 1] - y), np.inf)
            index = misses.argmin()
            if misses[index] < 0.2 + 2.0 * (time - walker.history[-1][0]):
                free[index] = False
                _follow(walker, time, *clusters[index].tolist())
        for x, y, radius, _ in clusters[free & (clusters[:, 3] > 0)].tolist():
            self._walkers.append(_Walker(deque([(time, x, y)], maxlen=50), radius, time))

    def discs(self, time: float) -> list[tuple[float, ...]]:
        """(x, y, radius, vx, vy) of each walker, as predicted for `time`."""
        return [(*w.at(time), w.radius, *w.velocity) for w in self._walkers if math.hypot(*w.velocity) >= _SLOWEST]


def _follow(walker: _Walker, time: float, x: float, y: float, radius: float, intrudes: float) -> None:
    history = walker.history
    history.append((time, x, y))
    while len(history) > 2 and time - history[1][0] >= 0.4:
        history.popleft()
    then, old_x, old_y = history[0]
    if time - then >= 0.14:
        walker.velocity = (x - old_x) / (time - then), (y - old_y) / (time - then)
    walker.radius = radius
    if intrudes:
        walker.intruded = time


@allocating_kernel
def _clusters(beams: Beams, old_x: float, old_y: float, old_view: Floats) -> tuple[Floats, int]:
    """Small runs of hits, as rows (x, y, radius, 1 if in the old view's free space); and how many are."""
    points, count = beams.points, len(beams.hit)
    out, found, first = np.empty((count // 3 + 1, 4)), 0, 0
    for end in range(1, count + 1):
        joined = end < count and beams.hit[end] and beams.hit[end - 1]
        if joined and length(points[end, 0] - points[end - 1, 0], points[end, 1] - points[end - 1, 1]) < 0.2:
            continue
        last, middle = end - 1, (first + end - 1) // 2
        if end - first >= 3 and beams.reach[middle] < _FARTHEST:
            radius = length(points[last, 0] - points[first, 0], points[last, 1] - points[first, 1]) / 2
            x, y = (points[first, 0] + points[last, 0]) / 2, (points[first, 1] + points[last, 1]) / 2
            if radius < _WIDEST / 2 and length(points[middle, 0] - x, points[middle, 1] - y) < _WIDEST / 2:
                intruders, tried = 0, 0
                for i in range(first, end, (end - first) // 12 + 1):
                    dx, dy = points[i, 0] - old_x, points[i, 1] - old_y
                    b, needed = sector(bearing(dx, dy)), length(dx, dy) + 0.08 + 4 * beams.noise
                    tried += 1
                    intruders += (
                        min(old_view[(b - 1) % SECTORS], old_view[b % SECTORS], old_view[(b + 1) % SECTORS]) > needed
                    )
                out[found, 0], out[found, 1], out[found, 2] = x, y, radius
                out[found, 3] = intruders >= max(2, tried // 5)
                found += 1
        first = end
    return out[:found], int(out[:found, 3].sum())
