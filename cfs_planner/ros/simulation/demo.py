"""The demo: the planner and the simulator as processes of their own, and a third node that sends a goal and watches."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from visualization_msgs.msg import MarkerArray

from cfs_planner.base.arrays import Floats
from cfs_planner.messages.rigid import Rigid, seconds
from cfs_planner.ros.convert import points_of, set_pose
from cfs_planner.ros.simulation.processes import PLANNER, SIMULATOR, isolate, running
from cfs_planner.setup.settings import parameters_of
from cfs_planner.sim.drive_picture import Frame
from cfs_planner.sim.scene import Scene
from cfs_planner.sim.simulator import robot_of

_NO_SIMULATOR = "the simulator did not start"
_QUIET = ("--log-level", "error")


class DemoFailed(RuntimeError):
    """A node ended, or did not answer in time."""


class Watcher(Node):
    """Records what the two nodes publish."""

    def __init__(self) -> None:
        super().__init__("cfs_demo")
        self.frames: list[Frame] = []
        self.reports: dict[str, dict[str, str]] = {"cfs_planner": {}, "cfs_simulator": {}}
        self.goal = self.create_publisher(PoseStamped, "goal_pose", 1)
        self._paths: dict[str, Floats] = {"local_plan": np.empty((0, 2)), "route": np.empty((0, 2))}
        self.processes: list[Any] = []
        self._cells: list[Floats] = []
        self._scene_start: float | None = None
        for topic in self._paths:
            self.create_subscription(Path, topic, partial(self._on_path, topic), 1)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 10)
        self.create_subscription(MarkerArray, "cfs_planner/markers", self._on_markers, 1)
        self.create_subscription(Odometry, "odom", self._on_odometry, 10)

    @property
    def state(self) -> str:
        """The planner's."""
        return self.reports["cfs_planner"].get("state", "")

    def wait(self, done: Callable[[], object], limit: float, failure: str = "") -> bool:
        """Spin until `done`, for at most `limit` seconds. Running out of time is an error if `failure` names it."""
        deadline = time.monotonic() + limit
        while not done() and time.monotonic() < deadline:
            if any(process.poll() is not None for process in self.processes):
                raise DemoFailed("a node ended unexpectedly")
            rclpy.spin_once(self, timeout_sec=0.05)
        if failure and not done():
            raise DemoFailed(f"{failure} within {limit:g} s")
        return bool(done())

    def _on_path(self, topic: str, path: Path) -> None:
        self._paths[topic] = points_of([stamped.pose.position for stamped in path.poses])[:, :2]

    def _on_report(self, array: DiagnosticArray) -> None:
        for status in array.status:
            values = self.reports[status.name] = {pair.key: pair.value for pair in status.values}
            if "time" in values:
                self._scene_start = seconds(array.header.stamp) - float(values["time"])

    def _on_markers(self, array: MarkerArray) -> None:
        edges = next(points_of(m.points)[:, :2] for m in array.markers if m.ns == "corridor").reshape(-1, 2, 2)
        breaks = np.flatnonzero(np.any(edges[1:, 0] != edges[:-1, 1], axis=1)) + 1
        self._cells = np.split(edges[:, 0], breaks) if len(edges) else []

    def _on_odometry(self, message: Odometry) -> None:
        if self._scene_start is not None:
            pose = Rigid.of(message.pose.pose.position, message.pose.pose.orientation).planar
            linear, route, plan = message.twist.twist.linear, self._paths["route"], self._paths["local_plan"]
            note = self.reports["cfs_planner"].get("reason") or self.state
            now, speed = seconds(message.header.stamp) - self._scene_start, math.hypot(linear.x, linear.y)
            self.frames.append(Frame(now, pose, speed, route, plan, self._cells, note))


def run_demo(name: str, scene: Scene) -> tuple[bool, str, list[Frame]]:
    """Drive the scene called `name`, printing progress. Returns whether it went well, how it ended, and its frames."""
    isolate()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    with ExitStack() as stack:
        stack.callback(rclpy.shutdown)
        watcher = Watcher()
        stack.callback(watcher.destroy_node)
        processes = watcher.processes
        parameters = parameters_of(robot_of(scene), scene) | {"calibration_file": "", "incident_folder": ""}
        processes.append(stack.enter_context(running(PLANNER, parameters, _QUIET)))
        print("Started the planner node.", flush=True)
        watcher.wait(lambda: watcher.state == "idle", 600, "the planner did not start")
        processes.append(stack.enter_context(running(SIMULATOR, {"scene": name, "shapes_as": "polygons"}, _QUIET)))
        print("Started the simulated robot, which publishes its odometry and the obstacles.", flush=True)
        watcher.wait(lambda: len(watcher.frames) > 30 and watcher.goal.get_subscription_count(), 120, _NO_SIMULATOR)

        goal = PoseStamped()
        goal.header.frame_id = "odom"
        set_pose(goal.pose, *(*scene.goal, 0.0)[:3])
        watcher.goal.publish(goal)
        del watcher.frames[:-10]
        print(f"Sent the goal ({scene.goal[0]:g}, {scene.goal[1]:g}).", flush=True)
        for second in range(1, math.ceil(scene.time_limit) + 1):
            if watcher.wait(lambda: watcher.state not in ("idle", "driving", "waiting"), 1.0):
                break
            last = watcher.frames[-1]
            left = math.dist(last.pose[:2], scene.goal[:2])
            print(f"{second:4} s  {left:5.2f} m to go  {last.speed:4.2f} m/s  {last.note}", flush=True)
        watcher.wait(lambda: False, 0.4)
        planner, simulator = watcher.reports["cfs_planner"], watcher.reports["cfs_simulator"]
    contact = f"contact ({simulator['contact']})" if simulator["contact"] else "no contact"
    ending = f"{planner['state']}: {planner['reason']}" if planner["reason"] else planner["state"]
    arrived = planner["state"] == "reached" and not simulator["contact"]
    return arrived, f"{ending}, {contact}, least clearance {simulator['clearance']} m", watcher.frames
