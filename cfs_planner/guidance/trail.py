"""The last metres that the robot has driven. It is the one way out of a tight place that is known to exist."""

import math
from collections import deque

import numpy as np

from cfs_planner.route.route import FORWARD, REVERSE, TURN, Route

_STEP, _TURN = 0.04, 0.08  # m and rad between poses
_POSES = 150  # enough for any robot to back away by its own length


class Trail:
    """Poses, newest last."""

    def __init__(self) -> None:
        self._poses: deque[tuple[float, float, float]] = deque(maxlen=_POSES)

    def add(self, x: float, y: float, yaw: float) -> None:
        """Note the present pose."""
        last = self._poses[-1] if self._poses else (math.inf, 0.0, 0.0)
        if math.dist((x, y), last[:2]) > _STEP or abs(math.remainder(yaw - last[2], math.tau)) > _TURN:
            self._poses.append((x, y, yaw))

    def way_back(self, length: float, can_turn: bool) -> Route | None:
        """The trail in reverse, until it is `length` metres from here; None if there is next to none. It is used up."""
        poses = [self._poses.pop()] if self._poses else []
        while self._poses and math.dist(poses[-1][:2], poses[0][:2]) < length:
            poses.append(self._poses.pop())
        if not poses or math.dist(poses[-1][:2], poses[0][:2]) < 4 * _STEP:
            return None
        path = np.array(poses)
        ahead = (np.diff(path[:, :2], axis=0) @ [1, 1j] * np.exp(-1j * path[1:, 2])).real
        gears = np.where(ahead > 0, FORWARD, REVERSE)
        gears[(np.abs(ahead) < _STEP / 4) & can_turn] = TURN
        return Route(path, np.append(gears[0], gears))
