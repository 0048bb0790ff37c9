"""Runs CFS from each seed, and takes the cheapest answer. Whether that is safe is for the gate to say.

The last cycle's answer is a seed too, and is favoured, as in de Groot and others, "Topology-Driven Parallel Trajectory
Optimization in Dynamic Environments" (2024). The work is counted in iterations, so that a run repeats exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.nearby import Nearby
from cfs_planner.mpc.constraints.jerk import within_jerk
from cfs_planner.mpc.constraints.velocity import MOVES
from cfs_planner.mpc.horizon import Horizon, Linearised
from cfs_planner.robot.limits import ROLLING, Limits, clip
from cfs_planner.robot.plans import CURVATURE, VX, VY, T, W, resampled, rolled_out, stopping_by
from cfs_planner.robot.situation import Reference, Situation
from cfs_planner.safety.sweep import first_too_close

_ITERATIONS = 3  # for each seed in a cycle, at most
_CONVERGED = 0.03  # m of step
_LOYALTY = 0.15  # what a new seed must save, in m s
_TOUCHING = 0.005  # m; from a seed that comes nearer than this, half-planes may face the wrong way
_AIMED_AT = 4  # the knot that a limited jerk aims for; a change by the first is below the solver's tolerance
_STEERS = 1e-3  # 1/m of change in a car's curvature that is worth rolling for


class Optimum(NamedTuple):
    """What CFS has made of one seed."""

    iterate: Floats
    last: Linearised
    """The last problem that was built on the way."""
    iterations: int
    is_new: bool = False
    """Set unless it comes from the last cycle's answer."""


def optimise(horizon: Horizon, situation: Situation, reference: Reference, last: Floats) -> Optimum | None:
    """The best answer from the `last` one and from the reference's seeds; None if the solver fails on all."""
    horizon.aim(situation, reference)
    compared = len(reference.seeds) > 0
    best, least = None, math.inf
    for seed in (*reference.seeds, last):
        if (optimum := _converge(horizon, seed, compared)) is not None:
            cost = optimum.last.cost + _LOYALTY * (seed is not last)
            if cost < least:
                best, least = optimum._replace(is_new=seed is not last), cost
    return best


def _converge(horizon: Horizon, iterate: Floats, priced: bool) -> Optimum | None:
    """Iterate until the step is small. If the answer is to be `priced`, its own problem is built too."""
    body, limits, near = horizon.situation.body, horizon.situation.limits, horizon.situation.near
    for count in range(1, _ITERATIONS + 1):
        linearised = horizon.linearise(_short_of_contact(body, near, limits, iterate))
        if (stepped := horizon.minimise(linearised)) is None:
            return Optimum(iterate, linearised, count - 1) if count > 1 else None
        iterate, size = stepped
        if size < _CONVERGED:
            break
    if priced:
        linearised = horizon.linearise(iterate := _short_of_contact(body, near, limits, iterate))
    return Optimum(iterate, linearised, count)


@allocating_kernel
def _short_of_contact(body: Body, near: Nearby, limits: Limits, iterate: Floats) -> Floats:
    """The iterate; or if it touches something fixed, a stop along it before that. CFS needs a feasible start."""
    touches_at = first_too_close(body, near, iterate, _TOUCHING)
    if not 0 < touches_at < np.inf:
        return iterate
    return resampled(iterate[0], stopping_by(limits, iterate, touches_at), 0.0, iterate[:, T].copy())


def plan_of(situation: Situation, reference: Reference, iterate: Floats) -> Floats:
    """The plan that follows an iterate's velocities, through the true model and within the true limits."""
    acceleration = situation.estimate.last.acceleration
    return _plan_of(situation.limits, reference.limits, reference.speeds, reference.contour.gear, acceleration, iterate)


@allocating_kernel
def _plan_of(
    limits: Limits, allowed: Limits, speeds: Floats, gear: int, acceleration: tuple[float, float], iterate: Floats
) -> Floats:
    """The solver's tolerance is clipped away. A car rolls to turn its wheels, since a zero steers nothing."""
    wish = iterate.copy()
    for k in range(1, len(wish)):
        knot = wish[k]
        if not limits.sideways and -MOVES < gear * knot[VX] < 0:
            knot[VX] = 0.0
        share = min(speeds[k] / (length(knot[VX], knot[VY]) + 1e-12), 1.0) if limits.jerk == np.inf else 1.0
        knot[VX], knot[VY] = share * knot[VX], share * knot[VY]
        knot[W] = clip(knot[W], -allowed.yaw_rate, allowed.yaw_rate)
    for i in range((2 if limits.sideways else 1) if limits.jerk < np.inf else 0):
        low, high = (-limits.sideways, limits.sideways) if i else (-allowed.reverse_speed, allowed.speed)
        other = max(abs(wish[0, VY - i]), abs(wish[3, VY - i]))
        most = max(math.sqrt(max(speeds[1] ** 2 - other**2, 0.0)), min(abs(wish[0, VX + i]), speeds[1]))  # in both axes
        low, high = max(low, -most), min(high, most)
        if not limits.sideways and gear * wish[0, VX] >= 0 and gear * wish[2, VX] > -MOVES:
            low, high = (0.0, high) if gear > 0 else (low, 0.0)
        now, later = wish[0, VX + i], wish[_AIMED_AT]
        jerk = 2 * (later[VX + i] - now - acceleration[i] * later[T]) / later[T] ** 2
        wanted = now + wish[1, T] * (acceleration[i] + jerk * wish[1, T])
        wish[1, VX + i] = within_jerk(limits, (now, acceleration[i]), wanted, (low, high), wish[1, T])
    for k in range(1, len(wish) - 1 if limits.turning_radius else 0):
        if (
            limits.steering < np.inf
            and abs(wish[k, VX]) < ROLLING
            and abs(wish[k, CURVATURE] - wish[k - 1, CURVATURE]) > _STEERS
        ):
            wish[k, VX] = gear * ROLLING
        wish[k, W] = wish[k, VX] * wish[k, CURVATURE]
    return rolled_out(limits, iterate[0], wish, 0.0, iterate[:, T].copy())
