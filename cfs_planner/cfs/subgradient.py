"""The paper's choice of sub-gradient at a point where a constraint is not smooth (its section 3.3).

1. v* is the feasible unit direction along which the cost falls fastest. A tie goes to the smallest first entry,
   then the smallest second entry, and so on.
2. Each constraint takes the sub-gradient d that minimises ∇J·d / |d|, among those that admit v*.
"""

from collections.abc import Sequence
from itertools import islice, product

import numpy as np

from cfs_planner.base.arrays import Floats

_ZERO = 1e-9
_MOST_COMBINATIONS = 512


def choose_subgradients(cost_gradient: Floats, values: Sequence[float], corners: Sequence[Floats]) -> list[Floats]:
    """One sub-gradient (n,) for each constraint, given its value φᵢ and the corners (kᵢ, n) of its sub-differential."""
    if all(len(options) == 1 for options in corners):
        return [options[0] for options in corners]
    size = np.linalg.norm(cost_gradient)
    descent = -cost_gradient / size if size > _ZERO else np.zeros_like(cost_gradient)
    ordered = [np.array(sorted(options, key=lambda d: _rank(d, descent))) for options in corners]
    best = _steepest_direction(descent, [o for o, value in zip(ordered, values, strict=True) if value <= _ZERO])
    return [_best_of(_admitting(o, best, value), descent) for o, value in zip(ordered, values, strict=True)]


def _rank(direction: Floats, descent: Floats) -> tuple[float, ...]:
    """Steeper first, then the paper's tie-break. Rounding keeps noise from deciding a tie."""
    unit = direction / max(float(np.linalg.norm(direction)), _ZERO)
    return (round(float(-descent @ unit), 6), *unit.round(6))


def _weights(generators: Floats, target: Floats) -> Floats:
    """The weights w ≥ 0 that bring Σ wᵢ generators[i] nearest to `target`."""
    from scipy.optimize import nnls

    return nnls(generators.T, target, maxiter=100 + 30 * len(generators))[0]


def _steepest_direction(descent: Floats, binding: list[Floats]) -> Floats:
    """v*. The feasible directions are a union of cones {v : dᵢ·v ≥ 0}, one for each choice of corners."""
    if not binding:
        return descent
    axes = np.eye(len(descent))
    found = []
    for choice in islice(product(*binding), _MOST_COMBINATIONS):
        normals = np.array(choice)
        # Where nothing in the cone descends, the tie-break alone picks among the directions that stay level.
        level = np.vstack([normals, descent])
        for cone, target in [(normals, descent), *((level, axis) for axis in (*-axes, *axes))]:
            projection = target + cone.T @ _weights(cone, -target)
            if np.linalg.norm(projection) > 1e-6:
                found.append(projection / np.linalg.norm(projection))
                break
    return min(found, key=lambda v: _rank(v, descent), default=np.zeros_like(descent))


def _admitting(corners: Floats, direction: Floats, value: float) -> Floats:
    """The corners of DFᵢ: all where φ > 0, those with d·v* ≥ 0 where φ = 0, and with d·v* > 0 where φ < 0."""
    if value > _ZERO:
        return corners
    along = corners @ direction
    if value < -_ZERO and np.any(along > _ZERO):
        return corners[along > _ZERO]
    crossings = [
        (along[i] * corners[j] - along[j] * corners[i]) / (along[i] - along[j])
        for i in np.flatnonzero(along > _ZERO)
        for j in np.flatnonzero(along < -_ZERO)
    ]
    kept = [*corners[along >= -_ZERO], *crossings]
    return np.array(kept) if kept else corners


def _best_of(corners: Floats, descent: Floats) -> Floats:
    """The point of the corners' hull that points most nearly along `descent`."""
    weights = _weights(corners, descent)
    if np.linalg.norm(corners.T @ weights) > 1e-6:
        return corners.T @ weights / weights.sum()
    return min(corners, key=lambda d: _rank(d, descent))
