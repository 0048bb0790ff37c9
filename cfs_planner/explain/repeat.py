"""Runs an incident again, and compares each command with the one that was sent."""

import logging
from typing import NamedTuple

from cfs_planner.base.errors import InputError
from cfs_planner.control.controller import Controller
from cfs_planner.control.incidents import feed, started
from cfs_planner.explain.moment import Moment, moment_of
from cfs_planner.incident.file import Incident
from cfs_planner.incident.outputs import Outputs


class Parting(NamedTuple):
    """The first cycle that came out otherwise."""

    cycle: int
    recorded: Outputs
    repeated: Outputs


class Repetition(NamedTuple):
    """Without `from_snapshot`, it began with a controller that knew only the incident's `start`."""

    from_snapshot: bool
    parting: Parting | None
    differing: int
    moment: Moment


def last_word(incident: Incident) -> int:
    """The cycle that the incident is about: the last one of a task, or else the last of all."""
    busy = [index for index, (_, outputs) in enumerate(incident.cycles) if outputs.state != "idle"]
    return busy[-1] if busy else len(incident.cycles) - 1


def repeat(incident: Incident) -> Repetition:
    """A snapshot that this release cannot run is done without."""
    logger = logging.getLogger("cfs_planner")
    level = logger.level
    logger.setLevel(logging.ERROR)  # its advice on the base was given at the time
    try:
        try:
            return _run(incident, incident.snapshot(), True)
        except Exception:
            return _run(incident, started(incident.start), False)
    except (TypeError, ValueError, LookupError, AttributeError) as error:
        raise InputError(f"its inputs cannot be repeated: {error}") from None
    finally:
        logger.setLevel(level)


def _run(incident: Incident, controller: Controller, from_snapshot: bool) -> Repetition:
    partings, last, task = [], last_word(incident), controller.task
    for index, (inputs, recorded) in enumerate(incident.cycles):
        feed(controller, inputs.calls[:-1])
        task, route = controller.task or task, controller.route
        try:
            repeated = controller.outputs(feed(controller, inputs.calls[-1:]) or InputError("it did not recur"))
        except Exception as error:
            if from_snapshot and recorded.state != "failed":
                raise
            repeated = controller.outputs(error)
        if repeated[:2] != recorded[:2]:
            partings.append(Parting(index, recorded, repeated))
        if index == last:
            moment = moment_of(controller, inputs.now, recorded, task, route)
    return Repetition(from_snapshot, partings[0] if partings else None, len(partings), moment)
