"""`max_deviation`: the origin stays in a strip about the nearest segment of the path. It shares the margin's slack."""

import numpy as np

from cfs_planner.base.jit import kernel
from cfs_planner.geometry.lane import Lane, deviation
from cfs_planner.mpc.program import GAP_SCALE, GAP_SLACK, Program, constrain, term
from cfs_planner.mpc.weights import Weights
from cfs_planner.robot.plans import X, Y

_USED = 0.75  # share of the lane's width that it plans in
_GIVE = 0.15  # m for each metre of the slack


@kernel
def add_lane(program: Program, weights: Weights, lane: Lane) -> None:
    """|n·(p - q)| ≤ width, where q is the path's nearest point and n the unit vector from there to the nominal."""
    for k in range(1, len(program.nominal)):
        distance, dx, dy, i = deviation(lane, program.nominal[k, X], program.nominal[k, Y])
        if distance < 1e-6:
            dx, dy = lane.points[i, 1] - lane.points[i + 1, 1], lane.points[i + 1, 0] - lane.points[i, 0]
        size = np.hypot(dx, dy) + 1e-12
        for side in (1.0, -1.0):
            term(program, k, X, side * dx / size)
            term(program, k, Y, side * dy / size)
            term(program, k, GAP_SLACK, -_GIVE)
            constrain(program, side * distance, -np.inf, _USED * lane.width, GAP_SCALE)
        program.cost[0] += weights.braking_room * 0.1 * (max(distance - _USED * lane.width, 0.0) / _GIVE) ** 2
