"""Cholesky factorisation and triangular solves on a lower band: band[j, d] = H[j + d, j], shape (n, b + 1)."""

import math
from functools import cached_property

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel


class Cholesky:
    """H = L Lᵀ. `factor` is of use only if H is `definite`."""

    def __init__(self, hessian: Floats) -> None:
        self.hessian, self.factor = hessian, hessian.copy()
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
    return True


@kernel
def solve_lower(factor: Floats, x: Floats) -> None:
    """x ← L⁻¹ x."""
    n, width = factor.shape
    for j in range(n):
        if x[j] != 0.0:
            value = x[j] * factor[j, 0]
            x[j] = value
            for d in range(1, min(width, n - j)):
                x[j + d] -= factor[j, d] * value


@kernel
def solve_upper(factor: Floats, x: Floats) -> None:
    """x ← L⁻ᵀ x."""
    n, width = factor.shape
    for j in range(n - 1, -1, -1):
        value = x[j]
        for d in range(min(width, n - j) - 1, 0, -1):
            value -= factor[j, d] * x[j + d]
        x[j] = value * factor[j, 0]
