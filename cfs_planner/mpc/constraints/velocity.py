"""The limits on the speed, the rate of turn and their product, and rest at the last knot.

Whether to drive forward or in reverse is a choice between convex sets, and so is the seed's: a knot may go against the
contour's gear only if the nominal does. An omnidirectional robot has no gears.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.convex import length
from cfs_planner.mpc.program import Program, constrain, term
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.plans import VX, VY, T, W

MOVES = 0.01  # m/s from which a knot has a gear of its own
_ATTAINABLE = 0.9  # share of its brakes with which it comes down to a limit that is new, so that the QP stays feasible
_FACE = 0.15  # rad to either side of its direction of travel, at which a chord stands for an omni base's circle


@kernel
def add_velocity_limits(program: Program, limits: Limits, speeds: Floats, gear: int) -> None:
    """`speeds` (N + 1,) is the limit at each knot in m/s."""
    first, last = program.nominal[0], len(program.nominal) - 1
    for k in range(1, last + 1):
        knot, going = program.nominal[k], 1.0 * (k < last)
        braked = _ATTAINABLE * limits.deceleration * max(knot[T] - 2 * limits.deceleration / limits.jerk, 0.0)
        forward = speeds[k] if gear > 0 or limits.sideways or knot[VX] > MOVES else 0.0
        back = min(limits.reverse_speed, speeds[k]) if gear < 0 or limits.sideways or knot[VX] < -MOVES else 0.0
        least, most = min(-back, first[VX] + braked), max(forward, first[VX] - braked)
        term(program, k, VX, 1.0)
        constrain(program, knot[VX], going * least, going * most, 1.0)

        most = going * max(limits.yaw_rate, abs(first[W]) - _ATTAINABLE * limits.yaw_acceleration * knot[T])
        if limits.turning_radius and not going:  # a car at rest does not turn, wherever its wheels point
            most = np.inf
        term(program, k, W, 1.0)
        constrain(program, knot[W], -most, most, 1.0)

        speed = length(knot[VX], knot[VY])
        if limits.sideways:
            most = going * max(min(limits.sideways, speeds[k]), abs(first[VY]) - braked)
            term(program, k, VY, 1.0)
            constrain(program, knot[VY], -most, most, 1.0)
            most = max(speeds[k], length(first[VX], first[VY]) - braked)
            for side in (-_FACE, _FACE):
                angle = math.atan2(knot[VY], knot[VX]) + side
                c, s = math.cos(angle), math.sin(angle)
                term(program, k, VX, c)
                term(program, k, VY, s)
                constrain(program, c * knot[VX] + s * knot[VY], -np.inf, most * math.cos(_FACE), 1.0)
        if limits.lateral < np.inf:
            most = max(limits.lateral, abs(first[W]) * max(length(first[VX], first[VY]) - braked, 0.0))
            lateral_terms(program, k, 1.0)
            constrain(program, speed * knot[W], -most, most, 1.0)


@kernel
def lateral_terms(program: Program, k: int, coefficient: float) -> None:
    """Spell a multiple of the step of |v| ω at knot k."""
    knot = program.nominal[k]
    speed_terms(program, k, coefficient * knot[W])
    term(program, k, W, coefficient * length(knot[VX], knot[VY]))


@kernel
def speed_terms(program: Program, k: int, coefficient: float) -> None:
    """Spell a multiple of the step of |v| at knot k."""
    knot = program.nominal[k]
    speed = max(length(knot[VX], knot[VY]), MOVES)
    term(program, k, VX, coefficient * knot[VX] / speed)
    term(program, k, VY, coefficient * knot[VY] / speed)
