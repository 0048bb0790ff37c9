"""Strictly convex costs J(x)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import InputError
from cfs_planner.cfs.derivatives import differentiate


@dataclass(frozen=True)
class SmoothCost:
    """Any smooth, strictly convex J. A derivative that is not given is computed numerically."""

    function: Callable[[Floats], float]
    gradient: Callable[[Floats], ArrayLike] | None = None
    hessian: Callable[[Floats], ArrayLike] | None = None

    def value(self, x: Floats) -> float:
        """J(x), with infinity for anything that is not a finite number."""
        value = float(self.function(x))
        return value if math.isfinite(value) else math.inf

    def slope(self, x: Floats) -> Floats:
        """∇J(x), shape (n,)."""
        slope = differentiate(self.function, x) if self.gradient is None else np.asarray(self.gradient(x), float)
        if slope.shape != x.shape or not np.isfinite(slope).all():
            raise InputError(f"the cost's gradient must be {len(x)} finite numbers, got {slope} at x = {x}")
        return slope

    def curvature(self, x: Floats) -> Floats:
        """∇²J(x), shape (n, n), lifted to be positive definite where J is locally flat."""
        raw = differentiate(self.slope, x, 1e-4) if self.hessian is None else np.asarray(self.hessian(x), float)
        if raw.shape != (len(x), len(x)) or not np.isfinite(raw).all():
            raise InputError(f"the cost's Hessian must be a finite {len(x)} by {len(x)} matrix at x = {x}")
        symmetric = (raw + raw.T) / 2
        values = np.linalg.eigvalsh(symmetric)
        if values[0] < -1e-3 * max(values[-1], 1.0):
            raise InputError(f"the cost is not convex: its Hessian has the eigenvalue {values[0]:g} at x = {x}")
        return symmetric + max(1e-8 * max(values[-1], 1.0) - values[0], 0.0) * np.eye(len(x))


class QuadraticCost:
    """J(x) = ½ xᵀ hessian x + linear·x + constant, with a positive definite (n, n) `hessian`."""

    def __init__(self, hessian: ArrayLike, linear: ArrayLike | None = None, constant: float = 0.0) -> None:
        matrix = np.array(hessian, float)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
            raise InputError(f"hessian must be a finite square matrix, got shape {matrix.shape}")
        self.hessian = (matrix + matrix.T) / 2
        self.linear = np.zeros(len(matrix)) if linear is None else np.array(linear, float)
        self.constant = float(constant)
        if self.linear.shape != (len(matrix),) or not np.isfinite(self.linear).all():
            raise InputError(f"linear must be {len(matrix)} finite numbers, got shape {self.linear.shape}")
        try:
            np.linalg.cholesky(self.hessian)
        except np.linalg.LinAlgError:
            raise InputError("hessian must be positive definite, since CFS needs a strictly convex cost") from None

    def value(self, x: Floats) -> float:
        """J(x)."""
        return float(0.5 * x @ self.hessian @ x + self.linear @ x + self.constant)

    def slope(self, x: Floats) -> Floats:
        """∇J(x), shape (n,)."""
        return self.hessian @ x + self.linear

    def curvature(self, x: Floats) -> Floats:
        """∇²J, shape (n, n)."""
        return self.hessian
