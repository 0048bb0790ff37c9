"""The planner as a process of its own, and a robot for it to drive that a test can interfere with."""

import array
import gc
import math
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path as File

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, Point32, PolygonStamped, PoseStamped, TransformStamped, Twist, TwistStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from cfs_planner.ros.convert import header, set_pose
from cfs_planner.ros.inputs.inbox import Inbox, profile
from cfs_planner.ros.simulation.processes import PLANNER, running
from cfs_planner.setup.settings import parameters_of
from cfs_planner.sim.simulator import Simulator

from test import driving
from test.oracle import broken_limit

BRISK = {"max_speed": 1.5, "max_acceleration": 3.0, "max_yaw_rate": 2.5, "max_yaw_acceleration": 8.0}
ZERO = (0.0, 0.0, 0.0)
PERIOD = 0.05
PATIENCE = 25.0  # s; only a failing test waits this long
TICK = 0.025  # s between the robot's reports


def scene(obstacles=(), **keys):
    return driving.scene(obstacles, robot=BRISK, goal_tolerance=0.15, yaw_tolerance=0.2, **keys)


class Rig:
    """`spoil[topic]` changes each odometry or scan message before it is sent; returning None withholds it.

    The robot obeys each command from the moment when it was sent. So if this process is held up, the planner sees a gap
    in the odometry, and not a base that is slow or that jumps.
    """

    def __init__(self, parameters=None, namespace="", command=PLANNER, arguments=()):
        self.parameters = {
            **parameters_of(scene().robot, scene()),
            "enable_stamped_cmd_vel": False,
            "calibration_file": "",
            **(parameters or {}),
        }
        self._stack, self._lock, self._closing = ExitStack(), threading.Lock(), False
        self._log = self._stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
        arguments = ["-r", f"__ns:=/{namespace}", *arguments]
        self.process = self._stack.enter_context(running(command, self.parameters, arguments, self._log))
        self.node = node = rclpy.create_node("rig", namespace=namespace, start_parameter_services=False)
        self.clock = 100.0 if self.parameters.get("use_sim_time") else None
        self.paused, self.every_tick, self.status, self._sent_at = False, [], {}, []
        self._use(scene())
        self._publishers, self._clients, self._inboxes, self._moved_at = {}, {}, [], time.time()
        self._stamp, self._shown = self.clock or time.time(), Inbox(node, MarkerArray, "cfs_planner/status", 1)
        self._odom = node.create_publisher(
            Odometry, self.parameters.get("odom_topic", "odom"), profile(5, reliable=False)
        )
        self._clock = self.clock and node.create_publisher(Clock, "/clock", 10)
        kind = TwistStamped if self.parameters["enable_stamped_cmd_vel"] else Twist
        self._base = rclpy.create_node("base", namespace=namespace, start_parameter_services=False)  # it is not spun
        self._cmd_vel = self._base.create_subscription(kind, "cmd_vel", lambda message: None, 1000)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 100)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(node)
        self._threads = [threading.Thread(target=target) for target in (self._spin, self._drive)]
        for thread in self._threads:
            thread.start()

    def __enter__(self):
        try:
            self.until(lambda: self.status.get("state") == "idle" or self.process.poll() is not None, 120)
            assert self.process.poll() is None, self.log
            self.until(self._odom.get_subscription_count)
            self.until(lambda: self.node.count_publishers(self._cmd_vel.topic_name))
        except BaseException:
            self.__exit__()
            raise
        gc.freeze()  # a full collection of pytest's and Numba's objects would silence the odometry
        return self

    def __exit__(self, *error):
        self._closing = True
        self.executor.create_task(lambda: None)  # ends its wait
        for thread in self._threads:
            thread.join()
        self._stack.close()
        self._base.destroy_node()
        self.node.destroy_node()

    def reset(self, world=None, **spoil):
        """Put the robot back at the start of a scene, and the planner as it was."""
        assert self.process.poll() is None, self.log
        self.call("stop")
        self.every_tick = []
        self._use(world or scene(), **spoil)
        self.until(self._knows_where_it_is)  # or it would take its goal and its obstacles along in the jump
        self.call("clear_obstacles")
        self.until(lambda: self.status["state"] == "stopped")
        self.commands, self.reports = [], []
        return self

    def _use(self, world, **spoil):
        with self._lock:
            self.simulator, self.spoil, self.commands, self.reports = Simulator(world), spoil, [], []
            self._reported = None

    def put(self, x, y, yaw):
        """Put the robot elsewhere, between two of its steps."""
        with self._lock:
            self.simulator.pose = x, y, yaw

    def _knows_where_it_is(self):
        robots = [each.pose.position for each in drawn(self._shown.take(), "robot")]
        return self._reported and any(math.dist((each.x, each.y), self._reported) < 0.005 for each in robots)

    @property
    def log(self):
        return File(self._log.name).read_text()

    @property
    def pose(self):
        return self.simulator.pose

    def now(self):
        """The time that `pose` is of."""
        return self._stamp

    def until(self, condition, patience=PATIENCE):
        deadline = time.monotonic() + patience
        while not (value := condition()):
            assert time.monotonic() < deadline, (
                f"gave up waiting; status {self.status}, pose {self.pose}\n{self.log[-3000:]}"
            )
            time.sleep(0.01)
        return value

    def publisher(self, topic, kind, **qos):
        key = topic, *qos.items()
        if key not in self._publishers:
            self._publishers[key] = self.node.create_publisher(kind, topic, profile(5000, **qos))
            self.until(self._publishers[key].get_subscription_count)
            time.sleep(0.1)  # the planner's side of the match comes a moment later
        return self._publishers[key]

    def send(self, topic, message, **qos):
        self.publisher(topic, type(message), **qos).publish(message)

    def inbox(self, topic, kind):
        messages = []
        self._inboxes.append(self.node.create_subscription(kind, topic, messages.append, 100))
        return messages

    def close_inboxes(self):
        """Or both processes would work for them until the last test."""
        while self._inboxes:
            self.in_turn(self.node.destroy_subscription, self._inboxes.pop())

    def in_turn(self, function, *arguments):
        """Call it between callbacks. An action client drops an answer that comes before it has noted the request."""
        task = self.executor.create_task(function, *arguments)
        self.until(task.done)
        return task.result()

    def end_every_tick(self):
        """When this returns, none of the actions is running either."""
        ended = threading.Event()
        self.every_tick = [ended.set]
        self.until(ended.is_set)
        self.every_tick = []

    def call(self, name, kind=Trigger, **fields):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, f"cfs_planner/{name}")
            self.until(self._clients[name].service_is_ready)
            time.sleep(0.1)
        future = self._clients[name].call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()

    def set(self, name, value):
        return self.call(
            "set_parameters", SetParameters, parameters=[Parameter(name, value=value).to_parameter_msg()]
        ).results[0]

    def go(self, x, y=0.0, yaw=0.0, frame="odom"):
        self.reports = []
        self.send("goal_pose", goal(x, y, yaw, frame))

    def cruise(self):
        """Set off toward a far goal, and wait until the robot is under way."""
        self.go(100.0)
        self.moves()

    def moves(self):
        self.until(lambda: self.simulator.velocity[0] > 0.4)

    def says(self, words):
        return self.until(lambda: next((r for r in self.reports if words in f"{r['state']}: {r['reason']}"), None))

    def stands(self, words):
        """Wait until the robot is at rest, with `words` in the planner's reason."""
        self.until(
            lambda: (
                words in self.status["reason"]
                and not any(self.simulator.velocity)
                and not any([ZERO, *self.commands][-1])
            )
        )

    def arrives(self, x, y=0.0):
        self.says("reached")
        assert self.pose[:2] == pytest.approx((x, y), abs=0.16)
        assert not self.simulator.contact

    def falls_silent(self):
        """The last command is a zero, and none follows it."""
        self.until(lambda: self.commands and self.commands[-1] == ZERO)
        time.sleep(0.1)
        count = len(self.commands)
        time.sleep(0.3)
        assert (len(self.commands), self.commands[-1]) == (count, ZERO)

    def check_limits(self):
        """Every command is within the limits. A zero may come at once, as it does at the end of a task.

        After late cycles, a command may change by as much as the time since the last cycle's start allows. That start
        lies between the two commands before it. Nothing shows how late the very first command was.
        """
        with self._lock:
            commands = np.reshape(self.commands, (-1, 3))
            gaps = np.diff(self._sent_at, prepend=0.0)
        late = np.convolve(np.append(gaps, 0) > 1.05 * PERIOD, np.ones(4))[: len(gaps)] > 0
        periods = np.where(late, np.maximum(gaps + np.roll(gaps, 1), PERIOD), PERIOD)[len(gaps) - len(commands) :]
        for run in np.split(np.arange(len(commands)), np.flatnonzero(~commands.any(axis=1))):
            moving = run[commands[run].any(axis=1)]
            assert broken_limit(self.simulator.robot, commands[moving], periods[moving]) is None

    def _spin(self):
        while not self._closing:
            self.executor.spin_once()

    def _drive(self):
        while not self._closing:
            self._tick()
            time.sleep(TICK)

    def _obey(self):
        """Move the robot on to the present, through the commands that have come."""
        while True:
            now, taken = time.time(), self._cmd_vel.handle.take_message(self._cmd_vel.msg_type, False)
            self._move_until(now if taken is None else 1e-9 * taken[1]["source_timestamp"])
            if taken is None:
                return
            self.last_message, twist = taken[0], getattr(taken[0], "twist", taken[0])
            self.commands.append((twist.linear.x, twist.linear.y, twist.angular.z))
            self._sent_at.append(1e-9 * taken[1]["source_timestamp"])
            self.simulator.command(self.commands[-1])

    def _move_until(self, moment):
        if (seconds := moment - self._moved_at) > 0:
            self._moved_at = moment
            if not self.paused:
                self.simulator.advance(seconds)

    def _on_report(self, array):
        if array.status[0].name == f"{self.node.get_namespace()}/cfs_planner".lstrip("/"):
            self.status = {pair.key: pair.value for pair in array.status[0].values}
            self.reports.append(self.status)

    def _tick(self):
        with self._lock:
            simulator, then = self.simulator, self.simulator.time
            self._obey()
            if self.paused:
                return
            if self.clock is not None:
                self.clock += simulator.time - then
                self._clock.publish(Clock(clock=header(self.clock, "").stamp))
            self._stamp = self.clock or self._moved_at
            odom = Odometry(header=header(self.now(), "odom"), child_frame_id="base_link")
            set_pose(odom.pose.pose, *simulator.pose)
            odom.twist.twist.linear.x, odom.twist.twist.linear.y, odom.twist.twist.angular.z = simulator.velocity
            if self.spoil.get("odom", lambda message: message)(odom) is not None:
                self._odom.publish(odom)
                self._reported = odom.pose.pose.position.x, odom.pose.pose.position.y
            if simulator.scene.lidar is not None:
                scan = self.spoil.get("scan", lambda message: message)(scan_message(odom.header.stamp, simulator))
                if scan is not None:
                    self._scan_publisher().publish(scan)
        for action in self.every_tick:
            action()

    def _scan_publisher(self):
        if "scan" not in self._publishers:
            self._publishers["scan"] = self.node.create_publisher(LaserScan, "scan", profile(5, reliable=False))
        return self._publishers["scan"]


def changing(**fields):
    """A `spoil` that sets fields; a double underscore in a name is a dot."""

    def change(message):
        for name, value in fields.items():
            *path, last = name.split("__")
            target = message
            for step in path:
                target = getattr(target, step)
            setattr(target, last, value)
        return message

    return change


def goal(x, y=0.0, yaw=0.0, frame="odom"):
    message = PoseStamped(header=header(0, frame))
    set_pose(message.pose, x, y, yaw)
    return message


def transform(parent, child, x, y, yaw, stamp=0.0, upside_down=False):
    message = TransformStamped(header=header(stamp, parent), child_frame_id=child)
    message.transform.translation.x, message.transform.translation.y = float(x), float(y)
    turn, c, s = message.transform.rotation, float(np.cos(yaw / 2)), float(np.sin(yaw / 2))
    turn.x, turn.y, turn.z, turn.w = (c, s, 0.0, 0.0) if upside_down else (0.0, 0.0, s, c)
    return message


def polygon(ring, frame="odom", stamp=0.0):
    message = PolygonStamped(header=header(stamp, frame))
    message.polygon.points = [Point32(x=float(x), y=float(y)) for x, y in ring]
    return message


def marker(kind=Marker.CUBE, at=(0, 0, 0), size=(1, 1, 1), points=(), frame="odom", stamp=0.0, **fields):
    message = Marker(
        header=header(stamp, frame), type=kind, points=[Point(x=float(x), y=float(y)) for x, y in points], **fields
    )
    set_pose(message.pose, *at)
    message.scale.x, message.scale.y, message.scale.z = map(float, size)
    return message


def markers(*items):
    return MarkerArray(markers=list(items))


def drawn(arrays, name):
    """The newest marker of each id in a namespace, as RViz holds them."""
    held = {each.id: each for array in list(arrays) for each in array.markers if each.ns == name}
    return [each for each in held.values() if each.action == Marker.ADD]


def written(arrays):
    return " ".join(each.text.replace("\n", " ") for each in drawn(arrays, "words"))


def grid(cells, resolution=0.1, origin=(0, 0, 0), frame="odom"):
    message = OccupancyGrid(header=header(0, frame), data=array.array("b", np.asarray(cells, np.int8).tobytes()))
    message.info.resolution, (message.info.height, message.info.width) = resolution, np.shape(cells)
    set_pose(message.info.origin, *origin)
    return message


def scan_message(stamp, simulator):
    scan = simulator.scan(simulator.scene.lidar)
    message = LaserScan(angle_min=scan.angle_min, angle_max=-scan.angle_min, angle_increment=scan.angle_increment)
    message.header.stamp, message.header.frame_id = stamp, "base_link"
    message.range_min, message.range_max, message.ranges = 0.02, scan.range_max, array.array("f", scan.ranges)
    return message
