"""CFS for any problem in R^n: minimise J(x) subject to φᵢ(x) ≥ 0, A x = b, C x ≤ d and bounds."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cfs_planner.base.arrays import Floats, vector
from cfs_planner.base.errors import InputError, brief, expected, within
from cfs_planner.cfs.constraints import Concave, Constraint, Convex, SemiConvex, bowl_at
from cfs_planner.cfs.costs import QuadraticCost, SmoothCost
from cfs_planner.cfs.iteration import Result, Stopping, iterate
from cfs_planner.cfs.linear import Linear, Matrix, linear_part, rows_of
from cfs_planner.cfs.subgradient import choose_subgradients
from cfs_planner.qp import make_solver
from cfs_planner.qp.banded import Cholesky
from cfs_planner.qp.problem import FEASIBLE, Bowl, Problem, Rows, Solution, band_of

_MOST_NEWTON_STEPS = 100
_MOST_CUTS = 2000
_PRICES = (0.0, 1.0, 1e2, 1e4)  # of missing the equalities, as multiples of the Hessian's size
_FLAT, _CONCAVE = 1e-8, 1e-3  # shares of it: the curvature that a flat cost is given, and one that is refused
_SINGULAR = 1e-14


def solve(
    cost: QuadraticCost | SmoothCost,
    constraints: Sequence[Constraint],
    seed: ArrayLike,
    *,
    equalities: tuple[Matrix, ArrayLike] | None = None,
    inequalities: tuple[Matrix, ArrayLike] | None = None,
    bounds: tuple[Any, Any] | None = None,
    stopping: Stopping | None = None,
    solver: str = "active_set",
) -> Result:
    """Find a local minimum from `seed` (n,), which need not be feasible.

    `equalities` is (A, b) and `inequalities` (C, d), of shapes (m, n) and (m,). `bounds` is (lower, upper), each None,
    a number or (n,). Clarabel replaces `solver` if any constraint is SemiConvex.
    """
    with within("seed"):
        start = vector(seed)
    linear = linear_part(len(start), equalities, inequalities, bounds) if len(start) else None
    if linear is None or (isinstance(cost, QuadraticCost) and len(cost.linear) != len(start)):
        raise InputError(f"the seed has {len(start)} entries, which does not match the cost")
    problem = GeneralProblem(cost, list(expected("constraints", constraints, Iterable)), start, linear, solver)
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
        seed: Floats,
        linear: Linear,
        solver: str = "active_set",
    ) -> None:
        if not isinstance(cost, QuadraticCost | SmoothCost):
            raise InputError(f"cost must be a QuadraticCost or a SmoothCost, got {brief(cost)}")
        for index, constraint in enumerate(constraints):
            if not (isinstance(constraint, Concave | Convex | SemiConvex) and callable(constraint.function)):
                raise InputError(
                    f"constraints[{index}] is no Concave, Convex or SemiConvex function: {brief(constraint)}"
                )
        self._cost, self._linear, self._rows = cost, linear, rows_of(*linear)
        self._concave = [c for c in constraints if isinstance(c, Concave)]
        self._others = [c for c in constraints if not isinstance(c, Concave)]
        self._factors: list[Floats | None] = []
        """For each entry of those others: F of a semi-convex one."""
        for each in self._others:
            count = len(each.values(seed))
            self._factors += each.factors(len(seed), count) if isinstance(each, SemiConvex) else [None] * count
        self._solver = make_solver(solver)
        if any(factor is not None for factor in self._factors):
            self._solver = make_solver("clarabel")
        self._fixed_model = self._model(seed) if isinstance(cost, QuadraticCost) else None

    def measure(self, x: Floats) -> tuple[float, float]:
        """The cost and the feasibility error, the linear part included."""
        errors = [-c.values(x).min(initial=0.0) for c in (*self._concave, *self._others)]
        return self._cost.value(x), float(max([self._linear.error(x), *errors]))

    def convex_set(self, x: Floats) -> ConvexSet:
        """A half-space for each convex constraint, and a bowl for each semi-convex one."""
        values, corners = _linearised(self._others, x)
        if len(values) != len(self._factors):
            raise InputError(
                f"the constraints had {len(self._factors)} entries at the seed, and have {len(values)} now"
            )
        slopes = self._chosen(x, values, corners)
        flat, bowls = [i for i, factor in enumerate(self._factors) if factor is None], []
        for value, slope, factor in zip(values, slopes, self._factors, strict=True):
            if factor is not None:
                used = np.flatnonzero((slope != 0) | factor.any(axis=0))
                bowls.append(bowl_at(used, x[used], value, slope[used], factor[:, used]))
        return ConvexSet(Rows.stack([self._rows, _tangents(x, values[flat], slopes[flat])]), bowls)

    def minimise(self, convex_set: ConvexSet, x: Floats) -> Solution:
        """Newton's method inside the set: one step for a quadratic cost, damped steps for any other."""
        cuts: list[Rows] = []
        if self._fixed_model is not None:
            return self._solve_within_concave(Problem(*self._fixed_model, *convex_set), cuts)
        inside = self.measure(x)[1] <= FEASIBLE
        for _ in range(_MOST_NEWTON_STEPS):
            solution = self._solve_within_concave(Problem(*self._model(x), *convex_set), cuts)
            if solution.status != "solved" or solution.x is None:
                return solution
            step, cost, slope = solution.x - x, self._cost.value(x), self._cost.slope(x)
            while inside and self._cost.value(x + step) > cost + 1e-4 * slope @ step and np.abs(step).max() > 1e-12:
                step /= 2
            x, inside = x + step, True
            if np.abs(step).max() <= 1e-7 * max(1.0, np.abs(x).max()):
                break
        return Solution("solved", x)

    def _chosen(self, x: Floats, values: Floats, corners: list[Floats]) -> Floats:
        """One sub-gradient for each entry. At a kink, the other constraints that bind have a say."""
        if all(len(options) == 1 for options in corners):
            return np.reshape(corners, (-1, len(x)))
        concave, their_corners = _linearised(self._concave, x)
        normals = self._linear.binding(x)
        descent = self._linear.along_equalities(self._cost.slope(x))
        every = [*values, *concave, *np.zeros(len(normals))], [*corners, *their_corners, *normals[:, None]]
        return np.array(choose_subgradients(descent, *every)[: len(values)])

    def _model(self, x: Floats) -> tuple[Floats, Floats]:
        """The band of the Hessian and the gradient at 0, of J's quadratic model about x plus ½ rho |A x - b|².

        That term is 0 where the equalities hold. For a large enough rho it makes the model strictly convex if J is so
        along them (Nocedal and Wright, "Numerical Optimization", theorem 17.5).
        """
        curvature, (matrix, target) = sparse.csr_array(self._cost.curvature(x)), self._linear.equalities
        lengths = np.maximum(np.sqrt(np.ravel((matrix * matrix).sum(axis=1))), 1e-300)
        matrix, target = sparse.csr_array(matrix.multiply(1 / lengths[:, None])), target / lengths
        size, is_exact = float(abs(curvature).max()) or 1.0, isinstance(self._cost, QuadraticCost)
        squares, unit = matrix.T @ matrix, sparse.identity(len(x))
        for lift in [0.0] if is_exact else max(size, 1.0) * np.geomspace(_FLAT, _CONCAVE, 6):
            for price in size * np.array(_PRICES[: None if squares.nnz else 1]):
                if _is_definite(hessian := curvature + price * squares + lift * unit):
                    return band_of(hessian), self._cost.slope(x) - curvature @ x - lift * x - price * (
                        matrix.T @ target
                    )
        where = " where the equalities hold" * bool(squares.nnz)
        if is_exact:
            raise InputError(f"hessian must be positive definite{where}, since CFS needs a strictly convex cost")
        raise InputError(f"the cost is not convex{where}: its Hessian has a negative eigenvalue at x = {x}")

    def _solve_within_concave(self, model: Problem, cuts: list[Rows]) -> Solution:
        """Solve, adding a tangent of each concave constraint that the answer breaks, until it breaks none.

        A tangent of a concave function cuts off no feasible point, so the answer is that of the set itself.
        """
        for _ in range(_MOST_CUTS):
            solution = self._solver.solve(model._replace(rows=Rows.stack([model.rows, *cuts])))
            x = solution.x
            if solution.status != "solved" or x is None:
                return solution
            least = [c.values(x).min(initial=0.0) for c in self._concave]
            if min(least, default=0.0) >= -FEASIBLE:
                return solution
            values, corners = _linearised([c for c, value in zip(self._concave, least, strict=True) if value < 0], x)
            cuts.append(_tangents(x, values[values < 0], np.array([options[0] for options in corners])[values < 0]))
        return Solution("failed")


def _is_definite(matrix: Matrix) -> bool:
    """Beyond rounding, whatever the units of x. So it is scaled to a diagonal of 1."""
    if not (diagonal := matrix.diagonal()).min() > 0:
        return False
    cholesky = Cholesky(band_of((scale := sparse.diags(diagonal**-0.5)) @ matrix @ scale))
    return cholesky.definite and cholesky.least_eigenvalue > _SINGULAR


def _linearised(constraints: Sequence[Constraint], x: Floats) -> tuple[Floats, list[Floats]]:
    """The values of all their entries, and the corners of each one's sub-differential."""
    values = [c.values(x) for c in constraints]
    corners = [each for c, own in zip(constraints, values, strict=True) if len(own) for each in c.corners(x, len(own))]
    return np.concatenate([np.empty(0), *values]), corners


def _tangents(x: Floats, values: Floats, slopes: Floats) -> Rows:
    """The half-spaces values + slopes (y - x) ≥ 0."""
    return rows_of(sparse.csr_array(slopes), slopes @ x - values)
