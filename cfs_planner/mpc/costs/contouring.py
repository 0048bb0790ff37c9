"""Charges for leaving the contour: little on a searched route, more on a given path, and most where it is to rest.

    J = Σₖ Δtₖ (w ρ(e⊥) + w_θ ρ(e_θ) + √(r² + e⊥²) - r),   ρ(e) = 2 c (√(e² + c²) - c)

ρ is e² for a small error and grows only linearly beyond c, so the way back from far off is no harder than from near.
The last term is what e⊥ adds to the r metres that are left to drive, so the robot aims at the end. The last knot
also pays for the turn that it leaves to be made, or a plan would wedge itself into a gap to get a little further.
"""

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.contour import (
    ALONG,
    FOOT_X,
    FOOT_Y,
    FOOT_YAW,
    POSED,
    SEARCHED,
    SOURCE,
    TANGENT_X,
    TANGENT_Y,
    TANGENT_YAW,
    TURN_ARM,
    Contour,
)
from cfs_planner.geometry.convex import wrap
from cfs_planner.mpc.program import PATH_SLACK, Program, penalise_robustly, step_before, term
from cfs_planner.mpc.weights import Weights
from cfs_planner.robot.plans import VY, YAW, X, Y

_WIDTH = 0.15  # c in m
_ANGLE = 0.7  # c in rad
_ALIGNED = 0.3  # rad, likewise for the last knot
_APPROACH = 0.4  # m before the end, over which its tolerances come to count


@kernel
def add_contouring(program: Program, weights: Weights, contour: Contour, feet: Floats) -> None:
    """Near an end that has tolerances, each error also costs `arrival` for each tolerance."""
    (near, aligned), keeps_to_path = contour.tolerance, program.variables[1, PATH_SLACK] >= 0
    last_move = len(contour.poses) - 1
    while last_move > 0 and contour.pivots[last_move]:
        last_move -= 1
    for k in range(1, len(program.nominal)):
        knot, foot, dt = program.nominal[k], feet[k], step_before(program, k)
        dx, dy = knot[X] - foot[FOOT_X], knot[Y] - foot[FOOT_Y]
        left = max(contour.distance[last_move] - foot[ALONG], 0.0)
        is_given = keeps_to_path and foot[SOURCE] != SEARCHED
        weight = weights.given if is_given else weights.searched
        arriving = weights.arrival / near * max(1 - left / _APPROACH, 0.0)
        for side in range(2):  # at a pivot, every direction is across
            nx, ny = -foot[TANGENT_Y] * side, foot[TANGENT_X] * side
            if foot[TANGENT_YAW]:
                nx, ny = 1.0 - side, 1.0 * side
            for slope, width in ((2 * _WIDTH * weight, _WIDTH), (1.0, left + _WIDTH), (arriving, min(near, 1.0))):
                term(program, k, X, nx)
                term(program, k, Y, ny)
                penalise_robustly(program, dt * slope, width, nx * dx + ny * dy)
        weight = weights.facing if is_given or program.variables[k, VY] >= 0 else weights.heading
        weight = weights.posed if foot[SOURCE] == POSED else weight
        arriving = weights.arrival / aligned * max(1 - (contour.distance[-1] - foot[ALONG]) / _APPROACH, 0.0)
        to_go = TURN_ARM * weights.terminal / dt * (k == len(feet) - 1)
        for slope, width in ((2 * _ANGLE * weight, _ANGLE), (to_go, _ALIGNED), (arriving, min(aligned, 1.0))):
            term(program, k, YAW, 1.0)
            penalise_robustly(program, dt * slope, width, wrap(knot[YAW] - foot[FOOT_YAW]))
