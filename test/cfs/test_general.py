import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize, nnls

from cfs_planner import Concave, Convex, InputError, QuadraticCost, SemiConvex, SmoothCost, Stopping, solve
from cfs_planner.cfs.general import GeneralProblem
from cfs_planner.cfs.linear import linear_part
from cfs_planner.cfs.subgradient import choose_subgradients

from test.oracle import box, signed_distance

TIGHT = Stopping(step_tolerance=1e-7, cost_tolerance=0)
SQUARE = Convex(lambda p: signed_distance(box(-1, -1, 1, 1), p))


def nearest_to(target):
    target = np.array(target, float)
    return QuadraticCost(2 * np.eye(len(target)), -2 * target, target @ target)


def outside_ball(centre, radius):
    return Convex(lambda x: np.linalg.norm(x - centre) - radius, lambda x: (x - centre) / np.linalg.norm(x - centre))


def random_problem(rng, n):
    """Two balls to stay out of, one to stay in, and a wavy wall."""
    root, wave = rng.normal(size=(n, n)), rng.uniform(0.5, 2)
    cost = QuadraticCost(root @ root.T + np.eye(n), rng.normal(size=n))
    bound = np.diag([0.5 * wave**2] + [0.0] * (n - 1))
    constraints = [
        outside_ball(rng.normal(size=n) * 0.3, 1.0),
        outside_ball(rng.normal(size=n), 0.5),
        Concave(lambda x: 25 - x @ x),
        SemiConvex(lambda x: x[1] - 0.2 - 0.5 * np.sin(wave * x[0]), hessian_bound=bound),
    ]
    return cost, constraints, np.array([0.5, 3.5] + [0.3] * (n - 2))


@pytest.mark.parametrize("n", [2, 3, 6])
def test_iterates_stay_feasible_descend_and_end_at_a_kkt_point(n):
    rng = np.random.default_rng(n)
    for _ in range(6):
        cost, constraints, seed = random_problem(rng, n)
        result = solve(cost, constraints, seed, stopping=TIGHT)
        assert result.status == "converged"
        assert all(c.function(x) >= -1e-6 for c in constraints for x in result.iterates[1:])
        assert np.all(np.diff(result.costs[1:]) <= 0)
        steps = 1e-6 * np.eye(n)
        active = [c.function for c in constraints if c.function(result.x) < 1e-5]
        normals = np.array([[(f(result.x + h) - f(result.x - h)) / 2e-6 for h in steps] for f in active])
        assert nnls(np.vstack([np.zeros(n), *normals]).T, cost.hessian @ result.x + cost.linear)[1] < 5e-3


def test_each_convex_set_lies_inside_the_feasible_set():
    rng, inside = np.random.default_rng(5), 0
    for _ in range(20):
        cost, constraints, _ = random_problem(rng, 2)
        rows, bowls = GeneralProblem(cost, constraints, np.zeros(2), linear_part(2, None, None, None)).convex_set(
            rng.uniform(-2, 2, 2)
        )
        for x in rng.uniform(-3, 3, (200, 2)):
            if np.all(rows.values @ x >= rows.lower) and all(bowl.slack(x) >= 0 for bowl in bowls):
                inside += 1
                assert all(c.function(x) >= -1e-8 for c in constraints)
    assert inside > 200


def test_the_papers_square_example():
    rows, _ = GeneralProblem(nearest_to([0, 0]), [SQUARE], np.zeros(2), linear_part(2, None, None, None)).convex_set(
        np.array([-1.5, -1.5])
    )
    assert np.append(rows.values, rows.lower) * np.sqrt(2) == pytest.approx([-1, -1, 2], abs=1e-6)


def test_the_papers_notch_example_is_the_parabola_itself():
    notch = SemiConvex(lambda p: -(p[0] ** 2) - p[1], hessian_bound=np.diag([2.0, 0.0]))
    _, (bowl,) = GeneralProblem(nearest_to([0, 0]), [notch], np.zeros(2), linear_part(2, None, None, None)).convex_set(
        np.array([0.0, -1.0])
    )
    for p in np.random.default_rng(0).normal(size=(10, 2)):
        assert bowl.slack(p) == pytest.approx(-p[1] - p[0] ** 2, abs=1e-6)


def test_a_seed_in_the_middle_of_a_square_breaks_the_tie_toward_the_smallest_entry():
    assert solve(nearest_to([0, 0]), [SQUARE], [0, 0]).x == pytest.approx([-1, 0], abs=1e-5)


@pytest.mark.parametrize(("target", "expected"), [((0.5, 0), (1, 0)), ((0, 0.5), (0, 1)), ((0, 0), (0, 1))])
def test_a_seed_on_a_corner_leaves_along_the_steepest_face(target, expected):
    assert solve(nearest_to(target), [SQUARE], [1, 1]).x == pytest.approx(expected, abs=1e-5)


def test_a_descent_inside_the_subdifferential_is_itself_the_subgradient():
    (chosen,) = choose_subgradients(np.array([-1.0, -3.0]), [0.0], [np.eye(2)])
    assert chosen == pytest.approx([0.25, 0.75])


def test_a_neighbouring_constraint_decides_which_face_is_kept():
    wall = np.array([[1.0, 0.0]])  # forbids the tie-break's own direction, (-1, 0)
    assert choose_subgradients(np.array([1.0, 1.0]), [0.0, 0.0], [np.eye(2), wall])[0] == pytest.approx([1, 0])


@pytest.mark.parametrize("solver", ["active_set", "osqp", "clarabel"])
def test_a_concave_constraint_is_kept_whole(solver):
    result = solve(nearest_to([3, 4]), [Concave(lambda x: 1 - x @ x)], [-0.5, 0], solver=solver)
    assert result.iterates[1] == pytest.approx([0.6, 0.8], abs=2e-3)


def test_a_smooth_cost_with_equalities_and_no_derivatives():
    def cost(x):
        return np.exp(x).sum() + 0.1 * x @ x + (x[0] - 0.2) ** 4

    seed, ball = [2.0, -1.0, -0.5], Convex(lambda x: np.linalg.norm(x) - 1)
    result = solve(SmoothCost(cost), [ball], seed, equalities=([[1, 1, 1]], [0.5]), stopping=TIGHT)
    rules = [{"type": "ineq", "fun": ball.function}, {"type": "eq", "fun": lambda x: x.sum() - 0.5}]
    assert result.status == "converged"
    assert result.x.sum() == pytest.approx(0.5)
    assert result.cost == pytest.approx(minimize(cost, result.x, constraints=rules, tol=1e-12).fun, abs=1e-5)


def test_each_stopping_rule_ends_the_iteration():
    def run(**rules):
        off = {"step_tolerance": 0, "cost_tolerance": 0}
        return solve(nearest_to([0.2, 0]), [outside_ball(np.zeros(2), 1)], [-1, 2], stopping=Stopping(**off | rules))

    by_step, by_cost = run(step_tolerance=0.05), run(cost_tolerance=1e-2)
    steps, drops = np.linalg.norm(np.diff(by_step.iterates, axis=0), axis=1), -np.diff(by_cost.costs)
    assert by_step.status == by_cost.status == "converged"
    assert steps[-1] <= 0.05 < steps[:-1].min()
    assert drops[-1] <= 1e-2 < drops[:-1].min()
    for rules, status in (({"max_iterations": 1}, "iteration_limit"), ({"deadline": 0}, "deadline")):
        early = run(**rules)
        assert (early.status, early.iterations) == (status, 1)
        assert np.linalg.norm(early.x) >= 1


def test_an_empty_convex_set_is_infeasible():
    result = solve(nearest_to([0]), [Convex(lambda x: x[0] - 1), Convex(lambda x: -x[0] - 1)], [0.0])
    assert (result.status, result.x, result.feasibility_errors) == ("infeasible", None, [1.0])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: solve(QuadraticCost([[1, 0], [0, -1]]), [], [0, 0]), "positive definite"),
        (lambda: solve(nearest_to([0, 0]), [], [0, 0, 0]), "3 entries"),
        (lambda: solve(nearest_to([0]), [lambda x: x], [0]), "Concave, Convex or SemiConvex"),
        (lambda: solve(nearest_to([0]), [Convex(lambda x: np.nan)], [0]), "returned nan"),
        (lambda: solve(nearest_to([0]), [SemiConvex(sum, hessian_bound=-1)], [0]), "semi-definite"),
        (lambda: solve(SmoothCost(lambda x: -x @ x), [], [1.0]), "not convex"),
    ],
)
def test_a_mistake_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def slsqp(cost, seed, *constraints, **options):
    found = minimize(cost.value, seed, jac=cost.slope, method="SLSQP", constraints=constraints, tol=1e-10, **options)
    assert found.success
    return found.x


@pytest.mark.parametrize("solver", ["active_set", "osqp", "clarabel"])
@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.coo_array])
def test_bounds_and_inequalities_give_what_another_solver_finds(solver, form):
    rng = np.random.default_rng(1)
    root, matrix, low = rng.normal(size=(30, 30)), rng.normal(size=(8, 30)), np.where(np.arange(30) % 3, -0.1, -np.inf)
    cost = QuadraticCost(form(root.T @ root + np.eye(30)), 10 * rng.normal(size=30))
    found = solve(cost, [], np.ones(30), inequalities=(form(matrix), np.full(8, 0.1)), bounds=(low, 0.2), solver=solver)
    wanted = slsqp(cost, np.zeros(30), LinearConstraint(matrix, ub=0.1), bounds=Bounds(low, 0.2))
    assert found.x == pytest.approx(wanted, abs=1e-5)
    assert np.isclose(wanted, 0.2).any()


@pytest.mark.parametrize("jacobian", [None, np.array, sparse.csr_array])
def test_a_vector_constraint_is_its_entries(jacobian):
    centres, cost = np.array([[0.0, 0.1], [1.2, 0.9]]), QuadraticCost(np.eye(2), [-0.5, -0.5])

    def slopes(x):
        return jacobian((x - centres) / np.linalg.norm(x - centres, axis=1)[:, None])

    together = Convex(lambda x: np.linalg.norm(x - centres, axis=1) - 0.9, jacobian and slopes)
    apart = [Convex(lambda x, centre=centre: np.linalg.norm(x - centre) - 0.9) for centre in centres]
    found = solve(cost, [together], [2, -2])
    assert found.x == pytest.approx(solve(cost, apart, [2, -2]).x, abs=1e-6)
    assert np.linalg.norm(found.x - centres, axis=1) == pytest.approx(0.9, abs=1e-4)
    boxed = solve(cost, [Concave(lambda x: [0.2 - x[0], 0.3 - x[1]])], [0, 0])
    assert boxed.x == pytest.approx([0.2, 0.3], abs=1e-6)


@pytest.mark.parametrize("solver", ["active_set", "osqp", "clarabel"])
@pytest.mark.parametrize("by_bounds", [False, True])
def test_smoothness_is_strictly_convex_once_its_ends_are_fixed(solver, by_bounds):
    bend, low = sparse.csr_array(np.diff(np.eye(41), 2, axis=0)), np.full(41, -np.inf)
    low[20], high = 2.0, np.full(41, np.inf)
    if by_bounds:
        low[[0, -1]] = high[[0, -1]] = 0.0
    ends = None if by_bounds else (np.eye(41)[[0, -1]], [0, 0])
    found = solve(QuadraticCost(bend.T @ bend), [], np.zeros(41), equalities=ends, bounds=(low, high), solver=solver)
    share = 1 - np.abs(np.linspace(-1, 1, 41))
    assert found.x == pytest.approx(3 * share - share**3, abs=2e-3)  # a beam under a load in its middle
    with pytest.raises(InputError, match="positive definite where the equalities hold"):
        solve(QuadraticCost(bend.T @ bend), [], np.zeros(41), equalities=(np.eye(41)[:1], [0]))


@pytest.mark.parametrize("cost", [QuadraticCost(np.diag([2, -6])), SmoothCost(lambda x: x[0] ** 2 - 3 * x[1] ** 2)])
def test_a_saddle_is_minimised_along_an_equality_on_which_it_is_convex(cost):
    assert solve(cost, [], [5, 5], equalities=([[1, -3]], [3])).x == pytest.approx([-1.5, -1.5], abs=1e-4)


def test_convexity_is_judged_whatever_the_scales():
    for row in ([1, 3, 0], [0.7, 0.2, 0]):
        with pytest.raises(InputError, match="positive definite"):
            solve(QuadraticCost(np.diag([0, 0, 1.0]), [1, 0, 0]), [], np.zeros(3), equalities=([row], [1]))
    uneven = solve(
        QuadraticCost(np.diag([1.0, 0, -1])), [], np.ones(3), equalities=([[0, 1e3, 0], [0, 0, 1]], [1e3, 2])
    )
    assert uneven.x == pytest.approx([0, 1, 2], abs=1e-6)
    assert solve(QuadraticCost(np.diag([1e8, 1e-8]), [0, -1e-8]), [], [1, 0]).x == pytest.approx([0, 1], abs=1e-6)
    assert solve(QuadraticCost(np.zeros((2, 2))), [], [0, 0], bounds=([1, 2], [1, 2])).x == pytest.approx([1, 2])


def test_a_large_sparse_problem_stays_sparse():
    n = 50_000  # its dense Hessian would take 20 GB
    change = sparse.diags([-np.ones(n - 1), np.ones(n - 1)], [0, 1], (n - 1, n))
    ends = sparse.csr_array(([1.0, 1.0], ([0, 1], [0, n - 1])), (2, n))
    found = solve(QuadraticCost(change.T @ change), [], np.zeros(n), equalities=(ends, [0, 1]), bounds=(-1, 2))
    assert found.x == pytest.approx(np.linspace(0, 1, n), abs=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": [(0, 1)] * 2}, "bounds: expected a pair"),
        ({"bounds": ([0, 2, 0], 1)}, r"bounds: no x\[1\] lies from 2 to 1"),
        ({"bounds": ([0, 0], None)}, "bounds: each must be None, one number or 3"),
        ({"inequalities": (np.eye(2), [0, 0])}, r"inequalities: C and d must have the shapes \(m, 3\)"),
        ({"equalities": ([[1, 2, "x"]], [0])}, "equalities: A must be numbers"),
    ],
)
def test_a_malformed_linear_part_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        solve(QuadraticCost(np.eye(3)), [], np.zeros(3), **options)
