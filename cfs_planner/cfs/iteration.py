"""The CFS iteration, x ← argmin J over F(x), and the rules that end it."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from cfs_planner.base.arrays import Floats
from cfs_planner.base.records import Record, setting
from cfs_planner.qp.problem import FEASIBLE, Solution

Status = Literal["converged", "iteration_limit", "deadline", "infeasible", "solver_failed"]


class Convexifiable(Protocol):
    """A problem that can be restricted to a convex part of its feasible set."""

    def convex_set(self, x: Floats) -> Any:
        """F(x), in whatever form `minimise` takes."""

    def minimise(self, convex_set: Any, x: Floats) -> Solution:
        """The point of least cost in `convex_set`, which was built at `x`."""


class Measurable(Convexifiable, Protocol):
    """A problem whose iterates can be judged."""

    def measure(self, x: Floats) -> tuple[float, float]:
        """The cost J(x), and the feasibility error max(0, -φ₁(x), ..., -φₙ(x))."""


@dataclass(frozen=True, kw_only=True)
class Stopping(Record):
    """When the iteration ends. The first two are the paper's ε₁ and ε₂; either is enough."""

    step_tolerance: float = setting(1e-3, "Converged when the norm of a step is at most this")
    cost_tolerance: float = setting(1e-9, "Converged when a step from a feasible point lowers the cost by at most this")
    max_iterations: int = setting(500, "Stop early after this many iterations", least=1)
    deadline: float | None = setting(None, "Stop early once this much time has passed, checked between iterations", "s")


@dataclass(frozen=True)
class Result:
    """`x` is the last feasible iterate, or None if there was none. The lists start with the seed."""

    status: Status
    x: Floats | None
    cost: float
    iterates: list[Floats]
    costs: list[float]
    feasibility_errors: list[float]
    build_seconds: float
    """Time spent building convex sets and measuring iterates."""
    solve_seconds: float
    """Time spent solving sub-problems."""

    @property
    def iterations(self) -> int:
        """How many sub-problems were solved."""
        return len(self.iterates) - 1


class Steps:
    """The loop itself. Iterating gives each sub-problem's solution, up to the first that has no point."""

    def __init__(self, problem: Convexifiable, seed: Floats) -> None:
        self._problem, self._seed = problem, seed
        self.solve_seconds = 0.0

    def __iter__(self) -> Iterator[Solution]:
        x: Floats | None = self._seed
        while x is not None:
            convex_set = self._problem.convex_set(x)
            began = time.perf_counter()
            solution = self._problem.minimise(convex_set, x)
            self.solve_seconds += time.perf_counter() - began
            yield solution
            x = solution.x


def iterate(problem: Measurable, seed: Floats, stopping: Stopping) -> Result:
    """Run CFS from `seed` until a stopping rule holds, keeping every iterate."""
    began = time.perf_counter()
    steps = Steps(problem, seed)
    cost, error = problem.measure(seed)
    iterates, costs, errors = [seed], [cost], [error]
    status: Status = "iteration_limit"
    for solution in steps:
        was_feasible = errors[-1] <= FEASIBLE
        if solution.x is None or solution.status != "solved":
            status = "infeasible" if solution.status == "infeasible" and not was_feasible else "solver_failed"
            break
        cost, error = problem.measure(solution.x)
        if was_feasible and cost > costs[-1]:  # F(x) holds x, so only a solver's tolerance or fault does this
            status = "converged" if cost - costs[-1] <= 1e-4 * max(abs(cost), 1e-6) else "solver_failed"
            break
        step = solution.x - iterates[-1]
        settled = math.sqrt(step.dot(step)) <= stopping.step_tolerance
        settled |= was_feasible and costs[-1] - cost <= stopping.cost_tolerance
        iterates.append(solution.x)
        costs.append(cost)
        errors.append(error)
        if settled and error <= FEASIBLE:
            status = "converged"
            break
        if len(iterates) > stopping.max_iterations:
            break
        if stopping.deadline is not None and time.perf_counter() - began >= stopping.deadline:
            status = "deadline"
            break
    last = next((k for k in reversed(range(len(errors))) if errors[k] <= FEASIBLE), None)
    x, cost = (None, math.inf) if last is None else (iterates[last], costs[last])
    build_seconds = time.perf_counter() - began - steps.solve_seconds
    return Result(status, x, cost, iterates, costs, errors, build_seconds, steps.solve_seconds)
