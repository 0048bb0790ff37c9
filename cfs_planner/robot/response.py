"""How a base responds to its commands: the one model that predictions and the gate's checks go through.

After `delay` seconds, each axis of the velocity v follows its command u by

    v' = (gain · u - v) / lag,   with |v| rising at `acceleration` and falling at `deceleration` at most.
"""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.robot.limits import REST, Limits, Velocity, advance, between, curvature_after, ramp
from cfs_planner.robot.plans import COLUMNS, CURVATURE, VX, VY, YAW, T, W, X, Y, velocity_at, velocity_of

_EAGER = 1.2  # times the acceleration that it has shown is asked of a base, or it could never show more
_STEP = 0.1  # s between the knots of a sluggish base's motion
_SETTLED = 2e-3  # m/s and rad/s, from which the rest of a stop is too short to matter
_MOST_SETTLING = 60  # knots after the commands have ended


class Axis(NamedTuple):
    """In s, and in m or rad."""

    lag: float
    gain: float
    acceleration: float
    deceleration: float


class Response(NamedTuple):
    """`linear` holds for vx and for vy."""

    delay: float
    linear: Axis
    angular: Axis


def response_of(limits: Limits, delay: float) -> Response:
    """A base that does as its owner says."""
    turning = limits.yaw_acceleration
    return Response(delay, Axis(0.0, 1.0, limits.acceleration, limits.deceleration), Axis(0.0, 1.0, turning, turning))


def attainable(limits: Limits, response: Response) -> Limits:
    """The limits to plan with, which are never above the owner's.

    How fast a car can change its turn grows with its speed, so there a stated steering rate says more than was seen.
    """
    turning = math.inf if limits.steering < math.inf else _EAGER * response.angular.acceleration
    return limits._replace(
        acceleration=min(limits.acceleration, _EAGER * response.linear.acceleration / min(response.linear.gain, 1.0)),
        deceleration=min(limits.deceleration, response.linear.deceleration),
        yaw_acceleration=min(limits.yaw_acceleration, turning),
    )


@kernel
def response_to_plans(response: Response, braking: float, scale: tuple[float, float]) -> Response:
    """The response, with that deceleration, to planned velocities that are sent at a linear and an angular `scale`.

    A base that has run slow may not stay so, and is taken at full speed along the same path.
    """
    (lag, gain, up, _), (turn_lag, turn_gain, turn_up, turn_down) = response.linear, response.angular
    slow = scale[0] * gain
    turning = Axis(turn_lag, scale[1] * turn_gain / slow, turn_up, turn_down)
    return Response(response.delay, Axis(lag, 1.0, up, braking), turning)


@kernel
def _followed(axis: Axis, v: float, before: float, after: float, dt: float) -> float:
    """Exact for a command that changes evenly from `before` to `after`, as long as the accelerations suffice."""
    aim = axis.gain * after
    if axis.lag > 0.0:
        behind = axis.gain * (after - before) * axis.lag / dt
        aim += (v - axis.gain * before + behind) * math.exp(-dt / axis.lag) - behind
    return ramp(v, aim, axis.acceleration, axis.deceleration, dt)


@kernel
def followed(response: Response, v: Velocity, before: Velocity, after: Velocity, dt: float) -> Velocity:
    """The base's velocity `dt` seconds on, in which the command that acts on it changes from `before` to `after`."""
    return (
        _followed(response.linear, v[0], before[0], after[0], dt),
        _followed(response.linear, v[1], before[1], after[1], dt),
        _followed(response.angular, v[2], before[2], after[2], dt),
    )


@allocating_kernel
def motion_under(response: Response, state: Floats, plan: Floats) -> Floats:
    """The knots that the base passes, from the knot `state` until it rests, if it is sent a plan's velocities."""
    sluggish = max(response.linear.lag, response.angular.lag) > 0.0
    out, count = np.zeros((len(plan) + int(plan[-1, T] / _STEP) + _MOST_SETTLING, COLUMNS)), 1
    for column in range(COLUMNS):
        out[0, column] = state[column]
    for k in range(len(plan) - 1):
        a, b, seconds = velocity_of(plan[k]), velocity_of(plan[k + 1]), plan[k + 1, T] - plan[k, T]
        parts = int(seconds / _STEP) + 1 if sluggish else 1
        for part in range(parts):
            before, after = between(a, b, part / parts), between(a, b, (part + 1) / parts)
            _move(
                out,
                count,
                followed(response, velocity_of(out[count - 1]), before, after, seconds / parts),
                seconds / parts,
            )
            count += 1
    while count < len(out):
        vx, vy, w = velocity_of(out[count - 1])
        if max(abs(vx), abs(vy), abs(w)) < _SETTLED:
            break
        braking = max(max(abs(vx), abs(vy)) / response.linear.deceleration, abs(w) / response.angular.deceleration)
        dt = max(braking / 4, _STEP / 2, max(response.linear.lag, response.angular.lag) / 3)
        _move(out, count, followed(response, (vx, vy, w), REST, REST, dt), dt)
        count += 1
    return out[:count]


@allocating_kernel
def along_wheels(motion: Floats, plan: Floats) -> Floats:
    """A car's `motion` under a plan, but with ω = κ vx, where κ is the plan's, and stays once the plan has ended.

    A car that runs ahead of its commands, on weak brakes, turns by that much more than it was told to.
    """
    out, curvature = motion.copy(), plan[0, CURVATURE]
    for k in range(1, len(motion)):
        curvature = curvature_after(curvature, velocity_at(plan, motion[k, T] - motion[0, T]))
        _move(out, k, (motion[k, VX], 0.0, curvature * motion[k, VX]), motion[k, T] - out[k - 1, T])
    return out


@kernel
def _move(knots: Floats, k: int, velocity: Velocity, dt: float) -> None:
    last, knot = knots[k - 1], knots[k]
    knot[T], knot[VX], knot[VY], knot[W] = last[T] + dt, velocity[0], velocity[1], velocity[2]
    knot[X], knot[Y], knot[YAW] = advance(last[X], last[Y], last[YAW], velocity_of(last), velocity, dt)
