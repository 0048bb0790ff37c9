"""The gate: every command other than a plain zero is made here, and this file applies the whole safety rule.

A command is sent only as the head of a plan that

1. obeys the robot's limits (but for jerk, which is comfort and left to the optimiser), and
2. ends at rest. `_candidates` makes each plan with the functions of `robot/plans.py`, which can make no other kind.
3. Rolled out from the measured state through the base's response, it clears every known obstacle and keeps its lane.
4. Rolled out likewise, a stop after its head ends within space seen to be free, unless within `unseen_speed`.
5. That stop keeps half the required clearance from what is fixed in each of the cases of `worst_cases.py`, and on weak
   brakes part 4 holds too. A plan that is itself a stop passes regardless, but one that is clear on weak brakes comes
   first.

`_check` checks parts 3 to 5, with the motion of `robot/response.py` and the geometry of `safety/sweep.py` and
`robot/reach.py`. If no plan passes, the stop that does least harm is taken, of those that keep half the clearance
from what is fixed if any does. If every plan that passes lets something that moves come within the margin, the most
clearance beats standing still: a plan may then close on it, if that leaves more room and drives into nothing.
A fault means that only stops are considered.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.causes import Cause
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.lane import Lane
from cfs_planner.robot.dead_band import DeadBand
from cfs_planner.robot.estimate import Estimate
from cfs_planner.robot.limits import REST, Limits, Velocity, toward
from cfs_planner.robot.plans import (
    NO_PLAN,
    VX,
    VY,
    T,
    W,
    braking,
    cut_short,
    held_at,
    remainder,
    stopping_by,
    velocity_at,
)
from cfs_planner.robot.reach import leaves_lane_at, seen_distance
from cfs_planner.robot.response import motion_under, response_to_plans
from cfs_planner.robot.situation import Situation
from cfs_planner.safety import worst_cases as found
from cfs_planner.safety.sweep import Verdict, sweep
from cfs_planner.safety.worst_cases import KEPT, Base, Surroundings, check_worst_case_stop, is_clear, on_weak_brakes

_CAUSES = {
    found.PASSES: Cause.NONE,
    found.OBSTACLE: Cause.OBSTACLE,
    found.MOVING: Cause.MOVING,
    found.LANE: Cause.NO_ROUTE,
    found.UNSEEN: Cause.UNSEEN,
    found.UNMEASURED: Cause.STALLED,
    found.OBSTACLE_IF_WEAK: Cause.OBSTACLE,
    found.UNSEEN_IF_WEAK: Cause.UNSEEN,
}
_AS_PLANNED = (math.nan, math.nan, math.nan)
_NO_KNOT = np.empty(0)
_STEERS = (0.0, 1.0, -1.0)  # shares of the yaw rate with which it may swerve while braking
_WORTH_A_SWERVE = 0.01  # m by which that must lessen the harm
_SOON = 0.5  # s
_CREEP = 1e-3  # m/s that count as standing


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
    doubts_brakes: bool
    """Whether it fails only if the brakes are weak. For a stop, that is no breach."""
    evades: bool
    """Whether it passes but for closing on something that moves, which it does not drive into."""

    @property
    def is_soon_too_close(self) -> bool:
        """Whether it comes too close to something fixed before it has got anywhere."""
        return self.breach is Cause.OBSTACLE and self.verdict.fails_at < _SOON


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
    """Take the first candidate that passes beyond doubt and that nothing comes near; else the least harmful."""
    now, tried, plan = situation.estimate.now, [], None if situation.fault else proposal.plan
    margin = situation.settings.driving_margin
    if proposal.may_finish:
        stop = _judge(situation, proposal.lane, braking(situation.limits, situation.estimate.state, 0.0), stops=True)
        if not stop.breach:
            return Decision(stop.head, stop.plan, now, True, final=True)
    for judged in _candidates(situation, proposal.lane, plan, last):
        tried.append(judged)
        if not (judged.breach or judged.doubts_brakes) and judged.verdict.nearest >= margin:
            break
    if passing := [judged for judged in tried if not judged.breach]:
        chosen = max(passing, key=lambda judged: (judged.verdict.nearest, not judged.doubts_brakes))
    else:
        stops = [judged for judged in tried if judged.head.stops]
        most = (1 - KEPT) * situation.required  # a prediction may be wrong, so it is no reason to hit a wall
        stops = [judged for judged in stops if judged.verdict.fixed_shortfall <= most] or stops
        least = min(judged.verdict.shortfall for judged in stops)
        chosen = next(judged for judged in stops if judged.verdict.shortfall <= least + _WORTH_A_SWERVE)
    for judged in tried:
        if judged.evades and judged.verdict.nearest > chosen.verdict.nearest + _WORTH_A_SWERVE:
            chosen = judged
    return Decision(chosen.head, chosen.plan, now, bool(passing) or chosen.evades, None if plan is None else tried[0])


def checked_stop(estimate: Estimate, decision: Decision) -> Floats:
    """Rows (t, vx, vy, ω) of the stop that parts 4 and 5 were checked for, as commands that begin t seconds later.

    The head holds for as long as a cycle may take. It is what to send for as long as no other decision comes.
    """
    timing = estimate.period, estimate.hold
    return _stop_of(estimate.limits, decision.plan, decision.velocity, decision.head.stops, estimate.scale, *timing)


@allocating_kernel
def _stop_of(
    limits: Limits, plan: Floats, head: Velocity, stops: bool, scale: tuple[float, float], period: float, hold: float
) -> Floats:
    stop = plan if stops else cut_short(limits, plan, period)
    rows, count = np.empty((len(stop) + 1, 4)), 1
    rows[0, 0], (rows[0, 1], rows[0, 2], rows[0, 3]) = hold - period, head
    for knot in stop:
        if knot[T] > period + 1e-5:
            row, count = rows[count], count + 1
            row[0] = knot[T] + hold - 2 * period
            row[1], row[2], row[3] = scale[0] * knot[VX], scale[0] * knot[VY], scale[1] * knot[W]
    return rows[:count]


def _candidates(situation: Situation, lane: Lane, proposed: Floats | None, last: Decision) -> Iterator[Judged]:
    """In order: the proposed plan; the same cut short; what is left of the plan in force; and then the stops.

    The stops are as hard as the owner allows, since brakes that seemed weak may not be. A gentler one can keep a bend.
    """
    limits, stated, state = situation.limits, situation.estimate.stated, situation.estimate.state
    if proposed is not None:
        yield (new := _judge(situation, lane, remainder(limits, state, proposed, 0.0)))
        if new.verdict.fails_at < math.inf:
            yield _judge(situation, lane, stopping_by(limits, new.plan, new.verdict.fails_at))
            yield _judge(situation, lane, cut_short(limits, new.plan, situation.estimate.period))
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
    """Make the command that is the plan's head, and check what would follow from it."""
    estimate, settings = situation.estimate, situation.settings
    last, period, state = estimate.last, estimate.period, estimate.state_at_actuation
    wanted = _head_of(estimate.stated, plan, estimate.scale, last.velocity, last.curvature, period)
    sent, dead_band = estimate.dead_band.lifted(wanted, estimate.response, state, period, stops)
    frozen = _NO_KNOT if estimate.state_if_odometry_froze is None else estimate.state_if_odometry_froze
    model = situation.limits, estimate.response, estimate.braking, estimate.scale, period, estimate.hold
    base = Base(*model, state, estimate.state_on_weak_brakes, frozen)
    world = Surroundings(
        situation.near,
        situation.sight,
        situation.hidden,
        lane,
        situation.required,
        settings.driving_margin,
        settings.unseen_speed,
    )
    breach, fields = _check(situation.body, base, world, plan, sent if sent != wanted else _AS_PLANNED, stops)
    head, doubts_brakes = Head(sent, wanted, dead_band, stops), breach in (found.OBSTACLE_IF_WEAK, found.UNSEEN_IF_WEAK)
    cause, verdict = Cause.NONE if stops and doubts_brakes else _CAUSES[breach], Verdict._make(fields)
    evades = (breach == found.MOVING or (breach == found.PASSES and verdict.by_moving)) and not verdict.strikes
    return Judged(plan, head, Cause.MOVING if verdict.by_moving else cause, verdict, doubts_brakes, evades)


@kernel
def _head_of(
    stated: Limits, plan: Floats, scale: tuple[float, float], last: Velocity, curvature: float, dt: float
) -> Velocity:
    """Part 1 holds from the `last` command to this one, whatever state the plan began with."""
    vx, vy, w = velocity_at(plan, dt)
    return toward(stated, last, curvature, (scale[0] * vx, scale[0] * vy, scale[1] * w), dt)


@allocating_kernel
def _check(body: Body, base: Base, world: Surroundings, plan: Floats, lifted: Velocity, stops: bool) -> tuple[int, Any]:
    """Parts 3 to 5. Returns the breach other than closing on what moves, and the fields of a Verdict."""
    (near, sight, _, lane, required, margin, unseen_speed), state = world, base.state_at_actuation
    response = response_to_plans(base.response, base.response.linear.deceleration, base.scale)
    sent = _as_sent(base, plan, lifted)
    motion = motion_under(response, state, sent)
    fails_at, by_moving, shortfall, nearest, fixed_shortfall, strikes = sweep(body, near, motion, required, margin)
    breach, leaves_at = found.OBSTACLE if fixed_shortfall else found.PASSES, leaves_lane_at(lane, motion)
    if breach == found.PASSES and leaves_at < np.inf:
        breach, fails_at = found.LANE, min(fails_at, leaves_at)
    if breach == found.PASSES:
        stop = held_at(_as_sent(base, cut_short(base.limits, plan, base.period), lifted), base.period, base.hold)
        stopping, (vx, vy, w) = motion_under(response, state, stop), velocity_at(plan, base.period)
        must_see = length(vx, vy) + body.swing * abs(w) > unseen_speed + _CREEP
        if must_see and seen_distance(body, sight, stopping, np.inf) < np.inf:
            breach = found.UNSEEN
        elif not stops:
            breach = check_worst_case_stop(body, base, world, stop, stopping, must_see)
        elif not is_clear(body, base, world, sent, on_weak_brakes(base, base.state_on_weak_brakes, sent)):
            breach = found.OBSTACLE_IF_WEAK
    return breach, (fails_at, by_moving, shortfall, nearest, fixed_shortfall, strikes)


@allocating_kernel
def _as_sent(base: Base, plan: Floats, lifted: Velocity) -> Floats:
    """The plan's velocities, with the first as the dead band has made them."""
    if math.isnan(lifted[0]):
        return plan
    sent = plan.copy()
    for k in range(2):
        sent[k, VX], sent[k, VY], sent[k, W] = (
            lifted[0] / base.scale[0],
            lifted[1] / base.scale[0],
            lifted[2] / base.scale[1],
        )
    return sent
