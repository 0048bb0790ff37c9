"""The parameters that follow from a recording, alone or on top of Nav2's."""

import math
from collections.abc import Callable

from cfs_planner.base.errors import InputError
from cfs_planner.replay.bag import CLOUD, ODOMETRY, SCAN, Bag, Topic
from cfs_planner.replay.commands import STAMPED_TWIST, commands_in
from cfs_planner.replay.measuring import Extremes, Measures, least_radius, measure
from cfs_planner.replay.survey import NOTABLE, Survey, matches, offer_timeouts, survey
from cfs_planner.robot.advice import excess_gains
from cfs_planner.setup.motion import BRISK, GRIP
from cfs_planner.setup.reading import ASSUMED, Reading
from cfs_planner.setup.settings import defaults, rules

_SHORT = 0.85  # share of what it was asked for, below which a base has met its own limit
_PIVOT = 0.15  # m; no car turns so tightly
_NOISE = {"max_speed": 0.05, "max_reverse_speed": 0.05, "max_yaw_rate": 0.15}  # m/s and rad/s that a base at rest shows


def read_bag(bag: Bag, reading: Reading, progress: Callable[[float], None]) -> None:
    """Add what a recording shows to a reading, which is empty or has what Nav2 says."""
    named = reading.values.get("odom_topic", "")
    there = any(matches(topic, named) for topic in bag.topics if topic.kind == ODOMETRY)
    chosen = {"odom_topic": named} if there and named != defaults()["odom_topic"] else {}
    found = survey(bag, None, progress, chosen, needs_sensors=False)
    if not found.track.moved.any():
        raise InputError(f"{found.odometry.name}: the robot never moves, so the recording shows no limit")
    for note in found.warnings:
        reading.assume("topics", note)
    if not there:
        reading.offer("odom_topic", found.odometry.name, "the recording's odometry", replace=True)
        if named.lstrip("/") not in ("", "odom"):
            reading.assume("odom_topic", f"Nav2 names {named}, which is not in the recording")
    _read_sensors(bag, reading, found)
    # What is called cmd_vel is what the planner will publish. Others, such as a joystick's, come before or after it.
    candidates = commands_in(bag, found.odometry)
    candidates.sort(key=lambda one: (not one.topic.name.endswith("/cmd_vel"), -one.topic.messages))
    measures = measure(found.track, candidates)
    _read_drive(reading, found)
    _read_limits(reading, _without_spin(reading, measures))
    if found.track.leaps:
        reading.assume("odometry", f"its pose leaps {found.track.leaps} times, which is taken for no motion")
    if grain := found.track.grain:
        text = f"its pose is new only every {grain:.2g} s, which is too coarse to show accelerations or a delay"
        reading.assume("odometry", f"{text}. The planner needs a new pose at least every 0.1 s")
    else:
        _read_response(reading, measures, [one.topic for one in candidates])
    if not reading.has_outline:
        reading.settle("robot.radius")
        reading.assume("robot.radius", f"a recording does not show the outline, so it is {defaults()['robot.radius']}")
    reading.settings()


def _read_sensors(bag: Bag, reading: Reading, found: Survey) -> None:
    """Nav2's sensors stay if the recording has any of them. It may have left some out, and may have more."""
    kinds = {"scan_topics": SCAN, "cloud_topics": CLOUD}
    named = {name: kind for key, kind in kinds.items() for name in getattr(reading.settings().node, key)}
    named = named if kinds.keys() & reading.values.keys() else {}
    recorded = {name: [t for t in bag.topics if t.kind == kind and matches(t, name)] for name, kind in named.items()}
    used = [topics[0] for topics in recorded.values() if topics]
    if found.sensors and not used:
        used = found.sensors
        for key, kind in kinds.items():
            names = [topic.name for topic in used if topic.kind == kind]
            if names or kind == SCAN or key in reading.values:
                reading.offer(key, names or [""], f"the recording's topics of the type {kind}", replace=True)
        if len(used) > 1:
            reading.assume("topics", "every scan and cloud counts; remove any that is made from another")
        if any(topic.kind == CLOUD for topic in used):
            reading.assume("cloud_max_height", "set it to a little more than the robot's height")
    if missing := [name for name, topics in recorded.items() if not topics]:
        reading.assume("topics", f"Nav2 names {', '.join(missing)}, which the recording does not have")
    elif not used:
        reading.assume("scan_topics", "the recording has no scan or cloud that can be used, so it listens on scan")
    offer_timeouts(reading, bag, found.odometry, used)


def _read_drive(reading: Reading, found: Survey) -> None:
    track, stated = found.track, reading.values.get("robot.drive")
    radius, sideways = least_radius(track), track.sideways
    if stated == "ackermann" and radius < _PIVOT:
        reading.assume("robot.drive", "it is a car by Nav2's file, but in the recording it turns on the spot")
    if reading.sources.get("robot.drive", ASSUMED) != ASSUMED:
        return
    if sideways > NOTABLE:
        reading.offer("robot.drive", "omni", f"it went sideways at {sideways:.2g} m/s", replace=True)
        reading.offer("robot.max_sideways_speed", round(sideways, 2), "shown in the recording")
    elif radius < _PIVOT:
        reading.offer("robot.drive", "differential", "it turned on the spot, and never went sideways", replace=True)
    else:
        reading.offer("robot.drive", "differential", ASSUMED, replace=True)
        hint = f", which was {radius:.2g} m at the least" if radius < math.inf else ""
        text = "differential, though it never turned on the spot. For a car, set ackermann and min_turning_radius"
        reading.assume("robot.drive", text + hint)


def _without_spin(reading: Reading, measures: Measures) -> Measures:
    """Wheels that spin or lock show their own acceleration and not the robot's. Then none of those is believed."""
    shown = measures.shown
    if (most := max(shown.max_acceleration, shown.max_deceleration)) <= GRIP:
        return measures
    values = {name: min(getattr(shown, name.removeprefix("robot.")), usual) for name, usual in BRISK.items()}
    text = f"it shows {most:.2g} m/s², which is more than wheels grip, so they spin or lock"
    reading.assume("odometry", f"{text}. Take the accelerations from the robot's data sheet")
    for name, value in values.items():
        if reading.sources.get(name, ASSUMED) == ASSUMED and value:
            reading.offer(name, round(value, 2), "assumed, since its wheels spin", replace=True)
    return measures._replace(shown=Extremes(*shown[:3], 0.0, 0.0, 0.0))


def _read_limits(reading: Reading, measures: Measures) -> None:
    """What Nav2 allows is never raised. It is lowered only where the base was asked for more, and fell short."""
    for index, (key, shown) in enumerate(measures.shown._asdict().items()):
        name, value = f"robot.{key}", round(shown, 2)
        usual = rules()[name].default
        if key == "max_deceleration":
            usual = min(reading.values["robot.max_acceleration"], defaults()["robot.max_acceleration"])
        stated = reading.sources.get(name, ASSUMED) != ASSUMED
        asked = measures.asked[index] if measures.asked else 0.0
        short = shown < _SHORT * asked
        source = "shown in the recording" + (f", where it was asked for {asked:.2g}" if short else "")
        if shown <= _NOISE.get(key, 0.0):
            if name not in reading.values:
                reading.take(name, usual, "it never reversed" if key == "max_reverse_speed" else ASSUMED)
                if usual:
                    reading.assume(name, f"the recording does not show it, so it is {usual:g}")
        elif not stated or (short and value < reading.values[name]):
            reading.offer(name, value, source, replace=True)
            if not short and key not in _NOISE:
                reading.assume(name, f"{value:g} is what it showed; it may not have been asked for all that it can do")
        else:
            reading.sources[name] += f"; the recording shows {value:g}"
    if reading.values["robot.max_reverse_speed"] > (forward := reading.values["robot.max_speed"]):
        reading.offer("robot.max_reverse_speed", forward, "no faster than forward", replace=True)


def _read_response(reading: Reading, measures: Measures, topics: list[Topic]) -> None:
    name, response = "robot.command_delay", measures.response
    if response is None or measures.commands is None:
        listed = ", ".join(topic.name for topic in topics)
        why = f"the commands on {listed} do not explain the motion" if topics else "the recording has no commands"
        reading.assume(name, f"not measured, since {why}. Record the topic that the base listens on")
        return
    topic, lag = measures.commands.topic, max(response.linear.lag, response.angular.lag)
    source = f"it followed {topic.name} after {response.delay:.2f} s, with a lag of {lag:.2f} s more"
    reading.offer(name, round(response.delay + lag, 2), source)
    reading.offer("enable_stamped_cmd_vel", topic.kind == STAMPED_TWIST, f"the type of {topic.name}")
    for text in excess_gains(response).values():
        reading.assume("cmd_vel", f"the base {text}")
