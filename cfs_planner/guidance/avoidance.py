"""Chooses a way among moving obstacles: left, right, wait or back.

The optimiser only refines the way that it is seeded with, so the choice is made here.
It is a beam search over a few seconds of simple manoeuvres, driven through the true motion model.
"""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.contour import Contour
from cfs_planner.geometry.convex import bearing, length, wrap
from cfs_planner.geometry.lane import Lane
from cfs_planner.geometry.nearby import Nearby
from cfs_planner.geometry.prediction import BOUND, RADIUS, moving_gap, pose_at, rates_at
from cfs_planner.robot.limits import Limits, Velocity, clip
from cfs_planner.robot.plans import COLUMNS, VX, VY, YAW, T, X, Y, extend
from cfs_planner.robot.reach import is_clear, leaves_lane_at
from cfs_planner.route.heap import pop, push
from cfs_planner.route.moves import PASSABLE

_STEP, _STAGES = 0.16, (2, 3, 4, 5, 6)  # seconds a step, and steps in each stage
SECONDS = _STEP * sum(_STAGES)
_KNOTS = sum(_STAGES) + 1
_BEAM = 20
_PURSUE = 9.0
# (share of the top speed, share of the top yaw rate or _PURSUE to steer along the route, share of sideways speed)
_ACTIONS = np.array(
    [(speed, _PURSUE, 0.0) for speed in (1.0, 0.5, 0.0)]
    + [(speed, turn, 0.0) for speed in (1.0, 0.45) for turn in (0.0, 0.45, -0.45, 1.0, -1.0)]
    + [(speed, turn, 0.0) for speed in (0.0, -1.0) for turn in (0.0, 1.0, -1.0)]
    + [(speed, _PURSUE, aside) for speed in (0.7, 0.0) for aside in (1.0, -1.0)]
)
_OFFERS, _TRIES = _BEAM * len(_ACTIONS), 5 * _BEAM  # ways in one stage, and how many of them may be tested for a place
_COST, _INDEX, _PARENT, _ACTION, _KNOWN = range(5)
_BOUNDED, _DRIVEN, _WEIGHED = range(3)

# Costs are in seconds of delay.
_COMFORT = 0.2  # m beyond the margin at which closeness starts to cost
_SPREAD = 2.5  # and this many times the prediction's uncertainty more
_RISK, _DANGER = 14.0, 3.0  # the cost of a second at the margin; inside it, this many times as much is added
_LOYALTY, _LOYAL_TIME = 0.15, 1.3  # for a second spent a metre from the last plan, for so long; against dithering
_FORESIGHT = 10.0  # for ending on a collision course, or the beam would drop a swerve before it has paid off
_HASTE = 0.3  # for each second that passes with a second of the way still to go
_FINISHING, _THREAT = 0.5, 0.85  # over the last metres the manoeuvres are too coarse for anything less close than this
_PARKED = 0.2  # m/s below which a robot at its goal has ended its task
_DISTINCT, _DISTINCT_RATE = 0.03, 0.1  # m and m/s by which two ways must differ, or the beam crowds into one gap
_YAW_ARM, _SPEED_TIME = 0.3, 0.2  # m/rad and s, which make a distance of the other differences
_AIM_POSES, _AIM_POSES_OFF = 8, 30  # it steers for the pose this far ahead, and this many more for each metre off
_STEERING_GAIN, _APPROACH_GAIN = 2.5, 2.0  # 1/s, on the heading's error and on the distance left
_THERE = 0.1  # m from a route's end at which it stops steering


class Encounter(NamedTuple):
    """What the search works with. `nominal` is the last plan; `margin` and `required` are in m."""

    body: Body
    near: Nearby
    limits: Limits
    ahead: Contour
    nominal: Floats
    margin: float
    required: float
    lane: Lane
    arrival: float
    """The task ends within these metres of the end of `ahead`, if that is above 0."""


@allocating_kernel
def dodge(meeting: Encounter) -> Floats:
    """Knots from `nominal[0]` on for the best way, or none if just following the route is good enough.

    An offer is first ranked by the best that it could do. It is driven, and then weighed for risk, only when it leads.
    """
    limits, ahead, movers = meeting.limits, meeting.ahead, len(meeting.near.moving.info)
    beams, scores = np.zeros((2, _BEAM, _KNOTS, COLUMNS)), np.zeros((2, _BEAM, 2))
    offers, heap = np.empty((_OFFERS, 5)), np.empty((_OFFERS, 2))
    trials = np.empty((_OFFERS, _STAGES[-1] + 1, COLUMNS))
    close, route = np.empty((_BEAM, movers + 1), np.int64), beams[0, 0]
    _copy(meeting.nominal, route, 1)
    _steer(limits, ahead, route, 0, 0)
    _list_close(meeting, route[0], SECONDS, close[0])
    finishing = length(ahead.poses[-1, 0] - ahead.poses[0, 0], ahead.poses[-1, 1] - ahead.poses[0, 1]) < _FINISHING
    if _risk(meeting, route, close[0])[1] <= (_THREAT if finishing else 0.0):
        return route[:0]
    size, done, side = 1, 0, 0
    for steps in _STAGES:
        count, end = 0, done + steps
        haste = 1.0 + _HASTE * (_KNOTS - 1 - end) * _STEP
        for parent in range(size):
            _list_close(meeting, beams[side, parent, done], steps * _STEP, close[parent])
            for action in range(len(_ACTIONS)):
                backs, slides = _ACTIONS[action, 0] < 0, _ACTIONS[action, 2] != 0
                if (slides and not limits.sideways) or (backs and not limits.reverse_speed):
                    continue
                offer, left = offers[count], _least_left(meeting, beams[side, parent, done], action, steps * _STEP)
                offer[_PARENT], offer[_ACTION], offer[_KNOWN] = parent, action, _BOUNDED
                count = push(heap, count, scores[side, parent, _COST] + (haste + _HASTE * steps * _STEP) * left, count)
        size, tries = 0, 0
        while count and size < (_BEAM if end < _KNOTS - 1 else 1) and tries < _TRIES:
            rank = heap[0, 0]
            best, count = pop(heap, count)
            offer, trial, parent = offers[best], trials[best, : steps + 1], int(offers[best, _PARENT])
            if offer[_KNOWN] == _BOUNDED:
                _copy(beams[side, parent, done:], trial, 1)
                _steer(limits, ahead, trial, int(offer[_ACTION]), int(scores[side, parent, _INDEX]))
                cost, left, offer[_INDEX] = _delay(meeting, trial, int(scores[side, parent, _INDEX]))
                offer[_COST], offer[_KNOWN] = scores[side, parent, _COST] + cost, _DRIVEN
                count = push(heap, count, offer[_COST] + haste * left, best)
            elif offer[_KNOWN] == _DRIVEN:
                risk = _RISK * _risk(meeting, trial, close[parent])[0]
                offer[_COST], offer[_KNOWN] = offer[_COST] + risk, _WEIGHED
                count = push(heap, count, rank + risk + _FORESIGHT * _threat(meeting, trial[steps]), best)
            else:
                tries += 1
                if _is_new(trial[steps], beams[1 - side, :size], end) and _fits(meeting, trial[1:]):
                    _copy(beams[side, parent], beams[1 - side, size], done)
                    _copy(trial, beams[1 - side, size, done:], steps + 1)
                    scores[1 - side, size, _COST], scores[1 - side, size, _INDEX] = offer[_COST], offer[_INDEX]
                    size += 1
        if size == 0:
            return beams[side, 0, : done + 1 if done else 0]
        done, side = end, 1 - side
    return beams[side, 0]


@kernel
def _copy(source: Floats, target: Floats, knots: int) -> None:
    for k in range(knots):
        for column in range(COLUMNS):
            target[k, column] = source[k, column]


@kernel
def _is_new(new: Floats, beam: Floats, k: int) -> bool:
    """Whether a knot is unlike knot k of each of the better ways."""
    for other in range(len(beam)):
        old = beam[other, k]
        apart = length(new[X] - old[X], new[Y] - old[Y]) + _YAW_ARM * abs(new[YAW] - old[YAW])
        if apart + _SPEED_TIME * abs(new[VX] - old[VX]) < _DISTINCT + _DISTINCT_RATE * new[T]:
            return False
    return True


@kernel
def _fits(meeting: Encounter, knots: Floats) -> bool:
    if leaves_lane_at(meeting.lane, knots) < np.inf:
        return False
    return is_clear(meeting.body, meeting.near, knots, PASSABLE * meeting.required, np.inf)


@kernel
def _threat(meeting: Encounter, knot: Floats) -> float:
    """Σ (metres inside the margin at the closest approach) / (1 + its time), if all keep their velocities from here."""
    body, near, _, ahead, _, margin, _, _, arrival = meeting
    x, y, yaw, t, moving, threat = knot[X], knot[Y], knot[YAW], knot[T], near.moving, 0.0
    c, s = math.cos(yaw), math.sin(yaw)
    vx, vy = c * knot[VX] - s * knot[VY], s * knot[VX] + c * knot[VY]
    to_end = length(x - ahead.poses[-1, 0], y - ahead.poses[-1, 1])
    most = min(to_end / max(length(vx, vy), 1e-3), SECONDS) if arrival else SECONDS
    for j in range(0 if to_end < arrival else len(moving.info)):
        row, there, rates = moving.info[j], pose_at(moving.poses, j, t), rates_at(moving.poses, j, t)
        dx, dy, ux, uy = there[0] - x, there[1] - y, rates[0] - vx, rates[1] - vy
        reach, square = row[BOUND] + body.swing + body.radius, ux * ux + uy * uy
        if (dx * uy - dy * ux) ** 2 > square * (reach + margin) ** 2:  # their lines pass clear of each other
            continue
        wait = clip(-(dx * ux + dy * uy) / (square + 1e-6), 0.0, most)
        gap = length(dx + ux * wait, dy + uy * wait) - reach
        if gap < margin and row[BOUND] > row[RADIUS]:
            gap = moving_gap(body, moving, j, t + wait, x + vx * wait, y + vy * wait, yaw, np.inf)
        threat += max(margin - gap, 0.0) / (1 + t + wait)
    return threat


@inlined_kernel
def _target(ahead: Contour, knot: Floats, index: int) -> tuple[int, float, float, float]:
    """The nearest pose from `index` on, the offset to the point to steer for, and the distance beyond that point."""
    poses, last = ahead.poses, len(ahead.poses) - 1
    here = length(poses[index, 0] - knot[X], poses[index, 1] - knot[Y])
    while index < last:
        there = length(poses[index + 1, 0] - knot[X], poses[index + 1, 1] - knot[Y])
        if there > here:
            break
        index, here = index + 1, there
    aim = min(index + _AIM_POSES + int(_AIM_POSES_OFF * here), last)
    return index, poses[aim, 0] - knot[X], poses[aim, 1] - knot[Y], ahead.distance[last] - ahead.distance[aim]


@inlined_kernel
def _wanted(limits: Limits, ahead: Contour, knot: Floats, action: int, index: int) -> Velocity:
    share, turn, aside = _ACTIONS[action, 0], _ACTIONS[action, 1], _ACTIONS[action, 2]
    if turn != _PURSUE:
        return share * (limits.speed if share > 0 else limits.reverse_speed), 0.0, turn * limits.yaw_rate
    index, dx, dy, beyond = _target(ahead, knot, index)
    way = -1.0 if ahead.gear < 0 else 1.0
    error, left = wrap(bearing(way * dx, way * dy) - knot[YAW]), length(dx, dy) + beyond
    speed = min(limits.speed, math.sqrt(limits.deceleration * left), _APPROACH_GAIN * left)
    speed *= clip(2.0 - 1.3 * abs(error), 0.0, 1.0)  # all of it within 45° of the aim, and none at 90°
    return way * share * speed, aside * limits.sideways, _STEERING_GAIN * error if left > _THERE else 0.0


@kernel
def _steer(limits: Limits, ahead: Contour, knots: Floats, action: int, index: int) -> None:
    """Write the knots of one action, after the first."""
    for k in range(1, len(knots)):
        extend(limits, knots, k, _wanted(limits, ahead, knots[k - 1], action, index), _STEP)


@kernel
def _list_close(meeting: Encounter, knot: Floats, seconds: float, close: Ints) -> None:
    """List the pieces that can come uncomfortably close in the `seconds` after a knot. `close[0]` is their number."""
    body, limits, moving = meeting.body, meeting.limits, meeting.near.moving
    travel = seconds * max(limits.speed, limits.reverse_speed, length(knot[VX], knot[VY]))
    close[0] = 0
    for j in range(len(moving.info)):
        x, y, _, _ = pose_at(moving.poses, j, knot[T] + seconds / 2)
        later_x, later_y, _, uncertainty = pose_at(moving.poses, j, knot[T] + seconds)
        reach = moving.info[j, BOUND] + body.swing + body.radius + meeting.margin + _COMFORT + _SPREAD * uncertainty
        if length(knot[X] - x, knot[Y] - y) < reach + travel + length(later_x - x, later_y - y):
            close[0] += 1
            close[close[0]] = j


@kernel
def _risk(meeting: Encounter, knots: Floats, close: Ints) -> tuple[float, float]:
    """Σ closeness² Δt / (1 + t)² over the knots after the first and the `close` pieces; and the greatest closeness.

    That is 0 at a comfortable distance, and 1 at the margin.
    """
    body, near, _, ahead, _, margin, _, _, arrival = meeting
    moving, risk, closest = near.moving, 0.0, 0.0
    for k in range(1, len(knots)):
        knot, t = knots[k], knots[k, T]
        there = length(knot[X] - ahead.poses[-1, 0], knot[Y] - ahead.poses[-1, 1]) < arrival
        for i in range(0 if there and abs(knot[VX]) < _PARKED else close[0]):
            j = close[i + 1]
            x, y, _, uncertainty = pose_at(moving.poses, j, t)
            dx, dy, comfort = knot[X] - x, knot[Y] - y, _COMFORT + _SPREAD * uncertainty
            if dx * dx + dy * dy < (moving.info[j, BOUND] + body.swing + body.radius + margin + comfort) ** 2:
                gap = moving_gap(body, moving, j, t, knot[X], knot[Y], knot[YAW], np.inf)
                closeness = max(1 - (gap - margin) / comfort, 0.0)
                risk += (closeness**2 + (_DANGER if gap < margin else 0.0)) * _STEP / (1 + t) ** 2
                closest = max(closest, closeness)
    return risk, closest


@kernel
def _least_left(meeting: Encounter, knot: Floats, action: int, seconds: float) -> float:
    """The seconds left to the route's end, if `seconds` of an action from a knot all led straight there."""
    limits, end, share = meeting.limits, meeting.ahead.poses[-1], _ACTIONS[action, 0]
    speed = length(share, _ACTIONS[action, 2]) * (limits.speed if share >= 0 else limits.reverse_speed)
    excess = max(length(knot[VX], knot[VY]) - speed, 0.0)
    travel = speed * seconds + excess * min(excess / (2 * limits.deceleration) + _STEP / 2, seconds)
    return max(length(knot[X] - end[0], knot[Y] - end[1]) - meeting.arrival - travel, 0.0) / limits.speed


@kernel
def _delay(meeting: Encounter, knots: Floats, index: int) -> tuple[float, float, int]:
    """What an action's knots cost but for risk, the seconds then left to the route's end, and the nearest pose."""
    _, _, limits, ahead, nominal, _, _, _, arrival = meeting
    stray, old = 0.0, 0
    for k in range(1, len(knots)):
        knot, t = knots[k], knots[k, T]
        if t < _LOYAL_TIME:
            while old < len(nominal) - 2 and nominal[old + 1, T] < t:
                old += 1
            share = (t - nominal[old, T]) / (nominal[old + 1, T] - nominal[old, T])
            a, b = nominal[old], nominal[old + 1]
            stray += _STEP * length(a[X] + share * (b[X] - a[X]) - knot[X], a[Y] + share * (b[Y] - a[Y]) - knot[Y])
    last = knots[-1]
    index, dx, dy, beyond = _target(ahead, last, index)
    way = -1.0 if ahead.gear < 0 else 1.0
    error = abs(wrap(bearing(way * dx, way * dy) - last[YAW])) * clip(length(dx, dy) - arrival, 0.0, 1.0)
    left = max(length(dx, dy) + beyond - arrival, 0.0) / limits.speed + (
        0.5 * error / limits.yaw_rate if limits.yaw_rate else 0.0
    )
    return _LOYALTY * stray + _HASTE * left * (len(knots) - 1) * _STEP, left, index
