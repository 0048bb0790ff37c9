"""What the robot has been asked to do."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.geometry.convex import moved
from cfs_planner.robot.settings import ControlSettings

WELL_WITHIN = 0.8  # share of the goal's tolerance at which a robot need come no nearer
_SAME_GOAL = 0.25  # m beyond the tolerance; a planner ends its paths on the nearest free cell, which varies


class Task(NamedTuple):
    """`goal` has NaN for any yaw. `path` is to be followed on the way there, if there is one."""

    goal: Pose
    path: Floats | None = None

    def moved(self, x: float, y: float, yaw: float) -> "Task":
        """The task after p ← R(yaw) p + (x, y)."""
        gx, gy, gyaw = moved(np.array([self.goal]), x, y, yaw)[0].tolist()
        return Task((gx, gy, gyaw), None if self.path is None else moved(self.path, x, y, yaw))

    def repeats(self, other: "Task") -> bool:
        """Whether it is another task, sent again."""
        if (self.path is None) != (other.path is None) or not np.array_equal(self.goal, other.goal, equal_nan=True):
            return False
        return self.path is None or other.path is None or np.array_equal(self.path, other.path)

    def shares_goal(self, other: "Task", settings: ControlSettings) -> bool:
        """Whether another task leads to about the same place."""
        return math.dist(self.goal[:2], other.goal[:2]) <= settings.goal_tolerance + _SAME_GOAL

    def is_met(self, pose: Sequence[float] | Floats, settings: ControlSettings, share: float = 1.0) -> bool:
        """Whether a pose is within a share of the goal's tolerances."""
        askew = abs(math.remainder(pose[2] - self.goal[2], math.tau)) > share * settings.yaw_tolerance  # not for NaN
        return not askew and math.dist(pose[:2], self.goal[:2]) <= share * settings.goal_tolerance
