"""Keeps an iteration's step where the linearised model holds, as in Levenberg and Marquardt's method.

    J = Σₖ Δtₖ (w_p |δp|² + w_θ δθ²)

It is 0 once the iteration has converged, so it does not change the answer.
"""

from cfs_planner.base.jit import kernel
from cfs_planner.mpc.program import Program, penalise, step_before, term
from cfs_planner.mpc.weights import Weights
from cfs_planner.robot.plans import YAW, X, Y


@kernel
def add_damping(program: Program, weights: Weights) -> None:
    """It also makes the cost strictly convex."""
    for k in range(1, len(program.nominal)):
        for axis in (X, Y, YAW):
            weight = weights.heading_step if axis == YAW else weights.position_step
            term(program, k, axis, 1.0)
            penalise(program, weight * step_before(program, k), 0.0)
