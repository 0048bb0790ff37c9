"""The topics of one simulated robot."""

import array
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped, Twist, TwistStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.node import Node
from sensor_msgs.msg import LaserScan

from cfs_planner.base.errors import InputError
from cfs_planner.ros.convert import header, set_pose
from cfs_planner.ros.inputs.inbox import profile
from cfs_planner.sim.simulator import Simulator

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

ODOM, _BASE, _LASER = "odom", "base_link", "laser"
_COMMAND_TIMEOUT = 0.5  # s without a command until the robot stops, as real bases do


class SimulatedRobot:
    """Its topics begin with `prefix`, which among several is its name. `catch_up` is called before each command."""

    def __init__(
        self, node: Node, simulator: Simulator, prefix: str, stamped: bool, catch_up: Callable[[], None]
    ) -> None:
        self.simulator, self._catch_up, self.commanded_at, scene = simulator, catch_up, -math.inf, simulator.scene
        self._odometry = node.create_publisher(Odometry, f"{prefix}odom", 10)
        self._tf = TFMessage and node.create_publisher(TFMessage, f"{prefix or '/'}tf", 10)
        self._scan: Any = scene.lidar and node.create_publisher(LaserScan, f"{prefix}scan", profile(5, reliable=False))
        if scene.lidar is not None and scene.lidar.x:
            if TFMessage is None:
                raise InputError("lidar: x: a lidar that is not at the robot's origin needs tf2_msgs")
            mount = TransformStamped(header=header(0.0, _BASE), child_frame_id=_LASER)
            mount.transform.translation.x = scene.lidar.x
            self._mount = node.create_publisher(TFMessage, f"{prefix or '/'}tf_static", profile(1, latched=True))
            self._mount.publish(TFMessage(transforms=[mount]))
        if scene.map is not None:
            self._map = node.create_publisher(OccupancyGrid, f"{prefix}map", profile(1, latched=True))
            self._map.publish(_map_message(scene.map))
        node.create_subscription(TwistStamped if stamped else Twist, f"{prefix}cmd_vel", self._on_command, 10)

    def _on_command(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        velocity = twist.linear.x, twist.linear.y, twist.angular.z
        if all(map(math.isfinite, velocity)):
            self._catch_up()
            self.simulator.command(velocity)
            self.commanded_at = self.simulator.time

    def publish(self, now: float, with_scan: bool) -> None:
        """Send its odometry, and stop it if commands have ceased."""
        if self.simulator.time - self.commanded_at > _COMMAND_TIMEOUT:
            self.simulator.command((0.0, 0.0, 0.0))
        self._publish_odometry(now)
        if with_scan:
            self._publish_scan(now)

    def _publish_odometry(self, now: float) -> None:
        state, message = self.simulator.odometry(), Odometry(header=header(now, ODOM), child_frame_id=_BASE)
        set_pose(message.pose.pose, *state.pose)
        twist = message.twist.twist
        twist.linear.x, twist.linear.y, twist.angular.z = map(float, state.velocity)
        self._odometry.publish(message)
        if self._tf:
            move = TransformStamped(header=message.header, child_frame_id=_BASE)
            move.transform.translation.x, move.transform.translation.y = map(float, state.pose[:2])
            move.transform.rotation = message.pose.pose.orientation
            self._tf.publish(TFMessage(transforms=[move]))

    def _publish_scan(self, now: float) -> None:
        if (lidar := self.simulator.scene.lidar) is not None:
            scan = self.simulator.scan(lidar)
            stamp = header(now - lidar.sweep_time * (not lidar.stamped_at_end), _LASER if lidar.x else _BASE)
            message = LaserScan(header=stamp, angle_min=scan.angle_min, angle_max=-scan.angle_min)
            message.angle_increment, message.time_increment = scan.angle_increment, scan.time_increment
            message.range_min, message.range_max = scan.range_min, scan.range_max
            message.ranges = array.array("f", np.asarray(scan.ranges, np.float32).tobytes())
            self._scan.publish(message)


def _map_message(grid: Any) -> OccupancyGrid:
    message = OccupancyGrid(header=header(0.0, ODOM))
    message.data = array.array("b", (100 * grid.occupied).astype(np.int8).tobytes())
    message.info.resolution, (message.info.height, message.info.width) = float(grid.resolution), grid.occupied.shape
    set_pose(message.info.origin, *grid.origin)
    return message
