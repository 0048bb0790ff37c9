"""How a FollowPath goal ends, for the action server and the plugin alike. This file needs no ROS."""

import math
from typing import NamedTuple

from cfs_planner.base.causes import Cause
from cfs_planner.control.command import Command
from cfs_planner.setup.settings import NodeSettings

NONE, UNKNOWN, INVALID_CONTROLLER, TF_ERROR, INVALID_PATH = 0, 100, 101, 102, 103
PATIENCE_EXCEEDED, FAILED_TO_MAKE_PROGRESS, NO_VALID_CONTROL, CONTROLLER_TIMED_OUT = 104, 105, 106, 107
_UNDER_WAY = 0.02  # m/s or rad/s of a command that shows the robot able to drive


class Outcome(NamedTuple):
    """How a goal ends."""

    succeeded: bool
    code: int = NONE
    reason: str = ""


def bad_path(error: Exception) -> Outcome:
    """The abort for a path that was refused."""
    return Outcome(False, INVALID_PATH, f"the path cannot be used: {error}")


def internal_error(error: Exception) -> Outcome:
    """The abort for an exception in a cycle."""
    return Outcome(False, UNKNOWN, f"internal error: {error!r}")


class Failures:
    """Counts for how long the robot has been unable to drive. A new path does not start the count again."""

    def __init__(self) -> None:
        self._since, self._was_outage = math.inf, False

    def due(self, now: float, command: Command, transform_fault: str, settings: NodeSettings) -> Outcome | None:
        """The abort that is due once the controller gives up, or after `failure_tolerance` unless that is negative.

        Giving way and searching are not failures. No recovery helps an input, so that gets `outage_tolerance`.
        """
        if command.state == "blocked":
            return Outcome(False, FAILED_TO_MAKE_PROGRESS, command.reason)
        if command.cause == Cause.MOVING or (not command.cause and max(map(abs, command.velocity)) > _UNDER_WAY):
            self._since = math.inf
        if command.cause in (Cause.NONE, Cause.MOVING, Cause.SEARCHING):
            return None
        is_outage, tolerance = command.cause == Cause.INPUT, settings.failure_tolerance
        self._since = now if self._was_outage and not is_outage else min(self._since, now)
        self._was_outage = is_outage
        if tolerance < 0 or now - self._since < max(tolerance, is_outage * settings.outage_tolerance):
            return None
        if is_outage:
            is_transform = transform_fault and command.reason == transform_fault
            return Outcome(False, TF_ERROR if is_transform else CONTROLLER_TIMED_OUT, command.reason)
        return Outcome(False, PATIENCE_EXCEEDED if tolerance else NO_VALID_CONTROL, command.reason)
