"""Where install.sh stops. The whole of it needs the network and a ROS installation."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def install(tmp_path, *arguments, python, apt=None, **environment):
    """Run a copy, where the sourced ROS has no package. `apt` is a script that stands in for apt-get."""
    (tmp_path / "bin").mkdir()
    for name in ("bash", "dirname", "sed"):
        (tmp_path / "bin" / name).symlink_to(shutil.which(name))
    for name, script in {"apt-get": apt, "sudo": '"$@"'}.items() if apt else ():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    for name in ("install.sh", "package.xml"):
        shutil.copy(ROOT / name, tmp_path)
    ros = {"AMENT_PREFIX_PATH": str(tmp_path), "ROS_DISTRO": "jazzy", "PYTHON": python, "PATH": str(tmp_path / "bin")}
    ros |= environment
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


@pytest.mark.parametrize("screen", ["", ":0"])
def test_in_a_bare_image_it_fetches_apts_lists_first_and_rviz_only_for_a_screen(tmp_path, tmp_path_factory, screen):
    (python := tmp_path_factory.mktemp("bare") / "python3").write_text('#!/bin/sh\n[ "$2" != "import ensurepip" ]\n')
    python.chmod(0o755)
    image = {"AMENT_PREFIX_PATH": "/opt/ros/bare", "ROS_DISTRO": "bare", "DISPLAY": screen, "WAYLAND_DISPLAY": ""}
    update, installing = install(tmp_path, python=str(python), apt='echo "$@" >&2', **image)[1].splitlines()[:2]
    assert update == "update"
    assert {"install", "python3-venv", "ros-bare-rclpy"} <= set(installing.split())
    assert ("ros-bare-rviz2" in installing) == bool(screen)
