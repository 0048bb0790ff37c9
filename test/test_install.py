"""Where install.sh stops. The whole of it needs the network and a ROS installation."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def install(tmp_path, *arguments, python):
    """Run a copy, where the sourced ROS has no package and there is no rosdep."""
    (tmp_path / "bin").mkdir()
    for name in ("bash", "dirname", "sed"):
        (tmp_path / "bin" / name).symlink_to(shutil.which(name))
    for name in ("install.sh", "package.xml"):
        shutil.copy(ROOT / name, tmp_path)
    ros = {"AMENT_PREFIX_PATH": str(tmp_path), "ROS_DISTRO": "jazzy", "PYTHON": python, "PATH": str(tmp_path / "bin")}
    done = subprocess.run([tmp_path / "install.sh", *arguments], env=os.environ | ros, capture_output=True, text=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bin", "install.sh", "package.xml"]
    return done.returncode, done.stderr


def test_an_unknown_option_gets_the_usage(tmp_path):
    code, said = install(tmp_path, "--portabel", python=sys.executable)
    assert (code, said[:6]) == (2, "Usage:")


def test_it_says_when_python_cannot_load_ros(tmp_path):
    code, said = install(tmp_path, python=shutil.which("false"))
    assert code == 1 and "no python3 here can import rclpy" in said


def test_it_names_the_ros_packages_that_it_cannot_do_without(tmp_path):
    pytest.importorskip("rclpy", reason="needs ROS 2 or the `ros` extra")
    code, said = install(tmp_path, python=sys.executable)
    assert code == 1 and "sudo apt install ros-jazzy-ament-index-python " in said and "rviz2" not in said
