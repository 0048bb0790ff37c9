"""How far a plan gets: in space that has been seen, among fixed obstacles, and in its lane."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.lane import Lane, deviation
from cfs_planner.geometry.nearby import Nearby, clearance
from cfs_planner.geometry.sight import Sight, pose_is_seen
from cfs_planner.robot.plans import YAW, T, X, Y, pose_within

_STEP = 0.06  # m between the poses that must be seen, which is less than the spacing of the outline's points
_LANE_TESTS = 5  # for each width of the lane that it travels


@kernel
def seen_distance(body: Body, sight: Sight, plan: Floats, enough: float) -> float:
    """How far the outline can travel along a plan before it leaves seen space. Infinite if `enough` metres, or all."""
    here, travelled = plan[0, X : YAW + 1], 0.0
    for k in range(len(plan) - 1 if len(sight.origins) else 0):
        a, b = plan[k], plan[k + 1]
        step = length(b[X] - a[X], b[Y] - a[Y]) + body.swing * abs(b[YAW] - a[YAW])
        parts = math.ceil(step / _STEP)
        for part in range(1, parts + 1):
            if not pose_is_seen(sight, body, *pose_within(plan, k, a[T] + (b[T] - a[T]) * part / parts), here):
                return travelled
            travelled += step / parts
            if travelled >= enough:
                return np.inf
    return np.inf


@kernel
def is_clear(body: Body, near: Nearby, knots: Floats, needed: float, until: float) -> bool:
    """Whether each knot up to a time has `needed` metres of clearance. This is no sweep."""
    for k in range(len(knots)):
        if knots[k, T] <= until and clearance(body, near, knots[k, X], knots[k, Y], knots[k, YAW], needed)[0] < needed:
            return False
    return True


@kernel
def leaves_lane_at(lane: Lane, plan: Floats) -> float:
    """The first time at which the origin is outside the lane, or infinity."""
    for k in range(len(plan) - 1 if len(lane.points) else 0):
        a, b = plan[k], plan[k + 1]
        parts = math.ceil(_LANE_TESTS * length(b[X] - a[X], b[Y] - a[Y]) / lane.width)
        for part in range(1, parts + 1):
            t = a[T] + (b[T] - a[T]) * part / parts
            x, y, _ = pose_within(plan, k, t)
            if deviation(lane, x, y)[0] > lane.width:
                return t
    return np.inf
