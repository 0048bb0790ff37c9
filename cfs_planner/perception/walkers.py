"""Finds the things that move in a lidar's scans, so that the controller can predict them.

A cluster of hits is taken to move when it stands where the lidar saw free space a moment ago. What is found here
only adds a prediction: the hits themselves are remembered like any others.
"""

import math
from collections import deque

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.convex import bearing, length
from cfs_planner.geometry.pieces import Piece, pack
from cfs_planner.geometry.sight import SECTORS, sector
from cfs_planner.perception.beams import Beams
from cfs_planner.perception.tracks import Track, misses, pairs

_LOOK_BACK = 0.25  # s; in this time a walker leaves the space that it filled
_JOINED, _WIDEST = 0.2, 1.5  # m between neighbouring hits of one cluster, and across it; anything wider is a wall
_SLOWEST = 0.25  # m/s; below this, a cluster's changing outline could explain the motion
_FARTHEST = 8.0  # m, beyond which too few beams hit a person
_DEPTH = 0.08  # m that a hit must lie inside the old free space, besides four times the noise
_LOST, _RESTED = 0.5, 2.0  # s without a match, and without entering free space, that end a track
_GATE, _SWERVE = 0.2, 2.0  # m, and m/s on top, by which a walker may miss its prediction


class _Walker(Track):
    window, least_span = 0.4, 0.14  # s; longer than for a shape, since a cluster's centre wobbles
    intruded = 0.0


class Walkers:
    """Follows the moving clusters of one lidar."""

    def __init__(self) -> None:
        self._views: deque[tuple[float, float, float, Floats]] = deque(maxlen=50)
        self._tracks: list[_Walker] = []

    def add(self, time: float, beams: Beams, view: Floats) -> None:
        """Take one scan, and its row of `Sight.ranges`."""
        self._views.append((time, beams.x, beams.y, view.copy()))
        while len(self._views) > 1 and time - self._views[1][0] >= _LOOK_BACK:
            self._views.popleft()
        clusters, intruding = _clusters(beams, *self._views[0][1:])
        if not (intruding or self._tracks):
            return
        tracks = self._tracks = [t for t in self._tracks if 0 <= time - t.time < _LOST and time - t.intruded < _RESTED]
        costs = misses(tracks, time, clusters)
        costs[costs >= _GATE + _SWERVE * np.array([time - track.time for track in tracks])[:, None]] = math.inf
        matches = {column: tracks[row] for row, column in pairs(costs)}
        for column, (x, y, radius, intrudes) in enumerate(clusters.tolist()):
            if track := matches.get(column):
                track.follow(time, x, y)
                track.pieces.radius[0] = radius
            elif intrudes:
                tracks.append(track := _Walker(pack([Piece(np.zeros((1, 2)), radius)]), time, x, y))
            if track and intrudes:
                track.intruded = time

    def moving(self) -> list[Track]:
        """The tracks that are fast enough to be predicted."""
        return [track for track in self._tracks if math.hypot(*track.velocity[:2]) >= _SLOWEST]


@allocating_kernel
def _clusters(beams: Beams, old_x: float, old_y: float, old_view: Floats) -> tuple[Floats, int]:
    """Small runs of hits, as rows (x, y, radius, 1 if in the old view's free space); and how many are."""
    points, count = beams.points, len(beams.hit)
    out, found, first = np.empty((count // 3 + 1, 4)), 0, 0
    for end in range(1, count + 1):
        joined = end < count and beams.hit[end] and beams.hit[end - 1]
        if joined and length(points[end, 0] - points[end - 1, 0], points[end, 1] - points[end - 1, 1]) < _JOINED:
            continue
        last, middle = end - 1, (first + end - 1) // 2
        if end - first >= 3 and beams.reach[middle] < _FARTHEST:
            radius = length(points[last, 0] - points[first, 0], points[last, 1] - points[first, 1]) / 2
            x, y = (points[first, 0] + points[last, 0]) / 2, (points[first, 1] + points[last, 1]) / 2
            if radius < _WIDEST / 2 and length(points[middle, 0] - x, points[middle, 1] - y) < _WIDEST / 2:
                intruders, tried = 0, 0
                for i in range(first, end, (end - first) // 12 + 1):
                    dx, dy = points[i, 0] - old_x, points[i, 1] - old_y
                    b, needed = sector(bearing(dx, dy)), length(dx, dy) + _DEPTH + 4 * beams.noise
                    tried += 1
                    intruders += (
                        min(old_view[(b - 1) % SECTORS], old_view[b % SECTORS], old_view[(b + 1) % SECTORS]) > needed
                    )
                out[found, 0], out[found, 1], out[found, 2] = x, y, radius
                out[found, 3] = intruders >= max(2, tried // 5)
                found += 1
        first = end
    return out[:found], int(out[:found, 3].sum())
