"""A car's steering angle δ: |tan δ| ≤ L / R, and |Δδ| ≤ δ' Δt. Both are convex in δ, whichever way it drives."""

import math

import numpy as np

from cfs_planner.base.jit import kernel
from cfs_planner.mpc.program import CHANGE_SCALE, STEERING, Program, constrain, step_before, term
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.plans import CURVATURE


@kernel
def add_steering_limits(program: Program, limits: Limits) -> None:
    """The wheels may turn while it stands."""
    lock, before = math.atan(limits.wheelbase / limits.turning_radius), 0.0
    for k in range(len(program.nominal)):
        angle = math.atan(limits.wheelbase * program.nominal[k, CURVATURE])
        if k:
            term(program, k, STEERING, 1.0)
            constrain(program, angle, -lock, lock, 2.0)
        if k and limits.steering < np.inf:
            most = limits.steering * step_before(program, k)
            term(program, k, STEERING, 1.0)
            term(program, k - 1, STEERING, -1.0)
            constrain(program, angle - before, -most, most, 3 * CHANGE_SCALE)
        before = angle
