"""The planner's parameters that follow from Nav2's, whether those are in a file or in running nodes."""

import math
import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

from cfs_planner.base.errors import InputError, unknown, within
from cfs_planner.setup.controllers import OURS, controller_allowance, is_akin, plugins_of, primary_of
from cfs_planner.setup.costmap import name_other_layers, read_outline, read_sensors, topic_of
from cfs_planner.setup.motion import read_motion
from cfs_planner.setup.parameter_file import ParameterFile
from cfs_planner.setup.reading import Reading
from cfs_planner.setup.section import Section
from cfs_planner.setup.settings import rules

NODES = ("controller_server", "local_costmap", "velocity_smoother", "planner_server", "global_costmap", "bt_navigator")
"""The nodes that are read. The last two only fill gaps."""

_LEAST_MARGIN = 0.03  # m; three times the noise of a cheap lidar
_THEIRS = {
    "cancel_deceleration",
    "controller_frequency",
    "costmap_update_timeout",
    "max_lateral_accel",
    "max_speed_xy",
    "min_speed_xy",
    "min_turning_r",
    "min_turning_radius",
    "wheelbase",
    "xy_goal_tolerance",
    "yaw_goal_tolerance",
}
"""Keys of other controllers that look like misspellings of ours."""


def read_nav2(nodes: Mapping[str, Mapping[str, Any]], controller: str | None = None) -> Reading:
    """Read the robot from the parameters of those of `NODES` that there are, which have dotted names.

    `controller` is the name of a plugin in `controller_server`, by default the first. The planner's own parameters may
    stand under that name, and win. The result's `settings()` are known to be valid.
    """
    reading = _read(nodes, controller)
    with within("Nav2's parameters"):
        reading.settings()
    return reading


def _read(nodes: Mapping[str, Mapping[str, Any]], controller: str | None) -> Reading:
    server, local, smoother, planners, whole, navigator = (Section(name, nodes.get(name, {})) for name in NODES)
    names = server.names("controller_plugins", []) or ["FollowPath"]
    keys = server.under(controller or names[0])
    reading, own = Reading(), _own(keys)
    read_outline(reading, local, whole)
    # Before Foxy, the one controller had its keys at the top.
    read_motion(reading, controller_allowance(keys if keys.values else server), smoother, planners, own)
    if controller is None and names[1:]:
        reading.assume("robot", f"the limits are those of the controller {names[0]}, not of {', '.join(names[1:])}")
    read_sensors(reading, local, whole)
    name_other_layers(reading, local, whole)
    _read_odometry(reading, server, navigator, smoother)
    _read_server(reading, server)
    # The usual two frames are one above the other. Any other may not be where the odometry's is.
    frame = re.sub(r"^/?(<\w*namespace>/?)?", "", local.text("robot_base_frame", "base_link"))
    if frame not in ("base_link", "base_footprint"):
        reading.take("base_frame", frame, local.name("robot_base_frame"))
    reading.override(own, f"set under {keys.place}")
    _choose_least_margin(reading)
    return reading


def read_nav2_file(
    path: Path, namespace: str = "", controller: str | None = None, overlays: Sequence[Path] = ()
) -> Reading:
    """Likewise, from a parameter file and its `overlays`; the last wins. `namespace` chooses among several robots.

    Validation is left to `settings()` or to the node, since it needs libraries that a launch file's Python may lack.
    """
    files = []
    for each in (path, *overlays):
        with within(each):
            files.append(ParameterFile(each, NODES, namespace))
    with within(" and ".join(map(str, (path, *overlays)))):
        nodes = {node: {k: v for file in files for k, v in file.parameters(node).items()} for node in NODES}
        named = {node for node in NODES for file in files if file.names(node)}
        # What a wildcard gives to every node does not show that there is a smoother.
        if not ("velocity_smoother" in named or nodes["velocity_smoother"].keys() & {"max_velocity", "max_accel"}):
            del nodes["velocity_smoother"]
        server = Section("controller_server", nodes["controller_server"])
        if named.isdisjoint(NODES[:3]) and "controller_plugins" not in server:
            raise InputError(f"this is no Nav2 parameter file: it has no ros__parameters for {', '.join(NODES[:3])}")
        if controller is not None and controller not in (names := server.names("controller_plugins", ["FollowPath"])):
            raise unknown("controller", controller, names)
        return _read(nodes, controller)


def _own(keys: Section) -> dict[str, Any]:
    """The planner's own parameters among a controller's keys."""
    plugins, known = plugins_of(keys), rules()
    ours = plugins[-1] in (OURS, "")
    if not (ours or is_akin(plugins[-1])):  # a bare name, such as margin, may be that controller's own
        return {name: value for name, value in keys.values.items() if name.startswith("robot.") and name in known}
    values = {**keys.values, **primary_of(keys).values}
    for name in sorted(values.keys() - known.keys() - _THEIRS) if ours else ():
        if (meant := _resembled_by(name)) or name.startswith("robot."):
            with within(keys.place):
                raise unknown("parameter", name, [meant] if meant else known)
    return {name: value for name, value in values.items() if name in known}


@cache
def _resembled_by(name: str) -> str | None:
    """The parameter of ours that a key looks like, if any.

    The plugin reads again within a cycle, and comparing all of MPPI's keys takes longer than a control period.
    """
    spellings = {spelling: own for own in rules() for spelling in (own, own.removeprefix("robot."))}
    return next((spellings[close] for close in get_close_matches(name, spellings, n=1, cutoff=0.8)), None)


def _choose_least_margin(reading: Reading) -> None:
    """Nav2's planners take any door that the padded outline fits, so the robot must be able to squeeze through."""
    margin = reading.values.get("margin", rules()["margin"].default)
    if "min_margin" not in reading.values and isinstance(margin, float) and margin > _LEAST_MARGIN:
        source = "for the doors that Nav2's planner takes, and no less than footprint_padding"
        reading.take("min_margin", min(max(reading.padding, _LEAST_MARGIN), margin), source)


def _read_odometry(reading: Reading, *nodes: Section) -> None:
    """Each node has its own setting, and owners often change only one: a changed name outranks the stock one."""
    named = [(topic_of(node, "odom_topic", ""), node.name("odom_topic")) for node in nodes if node.text("odom_topic")]
    if not named:
        reading.take("odom_topic", "odom", nodes[0].source("odom_topic"))
        return
    topic, source = min(named, key=lambda one: one[0].lstrip("/") == "odom")
    reading.take("odom_topic", topic, source)
    for other, place in named:
        if other.lstrip("/") not in ("odom", topic.lstrip("/")):
            reading.assume("odom_topic", f"it is {topic}, although {place} is {other}")


def _read_server(reading: Reading, server: Section) -> None:
    names = server.names("goal_checker_plugins", []) or [server.text("goal_checker_plugin", "goal_checker")]
    checker = server.under(names[0])
    for ours, theirs in [
        ("goal_tolerance", "fine_xy_goal_tolerance"),
        ("goal_tolerance", "xy_goal_tolerance"),
        ("yaw_tolerance", "yaw_goal_tolerance"),
    ]:
        if theirs in checker:
            reading.take(ours, checker.number(theirs, 0.0), checker.name(theirs))
    if "PositionGoalChecker" in checker.text("plugin"):
        reading.take("yaw_tolerance", math.pi, f"{checker.name('plugin')} takes any heading")
    if (key := "controller_frequency") in server:
        reading.take("control_frequency", server.number(key, 0.0), server.name(key))
    if (key := "enable_stamped_cmd_vel") in server:
        reading.take(key, server.flag(key, False), server.name(key))
