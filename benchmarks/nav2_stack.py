"""An installed Nav2 with its stock parameters, and a simulated robot for it to drive. Needs Jazzy or later."""

import array
import cmath
import math
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import rclpy
import yaml
from ament_index_python.packages import get_package_prefix, get_package_share_directory
from geometry_msgs.msg import TransformStamped, Twist, TwistStamped
from nav2_msgs.action import NavigateToPose
from nav_msgs.msg import Odometry
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from cfs_planner import Scene
from cfs_planner.ros.convert import header, set_pose
from cfs_planner.ros.inputs.inbox import Inbox, profile
from cfs_planner.ros.launching import node_parameters
from cfs_planner.setup.settings import defaults
from cfs_planner.sim.simulator import Simulator

PLUGIN = "cfs_planner::Controller"
SHIM = "nav2_rotation_shim_controller::RotationShimController"
SERVERS = {
    "map_server": "nav2_map_server",
    "amcl": "nav2_amcl",
    "controller_server": "nav2_controller",
    "planner_server": "nav2_planner",
    "behavior_server": "nav2_behaviors",
    "velocity_smoother": "nav2_velocity_smoother",
    "collision_monitor": "nav2_collision_monitor",
    "bt_navigator": "nav2_bt_navigator",
}
ROBOT = {"radius": 0.22, "max_speed": 1.0, "max_reverse_speed": 1.0, "max_yaw_rate": 3.0}
ROBOT |= {"max_acceleration": 3.0, "max_yaw_acceleration": 4.0}
ODOM = (1.5, -0.7, 0.6)  # the odometry frame's pose in the map
COMMAND_TIMEOUT = 0.5  # s of silence after which the base stops
TICK, TICKS_A_SCAN, TICKS_A_FIX, JITTER = 0.02, 5, 25, 0.02


def bringup(*parts):
    return Path(get_package_share_directory("nav2_bringup"), *parts)


def stock_parameters(plugin=None, shim=False, tolerance=None):
    """Nav2's own file, with only the line `plugin:` changed, if at all; or also with a shim, or other tolerances."""
    parameters = yaml.safe_load(bringup("params", "nav2_params.yaml").read_text())
    server = parameters["controller_server"]["ros__parameters"]
    controller = server["FollowPath"]
    controller["plugin"] = plugin or controller["plugin"]
    if shim:
        controller |= {"plugin": SHIM, "primary_controller": controller["plugin"]}
    if tolerance:
        server["general_goal_checker"] |= {"xy_goal_tolerance": tolerance, "yaw_goal_tolerance": tolerance}
    return parameters


@contextmanager
def busy(count):
    """Keep so many processes busy meanwhile."""
    processes = [subprocess.Popen([sys.executable, "-S", "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for process in processes:
            process.kill()
            process.wait()


def family(pid):
    """A process and its descendants."""
    try:
        children = [int(c) for file in Path(f"/proc/{pid}/task").glob("*/children") for c in file.read_text().split()]
    except OSError:
        children = []
    return [pid, *(each for child in children for each in family(child))]


def usage(pid):
    """The CPU seconds and resident megabytes of a process and its descendants."""
    rows = [Path(f"/proc/{each}/stat").read_text().rpartition(")")[2].split() for each in family(pid)]
    seconds = sum(int(row[11]) + int(row[12]) for row in rows) / os.sysconf("SC_CLK_TCK")
    return seconds, sum(int(row[21]) for row in rows) * os.sysconf("SC_PAGE_SIZE") / 1e6


def transform(now, parent, child, x=0.0, y=0.0, yaw=0.0, z=0.0):
    message = TransformStamped(header=header(now, parent), child_frame_id=child)
    shift, turn = message.transform.translation, message.transform.rotation
    shift.x, shift.y, shift.z, turn.z, turn.w = float(x), float(y), z, math.sin(yaw / 2), math.cos(yaw / 2)
    return message


class Stack:
    """The robot is kinematic, with odometry at 50 Hz and a 360-beam lidar at 10 Hz that has 1 cm of noise.

    Without `amcl`, the map's transform is the true one plus `error`, and jitters by 2 cm at 2 Hz. With a `time_scale`,
    all runs in simulated time at that rate. `trace` has rows (t, x, y, yaw, v, ω), and `commands` rows (t, v, ω).
    `contacts` has the time at which each began.
    """

    def __init__(self, map_file, start, parameters, amcl=False, namespace="", composed=False, time_scale=None):
        self.scene = Scene(
            start=start, goal=start, map=map_file, robot=ROBOT, lidar={"beams": 360}, simulation={"range_noise": 0.01}
        )
        self.simulator, self.trace, self.commands, self.error = Simulator(self.scene), [], [], 0j
        self.contacts, self.lidar_is_on = [], True
        self.simulator.scan(self.scene.lidar)
        self.simulator.advance(1e-6)
        self.node = rclpy.create_node("robot", namespace=namespace, enable_rosout=False)
        self.processes, self._folder = {}, tempfile.TemporaryDirectory()
        self._amcl, self._scale, self._began, self._closing = amcl, time_scale, time.monotonic(), False
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._navigator = ActionClient(self.node, NavigateToPose, "navigate_to_pose")
        self._threads = [threading.Thread(target=self._drive), threading.Thread(target=self._spin)]
        self._namespace, self._composed = namespace, composed
        self._names = [name for name in SERVERS if amcl or name != "amcl"]
        pose = dict(zip(("x", "y", "yaw"), map(float, start), strict=True))
        parameters["amcl"]["ros__parameters"] |= {"set_initial_pose": True, "initial_pose": pose}
        parameters["map_server"] = {"ros__parameters": {"yaml_filename": str(map_file)}}
        parameters["manager"] = {"ros__parameters": {"autostart": True, "node_names": self._names}}
        self._file = Path(self._folder.name, "nav2.yaml")
        self._file.write_text(yaml.safe_dump({namespace: parameters} if namespace else parameters))

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        try:
            for name in self._names:
                if self._composed and name == "controller_server":
                    self._compose()
                else:
                    self._start(name, SERVERS[name], name)
            self._start("manager", "nav2_lifecycle_manager", "lifecycle_manager", "-r", "__node:=manager")
            self.until(lambda: "Managed nodes are active" in self.log or self._has_failed(), 120)
            if self._has_failed():
                raise RuntimeError(f"Nav2 has not come up:\n{self.log}")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        for process in self.processes.values():
            process.send_signal(signal.SIGINT)
        deadline = time.monotonic() + 10
        for process in self.processes.values():
            try:
                process.wait(max(deadline - time.monotonic(), 0.1))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        self._closing = True
        for thread in self._threads:
            thread.join()
        self.node.destroy_node()
        self._folder.cleanup()

    @property
    def log(self):
        return Path(self._folder.name, "log").read_text(errors="replace")

    def now(self):
        return time.time() if self._scale is None else 100 + self._scale * (time.monotonic() - self._began)

    def until(self, condition, patience=60):
        deadline = time.monotonic() + patience
        while not (value := condition()):
            if time.monotonic() > deadline:
                raise TimeoutError(f"Gave up waiting, at {self.simulator.pose}. Nav2 said:\n{self.log[-4000:]}")
            time.sleep(0.05)
        return value

    def call(self, kind, name, **fields):
        client = next((c for c in self.node.clients if c.srv_name == name), None) or self.node.create_client(kind, name)
        self.until(client.service_is_ready)
        time.sleep(0.2)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()

    def send(self, x, y, yaw):
        """Send a NavigateToPose goal. Returns its handle."""
        goal = NavigateToPose.Goal()
        goal.pose.header.frame_id = "map"
        set_pose(goal.pose.pose, x, y, yaw)
        self.until(self._navigator.server_is_ready)
        future = self._navigator.send_goal_async(goal)
        self.until(future.done)
        return future.result()

    def result(self, handle, patience=120):
        future = handle.get_result_async()
        self.until(future.done, patience)
        return future.result()

    def put(self, obstacles):
        """Give the world obstacles that the map does not show. The robot should be at rest."""
        self.simulator = Simulator(replace(self.scene, start=self.simulator.pose, obstacles=obstacles))

    def _has_failed(self):
        return "Aborting bringup" in self.log or any(process.poll() is not None for process in self.processes.values())

    def _remappings(self, name):
        remappings = [f"__ns:=/{self._namespace}", "/tf:=tf", "/tf_static:=tf_static"]
        if name in ("controller_server", "behavior_server", "velocity_smoother"):
            remappings.append("cmd_vel:=cmd_vel_nav")
        if self._namespace:  # the stock file has these at the root
            topics = ("/scan", "/odom", "/map", "/local_costmap/published_footprint")
            remappings += [f"{topic}:=/{self._namespace}{topic}" for topic in topics]
        return remappings

    def _start(self, name, package, executable, *more):
        program = Path(get_package_prefix(package), "lib", package, executable)
        words = ["--ros-args", "--params-file", self._file, "-p", f"use_sim_time:={self._scale is not None}".lower()]
        words += [word for remapping in self._remappings(name) for word in ("-r", remapping)]
        home = os.environ | {"ROS_HOME": f"{self._folder.name}/home"}  # no real base must get this calibration
        with Path(self._folder.name, "log").open("a") as log:
            self.processes[name] = subprocess.Popen([program, *words, *more], stdout=log, stderr=log, env=home)

    def _compose(self):
        from composition_interfaces.srv import LoadNode

        self._start("controller_server", "rclcpp_components", "component_container_isolated")
        component = {"package_name": "nav2_controller", "plugin_name": "nav2_controller::ControllerServer"}
        values = node_parameters(str(self._file), "controller_server") | {"use_sim_time": self._scale is not None}
        component["parameters"] = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        component["remap_rules"] = self._remappings("controller_server")
        if not (answer := self.call(LoadNode, "ComponentManager/_container/load_node", **component)).success:
            raise RuntimeError(answer.error_message)

    def _spin(self):
        while not self._closing:
            self._executor.spin_once(0.2)

    def _drive(self):
        node, random, jitter, ticks = self.node, np.random.default_rng(0), 0j, 0
        commands = Inbox(node, TwistStamped if defaults()["enable_stamped_cmd_vel"] else Twist, "cmd_vel", 10)
        odometry, scans = node.create_publisher(Odometry, "odom", 10), node.create_publisher(LaserScan, "scan", 10)
        tf, clock = node.create_publisher(TFMessage, "tf", 100), node.create_publisher(Clock, "/clock", 10)
        mounts = [transform(0, "base_footprint", "base_link"), transform(0, "base_link", "base_scan", z=0.2)]
        node.create_publisher(TFMessage, "tf_static", profile(1, latched=True)).publish(TFMessage(transforms=mounts))
        now, touched = self.now(), False
        while not self._closing:
            time.sleep(TICK - time.monotonic() % TICK)
            simulator, then, now = self.simulator, now, self.now()
            simulator.advance(now - then)
            for message in commands.take():
                twist = getattr(message, "twist", message)
                simulator.command((twist.linear.x, 0.0, twist.angular.z))
                self.commands.append((now, twist.linear.x, twist.angular.z))
            if self.commands and now - self.commands[-1][0] > COMMAND_TIMEOUT:
                simulator.command((0.0, 0.0, 0.0))
            (x, y, yaw), (v, _, w) = simulator.pose, simulator.velocity
            self.trace.append((now, x, y, yaw, v, w))
            was, touched = touched, simulator.contact and simulator.truth.clearance(simulator.time, x, y, yaw)[0] <= 0
            self.contacts += [now] * bool(touched and not was)
            if self._scale is not None:
                clock.publish(Clock(clock=header(now, "").stamp))
            place = complex(x - ODOM[0], y - ODOM[1]) * cmath.rect(1, -ODOM[2])
            moves = [transform(now, "odom", "base_footprint", place.real, place.imag, yaw - ODOM[2])]
            if ticks % TICKS_A_FIX == 0:
                jitter = complex(*random.uniform(-JITTER, JITTER, 2))
            if not self._amcl and ticks % TICKS_A_SCAN == 0:  # dated ahead, as AMCL's is
                origin = complex(*ODOM[:2]) + jitter + self.error
                moves.append(transform(now + 0.3, "map", "odom", origin.real, origin.imag, ODOM[2]))
            tf.publish(TFMessage(transforms=moves))
            message = Odometry(header=moves[0].header, child_frame_id="base_footprint")
            set_pose(message.pose.pose, place.real, place.imag, yaw - ODOM[2])
            message.twist.twist.linear.x, message.twist.twist.angular.z = float(v), float(w)
            odometry.publish(message)
            if ticks % TICKS_A_SCAN == 0 and self.lidar_is_on:
                scan = simulator.scan(self.scene.lidar)
                message = LaserScan(header=header(now, "base_scan"), range_min=0.05, range_max=scan.range_max)
                message.angle_min, message.angle_max = scan.angle_min, -scan.angle_min
                message.angle_increment, message.ranges = scan.angle_increment, array.array("f", scan.ranges)
                scans.publish(message)
            ticks += 1
