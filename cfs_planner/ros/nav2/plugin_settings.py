"""The settings under the Nav2 plugin: Nav2's parameters, and what the server says while running."""

import math
from dataclasses import replace
from typing import Any

from rclpy.node import Node

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import InputError, within
from cfs_planner.ros.nav2.channel import Step
from cfs_planner.ros.nav2.remote import RemoteParameters
from cfs_planner.setup import Reading, read_nav2
from cfs_planner.setup.costmap import only_repeats_sensors
from cfs_planner.setup.section import Section
from cfs_planner.setup.settings import READ_ONLY, Settings, rules

_TOLERANCES = ("goal_tolerance", "yaw_tolerance")
_WITHIN = 0.95  # share of the checker's tolerances that it aims for, so that the checker agrees when it rests
_RATE = 20.0  # Hz; Nav2's default
_WINDOW = 5  # m; Nav2's default
_IN_WINDOW = 0.85  # share of it that is used, since it rolls late. From Lyrical on, a path outside it aborts the goal
_SHIM = (
    "The planner turns on the spot by itself, and checks that turn. A rotation shim also turns the robot back to the "
    "path while it dodges, so take the shim out"
)


class PluginSettings:
    """`nodes` has the full names of the server, of its costmap, and of any of Nav2's other nodes."""

    def __init__(self, node: Node, plugin: str, nodes: list[str]) -> None:
        self._remote, self._plugin, self._logger = RemoteParameters(node, nodes), plugin, node.get_logger()
        self._values: dict[str, Any] = {}
        self._outline, self._tolerances = "", (0.0, 0.0)
        self.fault = ""
        """Why the latest change cannot be used, or ""."""
        self.cells_repeat = False
        """Whether the costmap's obstacles come only from scans and clouds, which the planner reads too."""
        self.has_shim = "Shim" in str(self._remote.values["controller_server"].get(f"{plugin}.plugin"))
        """Whether a rotation shim drives in the planner's place now and then."""
        self.server_period = 1 / float(self._remote.values["controller_server"].get("controller_frequency", _RATE))
        self._ticks = 0
        """The server's periods in one of the planner's, once they have been chosen."""
        self.current = self._read()
        if self.has_shim:
            self._logger.warning(_SHIM)

    def follow_parameters(self) -> None:
        """Take in parameters that have been set meanwhile."""
        if self._remote.update():
            self._renew()

    def follow_checker(self, step: Step) -> None:
        """Take the goal checker's tolerances."""
        if (tolerances := (step.goal_tolerance, step.yaw_tolerance)) != self._tolerances:
            self._tolerances = tolerances
            self._renew()

    def follow_footprint(self, numbers: Floats) -> None:
        """Take a footprint that the costmap has been given, or none to go back to that of the parameters."""
        if (outline := str(numbers.reshape(-1, 2).tolist()) if len(numbers) else "") != self._outline:
            self._outline = outline
            self._renew()

    def _renew(self) -> None:
        try:
            self.current, self.fault = self._read(), ""
        except InputError as error:
            self.fault = f"a change cannot be used: {error}"

    def _read(self) -> Settings:
        reading, server = read_nav2(self._remote.values, self._plugin), self._remote.values["controller_server"]
        costmap = self._remote.values["local_costmap"]
        frame = costmap.get("global_frame", "map")  # a costmap in `map` moves with localisation, and odometry must not
        running = {"use_map": False, "base_frame": costmap.get("robot_base_frame")}
        running["odom_frame"] = None if frame == "map" else frame
        for name, value in running.items():
            if value is not None and f"{self._plugin}.{name}" not in server:
                reading.override({name: value}, "as the server runs")
        if f"{self._plugin}.control_frequency" not in server:
            self._choose_rate(reading)
        if self._outline:
            reading.override({"robot.footprint": self._outline}, "the local costmap's present footprint")
        if "path_handler_plugins" in server and "max_deviation" not in reading.values:
            window = min(costmap.get("width", _WINDOW), costmap.get("height", _WINDOW))
            reading.take("max_deviation", _IN_WINDOW * window / 2, "the path must stay in the costmap's window")
        for name, value in zip(_TOLERANCES, (_fine(server, self._tolerances[0]), self._tolerances[1]), strict=True):
            if 0 < value < server.get(f"{self._plugin}.{name}", math.inf):
                reading.take(name, round(value, 6), "the goal checker")
        for name in READ_ONLY if self._values else ():
            if reading.values.get(name) != self._values.get(name):
                self._logger.warning(f"{name} stays as it was at the start, until the server is configured again")
                reading.settle(name)
                reading.override({name: self._values[name]} if name in self._values else {}, "as at the start")
        with within(self._plugin):
            settings = reading.settings()
        self.cells_repeat = only_repeats_sensors(Section("local_costmap", costmap))
        self._log(reading)
        least = {name: rules()[name].least for name in _TOLERANCES}
        aims: dict[str, Any] = {name: max(_WITHIN * getattr(settings.control, name), least[name]) for name in least}
        return settings._replace(control=replace(settings.control, **aims))

    def _choose_rate(self, reading: Reading) -> None:
        """The server's rate; or a whole fraction of it, at which the robot moves at most its margin in a cycle.

        That takes a smoother, which ramps between the commands. A shim could drive unnoticed between two cycles.
        """
        if not self._ticks:
            with within(self._plugin):
                robot, control, _ = reading.settings()
            longest = min(control.driving_margin / robot.max_speed, 1 / rules()["control_frequency"].least)
            may_skip = bool(self._remote.values["velocity_smoother"]) and not self.has_shim
            self._ticks = max(int(longest / self.server_period + 1e-6), 1) if may_skip else 1
        source = "as the server runs" if self._ticks == 1 else f"one in {self._ticks} of the server's cycles"
        reading.override({"control_frequency": round(1 / (self._ticks * self.server_period), 9)}, source)

    def _log(self, reading: Reading) -> None:
        """Say what is new."""
        old, self._values = self._values, reading.values
        if news := [name for name, value in reading.values.items() if value != old.get(name)]:
            lines = [f"{name}: {reading.values[name]} ({reading.sources[name]})" for name in news]
            self._logger.info("\n  ".join(["It uses", *lines]))
        if not (old or self._remote.values["velocity_smoother"]):
            self._logger.info("There is no velocity_smoother, so only the controller's limits count")
        if reading.assumed and not old:
            self._logger.warning("\n  ".join([f"Assumed, until set under {self._plugin}:", *reading.assumed]))


def _fine(server: dict[str, Any], reported: float) -> float:
    """The tolerance that a goal checker asks for. An adaptive one reports the coarse one that it would settle for."""
    for checker in server.get("goal_checker_plugins", ()):
        if server.get(f"{checker}.coarse_xy_goal_tolerance") == reported:
            return min(reported, float(server.get(f"{checker}.fine_xy_goal_tolerance", reported)))
    return reported
