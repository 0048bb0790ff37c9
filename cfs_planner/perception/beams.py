"""One laser scan, and what each of its beams says."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.errors import InputError
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.base.limits import MAX_BEAMS, MAX_MAGNITUDE
from cfs_planner.geometry.convex import bearing, length

UNKNOWN, BLANK, LONE, HIT = range(4)
"""What a beam says: nothing; no return; a return that its neighbours do not bear out; a return from a surface."""

NOISY = 0.003  # m of standard deviation, from which on ranges are averaged
_FARTHEST = 1e3  # m; stands in for a `range_max` without end
_LONGEST_SWEEP = 1.0  # s; five times that of the slowest spinning lidars
_SMOOTHED, _MOST_NEIGHBOURS = 0.03, 8  # m and beams to either side that are averaged; less than any corner matters
_OUTLIER = 5.0  # standard deviations, beyond which a neighbour lies on another surface
_ROUGH, _STEEPEST = 0.05, 5.0  # m, and m for each m between beams, by which ranges on one surface differ
_NEIGHBOURS = 3  # beams to either side that can bear a return out
_BEYOND = 0.005  # m by which a beam must pass a place to have gone through it
_BEAM_RADIUS = 0.015  # m


@dataclass(frozen=True)
class Scan:
    """Beam i leaves the sensor at time + i · time_increment, at its yaw + angle_min + i · angle_increment.

    `time` and `pose` (x, y, yaw) are those of beam 0. A range from `range_min` up to `range_max` is a return, and
    -inf is something too close to measure. Any other value (+inf, 0, NaN, `range_max` or more) means no return.
    For a sensor that is upside down, negate both angles.
    """

    time: float
    pose: tuple[float, float, float]
    angle_min: float
    angle_increment: float
    ranges: ArrayLike
    range_min: float
    range_max: float
    time_increment: float = 0.0
    free: ArrayLike | None = None
    """For a sensor that can tell: how far each beam without a return was seen to be free, and 0 if it did not look."""


class Fan(NamedTuple):
    """Beam i leaves (x + i dx, y + i dy) at the angle first + i step, and measures from `near` to `far` metres."""

    x: float
    y: float
    dx: float
    dy: float
    first: float
    step: float
    near: float
    far: float


class Beams(NamedTuple):
    """Beam i of `kind[i]` was free for `reach[i]` metres, or NaN if it did not look. A return lies at `points[i]`."""

    fan: Fan
    kind: Ints
    reach: Floats
    points: Floats
    noise: float
    """The standard deviation of a range, in metres."""
    time: float
    """The middle of the sweep."""


def checked_ranges(scan: Scan) -> Floats:
    """The ranges (n,) as a new array. Raises InputError if the scan is malformed."""
    ranges = np.array(scan.ranges, float)
    if ranges.ndim != 1 or not 0 < len(ranges) <= MAX_BEAMS:
        raise InputError(f"a scan must have from 1 to {MAX_BEAMS} ranges, got {ranges.size}")
    if not all(abs(value) <= MAX_MAGNITUDE for value in (*scan.pose, scan.angle_min, scan.angle_increment)):
        raise InputError("a scan's pose and angles must be finite")
    if not math.isfinite(scan.time):
        raise InputError("a scan's time must be finite")
    if not 0 <= scan.range_min < scan.range_max:
        raise InputError(f"a scan needs 0 <= range_min < range_max, got {scan.range_min} and {scan.range_max}")
    if not 1e-6 < abs(scan.angle_increment) <= 2.1 * math.pi / max(len(ranges) - 1, 1):
        raise InputError(f"a scan's angle_increment of {scan.angle_increment} does not suit its {len(ranges)} beams")
    if not abs(scan.time_increment) * (len(ranges) - 1) <= _LONGEST_SWEEP:
        raise InputError(
            f"a scan's time_increment of {scan.time_increment:g} s would make its {len(ranges)} beams take more than "
            f"{_LONGEST_SWEEP:g} s; it is the time from one beam to the next, or 0"
        )
    if scan.free is not None and not (np.shape(scan.free) == ranges.shape and np.all(np.asarray(scan.free) >= 0)):
        raise InputError(f"a scan's `free` must hold a distance of 0 or more for each of its {len(ranges)} beams")
    return ranges


def read_beams(scan: Scan, ranges: Floats, motion: tuple[float, float, float]) -> Beams:
    """The beams of a scan, during which the sensor's pose changed evenly by `motion` (x, y, yaw)."""
    (x, y, yaw), gaps = map(float, scan.pose), max(len(ranges) - 1, 1)
    dx, dy, turn = motion[0] / gaps, motion[1] / gaps, motion[2] / gaps
    limits = float(scan.range_min), min(float(scan.range_max), _FARTHEST)
    fan = Fan(x, y, dx, dy, yaw + float(scan.angle_min), float(scan.angle_increment) + turn or 1e-9, *limits)
    beams = Beams(fan, *_read(fan, ranges), float(scan.time + scan.time_increment * gaps / 2))
    if scan.free is not None:
        free, blank = np.minimum(scan.free, fan.far), beams.kind == BLANK
        beams.reach[blank], beams.kind[blank & (free == 0)] = np.where(free > 0, free, np.nan)[blank], UNKNOWN
    return beams


@allocating_kernel
def _read(fan: Fan, raw: Floats) -> tuple[Ints, Floats, Floats, float]:
    count = len(raw)
    kind, reach, points = np.full(count, BLANK, np.int8), np.full(count, fan.far), np.empty((count, 2))
    ranges = np.full(count, np.nan)
    for i in range(count):
        if raw[i] == -np.inf or max(fan.near, 1e-6) <= raw[i] < fan.far:
            ranges[i] = max(raw[i], fan.near)
    noise = _noise(ranges, fan.step)
    c, s, turn_c, turn_s = math.cos(fan.first), math.sin(fan.first), math.cos(fan.step), math.sin(fan.step)
    for i in range(count):
        if ranges[i] == ranges[i]:
            kind[i] = HIT if _has_company(ranges, i, fan.step) else LONE
            reach[i] = _averaged(ranges, i, fan.step, noise) if noise > NOISY else ranges[i]
        points[i, 0], points[i, 1] = fan.x + i * fan.dx + reach[i] * c, fan.y + i * fan.dy + reach[i] * s
        c, s = c * turn_c - s * turn_s, s * turn_c + c * turn_s
    return kind, reach, points, noise


@allocating_kernel
def _noise(ranges: Floats, step: float) -> float:
    """The ranges' standard deviation in m, from the lower quartile of a second difference, which is 0.78 σ.

    That is r[i]² |1 / r[i-1] - 2 cos(step) / r[i] + 1 / r[i+1]|. It is 0 on a flat wall, however few the beams are.
    """
    counts, total, twice = np.zeros(41, np.int64), 0, 2 * math.cos(step)
    for i in range(1, len(ranges) - 1):
        bend = ranges[i] ** 2 * abs(1 / ranges[i - 1] - twice / ranges[i] + 1 / ranges[i + 1])
        if bend == bend:
            counts[int(min(bend * 1000, 40.0))] += 1
            total += 1
    below = 0
    for millimetres in range(40 if total >= 20 else 0):
        below += counts[millimetres]
        if 4 * below >= total:
            return (millimetres + 0.5) / 780
    return 0.0


@inlined_kernel
def _has_company(ranges: Floats, i: int, step: float) -> bool:
    """Whether two more beams nearby met the same surface. One is not enough: some drivers write each reading twice."""
    similar, found = _ROUGH + _STEEPEST * ranges[i] * abs(step), 0
    for j in range(max(i - _NEIGHBOURS, 0), min(i + _NEIGHBOURS + 1, len(ranges))):
        found += abs(ranges[j] - ranges[i]) < similar
    return found > 2


@kernel
def _averaged(ranges: Floats, i: int, step: float, noise: float) -> float:
    """The mean over the neighbouring beams, as long as both sides lie on the same surface."""
    total, count = ranges[i], 1
    wanted = int(min(_SMOOTHED / (ranges[i] * abs(step) + 1e-9), _MOST_NEIGHBOURS))
    for d in range(1, min(wanted, i, len(ranges) - 1 - i) + 1):
        mean = total / count
        if not (abs(ranges[i - d] - mean) < _OUTLIER * noise and abs(ranges[i + d] - mean) < _OUTLIER * noise):
            break
        total, count = total + ranges[i - d] + ranges[i + d], count + 2
    return total / count


@inlined_kernel
def _aim(fan: Fan, i: float, x: float, y: float) -> tuple[float, float]:
    dx, dy, step = x - fan.x - i * fan.dx, y - fan.y - i * fan.dy, abs(fan.step)
    turn = (bearing(dx, dy) - fan.first) * (1.0 if fan.step > 0 else -1.0) + step / 2
    return (turn - 2 * math.pi * math.floor(turn * (0.5 / math.pi))) / step - 0.5, length(dx, dy)


@inlined_kernel
def beam_toward(fan: Fan, count: int, x: float, y: float) -> tuple[float, float]:
    """The fractional number of the beam that aims at a point, and the distance. From `count` - 0.5 on there is none."""
    at, distance = _aim(fan, count / 2, x, y)
    return _aim(fan, min(at, count), x, y) if fan.dx != 0.0 or fan.dy != 0.0 else (at, distance)


@inlined_kernel
def passage(beams: Beams, at: float, distance: float, radius: float) -> int:
    """The kind of the beam that goes through a disc, if those on and beside the disc all pass its centre; or UNKNOWN.

    `at` and `distance` are from `beam_toward`.
    """
    nearest, spacing = int(at + 0.5), abs(beams.fan.step) * distance
    if nearest >= len(beams.reach) or not beams.reach[nearest] > distance + _BEYOND:
        return UNKNOWN
    if abs(at - nearest) * spacing > radius + _BEAM_RADIUS:
        return UNKNOWN
    half = min(radius / (spacing + 1e-12), 1e6)
    for i in range(max(math.floor(at - half), 0), min(math.ceil(at + half) + 1, len(beams.reach))):
        if beams.reach[i] <= distance + _BEYOND:
            return UNKNOWN
    return beams.kind[nearest]


@inlined_kernel
def was_free(beams: Beams, x: float, y: float, room: float, askew: float) -> bool:
    """Whether a scan looked at a point, and met nothing before it or within `room` metres and `askew` rad of it."""
    at, distance = beam_toward(beams.fan, len(beams.reach), x, y)
    nearest, half = int(at + 0.5), min((room / (distance + 1e-12) + askew) / abs(beams.fan.step), 1e6)
    if nearest >= len(beams.reach) or distance < beams.fan.near or math.isnan(beams.reach[nearest]):
        return False
    for i in range(max(math.floor(at - half), 0), min(math.ceil(at + half) + 1, len(beams.reach))):
        if beams.reach[i] <= distance + room:
            return False
    return True
