"""Runs of CFS iterations on half-planes, swept or the paper's, and the active-set solver, without a return to Python.

Such an iteration takes a few microseconds, which is less than Python needs to call its parts. The parts are the same
here: the convex set, the solver, the check of its answer, and the rule that judges an iterate.
"""

import math
from typing import Any

import numpy as np

from cfs_planner.base.arrays import Bools, Floats, Ints
from cfs_planner.base.clock import now
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.cfs.iteration import EMPTY, FAILED, GOING, SETTLED, Stopping, Stride, judged
from cfs_planner.geometry.timeline import Timeline
from cfs_planner.qp.active_set import INFEASIBLE, SOLVED, solve_into
from cfs_planner.qp.banded import Cholesky
from cfs_planner.qp.problem import FEASIBLE, worst_violation
from cfs_planner.trajectory.at_waypoints import WaypointSet, write_rows
from cfs_planner.trajectory.corridor import Samples, SweptSet, carry_over, rows_of, swept_planes
from cfs_planner.trajectory.cost import FIXED, Cost, cost_at

_LONGEST = 32  # iterations in a stride, which bounds its memory and the wait for Ctrl-C
_NOT_SWEPT = np.empty(0, np.int64), np.empty(0), np.empty((0, 5))
_judged = kernel(judged)


class Strides:
    """A stride also ends at a kink, where the sub-gradient is chosen in Python."""

    def __init__(self, convex_set: SweptSet | WaypointSet, cost: Cost) -> None:
        self._cholesky = Cholesky(cost.hessian)
        self._active, self._count = np.empty(len(cost.gradient), np.int64), 0
        self._set, self._cost = convex_set, cost

    def take(
        self, x: Floats, cost: float, error: float, stopping: Stopping, most: int, seconds: float
    ) -> tuple[Stride, bool]:
        """A `Strider`'s stride, for a convex set that is F(x); and whether that is now F of the last iterate."""
        if not self._cholesky.definite:
            return Stride([], [], [], FAILED, 0.0), False
        iterates, measures = np.empty((min(most, _LONGEST), len(x))), np.empty((2, _LONGEST))
        rules = float(stopping.step_tolerance), float(stopping.cost_tolerance), seconds
        solver: tuple[Any, ...] = self._cholesky.factor, self._cost.gradient, self._active, self._count
        own = self._set
        swept = (*own.samples, own.planes) if isinstance(own, SweptSet) else _NOT_SWEPT
        problem: tuple[Any, ...] = *own.line, *own.rows, *swept, own.margin, self._cost.weights, self._cost.targets
        made, verdict, current, self._count, solve_seconds, planes = _stride(
            x, cost, error, iterates, measures, *rules, *solver, *problem
        )
        if isinstance(own, SweptSet):
            own.take(planes, x.reshape(-1, 2))
        costs, errors = measures[:, :made].tolist()
        return Stride(list(iterates[:made]), costs, errors, verdict, solve_seconds), current


@allocating_kernel
def _stride(
    x: Floats,
    cost: float,
    error: float,
    iterates: Floats,
    measures: Floats,
    step_tolerance: float,
    cost_tolerance: float,
    seconds: float,
    factor: Floats,
    gradient: Floats,
    active: Ints,
    count: int,
    vertices: Floats,
    start: Ints,
    radius: Floats,
    arm: Floats,
    motion: Ints,
    poses: Floats,
    present: Bools,
    times: Floats,
    columns: Ints,
    values: Floats,
    lower: Floats,
    upper: Floats,
    waypoint: Ints,
    share: Floats,
    planes: Floats,
    margin: float,
    weights: Floats,
    targets: Floats,
) -> tuple[int, int, bool, int, float, Floats]:
    """Fill `iterates` (k, 2 n), and `measures` (2, k or more) with their costs and feasibility errors.

    Returns how many it made, the verdict, whether the rows are F of the last, the solver's count of active rows, the
    seconds spent solving, and the last `planes` if the set is swept, which it is if it has samples.
    Named tuples come field by field, since Numba is slow to recognise one.
    """
    line = Timeline(vertices, start, radius, arm, motion, poses, present, times)
    n, samples = len(x) // 2, Samples(waypoint, share)
    scratch, kinked = np.empty((5, n)), np.empty(len(lower), np.int64)
    began, solving = now(), 0.0
    for made in range(len(iterates)):
        new = iterates[made]
        for j in range(2 * FIXED):
            new[j], new[-1 - j] = x[j], x[-1 - j]
        free, waypoints, before = new[2 * FIXED : -2 * FIXED], new.reshape(n, 2), now()
        outcome, count = solve_into(factor, gradient, columns, values, lower, upper, active, count, free)
        solved = outcome == SOLVED and worst_violation(columns, values, lower, upper, free) <= FEASIBLE
        solving += now() - before
        if not solved:
            return made, EMPTY if outcome == INFEASIBLE else FAILED, False, count, solving, planes
        new_cost, square = cost_at(waypoints, weights, targets), 0.0
        if len(share):
            old, kinks, (planes, new_error) = planes, 0, swept_planes(line, samples, waypoints, margin)
            columns, values, lower, upper = rows_of(planes, samples, waypoints, columns.shape[1])
            count = carry_over(active, count, old, planes)
        else:
            new_error, kinks = write_rows(line, waypoints, margin, values, lower, kinked, scratch)
        for j in range(len(x)):
            square += (new[j] - x[j]) * (new[j] - x[j])
        verdict = _judged(cost, error, new_cost, new_error, math.sqrt(square), step_tolerance, cost_tolerance)
        if verdict != GOING and verdict != SETTLED:
            return made, verdict, False, count, solving, planes
        x, cost, error = new, new_cost, new_error
        measures[0, made], measures[1, made] = cost, error
        if verdict == SETTLED or kinks or now() - began >= seconds:
            return made + 1, verdict, kinks == 0, count, solving, planes
    return len(iterates), GOING, True, count, solving, planes
