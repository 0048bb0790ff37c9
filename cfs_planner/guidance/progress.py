"""Notices when a robot is getting nowhere."""

import math
from collections import Counter

from cfs_planner.robot.limits import Limits

_REVISITS = 3


class Progress:
    """A robot has stalled if it hardly moves, and is getting nowhere if it only returns to poses that it has had."""

    def __init__(self, limits: Limits) -> None:
        self._step = min(0.08, 0.2 * limits.speed, 0.15 * limits.acceleration)
        self._turn = min(0.15, 0.2 * limits.yaw_rate, 0.15 * limits.yaw_acceleration)
        self._visits: Counter[tuple[int, int, int]] = Counter()
        self._cell = (0, 0, -1)
        self._anchor = (math.inf, 0.0, 0.0)
        self._last: float | None = None
        self.stalled_for = self.fruitless_for = 0.0

    def update(self, now: float, x: float, y: float, yaw: float, speed_limit: float, patience: float) -> None:
        """Take the present pose. Fruitless time counts `patience` times more slowly."""
        elapsed = 0.0 if self._last is None else min(max(now - self._last, 0.0), 0.5)
        self._last, step = now, min(self._step, max(0.2 * speed_limit, 1e-3))
        self.stalled_for += elapsed
        self.fruitless_for += elapsed / patience
        if (
            math.dist((x, y), self._anchor[:2]) > step
            or abs(math.remainder(yaw - self._anchor[2], math.tau)) > self._turn
        ):
            self._anchor, self.stalled_for = (x, y, yaw), 0.0
        cell = round(x / (3 * step)), round(y / (3 * step)), round(yaw / math.tau * 12) % 12
        if cell != self._cell:
            self._cell = cell
            self._visits[cell] += 1
            if self._visits[cell] <= _REVISITS:
                self.fruitless_for = 0.0

    def advanced(self) -> None:
        """Note progress that the poses do not show, such as another lap of a given path."""
        self._visits.clear()
        self.fruitless_for = 0.0
