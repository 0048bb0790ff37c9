"""Keeps the robot in a tube about a given path, where progress alone would have it cut every bend.

    |e⊥ - s| ≤ max(r, |e₀| exp(-tₖ² / τ²)),   J = Σₖ w t_N |vₖ| Δtₖ ρ(s)

Inside the tube only the light cost of `contouring.py` acts, so a path that wanders is not chased. A robot that begins
e₀ outside has a funnel back. The cost is for each metre driven, so where the robot cannot stay inside it slows, and
never stalls. It grows with the horizon t_N, as the worth of a short cut does.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.contour import FOOT_X, FOOT_Y, SEARCHED, SOURCE, TANGENT_X, TANGENT_Y
from cfs_planner.geometry.convex import length
from cfs_planner.mpc.program import PATH_SLACK, Program, constrain, penalise_robustly, term, travel_before
from cfs_planner.mpc.weights import Weights
from cfs_planner.robot.plans import T, X, Y

_TUBE = 0.06  # r in m
_RETURN = 3.0  # τ in s
_SCALE = 3.0  # of its rows
_WIDTH = 0.2  # m of slack from which ρ grows only linearly


@kernel
def add_path_keeping(program: Program, weights: Weights, feet: Floats) -> None:
    """It does not hold on a way round that was searched."""
    first = length(program.nominal[0, X] - feet[0, FOOT_X], program.nominal[0, Y] - feet[0, FOOT_Y])
    for k in range(1, len(program.nominal)):
        knot, foot = program.nominal[k], feet[k]
        nx, ny = -foot[TANGENT_Y], foot[TANGENT_X]
        error = nx * (knot[X] - foot[FOOT_X]) + ny * (knot[Y] - foot[FOOT_Y])
        most = np.inf if foot[SOURCE] == SEARCHED else max(_TUBE, first * math.exp(-((knot[T] / _RETURN) ** 2)))
        slack = error - min(max(error, -most), most)
        term(program, k, X, nx)
        term(program, k, Y, ny)
        term(program, k, PATH_SLACK, -1.0)
        constrain(program, error - slack, -most, most, _SCALE)
        term(program, k, PATH_SLACK, 1.0)
        penalise_robustly(program, weights.path * program.nominal[-1, T] * travel_before(program, k), _WIDTH, slack)
