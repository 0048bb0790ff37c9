"""Says what the planner is doing, and why, in `/diagnostics` and in the log."""

import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from cfs_planner.base.causes import Cause
from cfs_planner.incident.outputs import Outputs, places

_EXPECTED = (Cause.NONE, Cause.SEARCHING, Cause.MOVING)  # these come with any drive, and are no warning
_QUIET = 10.0  # s before the same line is logged again
_MOST_LINES = 8  # in that time
_SETTLED = 2.0  # s after which a state that was held back is logged after all, so that the log ends with the truth
_BUSY_GAP, _ENDING_GAP = 0.1, 0.01  # s between reports: of a task under way, which can change each cycle, and of others


def report(node: Node, level: bytes, message: str, values: dict[str, str]) -> DiagnosticArray:
    """A node's one diagnostic status."""
    name = f"{node.get_namespace()}/{node.get_name()}".lstrip("/")
    status = DiagnosticStatus(level=level, name=name, message=message, hardware_id=name)
    status.values = [KeyValue(key=key, value=value) for key, value in values.items()]
    array = DiagnosticArray(status=[status])
    array.header.stamp = node.get_clock().now().to_msg()
    return array


class Status:
    """`state` and `cause` are those of a Command, with `starting`, `stopped` and `failed` added."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.state, self.cause, self.reason = "starting", "", "compiling or loading the planner"
        self.cycles: deque[float] = deque(maxlen=200)
        self.learnt: dict[str, float] = {}
        """How the base responds."""
        self.where: Callable[[], tuple[Outputs, str]] | None = None
        """Gives the places of the last cycle, and their frame."""
        self._last_change = ""
        self._logged: dict[str, float] = {}
        self._published, self._changed = 0.0, False
        self._last_logged, self._unlogged_since = "", math.inf

    def set(self, state: str, cause: str = "", reason: str = "") -> None:
        """Note a state, in every cycle. A change is published at once, or in a flood of changes a little later."""
        if (state, cause, reason) != (self.state, self.cause, self.reason):
            self.state, self.cause, self.reason, self._changed = state, cause, reason, True
            self._log_state()
        elif time.monotonic() - self._unlogged_since > _SETTLED:
            self._logged.clear()
            self._log_state()
        gap = _BUSY_GAP if state in ("driving", "waiting") else _ENDING_GAP
        if self._changed and time.monotonic() - self._published > gap:
            self.publish()

    def _log_state(self) -> None:
        is_placed = self.state not in ("starting", "idle") and self.cause != Cause.SEARCHING
        self.log(self.message, self._level != DiagnosticStatus.OK, is_placed)
        self._unlogged_since = math.inf if self._last_logged == self.message else time.monotonic()

    def note(self, changes: list[str]) -> None:
        """Say which parameters have changed, if any."""
        if changes:
            self._last_change, self._changed = ", ".join(changes), True
            self._node.get_logger().info(f"Changed {self._last_change}")

    def log(self, line: str, warning: bool = True, with_places: bool = False) -> None:
        """Log a line, unless it was logged lately; or too many others were, and it is no task's bad end."""
        now = time.monotonic()
        self._logged = {old: then for old, then in self._logged.items() if now - then < _QUIET}
        if line not in self._logged and (len(self._logged) < _MOST_LINES or line.startswith(("blocked", "failed"))):
            self._logged[line], self._last_logged = now, line
            line += f". {places(*self.where())}" if with_places and self.where is not None else ""
            if warning:  # rclpy ties a severity to each line of code
                self._node.get_logger().warning(line)
            else:
                self._node.get_logger().info(line)

    def publish(self) -> None:
        """Publish the state, if anything listens."""
        self._changed = False
        if self._publisher.get_subscription_count():
            self._published = time.monotonic()
            values = {"state": self.state, "cause": str(self.cause), "reason": self.reason}
            if self.where is not None:
                outputs, values["frame"] = self.where()
                for name in ("pose", "goal", "blocker"):
                    values[name] = ", ".join(f"{x:.3f}" for x in getattr(outputs, name) or () if not math.isnan(x))
            values["last_change"] = self._last_change
            values |= {f"base_{name}": f"{value:.3g}" for name, value in self.learnt.items()}
            if self.cycles:
                times = np.sort(self.cycles)[[len(self.cycles) // 2, -1]]
                values |= {"cycle_ms_p50": f"{1e3 * times[0]:.2f}", "cycle_ms_max": f"{1e3 * times[1]:.2f}"}
            self._publisher.publish(report(self._node, self._level, self.message, values))

    @property
    def message(self) -> str:
        """The state and its reason in one line."""
        return f"{self.state}: {self.reason}" if self.reason else self.state

    @property
    def _level(self) -> bytes:
        if self.state in ("blocked", "failed"):
            return DiagnosticStatus.ERROR
        return DiagnosticStatus.OK if self.cause in _EXPECTED else DiagnosticStatus.WARN
