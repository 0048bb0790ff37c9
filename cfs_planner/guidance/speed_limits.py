"""The speed limits of the knots. They state what the gate will ask, so that it seldom has to overrule a plan."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.nearby import Nearby
from cfs_planner.geometry.prediction import Prediction
from cfs_planner.geometry.sight import Sight
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.plans import COLUMNS, VX, VY, YAW, T, X, Y
from cfs_planner.robot.reach import seen_distance
from cfs_planner.robot.situation import Situation
from cfs_planner.safety.people import AT_REST, room_behind, speed_past_hidden
from cfs_planner.safety.worst_cases import KEPT, TAKEOVER_BRAKES, room_on_weak_brakes

_SIGHT_BRAKING = 0.8  # share of the deceleration with which it plans to stop in seen space
_SIGHT_SPARE = 0.3  # s of travel beyond the braking distance that must be seen for the top speed
_HEAD = 0.2  # s for which the limit on the next command holds
_REACTION = 2.0  # periods that pass before a stop begins, as far as these limits go
_OVERRUN = 0.5  # m that brakes which are only a little weak must add to a stop, to be allowed for
_HARD_BRAKING = 0.95  # share of the deceleration with which it plans to stop for someone
_BEHIND = 0.6  # share of the margin that such a stop is planned to keep, which is a little more than the gate asks
_FORESIGHT = 1.0  # s of the plan for which weak brakes are allowed for


def speed_limits(situation: Situation, allowed: Limits, nominal: Floats) -> tuple[Floats, float]:
    """(N + 1,) in m/s for the knots of the last answer; and the metres of it that have been seen, if they are few.

    With a reaction time τ, in which a limit on the jerk has a part, a stop at the deceleration b within d
    metres allows v = √((b τ)² + 2 b d) - b τ.
    """
    estimate, body, top = situation.estimate, situation.body, allowed.speed
    brakes = min(_SIGHT_BRAKING * allowed.deceleration, estimate.braking)
    seen = seen_distance(body, situation.sight, nominal, top**2 / (2 * brakes) + _SIGHT_SPARE * top)
    room = seen
    if seen == math.inf and estimate.braking < TAKEOVER_BRAKES * allowed.deceleration:  # they may run past its end
        room = _seen_ahead(body, situation.sight, allowed, nominal, brakes)
    lost = (_REACTION * estimate.hold + allowed.acceleration / allowed.jerk / 2) * brakes
    soon = min(estimate.next_speed, max(math.sqrt(lost**2 + 2 * brakes * room) - lost, situation.settings.unseen_speed))
    overrun = top**2 / 2 * (1 / estimate.braking - 1 / allowed.deceleration)
    weak = estimate.braking * (estimate.braking < TAKEOVER_BRAKES * allowed.deceleration or overrun > _OVERRUN)
    speeds = _limits(body, situation.near, allowed, nominal, soon, (weak, estimate.hold, KEPT * situation.required))
    if len(situation.near.moving.info) or len(situation.hidden.info):
        margin = _BEHIND * situation.settings.driving_margin
        stop = _HARD_BRAKING * allowed.deceleration, _REACTION * estimate.hold, margin
        _lower_for_people(body, situation.near.moving, situation.hidden, nominal, stop, speeds)
    return speeds, seen


@kernel
def _lower_for_people(
    body: Body,
    moving: Prediction,
    hidden: Prediction,
    nominal: Floats,
    stop: tuple[float, float, float],
    speeds: Floats,
) -> None:
    """`stop` has the deceleration, the reaction time and the margin."""
    brakes, reaction, margin = stop
    for k in range(1, len(speeds)):
        knot, lost = nominal[k], reaction * brakes
        if knot[T] < _FORESIGHT and length(knot[VX], knot[VY]) > 0:
            room = room_behind(body, moving, knot, speeds[k] * (reaction + speeds[k] / (2 * brakes)), margin)
            speeds[k] = min(speeds[k], math.sqrt(lost**2 + 2 * brakes * max(room, 0.0)) - lost)
        if knot[T] < _FORESIGHT and speeds[k] > AT_REST:
            speeds[k] = speed_past_hidden(body, hidden, knot, speeds[k], brakes, reaction)


@allocating_kernel
def _seen_ahead(body: Body, sight: Sight, limits: Limits, nominal: Floats, brakes: float) -> float:
    """The metres that are seen along the nominal and straight on from its end, as far as a stop on these `brakes`."""
    speed, travel, end = length(nominal[0, VX], nominal[0, VY]) + limits.acceleration * _HEAD, 0.0, nominal[-1]
    for k in range(1, len(nominal)):
        travel += length(nominal[k, X] - nominal[k - 1, X], nominal[k, Y] - nominal[k - 1, Y])
    beyond = speed * (speed / (2 * brakes) + _SIGHT_SPARE) - travel
    if beyond <= 0 or nominal[0, VX] <= 0:
        return np.inf
    onward = np.zeros((2, COLUMNS))
    for k in range(2):
        onward[k, T], onward[k, VX], onward[k, YAW] = k, beyond, end[YAW]
        onward[k, X], onward[k, Y] = end[X] + k * beyond * math.cos(end[YAW]), end[Y] + k * beyond * math.sin(end[YAW])
    return travel + seen_distance(body, sight, onward, np.inf)


@allocating_kernel
def _limits(
    body: Body, near: Nearby, limits: Limits, nominal: Floats, soon: float, stop: tuple[float, float, float]
) -> Floats:
    """`soon` is the limit on the next command. `stop` has the weak brakes or 0, the cycle's time and the clearance."""
    (brakes, cycle, clearance), speeds = stop, np.empty(len(nominal))
    for k in range(len(speeds)):
        knot = nominal[k]
        speeds[k] = min(soon + limits.acceleration * max(knot[T] - _HEAD, 0.0), limits.speed)
        if brakes and k and knot[T] < _FORESIGHT and length(knot[VX], knot[VY]) > 0:
            faster = min(length(knot[VX], knot[VY]) + limits.acceleration * _HEAD, speeds[k])
            room, lost = room_on_weak_brakes(body, near, limits, knot, faster, brakes, clearance), cycle * brakes
            speeds[k] = min(speeds[k], math.sqrt(lost**2 + 2 * brakes * room) - lost)
    return speeds
