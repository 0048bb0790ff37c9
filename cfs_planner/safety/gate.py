"""The gate: every command other than a plain zero is made here, and this file applies the whole safety rule.

A command is sent only as the head of a plan that

1. obeys the robot's limits (but for jerk, which is comfort and left to the optimiser), and
2. ends at rest. `_candidates` makes each plan with the functions of `robot/plans.py`, which can make no other kind.
3. Rolled out from the measured state through the base's response, it clears every known obstacle and keeps its lane.
4. Rolled out likewise, a stop after its head ends within space seen to be free, unless within `unseen_speed`.
5. That stop keeps half the required clearance from what is fixed, even if what is unproven turns out badly: if the
   brakes are as weak as they may still be, if motion that was commanded and not measured has happened after all,
   or if a safety stop takes the base meanwhile and brakes it on the arc that it is on.
   A car may turn at the rate that it is told, or roll on where its wheels point. On weak brakes, part 4 holds too.
   A plan that is itself a stop passes regardless, but one that is clear on weak brakes comes first.

`_check` checks parts 3 to 5, with the motion of `robot/response.py` and the geometry of `safety/sweep.py` and
`robot/reach.py`. If no plan passes, the stop that does least harm is taken, of those that keep half the clearance
from what is fixed if any does.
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
from cfs_planner.geometry.nearby import Nearby
from cfs_planner.geometry.sight import Sight
from cfs_planner.robot.dead_band import DeadBand
from cfs_planner.robot.limits import REST, Limits, Velocity, toward
from cfs_planner.robot.plans import (
    NO_PLAN,
    VX,
    VY,
    W,
    braking,
    cut_short,
    remainder,
    stopping_by,
    unsteered_stop,
    velocity_at,
)
from cfs_planner.robot.reach import leaves_lane_at, seen_distance
from cfs_planner.robot.response import Response, along_wheels, motion_under, response_to_plans
from cfs_planner.robot.situation import Situation
from cfs_planner.safety.sweep import Verdict, sweep, sweep_fixed

_NONE, _OBSTACLE, _MOVING, _LANE, _UNSEEN, _UNMEASURED, _OBSTACLE_IF_WEAK, _UNSEEN_IF_WEAK = range(8)
_BREACHES = (
    Cause.NONE,
    Cause.OBSTACLE,
    Cause.MOVING,
    Cause.NO_ROUTE,
    Cause.UNSEEN,
    Cause.STALLED,
    Cause.OBSTACLE,
    Cause.UNSEEN,
)
_AS_PLANNED, _NO_KNOT = (math.nan, math.nan, math.nan), np.empty(0)
_STEERS = (0.0, 1.0, -1.0)  # shares of the yaw rate with which it may swerve while braking
_WORTH_A_SWERVE = 0.01  # m by which that must lessen the harm
_IF_UNLUCKY = 0.5  # share of the required clearance that part 5 demands
_TAKEOVERS = 5  # moments of a stop at which a safety stop is supposed to take the base
_TAKEOVER_BRAKES = 0.75  # share of the planned deceleration that it has at least, since that may be learnt too high
_CREEP = 1e-3  # m/s that count as standing


class Proposal(NamedTuple):
    """What the gate is asked for: a plan, or None for a stop."""

    plan: Floats | None
    lane: Lane
    may_finish: bool
    """Set if a stop from here would end the task. It is then taken if it passes."""


class _Base(NamedTuple):
    """The fields of an Estimate that a check needs. `possible` is empty in place of None."""

    limits: Limits
    response: Response
    braking: float
    scale: tuple[float, float]
    onset: Floats
    unbraked: Floats
    possible: Floats
    period: float


class _World(NamedTuple):
    """Likewise, of the surroundings and the settings."""

    near: Nearby
    sight: Sight
    lane: Lane
    required: float
    margin: float
    unseen_speed: float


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
    """Take the first candidate that passes beyond doubt and that nothing runs into; else the least harmful."""
    now, tried, plan = situation.estimate.now, [], None if situation.fault else proposal.plan
    if proposal.may_finish:
        stop = _judge(situation, proposal.lane, braking(situation.limits, situation.estimate.state, 0.0), stops=True)
        if not stop.breach:
            return Decision(stop.head, stop.plan, now, True, final=True)
    for judged in _candidates(situation, proposal.lane, plan, last):
        tried.append(judged)
        if not (judged.breach or judged.doubts_brakes) and judged.verdict.met_at == math.inf:
            break
    if passing := [judged for judged in tried if not judged.breach]:
        chosen = max(passing, key=lambda judged: (judged.verdict.met_at, not judged.doubts_brakes))
    else:
        stops = [judged for judged in tried if judged.head.stops]
        most = (1 - _IF_UNLUCKY) * situation.required  # a prediction may be wrong, so it is no reason to hit a wall
        stops = [judged for judged in stops if judged.verdict.fixed_shortfall <= most] or stops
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
    """Make the command that is the plan's head, and check what would follow from it."""
    estimate, settings = situation.estimate, situation.settings
    wanted = _head_of(
        estimate.stated, plan, estimate.scale, estimate.last.velocity, estimate.last.bend, settings.period
    )
    sent, dead_band = estimate.dead_band.lifted(wanted, estimate.response, estimate.onset, settings.period, stops)
    onsets = estimate.onset, estimate.unbraked, _NO_KNOT if estimate.possible is None else estimate.possible
    base = _Base(situation.limits, estimate.response, estimate.braking, estimate.scale, *onsets, settings.period)
    world = _World(
        situation.near, situation.sight, lane, situation.required, settings.driving_margin, settings.unseen_speed
    )
    breach, verdict = _check(situation.body, base, world, plan, sent if sent != wanted else _AS_PLANNED, stops)
    head, doubts_brakes = Head(sent, wanted, dead_band, stops), breach in (_OBSTACLE_IF_WEAK, _UNSEEN_IF_WEAK)
    cause = Cause.NONE if stops and doubts_brakes else _BREACHES[breach]
    return Judged(plan, head, cause, Verdict._make(verdict), doubts_brakes)


@kernel
def _head_of(
    stated: Limits, plan: Floats, scale: tuple[float, float], last: Velocity, bend: float, dt: float
) -> Velocity:
    """Part 1 holds from the `last` command to this one, whatever state the plan began with."""
    vx, vy, w = velocity_at(plan, dt)
    return toward(stated, last, bend, (scale[0] * vx, scale[0] * vy, scale[1] * w), dt)


@allocating_kernel
def _check(body: Body, base: _Base, world: _World, plan: Floats, lifted: Velocity, stops: bool) -> tuple[int, Any]:
    """Parts 3 to 5. Returns the breach, and the fields of a Verdict."""
    (near, sight, lane, required, margin, unseen_speed), onset = world, base.onset
    response = response_to_plans(base.response, base.response.linear.deceleration, base.scale)
    sent = _as_sent(base, plan, lifted)
    motion = motion_under(response, onset, sent)
    fails_at, by_moving, shortfall, met_at, fixed_shortfall = sweep(body, near, motion, required, margin)
    breach = _NONE if fails_at == np.inf else _MOVING if by_moving else _OBSTACLE
    if breach == _NONE:
        fails_at = leaves_lane_at(lane, motion)
        breach = _NONE if fails_at == np.inf else _LANE
    if breach == _NONE:
        stop = _as_sent(base, cut_short(base.limits, plan, base.period), lifted)
        stopping, (vx, vy, w) = motion_under(response, onset, stop), velocity_at(plan, base.period)
        must_see = length(vx, vy) + body.swing * abs(w) > unseen_speed + _CREEP
        if must_see and seen_distance(body, sight, stopping, np.inf) < np.inf:
            breach = _UNSEEN
        elif not stops:
            breach = _if_unlucky(body, base, world, stop, stopping, must_see)
        elif not _is_clear(body, base, world, sent, _on_weak_brakes(base, base.unbraked, sent)):
            breach = _OBSTACLE_IF_WEAK
    return breach, (fails_at, by_moving, shortfall, met_at, fixed_shortfall)


@allocating_kernel
def _if_unlucky(body: Body, base: _Base, world: _World, stop: Floats, expected: Floats, must_see: bool) -> int:
    """Part 5, for a `stop` and the motion that is `expected` of it. Returns the breach."""
    motion = _on_weak_brakes(base, base.unbraked, stop)
    if must_see and seen_distance(body, world.sight, motion, np.inf) < np.inf:
        return _UNSEEN_IF_WEAK
    if not _is_clear(body, base, world, stop, motion):
        return _OBSTACLE_IF_WEAK
    if len(base.possible) and not _is_clear(body, base, world, stop, _on_weak_brakes(base, base.possible, stop)):
        return _UNMEASURED
    brakes = max(base.braking, _TAKEOVER_BRAKES * base.limits.deceleration)
    for k in range(1, len(expected), len(expected) // _TAKEOVERS + 1):
        if _is_too_close(body, world, unsteered_stop(base.limits, expected[k], brakes)):
            return _OBSTACLE_IF_WEAK
    return _NONE


@allocating_kernel
def _on_weak_brakes(base: _Base, onset: Floats, stop: Floats) -> Floats:
    return motion_under(response_to_plans(base.response, base.braking, base.scale), onset, stop)


@allocating_kernel
def _is_clear(body: Body, base: _Base, world: _World, stop: Floats, motion: Floats) -> bool:
    """Whether the `motion` under a `stop` keeps part 5's clearance. A car's is tried along its wheels too."""
    if _is_too_close(body, world, motion):
        return False
    return not (base.limits.turning_radius and _is_too_close(body, world, along_wheels(motion, stop)))


@kernel
def _is_too_close(body: Body, world: _World, motion: Floats) -> bool:
    return sweep_fixed(body, world.near, motion, _IF_UNLUCKY * world.required)[0] < np.inf


@allocating_kernel
def _as_sent(base: _Base, plan: Floats, lifted: Velocity) -> Floats:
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
