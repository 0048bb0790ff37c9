"""What the optimiser tracks: the leg of the route ahead, timed to suit the robot and the room that it has."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length, wrap
from cfs_planner.geometry.lane import Lane
from cfs_planner.geometry.sight import Sight, pose_is_seen
from cfs_planner.guidance.avoidance import Encounter, dodge
from cfs_planner.guidance.lookahead import BRAKING, Lookahead, locate, project, standing_at, strays_at, stride
from cfs_planner.robot.limits import Limits, clip
from cfs_planner.robot.plans import (
    BEND,
    COLUMNS,
    NO_PLAN,
    VX,
    VY,
    YAW,
    T,
    W,
    X,
    Y,
    braking,
    pose_of,
    rolled_out,
    stopping_by,
)
from cfs_planner.robot.reach import seen_distance
from cfs_planner.robot.situation import CLEARANCE, DIRECTION, FIRMNESS, Reference, Situation
from cfs_planner.route.route import REVERSE, TURN, TURN_ARM
from cfs_planner.route.search import SPARE

_REAR = 0.2  # m behind the robot that must have been seen before it may choose to reverse
_DODGING_EXTRA = 0.02  # m beyond the margin that it keeps from fixed obstacles while it dodges
_LEAD = 0.5  # m that the reference may run ahead of the nominal plan, so that it never pulls across a corner
_FACING, _ASKEW = 0.6, 1.1  # rad off the route's heading at which it starts to slow, and at which it only turns
_CRABBING = 0.3  # share of the speed that an omnidirectional robot keeps however it faces
_STEERING_ERROR = 0.03  # rad of heading, Δκ² v / 2κ', that a car may lose by setting off before its wheels have turned
_BEND_SPAN = 4  # poses over which the curvature that it needs is measured
_EXTRA, _EXTRA_TIME, _MOST_EXTRA = 0.01, 0.03, 0.08  # m, s and m: clearance beyond the margin, which grows with speed
_BEHIND = 0.2  # m before the nominal plan from which on the tightest place limits that
_DOCKING, _FIRMEST = 1.0, 3.0  # over the last metre, the position comes to weigh this many times more
_SIGHT_BRAKING = 0.8  # share of the acceleration with which it plans to stop in seen space
_SIGHT_RELIED = 0.95  # likewise, of the deceleration that can be relied on
_SIGHT_SPARE = 0.3  # s of travel beyond the braking distance that must be seen for the top speed
_HEAD = 0.2  # s for which the limit on the next command holds
_ATTAINABLE = 0.95  # share of the acceleration at which an excess speed is braked away, so that the QP stays feasible


def reference_for(
    situation: Situation, allowed: Limits, ahead: Lookahead | None, nominal: Floats, bounds: tuple[float, Lane]
) -> tuple[Reference | None, bool]:
    """The reference within the `allowed` limits, if there is anything to do but stop; and whether it dodges.

    `bounds` has the metres from the end of `ahead` within which the task ends, if that is above 0, and the lane.
    """
    body, limits, settings, estimate, near, _, sight, gap, required, _ = situation
    state, margin, times, way = estimate.state, settings.driving_margin, nominal[:-1, T].copy(), NO_PLAN
    arrival, lane = bounds
    gentle = limits.jerk < math.inf and bool(state[VX] or state[VY] or any(estimate.last.acceleration))
    if ahead is None and not gentle and not len(near.moving.info):
        return None, False
    brakes = _SIGHT_BRAKING * allowed.deceleration
    if estimate.brakes_are_tried:  # until then it runs into the gate, which has them tried
        brakes = min(brakes, _SIGHT_RELIED * estimate.braking)
    soon = min(estimate.next_speed, allowed.speed)
    speeds = _speed_caps(body, sight, allowed, nominal[:-1], (soon, settings.unseen_speed), brakes)
    x, y, yaw = pose_of(state)
    behind = x - _REAR * math.cos(yaw), y - _REAR * math.sin(yaw), yaw
    may_reverse = allowed.reverse_speed > 0 and (
        (ahead is not None and ahead.gear == REVERSE)
        or (
            _may_need_to_back(situation, ahead)
            and (settings.unseen_speed > 0 or pose_is_seen(sight, body, *behind, state[X : YAW + 1]))
        )
    )
    if len(near.moving.info):
        free = allowed if may_reverse else allowed._replace(reverse_speed=0.0)
        way = dodge(Encounter(body, near, free, ahead or standing_at(state), nominal, margin, required, lane, arrival))
    keep = (max(gap - _DODGING_EXTRA, required) if settings.least_margin <= gap < margin else margin) + _DODGING_EXTRA
    if len(way):
        nominal = rolled_out(limits, state, way, 0.0, times)
        knots = _resting(nominal, len(times), keep)
        gear = knots[1:, VX].sum()
    elif ahead is None and gentle:  # the gate's own stop would be the hardest
        stop = rolled_out(limits, state, braking(allowed, state, 0.0), 0.0, times)
        knots, gear = _resting(stop, len(times), keep), 1
    elif ahead is None:
        return None, False
    else:
        if (strays := strays_at(ahead, nominal)) < math.inf:
            nominal = rolled_out(limits, state, stopping_by(limits, nominal, strays), 0.0, times)
        knots, gear = _along(ahead, allowed, nominal, speeds, margin), ahead.gear
    gear = 1 if (state[VX] if abs(state[VX]) > 1e-3 else gear) >= 0 else -1
    dodges = len(way) > 0
    on_route = ahead is not None and not dodges and required >= settings.least_margin
    return Reference(knots, nominal, speeds, may_reverse, gear, estimate.last.acceleration, lane, on_route), dodges


def _may_need_to_back(situation: Situation, ahead: Lookahead | None) -> bool:
    """A robot that turns on the spot has no use for reversing off its route, unless it is cramped or must give way."""
    if ahead is None or situation.limits.turning_radius or situation.limits.sideways or len(situation.near.moving.info):
        return True
    return ahead.room[:_BEND_SPAN].min() < situation.body.swing


@allocating_kernel
def _resting(nominal: Floats, knots: int, keep: float) -> Floats:
    """A reference that follows `nominal`'s own knots, and keeps `keep` metres from fixed obstacles."""
    reference = np.empty((knots, COLUMNS + 3))
    for k in range(knots):
        for column in range(COLUMNS):
            reference[k, column] = nominal[k, column]
        reference[k, DIRECTION], reference[k, CLEARANCE], reference[k, FIRMNESS] = nominal[k, YAW], keep, 1.0
    return reference


@allocating_kernel
def _along(ahead: Lookahead, limits: Limits, nominal: Floats, speeds: Floats, margin: float) -> Floats:
    """The knots of a reference along two poses or more. It waits while the nominal plan faces the wrong way."""
    knots, poses, turning, progress = len(speeds), ahead.poses, ahead.gear == TURN, ahead.progress
    reference = _resting(nominal, knots, margin)
    end, horizon = ahead.distance[-1], nominal[knots - 1, T]
    at = reached = min(progress, end)
    i, share = locate(ahead, at, 0)
    facing = poses[i, 2] + share * (poses[i + 1, 2] - poses[i, 2])
    laps = nominal[0, YAW] - facing - wrap(nominal[0, YAW] - facing)
    acceleration = TURN_ARM * limits.yaw_acceleration if turning else limits.acceleration
    deceleration = acceleration if turning else limits.deceleration
    far = min(i + _BEND_SPAN, len(poses) - 1)
    missteer = abs(
        ahead.gear * (poses[far, 2] - poses[i, 2]) / (ahead.distance[far] - ahead.distance[i]) - nominal[0, BEND]
    )
    if turning:
        speed = max(TURN_ARM * nominal[0, W] * math.copysign(1.0, poses[-1, 2] - poses[0, 2]), 0.0)
    else:
        speed = length(nominal[0, VX], nominal[0, VY]) if limits.sideways else max(ahead.gear * nominal[0, VX], 0.0)
    for k in range(1, knots):
        knot, dt, before = reference[k], nominal[k, T] - nominal[k - 1, T], speed
        speed = min(speed + acceleration * dt, deceleration * (horizon - knot[T]))
        j, share = locate(ahead, at + dt * (before + speed) / 2, i)
        speed = min(speed, math.sqrt((1 - share) * ahead.speed[j] ** 2 + share * ahead.speed[j + 1] ** 2))
        if ahead.final:  # near the end, the fastest speed from which the rest of the way is enough to brake in
            brake = BRAKING * deceleration
            left = max(end - at - dt * before / 2, 0.0)
            if j == len(poses) - 2:  # the profile is too coarse for the last step
                speed = min(before + acceleration * dt, ahead.speed[j], deceleration * (horizon - knot[T]))
            speed = min(speed, math.sqrt((brake * dt / 2) ** 2 + 2 * brake * left) - brake * dt / 2)
        if not turning:
            speed = min(speed, speeds[k])
            askew = missteer - limits.steering * knot[T]
            if askew > 0:
                speed = min(speed, max(2 * _STEERING_ERROR * limits.steering / askew**2, abs(nominal[0, VX])))
            if not limits.turning_radius:
                aligned = (_ASKEW - abs(nominal[k, YAW] - laps - poses[j, 2])) / (_ASKEW - _FACING)
                speed *= clip(aligned, _CRABBING if limits.sideways else 0.0, 1.0)
            reached = project(poses, ahead.distance, nominal[k], min(reached, at), at + stride(nominal, k))
        at = max(at, min(at + dt * (before + speed) / 2, end, np.inf if turning else reached + _LEAD))
        i, share = locate(ahead, at, i)
        a, b = max(i - 2, 0), min(i + 3, len(poses) - 1)
        span = ahead.distance[b] - ahead.distance[a]
        knot[YAW] = laps + poses[i, 2] + share * (poses[i + 1, 2] - poses[i, 2])
        knot[W] = speed * (poses[b, 2] - poses[a, 2]) / span
        knot[VX] = knot[VY] = 0.0
        # Extra clearance for speed, but no more than the tightest place between the nominal plan and here affords.
        # That is less than none only inside the margin.
        extra, tightest = _EXTRA + _EXTRA_TIME * length(nominal[k, VX], nominal[k, VY]), i + 1
        while tightest >= 0 and ahead.distance[min(tightest + 1, i + 1)] >= reached - _BEHIND:
            extra, tightest = min(extra, 0.5 * ahead.room[tightest], ahead.room[tightest]), tightest - 1
        knot[CLEARANCE] = margin + (extra + SPARE / 4 if extra < 0 else clip(extra, 0.75 * SPARE, _MOST_EXTRA))
        knot[X] = poses[i, 0] + share * (poses[i + 1, 0] - poses[i, 0])
        knot[Y] = poses[i, 1] + share * (poses[i + 1, 1] - poses[i, 1])
        knot[DIRECTION] = knot[YAW]
        if turning:
            knot[X], knot[Y] = nominal[0, X], nominal[0, Y]
        else:
            knot[DIRECTION] = math.atan2(poses[b, 1] - poses[a, 1], poses[b, 0] - poses[a, 0])
            slip = knot[DIRECTION] - knot[YAW]
            knot[VX] = speed * (math.cos(slip) if limits.sideways else ahead.gear)
            knot[VY] = speed * math.sin(slip) if limits.sideways else 0.0
            if ahead.final:
                knot[FIRMNESS] = 1 + (_FIRMEST - 1) * max(1 - (end - progress) / _DOCKING, 0.0)
    return reference


@allocating_kernel
def _speed_caps(
    body: Body, sight: Sight, limits: Limits, nominal: Floats, bounds: tuple[float, float], braking: float
) -> Floats:
    """The speed limit at each knot: the robot's own, and at first `soon` or less, so that it can stop in seen space.

    `bounds` is (`soon`, the speed that needs no sight). `braking` is the deceleration of that stop.
    A higher speed is braked away. The gate enforces the rule; this only lets the optimiser meet it.
    """
    (soon, unseen), top = bounds, limits.speed
    seen = seen_distance(body, sight, nominal, top**2 / (2 * braking) + _SIGHT_SPARE * top)
    lag = 2 * nominal[1, T] * braking
    soon = min(soon, max(math.sqrt(lag**2 + 2 * braking * seen) - lag, unseen))
    caps, speed = np.empty(len(nominal)), length(nominal[0, VX], nominal[0, VY])
    for k in range(len(caps)):
        t = nominal[k, T]
        allowed = min(soon + limits.acceleration * max(t - _HEAD, 0.0), top)
        caps[k] = max(
            allowed, speed - _ATTAINABLE * limits.deceleration * max(t - 2 * limits.deceleration / limits.jerk, 0.0)
        )
    return caps
