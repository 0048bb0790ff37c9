"""Rewards progress along the contour, as model predictive contouring control does (Lam, Manzie and Good, 2010).

    J = Σₖ Δtₖ (√(rₖ² + ε²) - ε) + w t_N min(r_N, 0)²

rₖ is the metres from knot k's foot point to the contour's end. The last term keeps it from running past that in order
to be near it sooner.
So a metre gained at knot k is worth the seconds that are left of the horizon, and the robot comes to rest at the end.
"""

import math

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.contour import ALONG, FOOT_X, FOOT_Y, FOOT_YAW, TANGENT_X, TANGENT_Y, TANGENT_YAW, Contour
from cfs_planner.geometry.convex import length, wrap
from cfs_planner.mpc.program import Program, charge, penalise, penalise_robustly, step_before, term
from cfs_planner.mpc.weights import Weights
from cfs_planner.robot.plans import VX, VY, YAW, T, X, Y

_SOFTNESS = 0.03  # ε in m


@kernel
def add_progress(program: Program, weights: Weights, contour: Contour, feet: Floats) -> None:
    """A turn of δθ loses v Δt δθ² / 2 of that progress, which the linearised model misses. That is Newton's term."""
    last, worth = len(program.nominal) - 1, 0.0
    for k in range(last, 0, -1):
        knot, foot, dt = program.nominal[k], feet[k], step_before(program, k)
        beyond = foot[TANGENT_X] * (knot[X] - foot[FOOT_X]) + foot[TANGENT_Y] * (knot[Y] - foot[FOOT_Y])
        left = contour.distance[-1] - foot[ALONG] - beyond - foot[TANGENT_YAW] * wrap(knot[YAW] - foot[FOOT_YAW])
        seconds = dt + weights.terminal * (k == last)
        for axis in range(3):
            term(program, k, X + axis, -foot[TANGENT_X + axis])
        penalise_robustly(program, seconds, _SOFTNESS, left)
        if k == last:
            for axis in range(3):
                term(program, k, X + axis, -foot[TANGENT_X + axis])
            penalise(program, weights.overshoot * knot[T] * (left < 0), left)
        worth += seconds * abs(left) / math.hypot(left, _SOFTNESS)
        term(program, k, YAW, 1.0)
        charge(program, 0.0, 0.0, worth * length(knot[VX], knot[VY]) * dt)
