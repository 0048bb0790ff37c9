"""The OSQP back end.

A trajectory's Hessian has a condition number near n⁴ / 30, at which OSQP's own stopping test passes points that cost
several times the optimum. So OSQP runs in short rounds that each end with polishing, until the KKT conditions are
verified here. Before each round a row is weighted by how nearly it binds, which keeps slack rows from slowing ADMM.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.qp.banded import Cholesky, factored
from cfs_planner.qp.osqp_workspace import Workspace
from cfs_planner.qp.problem import FEASIBLE, Problem, Rows, Solution, row_value, verified

_ROUND = 20
_MOST_ROUNDS = 60
_NEARLY_BINDING = 0.02
_HALF_WEIGHT = 0.5  # the slack, in its scaled units, at which a row of an estimate has half its weight
_ESTIMATING = {
    "scaling": 0,
    "rho": 0.5,
    "adaptive_rho": False,
    "max_iter": 60,
    "check_termination": 5,
    "eps_abs": 8e-3,
    "eps_rel": 0.0,
    "eps_prim_inf": 1e-9,
}


class OsqpSolver:
    """Solves to the optimum, starting from the last answer."""

    def __init__(self) -> None:
        self._workspace = Workspace(
            scaling=0,
            rho=1.0,
            adaptive_rho=False,
            polishing=True,
            delta=1e-9,
            polish_refine_iter=5,
            max_iter=_ROUND,
            check_termination=_ROUND,
            eps_abs=1e20,
        )
        self._cholesky: Cholesky | None = None
        self._scaled_hessian = np.empty((0, 0))
        self._x: Floats = np.empty(0)
        self._y: Floats = np.empty(0)

    def solve(self, problem: Problem) -> Solution:
        """Solve a problem without bowls."""
        cholesky = factored(problem.hessian, self._cholesky)
        if not cholesky.definite:
            return Solution("failed")
        if np.any(problem.rows.lower > problem.rows.upper):
            return Solution("infeasible")
        scale = 1 / cholesky.least_eigenvalue
        if cholesky is not self._cholesky:
            self._cholesky, self._scaled_hessian = cholesky, np.pad(problem.hessian * scale, ((0, 1), (0, 0)))
            self._scaled_hessian[-1, 0] = 1.0
        free = cholesky.solve(-problem.gradient)
        if problem.violation(free) == 0:
            return Solution("solved", free)
        n, m = len(free), len(problem.rows.lower)
        x = self._x if len(self._x) == n + 1 else np.append(free, 1.0)
        y = self._y if len(self._y) == m + 1 else np.zeros(m + 1)
        gradient, rho = np.append(problem.gradient * scale, 0.0), 8 * math.sqrt(self._scaled_hessian[:, 0].max())
        for attempt in range(_MOST_ROUNDS):
            # Polishing can cycle between active sets. Varying rho breaks the cycle.
            rows, weights = _weighted(problem.rows, x, y, rho * (1.0, 0.3, 1.0, 4.0, 0.05, 20.0)[attempt // 3 % 6])
            ended = self._workspace.run(Problem(self._scaled_hessian, gradient, rows), x, y / weights)
            if ended.x is None or ended.y is None:
                break
            x, y = ended.x, ended.y * weights
            if problem.violation(x[:n]) <= FEASIBLE:
                optimum = free - cholesky.solve(_force(problem.rows, x, y)[:n] / scale)
                if np.abs(optimum - x[:n]).max() <= 1e-5 * max(1.0, np.abs(x).max()):
                    self._x, self._y = x, y
                    return Solution("solved", x[:n])
        self._x = self._y = np.empty(0)
        return self._solve_plainly(problem, free, scale / math.sqrt(rho))

    @staticmethod
    def _solve_plainly(problem: Problem, free: Floats, scale: float) -> Solution:
        """One long, cold run about the unconstrained minimum, which can also prove that the rows contradict."""
        rows = problem.rows
        at_free = (rows.values * free[rows.columns]).sum(axis=1)
        shifted = rows._replace(lower=rows.lower - at_free, upper=rows.upper - at_free)
        workspace = Workspace(eps_abs=FEASIBLE / 10, eps_rel=1e-9, max_iter=20_000)
        ended = workspace.run(Problem(problem.hessian * scale, np.zeros(len(free)), shifted))
        if ended.x is None:
            return Solution("infeasible" if ended.infeasible else "failed")
        return verified(problem, free + ended.x)


class OsqpEstimator:
    """For a control loop: a bounded amount of work, and an answer that the caller must check.

    The variables should be steps from the last answer, so the warm start is x = 0 with the last multipliers.
    """

    def __init__(self) -> None:
        self._workspaces: dict[tuple[int, int], tuple[Workspace, Floats]] = {}

    def solve(self, problem: Problem) -> Solution:
        """A failure is retried once from cold, since a stale warm start can make OSQP report a false one."""
        n, m = size = len(problem.gradient), len(problem.rows.lower)
        workspace, y = self._workspaces.pop(size, None) or (Workspace(**_ESTIMATING), np.zeros(m))
        values, lower, upper, weights = _eased(*problem.rows[1:])
        problem = Problem(problem.hessian, problem.gradient, Rows(problem.rows.columns, values, lower, upper))
        ended = workspace.run(problem, np.zeros(n), y / weights)
        if ended.x is None:
            ended = workspace.run(problem)
        if ended.x is None or ended.y is None:
            return Solution("infeasible" if ended.infeasible else "failed")
        self._workspaces[size] = workspace, ended.y * weights
        return Solution("inexact", ended.x)


@allocating_kernel
def _eased(values: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Rows that are weighted by how nearly they bind at x = 0, and the weights."""
    values, lower, upper, weights = values.copy(), lower.copy(), upper.copy(), np.empty(len(lower))
    for i in range(len(lower)):
        weights[i] = max(_HALF_WEIGHT / (_HALF_WEIGHT + max(min(-lower[i], upper[i]), 0.0)), 1e-3)
        lower[i], upper[i] = weights[i] * lower[i], weights[i] * upper[i]
        for term in range(values.shape[1]):
            values[i, term] *= weights[i]
    return values, lower, upper, weights


@allocating_kernel
def _weighted(rows: Rows, x: Floats, y: Floats, rho: float) -> tuple[Rows, Floats]:
    """The weighted rows, and the weights: √rho δ / (slack + δ) for a row of unit length.

    One more row holds one more variable at 1. OSQP prints to the terminal if it finds no active row to polish.
    """
    m, width = rows.columns.shape
    columns, values = np.full((m + 1, width), -1), np.zeros((m + 1, width))
    lower, upper, weights = np.ones(m + 1), np.ones(m + 1), np.ones(m + 1)
    columns[m, 0], values[m, 0] = len(x) - 1, 1.0
    for i in range(m):
        value, size = row_value(rows.columns, rows.values, i, x), 1e-18
        for term in range(width):
            size += rows.values[i, term] ** 2
        slack = (
            max(min(value - rows.lower[i], rows.upper[i] - value), 0.0) / math.sqrt(size) if abs(y[i]) < 1e-9 else 0.0
        )
        weights[i] = math.sqrt(rho / size) * max(_NEARLY_BINDING / (slack + _NEARLY_BINDING), 1e-6)
        lower[i], upper[i] = rows.lower[i] * weights[i], rows.upper[i] * weights[i]
        for term in range(width):
            columns[i, term], values[i, term] = rows.columns[i, term], rows.values[i, term] * weights[i]
    return Rows(columns, values, lower, upper), weights


@allocating_kernel
def _force(rows: Rows, x: Floats, y: Floats) -> Floats:
    """Aᵀ y over the rows that bind on the side that their multiplier's sign names."""
    force = np.zeros(len(x))
    for i in range(len(rows.lower)):
        bound = rows.lower[i] if y[i] < 0 else rows.upper[i]
        if abs(row_value(rows.columns, rows.values, i, x) - bound) <= FEASIBLE:
            for term in range(rows.columns.shape[1]):
                force[rows.columns[i, term]] += y[i] * rows.values[i, term]
    return force
