"""The plugin's C++ link against the real Python process. Nav2 is not needed: real nodes hold its parameters."""

import os
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter

from cfs_planner import InputError
from cfs_planner.explain.repeat import repeat
from cfs_planner.incident.file import read
from cfs_planner.ros.convert import header, set_pose
from cfs_planner.ros.nav2 import outcomes
from cfs_planner.ros.nav2.channel import Channel, Kind, Message
from cfs_planner.ros.nav2.costmap import CostmapInput
from cfs_planner.ros.nav2.remote import RemoteParameters
from cfs_planner.sim.simulator import Simulator

from test.driving import scene
from test.ros.rig import BRISK

SOURCE = Path(__file__).parents[3] / "cfs_planner_nav2" / "src"
SERVER = {"controller_frequency": 20.0, "Drive.plugin": "cfs_planner::Controller", "Drive.failure_tolerance": 0.5}
SERVER |= {
    "Drive.vx_max": 1.0,
    "Drive.vx_min": 0.0,
    "Drive.wz_max": 2.0,
    "Drive.patience": 2.0,
    "Drive.outage_tolerance": 5.0,
}
COSTMAP = {"robot_radius": 0.2, "robot_base_frame": "base_link", "plugins": ["inflation_layer"]}
COSTMAP |= {"inflation_layer.plugin": "nav2_costmap_2d::InflationLayer"}


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    built = tmp_path_factory.mktemp("link") / "shell"
    sources = [Path(__file__).with_name("link_shell.cpp"), SOURCE / "link.cpp", SOURCE / "process.cpp"]
    checks = ["-Wall", "-Wextra", "-Werror", "-D_GLIBCXX_ASSERTIONS"]
    subprocess.run(["c++", "-std=c++17", *checks, f"-I{SOURCE}", *sources, "-o", built], check=True)
    return built


def until(condition, patience=120):
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


class Shell:
    def __init__(self, program, *arguments):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen([program, sys.executable, *arguments], **pipes)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.communicate()

    def say(self, *words):
        print(*words, file=self.process.stdin, flush=True)
        line = self.process.stdout.readline()
        assert line, "the link has crashed"
        return line.strip()

    def step(self, *numbers, patience=1.5):
        """The numbers of the answer, if there is one, and its text or else the trouble."""
        self.say("tend")
        answer, text = self.say("step", patience, *(numbers or [0] * 6)).split("|", 1)
        return [float(word) for word in answer.split()], text

    @property
    def child(self):
        return int(Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children").read_text())


class Robot:
    """Steps the planner in simulated time, as the server does."""

    def __init__(self, shell, server):
        self.shell, self.server, self.task, self.speed_limit = shell, server, 0, (0, 0)
        self.simulator = Simulator(scene(robot={"radius": 0.2, **BRISK}))
        self._odom = server.create_publisher(Odometry, "odom", 10)

    def step(self, odometry=True, **options):
        simulator = self.simulator
        message = Odometry(header=header(100 + simulator.time, "odom"), child_frame_id="base_link")
        set_pose(message.pose.pose, *simulator.pose)
        message.twist.twist.linear.x, _, message.twist.twist.angular.z = map(float, simulator.velocity)
        if odometry:
            self._odom.publish(message)
            time.sleep(0.003)
        answer, text = self.shell.step(100 + simulator.time, self.task, 0.15, 0.2, *self.speed_limit, **options)
        simulator.command(tuple(answer[1:]) or (0.0, 0.0, 0.0))
        simulator.advance(0.05)
        return answer, text

    def rest(self):
        """End the task, and wait until the planner has no complaint."""
        self.task, self.speed_limit = 0, (0, 0)
        until(lambda: self.step() == ([0] * 4, "") and not any(self.simulator.velocity))
        self.cells()
        return self

    def cells(self, *edges):
        """A costmap of 200 by 200 cells of 10 cm round the robot."""
        x, y, _ = self.simulator.pose
        self.shell.say("state", int(Kind.CELLS), "odom", x - 10, y - 10, 0.1, 200, 200, *edges)

    def follow(self, metres, frame="odom"):
        self.start, self.task = self.simulator.pose[0], 1 + self.simulator.time
        self.shell.say("state", int(Kind.PATH), frame, self.start, 0, 0, self.start + metres, 0, 0)

    def drive(self, seconds, **options):
        return np.array([self.step(**options)[0] for _ in range(round(seconds / 0.05))])

    def failure(self, **options):
        for _ in range(400):
            answer, text = self.step(**options)
            if answer[0]:
                return answer[0], text
        raise AssertionError("it did not fail")

    def set(self, name, value):
        self.server.set_parameters([Parameter(f"Drive.{name}", value=value)])


@contextmanager
def planner(program, namespace, others=(), **more):
    executor, done, nodes = SingleThreadedExecutor(), threading.Event(), []
    for name, values in (("controller_server", SERVER | more), ("local_costmap", COSTMAP)):
        nodes.append(rclpy.create_node(name, namespace=namespace))
        nodes[-1].declare_parameters("", list(values.items()))
        nodes[-1].declare_parameter("unset.topic", Parameter.Type.STRING)
    for node in (nodes := [*nodes, *others]):
        executor.add_node(node)

    def spin():
        while not done.is_set():
            executor.spin_once(0.05)

    thread = threading.Thread(target=spin)
    thread.start()
    names = [node.get_fully_qualified_name() for node in nodes]
    arguments = ["-m", "cfs_planner.ros.main", "plugin", "Drive", *names, "--ros-args", "-r", f"__ns:=/{namespace}"]
    try:
        with Shell(program, *arguments) as shell:
            yield Robot(shell, nodes[0])
    finally:
        done.set()
        thread.join()
        for node in nodes:
            node.destroy_node()


@pytest.fixture(scope="module")
def running(program):
    with planner(program, "plugin") as robot:
        yield robot


@pytest.fixture
def robot(running):
    return running.rest()


def test_it_follows_a_path_within_the_limits_of_the_former_controller(robot):
    robot.follow(3)
    answers = robot.drive(6)
    assert not answers[:, 0].any()
    assert 0.95 < answers[:, 1].max() <= 1.0 + 1e-6
    assert robot.simulator.pose[0] - robot.start == pytest.approx(3, abs=0.15)
    assert not any(robot.simulator.velocity)


@pytest.mark.parametrize(("limit", "speed"), [((0.3, 0), 0.3), ((50, 1), 0.5)])
def test_a_speed_limit_holds(robot, limit, speed):
    robot.follow(5)
    robot.speed_limit = limit
    assert robot.drive(2)[:, 1].max() == pytest.approx(speed, abs=0.02)


def test_it_makes_the_last_turn_as_soon_as_the_tolerance_allows(robot):
    robot.follow(1)
    robot.shell.say("state", int(Kind.PATH), "odom", robot.start, 0, 0, robot.start + 1, 0, 1.0)
    robot.drive(4)
    x, _, yaw = robot.simulator.pose
    assert 0.04 < robot.start + 1 - x < 0.1  # which leaves room for localisation
    assert yaw == pytest.approx(1.0, abs=0.2)
    robot.simulator.pose = x, 0.0, 0.0


def test_behind_a_smoother_it_plans_only_as_often_as_its_margin_calls_for(program):
    smoother = rclpy.create_node("velocity_smoother", namespace="seldom")
    smoother.declare_parameter("max_velocity", [0.5, 0.0, 2.0])
    with planner(program, "seldom", [smoother], **{"Drive.robot.max_acceleration": 0.5}) as robot:
        robot.rest().follow(3)
        changes = np.diff(robot.drive(0.9)[:, 1]) > 1e-6
        assert changes.sum() >= 7 and not (changes[1:] & changes[:-1]).any()
        assert not robot.drive(8)[:, 0].any()
        assert robot.simulator.pose[0] - robot.start == pytest.approx(3, abs=0.15)
        robot.follow(3)
        assert robot.drive(1.5)[-1, 1] > 0.49
        os.kill(robot.shell.child, signal.SIGSTOP)  # an answer that holds must not hold for ever
        speeds = [[*robot.step(patience=0.01)[0], 0, 0][1] for _ in range(26)]
        assert speeds[0] > 0.44 > speeds[4] and speeds[-1] == 0


@pytest.mark.parametrize(("top", "smoother"), [(0.5, False), (1.5, True)])
def test_a_fast_robot_or_one_without_a_smoother_plans_in_every_cycle(program, top, smoother):
    others = [rclpy.create_node("velocity_smoother", namespace=f"often_{smoother}")] if smoother else []
    for node in others:
        node.declare_parameter("max_velocity", [top, 0.0, 2.0])
    with planner(program, f"often_{smoother}", others, **{"Drive.vx_max": top, "Drive.ax_max": 0.5}) as robot:
        robot.rest().follow(3)
        assert (np.diff(robot.drive(0.6)[2:, 1]) > 1e-6).all()


def test_lethal_cells_stop_it_and_nav2_is_told_to_recover(robot):
    ring = np.ones((200, 200), bool)
    ring[90:110, 90:115] = False
    robot.cells(*np.flatnonzero(np.diff(ring.ravel(), prepend=False)))
    robot.follow(3)
    code, reason = robot.failure()
    assert (code, reason[:8]) == (outcomes.PATIENCE_EXCEEDED, "no route")
    assert robot.simulator.pose[0] - robot.start < 1.3


def test_each_other_cause_has_its_code(robot):
    robot.follow(3, "nowhere")
    assert robot.failure()[0] == outcomes.TF_ERROR
    robot.rest().follow(3)
    robot.drive(0.5)
    assert robot.failure(odometry=False)[0] == outcomes.CONTROLLER_TIMED_OUT
    robot.rest().follow(1e9)
    assert robot.failure()[0] == outcomes.INVALID_PATH


def test_it_stands_through_an_outage_and_then_goes_on(robot):
    robot.follow(3)
    robot.drive(1)
    during = robot.drive(4, odometry=False)
    assert not during[:, 0].any() and not during[30:].any()
    assert not robot.drive(6)[:, 0].any()
    assert robot.simulator.pose[0] - robot.start == pytest.approx(3, abs=0.15)


def test_it_enters_the_tolerance_slowly(robot):
    robot.follow(3)
    while robot.simulator.pose[0] < robot.start + 3 - 0.15:
        speed = robot.step()[0][1]
    assert 0 < speed < 0.25


def test_it_keeps_its_speed_when_every_answer_is_late(robot):
    robot.follow(6)
    speeds = []
    for _ in range(100):
        speeds.append([*robot.step(patience=0)[0], 0, 0][1])
        time.sleep(0.03)
    assert np.median(speeds[40:]) > 0.9


def test_parameters_and_the_footprint_can_change_while_it_runs(robot):
    robot.set("patience", -1.0)
    until(lambda: "patience" in robot.step()[1])
    robot.set("vx_max", 0.4)
    robot.set("patience", 2.0)
    robot.rest().follow(5)
    assert robot.drive(1.5)[:, 1].max() == pytest.approx(0.4, abs=0.02)
    robot.set("vx_max", 1.0)
    robot.cells(100 * 200 + 110, 100 * 200 + 111)
    robot.shell.say("state", int(Kind.OUTLINE), "-", 2, 1, -1, 1, -1, -1, 2, -1)
    assert "overlaps" in robot.step()[1]
    robot.shell.say("state", int(Kind.OUTLINE), "-")


def test_a_smoother_that_starts_late_still_counts(robot):
    smoother = rclpy.create_node("velocity_smoother", namespace="plugin")
    until(lambda: smoother.count_subscribers("/parameter_events"))
    time.sleep(0.5)
    smoother.declare_parameter("max_velocity", [0.6, 0.0, 2.0])
    until(lambda: robot.rest().follow(5) or robot.drive(1.5)[:, 1].max() < 0.61, 20)
    smoother.set_parameters([Parameter("max_velocity", value=[2.0, 0.0, 2.0])])
    until(lambda: robot.rest().follow(5) or robot.drive(1.5)[:, 1].max() > 0.9, 20)
    smoother.destroy_node()


def test_a_server_that_outruns_simulated_time_gets_the_same_command_again(robot):
    robot.follow(5)
    robot.drive(0.2)
    first, again = (robot.shell.step(100 + robot.simulator.time, robot.task, 0.15, 0.2, 0, 0) for _ in range(2))
    assert first == again
    assert 0 < first[0][1] < 0.9


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_a_planner_that_dies_or_hangs_leaves_a_checked_stop_and_is_replaced(robot, how):
    robot.follow(8)
    robot.drive(1)
    os.kill(old := robot.shell.child, how)
    speeds = [robot.simulator.velocity[0]]
    while answer := robot.step(patience=0.045)[0]:  # along the last stop that was checked
        speeds.append(answer[1])
    assert len(speeds) > 3 and speeds[-1] < 0.15 and np.diff(speeds).max() < 1e-6
    until(lambda: any(robot.step(patience=0.045)[0][1:]))  # with the path that the old one was given
    assert not is_running(old)


def test_reading_the_parameters_leaves_nothing_for_a_service_to_queue_behind(running):
    """The planner's process takes one piece of work from its executor every second or two."""
    node = rclpy.create_node("reader", namespace="plugin", start_parameter_services=False)
    RemoteParameters(node, ["/plugin/controller_server", "/plugin/local_costmap"])
    served = []
    node.create_guard_condition(lambda: served.append(True)).trigger()
    spins = next(count for count in range(1, 99) if rclpy.spin_once(node, timeout_sec=0.1) or served)
    node.destroy_node()
    assert spins <= 2


def test_it_reads_what_lyrical_adds(program):
    more = {"path_handler_plugins": ["PathHandler"], "goal_checker_plugins": ["checker"]}
    more |= {"checker.coarse_xy_goal_tolerance": 0.15, "checker.fine_xy_goal_tolerance": 0.04}
    with planner(program, "lyrical", **more) as robot:
        robot.rest().follow(1)
        robot.drive(4)
        assert robot.simulator.pose[0] - robot.start == pytest.approx(1, abs=0.04)
        wall = np.zeros((200, 200), bool)  # the way round is 3 m off the path, which is outside a window of 5 m
        wall[70:130, 120] = True
        robot.rest().cells(*np.flatnonzero(np.diff(wall.ravel(), prepend=False)))
        robot.follow(4)
        assert robot.failure()[0] in (outcomes.PATIENCE_EXCEEDED, outcomes.FAILED_TO_MAKE_PROGRESS)
        assert abs(robot.simulator.pose[1]) < 2.5


def test_a_misspelt_parameter_is_refused_by_name(program):
    with planner(program, "misspelt", **{"Drive.margn": 0.2}) as robot:
        assert "margin" in until(lambda: (text := robot.step()[1]).startswith("refused") and text)


def peer(code):
    return "-c", f"import os, struct, time\nready = struct.pack('=6Id', 8, 0, 0, 1, 1, 0, 0)\n{code}\ntime.sleep(100)"


@pytest.mark.parametrize(
    ("answer", "trouble"),
    [
        ("struct.pack('3I', 3, 2**31, 0)", "malformed"),
        ("struct.pack('3I', 3, 6, 0)", "malformed"),
        ("struct.pack('3I', 3, 4, 2**31)", "malformed"),
        ("struct.pack('3I', 99, 0, 0)", "malformed"),
        ("b'Traceback (most recent call last)'", "malformed"),
        ("ready", "malformed"),
        ("struct.pack('=3I4d', 3, 4, 0, 0, float('nan'), 0, 0)", "not finite"),
    ],
)
def test_a_bad_answer_is_an_error_and_never_a_command(program, answer, trouble):
    with Shell(program, *peer(f"os.write(3, ready); os.read(3, 99); os.write(3, {answer})")) as shell:
        answer, text = until(lambda: "starting" not in (found := shell.step())[1] and found)
        assert answer == []
        assert trouble in text


def test_a_peer_that_reads_nothing_cannot_block_it_and_too_much_is_refused(program):
    with Shell(program, *peer("os.write(3, ready)")) as shell:
        assert "too large" in shell.say("state", int(Kind.PATH), "x" * 5000)
        shell.say("state", int(Kind.PATH), "map", *[0] * 300_000)
        until(lambda: "not answered" in shell.step(patience=0.01)[1])


@pytest.mark.parametrize("ending", ["killed", "closed"])
def test_no_process_outlives_the_server(program, ending):
    with Shell(program, *peer("os.write(3, ready)")) as shell:
        until(lambda: "not answered" in shell.step(patience=0.01)[1])
        os.kill(child := shell.child, signal.SIGSTOP)
        if ending == "killed":
            shell.process.kill()
    until(lambda: not is_running(child), 10)


def test_seeded_garbage_is_an_error_or_the_end_and_nothing_else(running):
    from cfs_planner import Controller
    from cfs_planner.messages.frames import Frames
    from cfs_planner.messages.rigid import Placement

    random, frames, seen = np.random.default_rng(0), Frames(), set()
    frames.add_odometry(Placement(1.0, "odom", "base_link", (0, 0, 0, 0, 0, 0, 1), (0, 0, 0)), "odom")
    costmap = CostmapInput(frames, Controller(running.simulator.robot).world)
    for _ in range(400):
        ours, theirs = socket.socketpair()
        with ours, theirs:
            theirs.sendall(struct.pack("3I", *random.choice([0, 3, 4, 5, 6, 7, 9, 2**31], 3)) + random.bytes(60))
            theirs.close()
            try:
                seen.add(type(Channel(ours).receive()))
            except (InputError, EOFError) as error:
                seen.add(type(error))
        numbers = random.choice([0, 1, 2, 3, 3, 0.5, -1, 1e12, np.nan, np.inf], random.integers(5, 9))
        costmap.take(Message(Kind.CELLS, numbers, "odom"))
        seen.add(costmap.read(1.0, True)[:17])
    assert seen == {Message, InputError, EOFError, "", "the local costmap"}


def test_run_by_hand_it_says_what_it_is_for():
    done = subprocess.run([sys.executable, "-m", "cfs_planner.ros.main", "plugin"], capture_output=True, text=True)
    assert (done.returncode, "controller_server" in done.stderr) == (2, True)


def test_a_task_that_fails_leaves_an_incident_that_repeats(program, tmp_path):
    with planner(program, "incident", **{"Drive.incident_folder": str(tmp_path)}) as robot:
        robot.rest().follow(3)
        robot.drive(1.0)
        assert robot.failure(odometry=False)[0] == outcomes.CONTROLLER_TIMED_OUT
        (path,) = until(lambda: list(tmp_path.glob("*_blocked.mcap")), 30)
    repetition = repeat(read(path))
    assert (repetition.from_snapshot, repetition.parting, repetition.moment.outputs.cause) == (True, None, "input")
