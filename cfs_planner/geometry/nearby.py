"""The obstacles in one area at one moment, indexed for the kernels, and a body's clearance among them."""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.body import Body, gap_to_point, gap_to_polygon
from cfs_planner.geometry.convex import length, point_distance
from cfs_planner.geometry.prediction import BOUND, CX, CY, RADIUS, Prediction

LARGEST_DOT = 0.15
_BUCKET = 0.2


class Shapes(NamedTuple):
    """Convex pieces. Piece j has `vertices[start[j] : start[j + 1]]`, and a row of `info`, as in a Prediction."""

    vertices: Floats
    start: Ints
    info: Floats


class Dots(NamedTuple):
    """Small fixed discs (x, y, radius), sorted into square buckets, row by row.

    Bucket b holds `discs[first[b] : first[b + 1]]`. `frame` is (x, y) of the first bucket's corner, the buckets' size,
    and the largest radius.
    """

    discs: Floats
    first: Ints
    columns: int
    rows: int
    frame: tuple[float, float, float, float]


class Nearby(NamedTuple):
    """Time is counted from the moment at which the moving pieces were placed."""

    dots: Dots
    fixed: Shapes
    moving: Prediction


def bounds_of(discs: Floats) -> tuple[float, float, float, float]:
    """(left, bottom, right, top) of discs (n, 3)."""
    if not len(discs):
        return 0.0, 0.0, 1.0, 1.0
    x, y, radius = discs.T
    return float((x - radius).min()), float((y - radius).min()), float((x + radius).max()), float((y + radius).max())


@allocating_kernel
def bucket(discs: Floats, left: float, bottom: float, right: float, top: float) -> Dots:
    """Index those of `discs` (n, 3) whose centres lie in a box."""
    x0, y0, x1, y1, largest = right, top, left, bottom, 0.0
    for i in range(len(discs)):
        x, y = discs[i, 0], discs[i, 1]
        if left <= x <= right and bottom <= y <= top:
            x0, y0, x1, y1, largest = min(x0, x), min(y0, y), max(x1, x), max(y1, y), max(largest, discs[i, 2])
    width, height = max(x1 - x0, 0.0), max(y1 - y0, 0.0)
    size = max(_BUCKET, math.sqrt(width * height / 40_000), max(width, height) / 2_000)
    scale = 1 / size
    columns, rows = int(width * scale) + 1, int(height * scale) + 1
    first, home = np.zeros(columns * rows + 2, np.int32), np.empty(len(discs), np.int32)
    for i in range(len(discs)):
        home[i] = -1
        if x0 <= discs[i, 0] <= x1 and y0 <= discs[i, 1] <= y1:
            home[i] = int((discs[i, 1] - y0) * scale) * columns + int((discs[i, 0] - x0) * scale)
            first[home[i] + 2] += 1
    total = 0
    for b in range(len(first)):
        total += first[b]
        first[b] = total
    out = np.empty((total, 3))
    for i in range(len(discs)):
        if home[i] >= 0:
            at = first[home[i] + 1]
            out[at, 0], out[at, 1], out[at, 2], first[home[i] + 1] = discs[i, 0], discs[i, 1], discs[i, 2], at + 1
    return Dots(out, first, columns, rows, (x0, y0, size, largest))


@kernel
def buckets_within(dots: Dots, x: float, y: float, reach: float) -> tuple[int, int, int, int]:
    """The columns and then the rows, as ranges, that hold every disc that comes within `reach` of a point."""
    left, bottom, size, largest = dots.frame
    x, y, reach = (x - left) / size, (y - bottom) / size, (reach + largest) / size
    columns, rows = float(dots.columns), float(dots.rows)
    return (
        int(min(max(x - reach, 0.0), columns)),
        int(min(max(x + reach + 1, 0.0), columns)),
        int(min(max(y - reach, 0.0), rows)),
        int(min(max(y + reach + 1, 0.0), rows)),
    )


@allocating_kernel
def discs_within(dots: Dots, x: float, y: float, reach: float) -> Floats:
    """The discs of the buckets within `reach` of a point."""
    begin, end, low, high = buckets_within(dots, x, y, reach)
    count = 0
    for row in range(low, high):
        count += dots.first[row * dots.columns + end] - dots.first[row * dots.columns + begin]
    out, count = np.empty((count, 3)), 0
    for row in range(low, high):
        for i in range(dots.first[row * dots.columns + begin], dots.first[row * dots.columns + end]):
            out[count, 0], out[count, 1], out[count, 2] = dots.discs[i, 0], dots.discs[i, 1], dots.discs[i, 2]
            count += 1
    return out


@allocating_kernel
def shapes_within(shapes: Shapes, x: float, y: float, reach: float) -> Shapes:
    """The pieces that may lie within `reach` of a point."""
    vertices, start, info = np.empty_like(shapes.vertices), np.zeros_like(shapes.start), np.empty_like(shapes.info)
    count = 0
    for j in range(len(info)):
        row = shapes.info[j]
        if length(row[CX] - x, row[CY] - y) - row[BOUND] <= reach:
            size = shapes.start[j + 1] - shapes.start[j]
            for i in range(size):
                for k in range(2):
                    vertices[start[count] + i, k] = shapes.vertices[shapes.start[j] + i, k]
            for k in range(len(row)):
                info[count, k] = row[k]
            start[count + 1] = start[count] + size
            count += 1
    return Shapes(vertices[: start[count]], start[: count + 1], info[:count])


@kernel
def clearance(body: Body, near: Nearby, x: float, y: float, yaw: float, cap: float) -> tuple[float, float, float]:
    """The signed distance from the body at a pose to what is fixed, at most `cap`, and the direction away from it."""
    c, s = math.cos(yaw), math.sin(yaw)
    mx, my = x + c * body.box[0] - s * body.box[1], y + s * body.box[0] + c * body.box[1]
    reach = length(body.box[2], body.box[3]) + body.radius
    least, lx, ly = cap, 0.0, 0.0
    dots, fixed = near.dots, near.fixed
    begin, end, low, high = buckets_within(dots, mx, my, reach + cap)
    for row in range(low, high):
        for i in range(dots.first[row * dots.columns + begin], dots.first[row * dots.columns + end]):
            dx, dy, radius = dots.discs[i, 0] - x, dots.discs[i, 1] - y, dots.discs[i, 2]
            px, py = c * dx + s * dy, c * dy - s * dx
            ox, oy = max(abs(px - body.box[0]) - body.box[2], 0.0), max(abs(py - body.box[1]) - body.box[3], 0.0)
            if ox * ox + oy * oy <= max(least + radius + body.radius, 0.0) ** 2:
                gap, nx, ny = gap_to_point(body, px, py, least + radius)
                if gap < least + radius:
                    least, lx, ly = gap - radius, s * ny - c * nx, -s * nx - c * ny
    for j in range(len(fixed.info)):
        if length(fixed.info[j, CX] - mx, fixed.info[j, CY] - my) - fixed.info[j, BOUND] - reach < least:
            piece = fixed.vertices[fixed.start[j] : fixed.start[j + 1]]
            if (
                point_distance(piece, mx, my)[0] - fixed.info[j, RADIUS] - reach >= least
            ):  # a long wall's circle is vast
                continue
            gap, nx, ny = gap_to_polygon(body, x, y, yaw, piece)
            if gap - fixed.info[j, RADIUS] < least:
                least, lx, ly = gap - fixed.info[j, RADIUS], nx, ny
    return least, lx, ly


@kernel
def settle(
    body: Body, near: Nearby, x: float, y: float, yaw: float, need: float, most: float, cap: float
) -> tuple[float, float, float, float]:
    """Shift and turn a pose by at most `most` metres until its clearance is `need`. Returns clearance and pose.

    This finds the middle of a gap that is too tight for any fixed set of poses to hit.
    """
    gap, nx, ny = clearance(body, near, x, y, yaw, cap)
    px, py, pyaw, moved = x, y, yaw, gap
    for _ in range(6):
        if moved >= need:
            return moved, px, py, pyaw
        if moved < need - most:
            break
        lever = 0.0
        if body.swing > 0.0:
            lever = (clearance(body, near, px, py, pyaw + 1e-4, need + 0.01)[0] - moved) / 1e-4 / body.swing
        step = (need - moved + 1e-3) / (1 + 2 * lever * lever)
        px, py, pyaw = px + step * nx, py + step * ny, pyaw + 2 * step * lever / max(body.swing, 1e-9)
        if max(length(px - x, py - y), abs(pyaw - yaw) * body.swing) > most:
            break
        moved, nx, ny = clearance(body, near, px, py, pyaw, cap)
    return gap, x, y, yaw
