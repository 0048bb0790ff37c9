"""First guesses for the iteration, from the cheapest to the most thorough."""

from collections.abc import Iterator

import numpy as np
import shapely

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.convex import placed
from cfs_planner.geometry.obstacles import Obstacle, Window
from cfs_planner.geometry.polylines import arc_lengths, interpolated
from cfs_planner.geometry.timeline import timeline_of
from cfs_planner.route.spacetime import timed_route
from cfs_planner.route.visibility import shortest_route
from cfs_planner.trajectory.cost import FIXED
from cfs_planner.trajectory.problem import TrajectoryProblem


class Seeds:
    """Iterating gives (kind, waypoints). Afterwards `found_route` says whether any search found a way.

    `found_fixed_route` says whether there is one round the obstacles that do not move.
    """

    def __init__(self, problem: TrajectoryProblem) -> None:
        self._problem = problem
        self.found_route = self.found_fixed_route = False

    def __iter__(self) -> Iterator[tuple[str, Floats]]:
        problem = self._problem
        if problem.settings.seed == "straight":
            yield "straight", problem.straight
        moving = any(obstacle.moves for obstacle in problem.obstacles)
        first, last = problem.fixed_only[[FIXED - 1, -FIXED]]
        # The first route is drawn with the true margin, so that its absence proves that there is none. The others
        # have more room, in case it squeezes through a gap that the waypoints are too few for, or finer arcs.
        room = problem.margin + 0.5 * np.linalg.norm(problem.goal) / problem.settings.points
        routes = []
        for extra, arc_steps in ((0.0, 4), (0.05 * room, 4), (0.5 * room, 2), (0.0, 32)):
            route = self._route(first, last, extra, arc_steps)
            if route is None and extra == 0:
                self.found_route = self.found_fixed_route = False
                return
            if route is not None:
                self.found_route, self.found_fixed_route = self.found_route or not moving, True
                routes.append(route)
                yield from (("route", waypoints) for waypoints in self._along(route))
                if moving and len(routes) == 1:
                    yield from self._timed(route)
                    # The grids are too coarse for some ways round a slow obstacle, above all under a speed limit.
                    for time in np.array([0.5, 0.0, 1.0]) * problem.times[-1]:
                        if (frozen := self._route(first, last, 0.5 * room, 2, time)) is not None:
                            yield from (("route", waypoints) for waypoints in self._along(frozen))

    def _route(
        self, first: Floats, last: Floats, extra: float, arc_steps: int, time: float | None = None
    ) -> Floats | None:
        """The shortest way round the fixed obstacles, and round the moving ones as they stand at `time` if given."""
        problem, at = self._problem, np.array([time or 0.0])
        window = problem.window()
        fixed = [o for o in problem.obstacles if not o.moves or (time is not None and o.present(at)[0])]
        regions = [_region_at(o, window, at) if o.moves else o.region(window) for o in fixed]
        to_ends = shapely.distance(regions, shapely.multipoints(problem.origin + np.array([first, last])))
        clearances = np.minimum([o.radius + problem.margin + extra for o in fixed], to_ends)
        route = shortest_route(regions, clearances, first + problem.origin, last + problem.origin, window, arc_steps)
        return None if route is None else route - problem.origin

    def _along(self, route: Floats) -> Iterator[Floats]:
        """Waypoints on a route: first at a smooth pace, which may cut corners, and then with one on each corner."""
        settings = self._problem.settings
        distances = arc_lengths(route)
        total, u = distances[-1], np.linspace(0, 1, settings.points - 2)
        leave, arrive = (
            min(np.hypot(*v) * settings.duration, 3 * total) for v in (settings.start_velocity, settings.goal_velocity)
        )
        paced = total * u**2 * (3 - 2 * u) + u * (1 - u) * (leave * (1 - u) - arrive * u)
        yield _padded(interpolated(route, distances, paced))
        for tolerance in np.array([0.0, 0.02, 0.1, 0.3]) * self._problem.margin:
            corners = shapely.get_coordinates(shapely.simplify(shapely.linestrings(route), tolerance))
            if 2 < len(corners) <= len(u):
                distances = arc_lengths(corners)
                spare = np.round(np.interp(distances * total / distances[-1], paced, u) * (len(u) - len(corners)))
                at = np.interp(np.arange(len(u)), spare + np.arange(len(corners)), distances)
                yield _padded(interpolated(corners, distances, at))
                break

    def _timed(self, route: Floats) -> Iterator[tuple[str, Floats]]:
        """Routes through space and time, over the fixed route and a grid: first coarse, then fine.

        The last two cover the moving obstacles too, and take long steps, which come closer to a speed limit.
        """
        problem = self._problem
        points, window = problem.settings.points, problem.window()
        line = timeline_of([(o, o.pieces(window)) for o in problem.obstacles], problem.timeline.times, problem.origin)
        distances = arc_lengths(route)
        fixed = [route, *(o.points - problem.origin for o in problem.obstacles if not o.moves)]
        pad = 0.3 * distances[-1] + 2 * problem.margin + 1
        movers = [
            placed(o.points, *pose) for o in problem.obstacles if o.moves for pose in o.poses(problem.times[[0, -1]])
        ]
        whole = np.vstack([*fixed, *(points - problem.origin for points in movers)])
        for extent, side, most_layers, pads in (
            (route, 16, 14, 1),
            (np.vstack(fixed), 36, 40, 2),
            (whole, 36, 10, 1),
            (route, 36, 6, 1),
        ):
            low, high = extent.min(axis=0) - pad * pads, extent.max(axis=0) + pad * pads
            grid = np.stack(np.meshgrid(*np.linspace(low, high, side).T), axis=2).reshape(-1, 2)
            on_route = interpolated(route, distances, np.linspace(0, distances[-1], 2 * side))
            places = np.vstack([route[[0, -1]], route[1:-1], on_route, grid])
            stops = np.unique(np.linspace(FIXED - 1, points - FIXED, most_layers).round().astype(np.int64))
            layers = np.searchsorted(line.times, problem.times[stops] - 1e-8)
            visited = timed_route(
                line, layers, places, 0.98 * problem.margin + 1e-9, problem.settings.max_speed or 1e30
            )
            if len(visited):
                self.found_route = True
                yield "route", interpolated(places[visited], stops.astype(float), np.arange(points, dtype=float))


def _region_at(obstacle: Obstacle, window: Window, at: Floats) -> shapely.Geometry:
    return shapely.transform(obstacle.region(window), lambda points: placed(points, *obstacle.poses(at)[0]))


def _padded(inner: Floats) -> Floats:
    """Stand-ins for the first and last waypoint, which are fixed anyway."""
    return np.pad(inner, ((1, 1), (0, 0)), "edge")
