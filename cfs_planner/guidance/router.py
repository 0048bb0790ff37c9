"""Keeps a route to one task's goal. It raises the events of `modes`, and does what each mode calls for."""

import math
from collections.abc import Sequence

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.contour import FOOT_X, FOOT_YAW, GIVEN, POSED, Contour, foot_points
from cfs_planner.geometry.convex import wrap
from cfs_planner.geometry.lane import ANYWHERE
from cfs_planner.guidance.follower import Follower
from cfs_planner.guidance.lane_keeping import LaneKeeper
from cfs_planner.guidance.modes import SEARCHING, WITHOUT_ROUTE, Event, Mode, after
from cfs_planner.guidance.recovery import Trail
from cfs_planner.guidance.replanner import Replanner, mobility_of
from cfs_planner.guidance.task import Task
from cfs_planner.guidance.waiting import SOMEONE, SWEPT, Blockage, stop_short_of_sweep
from cfs_planner.perception.world import World
from cfs_planner.robot.limits import Limits, seconds_to_stop
from cfs_planner.robot.plans import VX, VY, YAW, X, Y, braking, stopping_time
from cfs_planner.robot.situation import Situation
from cfs_planner.route.blockages import LEEWAY, are_clear, blocked_at
from cfs_planner.route.paths import route_along
from cfs_planner.route.route import joined, pivot
from cfs_planner.route.search import NO_GAP, OCCUPIED, TOO_TIGHT, Found

_ASTRAY = 0.8  # m off the route at which the robot has lost it
_CAR_ASKEW = math.pi / 3  # rad, likewise for a car
_CAR_MISS = 0.45  # m plus rad by which a car can be off a new route and still join it
_FACES_AWAY = 1.0  # rad from a given path's heading, from which the route begins with a pivot
_STAND_OFF = 0.15  # m before a blockage at which it stops
_OVERRUN = 0.15  # s of braking, beyond which it cannot take a route that begins in another gear
_NEAR_END = 1.5  # m; nearer than this a route is not reviewed, and a path counts as followed to its end
_AWAY = 1.0  # m from the goal, nearer than which backing away does not help; also how far it may resume a path early
_BACK_OFF = 0.3  # m that it backs away, beyond its own size
_CHEAPER = 0.95  # share of the cost that a review's route must stay under, or the robot would dither
_CHEAPER_BY = 0.3  # m that it must save beyond that
_FAR_ROUND = 5.0  # m more, for which it would sooner wait for someone who has stopped
_RECOVERY = 3.0  # s after a stall in which a new path does not end the way round
_POSES_IN_VIEW = 100
_DRIFT = 0.3  # share of the tolerance by which a goal may leave its route
_DRIFT_PER_METRE = 0.05  # and share of the way that is left
_CHASE = 0.25  # s after a step of the goal, for which it is taken to move on
_ROUNDING = 4.0  # goal tolerances of a given path, over which a plan may curve into the last turn
_BEHIND = 0.25  # m
_TURN_SHARE = 0.9  # of the yaw tolerance, beyond which it turns to the goal's heading
_LEAST_TURN = 0.07  # rad, if that is more
_FAR = 80.0  # m; a search as far as this takes a second
_NEAR = 25.0  # m, and as far as this next to no time
_LONGEST_LINE = 2000.0  # m
_STOPPED = 0.05  # m/s
_AT_REST = 0.02  # s of braking
_STANDS = 0.01  # m and rad within which a plan goes nowhere


class Router:
    """`update` is called once a cycle. Of a given path, at most `left` metres are still to drive."""

    def __init__(self, world: World, situation: Situation, task: Task, left: float) -> None:
        self._world, self.settings, self.task = world, situation.settings, task
        self.mode, self._replanner, self._aimed_at = Mode.REPLANNING, Replanner(world), task.goal
        self.failure = ""
        """Why the last search found no route."""
        self._shut_at: tuple[float, float] | None = None
        self.follower: Follower | None = None
        self._way_back: Follower | None = None
        self._stalled_at, self._chasing_for = -math.inf, 0.0
        self._lanes: LaneKeeper | None = None
        self._overview: Replanner | None = None
        self._blockage = Blockage()
        self._found: Found | None = None
        self.lane, self.waits_for = ANYWHERE, ""
        """This cycle's lane; and what it waits for, if that is something that moves."""
        state, most = situation.estimate.state, situation.settings.max_deviation or math.inf
        self._given = task.path is not None
        """Whether the route is only mended where it is blocked, and never searched as a whole."""
        if task.path is not None:
            route = route_along(task.path, mobility_of(situation.limits), state[YAW], most)
            follower = self._with_pivots(situation, Follower(route, state, route.distance[-1] - left - _AWAY, most))
            self._lanes = LaneKeeper(follower.route, most) if most < math.inf else None
            yaw = task.goal[2] if _can_pivot(situation.limits) and self._is_askew(state) else state[YAW]
            self._adopt(_turn_to(state, yaw) if self._is_there(situation, follower) else follower)
        else:
            self._set_off_if_far(situation)

    @property
    def driven(self) -> Follower | None:
        """The route that the robot drives along now, if any."""
        return self._way_back if self.mode is Mode.BACKING else self.follower

    @property
    def remaining(self) -> float:
        """Metres left to the goal, or infinity without a route."""
        return math.inf if self.follower is None else self.follower.remaining

    @property
    def distance_left(self) -> float:
        """As `remaining`, without the turn to the goal's heading at the end of a given path."""
        if self.follower is None or self.task.path is None:
            return self.remaining
        end = self.follower.route.last_move
        return end - self.follower.progress if self.follower.progress < end else self.remaining

    @property
    def is_on_a_detour(self) -> bool:
        """Whether it has left a given path, or is looking for a way to, and has not failed at that."""
        return self.task.path is not None and self.mode in (Mode.DETOURING, Mode.BACKING, *SEARCHING)

    @property
    def has_stalled_at_goal(self) -> bool:
        """Whether its last stall was within the goal's tolerance."""
        return math.dist(self._replanner.stalled_at, self.task.goal[:2]) < self.settings.goal_tolerance

    @property
    def must_wait(self) -> bool:
        """Whether only waiting can help: the goal is occupied or cut off, or the lane is blocked."""
        blocked = self._lanes is not None and self._replanner.blocked_at < math.inf
        return blocked or self.failure in (OCCUPIED, NO_GAP, TOO_TIGHT, SOMEONE)

    @property
    def blocked_place(self) -> tuple[float, float] | None:
        """About where the way is shut, if it is."""
        if self.waits_for == SWEPT:
            return self.task.goal[:2]
        if self.failure and self._shut_at is not None:
            return self._shut_at
        if self.driven is None or self._replanner.blocked_at == math.inf:
            return None
        x, y, _ = self.driven.route.poses[self.driven.route.index_at(self._replanner.blocked_at)].tolist()
        return x, y

    @property
    def is_searching(self) -> bool:
        """Whether a search is under way, or its result is held back."""
        return self._found is not None or any(each and each.is_searching for each in (self._replanner, self._overview))

    def signal(self, event: Event) -> None:
        """Change the mode as the table says. This is the only place where it changes."""
        old, self.mode = self.mode, after(self.mode, event)
        if self.mode in SEARCHING and (self.mode is not old or event is Event.ROUTE_OVERRUN):
            self._replanner.hurry()

    def accepts(self, pose: Sequence[float] | Floats, share: float = 1.0) -> bool:
        """Whether a pose is within a share of the goal's tolerances, with any path followed to its end."""
        followed = self.task.path is None or self.remaining < self.settings.goal_tolerance + _NEAR_END
        return followed and self.task.is_met(pose, self.settings, share)

    def gives_way_to(self, other: "Router", situation: Situation) -> bool:
        """Whether another task should end this one's detour: any goal, or a clear path unless it has just stalled."""
        if other.follower is None:
            return True
        poses = other.follower.route.poses[other.follower.index :][:_POSES_IN_VIEW]
        clear = are_clear(poses, situation.body, self.settings.least_margin, self._world.standing).all()
        return bool(clear) and situation.estimate.now - self._stalled_at > _RECOVERY

    def move(self, task: Task, x: float, y: float, yaw: float) -> None:
        """Follow the task where it has been moved to. A route that was searched among obstacles stays where it is."""
        self.task, settings, spare = task, self.settings, _DRIFT_PER_METRE * self.remaining
        dx, dy, turn = np.subtract(task.goal, self._aimed_at).tolist()
        most, most_turn = _DRIFT * settings.goal_tolerance + spare, _DRIFT * settings.yaw_tolerance + spare
        if self._lanes is not None:
            self._lanes.move(x, y, yaw)
        if self.follower is not None and task.path is not None:
            for follower in {self.follower, self._blockage.left or self.follower}:
                follower.move(x, y, yaw)
        elif math.hypot(dx, dy) > most or abs(wrap(turn)) > most_turn:
            self.signal(Event.ROUTE_LOST)

    def chase(self, task: Task) -> None:
        """Follow a goal that has moved. While it keeps doing so, the robot stays a little behind, with room to turn."""
        if math.dist(task.goal[:2], self.task.goal[:2]) > _DRIFT * self.settings.goal_tolerance:
            self._chasing_for = _CHASE
        self.move(task, 0.0, 0.0, 0.0)

    def can_follow(self, task: Task) -> bool:
        """Whether a new goal is this one, moved so little that the route is still worth driving along for a moment."""
        if task.path is not None or self.task.path is not None or self.mode in (Mode.GIVING_UP, Mode.ARRIVED):
            return False
        alike = math.isnan(task.goal[2]) == math.isnan(self.task.goal[2])
        return alike and math.dist(task.goal[:2], self.task.goal[:2]) < max(_NEAR_END, min(self.remaining, _NEAR) / 2)

    def stalled(self, situation: Situation, again: bool, trail: Trail) -> None:
        """Ask for another route. If it has stalled here before, it shuns the place ahead and first backs away."""
        state, body, limits, driven = situation.estimate.state, situation.body, situation.limits, self.driven
        self._stalled_at, self._replanner.stalled_at = situation.estimate.now, (state[X], state[Y])
        if again and driven is not None and self.remaining > _AWAY:
            nose = driven.route.index_at(driven.progress + body.swing + body.radius)
            self._replanner.shun(driven.route.poses[nose, :2])
            if self.mode is not Mode.BACKING and limits.reverse_speed > 0:
                way = trail.way_back(_BACK_OFF + body.swing + limits.turning_radius, not limits.turning_radius)
                if way is not None:
                    self._way_back, self.failure, self._found = Follower(way, state), "", None
                    self._replanner.cancel()
                    return self.signal(Event.STALLED_AGAIN)
        return self.signal(Event.ROUTE_LOST)

    def update(self, situation: Situation, allowed: Limits, plan: Floats) -> Contour | None:
        """What to follow within the `allowed` limits, or None if the robot should stand. `plan` is the last one."""
        state, replanner = situation.estimate.state, self._replanner
        speed, needed = math.hypot(state[VX], state[VY]), self.mode in WITHOUT_ROUTE
        if self._given and self.task.path is None:
            self._keep_overview(situation)
        review = self.mode is Mode.FOLLOWING and not self._given and self.remaining > _NEAR_END
        rejoined = replanner.shared if self.mode is not Mode.FOLLOWING and replanner.shared else math.inf
        if self._lanes is not None:
            self.lane = self._lanes.update(situation, self.remaining, rejoined)
        if review or (needed and (self.mode is not Mode.STANDING or speed <= _STOPPED)):
            lane = self.lane if self._lanes is None else self._lanes.section(self.remaining, rejoined, _NEAR)
            replanner.request(situation, plan, self.task.goal, self.follower, needed, lane if self._given else None)
        self._found = replanner.work(situation.estimate.now, situation.estimate.period) or self._found
        if self._found is not None and not (self._given and self._blockage.can_be_waited_out(situation)):
            found, self._found = self._found, None
            self._consider(situation, found)
        stands = math.dist(plan[-1, X:VX], state[X:VX]) < _STANDS
        if self.driven is not None and self.driven.advance(situation, stands):
            self._finish(situation)
        if self.remaining <= replanner.shared:
            self.signal(Event.REJOINED)
        if self.mode is Mode.DETOURING and (path := self._blockage.path_if_cleared(situation)) is not None:
            self._adopt(path)
        if self.driven is None or self.mode is Mode.STANDING:
            return None
        return self._look_ahead(situation, allowed, self.driven, plan)

    def _with_pivots(self, situation: Situation, follower: Follower) -> Follower:
        """A given path, with the turns onto it and to the goal's heading. So it is known early if they do not fit."""
        route, state, goal, settings = follower.route, situation.estimate.state, self.task.goal, self.settings
        first, before, after = route.next_move(follower.entry), [], []
        x, y, yaw = route.poses[first].tolist()
        if abs(turn := wrap(yaw - state[YAW])) > _FACES_AWAY and route.sources[first] != POSED:
            before = [pivot(x, y, yaw - turn, yaw, GIVEN)]
        x, y, yaw = route.poses[-1].tolist()
        ends_there = math.dist((x, y), goal[:2]) < settings.goal_tolerance
        if abs(turn := math.remainder(goal[2] - yaw, math.tau)) > settings.yaw_tolerance / 2 and ends_there:
            after = [pivot(x, y, yaw, yaw + turn)]
        if not (_can_pivot(situation.limits) and (before or after)):
            return follower
        if after:
            route.set_end_free(_ROUNDING * settings.goal_tolerance)
        if before and first < len(route.poses) - 1:
            return Follower(joined(*before, route.part(first + 1), *after), state)
        return Follower(joined(route.part(0), *after), state, follower.progress, 0.0)

    def _is_there(self, situation: Situation, follower: Follower) -> bool:
        """Whether a path only leads about within the goal's tolerance, so that just the last turn is left of it."""
        apart = np.hypot(*(follower.route.poses[follower.index :, :2] - self.task.goal[:2]).T).max()
        short = apart < self.settings.goal_tolerance
        return short and not situation.limits.turning_radius and self._stops_at_goal(situation)

    def _is_askew(self, state: Floats) -> bool:
        turn = abs(wrap(self.task.goal[2] - state[YAW]))
        return bool(turn > max(_TURN_SHARE * self.settings.yaw_tolerance, _LEAST_TURN))

    def _stops_at_goal(self, situation: Situation) -> bool:
        end = braking(situation.limits, situation.estimate.state, 0.0)[-1]
        return math.dist(end[X:YAW], self.task.goal[:2]) < self.settings.goal_tolerance

    def _set_off_if_far(self, situation: Situation) -> None:
        """A far goal is set off for along the straight line, since searching all the way there takes many seconds."""
        state, extent = situation.estimate.state, self._world.extent()
        self._given = math.dist(self.task.goal[:2], state[X:YAW]) > _FAR
        if self._given:
            self._adopt(self._straight_on(situation))
            if extent is not None and np.abs(np.reshape(extent, (2, 2)) - state[X:YAW]).max() > _NEAR:
                self._overview = Replanner(self._world)  # it knows of obstacles that a better route would heed
                self._overview.request(situation, state[None], self.task.goal, None, True, None)

    def _straight_on(self, situation: Situation) -> Follower:
        state = situation.estimate.state
        here, way = state[X:YAW], np.subtract(self.task.goal[:2], state[X:YAW])
        line = np.array([here, here + way * _LONGEST_LINE / max(math.hypot(*way), _LONGEST_LINE)])
        return self._with_pivots(
            situation, Follower(route_along(line, mobility_of(situation.limits), state[YAW]), state)
        )

    def _keep_overview(self, situation: Situation) -> None:
        """Toward a far goal: take the whole route once it is found, and search as usual once the goal is near."""
        found = (
            None if self._overview is None else self._overview.work(situation.estimate.now, situation.estimate.period)
        )
        if found is not None and found.route is not None:
            self._adopt(Follower(found.route, situation.estimate.state, 0.0))
        if self.follower is not None and self.remaining < _NEAR:
            x, y, _ = self.follower.route.poses[-1].tolist()
            self._overview, self._aimed_at = None, (x, y, self.task.goal[2])
            self.signal(Event.REJOINED)
            self._set_off_if_far(situation)
            self.move(self.task, 0.0, 0.0, 0.0)

    def _look_ahead(self, situation: Situation, allowed: Limits, follower: Follower, plan: Floats) -> Contour | None:
        stop, is_car = follower.stop, allowed.turning_radius > 0
        short = stop_short_of_sweep(situation, self.task.goal, follower)
        self.waits_for = SWEPT if short is not None else SOMEONE if self.failure == SOMEONE else ""
        one_way = is_car and not allowed.reverse_speed
        if one_way and self.mode is Mode.NO_ROUTE and not self._given and self.failure != OCCUPIED:
            # Each metre leaves it fewer ways out. It brakes along the route, since a plain stop is not steered.
            braking_way = situation.estimate.state[VX] ** 2 / (2 * allowed.deceleration)
            short = follower.route.index_at(follower.progress + braking_way)
        self._chasing_for -= situation.estimate.period
        if self._chasing_for > 0 and short is None and not is_car:
            short = max(follower.route.index_at(follower.route.distance[-1] - _BEHIND), follower.index + 1)
        if short is not None and (stop := min(stop, short)) <= follower.index:
            return None
        settings, replanner, was_blocked = self.settings, self._replanner, self._replanner.blocked_at < math.inf
        tolerance = settings.goal_tolerance, math.inf if math.isnan(self.task.goal[2]) else settings.yaw_tolerance
        ahead = follower.ahead(situation.reach, stop, tolerance)
        clearances, leeway = (settings.least_margin, situation.required), min(LEEWAY, self.lane.width / 2)
        replanner.blocked_at = blocked_at(situation.body, situation.near, ahead, clearances, leeway)
        off, askew = follower.offset(situation.estimate.state, min(follower.index, stop - 1))
        astray = (off > _ASTRAY or (is_car and askew > _CAR_ASKEW)) and not _leads_back(ahead, plan)
        self._blockage.update(situation, follower, replanner.blocked_at, self._given and self.mode is Mode.FOLLOWING)
        if replanner.blocked_at < math.inf or astray:
            self.signal(Event.ROUTE_LOST)
        elif was_blocked and (self._given or self.failure == SOMEONE) and self.mode in WITHOUT_ROUTE:
            self._adopt(follower)
        if replanner.blocked_at == math.inf:
            return ahead
        stand_off = _STAND_OFF + allowed.turning_radius * (self.mode in SEARCHING)
        stop = follower.route.index_at(replanner.blocked_at - stand_off)
        return follower.ahead(situation.reach, stop) if stop > follower.index else None

    def _finish(self, situation: Situation) -> None:
        """At the route's end, turn to the goal's heading; or if the goal has been missed, search again."""
        state, goal = situation.estimate.state, self.task.goal
        there, askew = self._stops_at_goal(situation), self._is_askew(state)
        if self.mode is Mode.BACKING:
            self.signal(Event.ROUTE_LOST)
        elif there and askew and _can_pivot(situation.limits):
            self._adopt(_turn_to(state, goal[2]))
        elif (askew or not there) and stopping_time(situation.limits, state) < _AT_REST:
            self.signal(Event.ROUTE_LOST)

    def _consider(self, situation: Situation, found: Found) -> None:
        """Take the route that was found if one is needed, or if it is clearly cheaper."""
        state, limits, replanner = situation.estimate.state, situation.limits, self._replanner
        new = None if found.route is None else Follower(found.route, state)
        if not replanner.needed and self.follower is not None:
            old_cost = found.cost_of(self.follower.route, self.follower.index)
            if old_cost == math.inf:
                self.signal(Event.ROUTE_LOST)
            if new is None or found.cost_of(new.route, new.entry) > _CHEAPER * old_cost - _CHEAPER_BY:
                return None
        if new is None or found.reason:
            self.follower, self.failure, self._shut_at = new or self.follower, found.reason, found.shut_at
            return self.signal(Event.SEARCH_FAILED)
        direct = math.dist(state[X:YAW], self.task.goal[:2]) if self.follower is None else self.remaining
        if self._world.has_just_begun and new.remaining > direct + 2 * _FAR_ROUND:  # what is in the way may be walking
            self.follower = self.follower or self._straight_on(situation)
            return replanner.hurry()
        if self._blockage.is_someone and new.remaining > direct + _FAR_ROUND:
            self.failure, self._shut_at = SOMEONE, None
            return self.signal(Event.SEARCH_FAILED)
        (off, askew), self.failure = new.offset(state, new.entry), ""
        overruns = seconds_to_stop(limits, state[VX], 0.0, 0.0) > _OVERRUN and new.gear * state[VX] < 0
        if overruns or (limits.turning_radius and off + math.sin(askew) > _CAR_MISS):
            return self.signal(Event.ROUTE_OVERRUN)
        self._aimed_at = replanner.goal
        self._adopt(new, Event.DETOUR_FOUND if self._given else Event.ROUTE_FOUND)
        return self.move(self.task, 0.0, 0.0, 0.0) if self.task.path is None else None

    def _adopt(self, follower: Follower, event: Event = Event.ROUTE_FOUND) -> None:
        self.follower, self.failure, self._found = follower, "", None
        self._replanner.cancel()
        self.signal(event)


def _can_pivot(limits: Limits) -> bool:
    return limits.yaw_rate > 0 and not limits.turning_radius


def _leads_back(contour: Contour, plan: Floats) -> bool:
    """Whether a plan ends on the contour, and faces along it."""
    foot, end = foot_points(contour, plan[:, X:VX].copy())[-1], plan[-1]
    return math.dist(foot[FOOT_X:FOOT_YAW], end[X:YAW]) < _ASTRAY and abs(wrap(foot[FOOT_YAW] - end[YAW])) < _CAR_ASKEW


def _turn_to(state: Floats, yaw: float) -> Follower:
    """A route that only turns on the spot, from a knot."""
    return Follower(joined(pivot(state[X], state[Y], state[YAW], state[YAW] + wrap(yaw - state[YAW]))), state)
