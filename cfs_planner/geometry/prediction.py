"""Where the things that move are expected to be. The seeds, the optimiser's rows and the gate read nothing else."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Bools, Floats, Ints
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.geometry.body import Body, gap_to_polygon
from cfs_planner.geometry.convex import hull_into, length

STEP = 0.25  # s between a prediction's poses
POSES = 17
CX, CY, BOUND, RADIUS = range(4)
"""The columns of a piece's `info`: the centre and size of a circle round it, and its own radius, in m."""
X, Y, TURN, UNCERTAINTY = range(4)
"""The columns of a pose: that centre, the rad that the piece has turned about it, and the m by which it may be off."""


class Prediction(NamedTuple):
    """Convex pieces as they are at time 0: piece j has `vertices[start[j] : start[j + 1]]`, and the row `info[j]`.

    `poses` (pieces, POSES, 4) are STEP apart. Between them a piece moves evenly, and after the last it goes on so.
    """

    vertices: Floats
    start: Ints
    info: Floats
    poses: Floats


NOTHING = Prediction(np.empty((0, 2)), np.zeros(1, np.int64), np.empty((0, 4)), np.empty((0, POSES, 4)))


def together(*parts: Prediction) -> Prediction:
    """The pieces of all."""
    some = [part for part in parts if len(part.info)]
    if len(some) < 2:
        return some[0] if some else NOTHING
    vertices, starts, info, poses = zip(*some, strict=True)
    offsets = accumulate((each[-1] for each in starts), initial=0)
    start = np.concatenate([NOTHING.start, *(each[1:] + offset for each, offset in zip(starts, offsets, strict=False))])
    return Prediction(np.concatenate(vertices), start, np.concatenate(info), np.concatenate(poses))


@inlined_kernel
def pose_at(poses: Floats, j: int, t: float) -> tuple[float, float, float, float]:
    """Piece j's pose at a time, from `Prediction.poses`."""
    k = min(max(int(t / STEP), 0), POSES - 2)
    share = t / STEP - k
    return (
        poses[j, k, X] + share * (poses[j, k + 1, X] - poses[j, k, X]),
        poses[j, k, Y] + share * (poses[j, k + 1, Y] - poses[j, k, Y]),
        poses[j, k, TURN] + share * (poses[j, k + 1, TURN] - poses[j, k, TURN]),
        poses[j, k, UNCERTAINTY] + max(share, 0.0) * (poses[j, k + 1, UNCERTAINTY] - poses[j, k, UNCERTAINTY]),
    )


@inlined_kernel
def rates_at(poses: Floats, j: int, t: float) -> tuple[float, float, float]:
    """Piece j's velocity and rate of turn at a time."""
    k = min(max(int(t / STEP), 0), POSES - 2)
    return (
        (poses[j, k + 1, X] - poses[j, k, X]) / STEP,
        (poses[j, k + 1, Y] - poses[j, k, Y]) / STEP,
        (poses[j, k + 1, TURN] - poses[j, k, TURN]) / STEP,
    )


@kernel
def top_speed(moving: Prediction, j: int) -> float:
    """A bound in m/s on how fast any point of piece j moves, the growth of its uncertainty included."""
    most, poses = 0.0, moving.poses
    for k in range(POSES - 1):
        step = length(poses[j, k + 1, X] - poses[j, k, X], poses[j, k + 1, Y] - poses[j, k, Y])
        step += abs(poses[j, k + 1, TURN] - poses[j, k, TURN]) * moving.info[j, BOUND]
        most = max(most, step + poses[j, k + 1, UNCERTAINTY] - poses[j, k, UNCERTAINTY])
    return most / STEP


@kernel
def moving_gap(body: Body, moving: Prediction, j: int, t: float, x: float, y: float, yaw: float, cap: float) -> float:
    """The signed distance in m from the body at a pose to piece j at time t. Beyond `cap`, a lower bound."""
    row, (cx, cy, turn, _) = moving.info[j], pose_at(moving.poses, j, t)
    dx, dy = x - cx, y - cy
    bound = length(dx, dy) - row[BOUND] - body.swing - body.radius
    if bound >= cap or (body.swing == 0 and row[BOUND] == row[RADIUS]):
        return bound
    if turn != 0.0:
        dx, dy = math.cos(turn) * dx + math.sin(turn) * dy, math.cos(turn) * dy - math.sin(turn) * dx
    piece = moving.vertices[moving.start[j] : moving.start[j + 1]]
    return gap_to_polygon(body, row[CX] + dx, row[CY] + dy, yaw - turn, piece)[0] - row[RADIUS]


@allocating_kernel
def within_reach(moving: Prediction, x: float, y: float, reach: float, seconds: float) -> Prediction:
    """The pieces that can come within `reach` metres of a point in the next `seconds`."""
    chosen = np.empty(len(moving.info), np.bool_)
    for j, row in enumerate(moving.info):
        chosen[j] = length(row[CX] - x, row[CY] - y) - row[BOUND] - top_speed(moving, j) * seconds <= reach
    return only(moving, chosen)


@allocating_kernel
def only(moving: Prediction, chosen: Bools) -> Prediction:
    """The `chosen` pieces."""
    vertices, start = np.empty_like(moving.vertices), np.zeros_like(moving.start)
    info, poses, count = np.empty_like(moving.info), np.empty_like(moving.poses), 0
    for j in range(len(info)):
        row = moving.info[j]
        if not chosen[j]:
            continue
        start[count + 1] = start[count] + moving.start[j + 1] - moving.start[j]
        for i in range(start[count + 1] - start[count]):
            for axis in range(2):
                vertices[start[count] + i, axis] = moving.vertices[moving.start[j] + i, axis]
        for column in range(4):
            info[count, column] = row[column]
            for k in range(POSES):
                poses[count, k, column] = moving.poses[j, k, column]
        count += 1
    return Prediction(vertices[: start[count]], start[: count + 1], info[:count], poses[:count])


@allocating_kernel
def lengthened(moving: Prediction, seconds: float) -> Prediction:
    """Each piece together with the ground that it covers in the next `seconds`."""
    vertices, start, info = np.empty((4 * len(moving.vertices), 2)), np.zeros_like(moving.start), moving.info.copy()
    for j in range(len(info)):
        piece, (vx, vy, _) = moving.vertices[moving.start[j] : moving.start[j + 1]], rates_at(moving.poses, j, 0.0)
        points = np.concatenate((piece, piece))
        for i in range(len(piece)):
            points[i, 0], points[i, 1] = piece[i, 0] + seconds * vx, piece[i, 1] + seconds * vy
        start[j + 1] = start[j] + hull_into(points, vertices[start[j] :])
        info[j, BOUND] += seconds * length(vx, vy)
    return Prediction(vertices[: start[-1]], start, info, moving.poses)
