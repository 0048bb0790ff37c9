"""An incident in a few lines, and as JSON. What happened is told from the record, and so alike by every release."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import cfs_planner
from cfs_planner.base.recorder import Call
from cfs_planner.base.records import changes
from cfs_planner.explain.repeat import Repetition, last_word
from cfs_planner.incident.file import Incident
from cfs_planner.incident.outputs import places, point

_BRIEF = 0.4  # s; a shorter episode is left out, unless it ends a task
_MOST_LINES = 10
_NEW_GOAL = 0.5  # m by which a goal must move in one cycle to be another


def summary(incident: Incident, repetition: Repetition) -> dict[str, Any]:
    """For `--json`."""
    outputs, parting = repetition.moment.outputs, repetition.parting
    goal = outputs.goal and [value for value in outputs.goal if not math.isnan(value)]
    found = {"exact": parting is None, "state": outputs.state, "cause": outputs.cause, "reason": outputs.reason}
    found |= {"pose": outputs.pose, "goal": goal, "blocker": outputs.blocker, "cycles": len(incident.cycles)}
    parts = parting and {
        "cycle": parting.cycle,
        "time": incident.cycles[parting.cycle][0].now,
        "recorded": parting.recorded.velocity,
        "repeated": parting.repeated.velocity,
    }
    return found | {"parts_at": parts, "about": incident.about}


def text(incident: Incident, repetition: Repetition) -> str:
    """Times count back from the cycle that it is about."""
    about, outputs, end = incident.about, repetition.moment.outputs, incident.cycles[last_word(incident)][0].now
    why = f" {about['why']}" if about.get("why") else ""
    lines = [f"Saved at {about.get('saved')} by {about.get('node', 'cfs_planner')} {about.get('release')}.{why}", ""]
    lines += [f"{time - end:7.1f} s  {words}" for _, time, words in sorted(_events(incident))[-_MOST_LINES:]]
    lines += ["", outputs.words, f"  {places(outputs, about.get('frame', ''))}", ""]
    return "\n".join([*lines, *_verdict(incident, repetition, end)])


def _events(incident: Incident) -> Iterator[tuple[float, float, str]]:
    """The place in the order, the time, and the words."""
    cycles, (robot, settings), goal, shown = incident.cycles, incident.start[0].arguments, None, ""
    for words, group in groupby(enumerate(cycles), lambda each: each[1][1].words):
        (first, (begin, outputs)), *rest = group
        after = first + len(rest) + 1
        lasts = after == len(cycles) or cycles[after][0].now - begin.now >= _BRIEF
        if words != shown and (lasts or outputs.state in ("reached", "blocked", "failed")):
            shown, place = words, "" if outputs.pose is None else f", at {point(outputs.pose)}"
            yield first + 0.5, begin.now, words + place
    for index, (inputs, outputs) in enumerate(cycles):
        if outputs.goal is not None and (goal is None or math.dist(goal[:2], outputs.goal[:2]) > _NEW_GOAL):
            yield index, inputs.now, f"the goal is {point(outputs.goal)}"
        goal = outputs.goal
        for call in inputs.calls:
            if call.name == "Controller.configure":
                old, (robot, settings) = (robot, settings), _arguments(call, "robot", "settings")
                if changed := [*changes(old[0], robot, "robot."), *changes(old[1], settings)]:
                    yield index, inputs.now, f"changed {', '.join(changed)}"
            elif call.name == "Controller._limit_speed":
                limit = call.arguments[0]
                yield index, inputs.now, f"the speed limit is {f'{limit:g} m/s' if limit < math.inf else 'lifted'}"


def _arguments(call: Call, *names: str) -> list[Any]:
    return [*call.arguments, *(call.keywords[name] for name in names[len(call.arguments) :])]


def _verdict(incident: Incident, repetition: Repetition, end: float) -> Iterator[str]:
    count, parting = len(incident.cycles), repetition.parting
    if not repetition.from_snapshot:
        yield "This release cannot run its snapshot, so it began again from the task, the shapes and the grids."
    if parting is None:
        yield f"All {count} commands repeat exactly."
        return
    time, ours = incident.cycles[parting.cycle][0].now - end, cfs_planner.__version__
    yield f"{repetition.differing} of {count} commands differ. They part at {time:.2f} s, in cycle {parting.cycle}:"
    for name, outputs in (
        (f"then, {incident.about.get('release')}", parting.recorded),
        (f"now, {ours}", parting.repeated),
    ):
        yield f"  {name:12} ({', '.join(f'{value:.9g}' for value in outputs.velocity)})  {outputs.words}"
    yield "Another version of the planner or its libraries, or another kind of processor, causes that."
