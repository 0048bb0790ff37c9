"""Takes the zigzag of the search's fixed moves out of a route, where that costs no room."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import wrap
from cfs_planner.geometry.nearby import Nearby, clearance

_AMPLE = 0.15  # m of spare room, down to which smoothing may use it up


@allocating_kernel
def smooth_leg(body: Body, near: Nearby, poses: Floats, half: int, need: float, steered: bool) -> None:
    """Blend each of a leg's poses (n, 3), in place, toward the mean of the `half` poses to either side.

    The ends stay as they are. With `steered`, headings then follow the direction of travel.
    """
    n = len(poses)
    pull, blend, old = np.zeros((n, 3)), np.zeros(n), poses.copy()
    for i in range(n):
        reach = min(half, i, n - 1 - i)
        for d in range(-reach, reach + 1):
            for k in range(3):
                pull[i, k] += (old[i + d, k] - old[i, k]) * (reach + 1 - abs(d)) / (reach + 1) ** 2
    for i in range(1, n - 1):
        room = min(clearance(body, near, old[i, 0], old[i, 1], old[i, 2], need + _AMPLE)[0] - need, _AMPLE)
        blend[i] = 1.0
        while blend[i] > 0.0:
            x, y = old[i, 0] + blend[i] * pull[i, 0], old[i, 1] + blend[i] * pull[i, 1]
            if clearance(body, near, x, y, old[i, 2] + blend[i] * pull[i, 2], need + _AMPLE)[0] >= need + 0.85 * room:
                break
            blend[i] -= 0.5
    for i in range(1, n):  # the blend may change only slowly, or it would make kinks of its own
        blend[i] = min(blend[i], blend[i - 1] + 1 / half)
    for i in range(n - 2, -1, -1):
        blend[i] = min(blend[i], blend[i + 1] + 1 / half)
    for i in range(n):
        for k in range(3):
            poses[i, k] += blend[i] * pull[i, k]
    for i in range(1, n - 1 if steered else 0):
        direction = math.atan2(poses[i + 1, 1] - poses[i - 1, 1], poses[i + 1, 0] - poses[i - 1, 0])
        poses[i, 2] += blend[i] * wrap(2 * (direction - poses[i, 2])) / 2  # the same line, forward or in reverse
