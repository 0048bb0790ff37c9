"""Runs the route searches of one task, a slice in each cycle."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import moved
from cfs_planner.geometry.sight import UNOBSTRUCTED
from cfs_planner.perception.world import World
from cfs_planner.robot.limits import Limits, mobility_of, seconds_to_stop
from cfs_planner.robot.plans import VX, VY, YAW, X
from cfs_planner.robot.settings import ControlSettings
from cfs_planner.route.paths import LEEWAY, VIEW, rejoin_index
from cfs_planner.route.route import FORWARD, REVERSE, Route
from cfs_planner.route.search import Found, Request, search

_BUDGET = 650.0  # roughly microseconds of search in a cycle; twice this while the robot stands
_REST = 0.4  # s between searches, at least


class Task(NamedTuple):
    """`goal` is (x, y, yaw), with NaN for any yaw. `path` is to be followed on the way there, if there is one."""

    goal: tuple[float, float, float]
    path: Floats | None = None

    def moved(self, x: float, y: float, yaw: float) -> "Task":
        """The task after p ← R(yaw) p + (x, y)."""
        gx, gy, gyaw = moved(np.array([self.goal]), x, y, yaw)[0].tolist()
        return Task((gx, gy, gyaw), None if self.path is None else moved(self.path, x, y, yaw))


class Scout:
    """At most one search is under way. It is `needed` if the robot has no fit route, and otherwise only a review."""

    def __init__(self, world: World, body: Body, limits: Limits, settings: ControlSettings) -> None:
        self._world, self._body, self._limits, self._settings = world, body, limits, settings
        self._mobility = mobility_of(limits)
        self.needed, self.goal = False, (0.0, 0.0, 0.0)
        self.branch: int | None = None
        """The pose of the present route at which the search under way leaves it."""
        self.shared = 0.0
        """Metres at the end of the last route found that are those of the given path."""
        self._search: Generator[float, None, Found] | None = None
        self._due = self._began = -math.inf
        self._closest = 0.0
        self._origin: Floats = np.zeros(2)
        self._revision: object = None
        self._failures = 0
        self._shunned: list[Floats] = []
        self.stalled_at = (math.inf, 0.0)
        """Where the robot last stalled. Searches from near there are exacting."""

    def shun(self, place: Floats) -> None:
        """Make later routes avoid a point (x, y) where they can."""
        self._shunned = [*self._shunned[-7:], place]

    def hurry(self) -> None:
        """Let the next search begin as soon as the present one has ended."""
        self._due = -math.inf

    def cancel(self) -> None:
        """Drop the search under way."""
        self._search = self.branch = None

    def is_due(self, now: float, state: Floats, needed: bool) -> bool:
        """Whether to begin a search. A review waits for the world to change, and one left far behind is dropped."""
        if self._search is not None:
            apart = math.dist(state[X:YAW], self._origin)
            self._closest = min(self._closest, apart)
            return apart > self._closest + 1.5
        return now >= self._due and (needed or self._world.revision != self._revision)

    def begin(
        self,
        now: float,
        state: Floats,
        task: Task,
        route: Route | None,
        progress: float,
        blocked_at: float,
        branch: int | None,
        margin: float,
        needed: bool,
    ) -> None:
        """Search from the pose `branch` of `route`, or from the robot's own. `route` is clear until `blocked_at`."""
        self.needed, self.goal, self.branch = needed, task.goal, branch
        self._began, self._due, self._revision = now, math.inf, self._world.revision
        start = (state[X : YAW + 1] if route is None or branch is None else route.poses[branch]).copy()
        self._origin, self._closest = start[:2], math.dist(state[X:YAW], start[:2])
        moving = seconds_to_stop(self._limits, state[VX], state[VY], 0.0) > 0.1
        gear = (REVERSE if state[VX] < 0 else FORWARD) if moving else None
        goal, tolerance = task.goal, self._settings.goal_tolerance
        if not self._limits.turning_radius and math.dist(start[:2], goal[:2]) < 0.8 * tolerance:
            goal = float(start[0]), float(start[1]), goal[2]
        request = Request(self._body, self._mobility, margin, start, gear, goal, tolerance, self._shunned, not needed)
        request = replace(request, exacting=math.dist(start[:2], self.stalled_at) < 1.5)
        self._search = self._searching(request, route, progress, blocked_at, task.path is not None)

    def work(self, now: float, busy: bool) -> Found | None:
        """Do this cycle's share. Returns the result in the cycle in which the search ends."""
        budget = _BUDGET * (1 if busy else 2)
        try:
            while self._search is not None and budget > 0:
                budget -= next(self._search)
        except StopIteration as finished:
            self.cancel()
            self._due = min(self._due, now + max(_REST, now - self._began))
            return finished.value
        return None

    def _searching(
        self, request: Request, route: Route | None, progress: float, blocked_at: float, given: bool
    ) -> Generator[float, None, Found]:
        """To the goal; or to where a given path is clear again, further on after each failure."""
        world, rejoin = self._world, None
        if given and route is not None:
            beyond = (1.0 + 2 * self._mobility.turning_radius) * 2**self._failures
            leaves = progress if self.branch is None else float(route.distance[self.branch])
            view = max(VIEW, blocked_at + 0.3 - leaves if blocked_at < math.inf else 0.0)
            rejoin = yield from rejoin_index(route, leaves, view, beyond, self._body, request.margin, world.standing)
            if rejoin is not None:
                request = replace(request, goal=tuple(route.poses[rejoin].tolist()), tolerance=LEEWAY)
        sight = UNOBSTRUCTED if self._settings.unseen_speed else world.sight
        found = yield from search(request, world.standing, world.extent, sight)
        if found.route is None:
            self._failures = min(self._failures + 1, 20)
            if rejoin is not None:
                self.hurry()
            return found
        self.shared = 0.0 if route is None or rejoin is None else float(route.distance[-1] - route.distance[rejoin])
        self._failures, parts = 0, [found.route.part(0)]
        if route is not None and self.branch is not None:
            parts = [route.part(route.index_at(progress), self.branch + 1), found.route.part(1)]
        if route is not None and rejoin is not None:
            parts.append(route.part(rejoin + 1))
        return replace(found, route=Route(*map(np.concatenate, zip(*parts, strict=True))))
