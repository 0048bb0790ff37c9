"""A kinematic robot in a scene, with its senses. Both `drive` and the simulator node run this."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.geometry.obstacles import Obstacle
from cfs_planner.perception.beams import Scan
from cfs_planner.robot.description import Robot
from cfs_planner.robot.limits import Velocity, between
from cfs_planner.robot.odometry import Odometry
from cfs_planner.sim.base import Base
from cfs_planner.sim.examples import POINT_RADIUS
from cfs_planner.sim.lidar import Lidar, Scanner
from cfs_planner.sim.odometer import Odometer, stepped
from cfs_planner.sim.scene import Scene
from cfs_planner.sim.truth import Truth

_TICK = 0.005  # s
_POINT = Robot(radius=POINT_RADIUS)
CONTACTS = {
    "fixed": "the robot touched a fixed obstacle",
    "drove_into": "the robot drove into a moving obstacle",
    "was_hit": "a moving obstacle ran into the robot",
}


def robot_of(scene: Scene) -> Robot:
    """The scene's robot, or the smallest that there can be."""
    return scene.robot or _POINT


class Simulator:
    """`time`, `pose` and `velocity` are the truth, which the odometry and the lidar may misreport."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.robot = scene, robot_of(scene)
        self.truth = Truth(scene, self.robot)
        self.time = 0.0
        self._pose = (scene.start[0], scene.start[1], scene.start[2] if len(scene.start) > 2 else 0.0)
        self.clearance = math.inf
        """The least so far, in metres. At 0 or less there has been contact."""
        self.contact = ""
        """The first contact: `fixed`, `drove_into` (something that moves), `was_hit`, or "" if there was none."""
        noise = np.random.default_rng(scene.simulation.random_seed)
        self._base, self._odometer = Base(self.robot, scene.simulation), Odometer(self._pose, scene.simulation, noise)
        self._scanner, self.scanned_from = Scanner(self.truth, scene.simulation.range_noise, noise), self.pose
        self._unchecked, self._gap = 0.0, 0.0
        self._judge()

    @property
    def pose(self) -> Pose:
        """(x, y, yaw). Setting it puts the robot elsewhere, and its odometry jumps along."""
        return self._pose

    @pose.setter
    def pose(self, pose: Pose) -> None:
        self._pose = pose
        self._odometer.put(pose)

    @property
    def believed_pose(self) -> Pose:
        """That of its odometry."""
        return self._odometer.pose

    @property
    def velocity(self) -> Velocity:
        """(vx, vy, yaw rate)."""
        return self._base.velocity

    @property
    def state(self) -> Floats:
        """(t, x, y, yaw, vx, vy, yaw rate)."""
        return np.array([self.time, *self.pose, *self.velocity])

    def command(self, velocity: Velocity) -> None:
        """Send a command, which holds until the next."""
        self._base.command(self.time, velocity)

    def advance(self, seconds: float) -> None:
        """Let time pass. Contact is looked for at the end, and whenever the robot could have used up its clearance."""
        ticks, swing = max(round(seconds / _TICK), 1), self.robot.body.swing
        dt = seconds / ticks
        self.truth.people.react(self.time, seconds, self._pose, self.robot.body.swing + self.robot.body.radius)
        for tick in range(ticks):
            before = self.velocity
            self._base.advance(self.time, dt)
            mean = between(before, self.velocity, 0.5)
            vx, vy, w = self._base.over_ground(mean)
            self._pose, self.time = stepped(self._pose, (vx, vy, w), dt), self.time + dt
            self._odometer.advance(self.time, dt, mean, self.velocity)
            self._unchecked += (math.hypot(vx, vy) + swing * abs(w)) * dt
            if tick == ticks - 1 or self._unchecked >= self._gap / 2:
                self._judge()

    def odometry(self) -> Odometry:
        """What the robot reports."""
        return self._odometer.report(self.time)

    def scan(self, lidar: Lidar) -> Scan:
        """What a lidar reports. `scanned_from` then holds the robot's pose at its first beam."""
        scan, self.scanned_from = self._scanner.scan(lidar, self.time, self.pose, self._odometer.pose)
        return scan

    def rearrange(self, obstacles: Sequence[Obstacle]) -> None:
        """From now on the scene has these obstacles."""
        self.scene = replace(self.scene, obstacles=obstacles)
        self.truth = self._scanner.truth = Truth(self.scene, self.robot)
        self._judge()

    def _judge(self) -> None:
        self._gap, moving = self.truth.clearance(self.time, *self.pose)
        self._unchecked, self.clearance = 0.0, min(self.clearance, self._gap)
        if self._gap <= 0 and not self.contact:
            drove_into = moving and self.truth.drives_into_mover(self.time, self.state[1:])
            self.contact = "drove_into" if drove_into else "was_hit" if moving else "fixed"
