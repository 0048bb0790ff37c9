"""The clearance d from what moves, less the uncertainty of its prediction.

    d + s ≥ margin,   J = Σₖ Δtₖ (w_s s² + w_d (personal_space + ample - d)²) / (1 + tₖ)²

What is predicted for later counts less, since it will be seen again before then.
"""

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.mpc.constraints.obstacles import add_half_planes
from cfs_planner.mpc.corridor import FIXED_ROWS
from cfs_planner.mpc.program import GAP_SCALE, MOVING_GAP, MOVING_SLACK, Program, constrain, penalise, step_before, term
from cfs_planner.mpc.weights import Weights
from cfs_planner.robot.plans import T

_SPARE = 0.02  # m beyond what the gate requires, for the solver's tolerance


@kernel
def add_moving_clearance(program: Program, weights: Weights, rows: Floats, margin: float, personal: float) -> None:
    """`rows` is the corridor."""
    ample = max(margin + weights.ample, personal + weights.moving_ample)
    for k in range(1, len(program.nominal)):
        seconds = step_before(program, k) / (1 + program.nominal[k, T]) ** 2
        gap = add_half_planes(program, k, rows[k, FIXED_ROWS:], MOVING_GAP, ample, GAP_SCALE / 2)
        slack = max(margin + _SPARE - gap, 0.0)
        term(program, k, MOVING_GAP, 1.0)
        term(program, k, MOVING_SLACK, 1.0)
        constrain(program, gap + slack, margin + _SPARE, np.inf, GAP_SCALE / 2)
        term(program, k, MOVING_SLACK, 1.0)
        penalise(program, weights.moving_margin * seconds, slack)
        term(program, k, MOVING_GAP, 1.0)
        penalise(program, weights.moving_clearance * seconds, gap - ample)
