"""One laser scan, and what each of its beams says."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfs_planner.base.arrays import Bools, Floats
from cfs_planner.base.errors import InputError
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.base.limits import MAX_BEAMS, MAX_MAGNITUDE
from cfs_planner.geometry.body import Body, gap_to_point
from cfs_planner.geometry.convex import bearing
from cfs_planner.geometry.sight import SECTORS, sector

_WIDEST_BLIND_GAP = 0.06  # rad of unreadable beams that is bridged by the beams on both sides


@dataclass(frozen=True)
class Scan:
    """Beam i leaves the sensor's `pose` (x, y, yaw) at yaw + angle_min + i · angle_increment.

    As in REP 117, +inf or more than `range_max` means no return, -inf means too close to measure, and NaN or less
    than `range_min` means no reading. For a sensor that is upside down, negate both angles.
    """

    time: float
    pose: tuple[float, float, float]
    angle_min: float
    angle_increment: float
    ranges: ArrayLike
    range_min: float
    range_max: float


class Beams(NamedTuple):
    """`reach` (n,) is how far each beam was free, or NaN. Where `hit` is set, `points` (n, 2) has its end."""

    x: float
    y: float
    first: float
    step: float
    reach: Floats
    hit: Bools
    points: Floats
    noise: float
    readings: int


def read_beams(scan: Scan, body: Body, robot: Floats) -> Beams:
    """The beams of a scan. Returns from inside the robot's outline at the pose `robot` count as no reading."""
    ranges = np.array(scan.ranges, float)
    if ranges.ndim != 1 or not 0 < len(ranges) <= MAX_BEAMS:
        raise InputError(f"a scan must have from 1 to {MAX_BEAMS} ranges, got {ranges.size}")
    if not all(abs(value) <= MAX_MAGNITUDE for value in (*scan.pose, scan.angle_min, scan.angle_increment)):
        raise InputError("a scan's pose and angles must be finite")
    if not 0 <= scan.range_min < scan.range_max:
        raise InputError(f"a scan needs 0 <= range_min < range_max, got {scan.range_min} and {scan.range_max}")
    if not 1e-6 < abs(scan.angle_increment) <= 2.1 * math.pi / max(len(ranges) - 1, 1):
        raise InputError(f"a scan's angle_increment of {scan.angle_increment} does not suit its {len(ranges)} beams")
    x, y, yaw = map(float, scan.pose)
    limits = float(scan.range_min), min(float(scan.range_max), 1e3)
    return _read(x, y, yaw + scan.angle_min, float(scan.angle_increment), ranges, *limits, body, robot)


@allocating_kernel
def _read(
    x: float, y: float, first: float, step: float, ranges: Floats, least: float, most: float, body: Body, robot: Floats
) -> Beams:
    count = len(ranges)
    reach, hit, points = np.empty(count), np.zeros(count, np.bool_), np.empty((count, 2))
    for i in range(count):
        if ranges[i] == -np.inf:
            ranges[i] = least
        elif not ranges[i] >= max(least, 1e-6):
            ranges[i] = np.nan
        hit[i] = ranges[i] < most
    noise, readings = _noise(ranges, hit), 0
    c, s, turn_c, turn_s = math.cos(first), math.sin(first), math.cos(step), math.sin(step)
    robot_c, robot_s = math.cos(robot[2]), math.sin(robot[2])
    for i in range(count):
        reach[i] = most if ranges[i] >= most else ranges[i]
        if hit[i]:
            if noise > 0.003:
                reach[i] = _averaged(ranges, i, step, noise)
            points[i, 0], points[i, 1] = x + reach[i] * c, y + reach[i] * s
            dx, dy = points[i, 0] - robot[0], points[i, 1] - robot[1]
            if dx * dx + dy * dy <= (body.swing + body.radius) ** 2 and (
                gap_to_point(body, robot_c * dx + robot_s * dy, robot_c * dy - robot_s * dx, 1.0)[0] < 0.0
            ):
                reach[i], hit[i] = np.nan, False
        readings += reach[i] == reach[i]
        c, s = c * turn_c - s * turn_s, s * turn_c + c * turn_s
    return Beams(x, y, first, step, reach, hit, points, noise, readings)


@allocating_kernel
def _noise(ranges: Floats, hit: Bools) -> float:
    """The ranges' standard deviation in m, from the lower quartile of |r[i-1] - 2 r[i] + r[i+1]|, which is 0.78 σ."""
    counts, total = np.zeros(41, np.int64), 0
    for i in range(1, len(ranges) - 1):
        if hit[i - 1] and hit[i] and hit[i + 1]:
            counts[int(min(abs(ranges[i - 1] - 2 * ranges[i] + ranges[i + 1]) * 1000, 40.0))] += 1
            total += 1
    below = 0
    for millimetres in range(40 if total >= 20 else 0):
        below += counts[millimetres]
        if 4 * below >= total:
            return (millimetres + 0.5) / 780
    return 0.0


@kernel
def _averaged(ranges: Floats, i: int, step: float, noise: float) -> float:
    """The mean over the beams within 3 cm to either side, as long as both sides lie on the same surface."""
    total, count = ranges[i], 1
    for d in range(1, min(int(min(0.03 / (ranges[i] * abs(step) + 1e-9), 8.0)), i, len(ranges) - 1 - i) + 1):
        mean = total / count
        if not (abs(ranges[i - d] - mean) < 5 * noise and abs(ranges[i + d] - mean) < 5 * noise):
            break
        total, count = total + ranges[i - d] + ranges[i + d], count + 2
    return total / count


@kernel
def write_view(beams: Beams, ranges: Floats) -> None:
    """Fill one row of `Sight.ranges`. The wedge between two beams is free as far as the shorter one."""
    count, step = len(beams.reach), abs(beams.step)
    for b in range(SECTORS):
        ranges[b] = np.inf
    previous = -1
    for k in range(2 * count):  # a second lap closes a full circle
        i = k if k < count else k - count
        if beams.reach[i] == beams.reach[i]:
            gap = (i - previous) * step + (2 * math.pi if k >= count else 0.0)
            if previous >= 0 and 0 < gap <= max(_WIDEST_BLIND_GAP, 1.5 * step):
                begin = beams.first + previous * beams.step - (gap if beams.step < 0 else 0.0)
                b, free = sector(begin) % SECTORS, min(beams.reach[i], beams.reach[previous])
                for _ in range(sector(begin), sector(begin + gap) + 1):
                    ranges[b], b = min(ranges[b], free), b + 1 if b + 1 < SECTORS else 0
            previous = i
            if k >= count:
                break
    for b in range(SECTORS):
        if ranges[b] == np.inf:
            ranges[b] = 0.0


@inlined_kernel
def sees_through(beams: Beams, x: float, y: float, radius: float) -> bool:
    """Whether a beam passes through a small disc, and the beams on and beside it all go further than its centre."""
    dx, dy = x - beams.x, y - beams.y
    distance, step = math.sqrt(dx * dx + dy * dy), abs(beams.step)
    turn = (bearing(dx, dy) - beams.first) * (1.0 if beams.step > 0 else -1.0) + step / 2
    at = (turn - 2 * math.pi * math.floor(turn * (0.5 / math.pi))) / step - 0.5
    nearest = int(at + 0.5)
    if nearest >= len(beams.reach) or not beams.reach[nearest] > distance + 0.005:
        return False
    if abs(at - nearest) * step * distance > radius + 0.015:
        return False
    half = min(radius / (distance * step + 1e-12), 1e6)
    for i in range(max(math.floor(at - half), 0), min(math.ceil(at + half) + 1, len(beams.reach))):
        if beams.reach[i] <= distance + 0.005:
            return False
    return True
