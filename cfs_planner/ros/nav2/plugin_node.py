"""The process behind the Nav2 plugin. It reads the sensors as a node, and steps the controller when the plugin asks."""

import math
import time
import traceback

import rclpy
from rclpy.node import Node

from cfs_planner.base.causes import Cause
from cfs_planner.base.errors import InputError
from cfs_planner.control.command import Command
from cfs_planner.control.controller import Controller
from cfs_planner.robot.limits import REST
from cfs_planner.ros.calibration_file import CalibrationFile
from cfs_planner.ros.incident_folder import IncidentFolder
from cfs_planner.ros.inputs.feed import Feed
from cfs_planner.ros.loop import UPKEEP
from cfs_planner.ros.nav2 import outcomes
from cfs_planner.ros.nav2.approach import Approach
from cfs_planner.ros.nav2.channel import Channel, Kind, Step
from cfs_planner.ros.nav2.costmap import CostmapInput
from cfs_planner.ros.nav2.outcomes import Failures, Outcome
from cfs_planner.ros.nav2.plugin_settings import PluginSettings
from cfs_planner.ros.nav2.speed_limit import allowed_speed
from cfs_planner.ros.outputs.display import Display
from cfs_planner.ros.outputs.status import Status
from cfs_planner.ros.startup import Startup

_EARLY = 0.4  # the server's periods by which a step may be early; before Lyrical, its rate ignores simulated time
_LATEST = 2.5  # periods between steps, after which a shim may have driven the robot
_IDLE = 0.9  # s between looks at the sensors without a task
_UPKEEP = 1.4  # s between looks at the parameters and the publishers
_GIVEN_UP = 5.0  # s of waiting, after which a task that the server ends is an incident
_STANDING = Command(REST, "waiting")


class PluginNode(Node):
    """It has no clock and no parameters of its own: both are the server's."""

    def __init__(self, channel: Channel, plugin: str, nodes: list[str]) -> None:
        name = "".join(letter if letter.isascii() and letter.isalnum() else "_" for letter in plugin)
        super().__init__(f"cfs_planner_{name}", start_parameter_services=False)
        self.status, self._channel = Status(self), channel
        startup = Startup()
        while startup.is_alive():
            self.status.publish()
            startup.join(UPKEEP)
        channel.send(Kind.LOADED)
        self._source = PluginSettings(self, plugin, nodes)
        settings = self._source.current
        self.controller = controller = Controller(settings.robot, settings.control)
        self._feed = Feed(self, controller, settings)
        self.calibration = CalibrationFile(self, controller, settings.node.calibration_file)
        self.incidents, self.status.where = IncidentFolder(self, controller, self._feed), self._feed.outputs
        self._display = Display(self, controller, self._feed.frames)
        self._costmap, self._failures = CostmapInput(self._feed.frames, controller.world), Failures()
        self._approach, self._task = Approach(controller, self._feed.task, self._feed.frames), 0.0
        self._last: tuple[Command, Outcome | None] = _STANDING, None
        self._stepped_at = self._drove_at = self._upkept_at = -math.inf

    def serve(self) -> None:
        """Answer the plugin, until the channel raises."""
        self._feed.sensors.match_publishers()
        self.status.set("idle")
        period = self.controller.period
        self._channel.send(Kind.READY, [period - _EARLY * min(self._source.server_period, period)])
        while True:
            message = self._channel.receive()
            if message.kind is Kind.PATH:
                self._approach.take(message.text, message.numbers.reshape(-1, 3))
            elif message.kind is Kind.CELLS:
                self._costmap.take(message)
            elif message.kind is Kind.OUTLINE:
                self._source.follow_footprint(message.numbers)
            else:
                self._answer(Step(*message.numbers.tolist()))

    def _answer(self, step: Step) -> None:
        """The command goes out first, and what only informs comes after it."""
        began = time.monotonic()
        try:
            if self._is_due(step):
                self._last = self._cycle(step)
        except Exception as error:
            self._last = _STANDING, outcomes.internal_error(error)
            self.status.log(traceback.format_exc())
            self._feed.task.drop()
        command, failure = self._last
        self._feed.note(command)
        if failure is not None:
            self._channel.send(Kind.COMMAND, (failure.code, *REST), failure.reason)
            self.controller.resume()  # the server sends zero
            self.status.set("blocked", command.cause, failure.reason)
            self.incidents.save("failed" if failure.code == outcomes.UNKNOWN else "blocked", failure.reason)
        else:
            stop = self.controller.stop_if_silent(step.now).ravel().tolist() if any(command.velocity) else ()
            self._channel.send(Kind.COMMAND, (outcomes.NONE, *command.velocity, *stop), command.reason)
            self.status.set(command.state, command.cause, command.reason)
        if step.task:
            self.status.cycles.append(time.monotonic() - began)
        self.incidents.watch(command)
        self._display.show(step.now, command.plan)
        if began - self._upkept_at > _UPKEEP:
            self._upkept_at = began
            self._upkeep()

    def _is_due(self, step: Step) -> bool:
        """Otherwise the last answer holds. Once the controller has given up, it does for the rest of the task."""
        if step.task != self._task:
            return True
        if not step.task:
            is_heard = bool(self._feed.settings.node.fleet_topic)  # its intent must not lapse
            return is_heard or not 0 <= step.now - self._stepped_at < _IDLE
        return self._last[0].state != "blocked"

    def _cycle(self, step: Step) -> tuple[Command, Outcome | None]:
        now, controller, feed = step.now, self.controller, self._feed
        if step.task != self._task:
            if self._task and self._stepped_at - self._drove_at > _GIVEN_UP:
                self.incidents.save("blocked", f"Nav2 ended the task after a long wait: {self._last[0].reason}")
            self._task, self._failures, self._drove_at = step.task, Failures(), now
            feed.task.drop()
        if self._source.has_shim and now - self._stepped_at > _LATEST * controller.period:
            controller.resume()
        elif step.missed or step.age:
            controller.fell_behind(now, step.age, (step.vx, step.vy, step.yaw_rate) if step.missed else None)
        self._stepped_at = now
        self._configure(step)
        fault, transform_fault = feed.read(now), ""
        if step.task:
            try:
                self._approach.follow(self._last[0].velocity)
            except InputError as error:
                return _STANDING, outcomes.bad_path(error)
            transform_fault = feed.place_task(now)
            fault = fault or self._costmap.read(now, self._source.cells_repeat)
        fault = self._source.fault or feed.frames.fault or transform_fault or fault
        command = controller.step(now, feed.frames.odometry, fault)
        if command.state == "idle":
            command = Command(REST, "waiting" if step.task else "idle", Cause.INPUT if fault else Cause.NONE, fault)
        self._drove_at = self._drove_at if command.cause else now
        return command, self._failures.due(now, command, transform_fault, feed.settings.node) if step.task else None

    def _configure(self, step: Step) -> None:
        if step.task:
            self._source.follow_checker(step)
        self.status.note(self._feed.configure(self._source.current))
        allowed = allowed_speed(self.controller.robot, step.speed_limit, bool(step.is_percentage))
        self.controller.speed_limit = min(allowed, self._approach.speed_limit(self._last[0].velocity))

    def _upkeep(self) -> None:
        self._source.follow_parameters()
        self._feed.sensors.match_publishers()
        self.calibration.keep()
        self.status.learnt = self.controller.learnt
        self.status.publish()
        rclpy.spin_once(self, timeout_sec=0.0)
