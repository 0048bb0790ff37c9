"""The Gazebo world, its parameter file and its launch file agree. Nothing here needs Gazebo or ROS."""

import importlib.util
import math
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely

from cfs_planner import InputError
from cfs_planner.ros.launching import planner_parameters
from cfs_planner.setup.settings import defaults, rules, settings_from

ROOT = Path(__file__).parent.parent
WORLD = ElementTree.parse(ROOT / "gazebo/office.sdf").getroot()[0]
(ROBOT,) = WORLD.findall("model[@name='robot']")
(DRIVE,) = ROBOT.findall("plugin")
(LIDAR,) = ROBOT.iter("sensor")
VALUES = planner_parameters(str(ROOT / "gazebo/robot.yaml"))
BODY = 0.2  # m; the radius of a person's trunk
each_person = pytest.mark.parametrize("actor", WORLD.findall("actor"), ids=lambda actor: actor.get("name"))


def numbers(element, path):
    return np.array(element.findtext(path, "0 0 0 0 0 0").split(), float)


def furniture():
    """The shadow on the floor of everything fixed, walls included."""
    shapes = []
    for model in WORLD.findall("model[static='true']"):
        for visual in model.iter("visual") if model.get("name") != "floor" else []:
            assert not numbers(model, "pose")[3:].any()
            assert not numbers(visual, "pose")[3:].any()
            centre = (numbers(model, "pose") + numbers(visual, "pose"))[:2]
            if visual.find("geometry/box") is None:
                shapes.append(shapely.Point(centre).buffer(float(visual.findtext("geometry/*/radius"))))
            else:
                half = numbers(visual, "geometry/box/size")[:2] / 2
                shapes.append(shapely.box(*centre - half, *centre + half))
    return shapely.union_all(shapes)


def waypoints(actor):
    return numbers(actor, "pose") + np.array([numbers(each, "pose") for each in actor.iter("waypoint")])


def way(actor):
    """As Gazebo walks it: a closed Catmull-Rom spline."""
    a, b, c, d = (np.roll(waypoints(actor)[:-1, None, :2], shift, axis=0) for shift in (1, 0, -1, -2))
    t = np.linspace(0, 1, 15, endpoint=False)[:, None]
    points = b + t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))) / 2
    return shapely.LinearRing(points.reshape(-1, 2))


@pytest.fixture
def launch(monkeypatch, tmp_path):
    """Runs the launch file with stand-ins for ROS and `gz`, and gives what it would start, by name."""

    def run(gz="echo 8.10.0", packages=("ros_gz_bridge", "tf2_ros"), distro="jazzy", display=":0", **arguments):
        ros = MagicMock(Node=dict, ExecuteProcess=dict, LaunchDescription=list, OpaqueFunction=dict)
        ros.get_package_share_directory.return_value = ROOT
        ros.get_packages_with_prefixes.return_value = packages
        ros.DeclareLaunchArgument = lambda name, default_value, description: (name, default_value)
        ros.LaunchConfiguration = str
        ros.IfCondition = lambda name: SimpleNamespace(evaluate=lambda _: given[name] == "true")
        parts = ["launch", "launch.actions", "launch.conditions", "launch.substitutions", "launch_ros.actions"]
        for name in ["ament_index_python.packages", *parts]:
            monkeypatch.setitem(sys.modules, name, ros)
        monkeypatch.setenv("ROS_DISTRO", distro)
        monkeypatch.setenv("DISPLAY", display)
        monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
        monkeypatch.setenv("PATH", str(tmp_path))
        if gz:
            (tmp_path / "gz").write_text(f"#!/bin/sh\n{gz}\n")
            (tmp_path / "gz").chmod(0o755)
        spec = importlib.util.spec_from_file_location("gazebo_launch", ROOT / "launch/gazebo.launch.py")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        *declared, opaque = module.generate_launch_description()
        given = dict(declared) | arguments
        started = opaque["function"](SimpleNamespace(launch_configurations=given))
        return {each.get("package", "gazebo"): each for each in started}

    return run


def test_the_parameter_file_describes_the_worlds_robot():
    assert VALUES.keys() <= rules().keys()
    robot, _, node = settings_from(defaults() | VALUES)
    assert VALUES["robot.radius"] == float(ROBOT.findtext("link/collision[@name='body_collision']//radius"))
    assert (node.odom_topic, *node.scan_topics) == (DRIVE.findtext("odom_topic"), LIDAR.findtext("topic"))
    assert robot.max_reverse_speed <= -float(DRIVE.findtext("min_linear_velocity"))
    limits = {
        "linear_velocity": robot.max_speed,
        "angular_velocity": robot.max_yaw_rate,
        "linear_acceleration": robot.max_acceleration,
        "angular_acceleration": robot.max_yaw_acceleration,
    }
    for name, limit in limits.items():
        assert float(DRIVE.findtext(f"max_{name}")) == -float(DRIVE.findtext(f"min_{name}")) == limit


def test_odometry_has_the_worlds_coordinates_and_the_true_wheels():
    assert not numbers(ROBOT, "pose").any()
    left, right = (ROBOT.find(f"link[@name='{side}_wheel']") for side in ("left", "right"))
    assert numbers(left, "pose")[1] == -numbers(right, "pose")[1] == float(DRIVE.findtext("wheel_separation")) / 2
    assert {wheel.findtext("collision//radius") for wheel in (left, right)} == {DRIVE.findtext("wheel_radius")}


def test_the_world_downloads_nothing():
    assert [each.tag for each in WORLD.iter() if each.tag in ("include", "uri") or "://" in (each.text or "")] == []
    assert all((ROOT / "gazebo" / each.text).is_file() for each in WORLD.iter("filename"))


def test_names_within_a_link_differ():
    """Gazebo crashes on a lidar that has the name of a visual."""
    for link in WORLD.iter("link"):
        names = [each.get("name") for each in link if each.get("name")]
        assert len(names) == len(set(names))


@each_person
def test_a_person_walks_clear_of_the_furniture_the_others_and_the_robots_start(actor):
    others = [way(other).buffer(BODY) for other in WORLD.findall("actor") if other is not actor]
    start = shapely.Point(0, 0).buffer(VALUES["robot.radius"] + 1)
    assert shapely.distance(way(actor), [furniture(), start, *others]).min() > BODY


@each_person
def test_a_person_is_a_mesh_without_links(actor):
    """Gazebo crashes on an actor's link as soon as someone listens to `dynamic_pose/info`."""
    assert actor.find("link") is None
    lines = [line.split() for line in (ROOT / "gazebo" / actor.findtext("skin/filename")).read_text().splitlines()]
    assert max(math.hypot(*map(float, line[1:3])) for line in lines if line[0] == "v") == pytest.approx(BODY, abs=0.001)
    assert all((ROOT / "gazebo" / line[1]).is_file() for line in lines if line[0] == "mtllib")


@each_person
def test_a_person_neither_jumps_nor_spins(actor):
    poses = waypoints(actor)
    assert poses[-1] - poses[0] == pytest.approx([0, 0, 0, 0, 0, 2 * math.pi], abs=0.01)
    assert np.abs(np.diff(poses[:, 5])).max() < math.pi / 2


def test_the_launch_file_bridges_the_worlds_topics_and_places_its_lidar(launch):
    started = launch()
    ways = {word.partition("@")[0]: "in" if "[" in word else "out" for word in started["ros_gz_bridge"]["arguments"]}
    heard = ["clock", DRIVE.findtext("odom_topic"), DRIVE.findtext("tf_topic"), LIDAR.findtext("topic")]
    assert ways == {f"/{topic}": "in" for topic in heard} | {f"/{DRIVE.findtext('topic')}": "out"}
    words = started["tf2_ros"]["arguments"]
    mount = dict(zip(words[::2], words[1::2], strict=True))
    assert mount["--frame-id"] == DRIVE.findtext("child_frame_id")
    assert mount["--child-frame-id"] == LIDAR.findtext("gz_frame_id")
    pose = [float(mount.get(f"--{axis}", 0)) for axis in ("x", "y", "z", "roll", "pitch", "yaw")]
    assert pose == list(numbers(LIDAR, "pose"))


@pytest.mark.parametrize(("distro", "twist"), [("jazzy", "Twist"), ("kilted", "TwistStamped")])
def test_the_bridge_takes_the_command_that_the_planner_sends(launch, distro, twist):
    assert f"/cmd_vel@geometry_msgs/msg/{twist}]gz.msgs.Twist" in launch(distro=distro)["ros_gz_bridge"]["arguments"]


def test_without_its_window_gazebo_needs_no_screen(launch):
    assert {"-s", "--headless-rendering"} <= set(launch(gui="false", display="")["gazebo"]["cmd"])


def test_a_real_robots_file_gives_neither_its_topics_nor_its_calibration(launch, tmp_path):
    (tmp_path / "real.yaml").write_text("/**: {ros__parameters: {margin: 0.3, odom_topic: a, calibration_file: b}}")
    values, clock = launch(params_file=str(tmp_path / "real.yaml"))["cfs_planner"]["parameters"]
    assert (values, clock) == ({"margin": 0.3, "require_scan": True, "calibration_file": ""}, {"use_sim_time": True})


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({"gz": None}, "cannot find gz sim. Run `sudo apt install ros-jazzy-ros-gz`"),
        ({"gz": "echo Invalid arguments"}, "cannot find gz sim"),
        ({"packages": ["tf2_ros"]}, "cannot find ros_gz_bridge. Run `sudo apt install ros-jazzy-ros-gz`"),
        ({"gz": None, "distro": "humble"}, "ros-humble-ros-gzharmonic"),
        ({"display": ""}, "no screen .* Add gui:=false"),
        ({"rviz": "true"}, "ros-jazzy-rviz2"),
        ({"world": "nowhere.sdf"}, "nowhere.sdf: there is no such world file"),
    ],
)
def test_what_is_missing_is_named_before_anything_starts(launch, case, words):
    with pytest.raises(InputError, match=words):
        launch(**case)
