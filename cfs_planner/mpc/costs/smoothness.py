"""Charges for changes of the velocity and of a car's steering angle δ, and for turning while under way.

    J = Σₖ Δtₖ (w_a |a|² / a_max + w_α α² / α_max + w_ω |v| ω² + w_δ δ'²)

Each acceleration is weighed by its own limit, so a weak robot and a strong one take equally long to ease into it.
"""

import math

from cfs_planner.base.jit import kernel
from cfs_planner.geometry.convex import length
from cfs_planner.mpc.program import STEERING, Program, penalise, step_before, term
from cfs_planner.mpc.weights import Weights
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.plans import CURVATURE, VX, VY, W


@kernel
def add_smoothness(program: Program, weights: Weights, limits: Limits) -> None:
    """|v| is the nominal's."""
    linear, angular = weights.acceleration / limits.acceleration, weights.yaw_acceleration / limits.yaw_acceleration
    for k in range(1, len(program.nominal)):
        knot, last, dt = program.nominal[k], program.nominal[k - 1], step_before(program, k)
        for axis in (VX, VY, W):
            term(program, k, axis, 1.0)
            term(program, k - 1, axis, -1.0)
            penalise(program, (angular if axis == W else linear) / dt, knot[axis] - last[axis])
        term(program, k, W, 1.0)
        penalise(program, weights.yaw_rate * length(knot[VX], knot[VY]) * dt, knot[W])
        if limits.turning_radius:
            term(program, k, STEERING, 1.0)
            term(program, k - 1, STEERING, -1.0)
            change = math.atan(limits.wheelbase * knot[CURVATURE]) - math.atan(limits.wheelbase * last[CURVATURE])
            penalise(program, weights.steering / dt, change)
