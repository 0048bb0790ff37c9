"""A route: poses in order, cut into legs. The robot comes to rest at the end of each leg."""

import math
from bisect import bisect_right

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.contour import GIVEN, SEARCHED, TURN_ARM
from cfs_planner.geometry.convex import length, wrap

FORWARD, TURN, REVERSE = 1, 0, -1
SPACING = 0.075
"""The longest step between two poses, in metres. A turn on the spot counts as TURN_ARM metres for each radian."""
CUSP = math.radians(150)
"""The change of direction from which a way doubles back."""

Part = tuple[Floats, Ints, Ints]
"""Poses, with the gear and the source of each."""


class Route:
    """`poses` (n, 3) has unwrapped yaws. Step i, which leads to pose i, is driven in `gears[i]`.

    `sources` (n,) are those of `geometry/contour.py`, and `distance` (n,) is measured along the route. `stops` lists
    the last pose of each leg. A leg ends at a change of gear, at a cusp, and at a pivot that a given path asks for.
    """

    def __init__(self, poses: Floats, gears: Ints, sources: Ints | int = SEARCHED) -> None:
        part = (np.ascontiguousarray(each) for each in (poses, gears, np.full(len(poses), sources)))
        self.poses, self.gears, self.sources, self.distance = _filled_in(*part)
        self.pivots = self.gears == TURN
        self.stops: list[int] = _leg_ends(self.poses, self.gears, self.sources).tolist()
        moves = np.flatnonzero(~self.pivots[1:])
        self.last_move = float(self.distance[moves[-1] + 1]) if len(moves) else 0.0
        """The distance from which it only turns on the spot."""

    def set_end_free(self, metres: float) -> None:
        """Let the last metres of the last leg count as searched, so that a plan need not keep closely to them."""
        first = max(self.index_at(self.distance[-1] - metres), [0, *self.stops][-2]) + 1
        self.sources[first:][(self.sources[first:] == GIVEN) & ~self.pivots[first:]] = SEARCHED

    def part(self, first: int, end: int | None = None) -> Part:
        """A range of the poses."""
        return self.poses[first:end], self.gears[first:end], self.sources[first:end]

    def index_at(self, distance: float) -> int:
        """The last pose at or before `distance`."""
        return max(bisect_right(self.distance.data, distance) - 1, 0)

    def next_move(self, index: int) -> int:
        """The first pose from `index` on that is not followed by a turn on the spot."""
        while index < len(self.poses) - 1 and self.pivots[index + 1]:
            index += 1
        return index


def joined(*parts: Part) -> Route:
    """One part after the other."""
    return Route(*map(np.concatenate, zip(*parts, strict=True)))


def pivot(x: float, y: float, begin: float, end: float, source: int = SEARCHED) -> Part:
    """A turn on the spot from one yaw to another, which may be more than half a turn away."""
    yaws = np.linspace(begin, end, math.ceil(abs(end - begin)) + 1)
    return np.column_stack(np.broadcast_arrays(x, y, yaws)), np.full(len(yaws), TURN), np.full(len(yaws), source)


@allocating_kernel
def _filled_in(poses: Floats, gears: Ints, sources: Ints) -> tuple[Floats, Ints, Ints, Floats]:
    """The same route without repeated poses, and with no step longer than SPACING. It has two poses at least."""
    sizes, total = np.zeros(len(poses)), 2
    for i in range(1, len(poses)):
        sizes[i] = length(poses[i, 0] - poses[i - 1, 0], poses[i, 1] - poses[i - 1, 1])
        if gears[i] == TURN:
            sizes[i] = TURN_ARM * abs(wrap(poses[i, 2] - poses[i - 1, 2]))
        total += math.ceil(sizes[i] / SPACING)
    out, distance = np.empty((total, 3)), np.zeros(total)
    out_gears, out_sources = np.full(total, TURN), np.full(total, sources[0])
    for k in range(3):
        out[0, k] = out[1, k] = poses[0, k]
    count, distance[1] = 1, 1e-6
    for i in range(1, len(poses)):
        parts = math.ceil(sizes[i] / SPACING) if sizes[i] > 1e-6 else 0
        for left in range(parts, 0, -1):
            for k in range(3):
                change = poses[i, k] - out[count - 1, k]
                out[count, k] = out[count - 1, k] + (wrap(change) if k == 2 else change) / left
            out_gears[count], out_sources[count] = gears[i], sources[i]
            distance[count] = distance[count - 1] + sizes[i] / parts
            count += 1
    count, out_gears[0] = max(count, 2), out_gears[1]
    return out[:count], out_gears[:count], out_sources[:count], distance[:count]


@allocating_kernel
def _leg_ends(poses: Floats, gears: Ints, sources: Ints) -> Ints:
    """A pivot between two legs is one of its own on a given path, and otherwise belongs to the second."""
    ends, count, last = np.empty(len(poses), np.int64), 0, 0
    for i in range(1, len(poses)):
        if gears[i] == TURN:
            ends_leg = sources[i] != SEARCHED
        else:
            dx, dy = poses[i, 0] - poses[i - 1, 0], poses[i, 1] - poses[i - 1, 1]
            ex, ey = poses[last, 0] - poses[last - 1, 0], poses[last, 1] - poses[last - 1, 1]
            ends_leg = gears[i] != gears[last] or dx * ex + dy * ey < math.cos(CUSP) * length(dx, dy) * length(ex, ey)
        if count and gears[i - 1] == TURN and gears[i] != TURN and sources[i - 1] != SEARCHED:
            ends[count], count = i - 1, count + 1
        if last and ends_leg:
            ends[count], count, last = last, count + 1, 0
        last = last if gears[i] == TURN else i
    ends[count] = len(poses) - 1
    return ends[: count + 1]
