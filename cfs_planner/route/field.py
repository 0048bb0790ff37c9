"""The cost of getting to the goal from each cell of a raster, for a disc that fits inside the robot.

It guides the search over poses. A cell is closed only if no point of it can hold that disc, so where the field does
not reach, no route does. Each stage works in slices, and yields roughly how many microseconds each one took.
"""

import math
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.nearby import RADIUS, Nearby
from cfs_planner.geometry.obstacles import Window

CELL_REACH = 0.71
"""Cells from the centre of one to its corner. By that much a cell may be open where the disc does not fit."""
_MOST_CELLS = 4_000_000
_OPEN = 1e30
_TOLL = 150.0  # the slowness that is added on an obstacle that may be crossed; beside it, that soon falls
_SLICE, _MARCHED = 6_000, 3_000  # cells that are spread, and that are settled, in one slice


class Field(NamedTuple):
    """Cell (row, column) has its centre at (left + column · cell, bottom + row · cell).

    `slowness` is the cost of a metre there: 1 in the open, more near obstacles, and 0 where the cell is closed.
    `remaining` is the least cost to the goal, or 0 where that is not reached.
    """

    left: float
    bottom: float
    cell: float
    slowness: Floats
    remaining: Floats


class Queue(NamedTuple):
    """A ring of bins, each half a cell of cost wide, and unsorted within. No step is short enough for that to matter.

    `bins` holds the head of each bin's list, `links` (cell, next) from row 1 on, and `counts` the values named below.
    """

    bins: Ints
    links: Ints
    counts: Ints


class _Room(NamedTuple):
    """Distances from an obstacle in m: where a cell opens, where the robot fits, and how much more is comfortable."""

    inner: float
    waist: float
    comfort: float
    start: tuple[float, float, float, float]
    toll: float


_BINS = 1024  # a power of two
_WAITING, _CURRENT, _FREE, _USED = range(4)


def blank_field(window: Window, body: Body, margin: float) -> Field:
    """A field whose cells are as fine as the robot's size calls for and the window's size allows."""
    left, bottom, right, top = window
    area, inner = (right - left) * (top - bottom), body.core[2] + margin
    cell = max(inner / 4, 0.02, min(math.sqrt(area / 150_000), inner / 1.5), math.sqrt(area / _MOST_CELLS))
    shape = int((top - bottom) / cell) + 3, int((right - left) / cell) + 3
    return Field(left, bottom, cell, np.zeros(shape, np.float32), np.zeros(shape, np.float32))


def fill_slowness(
    field: Field, near: Nearby, body: Body, margin: float, start: tuple[float, ...], crossable: bool = False
) -> Generator[float, None, None]:
    """Fill `slowness` from the distance to the nearest obstacle.

    `start` is (x, y, radius, margin): in that circle cells need only that margin, so that a robot there can leave.
    If the obstacles are `crossable`, no cell is closed, and a wall costs about 30 m, and a blocked door less.
    """
    rows, columns = field.slowness.shape
    nearest = np.zeros((rows, columns), np.int32)
    seeds = _seeds(field, near, nearest)
    yield 70 + 0.03 * len(seeds)
    inner, batch = body.core[2] + margin, max(_SLICE // columns, 1)
    comfort = min(body.swing + body.radius - body.waist, 0.25) + 0.25
    circle = start[0] - field.left, start[1] - field.bottom, start[2], body.core[2] + start[3]
    room = _Room(inner, body.waist + margin, comfort, circle, _TOLL * crossable)
    for way in (1, -1):
        for first in range(1, rows - 1, batch):
            _spread(field, seeds, nearest, (first, min(first + batch, rows - 1)), way, room)
            yield 0.01 * batch * columns


def add_doubts(
    field: Field, doubted: Nearby, shunned: Sequence[Floats], body: Body, margin: float
) -> Generator[float, None, None]:
    """Make open cells dear where obstacles may be, and about the points (x, y) that are shunned."""
    if len(doubted.dots.discs):
        tolls = field._replace(slowness=np.zeros(field.slowness.shape, np.float32))
        yield from fill_slowness(tolls, doubted, body, margin, (0.0, 0.0, 0.0, margin), crossable=True)
        np.maximum(field.slowness, tolls.slowness, out=field.slowness, where=field.slowness > 0)
    for x, y in shunned:
        _shun(field, x, y, body.core[2] + margin)


def fill_remaining(field: Field, x: float, y: float, radius: float) -> Generator[float, None, None]:
    """Fill `remaining` by fast marching, |∇T| = slowness, from the cells within `radius` of the goal."""
    queue = Queue(
        np.zeros(_BINS, np.int32), np.empty((field.slowness.size // 2 + 100_000, 2), np.int32), np.zeros(4, np.int64)
    )
    final = np.full(field.slowness.size, _OPEN, np.float32)
    _begin(field, queue, x, y, radius + field.cell)
    while queue.counts[_WAITING]:
        _march(field.slowness.ravel(), field.remaining.ravel(), final, field.slowness.shape[1], field.cell, queue)
        yield 0.07 * _MARCHED


def leaks(field: Field) -> bool:
    """Whether `remaining` has spread to the edge of the raster."""
    return bool(field.remaining[[1, -2]].any() or field.remaining[:, [1, -2]].any())


@allocating_kernel
def _seeds(field: Field, near: Nearby, nearest: Ints) -> Floats:
    """Discs that stand for the obstacles' outlines. Each cell that holds one is given its index, from 1."""
    rows, columns = nearest.shape
    fixed, discs = near.fixed, near.dots.discs
    right, top = field.left + (columns - 1) * field.cell, field.bottom + (rows - 1) * field.cell
    seeds, count = np.empty((rows * columns + 1, 3), np.float32), 1
    seeds[0, 0], seeds[0, 1], seeds[0, 2] = 1e9, 1e9, 0.0
    for i in range(len(discs)):
        count = _plant(field, nearest, seeds, count, discs[i, 0], discs[i, 1], discs[i, 2])
    for j in range(len(fixed.info)):
        for i in range(fixed.start[j], fixed.start[j + 1]):
            k = i + 1 if i + 1 < fixed.start[j + 1] else fixed.start[j]
            x, y = fixed.vertices[i, 0], fixed.vertices[i, 1]
            dx, dy = fixed.vertices[k, 0] - x, fixed.vertices[k, 1] - y
            low, high = _clipped(x, dx, field.left, right, 0.0, 1.0)
            low, high = _clipped(y, dy, field.bottom, top, low, high)
            parts = int(max(high - low, 0.0) * length(dx, dy) / field.cell) + 1
            for part in range(parts):
                share = low + (high - low) * part / parts
                count = _plant(field, nearest, seeds, count, x + share * dx, y + share * dy, fixed.info[j, RADIUS])
    return seeds[:count]


@kernel
def _clipped(at: float, change: float, least: float, most: float, low: float, high: float) -> tuple[float, float]:
    """Narrow the shares [low, high] of a segment to those for which one coordinate lies in [least, most]."""
    if change == 0.0:
        return (low, high) if least <= at <= most else (0.0, 0.0)
    a, b = (least - at) / change, (most - at) / change
    low, high = max(low, min(a, b)), min(high, max(a, b))
    return (low, high) if low <= high else (0.0, 0.0)


@kernel
def _plant(field: Field, nearest: Ints, seeds: Floats, count: int, x: float, y: float, radius: float) -> int:
    x, y = x - field.left, y - field.bottom
    row = int(min(max(y / field.cell + 0.5, 0.0), nearest.shape[0] - 1.0))
    column = int(min(max(x / field.cell + 0.5, 0.0), nearest.shape[1] - 1.0))
    cx, cy, i = column * field.cell, row * field.cell, nearest[row, column]
    if length(x - cx, y - cy) - radius < length(seeds[i, 0] - cx, seeds[i, 1] - cy) - seeds[i, 2]:
        if i == 0:
            i, nearest[row, column], count = count, count, count + 1
        seeds[i, 0], seeds[i, 1], seeds[i, 2] = x, y, radius
    return count


@kernel
def _spread(field: Field, seeds: Floats, nearest: Ints, batch: tuple[int, int], way: int, room: _Room) -> None:
    """Hand each cell the nearest of its neighbours' seeds: up the raster for way 1, and then down for -1."""
    (rows, columns), (inner, waist, comfort, start, toll) = nearest.shape, room
    for count in range(*batch):
        row = count if way > 0 else rows - 1 - count
        for k in range(1, columns - 1):
            column = k if way > 0 else columns - 1 - k
            x, y, best, least = column * field.cell, row * field.cell, 0, 1e9
            for i in (
                nearest[row, column],
                nearest[row, column - way],
                nearest[row - way, column],
                nearest[row - way, column - 1],
                nearest[row - way, column + 1],
            ):
                if i != best:
                    distance = length(seeds[i, 0] - x, seeds[i, 1] - y) - seeds[i, 2]
                    if distance < least:
                        best, least = i, distance
            nearest[row, column] = best
            reach = least + CELL_REACH * field.cell
            escaping = way < 0 and start[3] < inner and length(x - start[0], y - start[1]) <= start[2]
            if way < 0 and (toll or reach >= (start[3] if escaping else inner)):
                spare = max(least - waist, 0.1 * comfort if escaping else -0.3 * comfort)
                squeeze = 5.0 * max(1 - spare / (0.1 * comfort), 0.0)
                squeeze = min(squeeze, 2.0) + toll * min(max(1 - least / inner, 0.0), 1.0) ** 2 if toll else squeeze
                field.slowness[row, column] = 1 + 2.0 * max(1 - spare / comfort, 0.0) ** 2 + squeeze


@kernel
def _cells_near(field: Field, x: float, y: float, radius: float) -> tuple[int, int, int, int]:
    """The rows and then the columns, as ranges, within `radius` of a point. The outermost cells are left out."""
    rows, columns = field.slowness.shape
    x, y, radius = (x - field.left) / field.cell, (y - field.bottom) / field.cell, radius / field.cell
    return (
        max(int(y - radius), 1),
        min(int(y + radius) + 2, rows - 1),
        max(int(x - radius), 1),
        min(int(x + radius) + 2, columns - 1),
    )


@kernel
def _shun(field: Field, x: float, y: float, radius: float) -> None:
    """Make the open cells within `radius` of a point dear."""
    low, high, begin, end = _cells_near(field, x, y, radius)
    for row in range(low, high):
        for column in range(begin, end):
            inside = length(field.left + column * field.cell - x, field.bottom + row * field.cell - y) <= radius
            if inside and field.slowness[row, column] > 0:
                field.slowness[row, column] += 15.0


@inlined_kernel
def _enqueue(queue: Queue, cells: float, index: int) -> None:
    counts, link = queue.counts, queue.counts[_FREE]
    if link:
        counts[_FREE] = queue.links[link, 1]
    elif counts[_USED] + 1 < len(queue.links):
        link = counts[_USED] = counts[_USED] + 1
    else:
        return
    slot = min(max(int(2 * cells), counts[_CURRENT]), counts[_CURRENT] + _BINS - 1) & (_BINS - 1)
    queue.links[link, 0], queue.links[link, 1], queue.bins[slot] = index, queue.bins[slot], link
    counts[_WAITING] += 1


@inlined_kernel
def _dequeue(queue: Queue) -> int:
    counts = queue.counts
    while queue.bins[counts[_CURRENT] & (_BINS - 1)] == 0:
        counts[_CURRENT] += 1
    slot = counts[_CURRENT] & (_BINS - 1)
    link = queue.bins[slot]
    queue.bins[slot], queue.links[link, 1], counts[_FREE] = queue.links[link, 1], counts[_FREE], link
    counts[_WAITING] -= 1
    return queue.links[link, 0]


@kernel
def _begin(field: Field, queue: Queue, x: float, y: float, radius: float) -> None:
    low, high, begin, end = _cells_near(field, x, y, radius)
    for row in range(low, high):
        for column in range(begin, end):
            distance = length(field.left + column * field.cell - x, field.bottom + row * field.cell - y)
            if distance <= radius and field.slowness[row, column] > 0:
                field.remaining[row, column] = distance + 1e-3
                _enqueue(queue, distance / field.cell, row * field.slowness.shape[1] + column)


@kernel
def _march(slowness: Floats, remaining: Floats, final: Floats, columns: int, cell: float, queue: Queue) -> None:
    """Settle a slice of cells. The rasters are flat. `final` is `remaining` once settled, and _OPEN before."""
    cells = _MARCHED
    while queue.counts[_WAITING] > 0 and cells > 0:
        here = _dequeue(queue)
        if final[here] < 0.5 * _OPEN:
            continue
        final[here] = a = remaining[here]
        cells -= 1
        for onward, aside in ((1, columns), (-1, columns), (columns, 1), (-columns, 1)):
            there = here + onward
            step = slowness[there] * cell
            if step > 0 and final[there] > 0.5 * _OPEN:
                b = min(final[there + aside], final[there - aside])
                value = (a + b + math.sqrt(2 * step * step - (a - b) ** 2)) / 2 if abs(a - b) < step else a + step
                if remaining[there] == 0 or value < remaining[there]:
                    remaining[there] = value
                    _enqueue(queue, value * (1 / cell), there)


@inlined_kernel
def look_up(field: Field, x: float, y: float) -> tuple[float, float, float, float]:
    """The cost to the goal from a point (infinite if not reached), its gradient, and the slowness there."""
    across, up = (x - field.left) / field.cell, (y - field.bottom) / field.cell
    remaining = field.remaining
    if not (1 <= up + 0.5 < remaining.shape[0] - 1 and 1 <= across + 0.5 < remaining.shape[1] - 1):
        return np.inf, 0.0, 0.0, 1.0
    row, column = int(up + 0.5), int(across + 0.5)
    here = remaining[row, column]
    if here == 0:
        return np.inf, 0.0, 0.0, 10.0
    gx = _downhill(remaining[row, column - 1], here, remaining[row, column + 1])
    gy = _downhill(remaining[row - 1, column], here, remaining[row + 1, column])
    return here + gx * (across - column) + gy * (up - row), gx, gy, float(field.slowness[row, column])


@kernel
def _downhill(before: float, here: float, after: float) -> float:
    """The one-sided difference toward the lower neighbour that has been reached."""
    fall_back, fall_on = here - before if before > 0 else 0.0, here - after if after > 0 else 0.0
    return float(max(fall_back, 0.0) if fall_back >= fall_on else -max(fall_on, 0.0))
