"""What needs a planner of its own: how it starts and ends, simulated time, and a solver that misbehaves."""

import itertools
import json
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from PIL import Image
from visualization_msgs.msg import MarkerArray

from cfs_planner.robot import calibration
from cfs_planner.ros.simulation.processes import PLANNER, running

from test.ros.rig import ZERO, Rig, drawn, marker, markers, written

# The real node, with a solver that does what a file says.
FAULTY = """
import pathlib, sys, time
from cfs_planner.qp.osqp_solver import OsqpEstimator
from cfs_planner.qp.problem import Solution
from cfs_planner.ros.main import planner
real, orders = OsqpEstimator.solve, pathlib.Path(sys.argv.pop(1))
def solve(self, problem):
    order = orders.read_text()
    if order == "overrun":
        print("a slow solve", flush=True)
    if order == "raise":
        raise ZeroDivisionError("on purpose")
    time.sleep({"overrun": 0.2, "hang": 2.0}.get(order, 0))
    answers = {"fail": Solution("failed"), "garbage": Solution("solved", problem.gradient * float("nan"))}
    return answers.get(order) or real(self, problem)
OsqpEstimator.solve = solve
planner()
"""
# The real node, which is still compiling for as long as a file exists.
SLOW_START = """
import os, sys, time
from cfs_planner.control import warm_up
from cfs_planner.ros.main import planner
real, gate = warm_up.warm_up_leanly, sys.argv.pop(1)
def held():
    while os.path.exists(gate):
        time.sleep(0.05)
    real()
warm_up.warm_up_leanly = held
planner()
"""
WITHOUT_EXTRAS = (
    "import sys; sys.modules.update(tf2_msgs=None, nav2_msgs=None); from cfs_planner.ros.main import planner; planner()"
)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_with_one_zero(number):
    with Rig(namespace=number.name.lower(), command=("-c", WITHOUT_EXTRAS)) as rig:
        rig.cruise()
        rig.process.send_signal(number)
        assert rig.process.wait(20) == 0
        rig.falls_silent()
        assert rig.commands[-2] != ZERO
        assert "Traceback" not in rig.log
        assert "tf2_msgs is not installed" in rig.log
        assert "nav2_msgs is not installed" in rig.log


def test_a_solver_that_misbehaves(tmp_path):
    orders = tmp_path / "orders"
    orders.write_text("")
    with Rig(namespace="faulty", command=("-c", FAULTY, str(orders))) as rig:
        rig.cruise()
        for order, words in (
            ("fail", "no usable answer"),
            ("garbage", "no usable answer"),
            ("overrun", "took too long"),
        ):
            orders.write_text(order)
            rig.stands(words)
            slow, sent = rig.log.count("a slow solve"), len(rig.commands)
            rig.until(lambda sent=sent: len(rig.commands) >= sent + 6)
            assert rig.log.count("a slow solve") < slow + 4, "after overruns in a row it must rest, and only brake"
            orders.write_text("")
            rig.moves()
        rig.check_limits()
        orders.write_text("hang")
        rig.falls_silent()
        orders.write_text("")
        rig.moves()
        orders.write_text("raise")
        rig.says("internal error: ZeroDivisionError")
        rig.falls_silent()
        orders.write_text("")
        rig.cruise()


def test_while_it_starts_a_goal_is_shown_as_waiting_and_obstacles_are_all_kept(tmp_path):
    """More come than DDS would hold for it."""
    (tmp_path / "gate").touch()
    rig = Rig(namespace="slow_start", command=("-c", SLOW_START, str(tmp_path / "gate")))
    with ExitStack() as stack:
        stack.push(rig)
        rig.until(lambda: rig.status.get("state") == "starting")
        rig.send("obstacles", markers(marker(at=(0, 0, 0))))
        numbers = itertools.count()

        def chatter(times):  # each is another message, which takes time to read
            for number in itertools.islice(numbers, times):
                rig.send("obstacles", markers(marker(at=(50, 0, 0), id=1, text=str(number))))

        for _ in range(21):
            chatter(100)
            time.sleep(0.05)
        rig.every_tick.append(lambda: chatter(6))  # these go on coming while it reads the others
        shown = rig.inbox("cfs_planner/status", MarkerArray)
        rig.go(3.0)
        rig.until(lambda: "it will then drive to the goal" in written(shown))
        assert written(shown).startswith("starting: ")
        assert drawn(shown, "robot") and drawn(shown, "goal") and not rig.commands
        (tmp_path / "gate").unlink()
        rig.until(lambda: rig.status["state"] != "starting", 120)
        rig.says("an obstacle overlaps")
        assert "faster than" not in rig.log


def test_simulated_time_that_pauses_and_jumps_back():
    with Rig({"use_sim_time": True, "enable_stamped_cmd_vel": True}, "sim_time") as rig:
        rig.cruise()
        assert rig.last_message.header.frame_id == "base_link"
        assert rig.last_message.header.stamp.sec == pytest.approx(rig.clock, abs=2)
        rig.paused = True
        rig.says("simulated time is not running")
        rig.falls_silent()
        rig.paused = False
        rig.moves()
        time.sleep(0.2)
        rig.clock = 10.0
        rig.says("time has jumped back")
        rig.go(rig.pose[0] + 1.0)
        rig.says("reached")


@pytest.mark.parametrize(
    ("parameters", "words"),
    [({"robot.max_sped": 1.0}, "did you mean 'robot.max_speed'"), ({"margin": -1}, "margin: must be at least 0")],
)
def test_a_bad_parameter_is_one_line_and_exit_2(parameters, words, tmp_path):
    with (tmp_path / "log").open("w") as log, running(PLANNER, parameters, output=log) as process:
        assert process.wait(60) == 2
    (line,) = (tmp_path / "log").read_text().splitlines()
    assert words in line


def test_the_demo_arrives_and_leaves_an_animation(tmp_path):
    command = [sys.executable, "-m", "cfs_planner", "demo", "--plot", tmp_path / "demo.gif"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "reached, no contact" in done.stdout
    assert Image.open(tmp_path / "demo.gif").n_frames > 50


def test_what_it_has_learnt_of_the_base_is_kept_over_a_restart(tmp_path):
    file = tmp_path / "kept/calibration.json"
    with Rig({"calibration_file": str(file)}, "learning") as rig:
        rig.go(2.0)
        rig.arrives(2.0)
        rig.process.send_signal(signal.SIGINT)
        assert rig.process.wait(20) == 0
    contents = json.loads(file.read_text())
    assert contents["shown_braking"] > 1
    contents["learnt"]["delay"], contents["covariance"] = 0.23, (1e-4 * np.eye(8)).tolist()
    calibration.save(contents, file)
    with Rig({"calibration_file": str(file)}, "restarted") as rig:
        rig.until(lambda: rig.status.get("base_delay") == "0.23")


def test_a_calibration_file_that_is_something_else_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("my notes")
    with Rig({"calibration_file": str(tmp_path / "notes.txt")}, "mistaken") as rig:
        rig.cruise()
        assert "not valid JSON" in rig.log
    assert (tmp_path / "notes.txt").read_text() == "my notes"
