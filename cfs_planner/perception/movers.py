"""Finds the things that move in a lidar's scans, so that the controller can predict them.

A cluster that is new in some way becomes a track. The track counts as moving once it has been displaced in several
scans, and has gone straight for further than the odometry's error could explain.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Bools, Floats
from cfs_planner.geometry.pieces import Pieces
from cfs_planner.perception.beams import Beams, was_free
from cfs_planner.perception.clusters import (
    CUT_X,
    CUT_Y,
    DISPLACED,
    END,
    ERROR,
    FIRST,
    KNOWN,
    NEWS,
    RADIUS,
    X,
    Y,
    clusters_of,
)
from cfs_planner.perception.tracks import Track, misses, pairs

_GATE, _SWERVE, _WIDEST_GATE = 0.2, 2.0, 0.7  # m, m/s on top, and m at most, by which a mover may miss its prediction
_PROOF_TIME, _PROOF_SCANS = 0.2, 3  # s for which it must be followed, and scans in which it must be displaced
_PROOF_STEP, _STRAIGHT = 0.12, 0.8  # m that it must have gone, and the least share of its path that this is
_STEADY = 0.2  # the least share of that way in either half of the time; a change of outline is a single step
_LONGEST_PROOF = 1.0  # s over which a slow mover's way may be added up
_RESTED = 1.0  # s in sight without being displaced, after which it is a fixed thing again
_LOST, _HIDDEN = 0.2, 3.0  # s without a match that end a track; and a proven one whose place cannot be seen
_SLOWEST, _FASTEST = 0.25, 6.0  # m/s; a cluster's changing outline could explain less, and only a mix-up more
_SHRINKING = 0.9  # the least share of its radius that a track keeps from one full view to the next
_TRAIL_TIME, _TRAIL_SLACK = 1.0, 0.1  # s of a mover's way, and m beside it, within which old hits are its own
_NO_TRAILS = np.empty((0, 5))
_PIVOT, _ONE_PIECE = np.zeros((1, 2)), np.arange(2)


class Sighted(NamedTuple):
    """As in `hits.Findings`."""

    moving: Bools
    trails: Floats


class _Mover(Track):
    window, least_span = 0.4, 0.14  # s; longer than for a shape, since a cluster's centre wobbles
    doubt = 2.0  # for the same reason, and since its velocity is later

    def __init__(self, time: float, cluster: list[float]) -> None:
        self.radius, self.born, self.proven = cluster[RADIUS], time, False
        super().__init__(Pieces(_PIVOT, _ONE_PIECE, np.array([self.radius])), time, cluster[X], cluster[Y])
        self.displacements, self.rested, self.vacant = int(cluster[NEWS] == DISPLACED), 0.0, 0.0
        self._way = list(self.history)

    @property
    def is_moving(self) -> bool:
        return self.proven and _SLOWEST <= math.hypot(*self.velocity[:2]) <= _FASTEST

    def update(self, time: float, cluster: list[float], elapsed: float) -> None:
        """Take a sighting. One that is partly hidden is placed by its visible end, so a moving shadow is no motion."""
        grown, is_cut = cluster[RADIUS] - self.radius, cluster[CUT_X] or cluster[CUT_Y]
        hidden = max(-grown, 0.0)
        self.radius = max(cluster[RADIUS], self.radius * (1.0 if is_cut else _SHRINKING))
        self.pieces.radius[0], self.vacant = self.radius, 0.0
        self.follow(time, cluster[X] + hidden * cluster[CUT_X], cluster[Y] + hidden * cluster[CUT_Y])
        if not self.proven:
            self._way = [*(step for step in self._way if time - step[0] <= _LONGEST_PROOF), self.history[-1]]
        if cluster[NEWS] != DISPLACED:
            self.rested += elapsed
            return
        self.rested, self.displacements = 0.0, self.displacements + 1
        if not self.proven and self.displacements >= _PROOF_SCANS and time - self.born >= _PROOF_TIME - 1e-6:
            self.proven = any(_is_a_walk(way, cluster[ERROR]) for way in (self._way[-len(self.history) :], self._way))

    def outlasts_a_miss(self, beams: Beams, elapsed: float) -> bool:
        """Whether it is still followed after a scan in which it was not found."""
        age = beams.time - self.time
        if not self.is_moving:
            return 0 <= age < _LOST
        x, y = self.x + self.velocity[0] * age, self.y + self.velocity[1] * age
        self.vacant += elapsed * was_free(beams, x, y, 0.0)
        return 0 <= age < _HIDDEN and self.vacant < _LOST


def _is_a_walk(way: list[tuple[float, float, float, float]], error: float) -> bool:
    """Whether rows (t, x, y, _) go far enough, at a steady pace, although the odometry may be off by `error` metres."""
    (began, *start, _), (_, *middle, _), (ended, *end, _) = way[0], way[len(way) // 2], way[-1]
    first, second, whole = math.dist(start, middle), math.dist(middle, end), math.dist(start, end)
    needed = max(_PROOF_STEP + error, _SLOWEST * (ended - began), _STRAIGHT * (first + second))
    return whole >= needed and min(first, second) >= _STEADY * whole


class Movers:
    """Follows the moving clusters of one lidar."""

    def __init__(self) -> None:
        self._tracks: list[_Mover] = []

    def add(self, beams: Beams, recent: deque[Beams]) -> Sighted:
        """Take one scan. `recent` holds those before it, back to the one that shows what was free."""
        time, moving, trails = beams.time, np.zeros(len(beams.kind), bool), []
        clusters, new = clusters_of(beams, recent[0], recent[len(recent) // 2]) if recent else (_NO_TRAILS, 0)
        if not (recent and (new or self._tracks)):
            self._tracks = []
            return Sighted(moving, _NO_TRAILS)
        tracks, elapsed = sorted(self._tracks, key=lambda t: (-t.time, not t.proven)), time - recent[-1].time
        costs = misses(tracks, time, clusters)
        gates = [min(_GATE + _SWERVE * (time - track.time), _WIDEST_GATE + _SWERVE * elapsed) for track in tracks]
        costs[costs >= np.array(gates)[:, None]] = math.inf
        matches, self._tracks = dict(pairs(costs)), []
        for row, track in enumerate(tracks):
            if row not in matches:
                self._tracks += [track] if track.outlasts_a_miss(beams, elapsed) else []
                continue
            track.update(time, cluster := clusters[matches[row]].tolist(), elapsed)
            self._tracks += [track] if track.rested < (_RESTED if track.displacements else _LOST) else []
            if track.is_moving:
                moving[int(cluster[FIRST]) : int(cluster[END])], past = True, min(time - track.born, _TRAIL_TIME)
                x, y = track.x - track.velocity[0] * past, track.y - track.velocity[1] * past
                trails.append((x, y, track.x, track.y, track.radius + _TRAIL_SLACK))
        clusters[list(matches.values()), NEWS] = KNOWN
        self._tracks += [_Mover(time, cluster) for cluster in clusters[clusters[:, NEWS] != KNOWN].tolist()]
        return Sighted(moving, np.array(trails) if trails else _NO_TRAILS)

    def moving(self) -> list[Track]:
        """The tracks that have proved that they move."""
        return [track for track in self._tracks if track.is_moving]
