"""The planner and a robot among people in Gazebo Harmonic, and optionally RViz. See docs/gazebo.md."""

import os
import re
import subprocess
from pathlib import Path

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from cfs_planner.base.errors import InputError
from cfs_planner.ros.launching import for_simulator, planner_parameters
from cfs_planner.setup.settings import defaults, distribution
from launch import LaunchDescription

SHARE = Path(get_package_share_directory("cfs_planner"))
FROM_GAZEBO = [
    "/clock@rosgraph_msgs/msg/Clock[gz.msgs.Clock",
    "/odom@nav_msgs/msg/Odometry[gz.msgs.Odometry",
    "/tf@tf2_msgs/msg/TFMessage[gz.msgs.Pose_V",
    "/scan@sensor_msgs/msg/LaserScan[gz.msgs.LaserScan",
]
LIDAR = ["--frame-id", "base_link", "--child-frame-id", "lidar", "--x", "0.1", "--z", "0.3"]


def has_gazebo():
    """A `gz` is not enough: Gazebo Classic has one, and so has a bridge that was installed without the simulator."""
    try:
        said = subprocess.run(["gz", "sim", "--versions"], capture_output=True, text=True).stdout
    except OSError:
        return False
    return re.match(r"\d+\.\d+", said) is not None


def require(packages):
    """Say what to install, before anything has started."""
    distro, installed = distribution(), get_packages_with_prefixes()
    missing = ["gz sim"] * (not has_gazebo()) + [name for name in packages if name not in installed]
    if missing:
        gazebo = "ros_gzharmonic" if distro == "humble" else "ros_gz"  # Humble's ros_gz is for Gazebo Fortress
        wanted = dict.fromkeys(gazebo if "gz" in name else name for name in missing)
        command = " ".join(["sudo apt install", *(f"ros-{distro}-{name.replace('_', '-')}" for name in wanted)])
        source = " (Gazebo's packages are at packages.osrfoundation.org)" if "ros_gzharmonic" in wanted else ""
        raise InputError(f"cannot find {', '.join(missing)}. Run `{command}`{source}, and source ROS again")


def nodes(context):
    def flag(name):
        return IfCondition(LaunchConfiguration(name)).evaluate(context)

    require(["ros_gz_bridge", "tf2_ros", *["rviz2"] * flag("rviz")])
    params_file, world = (context.launch_configurations[name] for name in ("params_file", "world"))
    if not Path(world).is_file():
        raise InputError(f"{world}: there is no such world file")
    if flag("gui") and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise InputError("there is no screen for Gazebo's window, since DISPLAY is not set. Add gui:=false")
    # The topics and frames are the bridge's, whichever robot the file was written for.
    values, clock = for_simulator(planner_parameters(params_file)) | {"require_scan": True}, {"use_sim_time": True}
    unlearnt = {"calibration_file": ""}  # what it learns there must not reach a real base
    twist = "TwistStamped" if (defaults() | values)["enable_stamped_cmd_vel"] else "Twist"
    topics = [*FROM_GAZEBO, f"/cmd_vel@geometry_msgs/msg/{twist}]gz.msgs.Twist"]
    headless = [] if flag("gui") else ["-s", "--headless-rendering"]
    common = {"output": "screen", "on_exit": Shutdown()}  # the end of any ends all
    started = [
        ExecuteProcess(cmd=["gz", "sim", "-r", *headless, world], name="gazebo", **common),
        Node(package="ros_gz_bridge", executable="parameter_bridge", arguments=topics, **common),
        Node(package="tf2_ros", executable="static_transform_publisher", arguments=LIDAR, **common),
        Node(package="cfs_planner", executable="planner_node", parameters=[values | unlearnt, clock], **common),
    ]
    if flag("rviz"):
        words = ["-d", str(SHARE / "config/planner.rviz")]
        started.append(Node(package="rviz2", executable="rviz2", arguments=words, parameters=[clock], **common))
    return started


def generate_launch_description():
    arguments = [
        ("gui", "true", "Show Gazebo's window; closing it ends the launch. Without it, no screen is needed"),
        ("rviz", "false", "Also start RViz; 2D Goal Pose sends goals, and closing it ends the launch"),
        ("params_file", str(SHARE / "gazebo/robot.yaml"), "The planner's parameters"),
        ("world", str(SHARE / "gazebo/office.sdf"), "A world whose robot has the office's topics, frames and lidar"),
    ]
    declared = [DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in arguments]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
