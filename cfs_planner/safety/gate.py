"""The gate: every command other than a plain zero is made here, and this file holds the whole safety rule.

A command is sent only as the head of a plan that

1. obeys the robot's limits, and
2. ends at rest. `_candidates` makes each plan with the functions of `robot/plans.py`, which can make no other kind.
3. Rolled out from the measured state through the base's response, it clears every known obstacle and keeps its lane.
4. A stop after its head ends within space seen to be free, and touches nothing, even if the base is as fast and its
   brakes are as weak as they may still turn out to be.
5. Nor does that stop touch anything if motion that was commanded and not measured has happened after all.

`_judge` checks parts 3 to 5. If no plan passes, the stop that does least harm is taken.
A fault means that only stops are considered.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.base.causes import Cause
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import wrap
from cfs_planner.geometry.lane import Lane
from cfs_planner.robot.dead_band import DeadBand
from cfs_planner.robot.estimate import Estimate
from cfs_planner.robot.limits import REST, Velocity, toward
from cfs_planner.robot.plans import BEND, NO_PLAN, VX, braking, cut_short, remainder, stopping_by, velocity_at
from cfs_planner.robot.reach import leaves_lane_at, seen_distance
from cfs_planner.robot.response import Axis, Response, motion_under
from cfs_planner.robot.situation import Situation
from cfs_planner.safety.sweep import Verdict, sweep, sweep_fixed

_STEERS = (0.0, 1.0, -1.0)  # shares of the yaw rate with which it may swerve while braking
_WORTH_A_SWERVE = 0.01  # m by which that must lessen the harm
_IF_UNLUCKY = 0.5  # share of the required clearance that parts 4 and 5 demand
_KEPT_SHARE, _LEAST_KEPT = 0.6, 0.005  # inside the margin, it keeps this share of its clearance, and these metres
_CREEP = 1e-3  # m/s that count as standing
_HAIR = 1e-4  # m that is always required, and always left to move in
_ELSEWHERE = 0.1  # m of motion between two looks, after which the last one says nothing


class Proposal(NamedTuple):
    """What the gate is asked for: a plan, or None for a stop."""

    plan: Floats | None
    lane: Lane
    may_finish: bool
    """Set if a stop from here would end the task. It is then taken if it passes."""


class Head(NamedTuple):
    """The command that follows a plan for one period: as `sent`, and as `wanted` before the dead band."""

    sent: Velocity
    wanted: Velocity
    dead_band: DeadBand
    stops: bool = True
    """Whether the plan is a stop from this command on."""


class Judged(NamedTuple):
    """A plan, and the part of the rule that it breaks, if any."""

    plan: Floats
    head: Head
    breach: Cause
    verdict: Verdict


class Decision(NamedTuple):
    """The command is the `head` of `plan`, which was chosen at `time`."""

    head: Head
    plan: Floats
    time: float
    passed: bool
    """Unset if even the chosen plan breaks the rule."""
    proposal: Judged | None = None
    """What became of the proposed plan, if there was one and it was looked at."""
    final: bool = False
    """Set if the plan is the stop that ends the task."""

    @property
    def velocity(self) -> Velocity:
        """What to send."""
        return self.head.sent


STANDSTILL = Decision(Head(REST, REST, DeadBand(0.0, 0.0, False)), NO_PLAN, 0.0, True)
"""Zero, for when there is no motion of ours to end."""


def decide(situation: Situation, proposal: Proposal, last: Decision) -> Decision:
    """Take the first candidate that passes and that nothing runs into; else the one that does least harm."""
    now, tried, plan = situation.estimate.now, [], None if situation.fault else proposal.plan
    if proposal.may_finish:
        stop = _judge(situation, proposal.lane, braking(situation.limits, situation.estimate.state, 0.0), stops=True)
        if not stop.breach:
            return Decision(stop.head, stop.plan, now, True, final=True)
    for judged in _candidates(situation, proposal.lane, plan, last):
        tried.append(judged)
        if not judged.breach and judged.verdict.met_at == math.inf:
            break
    if passing := [judged for judged in tried if not judged.breach]:
        chosen = max(passing, key=lambda judged: judged.verdict.met_at)
    else:
        stops = [judged for judged in tried if judged.head.stops]
        least = min(judged.verdict.shortfall for judged in stops)
        chosen = next(judged for judged in stops if judged.verdict.shortfall <= least + _WORTH_A_SWERVE)
    return Decision(chosen.head, chosen.plan, now, bool(passing), None if plan is None else tried[0])


def _candidates(situation: Situation, lane: Lane, proposed: Floats | None, last: Decision) -> Iterator[Judged]:
    """In order: the proposed plan; the same cut short; what is left of the plan in force; and then the stops.

    The stops are as hard as the owner allows, since brakes that seemed weak may not be. A gentler one can keep a bend.
    """
    limits, stated, state = situation.limits, situation.estimate.stated, situation.estimate.state
    if proposed is not None:
        yield (new := _judge(situation, lane, remainder(limits, state, proposed, 0.0)))
        if new.verdict.fails_at < math.inf:
            yield _judge(situation, lane, stopping_by(limits, new.plan, new.verdict.fails_at))
            yield _judge(situation, lane, cut_short(limits, new.plan, situation.settings.period))
    if len(last.plan):
        left = remainder(stated, state, last.plan, situation.estimate.now - last.time)
        if proposed is not None:
            yield _judge(situation, lane, left)
        yield _judge(situation, lane, cut_short(stated, left, 0.0), stops=True)
        if limits != stated:
            yield _judge(situation, lane, cut_short(limits, left, 0.0), stops=True)
    for steer in _STEERS:
        yield _judge(situation, lane, braking(stated, state, steer), stops=True)


def _judge(situation: Situation, lane: Lane, plan: Floats, stops: bool = False) -> Judged:
    """Up to `unseen_speed` it need not see. A plan that `stops` at once is all that can be done about the unproven."""
    body, near, settings, estimate = situation.body, situation.near, situation.settings, situation.estimate
    response, head = _response_to_plans(estimate, estimate.response.linear), _head_of(situation, plan, stops)
    motion = motion_under(response, estimate.onset, _as_sent(situation, plan, head))
    verdict = sweep(body, near, motion, situation.required, settings.driving_margin)
    if verdict.fails_at < math.inf:
        return Judged(plan, head, Cause.MOVING if verdict.by_moving else Cause.OBSTACLE, verdict)
    if len(lane.points) and (leaves := leaves_lane_at(lane, motion)) < math.inf:
        return Judged(plan, head, Cause.NO_ROUTE, verdict._replace(fails_at=leaves))

    worst = response if stops else _response_to_plans(estimate, estimate.worst)
    stop = _as_sent(situation, cut_short(situation.limits, plan, settings.period), head)
    stopping, (vx, vy, w) = motion if stops else motion_under(worst, estimate.onset, stop), head.wanted
    fast = math.hypot(vx, vy) + body.swing * abs(w) > settings.unseen_speed + _CREEP
    if fast and len(situation.sight.origins) and seen_distance(body, situation.sight, stopping, math.inf) < math.inf:
        return Judged(plan, head, Cause.UNSEEN, verdict)
    if not stops and _touches(situation, stopping):
        return Judged(plan, head, Cause.OBSTACLE, verdict)
    if (
        not stops
        and estimate.possible is not None
        and _touches(situation, motion_under(worst, estimate.possible, stop))
    ):
        return Judged(plan, head, Cause.STALLED, verdict)
    return Judged(plan, head, Cause.NONE, verdict)


def _touches(situation: Situation, motion: Floats) -> bool:
    return sweep_fixed(situation.body, situation.near, motion, _IF_UNLUCKY * situation.required)[0] < math.inf


def _response_to_plans(estimate: Estimate, linear: Axis) -> Response:
    """The response to planned velocities. A base that has run slow may not stay so, and is taken at full speed."""
    response, (drive, turn) = estimate.response, estimate.scale
    slow = drive * response.linear.gain
    angular = response.angular._replace(gain=turn * response.angular.gain / slow)
    return Response(response.delay, linear._replace(gain=drive * linear.gain / slow), angular)


def _head_of(situation: Situation, plan: Floats, stops: bool) -> Head:
    """Part 1 holds from one command to the next, whatever state the plan began with."""
    estimate, period = situation.estimate, situation.settings.period
    (vx, vy, w), (drive, turn), last = velocity_at(plan, period), estimate.scale, estimate.last
    wanted = toward(estimate.stated, last.velocity, last.bend, (drive * vx, drive * vy, turn * w), period)
    sent, dead_band = estimate.dead_band.lifted(wanted, estimate.response, None if stops else estimate.onset, period)
    return Head(sent, wanted, dead_band, stops)


def _as_sent(situation: Situation, plan: Floats, head: Head) -> Floats:
    """The plan's velocities, with the first as the dead band has made them."""
    if head.sent == head.wanted:
        return plan
    (linear, angular), plan = situation.estimate.scale, plan.copy()
    plan[:2, VX:BEND] = head.sent[0] / linear, head.sent[1] / linear, head.sent[2] / angular
    return plan


class RequiredClearance:
    """What part 3 demands from fixed obstacles: the margin, unless the robot is inside it and has to turn away.

    Clearance that it has used up is not granted again, or it could creep ever closer. But a change that its own motion
    cannot explain is the obstacle's doing, and the requirement moves along with that.
    """

    def __init__(self) -> None:
        self._inside: tuple[float, float, Pose] | None = None

    def update(self, body: Body, margin: float, gap: float, pose: Pose) -> float:
        """The requirement in metres, for a robot that has `gap` metres of clearance at a pose."""
        if gap >= margin:
            self._inside = None
            return margin
        required = max(_KEPT_SHARE * gap, min(gap - _HAIR, _LEAST_KEPT), _HAIR)
        if self._inside is not None:
            before, old_gap, old_pose = self._inside
            moved = math.dist(pose[:2], old_pose[:2]) + body.swing * abs(wrap(pose[2] - old_pose[2]))
            unexplained = math.copysign(max(abs(gap - old_gap) - moved, 0.0), gap - old_gap)
            if moved < _ELSEWHERE:
                required = max(required, min(before + unexplained, gap - _HAIR))
        self._inside = required, gap, pose
        return required
