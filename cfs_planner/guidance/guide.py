"""Keeps a route to the goal: follows it leg by leg, and asks for another when it is blocked or can be bettered."""

import math
from collections.abc import Sequence

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import moved
from cfs_planner.geometry.nearby import Nearby
from cfs_planner.guidance.lookahead import Stretch, project, survey
from cfs_planner.guidance.replanner import Scout, Task
from cfs_planner.guidance.trail import Trail
from cfs_planner.perception.world import World
from cfs_planner.robot.limits import Limits, mobility_of, seconds_to_stop
from cfs_planner.robot.plans import VX, VY, YAW, X, Y, stopping_time
from cfs_planner.robot.settings import ControlSettings
from cfs_planner.route.paths import LEEWAY, VIEW, are_clear, route_along
from cfs_planner.route.route import TURN, TURN_ARM, Route
from cfs_planner.route.search import Found

_ROUTE_LEEWAY = 0.06  # m; as LEEWAY, for a route that was searched
_ASTRAY = 0.8  # m
_RECOVERY = 3.0  # s
_POSES_IN_VIEW = 100


class Navigator:
    """One task's route. `update` is called once a cycle. Of a given path, at most `left` metres are still to drive."""

    def __init__(
        self,
        world: World,
        body: Body,
        limits: Limits,
        settings: ControlSettings,
        task: Task,
        state: Floats,
        left: float,
    ) -> None:
        self._body, self._limits, self._settings, self.task = body, limits, settings, task
        self._scout = Scout(world, body, limits, settings)
        self.route: Route | None = None
        self.progress = 0.0
        self.trouble = ""
        """Why the last search that was needed found no route, or "" if it found one."""
        self._leg, self._clear_until = 0, math.inf
        self._unfit, self._must_stop, self._holding = True, False, False
        self._aimed_at, self._world = task.goal, world
        self._interrupted: tuple[Route, float, int] | None = None
        """The route, progress and leg that it has left in order to back away."""
        self._stalled_at = self._detour_end = -math.inf
        if task.path is not None:
            route = route_along(task.path, mobility_of(limits), state[YAW])
            self._adopt(route, state, anywhere=True, first=route.index_at(route.distance[-1] - left - 1.0))

    @property
    def searching(self) -> bool:
        """Whether it is waiting for a route, and has no reason yet to think that there is none."""
        return self._unfit and not self.trouble

    @property
    def remaining(self) -> float:
        """Metres left along the route, turns on the spot included."""
        route, progress, _ = self._interrupted or (self.route, self.progress, 0)
        return math.inf if route is None else float(route.distance[-1]) - progress

    def accepts(self, pose: Sequence[float] | Floats, share: float = 1.0) -> bool:
        """Whether a pose is within a share of the goal's tolerances, with any path followed to its end."""
        settings, (x, y, yaw) = self._settings, self.task.goal
        if math.hypot(pose[0] - x, pose[1] - y) > share * settings.goal_tolerance:
            return False
        askew = abs(math.remainder(pose[2] - yaw, math.tau)) > share * settings.yaw_tolerance  # never for a yaw of NaN
        return not askew and (self.task.path is None or self.remaining < settings.goal_tolerance + 1.5)

    def ends_with(self, stretch: Stretch) -> bool:
        """Whether the task is over once the robot rests near a stretch's last pose, whichever way it faces."""
        return math.isnan(self.task.goal[2]) and stretch.distance[-1] - self.progress > self.remaining - 1e-6

    @property
    def is_on_a_detour(self) -> bool:
        """Whether it has left a given path, or is looking for a way to, and has not failed at that."""
        away = self._unfit or self._interrupted is not None or self.progress < self._detour_end
        return self.task.path is not None and not self.trouble and away

    def gives_way_to(self, other: "Navigator", now: float) -> bool:
        """Whether another task should end this one's detour: any goal, or a clear path unless it has just stalled."""
        if other.route is None:
            return True
        poses = other.route.poses[other.route.index_at(other.progress) :][:_POSES_IN_VIEW]
        margin = self._settings.driving_margin
        return now - self._stalled_at > _RECOVERY and bool(
            are_clear(poses, self._body, margin, self._world.standing).all()
        )

    def move(self, task: Task, x: float, y: float, yaw: float) -> None:
        """Follow the task where it has been moved to. A route that was searched among obstacles stays where it is."""
        self.task = task
        if self.route is not None and task.path is not None:
            given = self.route if self._interrupted is None else self._interrupted[0]
            given.poses = moved(given.poses, x, y, yaw)
        elif self.route is not None:
            x, y, yaw = np.subtract(task.goal, self._aimed_at).tolist()
            settings, spare = self._settings, 0.05 * self.remaining
            if (
                math.hypot(x, y) > 0.3 * settings.goal_tolerance + spare
                or abs(yaw) > 0.3 * settings.yaw_tolerance + spare
            ):
                self._give_up_route()

    def stalled(self, now: float, state: Floats, again: bool, trail: Trail) -> None:
        """Ask for another route. If it has stalled here before, it shuns the place ahead and first backs away."""
        if self.route is not None and again and self.remaining > 1.0:
            ahead = self.route.index_at(self.progress + self._body.swing + self._body.radius)
            self._scout.shun(self.route.poses[ahead, :2])
        self._stalled_at, self._scout.stalled_at, limits = now, (state[X], state[Y]), self._limits
        if self._interrupted is not None:
            self._resume()
        elif again and self.route is not None and self.remaining > 1.0 and limits.reverse_speed > 0:
            way = trail.way_back(0.3 + self._body.swing + limits.turning_radius, not limits.turning_radius)
            if way is not None:
                self._interrupted = self.route, self.progress, self._leg
                return self._adopt(way, state, anywhere=False)
        return self._give_up_route()

    def update(
        self, now: float, state: Floats, near: Nearby, limits: Limits, reach: float, margin: float, required: float
    ) -> Stretch | None:
        """The stretch to follow, up to `reach` metres long; or None if the robot should stand."""
        speed, scout = math.hypot(state[VX], state[VY]), self._scout
        self._must_stop &= speed > 0.05
        if self._interrupted is not None and self._unfit:
            self._resume()
        wanted = self._unfit or (self.task.path is None and self.remaining > 1.5 and self._interrupted is None)
        if wanted and not self._must_stop and scout.is_due(now, state, self._unfit):
            where = self.route, self.progress, self._clear_until, self._branch_point(state)
            scout.begin(now, state, self.task, *where, margin, self._unfit)
        if (found := scout.work(now, busy=speed > 0.01)) is not None:
            self._consider(state, found)
        if self.route is not None and self._follow(self.route, state):
            self._finish(state)
        if self.route is None or self._must_stop or self._holding:
            return None
        return self._stretch(self.route, state, near, limits, reach, margin, required)

    def _stretch(
        self, route: Route, state: Floats, near: Nearby, limits: Limits, reach: float, margin: float, required: float
    ) -> Stretch | None:
        stop = route.stops[self._leg]
        if self._unfit and limits.turning_radius and not self.trouble and self._scout.branch is not None:
            stop = min(stop, self._scout.branch)  # a car that overruns the branch has lost the new route
        first = min(route.index_at(self.progress), stop - 1)
        last = max(min(route.index_at(self.progress + reach), stop), first + 1)
        ahead, gear = np.s_[first : last + 1], int(route.gears[route.stops[self._leg]])
        leeway = _ROUTE_LEEWAY if self.task.path is None else LEEWAY
        stretch = survey(
            self._body,
            near,
            limits,
            route.poses[ahead],
            route.distance[ahead],
            gear,
            last == stop,
            margin,
            required,
            leeway,
        )
        blocked = stretch.blocked <= last - first
        self._clear_until = float(stretch.distance[-1]) if blocked else math.inf
        x, y, yaw = route.poses[first].tolist()
        astray = math.hypot(x - state[X], y - state[Y]) > _ASTRAY
        if blocked or astray or (limits.turning_radius and math.cos(yaw - state[YAW]) < 0.5):
            self._give_up_route()
        return stretch if len(stretch.poses) > 1 else None

    def _branch_point(self, state: Floats) -> int | None:
        """The pose of the route from which a new one can still be taken once found; None for the robot's own."""
        route, speed, limits = self.route, math.hypot(state[VX], state[VY]), self._limits
        given = self.task.path is not None and self._clear_until < math.inf
        kept = self._clear_until - self.progress - VIEW - 2 * limits.turning_radius if given else 0.0
        if route is None or (speed < 0.1 and kept <= 0) or route.gears[route.stops[self._leg]] == TURN:
            return None
        x, y, yaw = route.poses[route.index_at(self.progress)].tolist()
        if math.hypot(x - state[X], y - state[Y]) > 0.25 or math.cos(yaw - state[YAW]) < 0.9:
            return None
        lead = (
            0.5 * speed + (speed**2 / (2 * limits.acceleration) if self._unfit else 0.0)
            if limits.turning_radius
            else 0.2 * speed
        )
        index = min(route.index_at(min(self.progress + max(lead, kept), self._clear_until)), route.stops[self._leg])
        return index if index > route.index_at(self.progress) else None

    def _resume(self) -> None:
        """Stop backing away, and stand until there is a new route. The old one only says where a given path goes on."""
        if self._interrupted is not None:
            (self.route, self.progress, self._leg), self._interrupted, self._holding = self._interrupted, None, True
            self._give_up_route()

    def _give_up_route(self) -> None:
        if not self._unfit:
            self._scout.hurry()
        self._unfit = True

    def _finish(self, state: Floats) -> None:
        """At the route's end, turn to the goal's heading; or if the goal has been missed, search again."""
        goal, settings = self.task.goal, self._settings
        there = math.dist(state[X:YAW], goal[:2]) < settings.goal_tolerance
        askew = abs(math.remainder(goal[2] - state[YAW], math.tau)) > max(0.9 * settings.yaw_tolerance, 0.07)
        if self._interrupted is not None:
            self._resume()
        elif there and askew and not self._limits.turning_radius:
            turn = np.array([state[X : YAW + 1], (state[X], state[Y], goal[2])])
            self._adopt(Route(turn, np.array([TURN, TURN])), state, anywhere=False)
        elif (askew or not there) and stopping_time(self._limits, state) < 0.02:
            self._give_up_route()

    def _follow(self, route: Route, state: Floats) -> bool:
        """Move `progress` up to the robot, and on to the next leg once this one is done. True at the route's end."""
        while True:
            stop = route.stops[self._leg]
            end, first = float(route.distance[stop]), route.index_at(self.progress)
            if route.gears[stop] == TURN:
                way = math.copysign(TURN_ARM, route.poses[stop, 2] - route.poses[stop - 1, 2])
                turned = way * math.remainder(state[YAW] - route.poses[first, 2], math.tau)
                self.progress = min(max(self.progress, float(route.distance[first]) + turned), end)
                done = end - self.progress < 0.06 * TURN_ARM
            else:
                poses, distance = route.poses[first : stop + 1], route.distance[first : stop + 1]
                window = max(0.5, 2 * self._limits.speed / self._settings.control_frequency)
                self.progress = project(poses, distance, state[X], state[Y], self.progress, self.progress + window)
                slow = seconds_to_stop(self._limits, state[VX], state[VY], 0.0) < 0.1
                done = end - self.progress < min(0.02, 0.3 * self._settings.goal_tolerance) and slow
            if not done or self._leg == len(route.stops) - 1:
                return done
            self._leg, self.progress = self._leg + 1, end

    def _consider(self, state: Floats, found: Found) -> None:
        """Take the route that was found if the present one is unfit, or if it is clearly cheaper."""
        old, new, scout = self.route, found.route, self._scout
        if scout.needed:
            self.trouble = found.reason
        elif old is not None:
            old_cost = found.cost_of(old, old.index_at(self.progress))
            if old_cost == math.inf:
                self._give_up_route()
            if new is not None and found.cost_of(new, self._entry(new, state, False)) > 0.95 * old_cost - 0.3:
                return
        if new is None:
            return
        x, y, yaw = new.poses[self._entry(new, state, False)].tolist()
        missed = (
            self._limits.turning_radius
            and math.hypot(x - state[X], y - state[Y]) + abs(math.sin(yaw - state[YAW])) > 0.45
        )
        overruns = seconds_to_stop(self._limits, state[VX], 0.0, 0.0) > 0.15 and new.gears[0] * state[VX] <= 0
        if not (missed or overruns):
            self._aimed_at = scout.goal
            self._adopt(new, state, anywhere=False)
            self._detour_end = float(new.distance[-1]) - scout.shared
        elif self._unfit:  # it has left that route's start behind, so it stops and asks again
            self._must_stop = True
            scout.hurry()

    @staticmethod
    def _entry(route: Route, state: Floats, anywhere: bool, first: int = 0) -> int:
        """Where the robot is on a new route. On a given path, the first place that comes about as near as any."""
        if route.gears[0] == TURN and not first:
            return 0
        last = len(route.poses) - 1 if anywhere else min(route.index_at(max(3.0, 1.5 * abs(state[VX]))), route.stops[0])
        misses = np.hypot(route.poses[: last + 1, 0] - state[X], route.poses[: last + 1, 1] - state[Y])
        misses[:first] = math.inf
        index = int(np.argmax(misses <= misses.min() + (0.5 if anywhere else 0.05)))
        while index < last and misses[index + 1] < misses[index]:
            index += 1
        return index

    def _adopt(self, route: Route, state: Floats, anywhere: bool, first: int = 0) -> None:
        index = self._entry(route, state, anywhere, first)
        self.route, self.progress, self._unfit, self.trouble = (
            route,
            float(route.distance[max(index - 1, 0)]),
            False,
            "",
        )
        self._leg = int(np.searchsorted(route.stops, index))
        self._holding = False
        self._scout.cancel()
