"""What a cycle returns, and how it is explained."""

from dataclasses import dataclass, field

from cfs_planner.base.arrays import Floats
from cfs_planner.base.causes import Cause
from cfs_planner.guidance.guide import Guidance
from cfs_planner.guidance.modes import SEARCHING, Mode
from cfs_planner.robot.limits import Velocity
from cfs_planner.robot.plans import NO_PLAN, stopping_time
from cfs_planner.robot.situation import Reference, Situation
from cfs_planner.safety.gate import Decision

GIVING_WAY = "giving way to a moving obstacle"
_SOON = 3  # the knot by which a plan that is to count as driving must be under way
_CRAWL = 0.01  # m/s that is no motion
_REASONS = {
    Cause.NONE: "",
    Cause.SEARCHING: "searching for a route",
    Cause.MOVING: GIVING_WAY,
    Cause.UNSEEN: "the way ahead has not been seen to be free. If no sensor covers it, add one or set unseen_speed",
    Cause.OBSTACLE: "no plan keeps the margin from an obstacle",
    Cause.SOLVER: "the solver gave no usable answer",
    Cause.NO_ROUTE: "it cannot keep within max_deviation of the path here",
    Cause.STALLED: "the odometry shows no motion, and if it has frozen, the robot may be at an obstacle by now; it is "
    "not nudged further that way until the odometry moves",
}
_HELD = "the odometry shows no motion: a safety stop or an obstacle holds the base, or the odometry has frozen"


@dataclass(frozen=True)
class Command:
    """What to send, and why.

    `state` is `idle`, `driving`, `waiting` (stopping or standing, but the task goes on), `reached` or `blocked`.
    The last two end the task, and come once. When it is not simply driving, `reason` says why in words, and `cause`
    in one.
    """

    velocity: Velocity
    state: str
    cause: Cause = Cause.NONE
    reason: str = ""
    plan: Floats = field(default_factory=NO_PLAN.copy)
    """Rows (t, x, y, yaw, vx, vy, yaw rate), with t in seconds from now."""
    blocker: tuple[float, float] | None = None
    """Where the thing is that it waits for or was blocked by, if that is a thing."""


def explain(situation: Situation, guidance: Guidance, decision: Decision) -> tuple[Cause, str]:
    """Why the robot is not simply driving, if it is not."""
    if situation.fault:
        return Cause.INPUT if situation.estimate.fault else Cause.OBSTACLE, situation.fault
    if situation.estimate.held_for:
        refused = decision.proposal is not None and decision.proposal.breach is Cause.STALLED
        return Cause.STALLED, _REASONS[Cause.STALLED] if refused else _HELD
    if decision.final or guidance.at_goal:
        return Cause.NONE, ""
    soon = decision.plan[min(_SOON, len(decision.plan) - 1)]
    standing = stopping_time(situation.limits, soon) < situation.settings.period
    if guidance.waits_for and (standing or not guidance.has_way):
        return Cause.MOVING, guidance.waits_for
    if guidance.mode is Mode.NO_ROUTE and (standing or not guidance.has_way):
        return Cause.NO_ROUTE, f"no route: {guidance.failure}"
    if not guidance.dodging and (not guidance.has_way or (standing and guidance.mode in SEARCHING)):
        cause = Cause.SEARCHING
    elif decision.proposal is None:
        cause = Cause.SOLVER
    elif decision.proposal.breach and (standing or not decision.passed):
        cause = decision.proposal.breach
    elif _is_held_by_sight(guidance.reference):
        cause = Cause.UNSEEN
    else:
        cause = Cause.MOVING if guidance.dodging and (standing or not guidance.has_way) else Cause.NONE
    return cause, _REASONS[cause]


def _is_held_by_sight(reference: Reference | None) -> bool:
    """Whether the optimiser was allowed no speed because seen space ends here. The gate then refuses nothing."""
    return reference is not None and reference.speeds.item(1) < min(_CRAWL, reference.limits.speed)


def last_words(cause: Cause, reason: str, failure: str, speed_limit: float) -> tuple[Cause, str]:
    """Why a task ends as `blocked`, given the cause of its last cycle and why the last search failed, if it did."""
    if speed_limit < _CRAWL:
        return Cause.INPUT, f"the speed limit is {speed_limit:g} m/s"
    if failure and cause is not Cause.STALLED:
        return Cause.NO_ROUTE, failure
    if cause in (Cause.NONE, Cause.SEARCHING):
        return Cause.STALLED, "it makes no progress on any route"
    return cause, reason
