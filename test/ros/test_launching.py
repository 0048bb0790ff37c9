import ast
import signal
import subprocess
import sys
from pathlib import Path
from shutil import which
from xml.etree import ElementTree

import pytest
import yaml

from cfs_planner import InputError, load_scene
from cfs_planner.ros.launching import for_simulator, from_nav2, layout_for, planner_parameters
from cfs_planner.ros.simulation.scene_parameters import fleet_parameters, scene_parameters
from cfs_planner.setup.settings import defaults, parameters_of, rules, settings_from
from cfs_planner.sim.examples import example_names
from cfs_planner.sim.simulator import robot_of

ROOT = Path(__file__).parent.parent.parent
NAV2 = """
local_costmap: {local_costmap: {ros__parameters: {robot_radius: 0.2, footprint: "[[0.3, 0.2], [0, 0], [0.3, -0.2]]"}}}
global_costmap: {global_costmap: {ros__parameters: {robot_radius: 9.0}}}
velocity_smoother:
  ros__parameters: {max_velocity: [0.8, 0.0, 2.0], min_velocity: [-0.3, 0.0, -1.5], max_decel: [-0.7, 0.0, -4.0]}
controller_server:
  ros__parameters: {goal_checker_plugins: [mine], mine: {xy_goal_tolerance: 0.3, stateful: True}}
"""


def test_the_shipped_parameter_file_is_valid():
    values = planner_parameters(str(ROOT / "config/planner.yaml"))
    assert values.keys() <= rules().keys()
    assert "robot.max_speed" in values
    assert settings_from(defaults() | values) == settings_from(defaults())


def test_a_parameter_file_for_another_node_is_refused(tmp_path):
    (tmp_path / "file.yaml").write_text("cfs_planer: {ros__parameters: {margin: 1}}")
    with pytest.raises(InputError, match="no 'ros__parameters' under 'cfs_planner'"):
        planner_parameters(str(tmp_path / "file.yaml"))


def test_topics_are_a_list_or_one_name():
    node = settings_from(defaults() | {"scan_topics": [""], "cloud_topics": "/camera/points"}).node
    assert (node.scan_topics, node.cloud_topics) == ((), ("/camera/points",))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"scan_topics": ["front scan"]}, "scan_topics: expected the name of a topic"),
        ({"odom_topic": ""}, "odom_topic: expected the name of a topic"),
        ({"cloud_topics": ["scan"]}, "'scan' is in more than one"),
        ({"scan_topics": [], "require_scan": True}, "name no topic"),
    ],
)
def test_topics_that_cannot_work_are_refused(values, words):
    with pytest.raises(InputError, match=words):
        settings_from(defaults() | values)


def test_the_robot_is_read_from_nav2s_parameters(tmp_path):
    (tmp_path / "nav2.yaml").write_text(NAV2)
    robot, control, _ = settings_from(defaults() | from_nav2(str(tmp_path / "nav2.yaml")))
    assert (len(robot.footprint), robot.drive, robot.max_speed, robot.max_reverse_speed) == (
        3,
        "differential",
        0.8,
        0.3,
    )
    assert (robot.max_yaw_rate, robot.max_deceleration, robot.max_yaw_acceleration, control.goal_tolerance) == (
        1.5,
        0.7,
        3.2,
        0.3,
    )


def test_in_the_simulator_a_file_gives_the_robot_but_not_its_sensors():
    values = {"robot.max_speed": 0.7, "margin": 0.2, "require_scan": True, "scan_topics": ["front"]}
    values |= {"cloud_topics": ["points"], "odom_topic": "wheels", "odom_frame": "world", "base_frame": "axle"}
    robot, control, node = settings_from(defaults() | for_simulator(values))
    assert (robot.max_speed, control.margin, node) == (0.7, 0.2, settings_from(defaults()).node)


@pytest.mark.parametrize(
    ("name", "stamped"), [("humble", False), ("jazzy", False), ("kilted", True), ("lyrical", True), ("rolling", True)]
)
def test_the_type_of_cmd_vel_is_that_of_the_distributions_nav2(monkeypatch, name, stamped):
    monkeypatch.setenv("ROS_DISTRO", name)
    assert defaults()["enable_stamped_cmd_vel"] is stamped


@pytest.mark.parametrize("distribution", ["humble", "jazzy", "kilted", "lyrical"])
@pytest.mark.parametrize("task", ["to_pose", "through_poses"])
def test_each_tree_sends_its_paths_to_the_planner(task, distribution):
    root = ElementTree.parse(ROOT / f"behavior_trees/{task}_{distribution}.xml").getroot()
    (follow,) = root.iter("FollowPath")
    assert follow.get("server_name") == "cfs_planner/follow_path"
    assert ("BTCPP_format" in root.attrib) == ("error_code_id" in follow.attrib) == (distribution != "humble")
    (remedies,) = root.iter("RoundRobin")  # it wraps round by itself before Lyrical, and refuses the port there
    assert remedies.get("wrap_around") == ("true" if distribution == "lyrical" else None)


def test_the_rviz_layout_shows_what_the_node_publishes():
    manager = yaml.safe_load((ROOT / "config/planner.rviz").read_text())["Visualization Manager"]
    topics = {item["Topic"]["Value"] for item in manager["Displays"] + manager["Tools"] if "Topic" in item}
    assert topics >= {"local_plan", "route", "goal_pose", "clicked_point"}
    assert topics >= {"cfs_planner/markers", "cfs_planner/status", "cfs_planner/map", "cfs_simulator/world"}


@pytest.mark.parametrize("name", [*example_names(), str(ROOT / "test/released/00a9178/scenes/every_key.yaml")])
def test_a_scene_gives_the_planner_its_own_robot_and_settings(name):
    scene, (robot, control, _) = load_scene(name), settings_from(defaults() | scene_parameters(name))
    assert parameters_of(robot, control) == parameters_of(robot_of(scene), scene)


def test_each_robot_of_a_scene_gets_its_own_parameters_and_displays():
    fleet = fleet_parameters("warehouse", "site")
    for member, (name, values) in zip(load_scene("warehouse").members(), fleet.items(), strict=True):
        robot, _, node = settings_from(defaults() | values)
        assert (name, robot, node.fleet_topic) == (member.name, member.robot, "/site/fleet")
    displays = yaml.safe_load(layout_for(list(fleet), ROOT / "config/planner.rviz"))["Visualization Manager"][
        "Displays"
    ]
    assert {f"{name}/local_plan" for name in fleet} <= {each["Topic"]["Value"] for each in displays if "Topic" in each}
    assert fleet_parameters("doorway") == {}


HUMBLES_NUMPY = "import numpy, numpy.typing; numpy.floating = numpy.integer = numpy.number = numpy.generic = object"
"""In NumPy 1.21, those cannot be subscripted."""


@pytest.mark.parametrize(
    ("name", "call"), [("planner", "scene_parameters('doorway')"), ("nav2", "beside_nav2({'nav2_params_file': file})")]
)
def test_a_launch_file_needs_no_library_that_ros_lacks(name, call, tmp_path):
    (tmp_path / "nav2.yaml").write_text(NAV2)
    source = ast.parse((ROOT / f"launch/{name}.launch.py").read_text())
    ours = [ast.unparse(node) for node in source.body if getattr(node, "module", "").startswith("cfs_planner")]
    hide = "import sys; sys.modules.update(dict.fromkeys(['numba', 'scipy', 'shapely', 'osqp']))"
    lines = [hide, HUMBLES_NUMPY, *ours, f"file = '{tmp_path}/nav2.yaml'", call]
    subprocess.run([sys.executable, "-c", "\n".join(lines)], check=True)


@pytest.mark.skipif(not which("ros2"), reason="needs `ros2 launch`, from a ROS 2 installation")
@pytest.mark.parametrize("options", [[], ["namespace:=one", "use_sim_time:=true"]])
def test_ros2_launch_gives_a_robot_that_drives_to_a_click(options):
    from ament_index_python.packages import get_packages_with_prefixes

    if "cfs_planner" not in get_packages_with_prefixes():
        pytest.skip("needs the package to be built with colcon and sourced")
    command = ["ros2", "launch", "cfs_planner", "planner.launch.py", "sim:=true", *options]
    click = ["ros2", "topic", "pub", "-t", "2", f"{'/one' * bool(options)}/goal_pose", "geometry_msgs/PoseStamped"]
    limit = ["timeout", "--foreground", "-s", "INT", "180"]  # one signal only: several at once can hang Humble's launch
    with subprocess.Popen([*limit, *command], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as launch:
        try:
            assert any("idle" in line for line in launch.stdout)
            subprocess.run([*click, "{header: {frame_id: odom}, pose: {position: {x: 3.5}}}"], check=True, timeout=60)
            assert "reached" in next(
                line for line in launch.stdout if any(w in line for w in ("reached", "blocked", "Contact"))
            )
        finally:
            launch.send_signal(signal.SIGINT)
        assert launch.stdout.read().count("process has finished cleanly") == 2
