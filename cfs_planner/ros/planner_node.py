"""The node `cfs_planner`: each cycle reads the inputs, steps the controller and publishes."""

import math
import time
import traceback
from typing import Any

from geometry_msgs.msg import PoseStamped
from std_srvs.srv import Trigger

from cfs_planner.base.causes import Cause
from cfs_planner.base.errors import InputError
from cfs_planner.control.command import Command
from cfs_planner.control.controller import Controller
from cfs_planner.ros.calibration_file import CalibrationFile
from cfs_planner.ros.incident_folder import IncidentFolder
from cfs_planner.ros.inputs.feed import Feed
from cfs_planner.ros.inputs.inbox import Inbox
from cfs_planner.ros.loop import UPKEEP, PeriodicNode
from cfs_planner.ros.nav2 import follow_path, outcomes
from cfs_planner.ros.nav2.follow_path import FollowPathServer
from cfs_planner.ros.nav2.outcomes import Outcome
from cfs_planner.ros.nav2.speed_limit import allowed_speed
from cfs_planner.ros.outputs.cmd_vel import WATCHDOG_TIMEOUT, CommandPublisher
from cfs_planner.ros.outputs.display import Display
from cfs_planner.ros.outputs.panel import Panel
from cfs_planner.ros.outputs.status import Status
from cfs_planner.ros.parameters import declare_settings, overrides_of
from cfs_planner.ros.startup import Startup
from cfs_planner.setup.settings import Settings

_OVERRUN = "a control cycle took too long"
_MOST_PERIODS = 3  # that a cycle may take; after more, its command is for a state that has passed
_REST = 1.0  # s of braking alone after overruns in a row


class PlannerNode(PeriodicNode):
    """It answers from the start, so that Nav2 finds its action, but drives only once every kernel is compiled."""

    def __init__(self, **options: Any) -> None:
        super().__init__("cfs_planner", **options)
        settings = declare_settings(self, self._configure)
        if not {"robot.radius", "robot.footprint"} & overrides_of(self).keys():
            self.get_logger().warning(
                "Neither robot.radius nor robot.footprint is set, so the robot counts as 0.6 m across"
            )
        self.controller, self.status = Controller(settings.robot, settings.control), Status(self)
        self._feed: Feed = Feed(self, self.controller, settings)
        self._calibration = CalibrationFile(self, self.controller, settings.node.calibration_file)
        self.status.where = self._feed.outputs
        self._incidents = IncidentFolder(self, self.controller, self._feed)
        self._frames, self._sensors, self._task = self._feed.frames, self._feed.sensors, self._feed.task
        self._display = Display(self, self.controller, self._frames)
        self._cmd_vel = CommandPublisher(self, settings.node.enable_stamped_cmd_vel, lambda: self._frames.base)
        self._goals = Inbox(self, PoseStamped, "goal_pose", 5) if settings.node.use_goal_pose else None
        self._action: FollowPathServer | None = None
        self._speed_limits: Inbox | None = None
        self._speed_limit = 0.0, False
        if follow_path.FollowPath is None:
            self.get_logger().warning("nav2_msgs is not installed: the follow_path action and speed_limit are off")
        else:
            from nav2_msgs.msg import SpeedLimit

            self._action = FollowPathServer(self, self._feed, self.stop)
            self._speed_limits = Inbox(self, SpeedLimit, "speed_limit", 10)
        self.create_service(Trigger, "~/stop", self._on_stop)
        self._upkept_at = self._rest_until = -math.inf
        self._overran, self._simulated = False, self.get_clock().ros_time_is_active
        self._panel = Panel(self, self.status, self._frames, lambda: self._stop_on_request("STOP was clicked"))
        self._startup: Startup | None = Startup()
        self.period = self.controller.period

    def _configure(self, settings: Settings) -> None:
        self.status.note(self._feed.configure(settings))

    def stop(self, reason: str, state: str = "stopped", cause: str = "", outcome: Outcome | None = None) -> None:
        """End the task with one zero command."""
        self._cmd_vel.halt()
        self._task.drop()
        if self._action is not None:
            self._action.end(outcome or Outcome(False, outcomes.NONE, reason))
        self.status.set(state, cause, reason)
        if state in ("blocked", "failed"):
            self._incidents.save(state, reason)

    def close(self) -> None:
        """Stop for good."""
        self._cmd_vel.close()
        self.stop("the node is shutting down")
        self._calibration.close()
        self._incidents.close()

    def _now(self) -> float:
        return self.get_clock().now().nanoseconds * 1e-9 if self._simulated else time.time()

    def pace(self) -> float | None:
        """The simulated time, if that is in use."""
        return self._now() if self._simulated else None

    def tick(self) -> None:
        """One control cycle. Whatever goes wrong in it, the robot stops and the node stays up."""
        try:
            if self._startup is None:
                self._cycle()
            else:
                self._start(self._startup)
            self._show()
        except Exception as error:
            outcome = outcomes.internal_error(error)
            self.stop(outcome.reason, "failed", "error", outcome)
            self.status.log(traceback.format_exc())

    def _start(self, startup: Startup) -> None:
        """A goal is taken and waits, until the kernels are ready and the obstacles that came meanwhile are read."""
        self._read_requests()
        self.status.set("starting", "", startup.reason(self._task.open))
        if startup.is_alive():
            self._feed.collect(self._now())
            return
        self._feed.read(self._now())
        if not self._sensors.is_catching_up():
            self._startup = None
            self._sensors.match_publishers()
            self.status.set("idle")

    def _show(self) -> None:
        self._panel.show(self.controller.robot.body, self._task.latest, self._task.open)

    def _cycle(self) -> None:
        began, now, frames = time.monotonic(), self._now(), self._frames
        fault = self._feed.read(now)
        self._read_requests()
        transform_fault = self._feed.place_task(now)
        fault = frames.fault or transform_fault or fault
        command = self._step(now, began, fault)
        self._feed.note(command)
        if command.state != "idle":
            self._act(now, command, transform_fault)
            self.status.cycles.append(time.monotonic() - began)
        elif self.status.state == "idle":
            self.status.set("idle", Cause.INPUT if fault else "", fault)
        self._incidents.watch(command)
        self._display.show(now, command.plan)

    def _step(self, now: float, began: float, fault: str) -> Command:
        controller, odometry = self.controller, self._frames.odometry
        if self._cmd_vel.tripped and self._task.open:
            self._cmd_vel.tripped, fault = False, fault or "the control loop was held up, so the robot was stopped"
            controller.resume()
        fault = fault or (_OVERRUN if began < self._rest_until else "")
        command = controller.step(now, odometry, fault)
        if command.state == "idle" and self._task.open:
            return Command((0.0, 0.0, 0.0), "waiting", Cause.INPUT, fault)
        if controller.active and time.monotonic() - began > _MOST_PERIODS * controller.period:
            self._rest_until, self._overran = time.monotonic() + _REST * self._overran, True
            controller.take_back()
            return controller.step(self._now(), odometry, _OVERRUN)
        self._overran &= bool(fault)
        return command

    def _act(self, now: float, command: Command, transform_fault: str) -> None:
        failure = None if self._action is None else self._action.failure(now, command, transform_fault)
        if command.state == "reached":
            self.stop("", "reached", outcome=Outcome(True))
        elif command.state == "blocked" or failure is not None:
            self.stop(command.reason, "blocked", command.cause, failure)
        else:
            self._cmd_vel.send(command.velocity)
            self.status.set(command.state, command.cause, command.reason)
            if self._action is not None:
                self._action.feed_back(now, self.controller, command)

    def _read_requests(self) -> None:
        for goal in self._goals.take(newest=1) if self._goals else ():
            try:
                self._task.take_goal(goal)
                if self._action is not None:
                    self._action.end(Outcome(False, outcomes.NONE, "a goal on goal_pose has taken over"))
            except InputError as error:
                self.stop(f"goal refused: {error}", cause=Cause.INPUT)
        for limit in self._speed_limits.take() if self._speed_limits else ():
            if 0 <= limit.speed_limit < math.inf:
                self._speed_limit = limit.speed_limit, limit.percentage
            else:
                self.stop(f"speed_limit refused: {limit.speed_limit} is not a speed", cause=Cause.INPUT)
        self.controller.speed_limit = allowed_speed(self.controller.robot, *self._speed_limit)

    def upkeep(self) -> None:
        """Watch the clock, look for new publishers, and report."""
        self._simulated = self.get_clock().ros_time_is_active
        now = self._now()
        self._cmd_vel.timeout = WATCHDOG_TIMEOUT + 2 * UPKEEP * self._simulated
        if self._simulated:
            if now != self._upkept_at:
                self._cmd_vel.feed()
            elif self._task.open or self.status.state in ("starting", "idle"):
                state = "waiting" if self._task.open else self.status.state
                self.status.set(state, Cause.INPUT, "simulated time is not running")
        self._upkept_at = now
        self._sensors.match_publishers()
        self._calibration.keep()
        self.status.learnt = self.controller.learnt
        self.status.publish()
        self._show()

    def _on_stop(self, request: Any, response: Any) -> Any:
        response.success, response.message = True, "stopped" if self._task.open else "there was no task"
        self._stop_on_request("the stop service was called")
        return response

    def _stop_on_request(self, reason: str) -> None:
        if self._goals is not None:
            self._goals.take()  # a goal that came before the request must not start after it
        self.stop(reason)
