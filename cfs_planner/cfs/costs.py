"""Costs J(x). Each must be strictly convex where the equalities hold."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import InputError
from cfs_planner.cfs.derivatives import differentiate
from cfs_planner.cfs.linear import Matrix, matrix_of, numbers


@dataclass(frozen=True)
class SmoothCost:
    """Any smooth, strictly convex J. A derivative that is not given is computed numerically."""

    function: Callable[[Floats], float]
    gradient: Callable[[Floats], ArrayLike] | None = None
    hessian: Callable[[Floats], ArrayLike] | None = None

    def value(self, x: Floats) -> float:
        """J(x), with infinity for anything that is not a finite number."""
        if (result := numbers(self.function(x), "the cost")).size != 1:
            raise InputError(f"the cost's function must return one number, got shape {result.shape}")
        value = result.item()
        return value if math.isfinite(value) else math.inf

    def slope(self, x: Floats) -> Floats:
        """∇J(x), shape (n,)."""
        slope = differentiate(self.function, x) if self.gradient is None else np.asarray(self.gradient(x), float)
        if slope.shape != x.shape or not np.isfinite(slope).all():
            raise InputError(f"the cost's gradient must be {len(x)} finite numbers, got {slope} at x = {x}")
        return slope

    def curvature(self, x: Floats) -> Floats:
        """∇²J(x), shape (n, n)."""
        given = self.hessian
        raw = differentiate(self.slope, x, 1e-4) if given is None else numbers(given(x), "the cost's Hessian")
        if raw.shape != (len(x), len(x)) or not np.isfinite(raw).all():
            raise InputError(f"the cost's Hessian must be a finite {len(x)} by {len(x)} matrix at x = {x}")
        return (raw + raw.T) / 2


class QuadraticCost:
    """J(x) = ½ xᵀ hessian x + linear·x + constant. `hessian` is (n, n), and may be sparse."""

    def __init__(self, hessian: Matrix, linear: ArrayLike | None = None, constant: float = 0.0) -> None:
        matrix = matrix_of(hessian, "hessian")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"hessian must be a finite square matrix, got shape {matrix.shape}")
        self.hessian, n = (matrix + matrix.T) / 2, matrix.shape[0]
        self.linear = np.zeros(n) if linear is None else numbers(linear, "linear")
        self.constant = float(constant)
        if self.linear.shape != (n,) or not np.isfinite(self.linear).all():
            raise InputError(f"linear must be {n} finite numbers, got shape {self.linear.shape}")

    def value(self, x: Floats) -> float:
        """J(x)."""
        return float(0.5 * x @ (self.hessian @ x) + self.linear @ x + self.constant)

    def slope(self, x: Floats) -> Floats:
        """∇J(x), shape (n,)."""
        return self.hessian @ x + self.linear

    def curvature(self, x: Floats) -> Matrix:
        """∇²J, shape (n, n)."""
        return self.hessian
