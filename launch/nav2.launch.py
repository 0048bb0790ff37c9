"""The planner as Nav2's local planner. Nav2 itself is started as usual; see docs/nav2.md."""

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from cfs_planner.base.errors import InputError
from cfs_planner.ros.launching import TF_REMAPPINGS, from_nav2, planner_parameters
from launch import LaunchDescription


def nodes(context):
    given = context.launch_configurations
    if not (given["nav2_params_file"] or given["params_file"]):
        raise InputError("give nav2_params_file:=FILE or params_file:=FILE, so that the planner knows the robot")
    values = from_nav2(given["nav2_params_file"]) if given["nav2_params_file"] else {}
    own = planner_parameters(given["params_file"]) if given["params_file"] else {}
    if "robot.radius" in own:
        values.pop("robot.footprint", None)
    # Nav2 takes the goal clicks, and its costmap stands in for the map.
    fixed = {"use_goal_pose": False, "use_sim_time": IfCondition(LaunchConfiguration("use_sim_time")).evaluate(context)}
    values = {"use_map": False} | values | own | fixed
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
    return [LogInfo(msg="cfs_planner uses " + ", ".join(f"{name}: {value}" for name, value in values.items())), planner]


def generate_launch_description():
    arguments = [
        (
            "nav2_params_file",
            "",
            "Nav2's parameter file, from which the robot's outline, limits and tolerances are taken",
        ),
        ("params_file", "", "The planner's own parameter file, which overrides those"),
        ("namespace", "", "Nav2's namespace"),
        ("use_sim_time", "false", "Take the time from /clock"),
        ("odom", "odom", "The odometry topic"),
        ("scan", "scan", "The laser scan topic"),
    ]
    declared = [DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in arguments]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
