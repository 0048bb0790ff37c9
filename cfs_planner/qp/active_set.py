"""A dual active-set method (Goldfarb and Idnani, 1983) for a banded Hessian and few active rows.

With H = L Lᵀ and z = Lᵀ x the cost is a squared distance, and row a has the normal L⁻¹ a. The k active normals
are kept as Qᵀ R, with Q (k, n) orthonormal and R triangular. A step costs O(n (b + k)), and H is never inverted.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel, kernel, summing_kernel
from cfs_planner.qp.banded import Cholesky, factored, solve_lower, solve_upper
from cfs_planner.qp.problem import Problem, Solution, row_value, verified

_SOLVED, _INFEASIBLE, _CYCLING, _FULL = range(4)
_TOLERANCE = 1e-9


class ActiveSetSolver:
    """The rows that were active in one answer are tried first in the next."""

    def __init__(self) -> None:
        self._cholesky: Cholesky | None = None
        self._active: Ints = np.empty(0, np.int64)
        self._count = 0

    def solve(self, problem: Problem) -> Solution:
        """Solve a problem without bowls."""
        self._cholesky = cholesky = factored(problem.hessian, self._cholesky)
        if not cholesky.definite:
            return Solution("failed")
        outcome, x = _FULL, np.empty(len(problem.gradient))
        if len(self._active) != len(x):
            self._active, self._count = np.empty(len(x), np.int64), 0
        while outcome == _FULL:
            outcome, self._count = _solve(
                cholesky.factor, problem.gradient, *problem.rows, self._active, self._count, x
            )
        if outcome == _SOLVED:
            return verified(problem, x)
        return Solution("infeasible" if outcome == _INFEASIBLE else "failed")


@allocating_kernel
def _solve(
    factor: Floats,
    gradient: Floats,
    columns: Ints,
    values: Floats,
    lower: Floats,
    upper: Floats,
    active: Ints,
    hints: int,
    x: Floats,
) -> tuple[int, int]:
    """Write the answer to `x`. Returns the outcome, and how many rows of `active` (n,) now bind; `hints` did before.

    There is room for twice as many as those, and some more. After `_FULL`, call it again with what it returned.
    """
    n, capacity = len(gradient), 2 * hints + 32
    q, r = np.empty((capacity + 1, n)), np.empty((capacity + 2, capacity))  # the spare rows save three allocations
    step, multipliers, dual_step, suspects = q[-1], r[-2], r[-1], np.empty(2 * len(lower) + n, np.int64)
    for j in range(n):
        x[j] = -gradient[j]
    solve_lower(factor, x)
    solve_upper(factor, x)
    suspected = 0
    for row in active[:hints]:
        suspects[suspected], suspected = row, suspected + (row < len(lower))
    k, row, sign, multiplier = 0, -1, 1.0, 0.0
    for _ in range(20 * (n + len(lower)) + 100):
        if row < 0:
            row, sign, suspected = _most_violated(columns, values, lower, upper, x, suspects, suspected)
            multiplier = 0.0
            if row < 0:
                return _SOLVED, k
        if k == capacity:
            return _FULL, k
        for j in range(n):
            step[j] = 0.0
        for term in range(columns.shape[1]):
            step[columns[row, term]] += sign * values[row, term]
        solve_lower(factor, step)
        length = _orthogonalise(q, r, k, step)

        # The step ends where the row is met, or sooner where an active row's multiplier reaches zero.
        gap = sign * ((lower[row] if sign > 0 else upper[row]) - row_value(columns, values, row, x))
        size, leaving = gap / length**2 if length > 0.0 else np.inf, -1
        for i in range(k - 1, -1, -1):
            total = r[k, i]
            for j in range(i + 1, k):
                total -= r[j, i] * dual_step[j]
            dual_step[i] = total / r[i, i]
            if dual_step[i] > 0.0 and multipliers[i] < size * dual_step[i]:
                size, leaving = multipliers[i] / dual_step[i], i
        if not size < np.inf:
            return _INFEASIBLE, 0
        for i in range(k):
            multipliers[i] = max(multipliers[i] - size * dual_step[i], 0.0)
        multiplier += size
        if length > 0.0:
            inverse = 1 / length
            for j in range(n):
                q[k, j] = step[j] * inverse
            solve_upper(factor, step)
            for j in range(n):
                x[j] += size * step[j]
        if leaving < 0 and k == n:  # n normals span the space, so only rounding makes one more look independent
            break
        if leaving < 0:
            r[k, k], multipliers[k], active[k] = length, multiplier, row
            k, row = k + 1, -1
        else:
            k -= 1
            for i in range(leaving, k):
                multipliers[i], active[i] = multipliers[i + 1], active[i + 1]
            _remove(q, r, k, leaving)
    return _CYCLING, 0


@kernel
def _most_violated(
    columns: Ints, values: Floats, lower: Floats, upper: Floats, x: Floats, suspects: Ints, count: int
) -> tuple[int, float, int]:
    """The worst of the first `count` suspects, +1 or -1 for its lower or upper bound, and the new count.

    Only when no suspect is violated are all rows scanned, and those that are violated become suspects too.
    """
    worst, found, sign = _TOLERANCE, -1, 1.0
    for everything in (False, True):
        for i in range(len(lower) if everything else count):
            row = i if everything else suspects[i]
            value = row_value(columns, values, row, x)
            if value + _TOLERANCE < lower[row] or value - _TOLERANCE > upper[row]:
                excess = max(lower[row] - value, value - upper[row])
                if everything and count < len(suspects):
                    suspects[count], count = row, count + 1
                if excess > worst:
                    worst, found, sign = excess, row, 1.0 if value < lower[row] else -1.0
        if found >= 0:
            break
    return found, sign, count


@summing_kernel
def _orthogonalise(q: Floats, r: Floats, k: int, normal: Floats) -> float:
    """Take the active normals out of `normal`, into r[k]. Returns the length left, or 0 if it depends on them."""
    original = square = _square(normal)
    for i in range(k):
        r[k, i] = 0.0
    for _ in range(2):
        before = square
        for i in range(k):
            share = 0.0
            for j in range(len(normal)):
                share += q[i, j] * normal[j]
            r[k, i] += share
            for j in range(len(normal)):
                normal[j] -= share * q[i, j]
        square = _square(normal)
        if square > 1e-4 * before:  # little cancelled, so a second pass would change nothing
            break
    return math.sqrt(square) if square > 1e-20 * original else 0.0


@summing_kernel
def _square(a: Floats) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * a[j]
    return total


@kernel
def _remove(q: Floats, r: Floats, k: int, leaving: int) -> None:
    """Delete one column of R (stored transposed), leaving k, and restore its shape with Givens rotations."""
    for i in range(leaving, k):
        for j in range(i + 2):
            r[i, j] = r[i + 1, j]
    for i in range(leaving, k):
        length = math.hypot(r[i, i], r[i, i + 1])
        c, s = r[i, i] / length, r[i, i + 1] / length
        for j in range(i, k):
            r[j, i], r[j, i + 1] = c * r[j, i] + s * r[j, i + 1], c * r[j, i + 1] - s * r[j, i]
        for j in range(q.shape[1]):
            q[i, j], q[i + 1, j] = c * q[i, j] + s * q[i + 1, j], c * q[i + 1, j] - s * q[i, j]
