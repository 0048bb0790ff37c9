"""Saves a controller's history, and feeds one from a saved history."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from cfs_planner.base.errors import InputError, brief
from cfs_planner.base.recorder import Call, Inputs
from cfs_planner.control.controller import Controller
from cfs_planner.incident import file
from cfs_planner.incident.outputs import Outputs

History = tuple[Controller, list[tuple[Inputs, Outputs]]]


def save(
    history: History, path: Path, about: dict[str, str] | None = None, rest: Callable[[], None] = lambda: None
) -> None:
    """Write the result of `Recorder.history`. Any thread may do so, while the controller drives on."""
    snapshot, cycles = history
    if not cycles:
        raise InputError(
            "there is no incident to save: no step has been recorded, or none since an input that is too large to keep"
        )
    file.write(file.Incident(about or {}, _start_of(snapshot), lambda: snapshot, cycles), path, rest)


def started(calls: list[Call]) -> Controller:
    """A new controller, from an incident's `start`."""
    controller = Controller(*calls[0].arguments)
    feed(controller, calls[1:])
    return controller


def feed(controller: Controller, calls: Iterable[Call]) -> Any:
    """Make the calls, and return the last one's result. Only a method that is `recorded` can be named."""
    result = None
    for name, arguments, keywords in calls:
        owner, _, own = name.partition(".")
        target = controller.world if owner == "World" else controller
        if not getattr(method := vars(type(target)).get(own), "is_recorded", False):
            raise InputError(f"this release has no input called {brief(name)}")
        result = method(target, *arguments, **keywords)  # type: ignore[misc]
    return result


def _start_of(controller: Controller) -> list[Call]:
    """What any release can be told of its state. Hits, tracks and the route are not part of that."""
    calls = [Call("Controller", (controller.robot, controller.settings)), *controller.world.contents()]
    calls.append(Call("Controller._calibrate", (controller.calibration,)))
    calls.append(Call("Controller._limit_speed", (controller.speed_limit,)))
    calls.append(Call("Controller._anchor_task", (controller.task_is_anchored,)))
    if (task := controller.task) is not None:
        goal = task.goal[:2] if math.isnan(task.goal[2]) else task.goal
        given = (
            Call("Controller.set_goal", (goal,))
            if task.path is None
            else Call("Controller.set_path", (task.path, goal))
        )
        calls.append(given)
    return calls
