"""The part of a route that lies ahead: how much room and speed it affords, and where a plan is along it."""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.nearby import Nearby, clearance, settle
from cfs_planner.guidance.narrows import narrowed
from cfs_planner.robot.limits import Limits, clip
from cfs_planner.robot.plans import YAW, T, X, Y
from cfs_planner.route.moves import PASSABLE, need_along
from cfs_planner.route.route import FORWARD, REVERSE, TURN, TURN_ARM

BRAKING = 0.75  # the share of the acceleration limit that is planned with
_AMPLE = 0.2  # m of spare room, beyond which more makes no difference
_CREEP, _CREEP_SHARE = 0.25, 0.1  # m/s, and share of the top speed, that add up to the speed with no room to spare
_SPEED_PER_ROOM = 18.0  # m/s more for each metre of room, since the tracking error grows with speed
_REGAINED = 0.25  # m of clearance that it is to win back for each metre beyond a narrow place
_STEERING = 0.9  # share of the yaw rate and the lateral acceleration that a bend may take; the rest corrects
_CRAMPED_GRIP = 0.15  # share of that with no room to spare, since tyres creep out of a bend in step with their load
_MENDED = 0.05  # m of such a slide that is made good in each metre after it
_TRANSITION = 3.0  # times more gently than the route a car may change its curvature, which costs a few centimetres
_EASED = 1.5  # share by which it may draw that out further where there is ample room
_SPAN = 4  # poses to either side over which a bend is measured
_STAND_OFF = 0.15  # m before a blockage at which it stops
_STRAYED = 0.25  # m off the route from which a plan may be on the wrong side of an obstacle
_LEAST_STRIDE = 1.0  # m


class Lookahead(NamedTuple):
    """The part of a leg that lies ahead: n poses, with the distance, spare room and fitting speed at each.

    The robot is at the distance `progress`. It ends in rest if `final` is set, as it does if it is `blocked`.
    """

    poses: Floats
    distance: Floats
    room: Floats
    speed: Floats
    progress: float
    gear: int
    final: bool
    blocked: bool


class Clearances(NamedTuple):
    """All in m."""

    margin: float
    least: float
    """The least margin, for where there is no more room."""
    present: float
    """The robot's own, up to the margin."""
    required: float
    """What the rule demands now."""
    leeway: float
    """How far a pose may be nudged."""
    lane: float


def standing_at(state: Floats) -> Lookahead:
    """One of no length, at a knot."""
    poses = np.tile(state[X : YAW + 1], (2, 1))
    return Lookahead(poses, np.array([0.0, 1e-6]), np.zeros(2), np.zeros(2), 0.0, FORWARD, True, False)


@allocating_kernel
def surveyed(body: Body, near: Nearby, limits: Limits, ahead: Lookahead, keep: Clearances) -> Lookahead:
    """`ahead` with its room and speeds filled in, and cut off before the first pose that no nudge makes fit."""
    (margin, least, present, required, leeway, _), poses, distance = keep, ahead.poses, ahead.distance
    room, speed, last, blocked = np.zeros(len(poses)), np.full(len(poses), np.inf), len(poses) - 1, False
    for i in range(len(poses)):
        x, y, yaw = poses[i, 0], poses[i, 1], poses[i, 2]
        gap, nx, ny = clearance(body, near, x, y, yaw, margin + _AMPLE)
        need = PASSABLE * need_along(body, least, required, distance[i] - distance[0])
        if gap < need and i > 1 and settle(body, near, x, y, yaw, need, leeway, margin)[0] < need:
            blocked = True
            while last > 0 and distance[last] > distance[i] - _STAND_OFF:
                last -= 1
            break
        if gap < margin + _AMPLE / 2 and ahead.gear != TURN and required == least:  # the optimiser steps aside
            aside = min(margin + _AMPLE / 2 - gap, leeway)
            gap = max(gap, clearance(body, near, x + aside * nx, y + aside * ny, yaw, margin + _AMPLE)[0])
        if least < margin and present < margin:
            gap = min(gap, (present + least) / 2 + _REGAINED * max(distance[i] - ahead.progress, 0.0))
        room[i] = min(max(gap, required) - margin, keep.lane)
    poses, distance, final = poses[: last + 1], distance[: last + 1], ahead.final or blocked
    if least < margin and ahead.gear != TURN and len(poses) > 1:
        poses = narrowed(body, near, (poses, distance, room, speed), (margin, least), leeway)
    ahead = Lookahead(poses, distance, room, speed, ahead.progress, ahead.gear, final, blocked)
    _fill_speeds(limits, ahead)
    return ahead


@kernel
def _fill_speeds(limits: Limits, ahead: Lookahead) -> None:
    """The speed profile: what the room, the curvature κ and its change allow, and v² ≤ v'² + 2 a Δs before that.

    Braking and turning share the tyres, so a is the planned deceleration times √(1 - (v'² κ / lateral limit)²).
    A slide lasts beyond its bend, so how much of that limit is used depends on the room there and soon after.
    """
    poses, distance, room, speed, last = ahead.poses, ahead.distance, ahead.room, ahead.speed, len(ahead.poses) - 1
    top = limits.speed if ahead.gear != REVERSE else min(limits.reverse_speed, limits.speed)
    braking = BRAKING * limits.deceleration
    if ahead.gear == TURN:
        top, braking = TURN_ARM * limits.yaw_rate, BRAKING * TURN_ARM * limits.yaw_acceleration
    leeway = np.inf
    for i in range(last, -1, -1):
        leeway = min(room[i], leeway + _MENDED * (distance[min(i + 1, last)] - distance[i]))
        a, b = max(i - _SPAN, 0), min(i + _SPAN, last)
        bend = abs(poses[b, 2] - poses[a, 2]) / max(distance[b] - distance[a], 1e-6)
        before = (poses[i, 2] - poses[a, 2]) / max(distance[i] - distance[a], 1e-6)
        after = (poses[b, 2] - poses[i, 2]) / max(distance[b] - distance[i], 1e-6)
        twist = 2 * abs(after - before) / max(distance[b] - distance[a], 1e-6) if a < i < b else 0.0
        cramped = _CREEP + _SPEED_PER_ROOM * max(room[i], 0.0) + _CREEP_SHARE * top
        speed[i] = min(speed[i], min(top, cramped) if room[i] < _AMPLE - 1e-3 else top)
        if ahead.gear != TURN:
            grip = (_CRAMPED_GRIP + (1 - _CRAMPED_GRIP) * clip(leeway / _AMPLE, 0.0, 1.0)) * limits.lateral
            speed[i] = min(speed[i], _STEERING * limits.yaw_rate / (bend + 1e-9))
            speed[i] = min(speed[i], math.sqrt(_STEERING * grip / (bend + 1e-9)))
            twist /= 1 + _EASED * clip(room[i] / _AMPLE, 0.0, 1.0) if limits.steering < np.inf else 1.0
            speed[i] = min(speed[i], math.sqrt(2 * limits.yaw_acceleration / (twist + 1e-9)))
            speed[i] = min(speed[i], _TRANSITION * limits.steering / (twist + 1e-9))
        if i < last:
            sideways = min(speed[i + 1] ** 2 * bend / limits.lateral, 1.0) if ahead.gear != TURN else 0.0
            slowing = braking * math.sqrt(1 - sideways**2)
            speed[i] = min(speed[i], math.sqrt(speed[i + 1] ** 2 + 2 * slowing * (distance[i + 1] - distance[i])))
        elif ahead.final:
            speed[i] = 0.0


@kernel
def project(poses: Floats, distance: Floats, knot: Floats, low: float, high: float) -> float:
    """The distance, from `low` to `high`, at which the poses come nearest to a knot."""
    least, best, x, y = np.inf, low, knot[X], knot[Y]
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
    return max(_LEAST_STRIDE, 1.5 * length(plan[k, X] - plan[max(k - 1, 0), X], plan[k, Y] - plan[max(k - 1, 0), Y]))


@kernel
def strays_at(ahead: Lookahead, plan: Floats) -> float:
    """The time at which a plan has strayed further than a convex step would mend, or infinity."""
    at, i, allowed = ahead.progress, 0, np.inf
    for k in range(len(plan)):
        at = project(ahead.poses[i:], ahead.distance[i:], plan[k], at, at + stride(plan, k))
        i, share = locate(ahead, at, i)
        a, b = ahead.poses[i], ahead.poses[i + 1]
        miss = length(a[0] + share * (b[0] - a[0]) - plan[k, X], a[1] + share * (b[1] - a[1]) - plan[k, Y])
        if miss > allowed:
            return plan[k, T]
        allowed = min(allowed, miss + _STRAYED)
    return np.inf


@kernel
def locate(ahead: Lookahead, at: float, i: int) -> tuple[int, float]:
    """The step that holds a distance, searching on from step i, and the share of it."""
    while i < len(ahead.distance) - 2 and ahead.distance[i + 1] < at:
        i += 1
    return i, clip((at - ahead.distance[i]) / (ahead.distance[i + 1] - ahead.distance[i]), 0.0, 1.0)
