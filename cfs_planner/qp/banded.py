"""Cholesky factorisation and triangular solves on a lower band: band[j, d] = H[j + d, j], shape (n, b + 1)."""

import math
from functools import cached_property

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel, summing_kernel

_PAIRED = 5
"""A factor of this width is a trajectory's: x and y alternate and do not mix. Its solves are several times faster."""


class Cholesky:
    """H = L Lᵀ. `factor` is of use only if H is `definite`."""

    def __init__(self, hessian: Floats) -> None:
        mixes = hessian.shape[1] == _PAIRED and np.count_nonzero(hessian[:, 1::2])
        self.hessian, self.factor = hessian, np.pad(hessian, ((0, 0), (0, 1))) if mixes else hessian.copy()
        self.definite = _factorise(self.factor)

    def solve(self, b: Floats) -> Floats:
        """H⁻¹ b."""
        x = b.copy()
        solve_lower(self.factor, x)
        solve_upper(self.factor, x)
        return x

    @cached_property
    def least_eigenvalue(self) -> float:
        """An estimate, by inverse iteration."""
        x: Floats = np.linspace(1.0, 2.0, len(self.factor))
        size = 1.0
        for _ in range(4):
            x = self.solve(x / size)
            size = math.sqrt(x @ x)
        return 1 / size


def factored(hessian: Floats, previous: Cholesky | None) -> Cholesky:
    """`previous` if it is the factorisation of this very array, and otherwise a new one."""
    return previous if previous is not None and previous.hessian is hessian else Cholesky(hessian)


@kernel
def _factorise(band: Floats) -> bool:
    """Overwrite H with L, where H = L Lᵀ, keeping 1 / L[j, j] on the diagonal. False if H is not positive definite."""
    n, width = band.shape
    for j in range(n):
        if not band[j, 0] > 0.0:
            return False
        band[j, 0] = 1.0 / math.sqrt(band[j, 0])
        reach = min(width, n - j)
        for d in range(1, reach):
            band[j, d] *= band[j, 0]
        for d in range(1, reach):
            for e in range(d, reach):
                band[j + d, e - d] -= band[j, d] * band[j, e]
        if width == _PAIRED:  # the two empty places get products that shorten the solves' chain of dependence
            band[j, 1], band[j, 3] = band[j, 2] * band[j, 0], band[j, 4] * band[j, 0]
    return True


@summing_kernel
def solve_lower(factor: Floats, x: Floats) -> None:
    """x ← L⁻¹ x."""
    n, width = factor.shape
    if width == _PAIRED:
        a = b = c = d = 0.0  # what the entries so far take from the next four
        first = 0
        while first < n and x[first] == 0.0:  # a row's normal begins with zeros, which stay
            first += 1
        for j in range(np.uint64(first), np.uint64(n)):
            left = x[j] - a
            x[j] = left * factor[j, 0]
            a, b, c, d = b, c + factor[j, 1] * left, d, factor[j, 3] * left
        return
    for j in range(n):
        if x[j] != 0.0:
            value = x[j] * factor[j, 0]
            x[j] = value
            for e in range(1, min(width, n - j)):
                x[j + e] -= factor[j, e] * value


@summing_kernel
def solve_upper(factor: Floats, x: Floats) -> None:
    """x ← L⁻ᵀ x."""
    n, width = factor.shape
    if width == _PAIRED:
        a = b = c = d = 0.0  # the last four entries
        for back in range(n):
            i = np.uint64(n - 1 - back)  # an unsigned index needs no test for counting from the end
            value = x[i] * factor[i, 0] - factor[i, 3] * d - factor[i, 1] * b
            x[i], a, b, c, d = value, value, a, b, c
        return
    for j in range(n - 1, -1, -1):
        value = x[j]
        for e in range(min(width, n - j) - 1, 0, -1):
            value -= factor[j, e] * x[j + e]
        x[j] = value * factor[j, 0]
