"""What has changed between two scans, beyond what noise and the odometry's error explain."""

import math
from collections.abc import Sequence
from itertools import pairwise

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import inlined_kernel, kernel
from cfs_planner.geometry.convex import length, wrap
from cfs_planner.perception.beams import BLANK, HIT, LONE, Beams, beam_toward, was_free

KNOWN, UNCOVERED, VACATED, DISPLACED = range(4)
"""A return was there before; its place was out of sight; so was that, behind something just before it that has gone;
or its place was free."""

_DEPTH = 0.04  # m that make a change, besides the noise and the odometry's error
_SIGMAS = 3.0
_SLIP = 0.03  # the odometry's error, as a share of the travel and of the turn
_SLIDE = 0.15  # and as a further share of the travel, for each rad of a bend
_TRACK = 1.0  # m of travel that a turn on the spot counts as, since wheels that do not steer slide in it
_PIVOT = 0.5  # m of radius, below which a bend begins to count as such a turn
_DRIFT = 0.013  # rad/s of the heading
_STRIDE = 1.0  # m that a mover may have come along the beam
_GLANCE = 0.015  # rad between the returns of a quick look


@inlined_kernel
def odometry_error(beams: Beams, earlier: Beams, askew: float) -> tuple[float, float]:
    """The m and rad by which two scans may be misplaced, if they are known to be `askew` by some rad."""
    now, then = beams.fan, earlier.fan
    turn = abs(wrap(now.first - then.first))
    travel = length(now.x - then.x, now.y - then.y)
    slide = _SLIDE * max(turn * travel, _TRACK * (turn - travel / _PIVOT))
    return _SLIP * travel + slide, _DRIFT * abs(beams.time - earlier.time) + _SLIP * turn + askew


@kernel
def intrudes(beams: Beams, i: int, other: Beams, askew: float) -> bool:
    """Whether return i lies where another scan saw free space."""
    slip, turn = odometry_error(beams, other, askew)
    return was_free(other, beams.points[i, 0], beams.points[i, 1], _DEPTH + _SIGMAS * beams.noise + slip, turn)


@kernel
def news_of(beams: Beams, i: int, earlier: Beams, askew: float) -> int:
    """What is new about return i since an earlier scan."""
    at, distance = beam_toward(earlier.fan, len(earlier.kind), beams.points[i, 0], beams.points[i, 1])
    j = int(at + 0.5)
    if j >= len(earlier.kind) or math.isnan(earlier.reach[j]):
        return UNCOVERED
    nearer = distance - earlier.reach[j]
    if abs(nearer) < _DEPTH + _SIGMAS * beams.noise:
        return KNOWN
    if nearer < 0.0:
        return DISPLACED if intrudes(beams, i, earlier, askew) else KNOWN
    vacated = nearer < _STRIDE and earlier.kind[j] >= LONE and intrudes(earlier, j, beams, askew)
    return VACATED if vacated else UNCOVERED


@kernel
def has_changed(beams: Beams, earlier: Beams) -> bool:
    """A quick look at whether anything may have been displaced since an earlier scan."""
    found, stride = 0, int(_GLANCE / abs(beams.fan.step)) + 1
    for i in range(0, len(beams.kind), stride):
        if beams.kind[i] == HIT and news_of(beams, i, earlier, 0.0) >= VACATED:
            for near in range(max(i - 1, 0), min(i + 2, len(beams.kind))):  # a far leg has only two or three returns
                found += beams.kind[near] == HIT and news_of(beams, near, earlier, 0.0) >= VACATED
    return found >= 2


def steady(scans: Sequence[Beams]) -> Beams:
    """The first of some scans, with each blank beam cut short at what the others met on it.

    A dark, far or grazed surface answers only now and then, so one blank does not show its place to have been free.
    """
    first = scans[0]
    reach = first.reach.copy()
    for other in scans[1:]:
        _cut_short(first, other, reach)
    return first._replace(reach=reach)


@kernel
def _cut_short(beams: Beams, other: Beams, reach: Floats) -> None:
    for j in range(len(other.kind)):
        if other.kind[j] >= LONE:
            at, distance = beam_toward(beams.fan, len(reach), other.points[j, 0], other.points[j, 1])
            for i in range(max(int(at), 0), min(int(at) + 2, len(reach))):
                reach[i] = min(reach[i], distance) if beams.kind[i] <= BLANK else reach[i]


def timing_error(scans: Sequence[Beams]) -> float:
    """The rad by which scans in a row may be askew if each beam's time is wrong by up to a sweep.

    Drivers stamp a sweep at its end, or store its beams against time. That turns a scan by the rate of turn times
    that error. It shows as motion when the rate changes, when the error varies, or as a wall passes from beam to beam.
    """
    turns = [math.remainder(later.fan.first - earlier.fan.first, math.tau) for earlier, later in pairwise(scans)]
    return max(turns) - min(turns) + abs(turns[-1]) * (0.5 + abs(sum(turns)) / math.pi)
