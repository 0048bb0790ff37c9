"""What a replay has found, in words and as JSON."""

import textwrap
from typing import Any

from cfs_planner.base.causes import Cause
from cfs_planner.incident.outputs import point
from cfs_planner.replay.bag import Bag
from cfs_planner.replay.shadow import DRIVING, Shadow, Verdicts
from cfs_planner.replay.track import PROBE
from cfs_planner.setup.settings import parameters_of

_WIDTH, _MOST_REASONS = 110, 3
_FEW_MOVERS = 0.1  # a scan; fewer are passers-by or chance, and need no advice
_SHOWN = ("drive", "radius", "footprint", "max_speed", "max_reverse_speed", "max_yaw_rate", "max_acceleration")
_TOO_TIGHT = (
    "The recorded robot went where this outline and margin do not fit, or a door opened for it. Check the outline and "
    "the sensor's transform, or lower `margin`. Walls that are drawn double mean that the odometry slips."
)
_ADVICE: dict[str, str] = {
    Cause.INPUT: "Mend the input that is named. If a sensor is merely slow, raise `scan_timeout` or `odom_timeout`.",
    Cause.UNSEEN: "The robot moved where its sensors had not looked, as in reversing or turning with a narrow view. "
    "The planner would turn to look first; a small `unseen_speed` lets it creep instead.",
    Cause.MOVING: "Right if people were about. If nothing moved, check the scans' stamps and `time_increment`, and the "
    "sensor's transform.",
    Cause.OBSTACLE: _TOO_TIGHT,
    Cause.SEARCHING: f"It would have stopped to look for another way. {_TOO_TIGHT}",
    Cause.NO_ROUTE: _TOO_TIGHT,
    Cause.SOLVER: "Check that the robot's limits are those of the recorded one.",
}


def summary(bag: Bag, shadow: Shadow) -> dict[str, Any]:
    """The JSON."""
    found = shadow.survey
    topics = {
        topic.name: {"type": topic.kind, "messages": topic.messages, "rate": round(topic.rate, 2)}
        | (shadow.habits[topic].facts if topic in shadow.habits else {})
        for topic in found.topics
    }
    return {
        "scans": shadow.scans,
        **_shares(shadow.moving),
        "dodging": shadow.dodging / max(len(shadow.moving.cycles), 1),
        "slower": shadow.slower / max(len(shadow.moving.cycles), 1),
        "standing": _shares(shadow.standing),
        "movers_per_scan": round(shadow.movers_per_scan, 4),
        "duration": round(bag.duration, 2),
        "distance": round(found.track.length, 2),
        "topics": topics,
        "parameters": parameters_of(*found.settings[:2]),
        "notes": found.notes,
    }


def text(bag: Bag, shadow: Shadow, assumed: bool) -> str:
    """The report. `assumed` says that no parameters were given."""
    found, (robot, control, _) = shadow.survey, shadow.survey.settings
    lines = [f"In {bag.duration:.1f} s the robot drove {found.track.length:.1f} m.", ""]
    for topic in found.topics:
        lines.append(f"{topic.name}: {topic.messages} of {topic.kind}, at {topic.rate:.1f} Hz")
        lines += _wrapped(shadow.habits[topic].words, 4) if topic in shadow.habits else []
    values = {name: getattr(robot, name) for name in _SHOWN if getattr(robot, name) is not None}
    values |= {name: getattr(control, name) for name in ("margin", "scan_timeout", "odom_timeout")}
    whose = "Without --params, a small round robot that keeps up with the recording" if assumed else "The robot"
    lines += ["", *_wrapped(f"{whose}: " + ", ".join(f"{name} {value}" for name, value in values.items()) + ".", 0)]
    lines += [line for note in found.notes for line in _wrapped(note, 0)]
    if count := len(shadow.moving.cycles):
        dodging, slower = (f"{each / count:.1%}" for each in (shadow.dodging, shadow.slower))
        words = f"This includes {dodging} in which it dodged a moving thing, and {slower} at under half the speed."
        lines += ["", f"Of the {count} cycles in which the robot moved:", *_table(shadow.moving, DRIVING, words)]
    if count := len(shadow.standing.cycles):
        words = f"For the bag's goal; or else along the way that it took next; or else for {PROBE:g} m straight ahead."
        lines += ["", f"Of the {count} cycles in which it stood:", *_table(shadow.standing, "free to set off", words)]
    movers = f"{shadow.movers_per_scan:.2f} things a scan counted as moving."
    advice = _ADVICE[Cause.MOVING] if shadow.movers_per_scan > _FEW_MOVERS else ""
    return "\n".join([*lines, "", *_wrapped(f"{movers} {advice}", 0)])


def _shares(verdicts: Verdicts) -> dict[str, Any]:
    reasons = {cause: dict(each.most_common(_MOST_REASONS)) for cause, each in verdicts.reasons.items()}
    return {"cycles": len(verdicts.cycles), "causes": verdicts.causes, "reasons": reasons}


def _table(verdicts: Verdicts, free: str, remark: str) -> list[str]:
    """`free` and `remark` are for the cycles without a cause."""
    lines = []
    for cause, share in verdicts.causes.items():
        lines.append(f"{share:7.1%}  {free if cause == DRIVING else cause}")
        if cause == DRIVING:
            lines += _wrapped(remark, 11)
            continue
        for reason, count in verdicts.reasons[cause].most_common(_MOST_REASONS):
            lines += _wrapped(f'{count} times "{reason}"', 11)
        advice, stop = _ADVICE.get(cause, "") * (free == DRIVING or cause == Cause.INPUT), verdicts.longest_stops[cause]
        lines += _wrapped(f"Longest from {stop.time:.1f} s on, at {point(stop.pose)}. {advice}", 11)
    return lines


def _wrapped(words: str, indent: int) -> list[str]:
    return textwrap.wrap(words, _WIDTH, initial_indent=" " * indent, subsequent_indent=" " * indent)
