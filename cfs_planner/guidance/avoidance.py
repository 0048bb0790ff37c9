"""Chooses a way among moving obstacles: left, right, wait or back.

The optimiser only refines the way that it is seeded with, so the choice is made here.
It is a beam search over a few seconds of simple manoeuvres, driven through the true motion model.
"""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.geometry import nearby
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length, wrap
from cfs_planner.geometry.nearby import Nearby, clearance, moving_gap
from cfs_planner.guidance.lookahead import Stretch
from cfs_planner.robot.limits import Limits, Velocity, clip
from cfs_planner.robot.plans import VX, YAW, T, X, Y, extend
from cfs_planner.route.route import TURN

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
_COST, _RANK, _INDEX, _PARENT, _ACTION = range(5)


class Tuning(NamedTuple):
    """Costs are in seconds of delay."""

    comfort: float = 0.2
    """Metres beyond the margin at which closeness starts to cost. This grows `spread` times as fast as the doubt."""
    spread: float = 2.0
    risk: float = 14.0
    """The cost of a second at the margin. Inside it, `danger` times as much is added."""
    danger: float = 3.0
    fading: float = 1.0
    """Risk at time t counts 1 / (1 + fading · t)² times."""
    loyalty: float = 0.15
    """The cost of a second spent a metre from the last plan, which keeps it from dithering."""
    foresight: float = 10.0
    """The cost of ending on a collision course. Without it, the beam drops a swerve before it has paid off."""


TUNING = Tuning()


@allocating_kernel
def dodge(
    body: Body,
    near: Nearby,
    limits: Limits,
    stretch: Stretch,
    nominal: Floats,
    margin: float,
    required: float,
    arrival: float,
    tuning: Tuning,
) -> Floats:
    """Knots from `nominal[0]` on for the best way, or none if just following the stretch is good enough.

    The task ends within `arrival` metres of the stretch's end, if that is above 0.
    """
    beams, scores = np.zeros((2, _BEAM, _KNOTS, 7)), np.zeros((2, _BEAM, 5))
    offers, trial = np.empty((_BEAM * len(_ACTIONS), 5)), np.empty((_KNOTS, 7))
    _copy(nominal, beams[0, 0], 1)
    _copy(nominal, trial, 1)
    _, _, _, closeness = _drive(
        body, near, limits, stretch, nominal, margin, arrival, tuning, trial, 0, _KNOTS - 1, 0, 0
    )
    # These manoeuvres are too coarse to finish with, so at the end only a real threat calls for one.
    finishing = stretch.gear == TURN or (stretch.final and stretch.distance[-1] - stretch.distance[0] < 0.5)
    if closeness <= (0.85 if finishing else 0.0):
        return trial[:0]
    size, done, side = 1, 0, 0
    for steps in _STAGES:
        count = 0
        for parent in range(size):
            _copy(beams[side, parent], trial, done + 1)
            for action in range(len(_ACTIONS)):
                if (_ACTIONS[action, 2] and not limits.sideways) or (
                    _ACTIONS[action, 0] < 0 and not limits.reverse_speed
                ):
                    continue
                index = int(scores[side, parent, _INDEX])
                cost, left, index, _ = _drive(
                    body, near, limits, stretch, nominal, margin, arrival, tuning, trial, done, steps, action, index
                )
                offer = offers[count]
                offer[_COST], offer[_INDEX], offer[_PARENT], offer[_ACTION] = (
                    scores[side, parent, _COST] + cost,
                    index,
                    parent,
                    action,
                )
                offer[_RANK] = offer[_COST] + left * (1.0 + 0.3 * (_KNOTS - 1 - done - steps) * _STEP)
                offer[_RANK] += tuning.foresight * _threat(body, near, stretch, trial[done + steps], margin, arrival)
                count += 1
        size = 0
        for _ in range(min(count, 5 * _BEAM)):
            offer = offers[np.argmin(offers[:count, _RANK])]
            parent, knots = int(offer[_PARENT]), beams[1 - side, size]
            _copy(beams[side, parent], knots, done + 1)
            index = int(scores[side, parent, _INDEX])
            _steer(limits, stretch, knots, done, steps, int(offer[_ACTION]), index)
            if _is_new(beams[1 - side], size, done + steps) and _fits(body, near, knots, done, steps, required):
                for column in range(5):
                    scores[1 - side, size, column] = offer[column]
                size += 1
            offer[_RANK] = np.inf
            if size == _BEAM:
                break
        if size == 0:
            return beams[side, 0, : done + 1 if done else 0]
        done, side = done + steps, 1 - side
    return beams[side, 0]


@kernel
def _copy(source: Floats, target: Floats, knots: int) -> None:
    for k in range(knots):
        for column in range(7):
            target[k, column] = source[k, column]


@kernel
def _is_new(beam: Floats, last: int, k: int) -> bool:
    """Whether the newest way ends unlike each of the better ones. This keeps the beam from crowding into one gap."""
    new, apart = beam[last, k], 0.03 + 0.1 * beam[last, k, T]
    for other in range(last):
        old = beam[other, k]
        if (
            length(new[X] - old[X], new[Y] - old[Y]) + 0.3 * abs(new[YAW] - old[YAW]) + 0.2 * abs(new[VX] - old[VX])
            < apart
        ):
            return False
    return True


@kernel
def _threat(body: Body, near: Nearby, stretch: Stretch, knot: Floats, margin: float, arrival: float) -> float:
    """Σ (metres inside the margin at the closest approach) / (1 + its time), if all keep their velocities from here."""
    x, y, yaw, t, moving, threat = knot[X], knot[Y], knot[YAW], knot[T], near.moving, 0.0
    c, s = math.cos(yaw), math.sin(yaw)
    vx, vy = c * knot[VX] - s * knot[VX + 1], s * knot[VX] + c * knot[VX + 1]
    to_end = length(x - stretch.poses[-1, 0], y - stretch.poses[-1, 1])
    most = min(to_end / max(length(vx, vy), 1e-3), SECONDS) if arrival else SECONDS
    for j in range(0 if to_end < arrival else len(moving.info)):
        row = moving.info[j]
        dx, dy = row[nearby.CX] + row[nearby.VX] * t - x, row[nearby.CY] + row[nearby.VY] * t - y
        ux, uy = row[nearby.VX] - vx, row[nearby.VY] - vy
        wait = clip(-(dx * ux + dy * uy) / (ux * ux + uy * uy + 1e-6), 0.0, most)
        gap = length(dx + ux * wait, dy + uy * wait) - row[nearby.BOUND] - body.swing - body.radius
        if gap < margin and row[nearby.BOUND] > row[nearby.RADIUS]:
            gap = moving_gap(body, moving, j, t + wait, x + vx * wait, y + vy * wait, yaw, np.inf)[0]
        threat += max(margin - gap, 0.0) / (1 + t + wait)
    return threat


@kernel
def _fits(body: Body, near: Nearby, knots: Floats, done: int, steps: int, required: float) -> bool:
    for k in range(done + 1, done + steps + 1):
        if clearance(body, near, knots[k, X], knots[k, Y], knots[k, YAW], required)[0] < 0.8 * required:
            return False
    return True


@inlined_kernel
def _target(stretch: Stretch, knot: Floats, index: int) -> tuple[int, float, float, float]:
    """The nearest pose from `index` on, the offset to the point to steer for, and the distance beyond that point."""
    poses, last = stretch.poses, len(stretch.poses) - 1
    here = length(poses[index, 0] - knot[X], poses[index, 1] - knot[Y])
    while index < last:
        there = length(poses[index + 1, 0] - knot[X], poses[index + 1, 1] - knot[Y])
        if there > here:
            break
        index, here = index + 1, there
    ahead = min(index + 8 + int(30 * here), last)
    return index, poses[ahead, 0] - knot[X], poses[ahead, 1] - knot[Y], stretch.distance[last] - stretch.distance[ahead]


@inlined_kernel
def _wanted(limits: Limits, stretch: Stretch, knot: Floats, action: int, index: int) -> Velocity:
    share, turn, aside = _ACTIONS[action, 0], _ACTIONS[action, 1], _ACTIONS[action, 2]
    if turn != _PURSUE:
        return share * (limits.speed if share > 0 else limits.reverse_speed), 0.0, turn * limits.yaw_rate
    index, dx, dy, beyond = _target(stretch, knot, index)
    way = -1.0 if stretch.gear < 0 else 1.0
    error, left = wrap(math.atan2(way * dy, way * dx) - knot[YAW]), length(dx, dy) + beyond
    speed = min(max(stretch.speed[index], 0.3), limits.speed, 2 * left) * clip(2.0 - 1.3 * abs(error), 0.0, 1.0)
    return way * share * speed, aside * limits.speed, 2.5 * error if left > 0.1 else 0.0


@kernel
def _steer(limits: Limits, stretch: Stretch, knots: Floats, done: int, steps: int, action: int, index: int) -> None:
    """Write the knots of one action."""
    for k in range(done + 1, done + steps + 1):
        extend(limits, knots, k, _wanted(limits, stretch, knots[k - 1], action, index), _STEP)


@kernel
def _drive(
    body: Body,
    near: Nearby,
    limits: Limits,
    stretch: Stretch,
    nominal: Floats,
    margin: float,
    arrival: float,
    tuning: Tuning,
    knots: Floats,
    done: int,
    steps: int,
    action: int,
    index: int,
) -> tuple[float, float, int, float]:
    """Take one action.

    Returns its cost, the seconds then left to the stretch's end, the nearest pose, and how close
    it comes to anything: 0 at a comfortable distance, and 1 at the margin.
    """
    _steer(limits, stretch, knots, done, steps, action, index)
    moving, risk, stray, old, closest = near.moving, 0.0, 0.0, 0, 0.0
    for k in range(done + 1, done + steps + 1):
        knot, t = knots[k], knots[k, T]
        there = length(knot[X] - stretch.poses[-1, 0], knot[Y] - stretch.poses[-1, 1]) < arrival
        for j in range(0 if there and abs(knot[VX]) < 0.2 else len(moving.info)):
            row = moving.info[j]
            comfort = tuning.comfort + tuning.spread * row[nearby.DOUBT] * min(t, 1.5)
            dx, dy = knot[X] - row[nearby.CX] - row[nearby.VX] * t, knot[Y] - row[nearby.CY] - row[nearby.VY] * t
            reach = row[nearby.BOUND] + body.swing + body.radius
            if dx * dx + dy * dy < (reach + margin + comfort) ** 2:
                gap = length(dx, dy) - reach
                if body.swing > 0 or row[nearby.BOUND] > row[nearby.RADIUS]:
                    gap = moving_gap(body, moving, j, t, knot[X], knot[Y], knot[YAW], np.inf)[0]
                closeness = max(1 - (gap - margin) / comfort, 0.0)
                risk += (closeness**2 + (tuning.danger if gap < margin else 0.0)) * _STEP / (1 + tuning.fading * t) ** 2
                closest = max(closest, closeness)
        while old < len(nominal) - 2 and nominal[old + 1, T] < t:
            old += 1
        if t < 1.3:
            share = (t - nominal[old, T]) / (nominal[old + 1, T] - nominal[old, T])
            x, y = nominal[old, X], nominal[old, Y]
            stray += _STEP * length(
                x + share * (nominal[old + 1, X] - x) - knot[X], y + share * (nominal[old + 1, Y] - y) - knot[Y]
            )
    last = knots[done + steps]
    index, dx, dy, beyond = _target(stretch, last, index)
    way = -1.0 if stretch.gear < 0 else 1.0
    error = abs(wrap(math.atan2(way * dy, way * dx) - last[YAW])) * clip(length(dx, dy) - arrival, 0.0, 1.0)
    left = max(length(dx, dy) + beyond - arrival, 0.0) / limits.speed + 0.5 * error / limits.yaw_rate
    return tuning.risk * risk + tuning.loyalty * stray + 0.3 * left * steps * _STEP, left, index, closest
