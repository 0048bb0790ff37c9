"""One OSQP instance, which is set up once and afterwards only given new numbers while the sparsity pattern stays."""

import math
import signal
from typing import Any, NamedTuple

import numpy as np
import osqp
from scipy.sparse import csc_matrix

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import kernel
from cfs_planner.qp.problem import Problem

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
        self._solver.solve()
        status, solution = self._solver.info.status_val, self._solver.solution
        if status == _STATUS.OSQP_SIGINT:  # OSQP swallows a Ctrl-C that arrives while it runs
            signal.raise_signal(signal.SIGINT)
        if status in _USABLE and math.isfinite((found := solution.x.copy()).dot(found)):
            return Iterate(found, solution.y.copy())
        self.reset()
        return Iterate(infeasible=status in _INFEASIBLE)

    def _update(self, problem: Problem) -> bool:
        """Hand the new numbers to the existing solver, if they fit its pattern."""
        rows, hessian = problem.rows, problem.hessian
        if self._solver is None or hessian.shape != self._hessian.shape:
            return False
        if rows.columns is not self._columns and not np.array_equal(rows.columns, self._columns):
            return False
        p, a, bounds = self._numbers
        if not _collect(
            hessian, rows.values, rows.lower, rows.upper, self._hessian_order, self._row_order, p, a, *bounds
        ):
            return False
        failed = self._solver.update_data_vec(problem.gradient, *bounds)
        failed = failed or self._solver.update_data_mat(None if hessian is self._hessian else p, None, a, None)
        self._hessian = hessian
        return not failed

    def _set_up(self, problem: Problem) -> None:
        rows, hessian, n = problem.rows, problem.hessian, len(problem.gradient)
        band_columns = np.where(hessian != 0, np.add.outer(np.arange(n), np.arange(hessian.shape[1])), -1)
        p, self._hessian_order = _compress(band_columns, hessian, n)
        a, self._row_order = _compress(rows.columns, rows.values, n)
        self._hessian, self._columns = hessian, rows.columns
        self._numbers = np.empty(p.nnz), np.empty(a.nnz), (np.empty(len(rows.lower)), np.empty(len(rows.lower)))
        wrapper = osqp.OSQP(algebra="builtin")
        wrapper.setup(p, problem.gradient, a, rows.lower, rows.upper, **self._settings)
        self._solver = wrapper._solver  # the C object: the Python class round it costs as much as a solve


@kernel
def _collect(
    hessian: Floats,
    values: Floats,
    lower: Floats,
    upper: Floats,
    p_order: Ints,
    a_order: Ints,
    p: Floats,
    a: Floats,
    low: Floats,
    high: Floats,
) -> bool:
    """Write the numbers as OSQP takes them into the last four. False if the Hessian does not fit its pattern."""
    outside = 0
    for i in range(hessian.size):
        outside += hessian.flat[i] != 0.0
    for i in range(len(p)):
        p[i] = hessian.flat[p_order[i]]
        outside -= p[i] != 0.0
    for i in range(len(a)):
        a[i] = values.flat[a_order[i]]
    for i in range(len(low)):
        low[i], high[i] = max(lower[i], -_INFINITY), min(upper[i], _INFINITY)
    return outside == 0


def _compress(columns: Ints, values: Floats, n: int) -> tuple[Any, Ints]:
    """The CSC matrix of row-wise terms, explicit zeros kept, and where in `values` each of its entries comes from."""
    used = np.flatnonzero(columns >= 0)
    order = used[np.argsort(columns.take(used), kind="stable")]
    starts = np.searchsorted(columns.take(order), np.arange(n + 1))
    return csc_matrix((values.take(order), order // columns.shape[1], starts), (len(columns), n)), order
