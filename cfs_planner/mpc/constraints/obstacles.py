"""The half-planes of the corridor. They bound a knot's clearance d, which is a variable that the costs then raise.

d ≤ gap + n·(δx, δy) + lever · δθ,   for each of the knot's rows
"""

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.mpc.corridor import GAP, LEVER, NX, NY
from cfs_planner.mpc.program import Program, constrain, term
from cfs_planner.robot.plans import YAW, X, Y

_FAR = 10.0  # m of clearance for a row that is unused


@kernel
def add_half_planes(program: Program, k: int, rows: Floats, clearance: int, most: float, scale: float) -> float:
    """The `rows` of knot k, on the quantity `clearance`. Returns its nominal value: the least gap, up to `most` m."""
    nominal = most
    for r in range(len(rows)):
        nominal = min(nominal, rows[r, GAP])
    for r in range(len(rows)):
        term(program, k, X, rows[r, NX])
        term(program, k, Y, rows[r, NY])
        term(program, k, YAW, rows[r, LEVER])
        term(program, k, clearance, -1.0)
        constrain(program, min(rows[r, GAP], _FAR) - nominal, 0.0, np.inf, scale)
    return nominal
