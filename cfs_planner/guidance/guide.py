"""The guidance stage of a cycle: from the task to a reference, and whether the task is getting anywhere."""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.base.causes import Cause
from cfs_planner.geometry.contour import GIVEN, POSED, SEARCHED, Contour
from cfs_planner.geometry.lane import ANYWHERE, Lane
from cfs_planner.guidance.modes import SEARCHING, Event, Mode
from cfs_planner.guidance.recovery import TRAIL_POSES, Progress, Trail
from cfs_planner.guidance.reference import Way, reference_for
from cfs_planner.guidance.router import Router
from cfs_planner.guidance.speed_limits import speed_limits
from cfs_planner.guidance.task import WELL_WITHIN, Task
from cfs_planner.guidance.turns import Turns
from cfs_planner.perception.world import World
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.plans import VX, VY, T, braking, pose_of, stopping_time
from cfs_planner.robot.settings import ControlSettings
from cfs_planner.robot.situation import Reference, Situation
from cfs_planner.robot.unmeasured import PROBE_RATE, PROBE_SPEED, is_nudging

_RESTING = 0.03  # m/s, about the noise of a twist at rest
_RESTING_TURN = 0.06  # rad/s, likewise
_SURELY_WITHIN = 0.9  # share of the tolerances within which a stop ends the task
_STALL = 1.2  # s without motion before another route is sought
_HELD_STALL = 3.0  # likewise for a base that is held and yet not nudged; this outlasts the pause between nudges
_BLIND = 0.2  # m of a plan that must lie in seen space
_HEADWAY = 1.0  # m along a route that prove it drivable


class Guidance(NamedTuple):
    """What guidance wants in one cycle. Without a reference, it wants to stop."""

    mode: Mode
    reference: Reference | None = None
    may_finish: bool = False
    """Set if stopping now would end the task. Among people or after a stall there, it seeks no exact goal."""
    has_way: bool = False
    """Whether there is a route ahead to follow."""
    dodging: bool = False
    failure: str = ""
    """Why there is no route, if the last search failed."""
    lane: Lane = ANYWHERE
    waits_for: str = ""
    """Why it stays out of the way of something that moves or has moved, if it does."""
    place: tuple[float, float] | None = None
    """About where that is, or where the way is shut."""
    at_goal: bool = False
    """Set if it has only to level off within the jerk limit."""


class Guide:
    """Holds the task, and its `router` from the task's first cycle on."""

    def __init__(self, world: World) -> None:
        self._world, self.trail, self._progress = world, Trail(maxlen=TRAIL_POSES), Progress()
        self.task: Task | None = None
        self.goal: Pose | None = None
        """That of the task, or of the last one."""
        self.router: Router | None = None
        self.speed_limit, self.turns = math.inf, Turns(world)
        self._put_off: Task | None = None
        self._counted: Task | None = None
        """The task that the count of patience began with."""
        self._left, self._furthest, self._trouble_at = math.inf, 0.0, (math.inf, 0.0)

    def assign(self, task: Task | None, settings: ControlSettings) -> None:
        """Take a new task, or none. One that is sent again changes nothing, and a goal that moves keeps its route.

        The count of patience starts again only for a goal that is somewhere else.
        """
        if task is not None and self.task is not None and task.repeats(self.task):
            return
        if task is None or self._counted is None or not self._counted.shares_goal(task, settings):
            self._progress, self._counted = Progress(), task
            self._world.expect_change()
            self.turns.reset()
        self.goal = self.goal if task is None else task.goal
        self.task, self._left, self.router = task, math.inf, task and self.router
        if task is not None and self.router is not None and self.router.can_follow(task):
            self.router.chase(task)

    def move(self, x: float, y: float, yaw: float) -> None:
        """Move the task and its route by p ← R(yaw) p + (x, y)."""
        if self.task is not None:
            old, self.task = self.task, self.task.moved(x, y, yaw)
            self.goal = self.task.goal
            self._counted = self._counted and self._counted.moved(x, y, yaw)
            self._put_off = self.task if self._put_off is old else None
            if (router := self.router) is not None:
                router.move(self.task if router.task is old else router.task.moved(x, y, yaw), x, y, yaw)

    @property
    def is_searching(self) -> bool:
        """Whether any search is under way."""
        return self.turns.is_searching or (self.router is not None and self.router.is_searching)

    def drop_route(self) -> None:
        """Route anew. A path is taken up where the robot is on it, even if it passes there twice."""
        if self.router is not None and self.router.task is self.task:
            self._left = self.router.remaining
        self.router, self._progress = None, Progress()

    def update(self, situation: Situation, nominal: Floats) -> Guidance:
        """What to do now. `nominal` is the last cycle's plan, carried on to this one."""
        router, settings = self._router_for(situation), situation.settings
        if self.turns.update(situation, router):
            self.drop_route()
            router = self._router_for(situation)
        if self._progress.time_without_progress > settings.patience:
            if router.mode in SEARCHING and self._progress.stalled_for > settings.patience / 2 and not situation.fault:
                router.failure = router.failure or "the search for a route took too long"
            turn = math.remainder(router.task.goal[2] - situation.estimate.odometry.pose[2], math.tau)
            if not situation.limits.yaw_rate and abs(turn) > settings.yaw_tolerance:
                router.failure = "it cannot turn to the goal's heading, since max_yaw_rate is 0"
            router.signal(Event.OUT_OF_PATIENCE)
        at_goal = router.task is self.task and not situation.estimate.fault and _is_at_goal(situation, router)
        if at_goal and _stops_smoothly(situation):
            router.signal(Event.AT_GOAL)
        if situation.fault or router.mode in (Mode.ARRIVED, Mode.GIVING_UP):
            return Guidance(router.mode, failure=router.failure, lane=router.lane, place=router.blocked_place)
        limits = self._allowed(situation)
        if self.turns.yields:
            return self._yielding(situation, limits, router.mode, nominal)
        ahead, may_finish, arrival = router.update(situation, limits, nominal), False, 0.0
        if (len(situation.near.moving.info) or router.has_stalled_at_goal) and _stops_smoothly(situation):
            stop = braking(situation.limits, situation.estimate.state, 0.0)
            may_finish = router.accepts(pose_of(stop[-1]), _SURELY_WITHIN)
            last = ahead is not None and ahead.distance[-1] - ahead.progress > router.remaining - 1e-6
            if last and math.isnan(router.task.goal[2]):
                arrival = WELL_WITHIN * settings.goal_tolerance
        speeds, seen = speed_limits(situation, limits, nominal)
        if at_goal:
            speeds = np.zeros(len(speeds))
        if ahead is not None:
            may_slide_off = bool(limits.sideways and ahead.pivots[1])  # from the place where the turn can be seen
            is_exact = self._is_in_trouble(situation, seen < (math.inf if may_slide_off else _BLIND))
            limits = limits._replace(sideways=0.0) if is_exact and may_slide_off else limits
            ahead = self.turns.to_its_side(_held_firmly(situation, router, ahead, is_exact), router.remaining)
        way = Way(ahead, 0 if router.driven is None else router.driven.age, arrival, router.lane, speeds)
        reference, dodging = reference_for(situation, limits, way, nominal)
        if (held_for := situation.estimate.held_for) and not _is_nudged(situation, limits, held_for):
            reference = None
        return Guidance(
            router.mode,
            reference,
            may_finish,
            ahead is not None,
            dodging,
            router.failure,
            router.lane,
            self.turns.reason or router.waits_for,
            self.turns.place or router.blocked_place,
            at_goal,
        )

    def _yielding(self, situation: Situation, limits: Limits, mode: Mode, nominal: Floats) -> Guidance:
        """Its route waits, while it makes for a refuge and stands there."""
        aside, reason = self.turns.aside, self.turns.reason
        ahead = None if aside is None else aside.update(situation, limits, nominal)
        age = 0 if aside is None or aside.driven is None else aside.driven.age
        way = Way(ahead, age, 0.0, ANYWHERE, speed_limits(situation, limits, nominal)[0])
        reference, dodging = reference_for(situation, limits, way, nominal)
        return Guidance(
            mode, reference, has_way=ahead is not None, dodging=dodging, waits_for=reason, place=self.turns.place
        )

    def _is_in_trouble(self, situation: Situation, leaves_sight: bool) -> bool:
        """Whether it is near where a plan has left seen space, or where it has stalled."""
        here, body = pose_of(situation.estimate.state)[:2], situation.body
        if leaves_sight and not situation.settings.unseen_speed:
            self._trouble_at = here
        return math.dist(here, self._trouble_at) <= _BLIND + body.swing + body.radius

    def _allowed(self, situation: Situation) -> Limits:
        """The limits that guidance plans with: lower under a speed limit, before a halt, and for a held base.

        A speed limit also holds for the outline's farthest point as it turns about the origin.
        """
        limits, top, dead_band = situation.limits, self.speed_limit, situation.estimate.dead_band
        if top < limits.speed:
            turning = max(top / (situation.body.swing + situation.body.radius), dead_band.yaw_rate, 1e-3)
            limits = limits._replace(yaw_rate=min(limits.yaw_rate, turning))
        top = min(top, max(self.turns.speed_limit(situation), dead_band.speed))
        if situation.estimate.held_for:
            top = min(top, max(PROBE_SPEED, dead_band.speed))
            limits = limits._replace(yaw_rate=min(limits.yaw_rate, max(PROBE_RATE, dead_band.yaw_rate)))
        if top < limits.speed:
            limits = limits._replace(speed=max(top, 1e-3), reverse_speed=min(limits.reverse_speed, top))
        return limits

    def review(self, situation: Situation, guidance: Guidance, cause: Cause) -> None:
        """Note how the cycle went. After a stall it seeks another route, and after a second it backs away first."""
        if self.turns.yields:
            return
        router, progress = self._router_for(situation), self._progress
        along, searching = 0.0 if router.driven is None else router.driven.progress, router.mode in SEARCHING
        excused = cause is Cause.MOVING or searching
        if router.mode is not Mode.BACKING:  # or the next way back would lead forward again
            self.trail.add(*situation.estimate.odometry.pose)
        progress.update(situation, self.speed_limit, router.remaining, guidance.dodging, excused)
        if router.task.path is not None and along > self._furthest + _HEADWAY:
            self._furthest = along
            progress.advanced()
        waits = guidance.waits_for or (router.mode is Mode.NO_ROUTE and router.must_wait)
        if waits and router.failure and progress.is_time_to_look_again(situation.settings.patience):
            self._world.expect_change()
        if waits or (situation.estimate.held_for and _is_pushing(situation)):  # no other route would help
            progress.stalled_for = 0.0
        elif progress.stalled_for > (_HELD_STALL if situation.estimate.held_for else _STALL) and not searching:
            hopeless = cause is Cause.MOVING or (router.mode is Mode.NO_ROUTE and progress.stalls > 1)
            again = progress.stalls > 0 or situation.estimate.held_for > 0  # it may only be nudged backward
            router.stalled(situation, again and not hopeless, self.trail)
            progress.stalled_for, progress.stalls = 0.0, progress.stalls + 1
            self._trouble_at = pose_of(situation.estimate.state)[:2]
        elif progress.time_without_progress == 0 and progress.stalled_for == 0 and along > _HEADWAY:
            progress.stalls = 0

    def _router_for(self, situation: Situation) -> Router:
        """The router of the latest task; or that of the one before, while it is on a way round that is still needed.

        Nav2 sends a new path each second, and may well lead through the same narrow gap again.
        """
        old, task = self.router, self.task
        assert task is not None
        if old is not None:
            old.settings = situation.settings
        if old is not None and (old.task is task or (self._put_off is task and old.is_on_a_detour)):
            return old
        new = Router(self._world, situation, task, self._left)
        detouring = old is not None and old.is_on_a_detour and old.task.shares_goal(task, situation.settings)
        if old is not None and detouring and not old.gives_way_to(new, situation):
            self._put_off = task
            return old
        self.router, self._furthest = new, 0.0 if new.follower is None else new.follower.progress
        return new


def _held_firmly(situation: Situation, router: Router, contour: Contour, in_trouble: bool) -> Contour:
    """The contour, with its own poses asked for wherever a short cut may leave the robot unable to go on.

    The search has made sure that those can be driven and seen. That matters with a narrow view, in trouble, and in a
    car's last turn to the goal's heading.
    """
    sources, radius = contour.sources, situation.limits.turning_radius
    if in_trouble:
        return contour._replace(sources=np.full(len(sources), POSED))
    if situation.sight.apron and not situation.settings.unseen_speed:
        return contour._replace(sources=np.where(sources == SEARCHED, POSED, sources))
    if radius and not math.isnan(router.task.goal[2]):
        last_turn = contour.distance - contour.progress > router.remaining - math.tau * radius
        return contour._replace(sources=np.where(last_turn, np.maximum(sources, GIVEN), sources))
    return contour


def _is_pushing(situation: Situation) -> bool:
    vx, vy, w = situation.estimate.last.velocity
    return math.hypot(vx, vy) > _RESTING or abs(w) > _RESTING_TURN


def _is_nudged(situation: Situation, allowed: Limits, held_for: float) -> bool:
    lag = -float(situation.estimate.state_at_actuation[T])
    speeding_up = max(allowed.speed / allowed.acceleration, 2 * math.sqrt(allowed.speed / allowed.jerk))
    return is_nudging(held_for, lag + max(speeding_up, allowed.yaw_rate / allowed.yaw_acceleration))


def _stops_smoothly(situation: Situation) -> bool:
    """Whether a zero command now would keep the limit on the jerk."""
    state, period, (ax, ay) = situation.estimate.state, situation.settings.period, situation.estimate.last.acceleration
    brake_x, brake_y = state[VX] / period, state[VY] / period
    return max(map(abs, (brake_x + ax, brake_y + ay, brake_x, brake_y))) <= situation.limits.jerk * period


def _is_at_goal(situation: Situation, router: Router) -> bool:
    """Whether it is all but at rest, and within the tolerances both now and once its commands have run out.

    A base that is held must be within them at its other possible pose too.
    """
    estimate, state, odometry = situation.estimate, situation.estimate.state, situation.estimate.odometry
    resting = math.hypot(*odometry.velocity[:2]) < _RESTING and abs(odometry.velocity[2]) < _RESTING_TURN
    stopped = resting and stopping_time(situation.limits, state) <= situation.settings.period
    frozen = estimate.state_if_odometry_froze
    knots = (state, frozen) if estimate.held_for and frozen is not None else (state,)
    return stopped and all(map(router.accepts, (odometry.pose, *map(pose_of, knots))))
