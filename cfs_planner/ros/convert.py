"""Between arrays and the messages that rclpy makes."""

import math
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header

from cfs_planner.base.arrays import Floats


def header(time: float, frame: str) -> Header:
    """A header with a time in seconds."""
    whole = math.floor(time)
    return Header(stamp=Time(sec=whole, nanosec=min(int((time - whole) * 1e9), 999_999_999)), frame_id=frame)


def set_pose(pose: Any, x: float, y: float, yaw: float) -> None:
    """Fill in a Pose message."""
    pose.position.x, pose.position.y = float(x), float(y)
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)


def points_of(points: Any) -> Floats:
    """A list of Point messages as an array (n, 3)."""
    return np.array([(point.x, point.y, point.z) for point in points], float).reshape(-1, 3)


def path_message(time: float, frame: str, poses: Floats, offsets: Floats | None = None) -> Path:
    """Rows (x, y, yaw) as a Path. Each pose is stamped `offsets` seconds after `time`."""
    path = Path(header=header(time, frame))
    for index, (x, y, yaw) in enumerate(poses.tolist()):
        stamped = PoseStamped(header=path.header if offsets is None else header(time + offsets[index], frame))
        set_pose(stamped.pose, x, y, yaw)
        path.poses.append(stamped)
    return path
