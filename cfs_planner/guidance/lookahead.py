"""The part of a route that lies ahead: how much room and speed it affords, and where a plan is along it."""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.nearby import Nearby, clearance, settle
from cfs_planner.robot.limits import Limits, clip
from cfs_planner.robot.plans import T, X, Y
from cfs_planner.route.moves import need_along
from cfs_planner.route.route import REVERSE, TURN, TURN_ARM

_AMPLE = 0.2  # m of spare room, beyond which more makes no difference
BRAKING = 0.75  # the share of the acceleration limit that is planned with


class Stretch(NamedTuple):
    """The part of a leg that lies ahead: n poses, with the distance, spare room and fitting speed at each.

    `blocked` is the first pose that the robot no longer fits at, or n. It ends in rest if `final` is set.
    """

    poses: Floats
    distance: Floats
    room: Floats
    speed: Floats
    gear: int
    blocked: int
    final: bool


@allocating_kernel
def survey(
    body: Body,
    near: Nearby,
    limits: Limits,
    poses: Floats,
    distance: Floats,
    gear: int,
    final: bool,
    margin: float,
    required: float,
    leeway: float,
) -> Stretch:
    """Measure a stretch. A pose is blocked if a nudge of `leeway` metres does not give it its clearance."""
    n = len(poses)
    room, speed, blocked = np.zeros(n), np.zeros(n), n
    for i in range(n):
        x, y, yaw = poses[i, 0], poses[i, 1], poses[i, 2]
        gap, nx, ny = clearance(body, near, x, y, yaw, margin + _AMPLE)
        need = 0.8 * need_along(body, margin, required, distance[i] - distance[0])
        if gap < need and i > 1 and settle(body, near, x, y, yaw, need, leeway, margin)[0] < need:
            blocked = i
            break
        if gap < margin + _AMPLE / 2 and gear != TURN and required == margin:  # the optimiser steps aside if it can
            aside = min(margin + _AMPLE / 2 - gap, leeway)
            gap = max(gap, clearance(body, near, x + aside * nx, y + aside * ny, yaw, margin + _AMPLE)[0])
        room[i] = max(gap, required) - margin
    top = limits.speed if gear != REVERSE else min(limits.reverse_speed, limits.speed)
    braking = BRAKING * limits.acceleration
    if gear == TURN:
        top, braking = TURN_ARM * limits.yaw_rate, BRAKING * TURN_ARM * limits.yaw_acceleration
    last = n - 1
    while blocked < n and last > 0 and distance[last] > distance[blocked] - 0.15:
        last -= 1
    for i in range(last, -1, -1):
        a, b = max(i - 4, 0), min(i + 4, last)
        bend = abs(poses[b, 2] - poses[a, 2]) / max(distance[b] - distance[a], 1e-6)
        before = (poses[i, 2] - poses[a, 2]) / max(distance[i] - distance[a], 1e-6)
        after = (poses[b, 2] - poses[i, 2]) / max(distance[b] - distance[i], 1e-6)
        twist = 2 * abs(after - before) / max(distance[b] - distance[a], 1e-6) if a < i < b else 0.0
        speed[i] = min(top, 0.25 + 18.0 * max(room[i], 0.0) + 0.1 * top) if room[i] < 0.99 * _AMPLE else top
        if gear != TURN:
            speed[i] = min(speed[i], 0.9 * limits.yaw_rate / (bend + 1e-9))
            speed[i] = min(speed[i], math.sqrt(2 * limits.yaw_acceleration / (twist + 1e-9)))
        if i < last:
            speed[i] = min(speed[i], math.sqrt(speed[i + 1] ** 2 + 2 * braking * (distance[i + 1] - distance[i])))
        elif final or blocked < n:
            speed[i] = 0.0
    return Stretch(poses[: last + 1], distance[: last + 1], room, speed, gear, blocked, final or blocked < n)


@kernel
def project(poses: Floats, distance: Floats, x: float, y: float, low: float, high: float) -> float:
    """The distance, from `low` to `high`, at which the poses come nearest to a point."""
    least, best = np.inf, low
    for i in range(len(poses) - 1):
        if distance[i] > high:
            break
        if distance[i + 1] >= low:
            ex, ey, size = poses[i + 1, 0] - poses[i, 0], poses[i + 1, 1] - poses[i, 1], distance[i + 1] - distance[i]
            at = distance[i] + ((x - poses[i, 0]) * ex + (y - poses[i, 1]) * ey) / size
            at = clip(at, max(low, distance[i]), min(high, distance[i + 1]))
            share = (at - distance[i]) / size
            miss = length(poses[i, 0] + share * ex - x, poses[i, 1] + share * ey - y)
            if miss < least:
                least, best = miss, at
    return best


@kernel
def stride(plan: Floats, k: int) -> float:
    """Metres along a route within which knot k is looked for, after the knot before it."""
    return max(1.0, 1.5 * length(plan[k, X] - plan[max(k - 1, 0), X], plan[k, Y] - plan[max(k - 1, 0), Y]))


@kernel
def strays_at(stretch: Stretch, progress: float, plan: Floats) -> float:
    """The time at which a plan has left the stretch by 0.25 m more than at its start, or infinity.

    From there on it may be on the wrong side of an obstacle, which no convex step would mend.
    """
    at, i, allowed = progress, 0, np.inf
    for k in range(len(plan)):
        at = project(stretch.poses[i:], stretch.distance[i:], plan[k, X], plan[k, Y], at, at + stride(plan, k))
        i, share = locate(stretch, at, i)
        a, b = stretch.poses[i], stretch.poses[i + 1]
        miss = length(a[0] + share * (b[0] - a[0]) - plan[k, X], a[1] + share * (b[1] - a[1]) - plan[k, Y])
        if miss > allowed:
            return plan[k, T]
        allowed = min(allowed, miss + 0.25)
    return np.inf


@kernel
def locate(stretch: Stretch, at: float, i: int) -> tuple[int, float]:
    """The step that holds a distance, searching on from step i, and the share of it."""
    while i < len(stretch.distance) - 2 and stretch.distance[i + 1] < at:
        i += 1
    return i, clip((at - stretch.distance[i]) / (stretch.distance[i + 1] - stretch.distance[i]), 0.0, 1.0)
