"""Notices when a robot is getting nowhere, and knows its way back."""

import math
from collections import Counter, deque

import numpy as np

from cfs_planner.base.arrays import Pose
from cfs_planner.geometry.convex import wrap
from cfs_planner.robot.situation import Situation
from cfs_planner.route.route import FORWARD, REVERSE, TURN, Route

_REVISITS = 3  # of one place and heading that still count as new, since shuffling out of a tight place takes some
_STEP, _TURN = 0.08, 0.15  # m and rad that count as motion
_AT_SPEED, _FROM_REST = 0.2, 0.15  # s and s²; for a slow robot, that is what it covers in these
_HEADINGS = 12
_MORE_PATIENCE = 3.0  # times as much while it gives way or searches, since both end by themselves
_LONG_WAY_ROUND = 8.0  # m more to go than a dodge explains, which means that the old route has closed
_TRAIL_STEP, _TRAIL_TURN = 0.04, 0.08  # m and rad between the poses of the trail
TRAIL_POSES = 150  # enough for any robot to back away by its own length
_LONGEST_CYCLE = 0.5  # s; a longer gap between cycles is not the robot's doing


class Progress:
    """A robot has stalled if it hardly moves, and is getting nowhere if it only returns to poses that it has had.

    Dodging visits new poses without end. So after a dodge, only coming nearer to the goal than ever before counts.
    """

    def __init__(self) -> None:
        self._visits: Counter[tuple[int, int, int]] = Counter()
        self._cell = (0, 0, -1)
        self._anchor = (math.inf, 0.0, 0.0)
        self._last: float | None = None
        self._least_left, self._has_dodged, self._has_looked = math.inf, False, False
        self.stalled_for, self.time_without_progress, self.stalls = 0.0, 0.0, 0

    def update(self, situation: Situation, speed_limit: float, remaining: float, dodging: bool, excused: bool) -> None:
        """Take the measured pose, and the metres `remaining`. While it is `excused`, it has more patience."""
        now, (x, y, yaw), limits = situation.estimate.now, situation.estimate.odometry.pose, situation.limits
        step = min(_STEP, max(_AT_SPEED * min(limits.speed, speed_limit), 1e-3), _FROM_REST * limits.acceleration)
        turn = min(_TURN, _AT_SPEED * limits.yaw_rate or _TURN, _FROM_REST * limits.yaw_acceleration)
        elapsed = 0.0 if self._last is None else min(max(now - self._last, 0.0), _LONGEST_CYCLE)
        self._last, self._has_dodged = now, self._has_dodged or dodging
        self.stalled_for += elapsed
        self.time_without_progress += elapsed / (_MORE_PATIENCE if excused or self._has_dodged else 1.0)
        if math.dist((x, y), self._anchor[:2]) > step or abs(wrap(yaw - self._anchor[2])) > turn:
            self._anchor, self.stalled_for = (x, y, yaw), 0.0
        if remaining < self._least_left - step and self._has_dodged:
            self._least_left, self._has_dodged, self.time_without_progress = remaining, dodging, 0.0
        elif not self._has_dodged or (self._least_left + _LONG_WAY_ROUND < remaining < math.inf):
            self._least_left = remaining
        cell = round(x / (3 * step)), round(y / (3 * step)), round(yaw / math.tau * _HEADINGS) % _HEADINGS
        if cell != self._cell and not self._has_dodged:
            self._cell = cell
            self._visits[cell] += 1
            if self._visits[cell] <= _REVISITS:
                self.time_without_progress = 0.0

    def is_time_to_look_again(self, patience: float) -> bool:
        """True once, half way through the patience. From where it waits, the robot may not see a door open."""
        is_due = self.time_without_progress > patience / 2 and not self._has_looked
        self._has_looked |= is_due
        return is_due

    def advanced(self) -> None:
        """Note progress that the poses do not show, such as another lap of a given path."""
        self._visits.clear()
        self.time_without_progress = 0.0


class Trail(deque[Pose]):
    """The last metres that the robot has driven: the one way out of a tight place that is known to exist."""

    def add(self, x: float, y: float, yaw: float) -> None:
        """Note the present pose."""
        last = self[-1] if self else (math.inf, 0.0, 0.0)
        if math.dist((x, y), last[:2]) > _TRAIL_STEP or abs(wrap(yaw - last[2])) > _TRAIL_TURN:
            self.append((x, y, yaw))

    def way_back(self, length: float, can_turn: bool) -> Route | None:
        """The trail in reverse, until it is `length` metres from here; None if there is next to none. It is used up."""
        poses = [self.pop()] if self else []
        while self and math.dist(poses[-1][:2], poses[0][:2]) < length:
            poses.append(self.pop())
        if not poses or math.dist(poses[-1][:2], poses[0][:2]) < 4 * _TRAIL_STEP:
            return None
        path = np.array(poses)
        ahead = (np.diff(path[:, :2], axis=0) @ [1, 1j] * np.exp(-1j * path[1:, 2])).real
        gears = np.where(ahead > 0, FORWARD, REVERSE)
        gears[(np.abs(ahead) < _TRAIL_STEP / 4) & can_turn] = TURN
        return Route(path, np.append(gears[0], gears))
