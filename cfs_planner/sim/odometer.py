"""The simulated odometry: where the robot believes that it is."""

import math
from collections import deque

import numpy as np

from cfs_planner.base.arrays import Pose
from cfs_planner.robot.limits import REST, Velocity
from cfs_planner.robot.odometry import Odometry
from cfs_planner.sim.faults import Simulation


def stepped(pose: Pose, velocity: Velocity, dt: float) -> Pose:
    """The pose after a short time at one velocity, by the midpoint rule."""
    (x, y, yaw), (vx, vy, w) = pose, velocity
    c, s = math.cos(yaw + w * dt / 2), math.sin(yaw + w * dt / 2)
    return x + (c * vx - s * vy) * dt, y + (s * vx + c * vy) * dt, yaw + w * dt


class Odometer:
    """`pose` is what it says now. A report can be older than that."""

    def __init__(self, pose: Pose, faults: Simulation, rng: np.random.Generator) -> None:
        self.pose = self._counted = pose
        self._faults, self._rng = faults, rng
        self._past = deque([(0.0, pose, REST)])

    def put(self, pose: Pose) -> None:
        """Set the pose, as when the robot is put down elsewhere and knows it."""
        self.pose = self._counted = pose
        self._past[-1] = self._past[-1][0], pose, self._past[-1][2]

    def advance(self, time: float, dt: float, mean: Velocity, velocity: Velocity) -> None:
        """Count the `dt` seconds up to `time`, which had a `mean` velocity and ended with `velocity`."""
        faults, (vx, vy, w) = self._faults, mean
        scale, pull = 1 + faults.odometry_drift, faults.odometry_drift * vx
        x, y, yaw = stepped(self._counted, (scale * vx, scale * vy, w + pull), dt)
        if faults.odometry_jump is not None and time - dt <= faults.odometry_jump[0] < time:
            _, dx, dy, turn = faults.odometry_jump
            x, y, yaw = x + dx, y + dy, yaw + turn
        restarts = faults.odometry_restart is not None and time - dt <= faults.odometry_restart < time
        self._counted = (0.0, 0.0, 0.0) if restarts else (x, y, yaw)
        frozen = faults.odometry_frozen is not None and faults.odometry_frozen[0] <= time < faults.odometry_frozen[1]
        self.pose = self.pose if frozen else self._counted
        self._past.append((time, self.pose, REST if frozen else velocity))
        while len(self._past) > 1 and self._past[1][0] <= time - faults.odometry_delay - faults.twist_window + 1e-9:
            self._past.popleft()

    def report(self, now: float) -> Odometry:
        """The latest message that has arrived."""
        faults = self._faults
        window = [row for row in self._past if row[0] <= now - faults.odometry_delay + 1e-9] or [self._past[0]]
        time, (x, y, yaw), twist = window[-1]
        if faults.twist_window:
            vx, vy, w = np.mean([row[2] for row in window], axis=0).tolist()
            twist = vx, vy, w
        yaw += self._rng.normal(0, faults.yaw_noise) if faults.yaw_noise else 0.0
        return Odometry(time, (x, y, math.remainder(yaw, math.tau)), twist)
