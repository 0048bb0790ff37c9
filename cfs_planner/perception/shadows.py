"""What the robot hides from its own lidar: returns from its body, and directions that never answer."""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Bools, Floats, Ints
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.geometry.body import Body, gap_to_point
from cfs_planner.geometry.convex import length, wrap
from cfs_planner.perception.beams import BLANK, HIT, LONE, UNKNOWN, Beams

WIDEST_DROPOUT = 0.06  # rad of silent beams between two returns, which are taken to have met the same surface
_BINS = 360  # directions in the sensor's frame; by angle, since some drivers change the number of beams
_LEARNING = 5  # first scans, in which whatever lies inside the outline is the robot's own
_SKIN, _SIGMAS = 0.01, 2.0  # m and standard deviations about the outline, in which inside and outside are not told
_FRINGE, _SLACK = 2, 0.03  # bins and m by which a return from the body may differ from the one that was learnt
_GONE = 20  # scans in a row that pass a learnt return, after which it was no part of the robot
_AHEAD = math.pi / 4  # rad to either side of the main direction, where nobody would put a mast
_BUILT_UP = 0.5  # share of the view that must have answered; otherwise a mast is only suspected behind the sensor
_WIDEST_MAST = 200  # bins; a wider silence is open space
_ALL_ROUND = 5.5  # rad of view from which on the main direction is the robot's heading, and not the scan's middle


class Mount(NamedTuple):
    """In the robot's frame the sensor has the pose (x, y, yaw), and beam i the angle yaw + first + i step."""

    x: float
    y: float
    yaw: float
    first: float
    step: float
    tells_free: bool
    """Whether the scan says for itself which of its blank beams were free."""


class Learnt(NamedTuple):
    """For each of `_BINS` directions: the range of the body or 0, the scans since it was met, and any other return."""

    own: Floats
    passed: Ints
    answered: Bools


class Shadows:
    """What has been learnt about one sensor's place on the robot."""

    def __init__(self) -> None:
        self._learnt, self._scans = Learnt(np.zeros(_BINS), np.zeros(_BINS, np.int64), np.zeros(_BINS, bool)), 0

    def relearn_body(self) -> None:
        """Take what the next scans show inside the outline for a part of the robot."""
        self._scans = 0

    def apply(self, beams: Beams, mount: Mount, body: Body) -> tuple[int, int]:
        """Make UNKNOWN the beams that say nothing of the world.

        Returns how many beams met a surface in the world, and how many of those did so inside the outline.
        """
        returns, inside, own = _apply(beams, mount, body, self._learnt, self._scans < _LEARNING)
        self._scans += returns + own > 0  # a lidar that is still spinning up has shown nothing
        return returns, inside


@inlined_kernel
def _bin(angle: float) -> int:
    return math.floor(angle * (_BINS / (2 * math.pi)))


@allocating_kernel
def _apply(beams: Beams, mount: Mount, body: Body, learnt: Learnt, learning: bool) -> tuple[int, int, int]:
    kind, count, returns, inside, own = beams.kind, len(beams.kind), 0, 0, 0
    skin, half = _SKIN + _SIGMAS * beams.noise, abs(mount.step) / 2
    close, met = length(mount.x, mount.y) + body.swing + body.radius + skin + _SLACK, np.zeros(_BINS, np.int8)
    for i in range(count):
        if kind[i] >= LONE:
            angle, reach = mount.first + i * mount.step, beams.reach[i]
            if reach < close:
                x, y = mount.x + reach * math.cos(mount.yaw + angle), mount.y + reach * math.sin(mount.yaw + angle)
                gap, b = gap_to_point(body, x, y, 1.0)[0], _bin(angle) % _BINS
                if learning and gap < skin:
                    learnt.own[b] = max(learnt.own[b], reach)
                if gap < skin + _SLACK and _is_own(learnt, b, reach - skin):
                    met[b], own = -1, own + 1
                    _silence(beams, i)
                elif gap < 0.0 and (gap > -skin or kind[i] == LONE):
                    _silence(beams, i)
                inside += gap < 0.0 and kind[i] == HIT
            if kind[i] == HIT:
                returns += 1
                for b in range(_bin(angle - half), _bin(angle + half) + 1):
                    met[b % _BINS] |= 1
    for b in range(_BINS):
        learnt.answered[b] |= met[b] > 0
        learnt.passed[b] = 0 if met[b] < 0 else learnt.passed[b] + met[b]
        if learnt.passed[b] >= _GONE:
            learnt.own[b], learnt.passed[b] = 0.0, 0
    if returns < count and not mount.tells_free:
        _silence_dropouts(beams)
        middle = -mount.yaw if 2 * half * count > _ALL_ROUND else mount.first + mount.step * (count - 1) / 2
        is_open = learnt.answered.sum() < _BUILT_UP * half * count * _BINS / math.pi
        masts = _masts(learnt.answered, middle, math.pi / 2 + _AHEAD / 2 if is_open else _AHEAD)
        for i in range(count):
            if kind[i] == BLANK and masts[_bin(mount.first + i * mount.step) % _BINS]:
                kind[i] = UNKNOWN  # its reach stays: should it answer later, what it meets has come there since
    return returns, inside, own


@inlined_kernel
def _silence(beams: Beams, i: int) -> None:
    beams.kind[i], beams.reach[i] = UNKNOWN, np.nan


@kernel
def _is_own(learnt: Learnt, b: int, reach: float) -> bool:
    for near in range(b - _FRINGE, b + _FRINGE + 1):
        if learnt.own[near % _BINS] > 0.0 and reach < learnt.own[near % _BINS] + _SLACK:
            return True
    return False


@kernel
def _silence_dropouts(beams: Beams) -> None:
    """A few blank beams between others are lost readings, and no gap."""
    last = -1
    for i in range(len(beams.kind)):
        if beams.kind[i] != BLANK:
            if (i - last) * abs(beams.fan.step) <= WIDEST_DROPOUT and i > last + 1:
                for j in range(last + 1, i):
                    _silence(beams, j)
            last = i


@allocating_kernel
def _masts(answered: Bools, ahead: float, clear: float) -> Bools:
    """The bins (_BINS,) that may be behind a mast: in a run that has never answered, unless it is wide.

    None is within `clear` rad of the direction `ahead`, or in a run that includes that.
    """
    masts, last, front = np.zeros(_BINS, np.bool_), -1, _bin(ahead)
    for b in range(2 * _BINS):  # a second lap closes the circle
        if answered[b % _BINS]:
            if last >= 0 and 1 < b - last <= _WIDEST_MAST and not 0 < (front - last) % _BINS < b - last:
                for silent in range(last + 1, b):
                    masts[silent % _BINS] = abs(wrap((silent - front) * (2 * math.pi / _BINS))) > clear
            last = b
    return masts
