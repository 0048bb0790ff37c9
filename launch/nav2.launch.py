"""The planner as Nav2's local planner. Nav2 itself is started as usual; see docs/nav2.md."""

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from cfs_planner.ros.launching import TF_REMAPPINGS, beside_nav2
from launch import LaunchDescription


def nodes(context):
    given = context.launch_configurations
    reading = beside_nav2(given)
    # Nav2 takes the goal clicks, and its costmap stands in for the map.
    fixed = {"use_goal_pose": False, "use_sim_time": IfCondition(LaunchConfiguration("use_sim_time")).evaluate(context)}
    values = {"use_map": False} | reading.values | fixed
    # Commands go the way of Nav2's own, through its velocity smoother and collision monitor.
    topics = [
        ("cmd_vel", "cmd_vel_nav"),
        ("costmap", "local_costmap/costmap"),
        ("odom", given["odom"]),
        ("scan", given["scan"]),
    ]
    planner = Node(
        package="cfs_planner",
        executable="planner_node",
        namespace=given["namespace"],
        parameters=[values],
        remappings=[*TF_REMAPPINGS, *topics],
        output="screen",
    )
    used = "cfs_planner uses " + ", ".join(f"{name}: {value}" for name, value in values.items())
    return [LogInfo(msg=used), *(LogInfo(msg=f"cfs_planner assumes {line}") for line in reading.assumed), planner]


def generate_launch_description():
    arguments = [
        (
            "nav2_params_file",
            "",
            "Nav2's parameter file, from which the robot's outline, limits, topics and tolerances are taken",
        ),
        ("params_file", "", "The planner's own parameter file, which overrides those"),
        ("namespace", "", "Nav2's namespace"),
        ("use_sim_time", "false", "Take the time from /clock"),
        ("odom", "odom", "The odometry topic. If changed, it replaces the one that Nav2's file names"),
        ("scan", "scan", "The laser scan topic. If changed, it replaces those that Nav2's file names"),
    ]
    declared = [DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in arguments]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
