"""Takes turns with other robots: says what this one intends, and keeps it out of the way of those that it yields to."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.contour import Contour
from cfs_planner.geometry.convex import hull
from cfs_planner.geometry.polylines import arc_lengths, interpolated, projected
from cfs_planner.guidance.crossings import Halt, halt_for, up_to
from cfs_planner.guidance.follower import Follower
from cfs_planner.guidance.precedence import (
    conflict,
    is_later,
    jam,
    line_of,
    must_yield,
    passes,
    shared_goal,
    sidestep,
    waits_for_another,
)
from cfs_planner.guidance.router import Router
from cfs_planner.guidance.task import Task
from cfs_planner.guidance.way_aside import WayAside
from cfs_planner.perception.intent import MOST_YIELDED_TO, ROUTE_POINTS, Intent
from cfs_planner.perception.neighbours import EARSHOT
from cfs_planner.perception.world import World
from cfs_planner.robot.plans import VX, YAW, X, pose_of
from cfs_planner.robot.situation import Situation
from cfs_planner.route.refuge import WIDEST, Berth, refuge, widths_along

_SPACING = 0.75  # m between the points of an intent's route
_ASTRAY = 0.45  # m by which another robot may be off a late intent; it must not pass for the wall of an aisle
_SLOWEST = 0.3  # m/s that are left to it there
_EVERY = 0.2  # s between looks at the others
_JAMMED = 2.0  # s without motion
_BUDGET = 60_000.0  # roughly microseconds of search for a refuge in each second
_REACHES = 4.0, 12.0  # m within which one is sought, at first and then
_BERTH = 0.2  # m beyond the margin that it leaves there
_STUCK = 4.0  # s without motion on its way there
_INSISTS = 6.0  # s for which it then goes first
_IDLE_WINNER = 15.0  # s for which it waits for one that does not move
_LONGEST_WAIT = 12.0  # times `patience`, without getting on
_GETS_ON = 2.0  # m


class Turns:
    """While it `yields`, the robot follows `aside` in place of its route, or stands if that is None."""

    def __init__(self, world: World) -> None:
        self._world, self.name = world, ""
        self.aside: Router | None = None
        self._winners: list[Intent] = []
        self.halt: Halt | None = None
        self._route: Floats = np.empty((0, 3))
        self._spots: dict[int, Floats] = {}
        self._way_aside, self._least_aside = WayAside(_SPACING), math.inf
        self._search: Generator[float, None, tuple[float, float] | None] | None = None
        self._looked_at = self._insists_until = self._others_moved_at = -math.inf
        self._still: tuple[float, Pose] = 0.0, (math.inf, 0.0, 0.0)
        self._waited, self._least_left, self._place, self._step = 0.0, math.inf, (math.inf, 0.0), 0.0

    def reset(self) -> None:
        """The task is another, or none."""
        self._release()
        self.halt, self._step, self._still = None, 0.0, (0.0, (math.inf, 0.0, 0.0))
        self._route, self._waited, self._least_left, self._looked_at = self._route[:0], 0.0, math.inf, -math.inf

    def intent(self, now: float, body: Body, plan: Floats, priority: float) -> Intent:
        """With the poses `plan`, as in an Intent."""
        halted_for = [] if self.halt is None else [each.token for each in self.halt.others]
        return Intent(
            name=self.name or "unnamed",
            token=self._world.neighbours.token,
            time=now,
            outline=hull(body.vertices),
            radius=body.radius,
            plan=plan,
            route=self._route,
            priority=priority,
            yields_to=tuple(self._spots),
            halts_for=tuple(halted_for[:MOST_YIELDED_TO]),
            waited=self._waited,
            insists=now < self._insists_until,
        )

    def update(self, situation: Situation, router: Router) -> bool:
        """Call it in each cycle of a task. Returns whether a wait has just ended."""
        now, was_yielding = situation.estimate.now, bool(self._spots)
        if not (self.name or len(self._world.neighbours) or was_yielding):
            return False
        self._waited += situation.estimate.period * (was_yielding or self.halt is not None)
        if router.remaining < self._least_left - _GETS_ON and not was_yielding:
            self._waited, self._least_left = 0.0, router.remaining
        if not 0 <= now - self._looked_at < _EVERY - 1e-6:
            self._looked_at = now
            if router.follower is not None:
                self._route = self._ahead(situation, router.follower)
            self._look(situation)
        if self._search is not None:
            self._seek(situation, self._search)
        return was_yielding and not self._spots

    @property
    def yields(self) -> bool:
        """Whether it keeps out of another robot's way."""
        return bool(self._winners)

    @property
    def reason(self) -> str:
        """Why it waits for other robots, or ""."""
        names = [each.name for each in (self._winners if self.halt is None else self.halt.others)]
        return f"giving way to {', '.join(names)}" if names else ""

    @property
    def place(self) -> tuple[float, float] | None:
        """Where the first robot is that it waits for."""
        others = self._winners if self.halt is None else self.halt.others
        return others[0].pose[:2] if others else None

    @property
    def is_searching(self) -> bool:
        """Whether a search for a refuge, or for the way there, is under way."""
        return self._search is not None or (self.aside is not None and self.aside.is_searching)

    def speed_limit(self, situation: Situation) -> float:
        """The m/s from which it can still stop at a halt. That holds while it dodges too."""
        if self.halt is None:
            return math.inf
        way = max(self._along_route(self.halt.at) - self._along_route(situation.estimate.state[X:YAW]), 0.0)
        return max(math.sqrt(situation.limits.deceleration * way), _SLOWEST)

    def to_its_side(self, contour: Contour, remaining: float) -> Contour:
        """The contour, shifted to pass those who come the other way. It still ends where it did, or at a halt."""
        contour = contour if self.halt is None else up_to(contour, self.halt.at)
        if not self._step:
            return contour
        poses, left = contour.poses.copy(), remaining - (contour.distance - contour.progress)
        shift = self._step * contour.gear * np.clip(left / _GETS_ON, 0.0, 1.0)
        poses[:, :2] += shift[:, None] * np.column_stack([-np.sin(poses[:, 2]), np.cos(poses[:, 2])])
        return contour._replace(poses=poses)

    def _along_route(self, point: Floats) -> float:
        return float(projected(point, self._route)[1][0])

    def _ahead(self, situation: Situation, follower: Follower) -> Floats:
        rest = follower.route.poses[follower.index : follower.route.index_at(follower.progress + 30.0) + 1, :2]
        here = pose_of(situation.estimate.state)[:2]
        points = self._way_aside.back(here, rest) if self._spots else np.vstack([here, rest])
        marks = arc_lengths(points)
        count = min(math.ceil(marks[-1] / _SPACING) + 1, ROUTE_POINTS)
        points = interpolated(points, marks, np.minimum(_SPACING * np.arange(max(count, 2)), marks[-1]))
        if not len(self._world.neighbours):
            return np.column_stack([points, np.full(len(points), WIDEST)])
        window = *(points.min(axis=0) - WIDEST).tolist(), *(points.max(axis=0) + WIDEST).tolist()
        widths = widths_along(points, self._world.standing(window, _ASTRAY), 2 * situation.body.waist)
        return np.column_stack([points, widths])

    def _look(self, situation: Situation) -> None:
        """Decide whom it yields to, moves over for, or halts for."""
        now, pose, settings = situation.estimate.now, pose_of(situation.estimate.state), situation.settings
        me, margin = self.intent(now, situation.body, np.array([pose]), settings.priority), settings.driving_margin
        others, side = self._world.neighbours.within(*pose[:2], EARSHOT), 1.0 if settings.keep_side == "left" else -1.0
        if math.dist(pose[:2], self._still[1][:2]) > _BERTH or self._search is not None:
            self._still = now, pose
        steps = (sidestep(me, other, others, margin, side) for other in others if me.token not in other.yields_to)
        self._step = max(steps, key=abs, default=0.0) * (settings.max_deviation is None)
        heeded = others if self._waited < _LONGEST_WAIT * settings.patience else []
        self._choose_winners(me, [] if me.insists else heeded, margin)
        if self._winners:
            self.halt = None
            return self._make_way(situation, me, others)
        stop = situation.estimate.state.item(VX) ** 2 / (2 * situation.limits.deceleration)
        halt = halt_for(me, heeded, margin + _BERTH, stop - _BERTH / 4)
        if halt and self.halt:  # the earlier of the two, or it would creep on
            halt = halt._replace(at=min(self.halt.at, halt.at, key=self._along_route))
        self.halt = halt
        return self._release()

    def _choose_winners(self, me: Intent, others: list[Intent], margin: float) -> None:
        """It goes on yielding to each until that one has passed the spot where they would have met."""
        winners, is_jammed = [], me.time - self._still[0] > _JAMMED
        for other in others:
            if waits_for_another(other, me):
                continue
            if other.token in self._spots:
                winners += [other] * _is_still_to_pass(me, other, self._spots[other.token], margin)
            elif len(self._spots) < MOST_YIELDED_TO:
                found = conflict(me, other, margin) or shared_goal(me, other, margin)
                found = found or (jam(me, other, margin) if is_jammed else None)
                if found is not None and must_yield(me, other, found):
                    self._others_moved_at = self._others_moved_at if self._spots else me.time
                    self._spots[other.token], winners = found.spot, [*winners, other]
        self._spots, self._winners = {each.token: self._spots[each.token] for each in winners}, winners

    def _make_way(self, situation: Situation, me: Intent, others: list[Intent]) -> None:
        """Begin the search for a refuge if it has none that will do; or insist, if waiting leads nowhere."""
        now, settings, winners = me.time, situation.settings, self._winners
        room = me.size + settings.driving_margin + _BERTH
        berths = [Berth(line_of(each), room + each.half_width, True) for each in winners]
        if any(math.dist(each.pose[:2], each.plan[-1, :2]) > _BERTH for each in winners):
            self._others_moved_at = now
        is_in_the_way = any(passes(line, me.pose, apart - 2 * _BERTH) for line, apart, _ in berths)
        is_stuck = is_in_the_way and self.aside is not None and now - self._still[0] > _STUCK
        if is_stuck or now - self._others_moved_at > _IDLE_WINNER:
            return self._insist(now)
        has_none = self.aside is None or any(passes(line, self._place, apart - _BERTH) for line, apart, _ in berths)
        if self.aside is not None and self.aside.remaining < math.inf:  # a longer way means that it has seen a wall
            self._least_aside = min(self._least_aside, self.aside.remaining)
            has_none |= self.aside.remaining > self._least_aside + _GETS_ON
        if self._search is None and has_none:
            for each in others:
                berths += [Berth(each.plan[-1:], room + each.size, True)]
                berths += [Berth(line_of(each), me.size + each.half_width + _BERTH + settings.personal_space, False)]
            self._search = self._searching(situation, berths, winners)
        return None

    def _searching(
        self, situation: Situation, berths: list[Berth], winners: list[Intent]
    ) -> Generator[float, None, tuple[float, float] | None]:
        """The barrier is the nearest spot; or if it is there already, the way toward the other robot."""
        here, body = situation.estimate.state[X:YAW].copy(), situation.body
        winner = min(winners, key=lambda each: math.dist(self._spots[each.token][:2], here))
        barrier, size = self._spots[winner.token].copy(), body.swing + body.radius
        if math.dist(barrier[:2], here) < size:
            toward = self._route[min(2, len(self._route) - 1), :2] if barrier[2] else winner.plan[0, :2]
            barrier = np.append(toward, barrier[2] or winner.size + size)
        for reach in _REACHES if situation.settings.max_deviation is None else ():
            if place := (
                yield from refuge(body, situation.settings.least_margin, self._world, here, barrier, berths, reach)
            ):
                return place
        is_clear = not any(must and passes(line, here, apart - 2 * _BERTH) for line, apart, must in berths)
        return (here[0], here[1]) if is_clear else None

    def _seek(self, situation: Situation, search: Generator[float, None, tuple[float, float] | None]) -> None:
        budget = _BUDGET * situation.estimate.period
        try:
            while budget > 0:
                budget -= next(search)
        except StopIteration as finished:
            self._search = None
            if finished.value is None:
                return self._insist(situation.estimate.now)
            self._place, self._least_aside = finished.value, math.inf
            settings = replace(situation.settings, goal_tolerance=_BERTH)
            self.aside = Router(
                self._world,
                situation._replace(settings=settings),
                Task((self._place[0], self._place[1], math.nan)),
                math.inf,
            )
        return None

    def _insist(self, now: float) -> None:
        self._release()
        self._insists_until = now + _INSISTS

    def _release(self) -> None:
        self._spots, self._winners, self.aside, self._search = {}, [], None, None
        self._way_aside = WayAside(_SPACING)


def _is_still_to_pass(me: Intent, other: Intent, spot: Floats, margin: float) -> bool:
    """If each yields to the other, only the later one goes on doing so."""
    if not len(other.route) or (me.token in other.yields_to and not is_later(me, other)):
        return False
    apart, along = projected(spot, other.route)
    return bool(along[0] > 0 and apart[0] < me.size + other.size + margin)
