"""Sweeps the robot's outline along a plan, past every known obstacle. The gate decides what follows from it."""

from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.nearby import Nearby, clearance
from cfs_planner.geometry.prediction import moving_gap, pose_at, top_speed
from cfs_planner.robot.limits import advance
from cfs_planner.robot.plans import VX, VY, T, W, pose_within, velocity_at

_LOOK = 0.15  # m beyond the required clearance that each test looks
_CLOSING = 0.02  # m/s below which the robot does not count as closing on something, since it is as good as still
_FAILED_STEP = 0.03  # m between tests once the plan has failed, when only the size of the miss is wanted
_LEAST_STEP = 5e-4  # m, which bounds the work when next to no clearance is required
_STANDS_UNTIL = 2.0  # s; a plan that stops sooner still stands there afterwards
_RESPITE = 0.1  # m that a gap counts more for each second until then, in which something may yet be done
_INSTANT = 1e-3  # s over which the closing speed is measured
_SURE = 0.5  # share of a prediction's uncertainty that is required; the optimiser aims for all of it


class Verdict(NamedTuple):
    """What a sweep found."""

    fails_at: float
    """The first time at which the plan breaks the rule, or infinity."""
    by_moving: bool
    shortfall: float
    """The most by which the required clearance is missed, in metres."""
    nearest: float
    """The least gap to what moves in the next seconds, whoever closes it, up to the margin. A later one counts more."""
    fixed_shortfall: float
    """As `shortfall`, from fixed obstacles alone."""
    strikes: bool
    """Whether the robot would touch something that moves while it heads for it."""


@kernel
def _top_speed(body: Body, plan: Floats, k: int) -> float:
    """A bound on the speed of any point of the outline between knots k and k + 1."""
    a, b = plan[k], plan[k + 1]
    return max(length(a[VX], a[VY]) + body.swing * abs(a[W]), length(b[VX], b[VY]) + body.swing * abs(b[W]))


@kernel
def sweep(body: Body, near: Nearby, plan: Floats, required: float, margin: float) -> Verdict:
    """Sweep the true outline along knots, past every known obstacle.

    Fixed ones must stay `required` away. The robot must not close on a moving one that is within `margin`, plus a
    share of the uncertainty of its prediction.
    """
    fails_at, fixed_shortfall = sweep_fixed(body, near, plan, required, True)
    by_moving, shortfall, nearest, strikes = False, fixed_shortfall, margin, False
    for j in range(len(near.moving.info)):
        fails, short, gap, struck = _sweep_moving(body, near, j, plan, margin)
        by_moving, strikes = by_moving or fails < fails_at, strikes or struck
        fails_at, shortfall, nearest = min(fails_at, fails), max(shortfall, short), min(nearest, gap)
    return Verdict(fails_at, by_moving, shortfall, nearest, fixed_shortfall, strikes)


@kernel
def first_too_close(body: Body, near: Nearby, plan: Floats, required: float) -> float:
    """The first time with less than the `required` clearance from what is fixed, or infinity."""
    return sweep_fixed(body, near, plan, required, False)[0]


@kernel
def sweep_fixed(body: Body, near: Nearby, plan: Floats, required: float, to_the_end: bool) -> tuple[float, float]:
    """The first time with less than the `required` clearance, or infinity; and the most by which it is missed.

    Each step is too short for any point to use up more than its spare clearance and a third of the required one,
    so there is no contact between the poses that are tested. A knot is skipped only if the spare clearance alone
    covers it, or a robot could creep closer by plans that are each shorter than a step.
    """
    fails_at, shortfall = np.inf, 0.0
    t = sure_until = plan[0, T]
    for k in range(len(plan) - 1):
        speed, end = _top_speed(body, plan, k), plan[k + 1, T]
        t = min(t, plan[k, T]) if k and speed > _top_speed(body, plan, k - 1) else t
        while speed > 0.0 and (t <= end or (sure_until < end and fails_at == np.inf)):
            t = min(t, end)
            gap = clearance(body, near, *pose_within(plan, k, t), required + _LOOK)[0]
            if gap < required and not to_the_end:
                return t, required - gap
            if gap < required:
                fails_at, shortfall = min(fails_at, t), max(shortfall, required - gap)
            sure_until = t + max(gap - required, 0.0) / speed
            t = sure_until + (max(required / 3, _LEAST_STEP) if fails_at == np.inf else _FAILED_STEP) / speed
        t = max(t, end)
    return fails_at, shortfall


@kernel
def _sweep_moving(body: Body, near: Nearby, j: int, plan: Floats, margin: float) -> tuple[float, float, float, bool]:
    moving, fastest, strikes = near.moving, 1e-3, False
    for k in range(len(plan) - 1):
        fastest = max(fastest, _top_speed(body, plan, k))
    fastest += top_speed(moving, j)
    fails_at, shortfall, nearest, t, k = np.inf, 0.0, np.inf, plan[0, T], 0
    while t <= max(plan[-1, T], _STANDS_UNTIL):
        while k < len(plan) - 2 and plan[k + 1, T] < t:
            k += 1
        x, y, yaw = pose_within(plan, k, min(t, plan[-1, T]))
        cx, cy, _, uncertainty = pose_at(moving.poses, j, t)
        needed = margin + _SURE * uncertainty
        gap = moving_gap(body, moving, j, t, x, y, yaw, needed + _LOOK)
        if gap < needed and t > plan[0, T]:
            u = velocity_at(plan, t)
            ahead_x, ahead_y, ahead_yaw = advance(x, y, yaw, u, u, _INSTANT)
            closing = (gap - moving_gap(body, moving, j, t, ahead_x, ahead_y, ahead_yaw, np.inf)) / _INSTANT
            if gap < margin / 2:
                dx, dy = cx - x, cy - y
                heading_for = ((ahead_x - x) * dx + (ahead_y - y) * dy) / (_INSTANT * length(dx, dy) + 1e-12)
                closing = max(closing, heading_for)
                strikes |= heading_for > _CLOSING and gap + _RESPITE * t < margin / 2
            if closing > _CLOSING:
                fails_at, shortfall = min(fails_at, t), max(shortfall, needed - gap)
            if t <= _STANDS_UNTIL:
                nearest = min(nearest, gap + _RESPITE * t)
        t += (max(gap - needed, 0.0) + margin / 3) / fastest
    return fails_at, shortfall, nearest, strikes
