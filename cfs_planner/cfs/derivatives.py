"""Numerical derivatives, for functions that come without their own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cfs_planner.base.arrays import Floats


def differentiate(function: Callable[[Floats], Any], x: Floats, step: float = 1e-6) -> Floats:
    """Central differences (f(x + h eᵢ) - f(x - h eᵢ)) / 2h, one row for each i."""
    steps = step * np.maximum(1.0, 1e-3 * np.abs(x))
    return np.array([(function(x + e) - function(x - e)) / (2 * h) for h, e in zip(steps, np.diag(steps), strict=True)])


def subdifferentials(function: Callable[[Floats], Floats], x: Floats) -> list[Floats]:
    """For each entry of a function's vector, the corners (k, n) of its sub-differential: one, where it is smooth.

    At a kink the forward and backward differences disagree however short the step. The gradients of the smooth
    pieces that meet there are then sampled close by, in fixed directions so that the answer repeats.
    """
    steps = 1e-6 * np.maximum(1.0, 1e-3 * np.abs(x))
    offsets = np.diag(steps)
    ahead, behind = (np.array([function(x + sign * e) for e in offsets]).T for sign in (1, -1))
    gradients, bends = (ahead - behind) / (2 * steps), np.abs(ahead + behind - 2 * function(x)[:, None]) / steps
    scales = np.maximum(np.linalg.norm(gradients, axis=1), 1e-3)
    found = list(gradients[:, None])
    if len(kinked := np.flatnonzero(bends.max(axis=1) > 1e-3 * scales)):
        directions = np.random.default_rng(0).normal(size=(8 + 4 * len(x), len(x)))
        nearby = x + 10 * steps * np.vstack([directions, -directions])
        samples = np.array([differentiate(function, point, 1e-8)[:, kinked].round(7) for point in nearby])
        for place, i in enumerate(kinked):
            found[i] = _distinct(samples[:, :, place], 1e-3 * scales[i])
    return found


def _distinct(gradients: Floats, apart: float) -> Floats:
    corners: list[Floats] = []
    for corner in gradients:
        if all(np.linalg.norm(corner - known) > apart for known in corners):
            corners.append(corner)
    return np.array(corners)
