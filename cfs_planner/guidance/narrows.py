"""Places on the way ahead that have less room than the margin, and that `min_margin` lets the robot take."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.nearby import Nearby, clearance

_SQUEEZING = 0.15  # m/s at the least margin; just inside the margin, it is twice that
_FUNNEL = 0.15  # m by which the clearance asked for, and the shift, may change for each metre
_STEP, _FINEST = 0.032, 0.003  # m; the first and the last step of the search for the middle
_LEFT, _RIGHT, _ROOM = range(3)


@allocating_kernel
def narrowed(
    body: Body, near: Nearby, way: tuple[Floats, Floats, Floats, Floats], margins: tuple[float, float], leeway: float
) -> Floats:
    """The poses of a `way` (poses, distance, room, speed), shifted to the middle of each narrow place.

    Its room and speed are lowered there. With the `margins` (m, m_least), a place whose middle has the clearance
    g < m gets the room (g + m_least) / 2 − m. The room and the shift widen out like a funnel to either side.
    """
    (poses, distance, room, speed), (margin, least) = way, margins
    out, limits = poses.copy(), np.zeros((len(poses), 3))
    for i in range(len(poses)):
        gap, shift = _middle(body, near, poses[i], margin, leeway)
        limits[i, _ROOM] = -np.inf
        if gap < margin:
            gap = max(gap, least)
            speed[i] = _SQUEEZING * (1 + (gap - least) / (margin - least))
            limits[i, _LEFT], limits[i, _RIGHT], limits[i, _ROOM] = shift, -shift, margin - (gap + least) / 2
    for step in range(2 - len(poses), len(poses)):  # backward, and then forward
        i = -step if step <= 0 else step
        j = i + 1 if step <= 0 else i - 1
        for k in range(3):
            limits[i, k] = max(limits[i, k], limits[j, k] - _FUNNEL * abs(distance[i] - distance[j]))
    for i in range(len(poses)):
        shift = max(limits[i, _LEFT], 0.0) - max(limits[i, _RIGHT], 0.0)
        out[i, 0] -= shift * math.sin(poses[i, 2])
        out[i, 1] += shift * math.cos(poses[i, 2])
        room[i] = min(room[i], -limits[i, _ROOM])
    return out


@kernel
def _middle(body: Body, near: Nearby, pose: Floats, enough: float, leeway: float) -> tuple[float, float]:
    """The most clearance, up to `enough`, that a pose gains by a shift to its left or right; and that shift."""
    c, s, shift, step = math.cos(pose[2]), math.sin(pose[2]), 0.0, _STEP
    gap, nx, ny = clearance(body, near, pose[0], pose[1], pose[2], enough)
    while gap < enough and step > _FINEST:
        tried = shift + math.copysign(step, c * ny - s * nx)
        there, mx, my = clearance(body, near, pose[0] - tried * s, pose[1] + tried * c, pose[2], enough)
        if there > gap and abs(tried) <= leeway:
            gap, nx, ny, shift = there, mx, my, tried
        else:
            step /= 2
    return gap, shift
