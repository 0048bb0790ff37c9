"""The memory of laser scans: where they hit, and what they showed to be free."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.body import Body, gap_to_point
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.sight import SECTORS, UNOBSTRUCTED, Sight
from cfs_planner.perception.beams import Beams, sees_through, write_view

_CELL = 0.025  # m; well below any margin
_MOST_CELLS = 60_000  # more would not be searched within a cycle
_RECENT_VIEWS, _KEPT_VIEWS = 4, 60
_NEW_PLACE, _NEW_HEADING = 0.15, 0.4  # m and rad of the lidar's motion, after which a view is worth keeping


class ScanMemory:
    """Hits are gathered in 2.5 cm cells, each covered by the smallest box that holds them, and that by a disc.

    A cell is forgotten when beams pass through it or the robot stands on it, and never because of its age.
    Only the lidar that made a hit can clear it, since another may look over or under the obstacle.
    When the memory is full, the farthest cells are let go.
    """

    def __init__(self) -> None:
        self.dots: Floats = np.empty((0, 3))
        self.sight = UNOBSTRUCTED
        self._hits: dict[str, tuple[Floats, Floats]] = {}
        self._origins = np.zeros((_RECENT_VIEWS + _KEPT_VIEWS, 2))
        self._ranges = np.zeros((len(self._origins), SECTORS))
        self._scans = self._kept = 0
        self._kept_from: dict[str, tuple[float, float, float]] = {}

    def add(self, beams: Beams, body: Body, robot: Floats, sensor: str) -> Floats:
        """Take one scan, made with the robot at the pose `robot`. Returns its row of `Sight.ranges`."""
        boxes, dots = _merged(self._hits[sensor][0] if sensor in self._hits else np.empty((0, 4)), beams, body, robot)
        if len(boxes) > _MOST_CELLS:
            distances = np.abs(dots[:, :2] - robot[:2]).max(axis=1)
            keep = distances <= np.quantile(distances, 0.8)
            boxes, dots = boxes[keep], dots[keep]
        self._hits[sensor] = boxes, dots
        self.dots = dots if len(self._hits) == 1 else np.concatenate([each for _, each in self._hits.values()])

        slot = -self._scans % _RECENT_VIEWS
        self._scans += 1
        self._origins[slot] = beams.x, beams.y
        write_view(beams, self._ranges[slot])
        x, y, first = self._kept_from.get(sensor, (math.inf, 0.0, 0.0))
        turn = abs(math.remainder(beams.first - first, math.tau))
        if math.hypot(beams.x - x, beams.y - y) > _NEW_PLACE or turn > _NEW_HEADING:
            kept = _RECENT_VIEWS + self._kept % _KEPT_VIEWS
            self._origins[kept], self._ranges[kept] = self._origins[slot], self._ranges[slot]
            self._kept, self._kept_from[sensor] = self._kept + 1, (beams.x, beams.y, beams.first)
        home = (
            self.sight.home if self._scans > 1 else (float(robot[0]), float(robot[1]), body.swing + body.radius + 0.02)
        )
        views = _RECENT_VIEWS + min(self._kept, _KEPT_VIEWS)
        self.sight = Sight(self._origins[:views], self._ranges[:views], home)
        return self._ranges[slot]


@kernel
def _slot(table: Ints, x: float, y: float) -> tuple[int, int]:
    """Where a point's cell is or belongs in an open-addressed table of (key, value) pairs, and its key (never 0)."""
    key = (math.floor(x * (1 / _CELL)) * 2_654_435_761 + math.floor(y * (1 / _CELL))) * 2 + 1
    slot = (key * 7_046_029_254_386_353_131 >> 40) & (len(table) - 2)
    while table[slot] != 0 and table[slot] != key:
        slot = (slot + 2) & (len(table) - 2)
    return slot, key


@kernel
def _grow(boxes: Floats, i: int, left: float, bottom: float, right: float, top: float) -> None:
    boxes[i, 0], boxes[i, 1] = min(boxes[i, 0], left), min(boxes[i, 1], bottom)
    boxes[i, 2], boxes[i, 3] = max(boxes[i, 2], right), max(boxes[i, 3], top)


@allocating_kernel
def _merged(old: Floats, beams: Beams, body: Body, robot: Floats) -> tuple[Floats, Floats]:
    """The boxes (left, bottom, right, top) after a scan, and their discs."""
    size, farthest = 64, 0.0
    while size < 4 * len(beams.hit):
        size *= 2
    table, boxes, count = np.zeros(size, np.int64), np.empty((len(old) + len(beams.hit), 4)), 0
    for i in range(len(beams.hit)):
        if beams.reach[i] > farthest:
            farthest = beams.reach[i]
        if beams.hit[i]:
            x, y = beams.points[i, 0], beams.points[i, 1]
            slot, key = _slot(table, x, y)
            if table[slot] == 0:
                table[slot], table[slot + 1] = key, count
                boxes[count, 0], boxes[count, 1], boxes[count, 2], boxes[count, 3] = x, y, x, y
                count += 1
            _grow(boxes, table[slot + 1], x, y, x, y)
    c, s = math.cos(robot[2]), math.sin(robot[2])
    for i in range(len(old)):
        left, bottom, right, top = old[i, 0], old[i, 1], old[i, 2], old[i, 3]
        x, y = (left + right) / 2, (bottom + top) / 2
        if length(x - beams.x, y - beams.y) <= farthest + _CELL:
            if sees_through(beams, x, y, length(right - left, top - bottom) / 2):
                continue
            dx, dy = x - robot[0], y - robot[1]
            if (
                dx * dx + dy * dy < (body.swing + body.radius) ** 2
                and gap_to_point(body, c * dx + s * dy, c * dy - s * dx, 1.0)[0] < 0
            ):
                continue
            slot, _ = _slot(table, left, bottom)
            if table[slot] != 0:
                _grow(boxes, table[slot + 1], left, bottom, right, top)
                continue
        boxes[count, 0], boxes[count, 1], boxes[count, 2], boxes[count, 3] = left, bottom, right, top
        count += 1
    dots = np.empty((count, 3))
    for i in range(count):
        dots[i, 0], dots[i, 1] = (boxes[i, 0] + boxes[i, 2]) / 2, (boxes[i, 1] + boxes[i, 3]) / 2
        dots[i, 2] = length(boxes[i, 2] - boxes[i, 0], boxes[i, 3] - boxes[i, 1]) / 2
    return boxes[:count], dots
