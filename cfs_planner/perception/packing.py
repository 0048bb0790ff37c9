"""Packs tracks into the arrays that the kernels take: as `Shapes` where they stand, or as a `Prediction`."""

from collections.abc import Sequence

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry import prediction
from cfs_planner.geometry.convex import length, place
from cfs_planner.geometry.nearby import Shapes
from cfs_planner.geometry.pieces import Pieces
from cfs_planner.geometry.prediction import BOUND, CX, CY, NOTHING, POSES, RADIUS, STEP, Prediction, together
from cfs_planner.perception.shapes import ShapeTrack

NO_SHAPES = Shapes(*NOTHING[:3])
X, Y, YAW, VX, VY, SPIN, AGE, SPREAD, NOISE, STATE_COLUMNS = range(10)
"""A track's state: its pivot's pose and rates, the seconds since then, and the standard deviations of its velocity
and of its position."""

_NO_PIECES = Pieces(np.empty((0, 2)), np.empty(0, np.int64), np.empty(0))
_USUAL_SPREAD = 0.2  # m/s, of a shape that is reported exactly and often
_MOST_SPREAD = 0.5  # m/s; more only says that a track is new
_REPLANNED = 1.0  # s after which an uncertainty stops growing, since by then the thing has been seen again


def shapes_of(tracks: Sequence[ShapeTrack]) -> Shapes:
    """The tracks' pieces where they were last seen."""
    states = np.zeros((len(tracks), STATE_COLUMNS))
    states[:, :VX] = np.reshape([track.pose for track in tracks], (-1, 3))
    return Shapes(*predicted(*_packed(tracks), states, 0.0)[:3])


def prediction_of(tracks: Sequence[ShapeTrack], time: float, doubt: float) -> Prediction:
    """The tracks' pieces from `time` on. `doubt` is the setting `prediction_doubt`."""
    steady = [track for track in tracks if track.obstacle.track is None]
    states = np.array([(*t.pose, *t.velocity, time - t.time, t.velocity_spread, t.noise) for t in steady], float)
    whole = predicted(*_packed(steady), states, doubt) if steady else NOTHING
    for track in (track for track in tracks if track.obstacle.track is not None):
        poses = track.poses_at(time + STEP * np.arange(POSES))
        states = np.array([(*poses[0], 0.0, 0.0, track.obstacle.yaw_rate, 0.0, _USUAL_SPREAD, 0.0)])
        part = predicted(*_packed([track]), states, doubt)
        part.poses[:, :, :2] += poses[:, :2] - poses[0, :2]
        whole = together(whole, part)
    return whole


def _packed(tracks: Sequence[ShapeTrack]) -> tuple[Pieces, Ints]:
    parts = [_NO_PIECES, *(track.pieces for track in tracks)]
    counts = np.array([len(part.radius) for part in parts[1:]], np.int64)
    return Pieces._make(map(np.concatenate, zip(*parts, strict=True))), counts


@allocating_kernel
def predicted(local: Pieces, counts: Ints, states: Floats, doubt: float) -> Prediction:
    """At constant velocity. `local` holds one track's arrays after another's, so each has one more start than pieces.

    The uncertainty is u(t) = σₚ + doubt · σ / σ₀ · min(age + t, 1 s), with the spreads of position and velocity.
    """
    vertices, start = np.empty_like(local.vertices), np.zeros(len(local.radius) + 1, np.int64)
    info, poses, j = np.zeros((len(local.radius), 4)), np.empty((len(local.radius), POSES, 4)), 0
    for k in range(len(counts)):
        age, vx, vy, spin = states[k, AGE], states[k, VX], states[k, VY], states[k, SPIN]
        x, y = states[k, X] + vx * age, states[k, Y] + vy * age
        growth = doubt * min(max(states[k, SPREAD], _USUAL_SPREAD), _MOST_SPREAD) / _USUAL_SPREAD
        for _ in range(counts[k]):
            start[j + 1] = start[j] + local.start[j + k + 1] - local.start[j + k]
            polygon = vertices[start[j] : start[j + 1]]
            place(local.vertices[start[j] : start[j + 1]], x, y, states[k, YAW] + spin * age, polygon)
            cx, cy = x, y
            if spin == 0.0:
                for i in range(len(polygon)):
                    cx, cy = cx + (polygon[i, 0] - x) / len(polygon), cy + (polygon[i, 1] - y) / len(polygon)
            for i in range(len(polygon)):
                info[j, BOUND] = max(info[j, BOUND], length(polygon[i, 0] - cx, polygon[i, 1] - cy) + local.radius[j])
            info[j, CX], info[j, CY], info[j, RADIUS] = cx, cy, local.radius[j]
            for i in range(POSES):
                pose, t = poses[j, i], STEP * i
                pose[prediction.X], pose[prediction.Y], pose[prediction.TURN] = cx + vx * t, cy + vy * t, spin * t
                pose[prediction.UNCERTAINTY] = states[k, NOISE] + growth * min(max(age, 0.0) + t, _REPLANNED)
            j += 1
    return Prediction(vertices[: start[j]], start, info, poses)


def joined(a: Shapes, b: Shapes) -> Shapes:
    """The pieces of both."""
    start = np.concatenate([a.start, b.start[1:] + a.start[-1]])
    return Shapes(np.concatenate([a.vertices, b.vertices]), start, np.concatenate([a.info, b.info]))
