"""The gate: every command other than a plain zero is made here, and this file holds the whole safety rule.

A command is sent only as the head of a plan that

1. obeys the robot's limits, and
2. ends at rest; `_candidates` makes each plan with the functions of `robot/plans.py`, which can make no other kind;
3. was swept past every known obstacle, and
4. can stop within space seen to be free; `_judge` checks both.

If no plan passes, the stop that does least harm is taken. A fault means that only stops are considered.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.base.causes import Cause
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import wrap
from cfs_planner.robot.limits import REST, Velocity, toward
from cfs_planner.robot.plans import NO_PLAN, braking, cut_short, remainder, stopping_by, velocity_at, velocity_of
from cfs_planner.robot.reach import seen_distance
from cfs_planner.robot.situation import Situation
from cfs_planner.safety.sweep import Verdict, sweep

_STEERS = (0.0, 1.0, -1.0)  # shares of the yaw rate with which it may swerve while braking
_EQUAL_HARM = 3  # decimals of a metre; among stops that miss by the same, the first is taken
_KEPT_SHARE, _LEAST_KEPT = 0.6, 0.005  # inside the margin, it keeps this share of its clearance, and these metres
_HAIR = 1e-4  # m that is always required, and always left to move in
_ELSEWHERE = 0.1  # m of motion between two looks, after which the last one says nothing


class Judged(NamedTuple):
    """A plan, and the part of the rule that it breaks, if any."""

    plan: Floats
    breach: Cause
    verdict: Verdict


class Decision(NamedTuple):
    """`velocity` is the command. It is the head of `plan`, which was chosen at `time`."""

    velocity: Velocity
    plan: Floats
    time: float
    passed: bool
    """Unset if even the chosen plan breaks the rule."""
    proposal: Judged | None = None
    """What became of the optimiser's plan, if there was one and it was looked at."""
    final: bool = False
    """Set if the plan is the stop that ends the task."""


STANDSTILL = Decision(REST, NO_PLAN, 0.0, True)
"""Zero, for when there is no motion of ours to end."""


def decide(situation: Situation, proposal: Floats | None, may_finish: bool, last: Decision) -> Decision:
    """Take the first candidate that passes and that nothing runs into; else the one that does least harm.

    With `may_finish`, a stop from here would end the task, and it is taken if it passes.
    """
    if may_finish and not (stop := _judge(situation, braking(situation.limits, situation.estimate.state, 0.0))).breach:
        return _head_of(situation, stop)._replace(final=True)
    tried, proposal = [], None if situation.fault else proposal
    for judged in _candidates(situation, proposal, last):
        tried.append(judged)
        if not judged.breach and judged.verdict.met_at == math.inf:
            break
    if passing := [judged for judged in tried if not judged.breach]:
        chosen = max(passing, key=lambda judged: judged.verdict.met_at)
    else:
        stops = tried[-len(_STEERS) - bool(len(last.plan)) :]
        chosen = min(stops, key=lambda judged: round(judged.verdict.shortfall, _EQUAL_HARM))
    return _head_of(situation, chosen)._replace(proposal=None if proposal is None else tried[0])


def _candidates(situation: Situation, proposal: Floats | None, last: Decision) -> Iterator[Judged]:
    """In order: the proposal; the same cut short; what is left of the plan in force; and then the stops."""
    limits, state = situation.limits, situation.estimate.state
    if proposal is not None:
        yield (new := _judge(situation, remainder(limits, state, proposal, 0.0)))
        if new.verdict.fails_at < math.inf:
            yield _judge(situation, stopping_by(limits, new.plan, new.verdict.fails_at))
            yield _judge(situation, cut_short(limits, new.plan, situation.settings.period))
    if len(last.plan):
        left = remainder(limits, state, last.plan, situation.estimate.now - last.time)
        if proposal is not None:
            yield _judge(situation, left)
        yield _judge(situation, cut_short(limits, left, 0.0))
    for steer in _STEERS:
        yield _judge(situation, braking(limits, state, steer))


def _judge(situation: Situation, plan: Floats) -> Judged:
    """Parts 3 and 4 of the rule. Up to `unseen_speed`, part 4 is waived."""
    body, settings = situation.body, situation.settings
    verdict = sweep(body, situation.near, plan, situation.required, settings.driving_margin)
    if verdict.fails_at < math.inf:
        return Judged(plan, Cause.MOVING if verdict.by_moving else Cause.OBSTACLE, verdict)
    vx, vy, w = velocity_at(plan, settings.period)
    if len(situation.sight.origins) and math.hypot(vx, vy) + body.swing * abs(w) > settings.unseen_speed + 1e-3:
        stop = cut_short(situation.limits, plan, settings.period)
        if seen_distance(body, situation.sight, stop, math.inf) < math.inf:
            return Judged(plan, Cause.UNSEEN, verdict)
    return Judged(plan, Cause.NONE, verdict)


def _head_of(situation: Situation, chosen: Judged) -> Decision:
    plan, period = chosen.plan, situation.settings.period
    velocity = toward(situation.limits, velocity_of(plan[0]), velocity_at(plan, period), period)
    return Decision(velocity, plan, situation.estimate.now, not chosen.breach)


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
