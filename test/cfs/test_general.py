import numpy as np
import pytest
from scipy.optimize import minimize, nnls

from cfs_planner import Concave, Convex, InputError, QuadraticCost, SemiConvex, SmoothCost, Stopping, solve
from cfs_planner.cfs.general import GeneralProblem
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
        rows, bowls = GeneralProblem(cost, constraints, 2).convex_set(rng.uniform(-2, 2, 2))
        for x in rng.uniform(-3, 3, (200, 2)):
            if np.all(rows.values @ x >= rows.lower) and all(bowl.slack(x) >= 0 for bowl in bowls):
                inside += 1
                assert all(c.function(x) >= -1e-8 for c in constraints)
    assert inside > 200


def test_the_papers_square_example():
    rows, _ = GeneralProblem(nearest_to([0, 0]), [SQUARE], 2).convex_set(np.array([-1.5, -1.5]))
    assert np.append(rows.values, rows.lower) * np.sqrt(2) == pytest.approx([-1, -1, 2], abs=1e-6)


def test_the_papers_notch_example_is_the_parabola_itself():
    notch = SemiConvex(lambda p: -(p[0] ** 2) - p[1], hessian_bound=np.diag([2.0, 0.0]))
    _, (bowl,) = GeneralProblem(nearest_to([0, 0]), [notch], 2).convex_set(np.array([0.0, -1.0]))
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
        (lambda: QuadraticCost([[1, 0], [0, -1]]), "positive definite"),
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
