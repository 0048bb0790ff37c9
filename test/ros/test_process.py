"""What needs a planner of its own: how it starts and ends, simulated time, and a solver that misbehaves."""

import signal
import subprocess
import sys
import time

import pytest
from PIL import Image

from cfs_planner.ros.processes import PLANNER, running

from test.ros.rig import ZERO, Rig

# The real node, with a solver that does what a file says.
FAULTY = """
import pathlib, sys, time
from cfs_planner.qp.osqp_solver import OsqpEstimator
from cfs_planner.qp.problem import Solution
from cfs_planner.ros.main import planner
real, orders = OsqpEstimator.solve, pathlib.Path(sys.argv.pop(1))
def solve(self, problem):
    order = orders.read_text()
    if order == "raise":
        raise ZeroDivisionError("on purpose")
    time.sleep({"overrun": 0.2, "hang": 2.0}.get(order, 0))
    answers = {"fail": Solution("failed"), "garbage": Solution("solved", problem.gradient * float("nan"))}
    return answers.get(order) or real(self, problem)
OsqpEstimator.solve = solve
planner()
"""
WITHOUT_EXTRAS = (
    "import sys; sys.modules.update(tf2_ros=None, nav2_msgs=None); from cfs_planner.ros.main import planner; planner()"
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
        assert "tf2_ros is not installed" in rig.log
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
