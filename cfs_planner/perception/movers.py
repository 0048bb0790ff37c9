"""Finds the things that move in a lidar's scans, so that the controller can predict them.

A cluster becomes a track when it has been displaced, and among movers also when it comes into view. The track counts as
moving once it has been displaced in several scans, and has gone straight for further than the odometry can be wrong.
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
    UNCOVERED,
    X,
    Y,
    clusters_of,
    has_changed,
)
from cfs_planner.perception.tracks import Track, misses, pairs

_GATE, _SWERVE, _WIDEST_GATE = 0.2, 2.0, 0.7  # m, m/s on top, and m at most, by which a mover may miss its prediction
_PROOF_TIME, _PROOF_SCANS = 0.2, 3  # s of following, and scans in which it must be displaced; a lapse halves those
_PROOF_STEP, _STRAIGHT = 0.12, 0.8  # m that it must have gone, and the least share of its path that this is
_STEADY = 0.2  # the least share of that way in either half of the time; a change of outline is a single step
_LONGEST_PROOF = 1.0  # s over which a slow mover's way may be added up
_STIRRED, _COMPANY = 2, 2  # scans of displacement that earn a thing room, among so many proven movers
_HESITATING = 0.3  # s in sight without being displaced, after which it is no longer predicted
_RESTED = 3.0  # s in sight without being displaced, after which it is a fixed thing again
_LOST, _HIDDEN = 0.2, 3.0  # s without news that end a track; and a proven one that is hidden, at most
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
        self.has_stirred = False
        self._way = [(time, self.x, self.y, cluster[ERROR])]

    @property
    def is_moving(self) -> bool:
        return self.proven and self.rested < _HESITATING and _SLOWEST <= math.hypot(*self.velocity[:2]) <= _FASTEST

    def update(self, time: float, cluster: list[float], elapsed: float) -> None:
        """Take a sighting. One that is partly hidden is placed by its visible end, so a moving shadow is no motion."""
        grown, is_cut = cluster[RADIUS] - self.radius, cluster[CUT_X] or cluster[CUT_Y]
        hidden = max(-grown, 0.0)
        self.radius = max(cluster[RADIUS], self.radius * (1.0 if is_cut else _SHRINKING))
        self.pieces.radius[0], self.vacant = self.radius, 0.0
        self.follow(time, cluster[X] + hidden * cluster[CUT_X], cluster[Y] + hidden * cluster[CUT_Y])
        if not self.proven:
            self._way = [
                *(step for step in self._way if time - step[0] <= _LONGEST_PROOF),
                (time, self.x, self.y, cluster[ERROR]),
            ]
        if cluster[NEWS] != DISPLACED:
            self.rested, self.displacements = self.rested + elapsed, self.displacements // 2
            return
        self.rested, self.displacements = 0.0, self.displacements + 1
        self.has_stirred |= self.displacements >= _STIRRED
        if not self.proven and self.displacements >= _PROOF_SCANS and time - self.born >= _PROOF_TIME - 1e-6:
            self.proven = any(_is_a_walk(way) for way in (self._way[-len(self.history) :], self._way))

    def outlasts_a_miss(self, beams: Beams, elapsed: float) -> bool:
        """Whether it is still followed after a scan in which it was not found."""
        age = beams.time - self.time
        if not self.is_moving:
            return 0 <= age < _LOST
        x, y = self.x + self.velocity[0] * age, self.y + self.velocity[1] * age
        self.vacant += elapsed * was_free(beams, x, y, 0.0)
        return 0 <= age < min(_HIDDEN, self.time - self.born) and self.vacant < _LOST


def _is_a_walk(way: list[tuple[float, float, float, float]]) -> bool:
    """Whether rows (t, x, y, metres of the odometry's error) go far enough, and at a steady pace."""
    (began, *start, _), (_, *middle, _), (ended, *end, _) = way[0], way[len(way) // 2], way[-1]
    first, second, whole = math.dist(start, middle), math.dist(middle, end), math.dist(start, end)
    needed = max(_PROOF_STEP + max(step[3] for step in way), _SLOWEST * (ended - began), _STRAIGHT * (first + second))
    return whole >= needed and min(first, second) >= _STEADY * whole


class Movers:
    """Follows the moving clusters of one lidar."""

    def __init__(self) -> None:
        self._tracks: list[_Mover] = []

    def add(self, beams: Beams, recent: deque[Beams]) -> Sighted:
        """Take one scan. `recent` holds those before it, back to the one that shows what was free."""
        time, moving, trails = beams.time, np.zeros(len(beams.kind), bool), []
        if not (recent and (self._tracks or has_changed(beams, recent[0]))):
            self._tracks = []
            return Sighted(moving, _NO_TRAILS)
        clusters = clusters_of(beams, recent[0], recent[len(recent) // 2])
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
            self._tracks += [track] if track.rested < (_RESTED if track.has_stirred else _LOST + elapsed) else []
            if track.is_moving:
                moving[int(cluster[FIRST]) : int(cluster[END])], past = True, min(time - track.born, _TRAIL_TIME)
                x, y = track.x - track.velocity[0] * past, track.y - track.velocity[1] * past
                trails.append((x, y, track.x, track.y, track.radius + _TRAIL_SLACK))
        clusters[list(matches.values()), NEWS] = KNOWN
        new = clusters[clusters[:, NEWS] >= (UNCOVERED if trails else DISPLACED)]
        self._tracks += [_Mover(time, cluster) for cluster in new.tolist()]
        return Sighted(moving, np.array(trails) if trails else _NO_TRAILS)

    def moving(self) -> list[Track]:
        """The tracks that have proved that they move."""
        return [track for track in self._tracks if track.is_moving]

    def predicted(self) -> list[Track]:
        """Those, and in a crowd all that has stirred lately: there, a cluster that shifts is most likely a person."""
        if len(moving := self.moving()) < _COMPANY:
            return moving
        return [t for t in self._tracks if t.is_moving or (t.has_stirred and math.hypot(*t.velocity[:2]) <= _FASTEST)]
