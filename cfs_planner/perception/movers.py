"""Follows the things that move in one lidar's scans, of any size.

A cluster that has been displaced begins a track. Each track is a filter of `kalman.py`, and clusters are assigned to
them globally. A track has two places in that assignment, so that two legs are one person (Leigh and others, "Person
Tracking and Following with 2D Laser Scanners", 2015). A small cluster is measured by its centre, and a large one by
`surfaces.py`. A track is confirmed once it has kept moving into free space, for further than the odometry can be wrong.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Bools, Floats, Ints
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.convex import hull_into, length
from cfs_planner.geometry.pieces import Pieces
from cfs_planner.geometry.prediction import NOTHING, Prediction
from cfs_planner.perception import clusters as cluster
from cfs_planner.perception import kalman, packing
from cfs_planner.perception.beams import Beams, was_free
from cfs_planner.perception.changes import DISPLACED, UNCOVERED, has_changed, steady, timing_error
from cfs_planner.perception.clusters import LEG, ROUND, WALL, WIDE, clusters_of, wall_has_moved
from cfs_planner.perception.kalman import POSITION, VELOCITY, VX, VY, X, Y
from cfs_planner.perception.surfaces import POINTS, shift_of, write_outline
from cfs_planner.perception.tracks import pairs

_AGE, _UNSEEN, _VACANT, _RESTED, _EVIDENCE, _WALKED_X, _WALKED_Y, _HUMAN, _CONFIRMED = range(
    kalman.SIZE, kalman.SIZE + 9
)
_KIND, _RADIUS, _FIRST_CUT, _LAST_CUT, _SEEN_X, _SEEN_Y, _AWAY_X, _AWAY_Y, _OUTLINE = range(
    _CONFIRMED + 1, _CONFIRMED + 10
)
_COLUMNS = _OUTLINE + 2 * POINTS
"""A track's row: its filter; the seconds since it began, since it was seen, in which its place was seen empty since,
and since it last moved; the seconds and the metres that it has moved for; whether it has looked like a person; once
it has moved enough, the most such seconds; and of its last cluster, the kind, size and ends, the measured position,
the direction away from the lidar, and the outline."""

_STEADY = 3  # scans that must be blank to show that a place was free
_TURNING = 0.01  # rad of timing error that could show
_GATE = 0.35  # m by which a cluster may miss a track
_GATE_SIGMAS = 2.0  # and standard deviations of its position more
_WIDEST_GATE = 0.9  # m
_DOUBT = 0.2  # of the gate, for a track that is not confirmed and for a cluster that is not displaced
_STRIDE = 0.6  # m between two legs, at most
_BODY = 0.25  # m of radius for someone of whom only legs are seen
_NOISE = 0.04  # m of standard deviation in a centre
_SWING = 0.1  # m more, if only one leg is seen
_PROOF_TIME = 0.2  # s of moving, and three such scans at least
_PROOF_WAY = 0.12  # m, beyond the odometry's error
_SLOWEST = 0.2  # m/s; a changing outline could explain less
_FASTEST = 8.0  # m/s; only a mix-up explains more
_LOST = 0.25  # s without a cluster, or without motion, that end a track which is not confirmed
_HIDDEN = 3.0  # s for which one that is may be hidden
_STOPPED = 0.4  # s without motion, after which it stands
_RESTING = 10.0  # s for which someone who stands is still someone
_PARKED = 2.0  # s, likewise for something large, which is not told from a wall once it stands
_TRUSTED = 1.0  # s of motion that earn all of that time, and of the time to be hidden
_DEPTH = 0.6  # m by which a vehicle is taken to go on behind what is seen of it
_CROWD = 2  # who walk, among whom whatever looks like a person is taken for one
_TRAIL = 1.5  # s of a mover's way within which old hits are its own


class Sighted(NamedTuple):
    """As in `hits.Findings`."""

    moving: Bools
    trails: Floats


class Movers:
    """Its tracks are the rows of a table."""

    def __init__(self) -> None:
        self._tracks: Floats = np.empty((0, _COLUMNS))
        self._time = 0.0
        self._doubts_stamps = False
        """Set once a wall has seemed to move as the robot turned."""

    def add(self, beams: Beams, recent: deque[Beams]) -> Sighted:
        """Take one scan. `recent` holds those before it, back to the one that shows what was free."""
        tracks, self._time = self._tracks, beams.time
        if not (recent and (len(tracks) or any(has_changed(beams, recent[k]) for k in (0, 2 * len(recent) // 3)))):
            self._tracks = tracks[:0]
            return Sighted(np.zeros(len(beams.kind), bool), np.empty((0, 5)))
        elapsed = beams.time - recent[-1].time
        scans, late = list(recent), 2 * len(recent) // 3
        earlier, lately = steady(scans[:_STEADY]), steady(scans[late::-1][:_STEADY])
        timing = timing_error([*scans, beams])
        clusters = clusters_of(beams, earlier, lately, timing * self._doubts_stamps)
        if timing > _TURNING and not self._doubts_stamps and wall_has_moved(beams, earlier, clusters):
            clusters, self._doubts_stamps = clusters_of(beams, earlier, lately, timing), True
        _advance(tracks, elapsed)
        assigned = np.full(2 * len(tracks), -1)
        for place, index in pairs(_costs(tracks, clusters), 1.0):
            assigned[place] = index
        self._tracks, moving, trails = _update(tracks, beams, clusters, assigned, elapsed)
        return Sighted(moving, trails)

    @property
    def places(self) -> Floats:
        """(n, 2): where those are that move now."""
        tracks = self._tracks
        return tracks[(tracks[:, _CONFIRMED] > 0) & (tracks[:, _RESTED] < _STOPPED), :2]

    def predicted(self, time: float, doubt: float) -> Prediction:
        """The confirmed tracks from `time` on. In a crowd, so is whatever has begun to move or looks like a person."""
        if not len(self._tracks):
            return NOTHING
        return packing.predicted(*_packed(self._tracks, time - self._time), doubt)


@kernel
def _moves(track: Floats) -> bool:
    return track[_CONFIRMED] > 0 and track[_RESTED] < _STOPPED


@kernel
def _advance(tracks: Floats, elapsed: float) -> None:
    for track in tracks:
        kalman.predict(track, elapsed)
        track[_AGE], track[_UNSEEN] = track[_AGE] + elapsed, track[_UNSEEN] + elapsed


@allocating_kernel
def _costs(tracks: Floats, clusters: Floats) -> Floats:
    """(2 n, m), in units of the gate. Row 2 i + 1 is track i's place for a second leg, which counts half."""
    costs = np.full((2 * len(tracks), len(clusters)), np.inf)
    for i in range(len(tracks)):
        track = tracks[i]
        gate = min(_GATE + _GATE_SIGMAS * kalman.spread(track, POSITION), _WIDEST_GATE)
        for j in range(len(clusters)):
            row = clusters[j]
            miss = length(row[cluster.X] - track[X], row[cluster.Y] - track[Y])
            smaller, larger = min(row[cluster.RADIUS], track[_RADIUS]), max(row[cluster.RADIUS], track[_RADIUS])
            if max(row[cluster.KIND], track[_KIND]) == WIDE:  # its centre moves with what is in view
                miss = max(miss - larger + smaller / 2, miss / 4)
            may_grow = row[cluster.NEWS] == DISPLACED or row[cluster.RADIUS] < track[_RADIUS]  # or it is a wall
            if row[cluster.KIND] != WALL and ((track[_KIND] == WIDE and may_grow) or larger - smaller < _STRIDE):
                doubts = (track[_CONFIRMED] == 0) * 1.0 + (row[cluster.NEWS] != DISPLACED)
                costs[2 * i, j] = (miss / gate) ** 2 + _DOUBT * doubts
            if row[cluster.KIND] == LEG and track[_KIND] != WIDE:
                costs[2 * i + 1, j] = (1 + (miss / gate) ** 2) / 2
    return costs


@allocating_kernel
def _update(
    tracks: Floats, beams: Beams, clusters: Floats, assigned: Ints, elapsed: float
) -> tuple[Floats, Bools, Floats]:
    """The tracks after a scan, and the fields of `Sighted`."""
    out, count = np.zeros((len(tracks) + len(clusters), _COLUMNS)), 0
    moving, taken = np.zeros(len(beams.kind), np.bool_), np.zeros(len(clusters), np.bool_)
    trails, walkers, outline = np.empty((len(tracks), 5)), 0, np.empty(2 * POINTS)
    in_crowd = _walking(tracks) >= _CROWD
    for i in range(len(tracks)):
        track, one, other = tracks[i], assigned[2 * i], assigned[2 * i + 1]
        one, other = (other, -1) if one < 0 else (one, other)
        other = other if other >= 0 and _are_legs(clusters[one], clusters[other]) else one
        if one >= 0 and _is_a_sliver(track, clusters[one]):
            taken[one] = True
        elif one >= 0:
            _measure(track, beams, clusters[one], clusters[other], outline)
            taken[one] = taken[other] = True
        elif track[_CONFIRMED]:
            track[_VACANT] += elapsed * was_free(beams, track[X], track[Y], track[_RADIUS] / 2, 0.0)
        if _is_lost(track, elapsed, in_crowd):
            continue
        for column in range(_COLUMNS):
            out[count, column] = track[column]
        count += 1
        if one >= 0 and _moves(track):
            for row in (clusters[one], clusters[other]):
                for beam in range(int(row[cluster.FIRST]), int(row[cluster.LAST]) + 1):
                    moving[beam] = True
            past, trail, walkers = min(track[_AGE] + _TRAIL / 2, _TRAIL), trails[walkers], walkers + 1
            trail[0], trail[1] = track[X] - past * track[VX], track[Y] - past * track[VY]
            trail[2], trail[3], trail[4] = track[X], track[Y], track[_RADIUS] + 2 * _NOISE
    for j in range(len(clusters)):
        row, other = clusters[j], j
        for k in range(max(j - 2, 0), min(j + 3, len(clusters))):
            other = k if other == j and k != j and not taken[k] and _are_legs(row, clusters[k]) else other
        is_new = row[cluster.KIND] != WALL and row[cluster.NEWS] >= (UNCOVERED if walkers else DISPLACED)
        if not taken[j] and (is_new or (in_crowd and _looks_human(row, clusters[other]))):
            taken[j] = taken[other] = True
            x, y, noise, out[count, _RADIUS] = _centre(beams, 0.0, row, clusters[other])
            kalman.begin(out[count], x, y, noise)
            _remember(out[count], beams, row, x, y)
            count += 1
    return out[:count], moving, trails[:walkers]


@kernel
def _is_a_sliver(track: Floats, row: Floats) -> bool:
    """Whether a vehicle is going out of view, so that its old outline says more than what is left of it."""
    is_cut = row[cluster.FIRST_CUT] or row[cluster.LAST_CUT]
    return _moves(track) and track[_KIND] == WIDE and bool(is_cut) and row[cluster.RADIUS] < track[_RADIUS] / 2


@kernel
def _are_legs(one: Floats, other: Floats) -> bool:
    apart = length(one[cluster.X] - other[cluster.X], one[cluster.Y] - other[cluster.Y])
    return one[cluster.KIND] == LEG and other[cluster.KIND] == LEG and apart < _STRIDE


@kernel
def _looks_human(one: Floats, other: Floats) -> bool:
    """Two legs, or a whole cluster of a body's size."""
    is_whole = not (one[cluster.FIRST_CUT] or one[cluster.LAST_CUT])
    return one[cluster.FIRST] != other[cluster.FIRST] or (one[cluster.KIND] == ROUND and is_whole)


@kernel
def _walking(tracks: Floats) -> int:
    count = 0
    for track in tracks:
        count += _moves(track)
    return count


@kernel
def _is_lost(track: Floats, elapsed: float, in_crowd: bool) -> bool:
    if not track[_CONFIRMED] and in_crowd and track[_HUMAN]:
        return track[_UNSEEN] > _STOPPED + elapsed
    if not track[_CONFIRMED]:
        return max(track[_UNSEEN], track[_RESTED]) > _LOST + elapsed
    trust = min(track[_CONFIRMED] / _TRUSTED, 1.0)
    resting = _PARKED if track[_KIND] == WIDE and track[_RADIUS] > _STRIDE else _RESTING
    return track[_VACANT] > _LOST or track[_UNSEEN] > trust * _HIDDEN or track[_RESTED] > trust * resting


@kernel
def _centre(beams: Beams, known: float, one: Floats, other: Floats) -> tuple[float, float, float, float]:
    """The centre of one cluster or two, its noise, and the radius, of a thing whose radius is `known` so far.

    One that is partly hidden is placed by its visible end, so a shadow that moves over it is no motion.
    """
    x, y, radius = (one[cluster.X] + other[cluster.X]) / 2, (one[cluster.Y] + other[cluster.Y]) / 2, one[cluster.RADIUS]
    dx, dy = x - beams.fan.x, y - beams.fan.y
    distance, apart = length(dx, dy) + 1e-9, length(one[cluster.X] - x, one[cluster.Y] - y)
    noise = _NOISE + distance * abs(beams.fan.step) / 4
    if one[cluster.KIND] == WIDE:
        return x, y, noise, radius
    if apart:
        return x, y, noise, max(_BODY, apart + radius)
    if one[cluster.KIND] == LEG and known:
        return x, y, noise + _SWING, max(_BODY, known)
    cut = (one[cluster.LAST_CUT] - one[cluster.FIRST_CUT]) * math.copysign(1.0, beams.fan.step)
    is_cut, hidden = one[cluster.LAST_CUT] or one[cluster.FIRST_CUT], max(known - radius, 0.0)
    radius = max(
        radius, _BODY * (one[cluster.KIND] == LEG), known if is_cut else max((known + radius) / 2, min(known, _BODY))
    )
    return x - hidden * cut * dy / distance, y + hidden * cut * dx / distance, noise + hidden / 3, radius


@kernel
def _measure(track: Floats, beams: Beams, one: Floats, other: Floats, outline: Floats) -> None:
    """Correct a track by its cluster, or its two legs, and weigh whether it moves."""
    x, y, noise, track[_RADIUS] = _centre(beams, track[_RADIUS] * (track[_KIND] != WIDE), one, other)
    error, information = (x - track[X], y - track[Y]), (1 / noise**2, 0.0, 1 / noise**2)
    if max(one[cluster.KIND], track[_KIND]) == WIDE:
        write_outline(beams, one, track[X], track[Y], outline)
        ends = not (one[cluster.FIRST_CUT] or track[_FIRST_CUT]), not (one[cluster.LAST_CUT] or track[_LAST_CUT])
        error, information = shift_of(beams, one, track[_OUTLINE:], outline, ends)
    seen_x, seen_y = track[X] + error[0], track[Y] + error[1]
    is_displaced = max(one[cluster.NEWS], other[cluster.NEWS]) == DISPLACED
    _weigh(track, (seen_x - track[_SEEN_X], seen_y - track[_SEEN_Y]), is_displaced, one[cluster.ERROR])
    if _moves(track) and not (one[cluster.FIRST_CUT] or one[cluster.LAST_CUT] or one[cluster.KIND] == LEG):
        kalman.allow_for_manoeuvre(track, error, information)
    kalman.correct(track, POSITION, error, information)
    track[X], track[Y] = track[X] + x - seen_x, track[Y] + y - seen_y
    track[_HUMAN] = max(track[_HUMAN], _looks_human(one, other)) * (one[cluster.KIND] != WIDE)
    _remember(track, beams, one, x, y)


@kernel
def _weigh(track: Floats, step: tuple[float, float], is_displaced: bool, error: float) -> None:
    """A scan counts for motion if the track has been displaced and has gone on as foreseen, and else against it."""
    speed, elapsed = length(track[VX], track[VY]), track[_UNSEEN]
    onward = (step[0] * track[VX] + step[1] * track[VY]) / (speed + 1e-9)
    is_going = _SLOWEST < speed < _FASTEST
    if is_going and (is_displaced or _moves(track)):
        track[_RESTED] = 0.0 if is_displaced else track[_RESTED] + elapsed / 4
    else:
        track[_RESTED] += elapsed
    counts = is_going and is_displaced and onward > speed * elapsed / 3
    track[_EVIDENCE] = max(track[_EVIDENCE] + min(elapsed, _PROOF_TIME / 3) * (1.0 if counts else -1.0), 0.0)
    for axis in range(2):
        track[_WALKED_X + axis] = (track[_WALKED_X + axis] + step[axis]) * (track[_EVIDENCE] > 0)
    way = length(track[_WALKED_X], track[_WALKED_Y]) - error
    if track[_EVIDENCE] >= _PROOF_TIME - 1e-6 and way > _PROOF_WAY:
        track[_CONFIRMED] = max(track[_CONFIRMED], track[_EVIDENCE])


@kernel
def _remember(track: Floats, beams: Beams, row: Floats, x: float, y: float) -> None:
    """Keep what the next scan is compared with. (x, y) is the track's measured position."""
    track[_KIND], track[_FIRST_CUT], track[_LAST_CUT] = row[cluster.KIND], row[cluster.FIRST_CUT], row[cluster.LAST_CUT]
    track[_SEEN_X], track[_SEEN_Y], track[_UNSEEN], track[_VACANT] = x, y, 0.0, 0.0
    distance = length(x - beams.fan.x, y - beams.fan.y) + 1e-9
    track[_AWAY_X], track[_AWAY_Y] = (x - beams.fan.x) / distance, (y - beams.fan.y) / distance
    write_outline(beams, row, x, y, track[_OUTLINE:])


@allocating_kernel
def _packed(tracks: Floats, age: float) -> tuple[Pieces, Ints, Floats]:
    """The arguments of `packing.predicted`. A disc is about its centre, and an outline is given some depth."""
    vertices, start = np.zeros((4 * POINTS * len(tracks) + 1, 2)), np.zeros(2 * len(tracks), np.int64)
    radius, states = np.empty(len(tracks)), np.zeros((len(tracks), packing.STATE_COLUMNS))
    points, in_crowd, count, used = np.empty((2 * POINTS, 2)), _walking(tracks) >= _CROWD, 0, 0
    for track in tracks:
        has_begun = track[_EVIDENCE] > 0 and track[_KIND] != WIDE
        if not (track[_CONFIRMED] or (in_crowd and (has_begun or track[_HUMAN]))):
            continue
        size, radius[count] = 1, track[_RADIUS]
        vertices[used, 0] = vertices[used, 1] = 0.0
        if track[_KIND] == WIDE:
            for k in range(2 * POINTS):
                source, depth = _OUTLINE + 2 * (k % POINTS), _DEPTH * (k >= POINTS)
                points[k, 0] = track[source] + depth * track[_AWAY_X]
                points[k, 1] = track[source + 1] + depth * track[_AWAY_Y]
            size, radius[count] = hull_into(points, vertices[used:]), _NOISE
        state, goes = states[count], _moves(track) or (has_begun and not track[_CONFIRMED])
        state[packing.X], state[packing.Y], state[packing.AGE] = track[X], track[Y], age
        state[packing.VX], state[packing.VY] = goes * track[VX], goes * track[VY]
        state[packing.SPREAD] = goes * kalman.spread(track, VELOCITY)
        start[2 * count + 1], used, count = size, used + size, count + 1
    return Pieces(vertices[:used], start[: 2 * count], radius[:count]), np.ones(count, np.int64), states[:count]
