"""What the gate assumes of people, besides their predictions.

| Worst case | What a stop must do |
|---|---|
| What moves stops dead | Keep half the margin from where it is now |
| Someone comes out of a shadow ahead or beside it, at `hidden_speed` | Be out of their reach while it moves |

Each has a check of a stop for the gate, and the speed that passes that check for guidance.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.prediction import Prediction, moving_gap, pose_at
from cfs_planner.robot.limits import advance
from cfs_planner.robot.plans import VX, VY, YAW, T, W, X, Y

AT_REST = 0.08
"""The m/s that count as rest for someone hidden. At 0, the robot could never pass a corner."""
_LEAST_STEP = 0.03  # m between two poses that are tested
_BISECTIONS = 6


@kernel
def stops_behind(body: Body, moving: Prediction, stop: Floats, clearance: float) -> bool:
    """Whether the motion `stop` keeps a `clearance` from each piece if that stands, or does not close on it."""
    for j in range(len(moving.info)):
        needed = min(moving_gap(body, moving, j, 0.0, stop[0, X], stop[0, Y], stop[0, YAW], clearance), clearance)
        for k in range(1, len(stop)):
            if moving_gap(body, moving, j, 0.0, stop[k, X], stop[k, Y], stop[k, YAW], clearance) < needed - 0.01:
                return False
    return True


@kernel
def room_behind(body: Body, moving: Prediction, knot: Floats, most: float, clearance: float) -> float:
    """The metres along a knot's arc that keep a `clearance` from each piece, if that stops dead at the knot's time.

    It is infinite if that is more than `most`.
    """
    speed, room = length(knot[VX], knot[VY]), np.inf
    along = knot[VX] / speed, knot[VY] / speed, knot[W] / max(speed, 2 * abs(knot[W]) * most / math.pi)
    for j in range(len(moving.info)):
        gap, way = moving_gap(body, moving, j, knot[T], knot[X], knot[Y], knot[YAW], most + clearance), 0.0
        needed = min(gap, clearance)
        while gap >= needed and way + gap - needed < min(most, room):
            way += max(gap - needed, _LEAST_STEP)
            x, y, yaw = advance(knot[X], knot[Y], knot[YAW], along, along, way)
            gap = moving_gap(body, moving, j, knot[T], x, y, yaw, most + clearance)
        room = min(room, way + gap - needed) if gap < needed else room
    return room


@kernel
def _is_in_reach(body: Body, hidden: Prediction, t: float, start: Floats, pose: tuple[float, float, float]) -> bool:
    """An edge that the knot `start` has left behind does not count, since braking for that would not help."""
    dx, dy = pose[0] - start[X], pose[1] - start[Y]
    for j in range(len(hidden.info)):
        reach, a, b = pose_at(hidden.poses, j, t)[3], hidden.vertices[2 * j], hidden.vertices[2 * j + 1]
        ahead = max(a[0] * dx + a[1] * dy, b[0] * dx + b[1] * dy) >= start[X] * dx + start[Y] * dy
        if ahead and moving_gap(body, hidden, j, 0.0, pose[0], pose[1], pose[2], reach) < reach:
            return True
    return False


@kernel
def eludes_hidden(body: Body, hidden: Prediction, stop: Floats) -> bool:
    """Whether the motion `stop` is at rest before anything can get to it from the `hidden` edges of shadows."""
    for knot in stop[1:]:
        pose, moves = (knot[X], knot[Y], knot[YAW]), length(knot[VX], knot[VY]) > AT_REST
        if moves and _is_in_reach(body, hidden, knot[T] - stop[0, T], stop[0], pose):
            return False
    return True


@kernel
def speed_past_hidden(
    body: Body, hidden: Prediction, knot: Floats, top: float, brakes: float, reaction: float
) -> float:
    """The highest speed up to `top` at which a straight stop from a knot's pose passes that check."""
    heading = knot[YAW] + (math.atan2(knot[VY], knot[VX]) if length(knot[VX], knot[VY]) > AT_REST else 0.0)
    low, high = AT_REST, top
    for attempt in range(_BISECTIONS):
        speed = (low + high) / 2 if attempt else top
        way = speed * (reaction + speed / (2 * brakes))
        pose = knot[X] + way * math.cos(heading), knot[Y] + way * math.sin(heading), knot[YAW]
        if _is_in_reach(body, hidden, reaction + speed / brakes, knot, pose):
            high = speed
        elif attempt:
            low = speed
        else:
            return top
    return low
