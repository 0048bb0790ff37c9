"""The limits on speeding up, braking and the change of the turn: |Δv| ≤ a Δt along each axis."""

from cfs_planner.base.jit import kernel
from cfs_planner.mpc.program import CHANGE_SCALE, Program, constrain, step_before, term
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.plans import VX, VY, T, W

_PLANNED = 0.95  # share of the brakes that it counts on later, which leaves some to correct with
_SOON = 0.3  # s from which that holds
_BRISK = 0.7  # m/s² or rad/s²; below this, a row is scaled up so that the solver's tolerance stays a small share of it


@kernel
def add_acceleration_limits(program: Program, limits: Limits, gear: int) -> None:
    """Which way is braking follows from the nominal, or at rest from the `gear`."""
    for k in range(1, len(program.nominal)):
        knot, last, dt = program.nominal[k], program.nominal[k - 1], step_before(program, k)
        for axis in (VX, VY, W):
            up, down = limits.acceleration, limits.deceleration * (_PLANNED if knot[T] > _SOON else 1.0)
            if axis == W:
                up = down = limits.yaw_acceleration
            elif axis == VY and not limits.sideways:
                continue
            elif knot[axis] + last[axis] + 1e-3 * gear < 0:
                up, down = down, up
            scale = CHANGE_SCALE * max(_BRISK / min(up, down), 1.0)
            term(program, k, axis, 1.0)
            term(program, k - 1, axis, -1.0)
            constrain(program, knot[axis] - last[axis], -down * dt, up * dt, scale)
