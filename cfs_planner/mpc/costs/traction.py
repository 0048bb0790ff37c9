"""Keeps a base whose tyres stick and slip from braking or speeding up while it turns. Friction serves one or the other.

    J = Σₖ Δtₖ w e aₖ² ωₖ²

e is the rate by which the base turns otherwise than modelled, so for most bases the cost is 0.
"""

from cfs_planner.base.jit import kernel
from cfs_planner.mpc.program import Program, charge, step_before, term
from cfs_planner.mpc.weights import Weights
from cfs_planner.robot.plans import VX, W


@kernel
def add_traction(program: Program, weights: Weights, turn_error: float) -> None:
    """It is convex in each of a and ω, and their cross term is left out of the Hessian."""
    for k in range(1, len(program.nominal)):
        knot, dt = program.nominal[k], step_before(program, k)
        weight = weights.traction * turn_error * dt
        change, turn = (knot[VX] - program.nominal[k - 1, VX]) / dt, knot[W]
        term(program, k, VX, 1 / dt)
        term(program, k - 1, VX, -1 / dt)
        charge(program, weight * (change * turn) ** 2, 2 * weight * change * turn**2, 2 * weight * turn**2)
        term(program, k, W, 1.0)
        charge(program, 0.0, 2 * weight * turn * change**2, 2 * weight * change**2)
