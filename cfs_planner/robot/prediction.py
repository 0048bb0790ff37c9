"""Where the base will be when the next command takes effect, by replaying those that are still on their way."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.convex import length
from cfs_planner.robot.history import command_at
from cfs_planner.robot.limits import Limits, Velocity, advance, clip
from cfs_planner.robot.plans import COLUMNS, VX, VY, YAW, T, W, X, Y, velocity_of
from cfs_planner.robot.response import Axis, Response, followed

Measured = tuple[float, Pose, Velocity]
"""A time, and the pose and velocity then."""
Last = tuple[Velocity, float, Velocity]
"""The last command; the seconds until the next; and the velocity at the measurement, by the commands alone."""

_STEP = 0.025  # s
_LONGEST_REPLAY = 10.0  # s
_RUN_UP, _RUN_UP_LAGS = 1.5, 3.0  # s, and lags more, after which the model no longer depends on where it began
_EAGER_LEAD = 1.5  # times the lead that a base needs in order to speed up as fast as it has
_LATE_TWIST = 0.3  # s over which a driver may average its twist


@kernel
def velocity_then(sent: Floats, response: Response, time: float, twist: Velocity) -> tuple[Velocity, Velocity]:
    """The velocity at a time by the commands alone, and as corrected by the `twist` that was measured then.

    Drivers average their twist, so it is late. Only what lies outside all that the model did lately corrects it.
    """
    steps = int((_RUN_UP + _RUN_UP_LAGS * max(response.linear.lag, response.angular.lag)) / (2 * _STEP))
    begin = time - response.delay - 2 * _STEP * steps
    u = command_at(sent, begin - _STEP, begin)
    v = low = high = response.linear.gain * u[0], response.linear.gain * u[1], response.angular.gain * u[2]
    for step in range(steps):
        u = command_at(sent, begin + 2 * _STEP * step, begin + 2 * _STEP * (step + 1))
        v = followed(response, v, u, u, 2 * _STEP)
        if 2 * _STEP * (steps - step) > _LATE_TWIST:
            low = high = v
        low = min(low[0], v[0]), min(low[1], v[1]), min(low[2], v[2])
        high = max(high[0], v[0]), max(high[1], v[1]), max(high[2], v[2])
    return v, (
        _corrected(v[0], twist[0], low[0], high[0]),
        _corrected(v[1], twist[1], low[1], high[1]),
        _corrected(v[2], twist[2], low[2], high[2]),
    )


@kernel
def _corrected(modelled: float, twist: float, low: float, high: float) -> float:
    return modelled + twist - clip(twist, low, high)


@allocating_kernel
def replayed(sent: Floats, response: Response, pose: Pose, v: Velocity, since: float, until: float) -> Floats:
    """The knot at one time, of a base that had this pose and velocity at an earlier one."""
    seconds, (x, y, yaw) = clip(until - since, 0.0, _LONGEST_REPLAY), pose
    steps = math.ceil(seconds / _STEP - 1e-6)
    for step in range(steps):
        dt, begin = seconds / steps, since - response.delay + seconds * step / steps
        u = command_at(sent, begin, begin + dt)
        before, v = v, followed(response, v, u, u, dt)
        x, y, yaw = advance(x, y, yaw, before, v, dt)
    knot = np.zeros(COLUMNS)
    knot[X], knot[Y], knot[YAW], knot[VX], knot[VY], knot[W] = x, y, yaw, v[0], v[1], v[2]
    return knot


@allocating_kernel
def predicted(sent: Floats, response: Response, stated: Limits, measured: Measured, now: float, last: Last) -> Floats:
    """Two knots: the base's own when the next command takes effect, and the one that plans begin with.

    The first is one lag before the second, whose time is 0. The second has the velocity to go on commanding from.
    """
    (time, pose, velocity), (command, period, modelled), knots = measured, last, np.empty((2, COLUMNS))
    at_actuation = replayed(sent, response, pose, velocity, time, now + response.delay)
    at_actuation[T] = -max(response.linear.lag, response.angular.lag)
    unhindered = replayed(sent, response, pose, modelled, time, now + response.delay)
    speed = max(length(at_actuation[VX], at_actuation[VY]), length(unhindered[VX], unhindered[VY]))
    command = _reined_in(response, stated, (speed, max(abs(at_actuation[W]), abs(unhindered[W]))), command, period)
    state = _leading(response, at_actuation, command)
    state[VX], state[VY], state[W] = command
    for column in range(COLUMNS):
        knots[0, column], knots[1, column] = at_actuation[column], state[column]
    return knots


@kernel
def _reined_in(
    response: Response, stated: Limits, has: tuple[float, float], command: Velocity, period: float
) -> Velocity:
    """The last command, less what it has run ahead of a weak base, as far as the owner's limits let it fall.

    Otherwise it would come down as slowly as the base can brake, while the base still speeds up toward it.
    The speed and the turn that it `has` are at least the model's, or tyres that stick would hold the command too.
    """
    vx, vy, w = command
    drive = _kept(response.linear, stated.deceleration, length(vx, vy), has[0], period)
    turn = _kept(response.angular, stated.yaw_acceleration, abs(w), has[1], period)
    return drive * vx, drive * vy, (drive if stated.turning_radius else turn) * w


@kernel
def _kept(axis: Axis, stated: float, told: float, has: float, period: float) -> float:
    spare = stated - min(axis.deceleration, stated) / max(axis.gain, 1.0)
    lead = (has + _EAGER_LEAD * axis.acceleration * (axis.lag + period)) / axis.gain
    return min(max(lead, told - spare * period) / told, 1.0) if told and spare > 0 else 1.0


@allocating_kernel
def _leading(response: Response, at_actuation: Floats, command: Velocity) -> Floats:
    """The pose, as a knot, of an obedient robot that the base follows one lag behind. Plans begin there.

    For one axis that pose is p + lag · v, since its rate is v + lag · v' = gain · u. The two axes lag differently, so
    the base is first carried on under the last `command` for the longer lag, which is -at_actuation[T].
    """
    x, y, yaw, v = at_actuation[X], at_actuation[Y], at_actuation[YAW], velocity_of(at_actuation)
    steps = math.ceil(-at_actuation[T] / _STEP - 1e-6)
    for _ in range(steps):
        before, v = v, followed(response, v, command, command, -at_actuation[T] / steps)
        x, y, yaw = advance(x, y, yaw, before, v, -at_actuation[T] / steps)
    linear, angular = response.linear, response.angular
    extra = (
        _overrun(v[0], linear.gain * command[0], linear.lag, linear.deceleration),
        _overrun(v[1], linear.gain * command[1], linear.lag, linear.deceleration),
        _overrun(v[2], angular.gain * command[2], angular.lag, angular.deceleration),
    )
    knot = np.zeros(COLUMNS)
    knot[X], knot[Y], knot[YAW] = advance(x, y, yaw, extra, extra, 1.0)
    return knot


@kernel
def _overrun(v: float, told: float, lag: float, deceleration: float) -> float:
    """How much further an axis goes than one that has the velocity `told` already."""
    return lag * (v - told) + math.copysign(max(v * v - told * told, 0.0), v) / (2 * deceleration)
