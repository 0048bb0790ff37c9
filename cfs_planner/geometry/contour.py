"""The piece of a route that the optimiser makes progress along, and where a pose is on it.

It is a curve through poses, on which a radian counts as TURN_ARM metres. So a turn on the spot is a corner like any
other, which a plan may round where there is room.
"""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Bools, Floats, Ints, Pose
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.convex import length, wrap

TURN_ARM = 0.4  # m/rad
ANY_REST = (math.inf, math.inf)
"""The tolerance of an end that is not the goal."""
SEARCHED, GIVEN, POSED = range(3)
"""Where a pose comes from: our own search, a given path, or a given path that also asks for its heading."""
ALONG, FOOT_X, FOOT_Y, FOOT_YAW, TANGENT_X, TANGENT_Y, TANGENT_YAW, SOURCE, FOOT_COLUMNS = range(9)
"""A foot point's columns: its distance along the contour, its pose, that distance's gradient, and its source."""

_CHORD = 3  # poses to either side, over which the direction of travel is measured
_STRIDE, _STRIDE_PER_MISS = 0.3, 3.0  # m, and m for each metre off, by which a foot point may outrun its pose


class Contour(NamedTuple):
    """`poses` (n, 3) at the `distance` (n,) in m. Step i leads to pose i, and is a turn on the spot if `pivots[i]`."""

    poses: Floats
    distance: Floats
    pivots: Bools
    sources: Ints
    progress: float
    """The robot's own distance."""
    gear: int
    """+1 forward, or -1 in reverse."""
    tolerance: tuple[float, float]
    """The m and rad within which the robot is to rest at the last pose; infinite if that does not matter."""


def standing_at(pose: Pose, gear: int) -> Contour:
    """One of no length."""
    poses, distance = np.array([pose, pose]), np.array([0.0, 1e-6])
    return Contour(poses, distance, np.zeros(2, bool), np.zeros(2, np.int64), 0.0, gear, ANY_REST)


@kernel
def project(contour: Contour, pose: Pose, step: int, low: float, high: float) -> tuple[int, float, float]:
    """The nearest place between the distances `low` and `high`, from a `step` on: its step, its share, and the miss."""
    poses, distance, (x, y, yaw) = contour.poses, contour.distance, pose
    least, best, best_share = np.inf, len(poses) - 1, 1.0
    for i in range(step, len(poses)):
        if distance[i - 1] > high:
            break
        if distance[i] < low:
            continue
        ex, ey, turn = poses[i, 0] - poses[i - 1, 0], poses[i, 1] - poses[i - 1, 1], poses[i, 2] - poses[i - 1, 2]
        dx, dy, dyaw = x - poses[i - 1, 0], y - poses[i - 1, 1], wrap(yaw - poses[i - 1, 2])
        if contour.pivots[i]:
            share = dyaw * turn / (turn * turn + 1e-18)
        else:
            share = (dx * ex + dy * ey) / (ex * ex + ey * ey + 1e-18)
        share = min(max(share, (low - distance[i - 1]) / (distance[i] - distance[i - 1]), 0.0), 1.0)
        miss = (dx - share * ex) ** 2 + (dy - share * ey) ** 2 + (TURN_ARM * (dyaw - share * turn)) ** 2
        if miss < least:
            least, best, best_share = miss, i, share
    return best, best_share, math.sqrt(least)


@kernel
def distance_of(contour: Contour, step: int, share: float) -> float:
    """The distance along the contour of a place that `project` has found."""
    return contour.distance[step - 1] + share * (contour.distance[step] - contour.distance[step - 1])


@kernel
def stride(travel: float, miss: float) -> float:
    """Metres by which a foot point may advance while its pose travels so far. More could skip a loop or a row.

    On the inside of a corner it leaps, by more the further off the pose is.
    """
    return 1.5 * travel + _STRIDE + _STRIDE_PER_MISS * miss


@allocating_kernel
def foot_points(contour: Contour, poses: Floats) -> Floats:
    """(m, FOOT_COLUMNS): where each of a plan's `poses` (m, 3) is on the contour. Their distances never fall."""
    feet, route = np.zeros((len(poses), FOOT_COLUMNS)), contour.poses
    step, at, miss = 1, contour.progress, 0.0
    for k in range(len(poses)):
        pose, last, foot = poses[k], poses[max(k - 1, 0)], feet[k]
        travel = length(pose[0] - last[0], pose[1] - last[1]) + TURN_ARM * abs(pose[2] - last[2])
        step, share, _ = project(contour, (pose[0], pose[1], pose[2]), step, at, at + stride(travel, miss))
        foot[ALONG] = at = distance_of(contour, step, share)
        for axis in range(3):
            foot[FOOT_X + axis] = route[step - 1, axis] + share * (route[step, axis] - route[step - 1, axis])
        foot[SOURCE], miss = contour.sources[step], length(pose[0] - foot[FOOT_X], pose[1] - foot[FOOT_Y])
        if contour.pivots[step]:
            foot[TANGENT_YAW] = math.copysign(TURN_ARM, route[step, 2] - route[step - 1, 2])
            after = step
            while after < len(route) - 1 and contour.pivots[after]:
                after += 1
            if not contour.pivots[after] and contour.sources[step] == SEARCHED:  # it may set off while it turns
                foot[TANGENT_X], foot[TANGENT_Y] = _direction(contour, after)
        else:
            foot[TANGENT_X], foot[TANGENT_Y] = _direction(contour, step)
    return feet


@kernel
def _direction(contour: Contour, step: int) -> tuple[float, float]:
    """The unit vector of travel at a step that is no pivot."""
    poses, first, last = contour.poses, step - 1, step
    while first > max(step - _CHORD, 0) and not contour.pivots[first]:
        first -= 1
    while last < min(step + _CHORD - 1, len(poses) - 1) and not contour.pivots[last + 1]:
        last += 1
    dx, dy = poses[last, 0] - poses[first, 0], poses[last, 1] - poses[first, 1]
    size = length(dx, dy)
    return (dx / size, dy / size) if size > 1e-9 else (math.cos(poses[step, 2]), math.sin(poses[step, 2]))
