"""The limit on the jerk. It is one of comfort, so a slack s loosens it, at a price below that of the margin.

|aₖ - aₖ₋₁| ≤ jerk (Δtₖ + Δtₖ₋₁) / 2 + s,   with aₖ = (vₖ - vₖ₋₁) / Δtₖ along each axis

The jerk has a cost too. A plan that was always at the limit would leave nothing to correct with, and would swing.
"""

import math

import numpy as np

from cfs_planner.base.jit import kernel
from cfs_planner.mpc.program import CHANGE_SCALE, JERK_SLACK, Program, charge, constrain, penalise, step_before, term
from cfs_planner.mpc.weights import Weights
from cfs_planner.robot.limits import Limits, clip
from cfs_planner.robot.plans import VX

_GIVE = 0.1  # share of the limit that a unit of slack gives
_ATTAINABLE = 0.9  # share of the acceleration from which it could just level off


@kernel
def add_jerk_limit(program: Program, weights: Weights, limits: Limits, acceleration: tuple[float, float]) -> None:
    """`acceleration` is that of the last command along vx and vy, in m/s²."""
    knots = program.nominal
    for k in range(1, len(knots)):
        dt = step_before(program, k)
        earlier = step_before(program, k - 1) if k > 1 else dt
        most = limits.jerk * (dt + earlier) / 2
        for i in range(2 if limits.sideways else 1):
            axis = VX + i
            before = (knots[k - 1, axis] - knots[k - 2, axis]) / earlier if k > 1 else acceleration[i]
            change = (knots[k, axis] - knots[k - 1, axis]) / dt - before
            _change_terms(program, k, axis, earlier, 1.0)
            penalise(program, weights.jerk * dt / most**2, change)
            for side in (1.0, -1.0):
                _change_terms(program, k, axis, earlier, side)
                term(program, k, JERK_SLACK, -_GIVE * most)
                constrain(program, side * change, -np.inf, most, 3 * CHANGE_SCALE * dt)
        term(program, k, JERK_SLACK, 1.0)
        charge(program, 0.0, 0.0, 1.0)


@kernel
def _change_terms(program: Program, k: int, axis: int, earlier: float, sign: float) -> None:
    """Spell ± the step of aₖ - aₖ₋₁. `earlier` is Δtₖ₋₁."""
    dt = step_before(program, k)
    term(program, k, axis, sign / dt)
    term(program, k - 1, axis, -sign / dt - sign / earlier)
    term(program, max(k - 2, 0), axis, sign / earlier)


@kernel
def within_jerk(
    limits: Limits, now: tuple[float, float], wanted: float, bounds: tuple[float, float], dt: float
) -> float:
    """One axis's next velocity, from a velocity and an acceleration `now`, with the jerk exactly within its limit.

    It leaves room to level off at the `bounds`: lowering a to zero by Δa each period adds a (a + Δa) / 2 jerk to v.
    """
    (velocity, acceleration), step = now, limits.jerk * dt
    most = _levelling(bounds[1] - velocity, limits.jerk, step)
    least = min(-_levelling(velocity - bounds[0], limits.jerk, step), most)
    change = clip((wanted - velocity) / dt, _ATTAINABLE * least, _ATTAINABLE * most)
    return velocity + dt * clip(change, acceleration - step, acceleration + step)


@kernel
def _levelling(room: float, jerk: float, step: float) -> float:
    """The acceleration from which it levels off after gaining `room` m/s, which may be negative."""
    return math.copysign(math.sqrt(step**2 / 4 + 2 * jerk * abs(room)) - step / 2, room)
