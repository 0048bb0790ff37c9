"""Obstacles placed at the times at which a trajectory is checked."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Bools, Floats, Ints
from cfs_planner.base.errors import InputError
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.nearby import Nearby
from cfs_planner.geometry.obstacles import Obstacle
from cfs_planner.geometry.pieces import Piece, pack
from cfs_planner.geometry.prediction import BOUND, CX, CY, RADIUS, TURN, UNCERTAINTY, pose_at

_MOST_TURN = 0.05
_MOST_TIMES = 50_000


class Timeline(NamedTuple):
    """P convex pieces at T times. Piece j follows `poses[motion[j]]`; motion 0 stands still.

    `poses` (M, T, 4) has rows (x, y, yaw, uncertainty): p ← R(yaw) p + (x, y), give or take that many metres.
    `present` is (M, T). `arm` (P,) is the farthest that a vertex lies from its pivot, in metres.
    """

    vertices: Floats
    start: Ints
    radius: Floats
    arm: Floats
    motion: Ints
    poses: Floats
    present: Bools
    times: Floats


def check_times(times: Floats, obstacles: Sequence[Obstacle]) -> Floats:
    """`times`, with more between them so that from each to the next every obstacle moves evenly and turns little."""
    moving = [o for o in obstacles if o.moves]
    if not moving:
        return times
    spin = max(abs(o.yaw_rate) for o in moving)
    parts = max(math.ceil(spin * (times[1] - times[0]) / _MOST_TURN), 1)
    if parts * len(times) > _MOST_TIMES:
        raise InputError(f"an obstacle's yaw_rate of {spin:g} rad/s is too fast to follow for {times[-1]:g} s")
    knots = np.concatenate([np.empty(0), *(o.track[:, 0] for o in moving if o.track is not None)])
    even = np.linspace(times[0], times[-1], parts * (len(times) - 1) + 1)
    merged = np.sort(np.concatenate([even, knots[(knots > times[0]) & (knots < times[-1])]]))
    return merged[np.diff(merged, prepend=-np.inf) > 1e-9]


def timeline_of(shapes: Sequence[tuple[Obstacle, list[Piece]]], times: Floats, origin: Floats) -> Timeline:
    """The pieces of each obstacle, in a frame that has its origin at `origin` (2,)."""
    moving = [obstacle for obstacle, _ in shapes if obstacle.moves]
    poses, present = np.zeros((len(moving) + 1, len(times), 4)), np.ones((len(moving) + 1, len(times)), bool)
    motion, arm, row = [], [], 0
    for obstacle, pieces in shapes:
        if obstacle.moves:
            row += 1
            poses[row, :, :3], present[row] = shifted_poses(obstacle, times, origin), obstacle.present(times)
        motion += [row if obstacle.moves else 0] * len(pieces)
        arm += [np.linalg.norm(p.vertices - obstacle.pivot, axis=1).max() if obstacle.yaw_rate else 0.0 for p in pieces]
    vertices, start, radius = pack([piece for _, pieces in shapes for piece in pieces])
    return Timeline(
        vertices - origin, start, radius, np.array(arm, float), np.array(motion, np.int64), poses, present, times
    )


def shifted_poses(obstacle: Obstacle, times: Floats, origin: Floats) -> Floats:
    """`Obstacle.poses` for a frame that has its origin at `origin`."""
    poses = obstacle.poses(times)
    c, s = np.cos(poses[:, 2]) - 1, np.sin(poses[:, 2])
    poses[:, :2] += np.column_stack([c * origin[0] - s * origin[1], s * origin[0] + c * origin[1]])
    return poses


@allocating_kernel
def timeline_near(near: Nearby, times: Floats) -> Timeline:
    """The pieces of `near`, as predicted for `times`."""
    fixed, moving = near.fixed, near.moving
    still, pieces = len(fixed.info), len(fixed.info) + len(moving.info)
    vertices, start = np.concatenate((fixed.vertices, moving.vertices)), np.zeros(pieces + 1, np.int64)
    radius, arm, motion = np.empty(pieces), np.zeros(pieces), np.zeros(pieces, np.int64)
    poses = np.zeros((len(moving.info) + 1, len(times), 4))
    for j in range(still):
        start[j + 1], radius[j] = fixed.start[j + 1], fixed.info[j, RADIUS]
    for m in range(1, len(moving.info) + 1):
        j, row = still + m - 1, moving.info[m - 1]
        start[j + 1], radius[j], motion[j] = start[still] + moving.start[m], row[RADIUS], m
        arm[j] = row[BOUND] if moving.poses[m - 1, -1, TURN] else 0.0
        for t in range(len(times)):
            x, y, turn, poses[m, t, UNCERTAINTY] = pose_at(moving.poses, m - 1, times[t])
            c, s = math.cos(turn), math.sin(turn)
            poses[m, t, 0], poses[m, t, 1] = x - c * row[CX] + s * row[CY], y - s * row[CX] - c * row[CY]
            poses[m, t, 2] = turn
    return Timeline(vertices, start, radius, arm, motion, poses, np.ones(poses.shape[:2], np.bool_), times)
