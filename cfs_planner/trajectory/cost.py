"""The paper's cost, J = |x - xʳ|²_Q + |x|²_S, as a banded quadratic.

With Dₖ the k-th difference over Δtᵏ (positions, velocities, accelerations) and n waypoints,

    J = Σₖ (cʳₖ |Dₖ (x - xʳ)|² + cₖ |Dₖ x|²) / (n - k),   k = 0, 1, 2.

Arrays of waypoints are (n, 2), in metres. `weights` is (2, 3): the cₖ, then the cʳₖ, each over (n - k) Δt²ᵏ.
`targets` is (2, n, 2): what each of the two rows measures from. The variables are waypoints 2 to n - 3, flattened.
"""

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.trajectory.settings import Weights

FIXED = 2
"""How many waypoints are fixed at each end."""
STENCILS = np.array([[1.0, 0.0, 0.0], [-1.0, 1.0, 0.0], [1.0, -2.0, 1.0]])


def scaled_weights(w: Weights, points: int, step: float) -> Floats:
    """The `weights` array."""
    rows = (
        (w.position, w.velocity, w.acceleration),
        (w.reference_position, w.reference_velocity, w.reference_acceleration),
    )
    return np.array([[weight / ((points - k) * step ** (2 * k)) for k, weight in enumerate(row)] for row in rows])


@kernel
def cost_and_gradient(waypoints: Floats, weights: Floats, targets: Floats, gradient: Floats) -> float:
    """J. Its gradient is written to `gradient` (n, 2)."""
    n, cost = len(waypoints), 0.0
    for i in range(n):
        gradient[i, 0] = gradient[i, 1] = 0.0
    for row in range(2):
        for k in range(3):
            for i in range(n - k if weights[row, k] > 0.0 else 0):
                for axis in range(2):
                    value = 0.0
                    for d in range(k + 1):
                        value += STENCILS[k, d] * (waypoints[i + d, axis] - targets[row, i + d, axis])
                    cost += weights[row, k] * value * value
                    for d in range(k + 1):
                        gradient[i + d, axis] += 2 * weights[row, k] * value * STENCILS[k, d]
    return cost


@allocating_kernel
def hessian_band(points: int, weights: Floats) -> Floats:
    """The lower band (2 (n - 4), 5) of ∇²J in the variables."""
    band = np.zeros((2 * (points - 2 * FIXED), 5))
    for k in range(3):
        for i in range(points - k):
            for a in range(k + 1):
                for b in range(a, k + 1):
                    if i + a >= FIXED and i + b < points - FIXED:
                        value = 2 * (weights[0, k] + weights[1, k]) * STENCILS[k, a] * STENCILS[k, b]
                        band[2 * (i + a - FIXED), 2 * (b - a)] += value
                        band[2 * (i + a - FIXED) + 1, 2 * (b - a)] += value
    return band
