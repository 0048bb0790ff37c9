"""The trajectory problem in the form that the CFS iteration takes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.cfs.iteration import Result, Stopping, Stride, iterate
from cfs_planner.geometry.obstacles import Boundary, KeepIn, Notched, Obstacle, Window, window_of
from cfs_planner.geometry.polylines import interpolated
from cfs_planner.geometry.timeline import check_times, timeline_of
from cfs_planner.qp import make_solver
from cfs_planner.qp.problem import Bowl, Problem, Rows, Solution
from cfs_planner.trajectory import corridor
from cfs_planner.trajectory.at_waypoints import WaypointSet
from cfs_planner.trajectory.cost import FIXED, cost_at, cost_of
from cfs_planner.trajectory.curved import CurvedObstacle
from cfs_planner.trajectory.limits import limit_rows, peak
from cfs_planner.trajectory.settings import TrajectorySettings
from cfs_planner.trajectory.strides import Strides

_CURVED = (Boundary, Notched)
_FREE = slice(2 * FIXED, -2 * FIXED)
_TANGENT_OFFSETS = np.linspace(-0.6, 0.6, 7)[:, None]  # m from a waypoint, at which a curved side is drawn


Corridor = tuple[Rows, list[Bowl]]
"""F(x), which holds only until the next is built: the rows of the convex pieces, and the curved obstacles' bowls."""


class TrajectoryProblem:
    """An iterate is all n waypoints, flattened to (2 n,). The QP's variables are those between the fixed ends.

    All positions in here are measured from the start, so that a far origin costs no precision.
    """

    def __init__(
        self,
        start: Floats,
        goal: Floats,
        obstacles: Sequence[Obstacle],
        margin: float,
        settings: TrajectorySettings,
        solver: str,
    ) -> None:
        n = settings.points
        self.origin, self.goal, self.obstacles = start, goal - start, obstacles
        self.margin, self.settings = margin, settings
        self.step, self.swept = settings.duration / (n - 1), settings.clearance == "swept"
        self.times, self.fixed_only, self.straight = _laid_out(
            n, self.step, self.goal, *settings.start_velocity, *settings.goal_velocity
        )
        checked = check_times(self.times, obstacles) if self.swept else self.times
        window = self.window() if any(isinstance(o, KeepIn) for o in obstacles) else (0.0, 0.0, 0.0, 0.0)
        shapes = [(o, o.pieces(window)) for o in obstacles if not isinstance(o, _CURVED)]
        self.timeline = timeline_of(shapes, checked, start)
        self._curved = [
            CurvedObstacle(o, margin, checked, self.samples, start, self.swept)
            for o in obstacles
            if isinstance(o, _CURVED)
        ]
        self.solver_name = "clarabel" if any(c.needs_bowls for c in self._curved) else solver
        self._solver = make_solver(self.solver_name)

        reference = self.straight if settings.reference is None else _resampled(settings.reference - start, n)
        self._cost = cost_of(settings.weights, self.step, self.fixed_only, start, reference)
        self._set: corridor.SweptSet | WaypointSet
        if self.swept:
            self._set = corridor.SweptSet(self.timeline, self.samples, margin, 2 if len(checked) == n else 4)
        else:
            self._set = WaypointSet(self.timeline, margin)
        self._limits: dict[int, float] = {}
        self._limit_rows: list[Rows] = []
        self._measured: Floats | None = None

    @cached_property
    def samples(self) -> corridor.Samples:
        """Where between the waypoints each checked time lies."""
        return corridor.Samples(*corridor.samples_of(self.timeline.times, self.step, len(self.times)))

    def window(self) -> Window:
        """A box in the world that holds everything, with room to pass round it."""
        ends = np.array([self.origin, self.origin + self.goal])
        return window_of(ends, self.obstacles, self.times[[0, -1]], 2 * self.margin + 1 + 0.1 * np.abs(self.goal).max())

    def limit(self, limits: dict[int, float]) -> None:
        """Set the limits on speed (key 1) and acceleration (key 2)."""
        self._limits = limits
        self._limit_rows = [limit_rows(self.fixed_only, order, self.step, limit) for order, limit in limits.items()]

    def iterate(self, seed: Floats, stopping: Stopping) -> Result:
        """Run CFS from `seed`, in strides if the sub-problem has nothing but half-planes."""
        if self._curved or self._limits or self.solver_name != "active_set":
            return iterate(self, seed, stopping)
        strides = Strides(self._set, self._cost)

        def strider(x: Floats, cost: float, error: float, stopping: Stopping, most: int, seconds: float) -> Stride:
            self.convex_set(x)
            stride, current = strides.take(x, cost, error, stopping, most, seconds)
            self._measured = stride.iterates[-1] if current else None
            return stride

        return iterate(self, seed, stopping, strider)

    def iterate_of(self, free: Floats) -> Floats:
        """The iterate that has the waypoints `free` (2 (n - 4),) between the fixed ends."""
        x = self.fixed_only.flatten()
        x[_FREE] = free
        return x

    def measure(self, x: Floats) -> tuple[float, float]:
        """The cost, and the most by which the margin (in m) or a limit (in its own unit) is broken.

        Finding those builds F(x), which is kept for `convex_set`.
        """
        waypoints = x.reshape(-1, 2)
        cost = cost_at(waypoints, self._cost.weights, self._cost.targets)
        error = self._set.build(waypoints, self._cost)
        bowls: list[Bowl] = []
        for obstacle in self._curved:
            own, own_error = obstacle.convex_set(waypoints)
            bowls, error = bowls + own, max(error, own_error)
        for order, limit in self._limits.items():
            error = max(error, peak(waypoints, order, self.step) - limit)
        self._measured, self._corridor = x, (self._set.rows, bowls)
        return cost, error

    def convex_set(self, x: Floats) -> Corridor:
        """F(x)."""
        if x is not self._measured:
            self.measure(x)
        return self._corridor

    def minimise(self, convex_set: Corridor, x: Floats) -> Solution:
        """Solve the QP, or the conic problem if an obstacle is curved."""
        rows, bowls = convex_set
        if bowls or self._limit_rows:
            flat = [
                Rows(b.columns[None], b.slope[None], np.array([b.bound]), np.array([np.inf]))
                for b in bowls
                if not len(b.factor)
            ]
            rows, bowls = Rows.stack([rows, *flat, *self._limit_rows]), [bowl for bowl in bowls if len(bowl.factor)]
        solution = self._solver.solve(Problem(self._cost.hessian, self._cost.gradient, rows, bowls))
        return solution if solution.x is None else Solution(solution.status, self.iterate_of(solution.x))

    def half_planes(self, x: Floats) -> Floats:
        """F(x) in the world, as rows (t, nx, ny, bound). A bowl on one waypoint is given by some of its tangents."""
        _, bowls = self.convex_set(x)
        rows, tangents = self._set.half_planes(), []
        for bowl in (bowl for bowl in bowls if len(bowl.columns) == 2):
            for point in x[_FREE][bowl.columns] + _TANGENT_OFFSETS * np.sign(bowl.factor.sum(axis=0)):
                bend = bowl.factor @ point - bowl.centre
                slope = bowl.slope - bend @ bowl.factor
                bound = bowl.bound + bend @ bend / 2 - bend @ bowl.factor @ point
                tangents.append((self.times[bowl.columns[0] // 2 + FIXED], *np.append(slope, bound) / np.hypot(*slope)))
        rows = np.vstack([rows, tangents]) if tangents else rows
        _shift(rows, self.origin)
        return rows


@allocating_kernel
def _laid_out(
    n: int, step: float, goal: Floats, vx: float, vy: float, wx: float, wy: float
) -> tuple[Floats, Floats, Floats]:
    """The times (n,), the fixed waypoints among zeros (n, 2), and the straight line (n, 2).

    v and w are the velocities at the start and the goal, in m/s.
    """
    times, fixed, straight = np.empty(n), np.zeros((n, 2)), np.empty((n, 2))
    for i in range(n):
        times[i], straight[i, 0], straight[i, 1] = i * step, i * (goal[0] / (n - 1)), i * (goal[1] / (n - 1))
    fixed[1, 0], fixed[-2, 0], fixed[-1, 0] = vx * step, goal[0] - wx * step, goal[0]
    fixed[1, 1], fixed[-2, 1], fixed[-1, 1] = vy * step, goal[1] - wy * step, goal[1]
    return times, fixed, straight


@kernel
def _shift(planes: Floats, by: Floats) -> None:
    """Move half-planes (t, nx, ny, bound) by the vector `by` (2,)."""
    for row in range(len(planes)):
        planes[row, 3] += planes[row, 1] * by[0] + planes[row, 2] * by[1]


def _resampled(points: Floats, count: int) -> Floats:
    """`points` (m, 2), taken as evenly spaced in time, at `count` even times."""
    return interpolated(points, np.linspace(0, 1, len(points)), np.linspace(0, 1, count))
