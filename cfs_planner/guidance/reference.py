"""What the optimiser tracks: the leg of the route ahead, timed to suit the robot and the room that it has.

A reference is (N + 1, 10): the seven columns of a plan, and then DIRECTION, CLEARANCE and FIRMNESS.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length, wrap
from cfs_planner.guidance.lookahead import BRAKING, Stretch, locate, project, stride
from cfs_planner.robot.limits import Limits, clip
from cfs_planner.robot.plans import VX, VY, YAW, T, W, X, Y
from cfs_planner.route.route import TURN, TURN_ARM
from cfs_planner.route.search import SPARE

DIRECTION, CLEARANCE, FIRMNESS = 7, 8, 9
"""The direction of travel, the clearance to keep from fixed obstacles, and a factor on the position's weights."""

_MERGE = 0.8  # s


@allocating_kernel
def resting(nominal: Floats, knots: int, clearance_to_keep: float) -> Floats:
    """A reference that follows `nominal`'s own knots."""
    reference = np.empty((knots, 10))
    for k in range(knots):
        for column in range(7):
            reference[k, column] = nominal[k, column]
        reference[k, DIRECTION], reference[k, CLEARANCE], reference[k, FIRMNESS] = (
            nominal[k, YAW],
            clearance_to_keep,
            1.0,
        )
    return reference


@kernel
def headway(body: Body, plan: Floats, reference: Floats) -> float:
    """The share of the way to a reference's last pose that a plan makes good; 1 if there is next to no way to go."""
    start, end, aim = plan[0], plan[-1], reference[-1]
    before = length(aim[X] - start[X], aim[Y] - start[Y]) + body.swing * abs(aim[YAW] - start[YAW])
    after = length(aim[X] - end[X], aim[Y] - end[Y]) + body.swing * abs(aim[YAW] - end[YAW])
    return 1 - after / before if before > 0.02 else 1.0


@allocating_kernel
def merging(reference: Floats) -> Floats:
    """Knots that begin at the robot and blend into the reference. They need not obey the motion model."""
    knots = np.zeros((len(reference), 7))
    for k in range(len(knots)):
        knots[k, T], left = reference[k, T], max(1 - reference[k, T] / _MERGE, 0.0)
        for column in range(X, YAW + 1):
            knots[k, column] = reference[k, column] + (
                left * (reference[0, column] - reference[1, column]) if k else 0.0
            )
    knots[0, VX], knots[0, VY], knots[0, W] = reference[0, VX], reference[0, VY], reference[0, W]
    for k in range(1, len(knots) - 1):
        a, b, c, s = knots[k - 1], knots[k + 1], math.cos(knots[k, YAW]), math.sin(knots[k, YAW])
        knots[k, VX] = (c * (b[X] - a[X]) + s * (b[Y] - a[Y])) / (b[T] - a[T])
        knots[k, W] = (b[YAW] - a[YAW]) / (b[T] - a[T])
    return knots


@allocating_kernel
def along(
    stretch: Stretch, progress: float, limits: Limits, nominal: Floats, speeds: Floats, margin: float, lead: float
) -> Floats:
    """A reference along a stretch of two poses or more, from the distance `progress`.

    It runs no more than `lead` metres ahead of the nominal plan, so that it never pulls across a corner, and it waits
    while the nominal plan still faces the wrong way.
    """
    knots, poses, turning = len(speeds), stretch.poses, stretch.gear == TURN
    reference = resting(nominal, knots, margin)
    end, horizon = stretch.distance[-1], nominal[knots - 1, T]
    at = reached = min(progress, end)
    i, share = locate(stretch, at, 0)
    facing = poses[i, 2] + share * (poses[i + 1, 2] - poses[i, 2])
    laps = nominal[0, YAW] - facing - wrap(nominal[0, YAW] - facing)
    acceleration = TURN_ARM * limits.yaw_acceleration if turning else limits.acceleration
    if turning:
        speed = max(TURN_ARM * nominal[0, W] * math.copysign(1.0, poses[-1, 2] - poses[0, 2]), 0.0)
    else:
        speed = length(nominal[0, VX], nominal[0, VY]) if limits.sideways else max(stretch.gear * nominal[0, VX], 0.0)
    for k in range(1, knots):
        knot, dt, before = reference[k], nominal[k, T] - nominal[k - 1, T], speed
        speed = min(speed + acceleration * dt, acceleration * (horizon - knot[T]))
        j, share = locate(stretch, at + dt * (before + speed) / 2, i)
        speed = min(speed, math.sqrt((1 - share) * stretch.speed[j] ** 2 + share * stretch.speed[j + 1] ** 2))
        if stretch.final:  # near the end, the fastest speed from which the rest of the way is enough to brake in
            brake = BRAKING * acceleration
            left = max(end - at - dt * before / 2, 0.0)
            if j == len(poses) - 2:  # the profile is too coarse for the last step
                speed = min(before + acceleration * dt, stretch.speed[j], acceleration * (horizon - knot[T]))
            speed = min(speed, math.sqrt((brake * dt / 2) ** 2 + 2 * brake * left) - brake * dt / 2)
        if not turning:
            speed = min(speed, speeds[k])
            if not limits.turning_radius:
                speed *= clip(
                    2.2 - 2.0 * abs(nominal[k, YAW] - laps - poses[j, 2]), 0.3 if limits.sideways else 0.0, 1.0
                )
            reached = project(
                poses, stretch.distance, nominal[k, X], nominal[k, Y], min(reached, at), at + stride(nominal, k)
            )
        at = max(at, min(at + dt * (before + speed) / 2, end, np.inf if turning else reached + lead))
        i, share = locate(stretch, at, i)
        a, b = max(i - 2, 0), min(i + 3, len(poses) - 1)
        span = stretch.distance[b] - stretch.distance[a]
        knot[YAW] = laps + poses[i, 2] + share * (poses[i + 1, 2] - poses[i, 2])
        knot[W] = speed * (poses[b, 2] - poses[a, 2]) / span
        knot[VX] = knot[VY] = 0.0
        # Extra clearance for speed, but no more than the tightest place between the nominal plan and here affords.
        # That is less than none only for a robot that has to get out from inside the margin.
        extra, tightest = 0.01 + 0.03 * length(nominal[k, VX], nominal[k, VY]), i + 1
        while tightest >= 0 and stretch.distance[min(tightest + 1, i + 1)] >= reached - 0.2:
            extra, tightest = min(extra, 0.5 * stretch.room[tightest], stretch.room[tightest]), tightest - 1
        knot[CLEARANCE] = margin + (extra + SPARE / 4 if extra < 0 else clip(extra, 0.75 * SPARE, 0.08))
        knot[X] = poses[i, 0] + share * (poses[i + 1, 0] - poses[i, 0])
        knot[Y] = poses[i, 1] + share * (poses[i + 1, 1] - poses[i, 1])
        knot[DIRECTION] = knot[YAW]
        if turning:
            knot[X], knot[Y] = nominal[0, X], nominal[0, Y]
        else:
            knot[DIRECTION] = math.atan2(poses[b, 1] - poses[a, 1], poses[b, 0] - poses[a, 0])
            slip = knot[DIRECTION] - knot[YAW]
            knot[VX] = speed * (math.cos(slip) if limits.sideways else stretch.gear)
            knot[VY] = speed * math.sin(slip) if limits.sideways else 0.0
            if stretch.final:
                knot[FIRMNESS] = 1 + 2 * max(1 - (end - progress), 0.0)
    return reference
