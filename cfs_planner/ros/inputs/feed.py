"""All that a node feeds its controller with, in the order in which a cycle must read it."""

import math

from rclpy.node import Node

from cfs_planner.base.errors import InputError
from cfs_planner.base.records import changes
from cfs_planner.control.command import Command
from cfs_planner.control.controller import Controller
from cfs_planner.geometry.poses import composed
from cfs_planner.incident.outputs import Outputs
from cfs_planner.messages.frames import Frames
from cfs_planner.robot.limits import REST
from cfs_planner.ros.inputs.fleet import FleetLink
from cfs_planner.ros.inputs.goals import GoalInput
from cfs_planner.ros.inputs.odometry import OdometryInput
from cfs_planner.ros.inputs.sensors import Sensors
from cfs_planner.setup.settings import Settings


class Feed:
    """A cycle calls `read`, gives `task` any new goal, and calls `place_task`."""

    def __init__(self, node: Node, controller: Controller, settings: Settings) -> None:
        self.settings, self._controller, own = settings, controller, settings.node
        self.frames, self._world = Frames(own.odom_frame, own.base_frame), controller.world
        self._odometry = OdometryInput(node, own.odom_topic, self.frames)
        self.sensors, self.task = Sensors(node, self.frames, controller, own), GoalInput(self.frames, controller)
        self._fleet = (
            FleetLink(node, self.frames, controller, own.fleet_topic, own.fleet_frame) if own.fleet_topic else None
        )
        self._read_at, self._last = -math.inf, (Command(REST, "idle"), "")

    def configure(self, settings: Settings) -> list[str]:
        """Take the present settings, and say what has changed."""
        if settings == self.settings:
            return []
        prefixes = "robot.", "", ""
        changed = [line for each in zip(self.settings, settings, prefixes, strict=True) for line in changes(*each)]
        if (settings.robot, settings.control) != (self.settings.robot, self.settings.control):
            self._controller.configure(settings.robot, settings.control)
        self.settings = settings
        return changed

    def note(self, command: Command) -> None:
        """Take a cycle's result. How a task has ended is kept until the next."""
        if command.state != "idle":
            self._last = command, self.task.anchor

    def outputs(self) -> tuple[Outputs, str]:
        """That result, with its places in the frame of the task if that is known; and their frame."""
        outputs, anchor = self._controller.outputs(self._last[0]), self._last[1]
        try:
            shift = self.frames.tree.look_up(anchor, self.frames.odom, None).planar if anchor else (0.0, 0.0, 0.0)
        except InputError:
            return outputs, self.frames.odom
        pose, goal = (each and composed(shift, each) for each in (outputs.pose, outputs.goal))
        blocker = outputs.blocker and composed(shift, (*outputs.blocker, 0.0))[:2]
        return outputs._replace(pose=pose, goal=goal, blocker=blocker), anchor or self.frames.odom

    def collect(self, now: float) -> None:
        """While the controller cannot run yet: follow the robot, and keep obstacle messages for later."""
        self._locate(now)
        self.sensors.collect(now)

    def read(self, now: float) -> str:
        """Take in the odometry, the transforms and the sensors. Returns why the sensors cannot be relied on, or ""."""
        self._locate(now)
        for anchor, correction in self.frames.corrections({self.task.anchor, *self._world.anchors}):
            self._world.move(anchor, *correction)
            self.task.follow(anchor, correction)
        if self._fleet is not None:
            self._fleet.exchange(now)
        return self.sensors.read(now, self.settings)

    def place_task(self, now: float) -> str:
        """Hand the controller a new task. Returns why a frame that the task needs cannot be relied on, or ""."""
        timeout = self.settings.node.transform_timeout
        return self.task.hand_over() or (self.frames.anchor_fault(now, timeout) if self.task.open else "")

    def _locate(self, now: float) -> None:
        if now < self._read_at:
            self.frames.forget_history()
        self._read_at = now
        self._odometry.read()
