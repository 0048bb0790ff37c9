"""The clearance d from what is fixed: the margin, room that grows with the speed, and a little for any more.

    d + s ≥ margin + (τ + κ e) (|v| - v₀) + (σ |v| + μ e) |ω|,   d + γ s ≥ required
    J = Σₖ Δtₖ (w_s s² + w_d |vₖ| (margin + ample - d)²)

Errors of tracking grow with the speed, the more so if the base turns by e otherwise than modelled, and tyres slide in
step with their load. So where the half-planes leave little room, the robot slows.
γ is small, so the slack s gives next to nothing of what the gate requires, and yet the QP always
has a solution. With `min_margin`, τ is larger inside the margin, so that the least margin allows half of v₀.
"""

from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.convex import length
from cfs_planner.mpc.constraints.obstacles import add_half_planes
from cfs_planner.mpc.constraints.velocity import lateral_terms, speed_terms
from cfs_planner.mpc.corridor import FIXED_ROWS
from cfs_planner.mpc.program import (
    GAP,
    GAP_SCALE,
    GAP_SLACK,
    Program,
    constrain,
    penalise,
    step_before,
    term,
    travel_before,
)
from cfs_planner.mpc.weights import Weights
from cfs_planner.robot.plans import VX, VY, W

_CREEP = 0.3  # v₀ in m/s
_GIVE = 0.15  # γ
_SPARE = 0.004  # m beyond what the gate requires, for the solver's tolerance


class Margins(NamedTuple):
    """In m."""

    margin: float
    least: float
    """`min_margin`, or else the margin."""
    required: float
    """What the gate demands now. It is less than that only while the robot is inside it."""
    present: float
    """The clearance that it has now, up to the margin."""
    personal: float
    """`personal_space`."""
    turn_error: float
    """e in rad/s."""


@kernel
def add_clearance(program: Program, weights: Weights, rows: Floats, margins: Margins, slides: bool) -> None:
    """`rows` is the corridor. σ counts only if the tyres may slide."""
    margin, least, required, present, _, turn_error = margins
    ample, slide = margin + weights.ample, weights.room_per_slide * slides
    if required < least:  # it has to be able to drive out
        margin = least = present
    drift = weights.room_per_turn * turn_error * slides
    for k in range(1, len(program.nominal)):
        knot, dt = program.nominal[k], step_before(program, k)
        speed, per_speed = length(knot[VX], knot[VY]), weights.room_per_speed + weights.room_per_error * turn_error
        sliding = (slide * speed + drift) * knot[W]
        room = margin + per_speed * (speed - _CREEP) + abs(sliding)
        gap = add_half_planes(program, k, rows[k, :FIXED_ROWS], GAP, max(ample, room), GAP_SCALE)
        if gap < margin:
            per_speed = max(per_speed, (margin - least) / (_CREEP / 2))
        room = margin + per_speed * (speed - _CREEP)
        slack = max(room + abs(sliding) - gap, (required + _SPARE - gap) / _GIVE, 0.0)
        for side in range(-1, 2 if slides else 0, 2):
            term(program, k, GAP, 1.0)
            term(program, k, GAP_SLACK, 1.0)
            speed_terms(program, k, -per_speed)
            lateral_terms(program, k, -side * slide)
            term(program, k, W, -side * drift)
            constrain(program, gap + slack, room + side * sliding, np.inf, GAP_SCALE)
        term(program, k, GAP, 1.0)
        term(program, k, GAP_SLACK, _GIVE)
        constrain(program, gap + _GIVE * slack, required + _SPARE, np.inf, 2 * GAP_SCALE)
        term(program, k, GAP_SLACK, 1.0)
        penalise(program, weights.braking_room * dt, slack)
        term(program, k, GAP, 1.0)
        penalise(program, weights.clearance * travel_before(program, k), gap - ample)
