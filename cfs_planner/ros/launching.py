"""What the launch files need to know from parameter files, ours and Nav2's. This file needs no ROS."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from cfs_planner.base.errors import InputError, within
from cfs_planner.setup import Reading, read_nav2_file
from cfs_planner.setup.parameter_file import ParameterFile

TF_REMAPPINGS = [("/tf", "tf"), ("/tf_static", "tf_static")]
"""As in Nav2, each namespace has a transform tree of its own."""
_WIRING = ("odom_topic", "scan_topics", "cloud_topics", "require_scan", "odom_frame", "base_frame")


def node_parameters(path: str, node: str, namespace: str = "") -> dict[str, Any]:
    """A node's parameters in a ROS parameter file, with dotted names. `namespace` chooses among several robots."""
    with within(path):
        return ParameterFile(Path(path), [node], namespace).parameters(node)


def planner_parameters(path: str, namespace: str = "") -> dict[str, Any]:
    """The planner's parameters in a file. A file that has none for it is a mistake, which ROS would pass over."""
    if not (values := node_parameters(path, "cfs_planner", namespace)):
        raise InputError(f"{path}: it has no 'ros__parameters' under 'cfs_planner' or '/**'")
    return values


def for_simulator(values: Mapping[str, Any]) -> dict[str, Any]:
    """The planner's parameters without the real robot's sensors and frames, which it would wait for in vain."""
    return {name: value for name, value in values.items() if name not in _WIRING}


def layout_for(robots: Sequence[str], layout: Path) -> str:
    """An RViz layout for one robot, made into one for several. Goal clicks go to the first."""
    whole = yaml.safe_load(layout.read_text())
    manager = whole["Visualization Manager"]
    displays = [each for each in manager["Displays"] if each["Name"] in ("Grid", "Simulated world")]
    for name in robots:
        for each in (each for each in manager["Displays"] if each["Name"] in ("Route", "Plan", "Robot and goal")):
            topic = each["Topic"] | {"Value": f"{name}/{each['Topic']['Value']}"}
            displays.append(each | {"Name": f"{name}: {each['Name']}", "Topic": topic})
    manager["Displays"] = displays
    for tool in (tool for tool in manager["Tools"] if tool["Class"].endswith("SetGoal")):
        tool["Topic"]["Value"] = f"{robots[0]}/goal_pose"
    manager["Views"]["Current"] |= {"X": 7.0, "Y": 4.5, "Scale": 58}
    return yaml.safe_dump(whole)


def from_nav2(path: str) -> dict[str, Any]:
    """The planner's parameters that follow from a Nav2 parameter file. Release 0.1.0's launch file calls it."""
    return beside_nav2({"nav2_params_file": path}).values


def beside_nav2(arguments: Mapping[str, str]) -> Reading:
    """The parameters that follow from the arguments of nav2.launch.py."""
    theirs, ours, namespace = (arguments.get(name, "") for name in ("nav2_params_file", "params_file", "namespace"))
    if not (theirs or ours):
        raise InputError("give nav2_params_file:=FILE or params_file:=FILE, so that the planner knows the robot")
    reading = read_nav2_file(Path(theirs), namespace) if theirs else Reading()
    # The launch file remaps the default topics to those of its arguments.
    for argument, name in [("odom", "odom_topic"), ("scan", "scan_topics")]:
        if arguments.get(argument, argument) != argument:
            reading.settle(name)
    reading.override(planner_parameters(ours, namespace) if ours else {}, ours)
    if theirs and not reading.has_outline:
        raise InputError(f"{theirs}: local_costmap has neither a footprint nor a robot_radius")
    return reading
