"""Hands goals and paths to the controller once their frame is resolved, and keeps them put in that frame."""

from typing import Any

import numpy as np

from cfs_planner.base.arrays import Floats, Pose, table
from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_PATH_POINTS
from cfs_planner.control.controller import Controller
from cfs_planner.geometry.convex import moved
from cfs_planner.geometry.polylines import arc_lengths
from cfs_planner.messages.frames import Frames
from cfs_planner.messages.rigid import Rigid
from cfs_planner.messages.transforms import Unresolved
from cfs_planner.route.paths import check_length


class GoalInput:
    """The latest goal or path. Its stamp is ignored, since RViz stamps a click with a clock of its own."""

    def __init__(self, frames: Frames, controller: Controller) -> None:
        self._frames, self._controller = frames, controller
        self._pending: tuple[str, Floats, bool, float] | None = None
        self.anchor = ""
        """The frame that the controller's task stays put in, or "" for the odometry's own."""
        self.latest: tuple[str, Pose] | None = None
        """The frame and the pose of the last goal that was taken, even after its task has ended."""

    @property
    def open(self) -> bool:
        """Whether there is a task, begun or not."""
        return self._pending is not None or self._controller.active

    def take_goal(self, goal: Any) -> None:
        """Take a PoseStamped, or raise InputError."""
        self._take(goal.header.frame_id, _poses([goal]), False)

    def take_path(self, path: Any) -> None:
        """Take a Path, or raise InputError."""
        frame = path.header.frame_id or path.poses[0].header.frame_id
        self.take_poses(frame, _poses(path.poses[: MAX_PATH_POINTS + 1]))

    def take_poses(self, frame: str, poses: Floats, short_by: float = 0.0) -> None:
        """Take a path as rows (x, y, yaw), or raise InputError. Its last metres may be left out; its goal stays."""
        if len(poses) > MAX_PATH_POINTS:
            raise InputError(f"it has more poses than the limit of {MAX_PATH_POINTS}")
        self._take(frame, table(poses, 3, most=MAX_PATH_POINTS), True, short_by)

    def drop(self) -> None:
        """End the task."""
        self._pending, self.anchor = None, ""
        self._controller.stop()

    def follow(self, anchor: str, correction: Pose) -> None:
        """Move the task with its frame."""
        if anchor == self.anchor:
            self._controller.move_task(*correction)

    def hand_over(self) -> str:
        """Give the controller what is pending. Returns why that is not possible yet, or "".

        It is placed by odometry that the controller has yet to see. So a jump found in the next step must not move it.
        """
        self._controller.task_is_anchored = bool(self.anchor)
        if self._pending is not None:
            frame, poses, is_path, short_by = self._pending
            try:
                where, self.anchor = self._frames.locate(frame, None)
            except Unresolved as error:
                return f"the {'path' if is_path else 'goal'} cannot be placed: {error}"
            self._controller.task_is_anchored = True
            self._pending, placed = None, moved(poses, *where.planar)
            if is_path:  # yaws that are all 0 say nothing, and must not be turned into ones that seem to
                path = placed if poses[:-1, 2].any() else placed[:, :2]
                self._controller.set_path(_shortened(path, short_by), placed[-1])
            else:
                self._controller.set_goal(placed[0])
        return ""

    def _take(self, frame: str, poses: Floats, is_path: bool, short_by: float = 0.0) -> None:
        if not frame.lstrip("/"):
            raise InputError("it has no frame_id")
        check_length(poses)
        self._pending = frame, poses, is_path, short_by
        self.latest = frame.lstrip("/"), tuple(poses[-1].tolist())


def _shortened(path: Floats, metres: float) -> Floats:
    """A path without its last metres; or whole, if they are more than half of it."""
    marks = arc_lengths(path[:, :2])
    if not 0 < metres < marks[-1] / 2:
        return path
    kept = path[: np.searchsorted(marks, end := marks[-1] - metres)]
    return np.vstack([kept, [np.interp(end, marks, path[:, 0]), np.interp(end, marks, path[:, 1]), *kept[-1, 2:]]])


def _poses(stamped: list[Any]) -> Floats:
    return np.array([Rigid.of(each.pose.position, each.pose.orientation).planar for each in stamped])
