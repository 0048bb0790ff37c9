"""The convex sub-problem, and the interface of a back end that solves it.

minimise    ½ xᵀ H x + gᵀ x
subject to  lower ≤ A x ≤ upper          (Rows)
            aᵀ x - b ≥ ½ |F x - c|²      (Bowls; the conic back end only)
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import inlined_kernel, kernel

FEASIBLE = 1e-6
"""The largest violation of any constraint that a `solved` answer may have, in the constraint's own unit."""


class Rows(NamedTuple):
    """m linear constraints of at most w terms: lower[i] ≤ Σⱼ values[i, j] x[columns[i, j]] ≤ upper[i].

    `columns` and `values` are (m, w); an unused term has column -1 and value 0. A bound may be infinite.
    """

    columns: Ints
    values: Floats
    lower: Floats
    upper: Floats

    @staticmethod
    def dense(matrix: Floats, lower: Floats, upper: Floats | float = np.inf) -> "Rows":
        """Rows from an (m, n) matrix."""
        columns = np.tile(np.arange(matrix.shape[1]), (len(matrix), 1))
        return Rows(columns, np.array(matrix, float, order="C"), np.array(lower, float), np.full(len(matrix), upper))

    @staticmethod
    def stack(parts: Sequence["Rows"]) -> "Rows":
        """All the rows of `parts`, in order."""
        if len(parts) == 1:
            return parts[0]
        shape = sum(len(part.lower) for part in parts), max(part.columns.shape[1] for part in parts)
        columns, values, first = np.full(shape, -1), np.zeros(shape), 0
        for part in parts:
            block = np.s_[first : first + len(part.lower), : part.columns.shape[1]]
            columns[block], values[block] = part.columns, part.values
            first += len(part.lower)
        lower, upper = np.concatenate([p.lower for p in parts]), np.concatenate([p.upper for p in parts])
        return Rows(columns, values, lower, upper)


class Bowl(NamedTuple):
    """One convex quadratic constraint on y = x[columns]: slope·y - bound ≥ ½ |factor y - centre|².

    Shapes: columns and slope (w,), factor (r, w), centre (r,).
    """

    columns: Ints
    slope: Floats
    bound: float
    factor: Floats
    centre: Floats

    def slack(self, x: Floats) -> float:
        """Left side less right side: negative where the constraint is broken."""
        y = x[self.columns]
        return float(self.slope @ y - self.bound - 0.5 * np.sum((self.factor @ y - self.centre) ** 2))


class Problem(NamedTuple):
    """`hessian` is the lower band of a positive definite H, shape (n, b + 1): hessian[j, d] = H[j + d, j].

    A back end keeps its factorisation for as long as it is handed the same `hessian` object, so never change one.
    """

    hessian: Floats
    gradient: Floats
    rows: Rows
    bowls: Sequence[Bowl] = ()

    def violation(self, x: Floats) -> float:
        """By how much `x` breaks its worst constraint; infinite if `x` is not finite."""
        worst = worst_violation(*self.rows, x)
        return max(worst, *(-bowl.slack(x) for bowl in self.bowls)) if self.bowls else worst


class Solution(NamedTuple):
    """`inexact` is an estimate that may break constraints. After `infeasible` or `failed`, `x` is None."""

    status: Literal["solved", "inexact", "infeasible", "failed"]
    x: Floats | None = None


class Solver(Protocol):
    """A back end. It may carry a warm start from one call to the next."""

    def solve(self, problem: Problem) -> Solution:
        """Solve `problem`. `solved` is returned only after `Problem.violation` has confirmed it."""


def verified(problem: Problem, x: Floats) -> Solution:
    """The Solution for a point that a solver calls optimal: its word is never taken for feasibility."""
    violation = problem.violation(x)
    if violation == np.inf:
        return Solution("failed")
    return Solution("solved" if violation <= FEASIBLE else "inexact", x)


def band_of(matrix: Any) -> Floats:
    """The narrowest lower band that holds a symmetric (n, n) matrix, which may be sparse."""
    from scipy.sparse import tril

    lower = tril(matrix, format="coo")
    band = np.zeros((matrix.shape[0], int((lower.row - lower.col).max(initial=0)) + 1))
    np.add.at(band, (lower.col, lower.row - lower.col), lower.data)
    return band


def band_columns(band: Floats) -> Ints:
    """The columns, as `Rows` has them, with which a band is the upper triangle of its matrix."""
    return np.where(band != 0, np.add.outer(np.arange(len(band)), np.arange(band.shape[1])), -1)


def compressed(columns: Ints, values: Floats, n: int) -> tuple[Any, Ints]:
    """The SciPy CSC matrix (m, n) of row-wise terms, zeros kept; and where in `values` each entry comes from."""
    from scipy.sparse import csc_matrix

    used = np.flatnonzero(columns >= 0)
    order = used[np.argsort(columns.take(used), kind="stable")]
    starts = np.searchsorted(columns.take(order), np.arange(n + 1))
    return csc_matrix((values.take(order), order // columns.shape[1], starts), (len(columns), n)), order


@inlined_kernel
def row_value(columns: Ints, values: Floats, row: int, x: Floats) -> float:
    """(A x)[row]."""
    if columns.shape[1] == 2:  # a row on one waypoint; unrolled, since most rows are
        return values[row, 0] * x[columns[row, 0]] + values[row, 1] * x[columns[row, 1]]
    total = 0.0
    for term in range(columns.shape[1]):
        total += values[row, term] * x[columns[row, term]]
    return total


@kernel
def worst_violation(columns: Ints, values: Floats, lower: Floats, upper: Floats, x: Floats) -> float:
    """`Problem.violation` for rows alone."""
    unusable = 0
    for j in range(len(x)):
        unusable += not abs(x[j]) < np.inf
    if unusable:
        return np.inf
    worst = 0.0
    for row in range(len(lower)):
        value = row_value(columns, values, row, x)
        if value + worst < lower[row] or value - worst > upper[row]:
            worst = max(lower[row] - value, value - upper[row])
    return worst
