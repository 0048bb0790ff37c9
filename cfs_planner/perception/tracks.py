"""The one tracker. It pairs detections with tracks and estimates velocities, for shapes and lidar clusters alike."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.convex import moved
from cfs_planner.geometry.pieces import Pieces


class Track:
    """Convex `pieces` about a pivot, which was at (x, y) and had turned by `yaw` at `time`."""

    window = 0.19  # s over which a velocity is measured: just under four cycles
    least_span = 0.02  # s; over less, a difference of positions is mostly noise
    doubt = 1.0  # times as fast as usual does its predicted position grow uncertain

    def __init__(self, pieces: Pieces, time: float, x: float, y: float, yaw: float = 0.0) -> None:
        self.pieces, self.time, self.x, self.y, self.yaw = pieces, time, x, y, yaw
        self.velocity = (0.0, 0.0, 0.0)
        self.history = deque([(time, x, y, yaw)], maxlen=200)

    def follow(self, time: float, x: float, y: float, turned: float = 0.0) -> None:
        """Take a new position, and the angle turned so far. Velocity is their change over the last `window`."""
        history, self.time, self.x, self.y = self.history, time, x, y
        history.append((time, x, y, turned))
        while len(history) > 2 and time - history[1][0] >= self.window:
            history.popleft()
        then, old_x, old_y, old_turn = history[0]
        if (span := time - then) >= self.least_span:
            self.velocity = (x - old_x) / span, (y - old_y) / span, (turned - old_turn) / span

    def move(self, x: float, y: float, yaw: float) -> None:
        """Move it and its past by p ← R(yaw) p + (x, y), which is then no motion of its own."""
        past, (vx, vy, spin), c, s = np.array(self.history), self.velocity, math.cos(yaw), math.sin(yaw)
        past[:, 1:3] = moved(past[:, 1:3], x, y, yaw)
        self.history = deque(map(tuple, past.tolist()), self.history.maxlen)
        (_, self.x, self.y, _), self.yaw = self.history[-1], self.yaw + yaw
        self.velocity = c * vx - s * vy, s * vx + c * vy, spin


def misses(tracks: Sequence[Track], time: float, points: Floats) -> Floats:
    """The distances (n, m) in metres from where n tracks are predicted to be at `time`, to `points` (m, 2)."""
    rows = np.array([(t.x, t.y, *t.velocity[:2], time - t.time) for t in tracks]).reshape(-1, 5)
    x, y = (rows[:, :2] + rows[:, 2:4] * rows[:, 4:]).T
    return np.hypot(points[:, 0] - x[:, None], points[:, 1] - y[:, None])


def pairs(costs: Floats) -> Iterator[tuple[int, int]]:
    """Each row of `costs` (n, m) in turn, with its cheapest column that is still free. Infinity forbids a pair."""
    for row, options in enumerate(costs if costs.size else ()):
        if options[column := int(options.argmin())] < math.inf:
            costs[:, column] = math.inf
            yield row, column
