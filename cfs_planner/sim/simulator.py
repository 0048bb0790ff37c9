"""A kinematic robot in a scene, with its senses. Both `drive` and the simulator node run this."""

import math
from collections import deque

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.perception.beams import Scan
from cfs_planner.robot.description import Robot
from cfs_planner.robot.limits import Velocity, limits_of, toward
from cfs_planner.robot.odometry import Odometry
from cfs_planner.sim.lidar import Lidar, Scanner
from cfs_planner.sim.scene import Scene
from cfs_planner.sim.truth import Truth

_TICK = 0.005  # s
_POINT = Robot(radius=0.01)


def robot_of(scene: Scene) -> Robot:
    """The scene's robot, or the smallest that there can be."""
    return scene.robot or _POINT


class Simulator:
    """The robot's velocity moves toward the latest command that has reached it, as fast as its limits allow."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.robot = scene, robot_of(scene)
        self.truth = Truth(scene, self.robot)
        self.time = 0.0
        self.pose = (scene.start[0], scene.start[1], scene.start[2] if len(scene.start) > 2 else 0.0)
        self.velocity: Velocity = (0.0, 0.0, 0.0)
        self.clearance = math.inf
        """The least so far, in metres. At 0 or less there has been contact."""
        self.contact = ""
        """The first contact: `fixed`, `drove_into` (something that moves), `was_hit`, or "" if there was none."""
        self._limits, self._noise = limits_of(self.robot), np.random.default_rng(scene.simulation.random_seed)
        self._scanner, self.scanned_from = Scanner(self.truth, scene.simulation.range_noise, self._noise), self.pose
        self._queue: deque[tuple[float, Velocity]] = deque([(0.0, self.velocity)])
        self._unchecked, self._gap = 0.0, 0.0
        self._judge()

    @property
    def state(self) -> Floats:
        """(t, x, y, yaw, vx, vy, yaw rate)."""
        return np.array([self.time, *self.pose, *self.velocity])

    def command(self, velocity: Velocity) -> None:
        """Send a command, which holds until the next."""
        self._queue.append((self.time + self.scene.simulation.delay, velocity))

    def advance(self, seconds: float) -> None:
        """Let time pass. Contact is looked for at the end, and whenever the robot could have used up its clearance."""
        ticks, lag, swing = max(round(seconds / _TICK), 1), self.scene.simulation.lag, self.robot.body.swing
        dt = seconds / ticks
        for tick in range(ticks):
            while len(self._queue) > 1 and self._queue[1][0] <= self.time + 1e-9:
                self._queue.popleft()
            before, wanted = self.velocity, self._queue[0][1]
            if lag:
                share = 1 - math.exp(-dt / lag)
                wanted = _between(before, wanted, share)
            self.velocity = toward(self._limits, before, wanted, dt)
            (x, y, yaw), (vx, vy, w) = self.pose, _between(before, self.velocity, 0.5)
            c, s = math.cos(yaw + w * dt / 2), math.sin(yaw + w * dt / 2)
            self.pose = x + (c * vx - s * vy) * dt, y + (s * vx + c * vy) * dt, yaw + w * dt
            self.time += dt
            self._unchecked += (math.hypot(vx, vy) + swing * abs(w)) * dt
            if tick == ticks - 1 or self._unchecked >= self._gap / 2:
                self._judge()

    def odometry(self) -> Odometry:
        """What the robot reports."""
        x, y, yaw = self.pose
        noise = self.scene.simulation.yaw_noise
        yaw += self._noise.normal(0, noise) if noise else 0.0
        return Odometry(self.time, (x, y, math.remainder(yaw, math.tau)), self.velocity)

    def scan(self, lidar: Lidar) -> Scan:
        """What a lidar reports. `scanned_from` then holds the robot's pose at its first beam."""
        scan, self.scanned_from = self._scanner.scan(lidar, self.time, self.pose, self.pose)
        return scan

    def _judge(self) -> None:
        self._gap, moving = self.truth.clearance(self.time, *self.pose)
        self._unchecked, self.clearance = 0.0, min(self.clearance, self._gap)
        if self._gap <= 0 and not self.contact:
            drove_into = moving and self.truth.drives_into_mover(self.time, self.state[1:])
            self.contact = "drove_into" if drove_into else "was_hit" if moving else "fixed"


def _between(a: Velocity, b: Velocity, share: float) -> Velocity:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])
