import numpy as np
import pytest

from cfs_planner import drive
from cfs_planner.cli.main import main
from cfs_planner.ros.launching import planner_parameters
from cfs_planner.setup.settings import defaults, settings_from
from cfs_planner.sim.simulator import Simulator

from test.bags import recording
from test.driving import CAR, scene
from test.oracle import box

START = 500.0
BASE = {"max_speed": 0.8, "max_reverse_speed": 0.3, "max_yaw_rate": 1.2}
BASE |= {"max_acceleration": 0.6, "max_deceleration": 1.1, "max_yaw_acceleration": 2.0}
BY_HAND = [(0, 0), (1, 0), (0, 0), (0, 1), (0, -1), (0.5, 0.5), (1, 0), (0, 0), (-0.5, 0), (0, 0)]


def record(path, robot=BASE, stick=(1.0, 0.0, 1.5), commands="/cmd_vel", stamped=False, lidar=True, **faults):
    """Someone drives with a joystick whose ends are `stick`, and holds each position for 2.5 s."""
    world = scene([box(20, -30, 21, 30)], robot={"radius": 0.2, **robot}, simulation=faults, lidar={"beams": 30})
    simulator = Simulator(world)
    with recording(path) as bag:
        bag.delay = 7200.0  # the recorder's clock is not the robot's
        bag.transform(START, "base_link", "laser", (0.0, 0.0, 0.0), "/tf_static")
        for step, (ahead, round_) in enumerate(np.repeat(BY_HAND, 50, axis=0).tolist()):
            odometry, told = simulator.odometry(), (ahead * stick[0], round_ * stick[1], round_ * stick[2])
            time = START + odometry.time
            bag.odometry(time, odometry.pose, odometry.velocity, "/wheels/odometry")
            if lidar and step % 5 == 0:
                bag.scan(time, simulator.scan(world.lidar), topic="/front/ranges")
            if commands:
                bag.command(time, told, commands, stamped)
            bag.command(time, (0.3 * (step // 70 % 2), 0.0, 0.0), "/another/cmd_vel")
            simulator.command(told)
            simulator.advance(0.05)
    return path


@pytest.fixture
def setup(capsys, tmp_path):
    def setup(*arguments):
        """The settings that the printed file gives, and its text."""
        assert main(["setup", *map(str, arguments)]) == 0
        (tmp_path / "robot.yaml").write_text(text := capsys.readouterr().out)
        return settings_from(defaults() | planner_parameters(str(tmp_path / "robot.yaml"))), " ".join(text.split())

    return setup


@pytest.mark.parametrize(
    "faults", [{}, {"delay": 0.25, "twist_window": 0.2}, {"delay": 0.1, "lag": 0.2, "yaw_noise": 0.002}], ids=str
)
def test_it_measures_the_delay_and_the_limits_of_a_base(setup, tmp_path, faults):
    (robot, _, _), _ = setup("--bag", record(tmp_path / "bag", **faults))
    assert robot.command_delay == pytest.approx(faults.get("delay", 0) + faults.get("lag", 0), abs=0.05)
    for name, true in BASE.items():
        assert 0.8 * true <= getattr(robot, name) <= 1.1 * true, name


def test_it_measures_a_base_that_the_planner_drove(setup, tmp_path):
    world = scene([box(1.5, -1, 2, 0.5), box(3.5, 0, 4, 3)], (5.5, 1, 2), simulation={"delay": 0.15, "lag": 0.15})
    with recording(tmp_path / "bag") as bag:

        def observe(simulator, controller, command):
            odometry = simulator.odometry()
            bag.odometry(START + odometry.time, odometry.pose, odometry.velocity)
            bag.command(START + odometry.time, command.velocity)

        fastest = drive(world, observer=observe).states[:, 4].max()
    (robot, _, _), _ = setup("--bag", tmp_path / "bag")
    assert (robot.command_delay, robot.max_speed) == pytest.approx((0.3, fastest), abs=0.05)


def test_it_finds_the_topics_and_the_file_serves_to_replay_the_bag(setup, tmp_path):
    bag = record(tmp_path / "bag", commands="/drive/cmd", stamped=True)
    (robot, control, node), text = setup("--bag", bag)
    assert (node.odom_topic, node.scan_topics, node.require_scan) == ("/wheels/odometry", ("/front/ranges",), True)
    assert (robot.drive, node.enable_stamped_cmd_vel, control.scan_timeout) == ("differential", True, 0.8)
    assert "it followed /drive/cmd" in text and "robot.radius: a recording does not show the outline" in text
    assert main(["replay", str(bag), "--params", str(tmp_path / "robot.yaml")]) == 0


def test_without_its_commands_or_a_lidar_it_measures_the_limits_and_no_delay(setup, tmp_path):
    (robot, _, node), text = setup("--bag", record(tmp_path / "bag", commands="", lidar=False, delay=0.3))
    assert robot.command_delay == 0 and "/another/cmd_vel do not explain the motion" in text
    assert not node.require_scan and "no scan or cloud" in text
    for name, true in BASE.items():
        assert 0.8 * true <= getattr(robot, name) <= 1.1 * true, name


def test_a_recording_lowers_nav2s_limits_only_where_the_base_fell_short(setup, tmp_path):
    (tmp_path / "nav2.yaml").write_text("""
local_costmap: {local_costmap: {ros__parameters: {robot_radius: 0.25}}}
controller_server: {ros__parameters: {FollowPath: {robot.max_deceleration: 3.0}}}
velocity_smoother:
  ros__parameters: {max_velocity: [0.7, 0, 0.5], min_velocity: [0, 0, -0.5], max_accel: [2.5, 0, 1.0]}
""")
    bag = record(tmp_path / "bag", stick=(0.5, 0.0, 1.0), delay=0.2)
    (robot, _, node), _ = setup("--nav2", tmp_path / "nav2.yaml", "--bag", bag)
    assert (robot.radius, robot.max_speed, robot.max_reverse_speed, robot.max_yaw_rate) == (0.25, 0.7, 0, 0.5)
    assert (robot.max_deceleration, robot.max_yaw_acceleration, node.odom_topic) == (3, 1, "/wheels/odometry")
    assert (robot.max_acceleration, robot.command_delay) == pytest.approx((0.6, 0.2), abs=0.07)


def test_it_tells_a_base_that_goes_sideways_and_one_that_may_be_a_car(setup, tmp_path):
    omni = record(tmp_path / "omni", BASE | {"drive": "omni"}, stick=(0.6, 0.5, 0.0))
    assert setup("--bag", omni)[0].robot.drive == "omni"
    car = {name: CAR[name] for name in ("drive", "min_turning_radius")}
    assert "min_turning_radius, which was 0.7 m" in setup("--bag", record(tmp_path / "car", BASE | car))[1].replace(
        "# ", ""
    )


def test_a_base_that_is_faster_than_it_is_told_is_reported(setup, tmp_path):
    _, text = setup("--bag", record(tmp_path / "bag", stick=(0.5, 0.0, 0.7), gain=1.4))
    assert "the base drives 1.4" in text


def test_a_brisk_start_says_nothing_for_brakes_that_were_never_used(setup, tmp_path):
    with recording(tmp_path / "bag") as bag:
        for time in np.arange(0, 4, 0.05):
            bag.odometry(START + time, (max(time - 1, 0), 0.0, 0.0), (float(time > 1), 0.0, 0.0))
    (robot, _, _), text = setup("--bag", tmp_path / "bag")
    assert robot.max_acceleration > 2 and robot.max_deceleration == 1
    assert "robot.max_deceleration: the recording does not show it" in text


def reported(path, spoil):
    """A base that sets off to 0.4 m/s and stops at 1 m/s². `spoil(step, poses)` gives the pose that it reports."""
    speeds = np.clip(np.minimum(np.arange(400) % 200 - 20, 150 - np.arange(400) % 200) * 0.05, 0, 0.4)
    poses = np.column_stack([0.05 * np.cumsum(speeds), np.zeros((400, 2))])
    with recording(path) as bag:
        for step, speed in enumerate(speeds.tolist()):
            bag.odometry(START + 0.05 * step, spoil(step, poses).tolist(), (speed, 0.0, 0.0))
    return path


@pytest.mark.parametrize("steps", [4, 40])
def test_odometry_that_comes_in_steps_gives_its_speed_and_no_acceleration(setup, tmp_path, steps):
    (robot, _, _), text = setup("--bag", reported(tmp_path / "bag", lambda step, poses: poses[step - step % steps]))
    assert (robot.max_speed, robot.max_acceleration) == (pytest.approx(0.4, abs=0.02), 1.0)
    assert f"new only every {0.05 * steps:g} s" in text


def test_leaps_of_the_pose_give_no_limit(setup, tmp_path):
    leaping = reported(tmp_path / "bag", lambda step, poses: poses[step] + np.array([0.25, 0, 1.0]) * (step // 45 % 2))
    (robot, _, _), text = setup("--bag", leaping)
    assert (robot.max_speed, robot.max_yaw_rate) == (pytest.approx(0.4, abs=0.02), 1.0)
    assert robot.max_acceleration < 1.1
    assert "its pose leaps 8 times" in text


def test_wheels_that_spin_give_no_acceleration(setup, tmp_path):
    spinning = BASE | {"max_speed": 2.0, "max_acceleration": 20, "max_deceleration": 20, "max_yaw_acceleration": 25}
    (robot, _, _), text = setup("--bag", record(tmp_path / "bag", spinning, stick=(2.0, 0.0, 1.0)))
    assert (robot.max_acceleration, robot.max_deceleration, robot.max_yaw_acceleration) == (2.5, 2.5, 3.2)
    assert "more than wheels grip" in text
