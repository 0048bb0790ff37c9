"""The kinematics of `robot/limits.py` between each two knots, linearised about the nominal.

The nominal need not obey them. What it misses by is made up in the step, as in multiple shooting.
"""

import math

from cfs_planner.base.jit import kernel
from cfs_planner.mpc.program import Program, constrain, step_before, term
from cfs_planner.robot.limits import advance
from cfs_planner.robot.plans import VX, VY, YAW, W, X, Y, velocity_of


@kernel
def add_motion_model(program: Program) -> None:
    """pₖ = pₖ₋₁ + Δt R((θₖ₋₁ + θₖ) / 2) (vₖ₋₁ + vₖ) / 2, and θₖ = θₖ₋₁ + Δt (ωₖ₋₁ + ωₖ) / 2."""
    for k in range(1, len(program.nominal)):
        knot, last, dt = program.nominal[k], program.nominal[k - 1], step_before(program, k)
        x, y, yaw = advance(last[X], last[Y], last[YAW], velocity_of(last), velocity_of(knot), dt)
        c, s = math.cos((last[YAW] + yaw) / 2), math.sin((last[YAW] + yaw) / 2)
        for axis, reached, swing, ahead, aside in ((X, x, last[Y] - y, c, -s), (Y, y, x - last[X], s, c)):
            for end in (k - 1, k):
                term(program, end, axis, 1.0 if end == k else -1.0)
                term(program, end, YAW, -swing / 2)
                term(program, end, VX, -ahead * dt / 2)
                term(program, end, VY, -aside * dt / 2)
            constrain(program, knot[axis], reached, reached, 1.0)
        for end in (k - 1, k):
            term(program, end, YAW, 1.0 if end == k else -1.0)
            term(program, end, W, -dt / 2)
        constrain(program, knot[YAW], yaw, yaw, 1.0)
