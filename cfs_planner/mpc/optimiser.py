"""Turns a reference into a plan, by one or two CFS iterations. Whether that plan is safe is for the gate to say."""

import math
from itertools import islice

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.cfs.iteration import Steps
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.mpc.horizon import Horizon
from cfs_planner.robot.plans import BEND, COLUMNS, VX, YAW, T, W, X, Y, stopping_time
from cfs_planner.robot.reach import is_clear
from cfs_planner.robot.situation import Reference, Situation

_SOON = 1.0  # s; what a plan runs into after this, the next cycles will mend
_STANDING = 0.1  # s within which a robot can stop that may be jammed
_JAMMED, _FREED = 0.1, 0.5  # shares of the way that a plan makes good
_THERE = 0.02  # m of way that is too short to judge that by
_MERGE = 0.8  # s in which a seed blends from the robot into the reference


def optimise(horizon: Horizon, situation: Situation, reference: Reference | None, warm: bool) -> Floats | None:
    """The plan for a reference; None without one, or if the solver fails. A `warm` seed is the last cycle's answer.

    A plane along an edge of the outline holds both its ends, and so forbids any turn. So a jammed robot also tries the
    planes about the reference, which turn with it. They are far from its own motion, so that answer is refined once.
    """
    if reference is None:
        return None
    horizon.aim(situation, reference)
    body, aim = situation.body, reference.knots
    standing = reference.on_route and stopping_time(situation.limits, situation.estimate.state) < _STANDING
    if warm and standing and _headway(body, reference.seed, aim) <= _JAMMED:
        rough = _iterate(horizon, _merging(aim))
        fine = None if rough is None else _iterate(horizon, rough)
        if fine is not None and _is_clear(situation, fine, math.inf) and _headway(body, fine, aim) > _FREED:
            return fine
    return _iterate(horizon, reference.seed)


def _iterate(horizon: Horizon, seed: Floats) -> Floats | None:
    plan = None
    for solution in islice(Steps(horizon, seed), 2):
        if solution.x is not None:
            plan = solution.x
            if _is_clear(horizon.situation, plan, _SOON):
                break
    return plan


def _is_clear(situation: Situation, plan: Floats, until: float) -> bool:
    return is_clear(situation.body, situation.near, plan, situation.required, until)


@kernel
def _headway(body: Body, plan: Floats, reference: Floats) -> float:
    """The share of the way to a reference's last pose that a plan makes good; 1 if there is next to no way to go."""
    start, end, aim = plan[0], plan[-1], reference[-1]
    before = length(aim[X] - start[X], aim[Y] - start[Y]) + body.swing * abs(aim[YAW] - start[YAW])
    after = length(aim[X] - end[X], aim[Y] - end[Y]) + body.swing * abs(aim[YAW] - end[YAW])
    return 1 - after / before if before > _THERE else 1.0


@allocating_kernel
def _merging(reference: Floats) -> Floats:
    """Knots that begin at the robot and blend into the reference. They need not obey the motion model."""
    knots = np.zeros((len(reference), COLUMNS))
    for k in range(len(knots)):
        knots[k, T], left = reference[k, T], max(1 - reference[k, T] / _MERGE, 0.0)
        for column in range(X, YAW + 1):
            offset = reference[0, column] - reference[1, column] if k else 0.0
            knots[k, column] = reference[k, column] + left * offset
    for column in range(VX, COLUMNS):
        knots[0, column] = reference[0, column]
    for k in range(1, len(knots) - 1):
        a, b, c, s = knots[k - 1], knots[k + 1], math.cos(knots[k, YAW]), math.sin(knots[k, YAW])
        knots[k, VX] = (c * (b[X] - a[X]) + s * (b[Y] - a[Y])) / (b[T] - a[T])
        knots[k, W] = (b[YAW] - a[YAW]) / (b[T] - a[T])
        knots[k, BEND] = reference[k, BEND]
    return knots
