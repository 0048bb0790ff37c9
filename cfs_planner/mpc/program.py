"""The QP that costs and constraints write themselves into.

Its variables are the steps δ from a nominal plan, for knots 1 to N. A cost or a constraint first spells a linear form
a·δ with `term`, and then hands it to `penalise`, `charge` or `constrain`. It must spell the same terms whatever their
coefficients are, so that the solver keeps its sparsity pattern.
"""

from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import kernel
from cfs_planner.robot.plans import COLUMNS, CURVATURE, VX, VY, T, W

STEERING = CURVATURE
GAP, GAP_SLACK, MOVING_GAP, MOVING_SLACK, PATH_SLACK, JERK_SLACK, QUANTITIES = range(COLUMNS, COLUMNS + 7)
"""A knot's quantities are a plan's columns and these. For a car, the steering angle is the variable in place of ω."""
WIDEST_ROW = 8
GAP_SCALE = 10.0
CHANGE_SCALE = 1.5
"""The scales of rows on a clearance and on a change of velocity. Beside 1 for the others, they make ADMM quickest."""
_ROW, _TERMS = range(2)
_LEAST_SPEED = 0.05  # m/s, which keeps a cost for each metre strictly convex at rest


class Program(NamedTuple):
    """minimise ½ δᵀ H δ + gᵀ δ + cost, subject to lower ≤ A δ ≤ upper, in the forms of `qp.problem`."""

    band: Floats
    gradient: Floats
    columns: Ints
    values: Floats
    bounds: Floats
    """(2, m): lower and upper."""
    cost: Floats
    """(1,): that of the nominal plan."""
    variables: Ints
    """(N + 1, QUANTITIES): the index of each quantity's variable, or -1 if it has none, as at knot 0."""
    nominal: Floats
    wheelbase: float
    cursor: Ints
    """The next row, which holds the form that is being spelt, and its number of terms."""


@kernel
def step_before(program: Program, k: int) -> float:
    """The seconds from knot k - 1 to knot k."""
    return program.nominal[k, T] - program.nominal[k - 1, T]


@kernel
def travel_before(program: Program, k: int) -> float:
    """The metres that the nominal travels from knot k - 1 to knot k, at the speed of knot k."""
    return step_before(program, k) * max(np.hypot(program.nominal[k, VX], program.nominal[k, VY]), _LEAST_SPEED)


@kernel
def term(program: Program, k: int, quantity: int, coefficient: float) -> None:
    """Add a multiple of the step of one quantity at knot k. A car's ω = vx tan δ / L is linearised."""
    row, count, variables = program.cursor[_ROW], program.cursor[_TERMS], program.variables
    if quantity == W and variables[k, STEERING] >= 0:
        speed, curvature, wheelbase = program.nominal[k, VX], program.nominal[k, CURVATURE], program.wheelbase
        count = _add(program.columns[row], program.values[row], count, variables[k, VX], coefficient * curvature)
        quantity, coefficient = STEERING, coefficient * speed * (1 / wheelbase + wheelbase * curvature**2)
    if variables[k, quantity] >= 0:
        count = _add(program.columns[row], program.values[row], count, variables[k, quantity], coefficient)
    program.cursor[_TERMS] = count


@kernel
def _add(columns: Ints, values: Floats, count: int, column: int, value: float) -> int:
    for i in range(count):
        if columns[i] == column:
            values[i] += value
            return count
    columns[count], values[count] = column, value
    return count + 1


@kernel
def charge(program: Program, cost: float, slope: float, curvature: float) -> None:
    """Add cost + slope · a·δ + ½ curvature · (a·δ)² to the objective."""
    columns, values = program.columns[program.cursor[_ROW]], program.values[program.cursor[_ROW]]
    for i in range(program.cursor[_TERMS]):
        program.gradient[columns[i]] += slope * values[i]
        for j in range(i + 1):
            entry = curvature * values[i] * values[j]
            program.band[min(columns[i], columns[j]), abs(columns[i] - columns[j])] += entry if entry else 1e-30
    program.cost[0] += cost
    program.cursor[_TERMS] = 0


@kernel
def penalise(program: Program, weight: float, error: float) -> None:
    """Add weight · (error + a·δ)² to the objective."""
    charge(program, weight * error**2, 2 * weight * error, 2 * weight)


@kernel
def penalise_robustly(program: Program, slope: float, width: float, error: float) -> None:
    """Add the pseudo-Huber cost slope · (√(e² + width²) - width) of e = error + a·δ, as its quadratic upper bound."""
    root = np.sqrt(error**2 + width**2)
    charge(program, slope * (root - width), slope * error / root, slope / root)


@kernel
def constrain(program: Program, value: float, lower: float, upper: float, scale: float) -> None:
    """Require lower ≤ value + a·δ ≤ upper. ADMM's step size for the row goes with the square of its `scale`."""
    row = program.cursor[_ROW]
    program.bounds[0, row], program.bounds[1, row] = scale * (lower - value), scale * (upper - value)
    for i in range(WIDEST_ROW):
        used = i < program.cursor[_TERMS]
        program.columns[row, i] = program.columns[row, i] if used else -1
        program.values[row, i] = scale * program.values[row, i] if used else 0.0
    program.cursor[_ROW], program.cursor[_TERMS] = row + 1, 0
