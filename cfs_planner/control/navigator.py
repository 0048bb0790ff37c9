"""Keeps a route to the goal: follows it leg by leg, and has it searched anew when it is blocked or can be bettered."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.control.models import Limits, mobility_of, seconds_to_stop
from cfs_planner.control.plans import VX, YAW, X, Y, velocity_of
from cfs_planner.control.reference import Stretch, project, survey
from cfs_planner.control.settings import ControlSettings
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import moved
from cfs_planner.geometry.nearby import Nearby
from cfs_planner.perception.world import World
from cfs_planner.route.paths import LEEWAY, rejoin_index, route_along
from cfs_planner.route.route import FORWARD, REVERSE, TURN, TURN_ARM, Route
from cfs_planner.route.search import Found, Request, search

_BUDGET = 700.0  # roughly microseconds of search in a cycle; twice this while there is nothing else to do
_REVIEW = 0.4  # s between searches for a better route
_ROUTE_LEEWAY = 0.06  # m; as LEEWAY, for a route that was searched


class Task(NamedTuple):
    """`goal` is (x, y, yaw), with NaN for any yaw. `path` is to be followed on the way there, if there is one."""

    goal: tuple[float, float, float]
    path: Floats | None = None

    def moved(self, x: float, y: float, yaw: float) -> "Task":
        """The task after p ← R(yaw) p + (x, y)."""
        gx, gy, gyaw = moved(np.array([self.goal]), x, y, yaw)[0].tolist()
        return Task((gx, gy, gyaw), None if self.path is None else moved(self.path, x, y, yaw))


class Navigator:
    """One task's route. `update` is called once a cycle."""

    def __init__(
        self, world: World, body: Body, limits: Limits, settings: ControlSettings, task: Task, state: Floats
    ) -> None:
        self._world, self._body, self._limits, self._settings, self.task = world, body, limits, settings, task
        self._mobility = mobility_of(limits)
        self.route: Route | None = None
        self.progress = 0.0
        self.trouble = ""
        """Why the last search found no route, or "" if it found one."""
        self.changed = False
        """Whether this cycle brought another route or leg."""
        self._leg = self._failures = 0
        self._search: Generator[float, None, tuple[Found, int | None, bool]] | None = None
        self._next_search = self._search_began = -math.inf
        self._search_from = state[X:YAW]
        self._revision: object = None
        self._unfit = self._must_stop = False
        self._searched_for = task.goal
        self._shunned: list[Floats] = []
        if task.path is not None:
            self._adopt(route_along(task.path, self._mobility, state[YAW]), state, anywhere=True)

    @property
    def searching(self) -> bool:
        """Whether a search is under way that the robot cannot do without."""
        return self._search is not None and (self.route is None or self._unfit) and not self.trouble

    @property
    def remaining(self) -> float:
        """Metres left along the route, turns on the spot included."""
        return math.inf if self.route is None else float(self.route.distance[-1]) - self.progress

    def move(self, task: Task, x: float, y: float, yaw: float) -> None:
        """Follow the task where it has been moved to. A route that was searched among obstacles stays where it is."""
        self.task = task
        if self.route is not None and task.path is not None:
            self.route.poses = moved(self.route.poses, x, y, yaw)
        elif self.route is not None:
            x, y, yaw = np.subtract(task.goal, self._searched_for).tolist()
            allowed = 0.3 * self._settings.goal_tolerance + 0.05 * self.remaining
            self._unfit |= (
                math.hypot(x, y) > allowed or abs(yaw) > 0.3 * self._settings.yaw_tolerance + 0.05 * self.remaining
            )

    def stalled(self, again: bool) -> None:
        """Ask for another route. If this has happened here before, the place ahead is shunned."""
        if self.route is not None:
            if again and self.remaining > 1.0:
                ahead = self.route.index_at(self.progress + self._body.swing + self._body.radius)
                self._shunned = [*self._shunned[-7:], self.route.poses[ahead, :2]]
            self._unfit, self._next_search = True, -math.inf

    def update(
        self, now: float, state: Floats, near: Nearby, limits: Limits, reach: float, margin: float, required: float
    ) -> Stretch | None:
        """The stretch to follow, up to `reach` metres long; or None if the robot should stand."""
        self.changed = False
        speed = math.hypot(state[VX], state[VX + 1])
        if self._search is not None and math.dist(state[X:YAW], self._search_from) > 1.5:
            self._search = None  # its route would begin too far behind
        if self._search is None and now >= self._next_search:
            needed = self.route is None or self._unfit
            review = self.task.path is None and self._world.revision != self._revision and self.remaining > 1.5
            if (needed or review) and not (self._must_stop and speed > 0.05):
                self._must_stop, self._search_began, self._revision = False, now, self._world.revision
                self._search, self._search_from = self._searching(state.copy(), margin, not needed), state[X:YAW].copy()
        if self._search is not None:
            self._continue_search(now, state, _BUDGET * (1 if speed > 0.01 else 2))
        if self.route is None:
            return None
        if self._follow(self.route, state):
            self._finish(now, state)
        route, stop = self.route, self.route.stops[self._leg]
        first = min(route.index_at(self.progress), stop - 1)
        last = max(min(route.index_at(self.progress + reach), stop), first + 1)
        stretch = survey(
            self._body,
            near,
            limits,
            route.poses[first : last + 1],
            route.distance[first : last + 1],
            int(route.gears[stop]),
            last == stop,
            margin,
            required,
            _ROUTE_LEEWAY if self.task.path is None else LEEWAY,
        )
        x, y, yaw = route.poses[first].tolist()
        astray = math.hypot(x - state[X], y - state[Y]) > 0.8
        astray |= limits.turning_radius > 0 and math.cos(yaw - state[YAW]) < 0.5
        if astray or stretch.blocked <= last - first:
            self._give_up_route(now)
        return stretch if len(stretch.poses) > 1 and not self._must_stop else None

    def _finish(self, now: float, state: Floats) -> None:
        """At the route's end, turn to the goal's heading; or if the goal has been missed, search again."""
        goal, settings = self.task.goal, self._settings
        there = math.dist(state[X:YAW], goal[:2]) < settings.goal_tolerance
        askew = abs(math.remainder(goal[2] - state[YAW], math.tau)) > max(0.9 * settings.yaw_tolerance, 0.07)
        if there and askew and not self._limits.turning_radius:
            turn = np.array([state[X : YAW + 1], (state[X], state[Y], goal[2])])
            self._adopt(Route(turn, np.array([TURN, TURN])), state, anywhere=False)
        elif (askew or not there) and seconds_to_stop(self._limits, *velocity_of(state)) < 0.02:
            self._give_up_route(now)

    def _give_up_route(self, now: float) -> None:
        if not self._unfit and not self.trouble:
            self._next_search = now
        self._unfit = True

    def _follow(self, route: Route, state: Floats) -> bool:
        """Move `progress` up to the robot, and on to the next leg once this one is done. True at the route's end."""
        while True:
            stop = route.stops[self._leg]
            end, first = float(route.distance[stop]), route.index_at(self.progress)
            if route.gears[stop] == TURN:
                way = math.copysign(TURN_ARM, route.poses[stop, 2] - route.poses[stop - 1, 2])
                turned = way * math.remainder(state[YAW] - route.poses[first, 2], math.tau)
                self.progress = min(max(self.progress, route.distance[first] + turned), end)
                done = end - self.progress < 0.06 * TURN_ARM
            else:
                poses, distance = route.poses[first : stop + 1], route.distance[first : stop + 1]
                self.progress = project(poses, distance, state[X], state[Y], self.progress, self.progress + 0.5)
                slow = seconds_to_stop(self._limits, state[VX], state[VX + 1], 0.0) < 0.1
                done = end - self.progress < min(0.02, 0.3 * self._settings.goal_tolerance) and slow
            if not done or self._leg == len(route.stops) - 1:
                return done
            self._leg, self.progress, self.changed = self._leg + 1, end, True

    def _searching(
        self, state: Floats, margin: float, optional: bool
    ) -> Generator[float, None, tuple[Found, int | None, bool]]:
        """Search to the goal, or to where a given path is clear again; the index of that pose is returned too."""
        goal, tolerance, rejoin = self.task.goal, self._settings.goal_tolerance, None
        if self.task.path is not None and self.route is not None:
            beyond = (1.0 + 2 * self._mobility.turning_radius) * 2**self._failures
            rejoin = yield from rejoin_index(
                self.route, self.progress, beyond, self._body, margin, self._world.standing
            )
            if rejoin is not None:
                goal, tolerance = tuple(self.route.poses[rejoin].tolist()), LEEWAY
        if rejoin is None and not self._limits.turning_radius and math.dist(state[X:YAW], goal[:2]) < 0.8 * tolerance:
            goal = state[X], state[Y], goal[2]
        moving = seconds_to_stop(self._limits, state[VX], state[VX + 1], 0.0) > 0.1
        gear = (REVERSE if state[VX] < 0 else FORWARD) if moving else None
        request = Request(
            self._body, self._mobility, margin, state[X : YAW + 1], gear, goal, tolerance, self._shunned, optional
        )
        self._searched_for = self.task.goal if self._unfit else self._searched_for
        found = yield from search(request, self._world.standing, self._world.extent, self._world.sight)
        return found, rejoin, optional

    def _continue_search(self, now: float, state: Floats, budget: float) -> None:
        assert self._search is not None
        try:
            while budget > 0:
                budget -= next(self._search)
        except StopIteration as finished:
            self._search = None
            self._next_search = now + max(_REVIEW, now - self._search_began)
            self._conclude(now, state, *finished.value)

    def _conclude(self, now: float, state: Floats, found: Found, rejoin: int | None, optional: bool) -> None:
        """Take the route that was found if the present one is unfit, or if it is clearly cheaper."""
        old, new = self.route, found.route
        if new is None and optional:
            return
        if new is None:
            self.trouble, self._failures = found.reason, min(self._failures + 1, 20)
            if rejoin is not None:
                self._next_search = now
            return
        self.trouble, self._failures = "", 0
        if old is not None and optional:
            old_cost = found.cost_of(old, old.index_at(self.progress))
            here = project(new.poses, new.distance, state[X], state[Y], 0.0, 3.0) if new.gears[0] != TURN else 0.0
            if found.cost_of(new, new.index_at(here)) > 0.95 * old_cost - 0.3:
                self._next_search = now if self._unfit else self._next_search
                return
            self._unfit |= old_cost == math.inf
        moving = seconds_to_stop(self._limits, state[VX], 0.0, 0.0) > 0.15
        if moving and new.gears[0] * state[VX] <= 0:  # it would overrun that route's start, so it stops and asks again
            if self._unfit:
                self._must_stop, self._next_search = True, now
            return
        self._adopt(new if old is None or rejoin is None else new.joined(old, rejoin), state, anywhere=False)

    def _adopt(self, route: Route, state: Floats, anywhere: bool) -> None:
        """Begin where the robot is. On a given path that is the first place that comes about as near as any."""
        index = 0
        if route.gears[0] != TURN:
            last = len(route.poses) - 1 if anywhere else min(route.index_at(3.0), route.stops[0])
            misses = np.hypot(route.poses[: last + 1, 0] - state[X], route.poses[: last + 1, 1] - state[Y])
            index = int(np.argmax(misses <= misses.min() + (0.5 if anywhere else 0.05)))
        self.route, self.progress, self._unfit, self.changed = route, float(route.distance[index]), False, True
        self._leg = int(np.searchsorted(route.stops, index))
