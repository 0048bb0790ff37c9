"""A user's matrices, dense or sparse, and the linear part of a problem: lower ≤ A x ≤ upper."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import InputError, brief, within
from cfs_planner.qp.problem import FEASIBLE, Rows

Matrix = Any
"""An array or a SciPy sparse matrix."""


def numbers(value: Any, name: str) -> Floats:
    """`value` as a new dense array, or an InputError."""
    try:
        return np.array(value.toarray() if sparse.issparse(value) else value, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers in the shape of an array, got {brief(value)}") from None


def matrix_of(value: Any, name: str) -> Matrix:
    """`value` as finite floats. It stays sparse if it is."""
    matrix = sparse.csr_array(value, dtype=float) if sparse.issparse(value) else numbers(value, name)
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise InputError(f"{name} must be finite")
    return matrix


def rows_of(matrix: Matrix, lower: Floats, upper: Floats | float = np.inf) -> Rows:
    """Rows that hold only the terms that are not 0, or all of a dense matrix's."""
    if not sparse.issparse(matrix):
        return Rows.dense(matrix, lower, upper)
    counts = np.diff(matrix.indptr)
    used = np.arange(max(counts.max(initial=0), 1)) < counts[:, None]
    columns, values = np.full(used.shape, -1), np.zeros(used.shape)
    columns[used], values[used] = matrix.indices, matrix.data
    return Rows(columns, values, np.array(lower, float), np.full(len(lower), upper))


class Linear(NamedTuple):
    """`matrix` is sparse, (m, n). `lower` and `upper` are (m,), and may be infinite."""

    matrix: Matrix
    lower: Floats
    upper: Floats

    @property
    def equalities(self) -> tuple[Matrix, Floats]:
        """The rows whose bounds are the same, and those."""
        same = np.flatnonzero(self.lower == self.upper)
        return self.matrix[same], self.lower[same]

    def error(self, x: Floats) -> float:
        """By how much `x` breaks its worst row."""
        values = self.matrix @ x
        return float(np.maximum(self.lower - values, values - self.upper).max(initial=0.0))

    def binding(self, x: Floats) -> Floats:
        """The inward normals (k, n) of the inequalities that bind at `x`."""
        values, unequal = self.matrix @ x, self.lower != self.upper
        at_lower, at_upper = (
            np.flatnonzero(unequal & (gap <= FEASIBLE)) for gap in (values - self.lower, self.upper - values)
        )
        return np.vstack([self.matrix[at_lower].toarray(), -self.matrix[at_upper].toarray()])

    def along_equalities(self, direction: Floats) -> Floats:
        """The part of a direction that keeps them."""
        normals = self.equalities[0].T
        return (
            direction - normals @ lsqr(normals, direction, atol=1e-14, btol=1e-14)[0] if normals.shape[1] else direction
        )


def linear_part(n: int, equalities: Any, inequalities: Any, bounds: Any) -> Linear:
    """The arguments of `solve` as one system. Raises InputError."""
    with within("equalities"):
        equal, target = _system(equalities, n, "A", "b")
    with within("inequalities"):
        unequal, most = _system(inequalities, n, "C", "d")
    with within("bounds"):
        low, high = _bounds(bounds, n)
    bounded = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
    return Linear(
        sparse.csr_array(sparse.vstack([equal, unequal, sparse.identity(n, format="csr")[bounded]])),
        np.concatenate([target, np.full(len(most), -np.inf), low[bounded]]),
        np.concatenate([target, most, high[bounded]]),
    )


def _system(pair: Any, n: int, left: str, right: str) -> tuple[Matrix, Floats]:
    if not isinstance(pair, tuple | list | None) or (pair and len(pair) != 2):
        raise InputError(f"expected a pair ({left}, {right}), got {brief(pair)}")
    matrix, target = pair or (np.empty((0, n)), np.empty(0))
    matrix, target = matrix_of(matrix, left), np.atleast_1d(matrix_of(numbers(target, right), right))
    matrix = matrix if matrix.ndim == 2 else matrix.reshape(1, -1)
    if target.ndim != 1 or matrix.shape != (len(target), n):
        raise InputError(
            f"{left} and {right} must have the shapes (m, {n}) and (m,); got {matrix.shape} and {target.shape}"
        )
    return sparse.csr_array(matrix), target


def _bounds(pair: Any, n: int) -> tuple[Floats, Floats]:
    pair = (None, None) if pair is None else (pair.lb, pair.ub) if hasattr(pair, "lb") else pair
    is_scipys = isinstance(pair, list) and all(isinstance(each, tuple) for each in pair)  # a pair for each entry
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2 or is_scipys:
        raise InputError(f"expected a pair (lower, upper), each None, one number or {n}; got {brief(pair)}")
    low, high = (
        numbers(none if each is None else each, name)
        for each, none, name in zip(pair, (-np.inf, np.inf), ("lower", "upper"), strict=True)
    )
    if {low.shape, high.shape} - {(), (1,), (n,)} or np.isnan(low).any() or np.isnan(high).any():
        raise InputError(f"each must be None, one number or {n}, with infinity for no bound; got {brief(pair)}")
    low, high = np.broadcast_to(low, n), np.broadcast_to(high, n)
    if len(crossed := np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))):
        raise InputError(f"no x[{crossed[0]}] lies from {low[crossed[0]]:g} to {high[crossed[0]]:g}")
    return low, high
