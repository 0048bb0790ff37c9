"""A route: poses in order, cut into legs. The robot comes to rest at the end of each leg."""

import math
from bisect import bisect_right

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.convex import length, wrap

FORWARD, TURN, REVERSE = 1, 0, -1
SPACING = 0.075
"""The longest step between two poses, in metres. A turn on the spot counts as TURN_ARM metres for each radian."""
TURN_ARM = 0.4


class Route:
    """`poses` (n, 3) has unwrapped yaws. Step i, which leads to pose i, is driven in `gears[i]`.

    `distance` (n,) is measured along the route, and `stops` lists the last pose of each leg.
    """

    def __init__(self, poses: Floats, gears: Ints) -> None:
        self.poses, self.gears, self.distance = _filled_in(np.ascontiguousarray(poses), np.ascontiguousarray(gears))
        self.stops = [*np.flatnonzero(np.diff(self.gears)).tolist(), len(self.poses) - 1]

    def part(self, first: int, end: int | None = None) -> tuple[Floats, Ints]:
        """A range of the poses, with their gears."""
        return self.poses[first:end], self.gears[first:end]

    def index_at(self, distance: float) -> int:
        """The last pose at or before `distance`."""
        return max(bisect_right(self.distance.data, distance) - 1, 0)


@allocating_kernel
def _filled_in(poses: Floats, gears: Ints) -> tuple[Floats, Ints, Floats]:
    """The same route without repeated poses, and with no step longer than SPACING. It has two poses at least."""
    sizes, total = np.zeros(len(poses)), 2
    for i in range(1, len(poses)):
        sizes[i] = length(poses[i, 0] - poses[i - 1, 0], poses[i, 1] - poses[i - 1, 1])
        if gears[i] == TURN:
            sizes[i] = TURN_ARM * abs(wrap(poses[i, 2] - poses[i - 1, 2]))
        total += math.ceil(sizes[i] / SPACING)
    out, out_gears, distance = np.empty((total, 3)), np.full(total, TURN), np.zeros(total)
    for k in range(3):
        out[0, k] = out[1, k] = poses[0, k]
    count, distance[1] = 1, 1e-6
    for i in range(1, len(poses)):
        parts = math.ceil(sizes[i] / SPACING) if sizes[i] > 1e-6 else 0
        for left in range(parts, 0, -1):
            for k in range(3):
                change = poses[i, k] - out[count - 1, k]
                out[count, k] = out[count - 1, k] + (wrap(change) if k == 2 else change) / left
            out_gears[count], distance[count] = gears[i], distance[count - 1] + sizes[i] / parts
            count += 1
    count, out_gears[0] = max(count, 2), out_gears[1]
    return out[:count], out_gears[:count], distance[:count]
