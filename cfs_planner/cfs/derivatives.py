"""Numerical derivatives, for functions that come without their own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cfs_planner.base.arrays import Floats


def differentiate(function: Callable[[Floats], Any], x: Floats, step: float = 1e-6) -> Floats:
    """Central differences (f(x + h eᵢ) - f(x - h eᵢ)) / 2h, one row for each i."""
    steps = step * np.maximum(1.0, 1e-3 * np.abs(x))
    return np.array([(function(x + e) - function(x - e)) / (2 * h) for h, e in zip(steps, np.diag(steps), strict=True)])


def subdifferential(function: Callable[[Floats], float], x: Floats) -> Floats:
    """The corners (k, n) of the sub-differential at `x`: the gradient alone where the function is smooth.

    At a kink the forward and backward differences disagree however short the step. The gradients of the smooth
    pieces that meet there are then sampled close by, in fixed directions so that the answer repeats.
    """
    gradient, value = differentiate(function, x), function(x)
    scale = max(float(np.linalg.norm(gradient)), 1e-3)
    offsets = np.diag(1e-6 * np.maximum(1.0, 1e-3 * np.abs(x)))
    bend = max(abs(function(x + e) + function(x - e) - 2 * value) / e.sum() for e in offsets)
    if bend <= 1e-3 * scale:
        return gradient[None]
    directions = np.random.default_rng(0).normal(size=(8 + 4 * len(x), len(x)))
    corners: list[Floats] = []
    for direction in np.vstack([directions, -directions]):
        corner = differentiate(function, x + 10 * offsets @ direction, 1e-8).round(7)
        if all(np.linalg.norm(corner - known) > 1e-3 * scale for known in corners):
            corners.append(corner)
    return np.array(corners)
