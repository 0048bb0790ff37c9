"""Serves Nav2's FollowPath action, as Humble, Jazzy, Kilted and Lyrical define it.

A goal only holds a future, which the control loop resolves. So the loop outlives goals, a new goal takes over without
a pause, and no thread waits for a goal to end.
"""

import math
from collections.abc import Callable
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.task import Future

from cfs_planner.base.errors import InputError
from cfs_planner.control.command import Command
from cfs_planner.control.controller import Controller
from cfs_planner.robot.odometry import Odometry
from cfs_planner.ros.convert import header, set_pose
from cfs_planner.ros.inputs.feed import Feed
from cfs_planner.ros.nav2.outcomes import INVALID_CONTROLLER, INVALID_PATH, UNKNOWN, Failures, Outcome, bad_path

try:
    from nav2_msgs.action import FollowPath
except ImportError:
    FollowPath = None

_FEEDBACK_PERIOD = 0.19  # s: 5 Hz, less the jitter of a cycle
_ID_CODES = {"controller_id": INVALID_CONTROLLER, "goal_checker_id": UNKNOWN, "progress_checker_id": UNKNOWN}


class FollowPathServer:
    """It gives its paths to `feed`. `cancel(reason)` stops the task."""

    def __init__(self, node: Any, feed: Feed, cancel: Callable[[str], None]) -> None:
        self._node, self._feed, self._cancel = node, feed, cancel
        self._handle: Any = None
        self._endings: dict[bytes, Future] = {}
        self._failures, self._fed_back = Failures(), -math.inf
        self._server = ActionServer(
            node,
            FollowPath,
            "~/follow_path",
            self._execute,
            goal_callback=self._on_goal,
            handle_accepted_callback=self._on_accepted,
            cancel_callback=self._on_cancel,
            result_timeout=10,
        )

    def end(self, outcome: Outcome) -> None:
        """End the present goal, if there is one."""
        self._failures = Failures()
        self._release(outcome)

    def failure(self, now: float, command: Command, transform_fault: str) -> Outcome | None:
        """The abort that is due once the robot gives up, or has been unable to drive for `failure_tolerance`."""
        settings = self._feed.settings.node
        return None if self._handle is None else self._failures.due(now, command, transform_fault, settings)

    def feed_back(self, now: float, controller: Controller, command: Command) -> None:
        """Tell the client how the goal is going."""
        frame, odometry = self._feed.frames.odom, self._feed.frames.odometry
        is_due = abs(now - self._fed_back) >= _FEEDBACK_PERIOD
        if self._handle is None or odometry is None or not (is_due and len(controller.route)):
            return
        self._fed_back, feedback = now, FollowPath.Feedback()
        if hasattr(feedback, "tracking_feedback"):
            _track(feedback.tracking_feedback, controller, odometry, len(self._handle.request.path.poses))
            feedback.tracking_feedback.header = feedback.tracking_feedback.robot_pose.header = header(now, frame)
        else:
            feedback.distance_to_goal, feedback.speed = float(controller.remaining), math.hypot(*command.velocity[:2])
        self._handle.publish_feedback(feedback)

    def _refusal(self, goal: Any) -> Outcome | None:
        for field, code in _ID_CODES.items():
            if (wanted := getattr(goal, field, "")) not in ("", own := getattr(self._feed.settings.node, field)):
                return Outcome(False, code, f"{field} is '{wanted}', but the parameter of that name is '{own}'")
        return None if goal.path.poses else Outcome(False, INVALID_PATH, "the path is empty")

    def _on_goal(self, goal: Any) -> GoalResponse:
        """Lyrical rejects what the others accept and then abort."""
        if hasattr(goal, "path_handler_id") and (refusal := self._refusal(goal)):
            self._node.get_logger().warning(f"FollowPath goal rejected: {refusal.reason}", throttle_duration_sec=1.0)
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    def _on_accepted(self, handle: Any) -> None:
        self._release(Outcome(False))  # as in Nav2, a goal that is taken over is aborted with no code
        self._handle, self._endings[bytes(handle.goal_id.uuid)] = handle, Future()
        handle.execute()
        try:
            if (refusal := self._refusal(handle.request)) is None:
                self._feed.task.take_path(handle.request.path)
        except InputError as error:
            refusal = bad_path(error)
        if refusal is not None:
            self.end(refusal)
            self._cancel(f"FollowPath goal refused: {refusal.reason}")

    def _on_cancel(self, handle: Any) -> CancelResponse:
        if handle is self._handle:
            self._cancel("the FollowPath goal was cancelled")
        return CancelResponse.ACCEPT

    def _release(self, outcome: Outcome) -> None:
        if self._handle is not None:
            self._endings[bytes(self._handle.goal_id.uuid)].set_result(outcome)
            self._handle = None
            self._node.executor.wake()

    async def _execute(self, handle: Any) -> Any:
        outcome = await self._endings[bytes(handle.goal_id.uuid)]
        del self._endings[bytes(handle.goal_id.uuid)]
        result = FollowPath.Result()
        if handle.is_cancel_requested:
            handle.canceled()
        elif outcome.succeeded:
            handle.succeed()
        else:
            handle.abort()
            if hasattr(result, "error_code"):
                result.error_code = outcome.code
            if hasattr(result, "error_msg"):
                result.error_msg = outcome.reason
        return result


def _track(tracking: Any, controller: Controller, odometry: Odometry, poses: int) -> None:
    """Fill in Lyrical's TrackingFeedback. The path index is estimated from the share of the route that is done."""
    route, remaining, (x, y, yaw) = controller.route, controller.remaining, odometry.pose
    index = int(((route[:, 0] - x) ** 2 + (route[:, 1] - y) ** 2).argmin())
    near_x, near_y, heading = route[index].tolist()
    tracking.position_tracking_error = (y - near_y) * math.cos(heading) - (x - near_x) * math.sin(heading)
    tracking.heading_tracking_error = math.remainder(heading - yaw, math.tau)
    tracking.current_path_index = round(index / (len(route) - 1) * (poses - 1))
    tracking.distance_to_goal, tracking.remaining_path_length = math.dist((x, y), route[-1, :2]), float(remaining)
    tracking.speed = math.hypot(*odometry.velocity[:2])
    set_pose(tracking.robot_pose.pose, x, y, yaw)
