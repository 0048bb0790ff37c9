"""Packs tracks into the arrays that the kernels take."""

from collections.abc import Sequence

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.convex import length, place
from cfs_planner.geometry.nearby import BOUND, CVX, CVY, CX, CY, DOUBT, RADIUS, SPIN, Shapes
from cfs_planner.geometry.pieces import Pieces
from cfs_planner.perception.tracks import Track

NO_SHAPES = Shapes(np.empty((0, 2)), np.zeros(1, np.int64), np.empty((0, 8)))
_NO_PIECES = Pieces(np.empty((0, 2)), np.empty(0, np.int64), np.empty(0))


def shapes_of(tracks: Sequence[Track], time: float | None, doubt: float = 0.0) -> Shapes:
    """The tracks' pieces, predicted for `time` at constant velocity, or as fixed where last seen if that is None."""
    states = [
        (t.x, t.y, t.yaw, *((0.0,) * 5 if time is None else (*t.velocity, time - t.time, doubt * t.doubt)))
        for t in tracks
    ]
    parts = [_NO_PIECES, *(track.pieces for track in tracks)]
    local = Pieces._make(map(np.concatenate, zip(*parts, strict=True)))
    counts = np.array([len(part.radius) for part in parts[1:]], np.int64)
    return _placed(local, counts, np.array(states, float).reshape(-1, 8))


@allocating_kernel
def _placed(local: Pieces, counts: Ints, states: Floats) -> Shapes:
    """`local` holds one track's arrays after another's, so each track has one more start than pieces."""
    vertices, start = np.empty_like(local.vertices), np.zeros(len(local.radius) + 1, np.int64)
    info, j = np.zeros((len(local.radius), 8)), 0
    for k in range(len(counts)):
        age, vx, vy, spin = states[k, 6], states[k, 3], states[k, 4], states[k, 5]
        x, y = states[k, 0] + vx * age, states[k, 1] + vy * age
        for _ in range(counts[k]):
            start[j + 1] = start[j] + local.start[j + k + 1] - local.start[j + k]
            polygon = vertices[start[j] : start[j + 1]]
            place(local.vertices[start[j] : start[j + 1]], x, y, states[k, 2] + spin * age, polygon)
            cx, cy = x, y
            if spin == 0.0:
                for i in range(len(polygon)):
                    cx, cy = cx + (polygon[i, 0] - x) / len(polygon), cy + (polygon[i, 1] - y) / len(polygon)
            for i in range(len(polygon)):
                info[j, BOUND] = max(info[j, BOUND], length(polygon[i, 0] - cx, polygon[i, 1] - cy) + local.radius[j])
            info[j, CX], info[j, CY], info[j, RADIUS] = cx, cy, local.radius[j]
            info[j, CVX], info[j, CVY], info[j, SPIN], info[j, DOUBT] = vx, vy, spin, states[k, 7]
            j += 1
    return Shapes(vertices, start, info)


def joined(a: Shapes, b: Shapes) -> Shapes:
    """The pieces of both."""
    start = np.concatenate([a.start, b.start[1:] + a.start[-1]])
    return Shapes(np.concatenate([a.vertices, b.vertices]), start, np.concatenate([a.info, b.info]))
