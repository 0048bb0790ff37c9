"""Drives the end of a path so that it suits Nav2's goal checker, which alone ends the task. This file needs no ROS.

The checker asks only for a pose within its tolerances. So the robot is slow as it enters them, in case the task ends
there. The path is cut where it is well within them, so that CFS curves into the last turn there. Once a stop would end
that near, the robot makes the rest of the turn on that spot, whatever localisation says meanwhile. If the checker is
then not content, the path is taken up again.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import InputError
from cfs_planner.control.controller import Controller
from cfs_planner.geometry.poses import composed
from cfs_planner.messages.frames import Frames
from cfs_planner.robot.limits import Velocity, limits_of, seconds_to_stop
from cfs_planner.ros.inputs.goals import GoalInput

_ENTERING = 0.15  # m/s at the edge of the tolerance
_ANSWERING = 0.1  # s that a command takes through the smoother and the base, after the cycle that it waits for
_CURVING_IN = 0.3  # rad that the heading may still improve by on the way in
_ROUNDABOUT = 1.0  # m by which a route is longer than the straight line, if it has yet to go elsewhere
_ROUNDED = 0.04  # m before the end of a path at which a plan that curves into the last turn may come to rest
_CORRECTION = 0.06  # m by which localisation may move the goal meanwhile


class Approach:
    """Hands the server's latest path to the controller."""

    def __init__(self, controller: Controller, task: GoalInput, frames: Frames) -> None:
        self._controller, self._task, self._frames = controller, task, frames
        self._frame = ""
        self._poses: Floats = np.empty((0, 3))
        self._has_path = self._is_new = self._is_turning = False

    def take(self, frame: str, poses: Floats) -> None:
        """Take a path of rows (x, y, yaw). One to the same goal does not interrupt the last turn."""
        self._is_turning &= frame == self._frame and np.array_equal(poses[-1:], self._poses[-1:])
        self._frame, self._poses, self._has_path, self._is_new = frame, poses, True, True

    def follow(self, velocity: Velocity) -> None:
        """Call it in each cycle of a task, with the last command. Raises InputError if the path cannot be used."""
        if not self._has_path:
            raise InputError("none has been given")
        self._is_turning &= self._task.open
        if self._is_turning:
            return
        if self._is_new or not self._task.open:
            self._task.take_poses(self._frame, self._poses, max(self._well_within - _ROUNDED, 0.0))
            self._is_new = False
        elif (spot := self._turning_spot(velocity)) is not None:
            self._task.take_poses(self._frames.odom, np.array([spot]))
            self._is_turning = True

    def speed_limit(self, velocity: Velocity) -> float:
        """v² ≤ v₀² + a d, in m/s, at d metres from the tolerance: half the brakes bring it to v₀ there.

        It holds only if the heading may be good enough too, since otherwise the robot stops to turn.
        """
        controller, (distance, turn) = self._controller, self._left()
        if self._is_turning or turn > controller.settings.yaw_tolerance + _CURVING_IN:
            return math.inf
        travel = (_ANSWERING + controller.period) * math.hypot(*velocity[:2])
        beyond = distance - controller.settings.goal_tolerance - _CORRECTION - travel
        limit = math.sqrt(_ENTERING**2 + limits_of(controller.robot).deceleration * max(beyond, 0.0))
        return limit if limit < controller.robot.max_speed else math.inf

    @property
    def _well_within(self) -> float:
        """The metres from the goal within which it may stop to turn. A car must drive all the way."""
        tolerance = self._controller.settings.goal_tolerance
        return 0.0 if self._controller.robot.drive == "ackermann" else max(tolerance - _CORRECTION, tolerance / 3)

    def _left(self) -> tuple[float, float]:
        """The m and rad to the goal; or infinity, unless the route leads straight there."""
        task, odometry = self._controller.task, self._frames.odometry
        if task is not None and odometry is not None:
            distance = math.dist(task.goal[:2], odometry.pose[:2])
            if self._controller.remaining < distance + _ROUNDABOUT:
                return distance, abs(math.remainder(task.goal[2] - odometry.pose[2], math.tau))
        return math.inf, math.inf

    def _turning_spot(self, velocity: Velocity) -> tuple[float, float, float] | None:
        """Where a stop would end, with the goal's heading, if that is near enough."""
        controller, odometry, (vx, vy, _) = self._controller, self._frames.odometry, velocity
        robot = controller.robot
        if not self._well_within or controller.task is None or odometry is None:
            return None
        seconds = controller.period + seconds_to_stop(limits_of(robot), vx, vy, 0.0) / 2
        if self._left()[0] - seconds * math.hypot(vx, vy) >= self._well_within:
            return None
        x, y, _ = composed(odometry.pose, (seconds * vx, seconds * vy, 0.0))
        return x, y, controller.task.goal[2]
