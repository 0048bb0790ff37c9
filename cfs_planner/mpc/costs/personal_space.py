"""Slows the robot inside someone's `personal_space`. `moving_clearance.py` keeps it outside where there is room.

    J = Σₖ Δtₖ w hₖ max(|vₖ| - v₀, 0)²

hₖ rises from 0 to 1 as the nominal's knot k enters the space of someone who is ahead of it or beside it.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.prediction import BOUND, Prediction, moving_gap, pose_at
from cfs_planner.mpc.constraints.velocity import speed_terms
from cfs_planner.mpc.program import Program, penalise, step_before
from cfs_planner.mpc.weights import Weights
from cfs_planner.robot.plans import VX, VY, YAW, T, X, Y

_GENTLE = 0.4  # v₀ in m/s
_EDGE = 0.12  # share of the space over which h rises
_SOON = 1.5  # s of the plan for which it counts; a later meeting will be planned anew


@allocating_kernel
def intrusions(body: Body, moving: Prediction, nominal: Floats, space: float) -> Floats:
    """h (N + 1,), for a `space` in m."""
    shares = np.zeros(len(nominal))
    for k in range(1, len(nominal)):
        knot = nominal[k]
        heading = knot[YAW] + math.atan2(knot[VY], knot[VX])
        for j in range(len(moving.info) if space and knot[T] < _SOON else 0):
            x, y, _, _ = pose_at(moving.poses, j, knot[T])
            ahead = (x - knot[X]) * math.cos(heading) + (y - knot[Y]) * math.sin(heading)
            if ahead > -moving.info[j, BOUND] - body.swing:
                gap = moving_gap(body, moving, j, knot[T], knot[X], knot[Y], knot[YAW], space)
                shares[k] = max(shares[k], min((1 - gap / space) / _EDGE, 1.0) if gap < space else 0.0)
    return shares


@kernel
def add_personal_space(program: Program, weights: Weights, shares: Floats) -> None:
    """`shares` is the result of `intrusions`."""
    for k in range(1, len(program.nominal)):
        excess = length(program.nominal[k, VX], program.nominal[k, VY]) - _GENTLE
        speed_terms(program, k, 1.0)
        penalise(program, weights.courtesy * step_before(program, k) * shares[k] ** 2 * (excess > 0), excess)
