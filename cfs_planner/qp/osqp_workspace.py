"""One OSQP instance, which is set up once and afterwards only given new numbers while the sparsity pattern stays."""

import signal
from typing import Any, NamedTuple

import numpy as np
import osqp
from scipy.sparse import csc_matrix

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.qp.problem import Problem

_STATUS = osqp.SolverStatus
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
        self._columns: Ints = np.empty((0, 0), np.int64)
        self._hessian: Floats = np.empty((0, 0))
        self._hessian_order: Ints = np.empty(0, np.int64)
        self._row_order: Ints = np.empty(0, np.int64)

    def reset(self) -> None:
        """Make the next run start cold."""
        self._solver = None

    def run(self, problem: Problem, x: Floats | None = None, y: Floats | None = None) -> Iterate:
        """Iterate from (x, y), or from where the last run ended."""
        try:
            if not self._update(problem):
                self._set_up(problem)
        except osqp.OSQPException:
            self.reset()
            return Iterate()
        if x is not None:
            self._solver.warm_start(x, y)
        result = self._solver.solve(raise_error=False)
        status = result.info.status_val
        if status == _STATUS.OSQP_SIGINT:  # OSQP swallows a Ctrl-C that arrives while it runs
            signal.raise_signal(signal.SIGINT)
        if status not in _USABLE or not np.isfinite(result.x.sum()):
            self.reset()
            return Iterate(infeasible=status in _INFEASIBLE)
        return Iterate(result.x.copy(), result.y.copy())

    def _update(self, problem: Problem) -> bool:
        """Hand the new numbers to the existing solver, if they fit its pattern."""
        rows, hessian = problem.rows, problem.hessian
        if self._solver is None or hessian.shape != self._hessian.shape:
            return False
        if rows.columns is not self._columns and not np.array_equal(rows.columns, self._columns):
            return False
        changes = {"Ax": rows.values.take(self._row_order)}
        if hessian is not self._hessian:
            changes["Px"] = hessian.take(self._hessian_order)
            if np.count_nonzero(changes["Px"]) != np.count_nonzero(hessian):
                return False
            self._hessian = hessian
        self._solver.update(q=problem.gradient, l=rows.lower, u=rows.upper, **changes)
        return True

    def _set_up(self, problem: Problem) -> None:
        rows, hessian, n = problem.rows, problem.hessian, len(problem.gradient)
        band_columns = np.where(hessian != 0, np.add.outer(np.arange(n), np.arange(hessian.shape[1])), -1)
        p, self._hessian_order = _compress(band_columns, hessian, n)
        a, self._row_order = _compress(rows.columns, rows.values, n)
        self._hessian, self._columns = hessian, rows.columns
        self._solver = osqp.OSQP(algebra="builtin")
        self._solver.setup(p, problem.gradient, a, rows.lower, rows.upper, **self._settings)


def _compress(columns: Ints, values: Floats, n: int) -> tuple[Any, Ints]:
    """The CSC matrix of row-wise terms, explicit zeros kept, and where in `values` each of its entries comes from."""
    used = np.flatnonzero(columns >= 0)
    order = used[np.argsort(columns.take(used), kind="stable")]
    starts = np.searchsorted(columns.take(order), np.arange(n + 1))
    return csc_matrix((values.take(order), order // columns.shape[1], starts), (len(columns), n)), order
