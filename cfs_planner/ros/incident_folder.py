"""Saves a node's incidents by themselves, and keeps their folder below a size."""

import os
import re
import shutil
import threading
import time
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from cfs_planner.base.errors import InputError
from cfs_planner.base.output import UNFINISHED, check_writable
from cfs_planner.control.command import Command
from cfs_planner.control.controller import OVERLAP, Controller
from cfs_planner.ros.calibration_file import own_name, planner_home
from cfs_planner.ros.inputs.feed import Feed

_AGAIN = 30.0  # s before another of the same kind is saved
_MOST_WAITING = 2  # that are being written, or wait to be
_REST = 0.001  # s after each piece of the writing, in which the control loop has Python to itself
_ABANDONED = 600.0  # s after which an unfinished file is of a process that was killed
_OURS = re.compile(r"\d{4}-\d\d-\d\dT\d\d-\d\d-\d\d\.\d{3}Z_.+\.mcap")


class IncidentFolder:
    """Another thread does the writing. What goes wrong there costs only a warning."""

    def __init__(self, node: Node, controller: Controller, feed: Feed) -> None:
        self._controller, self._feed, self._logger, self._name = controller, feed, node.get_logger(), own_name(node)
        self._writers: list[threading.Thread] = []
        self._turn, self._overlaps = threading.Lock(), False
        self._saved_at: dict[str, float] = {}
        node.create_service(Trigger, "~/save_incident", self._on_request)

    def watch(self, command: Command) -> None:
        """Call it after each command has been sent. It saves one when something first touches the outline."""
        overlapped, self._overlaps = self._overlaps, command.reason.startswith(OVERLAP)
        if self._overlaps and not overlapped:
            self.save("contact", command.reason)
        self._controller.recorder.keep()

    def save(self, kind: str, reason: str) -> None:
        """`kind` is one word, for the file's name."""
        if self._feed.settings.node.incident_folder and time.monotonic() - self._saved_at.get(kind, -_AGAIN) >= _AGAIN:
            self._saved_at[kind] = time.monotonic()
            try:
                self._begin(kind, f"The occasion was `{kind}`: {reason}")
            except InputError as error:
                self._logger.warning(f"No incident is saved: {error}")

    def close(self) -> None:
        """Wait until all is written."""
        for writer in self._writers:
            writer.join()

    def _on_request(self, request: Any, response: Any) -> Any:
        try:
            path = self._begin("asked", "It was asked for.")
            response.success, response.message = True, str(path)
        except InputError as error:
            response.success, response.message = False, str(error)
        return response

    def _begin(self, kind: str, why: str) -> Path:
        settings, history = self._feed.settings.node, self._controller.recorder.history()
        self._writers = [writer for writer in self._writers if writer.is_alive()]
        if not settings.incident_folder:
            raise InputError("incident_folder is empty, which turns incidents off")
        if not history[1] or len(self._writers) >= _MOST_WAITING:
            raise InputError("earlier ones are still being written" if history[1] else "no cycle has been recorded")
        is_usual = settings.incident_folder == "auto"
        folder = planner_home() / "incidents" if is_usual else Path(os.path.expanduser(settings.incident_folder))
        stamp = datetime.now(timezone.utc).strftime("%Y-%m-%dT%H-%M-%S.%f")[:-3]
        path = folder / f"{stamp}Z_{self._name}_{kind}.mcap"
        if kind == "asked":
            check_writable(path)
        about = {"why": why, "node": self._name, "frame": self._feed.frames.odom}
        work = history, path, about, 1e6 * settings.incident_folder_size
        self._writers.append(threading.Thread(target=self._write, args=work, name="incident"))
        self._writers[-1].start()
        return path

    def _write(self, history: Any, path: Path, about: dict[str, str], most: float) -> None:
        with self._turn:
            try:
                from cfs_planner.control.incidents import save

                save(history, path, about, lambda: time.sleep(_REST))
            except Exception as error:
                return self._logger.warning(f"No incident is saved: {error}")
            tidy(path, most)
        command = "cfs-planner" if shutil.which("cfs-planner") else "ros2 run cfs_planner cfs-planner"
        return self._logger.info(f"To see what happened, run: {command} explain {path}")


def tidy(newest: Path, most: float) -> None:
    """Delete the oldest incidents beside the `newest` until all take `most` bytes. Other files are left alone."""
    with suppress(OSError):  # as when another node tidies the same folder
        for folder in newest.parent.glob(f"{UNFINISHED}*"):
            if time.time() - folder.stat().st_mtime > _ABANDONED:
                shutil.rmtree(folder)
        size = newest.stat().st_size
        for path in sorted(newest.parent.iterdir(), reverse=True):
            if _OURS.fullmatch(path.name) and path != newest and (size := size + path.stat().st_size) > most:
                path.unlink()
