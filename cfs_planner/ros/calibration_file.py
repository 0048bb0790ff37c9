"""Keeps the controller's calibration in a file, so that a node does not learn its base anew after each restart."""

import os
import threading
import time
from pathlib import Path
from typing import Any

from rclpy.node import Node

from cfs_planner.base.errors import InputError
from cfs_planner.control.controller import Controller
from cfs_planner.robot import calibration

_EVERY = 10.0  # s between writes, at least


class CalibrationFile:
    """`name` is the parameter `calibration_file`. A file that cannot be read or written costs only a warning."""

    def __init__(self, node: Node, controller: Controller, name: str) -> None:
        self._controller, self._logger, self._path = controller, node.get_logger(), _path_of(node, name)
        self._writer: threading.Thread | None = None
        self._written_at, self._has_failed = time.monotonic(), False
        if self._path is not None and os.path.exists(self._path):
            self._load(self._path)
        self._written = controller.calibration

    def _load(self, path: Path) -> None:
        try:
            self._controller.load_calibration(path)
            self._logger.info(f"It begins with what it has learnt of the base, from {path}")
        except calibration.OutdatedError as error:
            self._logger.info(f"{error}, so the base is learnt anew")
        except InputError as error:
            self._logger.warning(f"{error}. That file is left alone, and nothing is kept over a restart")
            self._path = None

    def keep(self) -> None:
        """Write the calibration now and then, if it has changed. Another thread waits for the disk."""
        busy = self._writer is not None and self._writer.is_alive()
        if busy or time.monotonic() - self._written_at < _EVERY:
            return
        self._written_at = time.monotonic()
        if (contents := self._controller.calibration) != self._written:
            self._writer = threading.Thread(target=self._write, args=(contents,), name="calibration")
            self._writer.start()

    def close(self) -> None:
        """Write it a last time."""
        if self._writer is not None:
            self._writer.join()
        if (contents := self._controller.calibration) != self._written:
            self._write(contents)

    def _write(self, contents: dict[str, Any]) -> None:
        try:
            if self._path is not None:
                calibration.save(contents, self._path)
            self._written = contents
        except InputError as error:
            if not self._has_failed:
                self._logger.warning(f"{error}. What is learnt of the base is not kept over a restart")
            self._has_failed = True


def _path_of(node: Node, name: str) -> Path | None:
    """With `auto`, each node has a file of its own, and another under simulated time."""
    if name != "auto":
        return Path(os.path.expanduser(name)) if name else None
    return planner_home() / "calibration" / f"{own_name(node)}.json"


def own_name(node: Node) -> str:
    """For a node's files."""
    words = [*node.get_namespace().split("/"), node.get_name(), "simulated" * node.get_clock().ros_time_is_active]
    return ".".join(filter(None, words))


def planner_home() -> Path:
    """Where those are by default."""
    return Path(os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros"), "cfs_planner")
