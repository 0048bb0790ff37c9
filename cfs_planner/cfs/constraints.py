"""The paper's three kinds of constraint φ(x) ≥ 0, and the convex feasible set of each (its section 3.2)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.errors import InputError
from cfs_planner.cfs.derivatives import subdifferential
from cfs_planner.qp.problem import Bowl

Function = Callable[[Floats], float]
Gradient = Callable[[Floats], ArrayLike]


@dataclass(frozen=True)
class Constraint:
    """φ(x) ≥ 0. `gradient` returns shape (n,), or at a kink the gradients (k, n) of the pieces that meet there.

    Without it, derivatives are numerical and kinks are detected.
    """

    function: Function
    gradient: Gradient | None = None

    def value(self, x: Floats) -> float:
        """φ(x)."""
        result = np.asarray(self.function(x), float)
        if result.size != 1:
            raise InputError(f"a constraint's function must return one number, got shape {result.shape}")
        value = result.item()
        if not math.isfinite(value):
            raise InputError(f"a constraint's function returned {value} at x = {x}; it must be finite everywhere")
        return value

    def corners(self, x: Floats) -> Floats:
        """The corners (k, n) of the sub-differential at `x`."""
        if self.gradient is None:
            return subdifferential(self.value, x)
        corners = np.atleast_2d(np.asarray(self.gradient(x), float))
        if corners.ndim != 2 or corners.shape[1] != len(x) or not np.isfinite(corners).all():
            raise InputError(f"a constraint's gradient must be {len(x)} finite numbers, got {corners} at x = {x}")
        return corners


@dataclass(frozen=True)
class Concave(Constraint):
    """φ is concave, so its feasible set is convex and is kept as it is."""


@dataclass(frozen=True)
class Convex(Constraint):
    """φ is convex. F(r) is the half-space φ(r) + d·(x - r) ≥ 0, for a sub-gradient d at r."""


@dataclass(frozen=True, kw_only=True)
class SemiConvex(Constraint):
    """φ + ½ xᵀ H* x is convex. F(r) is φ(r) + d·(x - r) ≥ ½ (x - r)ᵀ H* (x - r).

    `hessian_bound` is H*: a positive semi-definite (n, n) matrix, or a number that multiplies the identity.
    """

    hessian_bound: ArrayLike

    def factor(self, n: int) -> Floats:
        """F (r, n) with FᵀF = H*."""
        bound = np.asarray(self.hessian_bound, float)
        bound = bound * np.eye(n) if bound.ndim == 0 else bound
        if bound.shape != (n, n) or not np.isfinite(bound).all() or not np.allclose(bound, bound.T):
            raise InputError(f"hessian_bound must be a number or a finite, symmetric {n} by {n} matrix")
        values, vectors = np.linalg.eigh(bound)
        if values[0] < -1e-10 * max(values[-1], 1.0):
            raise InputError(f"hessian_bound must be positive semi-definite, but has the eigenvalue {values[0]:g}")
        return (vectors[:, values > 0] * np.sqrt(values[values > 0])).T


def bowl_at(columns: Ints, reference: Floats, value: float, slope: Floats, factor: Floats) -> Bowl:
    """The set value + slope·(y - reference) ≥ ½ |factor (y - reference)|², where y = x[columns]."""
    return Bowl(columns, slope, float(slope @ reference - value), factor, factor @ reference)
