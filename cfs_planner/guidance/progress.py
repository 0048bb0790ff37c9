"""Notices when a robot is getting nowhere."""

import math
from collections import Counter

from cfs_planner.geometry.convex import wrap
from cfs_planner.robot.plans import pose_of
from cfs_planner.robot.situation import Situation

_REVISITS = 3  # of one place and heading that still count as new, since shuffling out of a tight place takes some
_STEP, _TURN = 0.08, 0.15  # m and rad that count as motion
_AT_SPEED, _FROM_REST = 0.2, 0.15  # s and s²; for a slow robot, that is what it covers in these
_HEADINGS = 12
_LONGEST_CYCLE = 0.5  # s; a longer gap between cycles is not the robot's doing


class Progress:
    """A robot has stalled if it hardly moves, and is getting nowhere if it only returns to poses that it has had."""

    def __init__(self) -> None:
        self._visits: Counter[tuple[int, int, int]] = Counter()
        self._cell = (0, 0, -1)
        self._anchor = (math.inf, 0.0, 0.0)
        self._last: float | None = None
        self.stalled_for, self.fruitless_for, self.stalls = 0.0, 0.0, 0

    def update(self, situation: Situation, speed_limit: float, patience: float) -> None:
        """Take the present pose. Fruitless time counts `patience` times more slowly."""
        now, (x, y, yaw), limits = situation.estimate.now, pose_of(situation.estimate.state), situation.limits
        step = min(_STEP, max(_AT_SPEED * min(limits.speed, speed_limit), 1e-3), _FROM_REST * limits.acceleration)
        turn = min(_TURN, _AT_SPEED * limits.yaw_rate, _FROM_REST * limits.yaw_acceleration)
        elapsed = 0.0 if self._last is None else min(max(now - self._last, 0.0), _LONGEST_CYCLE)
        self._last = now
        self.stalled_for += elapsed
        self.fruitless_for += elapsed / patience
        if math.dist((x, y), self._anchor[:2]) > step or abs(wrap(yaw - self._anchor[2])) > turn:
            self._anchor, self.stalled_for = (x, y, yaw), 0.0
        cell = round(x / (3 * step)), round(y / (3 * step)), round(yaw / math.tau * _HEADINGS) % _HEADINGS
        if cell != self._cell:
            self._cell = cell
            self._visits[cell] += 1
            if self._visits[cell] <= _REVISITS:
                self.fruitless_for = 0.0

    def advanced(self) -> None:
        """Note progress that the poses do not show, such as another lap of a given path."""
        self._visits.clear()
        self.fruitless_for = 0.0
