import subprocess
import sys

import pytest
import yaml

from cfs_planner.cli.main import main
from cfs_planner.ros.launching import beside_nav2, from_nav2, planner_parameters
from cfs_planner.setup.settings import defaults, rules, settings_from

NAV2 = """
/**: {ros__parameters: {use_sim_time: True}}
controller_server:
  ros__parameters:
    odom_topic: wheels/odom
    controller_plugins: [Fast, Slow]
    Fast: {plugin: "nav2_mppi_controller::MPPIController", vx_max: 9e-1, vx_min: 0, ax_max: 0.6}
    Slow: {plugin: "cfs_planner::Controller", robot: {max_speed: 0.2}, cloud_topics: []}
local_costmap:
  local_costmap:
    ros__parameters:
      footprint: "[[0.4, 0.3], [0.4, -0.3], [-0.2, 0]]"
      obstacle_layer: {observation_sources: "on", "on": {data_type: LaserScan}}
"""


@pytest.fixture
def nav2(tmp_path):
    (tmp_path / "nav2.yaml").write_text(NAV2)
    return str(tmp_path / "nav2.yaml")


def test_the_printed_file_has_the_reading_with_its_sources_and_assumptions(nav2, tmp_path, capsys):
    assert main(["setup", "--nav2", nav2]) == 0
    text, errors = capsys.readouterr()
    (tmp_path / "robot.yaml").write_text(text)
    values = planner_parameters(str(tmp_path / "robot.yaml"))
    assert values.keys() <= rules().keys() and values.items() >= {"require_scan": True}.items()
    assert {name: values[name] for name in from_nav2(nav2)} == from_nav2(nav2)
    assert yaml.safe_load(text)["/**/cfs_planner"]["ros__parameters"]["scan_topics"] == ["on"]
    assert settings_from(defaults() | values).robot.max_speed == 0.9
    assert "max_speed: 0.9 # m/s; controller_server.Fast.vx_max" in " ".join(text.split())
    assert "# - robot.max_deceleration: Nav2 states no such limit" in text and "robot.max_deceleration" in errors


def test_another_controller_can_be_chosen(nav2, capsys):
    assert main(["setup", "--nav2", nav2, "--controller", "Slow"]) == 0
    values = yaml.safe_load(capsys.readouterr().out)["/**/cfs_planner"]["ros__parameters"]
    assert (values["robot"]["max_speed"], values["cloud_topics"]) == (0.2, [""])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "give --nav2 FILE, --bag BAG or both"),
        ("--nav2 {}.gone", "cannot read it"),
        ("--nav2 {} --controller Slo", "did you mean 'Slow'"),
        ("--nav2 config/planner.yaml", "this is no Nav2 parameter file"),
        ("--bag {}", "this is not a bag"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_printed(nav2, capsys, monkeypatch, request, arguments, words):
    monkeypatch.chdir(request.config.rootpath)
    assert main(["setup", *arguments.format(nav2).split()]) == 2
    text, errors = capsys.readouterr()
    assert not text and words in errors


def test_the_launch_file_takes_nav2s_topics_unless_its_arguments_name_others(nav2, tmp_path):
    def node(**arguments):
        return beside_nav2({"nav2_params_file": nav2, "odom": "odom", "scan": "scan", **arguments}).settings().node

    (tmp_path / "own.yaml").write_text("cfs_planner: {ros__parameters: {odom_topic: mine, margin: 0.02}}")
    assert (node().odom_topic, node().scan_topics) == ("wheels/odom", ("on",))
    # These two are what the launch file remaps to its arguments.
    assert (node(odom="other").odom_topic, node(scan="other").scan_topics) == ("odom", ("scan",))
    assert node(params_file=str(tmp_path / "own.yaml")).odom_topic == "mine"


def test_the_launch_files_reading_needs_no_library_that_ros_lacks(nav2):
    hide = "import sys; sys.modules.update(dict.fromkeys(['numba', 'scipy', 'shapely', 'osqp']))"
    use = f"from cfs_planner.ros.launching import from_nav2; print(from_nav2({nav2!r}))"
    done = subprocess.run([sys.executable, "-c", f"{hide}; {use}"], capture_output=True, text=True)
    assert done.stdout.strip() == str(from_nav2(nav2)), done.stderr


def test_an_overlay_wins_and_any_text_comes_back_as_it_was(tmp_path, capsys):
    base = "controller_server: {ros__parameters: {FollowPath: {plugin: 'dwb_core::DWBLocalPlanner', max_vel_x: 0.9, "
    (tmp_path / "base.yaml").write_text(base + "max_vel_theta: 0.8}}}\n")
    frame = r'"a\x7f\x85\u2028\ufeff\x9b字"'
    overlay = (
        f"local_costmap: {{local_costmap: {{ros__parameters: {{robot_radius: 0.2, robot_base_frame: {frame}}}}}}}\n"
    )
    overlay += "/**/controller_server: {ros__parameters: {FollowPath.max_vel_x: 0.4}}\n"
    (tmp_path / "overlay.yaml").write_text(overlay, encoding="utf-8")
    assert main(["setup", "--nav2", str(tmp_path / "base.yaml"), "--nav2", str(tmp_path / "overlay.yaml")]) == 0
    values = yaml.safe_load(capsys.readouterr().out)["/**/cfs_planner"]["ros__parameters"]
    assert (values["robot"]["max_speed"], values["robot"]["max_yaw_rate"]) == (0.4, 0.8)
    assert values["base_frame"] == yaml.safe_load(frame)
