"""Plans: arrays (n, 8) of knots (t, x, y, yaw, vx, vy, ω, κ), between which the velocity changes evenly.

κ is the curvature that a car's wheels are set to, which it keeps while it stands.

Every plan made here obeys the limits, follows the true motion model and ends at rest, whatever it was asked to do.
"""

import numpy as np

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.robot.limits import REST, Limits, Velocity, advance, curvature_after, seconds_to_stop, toward

T, X, Y, YAW, VX, VY, W, CURVATURE, COLUMNS = range(9)
NO_PLAN: Floats = np.empty((0, COLUMNS))
_BRAKING_KNOTS = 10
_SHORT_BY = 0.05  # s of travel by which a plan stops before a place that it must not reach


def pose_of(knot: Floats) -> Pose:
    """The pose at a knot."""
    return knot.item(X), knot.item(Y), knot.item(YAW)


@kernel
def velocity_of(knot: Floats) -> Velocity:
    """The velocity at a knot."""
    return knot[VX], knot[VY], knot[W]


@kernel
def stopping_time(limits: Limits, knot: Floats) -> float:
    """The least seconds in which the robot can come to rest from a knot."""
    return seconds_to_stop(limits, knot[VX], knot[VY], knot[W])


@kernel
def velocity_at(plan: Floats, t: float) -> Velocity:
    """The velocity at a time. It stays at the first or last knot's outside the plan."""
    k = 1
    while k < len(plan) - 1 and plan[k, T] < t:
        k += 1
    a, b = plan[k - 1], plan[k]
    share = min(max((t - a[T]) / max(b[T] - a[T], 1e-12), 0.0), 1.0)
    return a[VX] + share * (b[VX] - a[VX]), a[VY] + share * (b[VY] - a[VY]), a[W] + share * (b[W] - a[W])


@kernel
def pose_within(plan: Floats, k: int, t: float) -> tuple[float, float, float]:
    """The pose at a time between knots k and k + 1."""
    a = plan[k]
    return advance(a[X], a[Y], a[YAW], velocity_of(a), velocity_at(plan[k : k + 2], t), t - a[T])


@kernel
def extend(limits: Limits, plan: Floats, k: int, wanted: Velocity, dt: float) -> None:
    """Write knot k, `dt` seconds after the one before, as near to the wanted velocity as the limits allow."""
    last, knot = plan[k - 1], plan[k]
    after = toward(limits, velocity_of(last), last[CURVATURE], wanted, dt)
    knot[CURVATURE] = curvature_after(last[CURVATURE], after)
    knot[T], knot[VX], knot[VY], knot[W] = last[T] + dt, after[0], after[1], after[2]
    knot[X], knot[Y], knot[YAW] = advance(last[X], last[Y], last[YAW], velocity_of(last), after, dt)


@kernel
def _come_to_rest(limits: Limits, plan: Floats, k: int) -> None:
    extend(limits, plan, k, REST, stopping_time(limits, plan[k - 1]) + 1e-3)
    plan[k, VX] = plan[k, VY] = plan[k, W] = 0.0


@allocating_kernel
def _begun(state: Floats, knots: int) -> Floats:
    plan = np.zeros((knots, COLUMNS))
    for column in range(X, COLUMNS):
        plan[0, column] = state[column]
    return plan


@allocating_kernel
def rolled_out(limits: Limits, state: Floats, wish: Floats, shift: float, times: Floats) -> Floats:
    """From the knot `state`, follow the velocities that `wish` has at `times` + `shift`. A last knot is at rest."""
    plan = _begun(state, len(times) + 1)
    for k in range(1, len(times)):
        extend(limits, plan, k, velocity_at(wish, times[k] + shift), times[k] - times[k - 1])
    _come_to_rest(limits, plan, len(times))
    return plan


@allocating_kernel
def resampled(state: Floats, plan: Floats, shift: float, times: Floats) -> Floats:
    """The knot `state`, and then those that `plan` has at `times` + `shift`. The two may not join, so it is no plan."""
    knots, k = _begun(state, len(times)), 0
    for i in range(1, len(times)):
        knot, t = knots[i], min(times[i] + shift, plan[-1, T])
        while k < len(plan) - 2 and plan[k + 1, T] < t:
            k += 1
        share = (t - plan[k, T]) / (plan[k + 1, T] - plan[k, T])
        for column in range(VX, COLUMNS):
            knot[column] = plan[k, column] + share * (plan[k + 1, column] - plan[k, column])
        knot[T], (knot[X], knot[Y], knot[YAW]) = times[i], pose_within(plan, k, t)
        knot[YAW] += 2 * np.pi * np.floor((knots[i - 1, YAW] - knot[YAW]) / (2 * np.pi) + 0.5)
    return knots


@allocating_kernel
def remainder(limits: Limits, state: Floats, plan: Floats, elapsed: float) -> Floats:
    """What is left of `plan` after `elapsed` seconds, driven from the knot `state`."""
    times, count = np.zeros(len(plan) + 1), 1
    for k in range(len(plan)):
        if plan[k, T] - elapsed > 1e-4:
            times[count], count = plan[k, T] - elapsed, count + 1
    return rolled_out(limits, state, plan, elapsed, times[:count])


@allocating_kernel
def cut_short(limits: Limits, plan: Floats, when: float) -> Floats:
    """`plan` until `when`, and then the hardest braking that stays on its path."""
    kept = 1
    while kept < len(plan) and plan[kept, T] < when - 1e-6:
        kept += 1
    out = _begun(plan[0], kept + _BRAKING_KNOTS + 2)
    for k in range(1, kept):
        extend(limits, out, k, velocity_of(plan[k]), plan[k, T] - plan[k - 1, T])
    extend(limits, out, kept, velocity_at(plan, when), max(when - out[kept - 1, T], 1e-6))
    left = stopping_time(limits, out[kept])
    dt, pace = left / _BRAKING_KNOTS + 1e-6, 1.0
    for k in range(kept + 1, kept + 1 + _BRAKING_KNOTS):
        when, left = when + pace * dt, max(left - dt, 0.0)
        vx, vy, w = velocity_at(plan, when)
        pace = min(left / max(seconds_to_stop(limits, vx, vy, w), 1e-9), 1.0)
        extend(limits, out, k, (pace * vx, pace * vy, pace * w), dt)
    _come_to_rest(limits, out, len(out) - 1)
    return out


@allocating_kernel
def held_at(plan: Floats, when: float, until: float) -> Floats:
    """The velocities of a plan that has a knot at `when`, if that knot's holds until a later time and the rest waits.

    The poses are not updated.
    """
    if until <= when:
        return plan
    out, late = np.empty((len(plan) + 1, COLUMNS)), 0
    for k in range(len(out)):
        late = 1 if late or (k and plan[k - 1, T] > when - 1e-5) else 0
        for column in range(COLUMNS):
            out[k, column] = plan[k - late, column]
        out[k, T] += late * (until - when)
    return out


@allocating_kernel
def stopping_by(limits: Limits, plan: Floats, when: float) -> Floats:
    """`plan`, cut short so that it comes to rest a little before the place that it would reach at `when`."""
    begin = when
    while begin > 0.0 and begin + 0.5 * seconds_to_stop(limits, *velocity_at(plan, begin)) > when - _SHORT_BY:
        begin -= _SHORT_BY / 2
    return cut_short(limits, plan, max(begin, 0.0))


@allocating_kernel
def unsteered_stop(limits: Limits, knot: Floats, deceleration: float) -> Floats:
    """A stop from a knot in which all wheels slow down together, so that the curvature stays as it is."""
    plan = _begun(knot, 2)
    seconds = max(max(abs(knot[VX]), abs(knot[VY])) / deceleration, stopping_time(limits, knot))
    extend(limits, plan, 1, REST, seconds + 1e-3)
    return plan


@allocating_kernel
def braking(limits: Limits, state: Floats, steer: float) -> Floats:
    """The hardest braking from the knot `state`, with ω drawn toward `steer` times its limit while speed remains.

    With a `steer` of 0, wheels that steer slowly stay as they are.
    """
    plan = _begun(state, _BRAKING_KNOTS + 2)
    dt = stopping_time(limits, state) / _BRAKING_KNOTS + 1e-6
    for k in range(1, _BRAKING_KNOTS + 1):
        left = _BRAKING_KNOTS - k
        most = min(limits.yaw_rate, limits.yaw_acceleration * left * dt)
        share = max(1 - limits.deceleration * k * dt / max(abs(state[VX]), abs(state[VY]), 1e-9), 0.0)
        held = share * state[VX] * state[CURVATURE] if limits.steering < np.inf and not steer else 0.0
        extend(limits, plan, k, (share * state[VX], share * state[VY], steer * most + held), dt)
    _come_to_rest(limits, plan, len(plan) - 1)
    return plan
