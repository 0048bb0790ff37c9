"""Keeps the robots of a scene with several at work: each drives to its goal, back to its start, and so on."""

import math
from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node

from cfs_planner.ros.convert import header, set_pose
from cfs_planner.ros.simulation.simulated_robot import ODOM
from cfs_planner.sim.simulator import Simulator


class Errands:
    """They set off together, once every planner is ready. One that is stopped or blocked gets no further errand."""

    def __init__(self, node: Node, simulators: Sequence[Simulator]) -> None:
        space = node.get_namespace().strip("/")
        self._robots = {
            f"{space}/{each.scene.name}/cfs_planner".lstrip("/"): (
                each,
                node.create_publisher(PoseStamped, f"{each.scene.name}/goal_pose", 1),
            )
            for each in simulators
        }
        self._ready: set[str] = set()
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 10)

    def _on_report(self, array: DiagnosticArray) -> None:
        for status in array.status:
            if status.name in self._robots and status.message in ("idle", "reached"):
                self._ready.add(status.name)
                if len(self._ready) == len(self._robots):
                    self._send(status.name)

    def _send(self, name: str) -> None:
        simulator, publisher = self._robots[name]
        scene, goal = simulator.scene, PoseStamped(header=header(0.0, ODOM))
        end = max(scene.goal, scene.start, key=lambda point: math.dist(point[:2], simulator.pose[:2]))
        heading = math.atan2(end[1] - simulator.pose[1], end[0] - simulator.pose[0])
        set_pose(goal.pose, *(*end, heading)[:3])
        publisher.publish(goal)
