"""Runs the route searches of one task, a slice in each cycle."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.geometry.contour import SEARCHED
from cfs_planner.geometry.lane import Lane, deviation
from cfs_planner.geometry.sight import UNOBSTRUCTED, Sight
from cfs_planner.guidance.follower import SLOW, Follower
from cfs_planner.guidance.task import WELL_WITHIN
from cfs_planner.perception.world import World
from cfs_planner.robot.limits import Limits, seconds_to_stop
from cfs_planner.robot.plans import VX, VY, YAW, T, X
from cfs_planner.robot.situation import Situation
from cfs_planner.route.blockages import LEEWAY, VIEW, rejoin_index
from cfs_planner.route.moves import Mobility
from cfs_planner.route.route import FORWARD, REVERSE, Part, Route, joined
from cfs_planner.route.search import Found, Request, search

_BUDGET = 13_000.0  # roughly microseconds of search in each second, for a review
_URGENCY = 4.0  # times as much for a route that is needed
_REST = 0.4  # s between searches, at least
_IDLE = 2.0  # times as long as the last one took, if that is more
_NEARBY = 1.5  # m: a search whose start is left this far behind is dropped, and one this near a stall is exacting
_MOVING = 0.1  # m/s from which a new route must branch off ahead
_ON_ROUTE = 0.45  # m plus rad within which the robot will come to such a branch on a route
_LEAD = 0.2  # s of travel to the branch, about as long as a search takes
_CAR_LEAD = 0.5  # s, for a car, which has to turn its wheels first
_CLEAR_RUN = 1.0  # m of a given path that must be clear where it is rejoined; this doubles with each failure
_PAST_BLOCKAGE = 0.3  # m
_QUICK_TRIES = 2
_MOST_SHUNNED = 8
_MOST_DOUBLINGS = 20
_STEERING_SPARE = 1.15  # times a car's turning radius, which leaves it steering to correct with
_LEAST_SPARE = 1.02  # likewise, if there is no route with that


def mobility_of(limits: Limits) -> Mobility:
    """What moves cost on a route. Reversing costs more than its time, since a robot sees best ahead.

    A car that steers slowly prefers bends no tighter than its clothoid, √(v L / δ'), and turns its wheels at each stop.
    """
    turning = min(max(limits.speed / limits.yaw_rate, 0.2), 3.0) if limits.yaw_rate else 0.0
    stopping = min(0.3 + 0.7 * limits.speed**2 / min(limits.acceleration, limits.deceleration), 1.5)
    steering = limits.speed / limits.steering  # m for each radian of the wheels
    return Mobility(
        turning_radius=_STEERING_SPARE * limits.turning_radius,
        turn_cost=max(turning, math.sqrt(steering * limits.wheelbase)),
        reverse_cost=min(max(limits.speed / limits.reverse_speed, 2.5), 8.0) if limits.reverse_speed else math.inf,
        sideways_cost=1.8 * max(limits.speed / limits.sideways, 1.0) if limits.sideways else math.inf,
        stop_cost=stopping + steering * math.atan2(limits.wheelbase, limits.turning_radius),
        turns=limits.yaw_rate > 0,
    )


class Replanner:
    """At most one search is under way. It is `needed` if the robot has no fit route, and otherwise only a review."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.needed = False
        self.goal: Pose = (0.0, 0.0, 0.0)
        self.shared = 0.0
        """Metres at the end of the last route found that are those of the given path."""
        self.blocked_at = math.inf
        """The distance up to which the present route is clear."""
        self.stalled_at = (math.inf, 0.0)
        self._search: Generator[float, None, Found] | None = None
        self._due = self._began = -math.inf
        self._origin: Floats = np.zeros(2)
        self._closest, self._failures = 0.0, 0
        self._margin = 0.0
        """That of the last route found, which a review keeps to."""
        self._revision: object = None
        self._shunned: list[Floats] = []

    def shun(self, place: Floats) -> None:
        """Make later routes avoid a point (x, y) where they can."""
        self._shunned = [*self._shunned, place][-_MOST_SHUNNED:]

    @property
    def is_searching(self) -> bool:
        """Whether a search is under way."""
        return self._search is not None

    def hurry(self) -> None:
        """Let the next search begin as soon as the present one has ended."""
        self._due = -math.inf

    def cancel(self) -> None:
        """Drop the search under way."""
        self._search = None

    def request(
        self, situation: Situation, plan: Floats, goal: Pose, follower: Follower | None, needed: bool, lane: Lane | None
    ) -> None:
        """Begin a search if one is due. A review waits for the world to change. `plan` is what the robot drives along.

        With a `lane`, the present route is a given one, which is rejoined and whose lane is kept.
        """
        now, state, settings = situation.estimate.now, situation.estimate.state, situation.settings
        if self._search is not None:
            apart = math.dist(state[X:YAW], self._origin)
            self._closest = min(self._closest, apart)
            if apart <= self._closest + _NEARBY:
                return
        elif now < self._due or not (needed or self._world.revision != self._revision):
            return
        self.needed, self.goal = needed, goal
        self._began, self._due, self._revision = now, math.inf, self._world.revision
        lead_in, leaves = self._lead_in(situation, plan, follower, lane is not None)
        start = lead_in[0][-1].copy()
        self._origin, self._closest = start[:2], math.dist(state[X:YAW], start[:2])
        moving = seconds_to_stop(situation.limits, state[VX], state[VY], 0.0) > SLOW
        gear = (REVERSE if state[VX] < 0 else FORWARD) if moving else None
        tolerance, mobility = settings.goal_tolerance, mobility_of(situation.limits)
        if not mobility.turning_radius and math.dist(start[:2], goal[:2]) < WELL_WITHIN * tolerance:
            goal = float(start[0]), float(start[1]), goal[2]
        goal = goal if mobility.turns else (goal[0], goal[1], float(start[2]))
        request = Request(situation.body, mobility, settings.least_margin, start, gear, goal, tolerance, self._shunned)
        request = replace(request, optional=not needed, exacting=math.dist(start[:2], self.stalled_at) < _NEARBY)
        request = replace(request, approaches=needed) if lane is None else replace(request, lane=lane)
        margins = (self._margin,) if self._margin and not needed else (settings.driving_margin, settings.least_margin)
        sight = UNOBSTRUCTED if settings.unseen_speed else situation.sight
        self._search = self._searching(request, margins, sight, lead_in, None if lane is None else follower, leaves)

    def work(self, now: float, period: float) -> Found | None:
        """Do this cycle's share. Returns the result in the cycle in which the search ends."""
        budget = _BUDGET * period * (_URGENCY if self.needed else 1.0)
        try:
            while self._search is not None and budget > 0:
                budget -= next(self._search)
        except StopIteration as finished:
            self.cancel()
            self._due = min(self._due, now + max(_REST, _IDLE * (now - self._began)))
            return finished.value
        return None

    def _lead_in(
        self, situation: Situation, plan: Floats, follower: Follower | None, given: bool
    ) -> tuple[Part, float]:
        """The way to where a new route can still be taken once it is found; and the distance there on the old route.

        That is the head of the plan, or a given path until its blockage comes into view.
        """
        state, radius, progress = plan[0], situation.limits.turning_radius, 0.0
        if follower is not None:
            kept, progress = self.blocked_at - VIEW - 2 * radius, follower.progress
            off, askew = follower.offset(state, follower.index)
            if given and progress < kept < math.inf and off + askew < _ON_ROUTE:
                last = min(follower.route.index_at(kept), follower.stop)
                return follower.route.part(follower.index, last + 1), float(follower.route.distance[last])
        lead = (_CAR_LEAD if radius else _LEAD) * (math.hypot(state[VX], state[VY]) > _MOVING)
        poses = plan[plan[:, T] <= lead, X : YAW + 1]
        gears = np.full(len(poses), REVERSE if state[VX] < 0 else FORWARD)
        return (poses, gears, np.full(len(poses), SEARCHED)), progress

    def _searching(
        self,
        request: Request,
        margins: tuple[float, ...],
        sight: Sight,
        lead_in: Part,
        given: Follower | None,
        leaves: float,
    ) -> Generator[float, None, Found]:
        """To the goal; or to where a `given` path is clear again after the distance `leaves`.

        A place on the path may be hard to turn into. So it first tries a few quickly, and goes further on after each
        failure; but not far in a lane, or it would skip rows.
        """
        self.shared, in_lane = 0.0, len(request.lane.points) > 0
        attempts = [(doublings, True) for doublings in range(_QUICK_TRIES * (given is not None and not in_lane))]
        for doublings, quick in [*attempts, (min(self._failures, 1 if in_lane else _MOST_DOUBLINGS), False)]:
            attempt = replace(request, optional=request.optional or quick)
            after: list[Part] = []
            if given is not None:
                attempt, after = yield from self._rejoining(attempt, given.route, leaves, doublings)
            found = yield from self._with_margins(attempt, margins[: 1 if quick else None], sight)
            if found.route is not None:
                self._failures = 0
                return replace(found, route=joined(lead_in, found.route.part(1), *after))
        self._failures += 1
        if after and not in_lane:
            self.hurry()
        return found

    def _rejoining(
        self, request: Request, route: Route, leaves: float, doublings: int
    ) -> Generator[float, None, tuple[Request, list[Part]]]:
        """The request for a way back onto a given route, and the rest of it if it is rejoined before its end."""
        beyond = (_CLEAR_RUN + 2 * max(request.mobility.turning_radius, request.mobility.turn_cost)) * 2**doublings
        view = max(VIEW, self.blocked_at + _PAST_BLOCKAGE - leaves if self.blocked_at < math.inf else 0.0)
        rejoin = yield from rejoin_index(route, leaves, view, beyond, request, self._world.standing)
        self.shared = 0.0 if rejoin is None else float(route.distance[-1] - route.distance[rejoin])
        if rejoin is None:
            return request, []
        x, y, yaw = route.poses[rejoin].tolist()
        lane = request.lane._replace(points=request.lane.points[: deviation(request.lane, x, y)[3] + 2])
        return replace(request, goal=(x, y, yaw), tolerance=LEEWAY, lane=lane), [route.part(rejoin + 1)]

    def _with_margins(
        self, request: Request, margins: tuple[float, ...], sight: Sight
    ) -> Generator[float, None, Found]:
        """A route that keeps the first of the `margins` with which there is one.

        To prove that a gap is just too narrow takes seconds, so only the last gets more than a quick search.
        """
        for margin in dict.fromkeys(margins):
            attempt = replace(request, margin=margin, optional=request.optional or margin > margins[-1])
            found = yield from search(attempt, self._world, sight)
            if found.route is not None and not found.reason:
                self._margin = margin
                break
        if found.route is None and request.mobility.turning_radius and not request.optional:
            radius = request.mobility.turning_radius * _LEAST_SPARE / _STEERING_SPARE
            attempt = replace(attempt, mobility=request.mobility._replace(turning_radius=radius))
            found = yield from search(attempt, self._world, sight)
        return found
