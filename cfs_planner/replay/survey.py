"""The first pass over a bag: which topics to use, the way that the robot drove, and the settings to follow it with."""

import math
from array import array
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cfs_planner.base.errors import InputError
from cfs_planner.messages.frames import Frames
from cfs_planner.messages.points import points_in
from cfs_planner.messages.ranging import scan_of
from cfs_planner.messages.rigid import Placement, odometry_of, transforms_of
from cfs_planner.replay.bag import CLOUD, ODOMETRY, SCAN, TRANSFORMS, Bag, Topic
from cfs_planner.replay.track import Track
from cfs_planner.setup.reading import ASSUMED, Reading
from cfs_planner.setup.settings import NodeSettings, Settings, defaults, settings_from

_NAMED_BY = {ODOMETRY: "odom_topic", SCAN: "scan_topics", CLOUD: "cloud_topics"}
_NEEDED = f"odometry ({ODOMETRY})", f"laser scan or point cloud ({SCAN} or {CLOUD})"
_RADIUS, _MARGIN = 0.15, 0.05  # m; a robot that fits wherever a real one has been
_HEADROOM = 1.2  # times the recorded speeds that such a robot may reach
_BRAKING_TIME = 0.5  # s in which it stops from those
NOTABLE = 0.1  # m/s backward or sideways, which is more than slip and noise
_MISSED = 3  # messages that may fail to come before a topic counts as silent
_EMPTY_TWIST = 0.2  # share of the poses' motion, below which the twist cannot have been filled in


class Survey(NamedTuple):
    """`sensors` are the scans and clouds to use, and `notes` what the reader of the report should know."""

    odometry: Topic
    transforms: list[Topic]
    static: list[Placement]
    sensors: list[Topic]
    track: Track
    settings: Settings
    notes: list[str]
    warnings: list[str]
    """Those of the notes that tell of a choice or a flaw in the topics."""

    @property
    def topics(self) -> list[Topic]:
        """All that are replayed."""
        return [self.odometry, *self.transforms, *self.sensors]


def survey(
    bag: Bag,
    parameters: Mapping[str, Any] | None,
    progress: Callable[[float], None],
    topics: Mapping[str, Any] | None = None,
    needs_sensors: bool = True,
) -> Survey:
    """Topics are found by their type, unless `parameters` name them, or without those `topics`.

    Raises InputError if something is missing.
    """
    given, notes = parameters or topics or {}, list[str]()
    node = settings_from(defaults() | dict(given)).node
    wanted = _names_in(node)
    named = {
        kind: (parameters is not None or _NAMED_BY[kind] in given) and _is_named(bag, kind, names)
        for kind, names in wanted.items()
    }
    found = {kind: _topics(bag, kind, names if named[kind] else None) for kind, names in wanted.items()}
    if parameters is not None and found[SCAN] and found[CLOUD] and not named[CLOUD]:
        notes.append(f"Left out, since cloud_topics is not set: {_listed(found[CLOUD])}.")
        found[CLOUD] = []
    candidates, sensors = found[ODOMETRY], found[SCAN] + found[CLOUD]
    if missing := [
        what for what, there in zip(_NEEDED, (candidates, sensors or not needs_sensors), strict=True) if not there
    ]:
        raise InputError(f"it has no {' and no '.join(missing)}. Its topics are {_listed(bag.topics)}")
    odometry = max(candidates, key=lambda topic: (topic.name.rpartition("/")[2] == "odom", topic.messages))
    if len(candidates) > 1:
        notes.append(f"Of {_listed(candidates)}, {odometry.name} is used. Set odom_topic for another.")
    trees = [topic for topic in bag.topics if topic.kind == TRANSFORMS]
    moving = [topic for topic in trees if not topic.name.endswith("static")]
    static = [each for _, _, message in bag.as_recorded(set(trees) - set(moving)) for each in transforms_of(message)]

    frames, rows = Frames(node.odom_frame, node.base_frame), array("d")
    frames.tree.add(static, static=True)
    for _, topic, message in bag.as_stamped([odometry, *moving], odometry, progress):
        if feed(frames, topic, message) and frames.odometry is not None:
            rows.extend(Track.row_of(frames.odometry))
    if not rows:
        raise InputError(f"none of its odometry can be used: {frames.fault}")
    track = Track(rows)
    if not np.ptp(track.rows[:, 0]):
        raise InputError(f"{odometry.name}: all its messages have the same stamp")
    notes += bag.notes
    source = "TF" if frames.uses_tf else odometry.name
    notes.append(pose := f"The pose of '{frames.base}' in '{frames.odom}' is taken from {source}.")
    if track.moved.any() and np.abs(track.rows[:, 4:]).sum() < _EMPTY_TWIST * np.abs(track.motion).sum():
        notes.append(f"{odometry.name} has next to no twist although its pose moves. The node needs both.")

    problems = {topic: problem for topic in sensors if (problem := _problem(bag.first(topic), topic, frames))}
    if (needs_sensors and len(problems) == len(sensors)) or any(named[topic.kind] for topic in problems):
        raise InputError("; ".join(problems.values()))
    notes += [f"Left out: {problem}." for problem in problems.values()]
    sensors = [topic for topic in sensors if topic not in problems]
    values = _assumed(bag, track, odometry, sensors).values if parameters is None else dict(given)
    settings = settings_from(defaults() | values)
    warnings = [note for note in notes if note != pose]
    return Survey(odometry, moving, static, sensors, track, settings, notes + _beyond_limits(track, settings), warnings)


def feed(frames: Frames, topic: Topic, message: Any) -> bool:
    """Give the frames odometry or transforms. Returns whether that was usable odometry."""
    if topic.kind == TRANSFORMS:
        frames.tree.add(transforms_of(message))
        return False
    frames.add_odometry(odometry_of(message), topic.name)
    return not frames.fault


def offer_timeouts(reading: Reading, bag: Bag, odometry: Topic, sensors: list[Topic]) -> None:
    """Lengthen each timeout that is too short for the slowest of its topics."""
    for name, topics in [("scan_timeout", sensors), ("odom_timeout", [odometry])]:
        rate, slowest = min(((bag.usual_rate(topic), topic.name) for topic in topics), default=(math.inf, ""))
        if (seconds := _rounded_up(_MISSED / rate)) > defaults()[name]:
            reading.offer(name, seconds, f"{_MISSED} messages of {slowest}, at {rate:.2g} Hz")


def _rounded_up(value: float) -> float:
    """To a tenth. The last digits of a stamp do not count."""
    return math.ceil(round(10 * value, 3)) / 10


def _names_in(node: NodeSettings) -> dict[str, tuple[str, ...]]:
    return {ODOMETRY: (node.odom_topic,), SCAN: node.scan_topics, CLOUD: node.cloud_topics}


def _is_named(bag: Bag, kind: str, names: tuple[str, ...]) -> bool:
    """A default name is no choice of the user's, so it counts only if the bag has such a topic."""
    if names != _names_in(NodeSettings())[kind]:
        return True
    return any(matches(topic, name) for name in names for topic in bag.topics if topic.kind == kind)


def matches(topic: Topic, name: str) -> bool:
    """Whether a name, which may lack its namespace, is the topic's."""
    return f"/{topic.name}".endswith(f"/{name.lstrip('/')}")


def _topics(bag: Bag, kind: str, names: tuple[str, ...] | None) -> list[Topic]:
    """The topics of a type; or those with the given names, which may lack their namespace."""
    found = [topic for topic in bag.topics if topic.kind == kind]
    if names is None:
        return found
    chosen = []
    for name in names:
        matching = [topic for topic in found if matches(topic, name)]
        if not matching:
            raise InputError(f"{_NAMED_BY[kind]} names '{name}', but its topics of that type are {_listed(found)}")
        chosen.append(min(matching, key=lambda topic: len(topic.name)))
    return chosen


def _listed(topics: list[Topic]) -> str:
    return ", ".join(topic.name for topic in topics) or "none"


def _problem(message: Any, topic: Topic, frames: Frames) -> str:
    """Why a sensor cannot be used, judged by its first message; or ""."""
    frame = message.header.frame_id.lstrip("/")
    if not frames.is_on_the_robot(frame):
        if frames.tree.latest(frames.odom, frame) is not None:
            return f"{topic.name} is in the frame '{frame}', which is not on the robot"
        return f"{topic.name}: no transform from frame '{frame}' to '{frames.base}'. Record /tf and /tf_static too"
    try:
        if topic.kind == SCAN:
            scan_of(message, frames.tree.look_up(frames.base, frame, None))
        else:
            points_in(message)
    except InputError as error:
        return f"{topic.name}: {error}"
    return ""


def _assumed(bag: Bag, track: Track, odometry: Topic, sensors: list[Topic]) -> Reading:
    """The parameters of a small round robot that can do what the recorded one did, with sensors as slow as its."""
    drive = "omni" if track.sideways > NOTABLE else "differential"
    reading = Reading({"robot.drive": drive, "robot.radius": _RADIUS, "margin": _MARGIN})
    speed, turn = _HEADROOM * track.most(track.speed), _HEADROOM * track.most(track.turn)
    backward = -float(track.motion[:, 0].min())
    for name, value in [
        ("robot.max_speed", speed),
        ("robot.max_reverse_speed", _HEADROOM * backward if backward > NOTABLE else 0.0),
        ("robot.max_yaw_rate", turn),
        ("robot.max_acceleration", speed / _BRAKING_TIME),
        ("robot.max_yaw_acceleration", turn / _BRAKING_TIME),
    ]:
        reading.take(name, max(defaults()[name], _rounded_up(value)), ASSUMED)
    offer_timeouts(reading, bag, odometry, sensors)
    return reading


def _beyond_limits(track: Track, settings: Settings) -> list[str]:
    robot = settings.robot
    reached = {"max_speed": track.speed, "max_reverse_speed": -track.motion[:, 0], "max_yaw_rate": track.turn}
    return [
        f"The recorded robot reached {most:.2f} where robot.{name} is {getattr(robot, name):g}; the planner would not."
        for name, values in reached.items()
        if (most := track.most(values)) > getattr(robot, name) + NOTABLE
    ]
