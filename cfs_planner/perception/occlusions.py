"""The edges of a scan's shadows, from behind which someone may come."""

import numpy as np

from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.prediction import BOUND, CX, CY, POSES, STEP, UNCERTAINTY, Prediction, X, Y
from cfs_planner.perception.beams import HIT, UNKNOWN, Beams

_DEEP = 0.5  # m from a return to the next, which make room for someone
_LONGEST = 3.0  # m of an edge


@allocating_kernel
def shadow_edges(beams: Beams, age: float, speed: float) -> Prediction:
    """Each edge as a piece that stands still. Its uncertainty is how far someone gets at that `speed` in m/s."""
    ends, count, last = np.empty((2 * len(beams.kind), 2)), 0, -1
    for i in range(len(beams.kind)):
        if beams.kind[i] == UNKNOWN:
            continue
        near, far = (last, i) if beams.reach[last] < beams.reach[i] else (i, last)
        depth, last = beams.reach[far] - beams.reach[near], i
        if min(near, far) >= 0 and beams.kind[near] == HIT and depth > _DEEP:
            share = min(depth, _LONGEST) / beams.reach[near]
            for axis, origin in enumerate((beams.fan.x, beams.fan.y)):
                ends[2 * count, axis] = beams.points[near, axis]
                ends[2 * count + 1, axis] = beams.points[near, axis] + share * (beams.points[near, axis] - origin)
            count += 1
    info, poses = np.zeros((count, 4)), np.zeros((count, POSES, 4))
    for j in range(count):
        a, b = ends[2 * j], ends[2 * j + 1]
        info[j, CX], info[j, CY] = (a[0] + b[0]) / 2, (a[1] + b[1]) / 2
        info[j, BOUND] = length(b[0] - a[0], b[1] - a[1]) / 2
        for k in range(POSES):
            poses[j, k, X], poses[j, k, Y], poses[j, k, UNCERTAINTY] = (
                info[j, CX],
                info[j, CY],
                speed * (age + STEP * k),
            )
    return Prediction(ends[: 2 * count], 2 * np.arange(count + 1), info, poses)
