"""CFS for any problem in R^n: minimise J(x) subject to φᵢ(x) ≥ 0 and A x = b."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfs_planner.base.arrays import Floats, vector
from cfs_planner.base.errors import InputError, brief, expected, within
from cfs_planner.cfs.constraints import Concave, Constraint, Convex, SemiConvex, bowl_at
from cfs_planner.cfs.costs import QuadraticCost, SmoothCost
from cfs_planner.cfs.iteration import Result, Stopping, iterate
from cfs_planner.cfs.subgradient import choose_subgradients
from cfs_planner.qp import make_solver
from cfs_planner.qp.problem import FEASIBLE, Bowl, Problem, Rows, Solution, band_of

_MOST_NEWTON_STEPS = 100
_MOST_CUTS = 2000


def solve(
    cost: QuadraticCost | SmoothCost,
    constraints: Sequence[Constraint],
    seed: ArrayLike,
    *,
    equalities: tuple[ArrayLike, ArrayLike] | None = None,
    stopping: Stopping | None = None,
    solver: str = "active_set",
) -> Result:
    """Find a local minimum from `seed` (n,), which need not be feasible.

    `equalities` is (A, b), of shapes (m, n) and (m,). Clarabel replaces `solver` if any constraint is SemiConvex.
    """
    with within("seed"):
        start = vector(seed)
    problem = GeneralProblem(cost, list(expected("constraints", constraints, Iterable)), len(start), equalities, solver)
    return iterate(problem, start, expected("stopping", stopping or Stopping(), Stopping))


class ConvexSet(NamedTuple):
    """F(x), apart from the concave constraints, which are the same at every x."""

    rows: Rows
    bowls: list[Bowl]


class GeneralProblem:
    """The problem that `solve` iterates on."""

    def __init__(
        self,
        cost: QuadraticCost | SmoothCost,
        constraints: Sequence[Constraint],
        n: int,
        equalities: tuple[ArrayLike, ArrayLike] | None = None,
        solver: str = "active_set",
    ) -> None:
        if not isinstance(cost, QuadraticCost | SmoothCost):
            raise InputError(f"cost must be a QuadraticCost or a SmoothCost, got {brief(cost)}")
        if n == 0 or (isinstance(cost, QuadraticCost) and len(cost.linear) != n):
            raise InputError(f"the seed has {n} entries, which does not match the cost")
        for index, constraint in enumerate(constraints):
            if not isinstance(constraint, Concave | Convex | SemiConvex):
                raise InputError(f"constraints[{index}] must be Concave, Convex or SemiConvex, got {brief(constraint)}")
        matrix, target = (np.array(part, float) for part in equalities or (np.empty((0, n)), np.empty(0)))
        matrix, target = np.atleast_2d(matrix), np.atleast_1d(target)
        if matrix.shape != (len(target), n) or not (np.isfinite(matrix).all() and np.isfinite(target).all()):
            raise InputError(
                f"equalities must be finite, of shapes (m, {n}) and (m,); got {matrix.shape}, {target.shape}"
            )
        self._cost, self._constraints = cost, list(constraints)
        self._equalities = Rows.dense(matrix, target, target)
        self._along_equalities = np.eye(n) - np.linalg.pinv(matrix) @ matrix if len(target) else np.eye(n)
        self._factors = {i: c.factor(n) for i, c in enumerate(constraints) if isinstance(c, SemiConvex)}
        self._concave = [c for c in constraints if isinstance(c, Concave)]
        self._solver = make_solver(solver)
        if self._factors:
            self._solver = make_solver("clarabel")

    def measure(self, x: Floats) -> tuple[float, float]:
        """The cost and the feasibility error, equalities included."""
        residual = np.abs(self._equalities.values @ x - self._equalities.lower).max(initial=0.0)
        return self._cost.value(x), max([float(residual), *(-c.value(x) for c in self._constraints)])

    def convex_set(self, x: Floats) -> ConvexSet:
        """A half-space for each convex constraint, and a bowl for each semi-convex one."""
        values = [c.value(x) for c in self._constraints]
        corners = [c.corners(x) for c in self._constraints]
        slopes = choose_subgradients(self._along_equalities @ self._cost.slope(x), values, corners)
        rows, bowls = [self._equalities], []
        for i, (constraint, value, slope) in enumerate(zip(self._constraints, values, slopes, strict=True)):
            if isinstance(constraint, Convex):
                rows.append(_tangent(x, value, slope))
            elif isinstance(constraint, SemiConvex):
                bowls.append(bowl_at(np.arange(len(x)), x, value, slope, self._factors[i]))
        return ConvexSet(Rows.stack(rows), bowls)

    def minimise(self, convex_set: ConvexSet, x: Floats) -> Solution:
        """Newton's method inside the set: one step for a quadratic cost, damped steps for any other."""
        cuts: list[Rows] = []
        inside = self.measure(x)[1] <= FEASIBLE
        for _ in range(_MOST_NEWTON_STEPS):
            slope, curvature = self._cost.slope(x), self._cost.curvature(x)
            model = Problem(band_of(curvature), slope - curvature @ x, *convex_set)
            solution = self._solve_within_concave(model, cuts)
            if solution.status != "solved" or solution.x is None or isinstance(self._cost, QuadraticCost):
                return solution
            step, cost = solution.x - x, self._cost.value(x)
            while inside and self._cost.value(x + step) > cost + 1e-4 * slope @ step and np.abs(step).max() > 1e-12:
                step /= 2
            x, inside = x + step, True
            if np.abs(step).max() <= 1e-7 * max(1.0, np.abs(x).max()):
                break
        return Solution("solved", x)

    def _solve_within_concave(self, model: Problem, cuts: list[Rows]) -> Solution:
        """Solve, adding a tangent of each concave constraint that the answer breaks, until it breaks none.

        A tangent of a concave function cuts off no feasible point, so the answer is that of the set itself.
        """
        for _ in range(_MOST_CUTS):
            solution = self._solver.solve(model._replace(rows=Rows.stack([model.rows, *cuts])))
            x = solution.x
            if solution.status != "solved" or x is None:
                return solution
            values = [c.value(x) for c in self._concave]
            if min(values, default=0.0) >= -FEASIBLE:
                return solution
            cuts += [_tangent(x, v, c.corners(x)[0]) for c, v in zip(self._concave, values, strict=True) if v < 0]
        return Solution("failed")


def _tangent(x: Floats, value: float, slope: Floats) -> Rows:
    """The half-space value + slope·(y - x) ≥ 0."""
    return Rows.dense(slope[None], np.array([slope @ x - value]))
