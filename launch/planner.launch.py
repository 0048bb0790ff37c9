"""The planner on its own, and optionally a simulated robot and RViz."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.logging import launch_config
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from cfs_planner.base.errors import InputError
from cfs_planner.ros.launching import TF_REMAPPINGS, for_simulator, layout_for, planner_parameters
from cfs_planner.ros.simulation.scene_parameters import fleet_parameters, scene_parameters
from launch import LaunchDescription

CONFIG = Path(get_package_share_directory("cfs_planner"), "config")


def nodes(context):
    def flag(name):
        return IfCondition(LaunchConfiguration(name)).evaluate(context)

    params_file, namespace, scene = (
        context.launch_configurations[name] for name in ("params_file", "namespace", "scene")
    )
    values, clock = planner_parameters(params_file, namespace), {"use_sim_time": flag("use_sim_time")}
    started = []
    if flag("sim") and params_file == str(CONFIG / "planner.yaml"):
        values = scene_parameters(scene)
        started.append(LogInfo(msg="The robot and its settings are the scene's. For your own, give params_file:=FILE"))
    elif flag("sim"):
        values = for_simulator(values)
        started.append(LogInfo(msg="The robot and its settings are the file's. Its sensors and frames are the scene's"))
    fleet = fleet_parameters(scene, namespace) if flag("sim") else {}
    if fleet and params_file != str(CONFIG / "planner.yaml"):
        raise InputError(f"{scene} has several robots and describes each, so leave out params_file")
    # The end of any ends all, so closing RViz stops the robot.
    common = {"namespace": namespace, "remappings": TF_REMAPPINGS, "output": "screen", "on_exit": Shutdown()}
    unlearnt = {"calibration_file": ""} if flag("sim") else {}  # what it learns there must not reach a real base
    for name, own in (fleet or {"": values}).items():
        options = common | {"namespace": f"{namespace}/{name}".strip("/") if name else namespace}
        parameters = [own | unlearnt, clock]
        started.append(Node(package="cfs_planner", executable="planner_node", parameters=parameters, **options))
    if flag("sim"):  # the simulated robot is the one that the planner is set up for
        robot = {"robot.radius": 0.3} | {n: v for n, v in values.items() if n.startswith(("robot.", "enable_stamped"))}
        parameters = [robot, clock, {"scene": scene}]
        started.append(Node(package="cfs_planner", executable="simulator_node", parameters=parameters, **common))
    if flag("rviz"):
        layout = CONFIG / "planner.rviz"
        if fleet:
            text, layout = layout_for(list(fleet), layout), Path(launch_config.log_dir, "fleet.rviz")
            layout.write_text(text)
        words = ["-d", str(layout)]
        started.append(Node(package="rviz2", executable="rviz2", arguments=words, parameters=[clock], **common))
    return started


def generate_launch_description():
    arguments = [
        ("params_file", str(CONFIG / "planner.yaml"), "The planner's parameters; with sim, by default the scene's"),
        ("namespace", "", "Namespace of the nodes and of their topics, tf included"),
        ("use_sim_time", "false", "Take the time from /clock"),
        ("sim", "false", "Also start a simulated robot"),
        ("scene", "playground", "The simulated robot's scene: a file, or a bundled example such as warehouse"),
        ("rviz", "false", "Also start RViz; 2D Goal Pose sends goals, and closing it ends the launch"),
    ]
    declared = [DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in arguments]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
