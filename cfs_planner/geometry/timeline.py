"""Obstacles placed at the times at which a trajectory is checked, and the clearance of a point among them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Bools, Floats, Ints
from cfs_planner.base.errors import InputError
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.geometry.convex import hull_into, length, place, point_distance, separation, support
from cfs_planner.geometry.obstacles import Obstacle
from cfs_planner.geometry.pieces import Piece, pack

_MOST_TURN = 0.05
_MOST_TIMES = 50_000


class Timeline(NamedTuple):
    """P convex pieces at T times. Piece j follows `poses[motion[j]]` (T, 3); motion 0 stands still.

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
    poses, present = np.zeros((len(moving) + 1, len(times), 3)), np.ones((len(moving) + 1, len(times)), bool)
    motion, arm, row = [], [], 0
    for obstacle, pieces in shapes:
        if obstacle.moves:
            row += 1
            poses[row], present[row] = shifted_poses(obstacle, times, origin), obstacle.present(times)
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
def scratch_for(line: Timeline) -> Floats:
    """The working space that `swept_distance` needs."""
    most = 1
    for j in range(len(line.radius)):
        most = max(most, line.start[j + 1] - line.start[j])
    return np.empty((4 * most + 1, 2))


@inlined_kernel
def distance_at(line: Timeline, j: int, t: int, x: float, y: float) -> tuple[float, float, float]:
    """The signed distance from a point to piece j at time index t, and its gradient."""
    polygon, m = line.vertices[line.start[j] : line.start[j + 1]], line.motion[j]
    if m == 0:
        distance, nx, ny = point_distance(polygon, x, y)
        return distance - line.radius[j], nx, ny
    c, s = math.cos(line.poses[m, t, 2]), math.sin(line.poses[m, t, 2])
    x, y = x - line.poses[m, t, 0], y - line.poses[m, t, 1]
    distance, nx, ny = point_distance(polygon, c * x + s * y, c * y - s * x)
    return distance - line.radius[j], c * nx - s * ny, s * nx + c * ny


@kernel
def extent_at(line: Timeline, j: int, t: int, nx: float, ny: float) -> float:
    """max n·p over piece j at time index t."""
    polygon, m = line.vertices[line.start[j] : line.start[j + 1]], line.motion[j]
    if m == 0:
        return support(polygon, nx, ny) + line.radius[j]
    c, s = math.cos(line.poses[m, t, 2]), math.sin(line.poses[m, t, 2])
    shift = nx * line.poses[m, t, 0] + ny * line.poses[m, t, 1]
    return support(polygon, c * nx + s * ny, c * ny - s * nx) + shift + line.radius[j]


@kernel
def sag(line: Timeline, j: int, t: int) -> float:
    """How far a vertex of piece j strays from its chord between time indices t and t + 1: arm · Δyaw² / 8."""
    m = line.motion[j]
    return line.arm[j] * (line.poses[m, t + 1, 2] - line.poses[m, t, 2]) ** 2 / 8


@kernel
def swept_distance(
    line: Timeline, j: int, t: int, x0: float, y0: float, x1: float, y1: float, scratch: Floats
) -> tuple[float, float, float]:
    """A lower bound on the distance to piece j while a point moves evenly from time index t to t + 1, and its normal.

    Seen from the point, the piece stays within the hull of its two end positions, apart from the `sag`.
    The bound is exact for a piece that does not turn.
    """
    polygon, m = line.vertices[line.start[j] : line.start[j + 1]], line.motion[j]
    k, poses = len(polygon), line.poses
    if line.arm[j] == 0.0 and poses[m, t + 1, 2] == 0.0:
        scratch[0, 0], scratch[0, 1] = x0 - poses[m, t, 0], y0 - poses[m, t, 1]
        scratch[1, 0], scratch[1, 1] = x1 - poses[m, t + 1, 0], y1 - poses[m, t + 1, 1]
        ends = 2 if length(scratch[1, 0] - scratch[0, 0], scratch[1, 1] - scratch[0, 1]) > 1e-9 else 1
        distance, nx, ny = separation(scratch[:ends], polygon)
    else:
        place(polygon, poses[m, t, 0] - x0, poses[m, t, 1] - y0, poses[m, t, 2], scratch)
        place(polygon, poses[m, t + 1, 0] - x1, poses[m, t + 1, 1] - y1, poses[m, t + 1, 2], scratch[k:])
        count = hull_into(scratch[: 2 * k], scratch[2 * k :])
        distance, nx, ny = point_distance(scratch[2 * k : 2 * k + count], 0.0, 0.0)
    return distance - line.radius[j] - sag(line, j, t), nx, ny


@kernel
def move_is_clear(
    line: Timeline, first: int, last: int, x0: float, y0: float, x1: float, y1: float, margin: float, scratch: Floats
) -> bool:
    """Whether an even, straight move from time index `first` to `last` keeps `margin` from every piece."""
    began, duration = line.times[first], line.times[last] - line.times[first]
    for j in range(len(line.radius)):
        m = line.motion[j]
        if m == 0:
            if swept_distance(line, j, first, x0, y0, x1, y1, scratch)[0] < margin:
                return False
            continue
        for t in range(first, last):
            if line.present[m, t] and line.present[m, t + 1]:
                a, b = (line.times[t] - began) / duration, (line.times[t + 1] - began) / duration
                dx, dy = x1 - x0, y1 - y0
                if swept_distance(line, j, t, x0 + a * dx, y0 + a * dy, x0 + b * dx, y0 + b * dy, scratch)[0] < margin:
                    return False
    return True
