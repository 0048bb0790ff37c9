"""The node's own settings, and all of its settings as flat parameters."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple

from cfs_planner.base.errors import InputError, brief, unknown, within
from cfs_planner.base.records import Record, Setting, setting, settings_of
from cfs_planner.base.text import parse_yaml
from cfs_planner.robot.description import Robot
from cfs_planner.robot.settings import ControlSettings

if TYPE_CHECKING:  # launch files import this file, in a Python that may lack Numba
    from cfs_planner.perception.clouds import Band

_RCLPY_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")
_TOPIC = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def _topic(value: Any) -> str:
    if not (isinstance(value, str) and _TOPIC.fullmatch(value)):
        raise InputError(f"expected the name of a topic, such as scan or /front/scan, got {brief(value)}")
    return value


def _topics(value: Any) -> tuple[str, ...]:
    """One name or a list. ROS cannot give an empty list a type, so empty names are passed over."""
    names = value if isinstance(value, list | tuple) else [value]
    return tuple(dict.fromkeys(_topic(name) for name in names if name not in ("", None)))


@dataclass(frozen=True, kw_only=True)
class NodeSettings(Record):
    """What only the ROS node needs."""

    enable_stamped_cmd_vel: bool = setting(
        False, "Publish `TwistStamped`. As in Nav2, the default is true from Kilted on"
    )
    use_goal_pose: bool = setting(True, "Listen on `goal_pose`. Under Nav2 this is off, since Nav2 listens there")
    use_map: bool = setting(True, "Take obstacles from `map`")
    odom_topic: str = setting("odom", "The odometry", read=_topic)
    scan_topics: tuple[str, ...] = setting(("scan",), 'Laser scans; `[""]` for none', read=_topics)
    cloud_topics: tuple[str, ...] = setting((), "Point clouds", read=_topics)
    odom_frame: str = setting("", "The frame to work in, if it is not the odometry's `frame_id`. It then needs TF")
    base_frame: str = setting("", "The robot's frame, if it is not the odometry's `child_frame_id`. Likewise")
    cloud_min_height: float = setting(0.08, "Lower points of a cloud are floor", "m", least=-10, most=10)
    cloud_max_height: float = setting(2.0, "Higher points are passed under", "m", least=-10, most=10)
    cloud_heights_from: str = setting(
        "base", "Heights count from the robot's frame, or as in Nav2 from the odometry's", choices=("base", "odom")
    )
    cloud_range: float = setting(4.0, "Farther points are no obstacles yet", "m", least=0.5, most=20)
    require_scan: bool = setting(False, "Never drive without scans, even if nothing publishes on `scan`")
    occupied_threshold: int = setting(100, "Cells of `map` with this value or more are obstacles", least=1, most=100)
    unknown_cells: str = setting(
        "auto",
        "How unknown cells of `map` count; `auto` is free with scans and occupied without",
        choices=("auto", "free", "occupied"),
    )
    obstacle_timeout: float = setting(0.0, "Forget an obstacle that has no lifetime after this long; 0 never does", "s")
    obstacle_silence: float = setting(0.0, "Stop when no obstacle message has come for this long; 0 never does", "s")
    costmap_timeout: float = setting(2.0, "Stop when `costmap` has not been updated for this long; 0 never does", "s")
    transform_timeout: float = setting(
        2.0, "Stop when the transform of a frame such as `map` is older than this", "s", least=0.01
    )
    failure_tolerance: float = setting(
        2.0, "How long a FollowPath goal may be unable to drive; -1 for no limit", "s", least=-1
    )
    outage_tolerance: float = setting(8.0, "Likewise, and at least as long, while an input is stale or unusable", "s")
    calibration_file: str = setting(
        "auto", "Keeps what is learnt of the base over a restart. `auto` is in `$ROS_HOME/cfs_planner`; empty is off"
    )
    incident_folder: str = setting(
        "auto", "Where incidents are saved. `auto` is in `$ROS_HOME/cfs_planner`; empty is off"
    )
    incident_folder_size: float = setting(200.0, "Beyond this, the oldest incidents are deleted", "MB")
    fleet_topic: str = setting(
        "", "Where robots share their intents, such as `/fleet`; empty is off", read=lambda name: name and _topic(name)
    )
    fleet_frame: str = setting("map", "The frame that those robots have in common")
    controller_id: str = setting("FollowPath", "The id that a FollowPath goal may name")
    goal_checker_id: str = setting("general_goal_checker", "Likewise, for its goal checker")
    progress_checker_id: str = setting("progress_checker", "Likewise, for its progress checker")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cloud_min_height >= self.cloud_max_height:
            raise InputError(f"cloud_min_height must be below cloud_max_height, {self.cloud_max_height:g} m")
        if self.require_scan and not (self.scan_topics or self.cloud_topics):
            raise InputError("require_scan is set, but scan_topics and cloud_topics name no topic")
        topics = [self.odom_topic, *self.scan_topics, *self.cloud_topics]
        if twice := [topic for topic in topics if topics.count(topic) > 1]:
            raise InputError(f"'{twice[0]}' is in more than one of odom_topic, scan_topics and cloud_topics")

    @property
    def band(self) -> "Band":
        """The part of a cloud that counts."""
        from cfs_planner.perception.clouds import Band

        return Band(self.cloud_min_height, self.cloud_max_height, self.cloud_range)

    @property
    def names_scans(self) -> bool:
        """Whether `scan_topics` was chosen. The default one may be absent, on a robot without a lidar."""
        return self.scan_topics != NodeSettings.scan_topics


_UNSET = -1.0
READ_ONLY: tuple[str, ...] = ("enable_stamped_cmd_vel", "use_goal_pose", "use_map", "control_frequency")
READ_ONLY += ("odom_topic", "scan_topics", "cloud_topics", "odom_frame", "base_frame", "calibration_file")
READ_ONLY += ("fleet_topic", "fleet_frame")


class Settings(NamedTuple):
    """Everything that the parameters say."""

    robot: Robot
    control: ControlSettings
    node: NodeSettings


def rules() -> dict[str, Setting]:
    """Every parameter, by name."""
    robot = {f"robot.{name}": rule for name, rule in settings_of(Robot).items()}
    return robot | settings_of(ControlSettings) | settings_of(NodeSettings)


def foreign_names(names: Iterable[str]) -> list[str]:
    """Those that are no parameters of the node. One that looks like a misspelt one raises InputError."""
    known = rules()
    foreign = [name for name in names if name not in known and not name.startswith(_RCLPY_OWN)]
    for name in foreign:
        if name.startswith("robot.") or f"robot.{name}" in known or get_close_matches(name, known, cutoff=0.8):
            raise unknown("parameter", name, known)
    return foreign


def defaults() -> dict[str, Any]:
    """Every parameter's default. A parameter cannot be unset, or an empty list, so there are stand-ins."""
    values = {name: _UNSET if rule.default is None else rule.default for name, rule in rules().items()}
    values |= {"scan_topics": ["scan"], "cloud_topics": [""]}
    return values | {"robot.radius": 0.3, "robot.footprint": "", "enable_stamped_cmd_vel": distribution() >= "k"}


def distribution() -> str:
    """The name of the ROS distribution. Wheels set no ROS_DISTRO, so then it is told from rclpy's version."""
    if name := os.environ.get("ROS_DISTRO"):
        return name
    try:
        major = int(metadata.version("rclpy").split(".")[0])
    except metadata.PackageNotFoundError:
        return "jazzy"
    return "humble" if major < 7 else "jazzy" if major < 8 else "kilted" if major < 10 else "lyrical"


def robot_from(values: Mapping[str, Any]) -> Robot:
    """The robot that `robot.*` parameters describe.

    As in Nav2, a footprint is text and takes the place of the radius. `max_speed` caps `max_reverse_speed`, so that
    it can be lowered on its own while driving.
    """
    keys = {
        name[6:]: value for name, value in _optional(defaults() | dict(values)).items() if name.startswith("robot.")
    }
    with within("robot"):
        with within("footprint"):
            keys["footprint"] = _footprint(keys["footprint"])
        if keys["footprint"] is not None:
            keys["radius"] = None
        speeds = keys["max_speed"], keys["max_reverse_speed"]
        if all(isinstance(speed, float | int) for speed in speeds) and 0 < speeds[0] < speeds[1]:
            keys["max_reverse_speed"] = speeds[0]
        return Robot(**keys)


def settings_from(values: Mapping[str, Any]) -> Settings:
    """Validate a full set of parameters."""
    values = _optional(values)
    control, node = ({name: values[name] for name in settings_of(record)} for record in (ControlSettings, NodeSettings))
    return Settings(robot_from(values), ControlSettings(**control), NodeSettings(**node))


def parameters_of(robot: Robot, control: ControlSettings) -> dict[str, Any]:
    """The parameters that describe a robot and how to drive it."""
    values = {f"robot.{name}": getattr(robot, name) for name in settings_of(Robot)}
    values["robot.footprint"] = str([list(point) for point in robot.footprint or ()])
    values |= {name: getattr(control, name) for name in settings_of(ControlSettings)}
    return {name: value for name, value in values.items() if value is not None}


def _optional(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values, with None for each optional one that is left unset."""
    unset = [name for name, rule in rules().items() if rule.default is None and name != "robot.radius"]
    return {name: None if name in unset and value == _UNSET else value for name, value in values.items()}


def _footprint(text: Any) -> Any:
    if isinstance(text, str):
        with suppress(InputError):
            return (parse_yaml(text) or None) if text.strip() else None
    raise InputError(f'expected text such as "[[0.3, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.3, -0.2]]", got {brief(text)}')
