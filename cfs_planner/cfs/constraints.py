"""The paper's three kinds of constraint φ(x) ≥ 0, and the convex feasible set of each (its section 3.2)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.errors import InputError
from cfs_planner.cfs.derivatives import subdifferentials
from cfs_planner.cfs.linear import numbers
from cfs_planner.qp.problem import Bowl

Function = Callable[[Floats], ArrayLike]
Gradient = Callable[[Floats], ArrayLike]


@dataclass(frozen=True)
class Constraint:
    """φ(x) ≥ 0, for one number or for each entry of a vector (m,).

    `gradient` returns shape (n,), or at a kink the gradients (k, n) of the pieces that meet there. For a vector it
    returns the Jacobian (m, n), which may be sparse. Without it, derivatives are numerical and kinks are detected.
    """

    function: Function
    gradient: Gradient | None = None

    def values(self, x: Floats) -> Floats:
        """φ(x), shape (m,)."""
        if isinstance(result := self.function(x), bool) or getattr(result, "dtype", None) == np.bool_:
            raise InputError("a constraint's function must return φ(x), and not whether that is 0 or more")
        values = numbers(result, "what a constraint's function returns").ravel()
        if not np.isfinite(values).all():
            worst = values[~np.isfinite(values)][0]
            raise InputError(f"a constraint's function returned {worst} at x = {x}; it must be finite everywhere")
        return values

    def corners(self, x: Floats, count: int) -> list[Floats]:
        """For each of its `count` entries, the corners (k, n) of the sub-differential at `x`."""
        if self.gradient is None:
            return subdifferentials(self.values, x)
        rows = np.atleast_2d(numbers(self.gradient(x), "a constraint's gradient"))
        if rows.shape != (count if count > 1 else len(rows), len(x)) or not np.isfinite(rows).all():
            wanted = f"{len(x)} finite numbers" + f" for each of its {count} entries" * (count > 1)
            raise InputError(f"a constraint's gradient must be {wanted}, got {rows} at x = {x}")
        return [rows] if count == 1 else list(rows[:, None])


@dataclass(frozen=True)
class Concave(Constraint):
    """φ is concave, so its feasible set is convex and is kept as it is."""


@dataclass(frozen=True)
class Convex(Constraint):
    """φ is convex. F(r) is the half-space φ(r) + d·(x - r) ≥ 0, for a sub-gradient d at r."""


@dataclass(frozen=True, kw_only=True)
class SemiConvex(Constraint):
    """φ + ½ xᵀ H* x is convex. F(r) is φ(r) + d·(x - r) ≥ ½ (x - r)ᵀ H* (x - r).

    `hessian_bound` is H*: a positive semi-definite (n, n) matrix, or a number that multiplies the identity. For a
    vector it holds for every entry, or is a list with one matrix for each.
    """

    hessian_bound: Any

    def factors(self, n: int, count: int) -> list[Floats]:
        """For each of its `count` entries, F (r, n) with FᵀF = H*."""
        bound = self.hessian_bound
        first = bound[0] if isinstance(bound, list | tuple) and len(bound) else None
        if not (getattr(bound, "ndim", 0) == 3 or (first is not None and numbers(first, "hessian_bound").ndim == 2)):
            return [_factor(bound, n)] * count
        if len(bound) != count:
            raise InputError(f"hessian_bound has {len(bound)} matrices, and the constraint {count} entries")
        return [_factor(each, n) for each in bound]


def _factor(value: Any, n: int) -> Floats:
    bound = numbers(value, "hessian_bound")
    bound = bound * np.eye(n) if bound.ndim == 0 else bound
    if bound.shape != (n, n) or not np.isfinite(bound).all() or not np.allclose(bound, bound.T):
        raise InputError(f"hessian_bound must be a number or a finite, symmetric {n} by {n} matrix")
    used = np.flatnonzero(bound.any(axis=0))
    values, vectors = np.linalg.eigh(bound[np.ix_(used, used)])
    if values.min(initial=0.0) < -1e-10 * values.max(initial=1.0):
        raise InputError(f"hessian_bound must be positive semi-definite, but has the eigenvalue {values[0]:g}")
    factor = np.zeros((np.count_nonzero(values > 0), n))
    factor[:, used] = (vectors[:, values > 0] * np.sqrt(values[values > 0])).T
    return factor


def bowl_at(columns: Ints, reference: Floats, value: float, slope: Floats, factor: Floats) -> Bowl:
    """The set value + slope·(y - reference) ≥ ½ |factor (y - reference)|², where y = x[columns]."""
    return Bowl(columns, slope, float(slope @ reference - value), factor, factor @ reference)
