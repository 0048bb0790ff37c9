"""The check that every plan must pass before its head is sent. It trusts nothing that the optimiser says."""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.nearby import BOUND, CX, CY, DOUBT, SPIN, Nearby, clearance, moving_gap
from cfs_planner.geometry.nearby import VX as OBSTACLE_VX
from cfs_planner.geometry.nearby import VY as OBSTACLE_VY
from cfs_planner.geometry.sight import Sight, pose_is_seen
from cfs_planner.robot.limits import Limits, advance
from cfs_planner.robot.plans import VX, VY, YAW, T, W, X, Y, cut_short, pose_within, velocity_at

_LOOK = 0.15  # m beyond the required clearance that each test looks
_CLOSING = 0.02  # m/s
_DOUBT_TIME = 0.5  # s after which the required clearance stops growing, since by then it has planned anew


class Verdict(NamedTuple):
    """What a sweep found."""

    fails_at: float
    """The first time at which the plan breaks the rule, or infinity."""
    by_moving: bool
    shortfall: float
    """The most by which the required clearance is missed, in metres."""
    met_at: float
    """The first time at which a moving obstacle would touch the robot although the robot does not close on it."""


@kernel
def _top_speed(body: Body, plan: Floats, k: int) -> float:
    """A bound on the speed of any point of the outline between knots k and k + 1."""
    a, b = plan[k], plan[k + 1]
    return max(length(a[VX], a[VY]) + body.swing * abs(a[W]), length(b[VX], b[VY]) + body.swing * abs(b[W]))


@kernel
def sweep(body: Body, near: Nearby, plan: Floats, required: float, margin: float) -> Verdict:
    """Sweep the true outline along a plan, past every known obstacle.

    Fixed ones must stay `required` away. The robot must not close on a moving one that is within `margin`, plus the
    doubt in its prediction. Each step is too short for any point to use up more than its spare clearance and a third
    of the required one, so there is no contact between the poses that are tested.
    """
    fails_at, by_moving, shortfall, met_at = np.inf, False, 0.0, np.inf
    t = 0.0
    for k in range(len(plan) - 1):
        speed = _top_speed(body, plan, k)
        t = min(t, plan[k, T]) if k and speed > _top_speed(body, plan, k - 1) else t
        while speed > 0.0 and t <= plan[k + 1, T]:
            gap = clearance(body, near, *pose_within(plan, k, t), required + _LOOK)[0]
            if gap < required:
                fails_at, shortfall = min(fails_at, t), max(shortfall, required - gap)
            t += (max(gap - required, 0.0) + (max(required / 3, 5e-4) if fails_at == np.inf else 0.03)) / speed
        t = max(t, plan[k + 1, T])
    for j in range(len(near.moving.info)):
        fails, short, met = _sweep_moving(body, near, j, plan, margin)
        by_moving |= fails < fails_at
        fails_at, shortfall, met_at = min(fails_at, fails), max(shortfall, short), min(met_at, met)
    return Verdict(fails_at, by_moving, shortfall, met_at)


@kernel
def _sweep_moving(body: Body, near: Nearby, j: int, plan: Floats, margin: float) -> tuple[float, float, float]:
    row, fastest = near.moving.info[j], 1e-3
    for k in range(len(plan) - 1):
        fastest = max(fastest, _top_speed(body, plan, k))
    fastest += length(row[OBSTACLE_VX], row[OBSTACLE_VY]) + abs(row[SPIN]) * row[BOUND] + row[DOUBT]
    fails_at, shortfall, met_at, t, k = np.inf, 0.0, np.inf, 0.0, 0
    while t <= max(plan[-1, T], 1.5):  # a plan that stops early still stands there afterwards
        while k < len(plan) - 2 and plan[k + 1, T] < t:
            k += 1
        x, y, yaw = pose_within(plan, k, min(t, plan[-1, T]))
        needed = margin + row[DOUBT] * min(t, _DOUBT_TIME)
        gap = moving_gap(body, near.moving, j, t, x, y, yaw, needed + _LOOK)[0]
        if gap < needed and t > 0.0:
            u = velocity_at(plan, t)
            ahead_x, ahead_y, ahead_yaw = advance(x, y, yaw, u, u, 1e-3)
            closing = (gap - moving_gap(body, near.moving, j, t, ahead_x, ahead_y, ahead_yaw, np.inf)[0]) / 1e-3
            if gap < margin / 2:
                dx, dy = row[CX] + row[OBSTACLE_VX] * t - x, row[CY] + row[OBSTACLE_VY] * t - y
                closing = max(closing, ((ahead_x - x) * dx + (ahead_y - y) * dy) / (1e-3 * length(dx, dy) + 1e-12))
            if closing > _CLOSING:
                fails_at, shortfall = min(fails_at, t), max(shortfall, needed - gap)
            if gap <= 0.0:
                met_at = min(met_at, t)
        t += (max(gap - needed, 0.0) + margin / 3) / fastest
    return fails_at, shortfall, met_at


@kernel
def seen_distance(body: Body, sight: Sight, plan: Floats, enough: float) -> float:
    """How far the outline can travel along a plan before it leaves seen space. Infinite if `enough` metres, or all."""
    here, travelled = plan[0, X : YAW + 1], 0.0
    for k in range(len(plan) - 1 if len(sight.origins) else 0):
        duration = plan[k + 1, T] - plan[k, T]
        step = length(plan[k + 1, X] - plan[k, X], plan[k + 1, Y] - plan[k, Y]) + body.swing * abs(
            plan[k + 1, YAW] - plan[k, YAW]
        )
        parts = math.ceil(step / 0.06)
        for part in range(1, parts + 1):
            if not pose_is_seen(sight, body, *pose_within(plan, k, plan[k, T] + duration * part / parts), here):
                return travelled
            travelled += step / parts
            if travelled >= enough:
                return np.inf
    return np.inf


@allocating_kernel
def stops_in_sight(body: Body, sight: Sight, limits: Limits, plan: Floats, period: float, unseen: float) -> bool:
    """Whether the robot can stop in seen space after a period of `plan`, or is no faster there than `unseen`."""
    vx, vy, w = velocity_at(plan, period)
    if not len(sight.origins) or length(vx, vy) + body.swing * abs(w) <= unseen + 1e-3:
        return True
    return seen_distance(body, sight, cut_short(limits, plan, period), np.inf) == np.inf


@allocating_kernel
def speed_caps(
    body: Body, sight: Sight, limits: Limits, nominal: Floats, top: float, soon: float, unseen: float
) -> Floats:
    """The speed limit at each knot: `top`, and at first `soon` or less, so that it can stop in seen space.

    A higher speed is braked away. The sweep enforces the rule; this only lets the optimiser meet it.
    """
    braking = 0.8 * limits.acceleration
    seen, lag = seen_distance(body, sight, nominal, top**2 / (2 * braking) + 0.3 * top), 2 * nominal[1, T] * braking
    soon = min(soon, max(math.sqrt(lag**2 + 2 * braking * seen) - lag, unseen))
    caps, speed = np.empty(len(nominal)), length(nominal[0, VX], nominal[0, VY])
    for k in range(len(caps)):
        t = nominal[k, T]
        caps[k] = max(min(soon + limits.acceleration * max(t - 0.2, 0.0), top), speed - 0.95 * limits.acceleration * t)
    return caps
