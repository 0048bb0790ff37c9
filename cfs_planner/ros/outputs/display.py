"""Publishes the plan, the route and the markers. Nothing is built that has no subscriber."""

import numpy as np
from nav_msgs.msg import Path
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.control.controller import Controller
from cfs_planner.geometry.convex import placed
from cfs_planner.geometry.nearby import RADIUS, Shapes
from cfs_planner.messages.frames import Frames
from cfs_planner.ros.convert import header, path_message
from cfs_planner.ros.outputs.markers import marker, outlines

_MARKER_PERIOD = 0.2  # s; markers cost more than a cycle
_VIEW = 10.0  # m round the robot within which obstacles are shown
_MOST_DOTS, _MOST_SHAPES, _MOST_POSES = 1000, 200, 200  # in one message, since each point is a Python object
_KNOWN, _UNDER_SCANS = (0.85, 0.3, 0.3), -0.04  # a colour, and a height in m
_CIRCLE = np.exp(2j * np.pi * np.arange(16) / 16)


class Display:
    """The topics `local_plan`, `route` and `~/markers`."""

    def __init__(self, node: Node, controller: Controller, frames: Frames) -> None:
        self._controller, self._frames = controller, frames
        self._plan = node.create_publisher(Path, "local_plan", 1)
        self._route = node.create_publisher(Path, "route", 1)
        self._markers = node.create_publisher(MarkerArray, "~/markers", 1)
        self._shown_route: tuple[Floats | None, int] = None, 0
        self._plan_is_empty, self._marked = True, -np.inf

    def show(self, now: float, plan: Floats) -> None:
        """Publish what has changed or is due. An empty plan is sent once, to clear the last."""
        frame, odometry = self._frames.odom, self._frames.odometry
        if odometry is None:
            return
        if (len(plan) or not self._plan_is_empty) and self._plan.get_subscription_count():
            self._plan.publish(path_message(now, frame, plan[:, 1:4], plan[:, 0]))
        self._plan_is_empty = not len(plan)
        if abs(now - self._marked) >= _MARKER_PERIOD:
            self._marked = now
            route, listeners = self._controller.route, self._route.get_subscription_count()
            if listeners and (route is not self._shown_route[0] or listeners > self._shown_route[1]):
                self._route.publish(
                    path_message(now, frame, np.vstack([route[:: len(route) // _MOST_POSES + 1], route[-1:]]))
                )
            self._shown_route = route, listeners
            if self._markers.get_subscription_count():
                self._markers.publish(self._marker_array(now, frame, odometry.pose))

    def _marker_array(self, now: float, frame: str, pose: Pose) -> MarkerArray:
        controller, stamp = self._controller, header(now, frame)
        near = controller.world.nearby(pose[0], pose[1], _VIEW, now, 0.0, 0.0)
        discs = near.dots.discs
        known = [
            outlines(stamp, "fixed", _KNOWN, _rings(near.fixed)),
            outlines(stamp, "moving", (1.0, 0.6, 0.1), _rings(Shapes(*near.moving[:3]))),
            marker(stamp, "points", Marker.POINTS, _KNOWN, discs[:: len(discs) // _MOST_DOTS + 1], 0.04),
        ]
        for each in known:
            each.pose.position.z = _UNDER_SCANS
        footprint = outlines(stamp, "footprint", (0.1, 0.5, 1.0), [placed(controller.robot.outline(), *pose)])
        corridor = outlines(stamp, "corridor", (0.25, 0.55, 0.3), controller.corridor())
        return MarkerArray(markers=[footprint, corridor, *known])


def _rings(shapes: Shapes) -> list[Floats]:
    rings = []
    for j in range(min(len(shapes.info), _MOST_SHAPES)):
        ring = shapes.vertices[shapes.start[j] : shapes.start[j + 1]]
        circle = shapes.info[j, RADIUS] * _CIRCLE
        rings.append(ring + np.column_stack([circle.real, circle.imag]) if len(ring) == 1 else ring)
    return rings
