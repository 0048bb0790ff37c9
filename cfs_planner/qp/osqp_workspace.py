"""One OSQP instance, which is set up once and afterwards only given new numbers while the sparsity pattern stays."""

import math
import signal
from typing import Any, NamedTuple

import numpy as np
import osqp

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import kernel
from cfs_planner.qp.problem import Problem, band_columns, compressed

_STATUS = osqp.SolverStatus
_INFINITY = 1e30  # OSQP's own
_INFEASIBLE = (_STATUS.OSQP_PRIMAL_INFEASIBLE, _STATUS.OSQP_PRIMAL_INFEASIBLE_INACCURATE)
_USABLE = (_STATUS.OSQP_SOLVED, _STATUS.OSQP_SOLVED_INACCURATE, _STATUS.OSQP_MAX_ITER_REACHED)


class Iterate(NamedTuple):
    """Where OSQP ended. The primal `x` (n,) and the dual `y` (m,) are None if its status forbids using them."""

    x: Floats | None = None
    y: Floats | None = None
    infeasible: bool = False


class Workspace:
    """`settings` go to OSQP as they are."""

    def __init__(self, **settings: Any) -> None:
        # Adapting rho by iteration count, not by time, makes a run repeat exactly.
        self._settings = {"verbose": False, "check_dualgap": False, "adaptive_rho_interval": 25, **settings}
        self._solver: Any = None
        self._first: Problem | None = None
        self._hessian: Floats = np.empty((0, 0))
        self._columns: Ints = np.empty((0, 0), np.int64)

    def __getstate__(self) -> dict[str, Any]:
        """A copy sets OSQP up from the same first problem, whose pattern fixes the order of elimination."""
        return vars(self) | {"_solver": None}

    def run(self, problem: Problem, x: Floats | None = None, y: Floats | None = None) -> Iterate:
        """Iterate from (x, y), or from where the last run ended."""
        # OSQP's `update` does not report that it has refused crossed bounds, and the old problem would be solved.
        if _are_crossed(problem.rows.lower, problem.rows.upper):
            return self._failed()
        try:
            if self._solver is None and self._first is not None:
                self._set_up(self._first)
            if self._solver is None or not self._update(problem):
                self._set_up(problem)
        except osqp.OSQPException:
            return self._failed()
        if x is not None:
            self._solver.warm_start(x, y)
        result = self._solver.solve(raise_error=False)
        status = result.info.status_val
        if status == _STATUS.OSQP_SIGINT:  # OSQP swallows a Ctrl-C that arrives while it runs
            signal.raise_signal(signal.SIGINT)
        if status in _USABLE and math.isfinite(result.x.dot(result.x)):
            return Iterate(result.x.copy(), result.y.copy())
        return self._failed(status in _INFEASIBLE)

    def _failed(self, infeasible: bool = False) -> Iterate:
        """The next run starts cold."""
        self._solver = self._first = None
        return Iterate(infeasible=infeasible)

    def _update(self, problem: Problem) -> bool:
        """Hand the new numbers to the existing solver, if they fit its pattern."""
        hessian, rows = problem.hessian, problem.rows
        if hessian.shape != self._hessian.shape or not (
            rows.columns is self._columns or np.array_equal(rows.columns, self._columns)
        ):
            return False
        p = None if hessian is self._hessian else hessian.take(self._hessian_order)
        if p is not None and _nonzeros(p) < _nonzeros(hessian.ravel()):
            return False
        self._solver.update(q=problem.gradient, l=rows.lower, u=rows.upper, Px=p, Ax=rows.values.take(self._row_order))
        self._hessian = hessian
        return True

    def _set_up(self, problem: Problem) -> None:
        hessian, rows, n = problem.hessian, problem.rows, len(problem.gradient)
        p, self._hessian_order = compressed(band_columns(hessian), hessian, n)
        a, self._row_order = compressed(rows.columns, rows.values, n)
        self._hessian, self._columns, self._first = hessian, rows.columns, problem
        self._solver = osqp.OSQP(algebra="builtin")
        self._solver.setup(p, problem.gradient, a, rows.lower, rows.upper, **self._settings)


@kernel
def _are_crossed(lower: Floats, upper: Floats) -> bool:
    """A bound that is NaN counts too."""
    crossed = False
    for row in range(len(lower)):
        crossed |= not (lower[row] <= upper[row] and lower[row] <= _INFINITY)
    return crossed


@kernel
def _nonzeros(values: Floats) -> int:
    count = 0
    for value in values:
        count += value != 0
    return count
