"""What the launch files need to know from parameter files, ours and Nav2's. This file needs no ROS."""

from pathlib import Path
from typing import Any

from cfs_planner.base.errors import InputError, within
from cfs_planner.base.text import read_yaml

TF_REMAPPINGS = [("/tf", "tf"), ("/tf_static", "tf_static")]
"""As in Nav2, each namespace has a transform tree of its own."""


def node_parameters(path: str, node: str) -> dict[str, Any]:
    """A node's parameters in a ROS parameter file, with dotted names, whatever its namespace there."""
    with within(path):
        return _search(read_yaml(Path(path)), node, "")


def planner_parameters(path: str) -> dict[str, Any]:
    """The planner's parameters in a file. A file that has none for it is a mistake, which ROS would pass over."""
    if not (values := node_parameters(path, "cfs_planner")):
        raise InputError(f"{path}: it has no 'ros__parameters' under 'cfs_planner' or '/**'")
    return values


def from_nav2(path: str) -> dict[str, Any]:
    """The planner's parameters that follow from a Nav2 parameter file.

    The outline is the local costmap's. The limits are the velocity smoother's, since it has the last word on them.
    """
    costmap, smoother, server = (
        node_parameters(path, name) for name in ("local_costmap", "velocity_smoother", "controller_server")
    )
    values: dict[str, Any] = {}
    if costmap.get("footprint", "[]") not in ("", "[]"):
        values["robot.footprint"] = str(costmap["footprint"])
    elif "robot_radius" in costmap:
        values["robot.radius"] = costmap["robot_radius"]
    else:
        raise InputError(f"{path}: local_costmap has neither a footprint nor a robot_radius")
    try:  # the defaults are the smoother's own
        fastest, slowest = smoother.get("max_velocity", [0.5, 0, 2.5]), smoother.get("min_velocity", [-0.5, 0, -2.5])
        up, down = smoother.get("max_accel", [2.5, 0, 3.2]), smoother.get("max_decel", [-2.5, 0, -3.2])
        values |= (
            {
                "robot.drive": "omni" if fastest[1] >= fastest[0] else "differential",
                "robot.max_speed": float(fastest[0]),
                "robot.max_reverse_speed": float(abs(slowest[0])),
                "robot.max_yaw_rate": float(min(fastest[-1], -slowest[-1])),
                "robot.max_acceleration": float(min(up[0], -down[0])),
                "robot.max_yaw_acceleration": float(min(up[-1], -down[-1])),
            }
            if smoother
            else {}
        )
        checker = server.get("goal_checker_plugins", ["goal_checker"])[0]
    except (TypeError, IndexError, ValueError):
        raise InputError(f"{path}: velocity_smoother's limits must each be a list of numbers") from None
    if str(server.get("FollowPath.motion_model", "")).lower() == "ackermann":
        radii = [value for name, value in server.items() if name.endswith("min_turning_r")]
        values |= {"robot.drive": "ackermann", "robot.min_turning_radius": radii[0] if radii else 0.0}
    theirs = {
        "goal_tolerance": f"{checker}.xy_goal_tolerance",
        "yaw_tolerance": f"{checker}.yaw_goal_tolerance",
        "enable_stamped_cmd_vel": "enable_stamped_cmd_vel",
    }
    return values | {ours: server[name] for ours, name in theirs.items() if name in server}


def _search(section: Any, node: str, name: str) -> dict[str, Any]:
    if not isinstance(section, dict):
        return {}
    found = _dotted(section.get("ros__parameters"), "") if name.rpartition("/")[2] in (node, "*", "**") else {}
    for key, inner in section.items():
        found |= _search(inner, node, str(key)) if key != "ros__parameters" else {}
    return found


def _dotted(section: Any, prefix: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in section.items() if isinstance(section, dict) else ():
        flat |= _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat
