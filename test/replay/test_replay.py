import json
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer
from PIL import Image

from cfs_planner import drive
from cfs_planner.cli.main import main
from cfs_planner.sim.simulator import Simulator

from test.bags import recording
from test.cameras import depth_camera
from test.driving import scene
from test.oracle import box

START, MOUNT = 1000.0, (0.1, 0.0, 0.0)
LIDAR = {"beams": 360, "range": 6, "x": MOUNT[0], "no_return": 0, "sweep_time": 0.09}
DOORWAY = [box(2, 0.35, 2.2, 3), box(2, -3, 2.2, -0.35), box(-2, 3, 6, 3.2), box(-2, -3.2, 6, -3)]


@cache
def driven(walker=False):
    """The odometry of each cycle and the scan of every second one, as a small robot drives through a doorway."""
    people = [{"circle": [3.4, 2.6, 0.25], "velocity": [0, -0.6]}] * walker
    world, rows = scene([*DOORWAY, *people], (4.5, 0), {"radius": 0.18, "max_speed": 0.8}, lidar=LIDAR), []

    def observe(simulator, controller, command):
        rows.append((simulator.odometry(), None if len(rows) % 2 else simulator.scan(world.lidar)))

    assert drive(world, observer=observe).status == "reached"
    return rows


def record(path, rows=None, storage="sqlite3", static=True, delay=0.0, **topics):
    with recording(path, storage) as bag:
        bag.delay = delay
        if static:
            bag.transform(START, "base_link", "laser", MOUNT, "/tf_static")
        for odometry, scan in rows or driven():
            if odometry is not None:
                bag.odometry(START + odometry.time, odometry.pose, odometry.velocity, topics.get("odom", "/odom"))
            if scan is not None:
                bag.scan(START + scan.time, scan, topic=topics.get("scan", "/scan"))
    return path


@pytest.fixture
def replay(capsys, tmp_path):
    def replay(bag, parameters=None, code=0):
        """The JSON, or with another `code` the error."""
        (tmp_path / "robot.yaml").write_text(f"cfs_planner: {{ros__parameters: {parameters}}}")
        assert (
            main(["replay", str(bag), "--json", *["--params", str(tmp_path / "robot.yaml")] * bool(parameters)]) == code
        )
        out, error = capsys.readouterr()
        return error if code else json.loads(out)

    return replay


def test_every_format_gives_the_same_answer_whatever_the_recorders_clock_and_the_topics_names(replay, tmp_path):
    found = replay(record(tmp_path / "sqlite"))
    assert found["scans"] == sum(scan is not None for _, scan in driven())
    assert found["cycles"] == pytest.approx(len(driven()), abs=12)
    assert found["causes"]["driving"] > 0.96  # it takes the first few scans to show open space to be free
    assert (found["movers_per_scan"], found["slower"] < 0.1) == (0.0, True)
    lidar = found["topics"]["/scan"]
    assert (lidar["beams"], list(lidar["no_return"]), lidar["sweep"]) == (360, ["0"], pytest.approx(0.09, abs=0.001))
    mcap = record(tmp_path / "mcap", storage="mcap", delay=1e9, odom="/one/wheels", scan="/one/front")
    (tmp_path / "sqlite/metadata.yaml").unlink()
    for bag in (mcap, next(mcap.glob("*.mcap")), record(tmp_path / "old.bag"), tmp_path / "sqlite"):
        other = replay(bag)
        assert all(other[key] == found[key] for key in ("scans", "cycles", "causes", "slower"))


def test_a_robot_that_is_too_wide_would_not_have_gone_through(replay, tmp_path):
    found = replay(record(tmp_path / "bag", scan="/base_scan"), {"robot": {"radius": 0.45}, "scan_topics": ["scan"]})
    assert 0.3 < found["causes"]["driving"] < 0.85
    assert found["causes"]["obstacle"] > 0.1
    assert sum(found["causes"].values()) == pytest.approx(1)


def test_a_lidar_that_pauses_and_a_walker_are_noticed(replay, tmp_path):
    rows = [(odometry, None if 1.0 < odometry.time < 2.2 else scan) for odometry, scan in driven(walker=True)]
    found = replay(record(tmp_path / "bag", rows))
    assert found["causes"]["input"] * found["cycles"] == pytest.approx(16, abs=4)
    assert "no usable scan" in next(iter(found["reasons"]["input"]))
    assert 0.1 < found["movers_per_scan"] <= 1
    assert found["dodging"] > 0


def test_scans_on_another_clock_are_refused_as_the_node_would(replay, tmp_path):
    with recording(tmp_path / "bag") as bag:
        for odometry, scan in driven():
            bag.delay = 0.0
            bag.odometry(START + odometry.time, odometry.pose, odometry.velocity)
            if scan is not None:
                bag.delay = 60.0
                bag.scan(START + scan.time - 60.0, scan, "base_link")
    found = replay(tmp_path / "bag")
    assert found["causes"] == {"driving": 0.0, "input": 1.0}
    assert "in the past" in next(iter(found["reasons"]["input"]))


def test_a_mount_that_is_repeated_and_postdated_as_in_ros_1_and_a_clock_that_starts_again(replay, tmp_path):
    with recording(tmp_path / "old.bag") as bag:
        for lap in (0.0, 20.0):
            for step, (odometry, scan) in enumerate(driven()):
                bag.delay = lap
                bag.odometry(START + odometry.time, odometry.pose, odometry.velocity)
                if scan is not None:
                    bag.scan(START + scan.time, scan, "/laser")
                if step % 10 == 0:
                    bag.delay = lap - 0.55
                    bag.transform(START + odometry.time + 0.55, "/base_link", "/laser", MOUNT)
    found = replay(tmp_path / "old.bag")
    assert found["distance"] == pytest.approx(9.0, abs=0.3)
    assert found["causes"]["driving"] > 0.85


def test_the_pose_comes_from_tf_and_a_cloud_is_a_sensor(replay, tmp_path):
    """The raw odometry drifts to the left, through the box."""
    camera = depth_camera(pitch=0.0, size=(64, 40))
    with recording(tmp_path / "bag") as bag:
        for step in range(120):
            time, pose = START + 0.05 * step, (0.025 * step, 0.0, 0.0)
            bag.transform(time, "odom", "base_link", pose)
            bag.odometry(time, (pose[0], pose[0] / 2, 0.0), (0.5, 0.0, 0.0))
            if step % 2 == 0:
                points, mount = camera.points(pose, [(2.0, -0.2, 0.0, 2.3, 0.2, 0.3)]), camera.mount.matrix
                bag.cloud(time, points @ mount[:, :3].T + mount[:, 3], "base_link")
                bag.cloud(time, points[:5], "odom", "/debug")
    found = replay(tmp_path / "bag")
    assert found["distance"] == pytest.approx(2.98, abs=0.02)
    assert found["causes"]["obstacle"] > 0.1
    assert "Left out: /debug is in the frame 'odom', which is not on the robot." in found["notes"]
    assert replay(tmp_path / "bag", {"cloud_min_height": 0.4, "robot.radius": 0.2})["causes"]["driving"] > 0.97


def test_the_report_and_the_picture_need_no_ros(tmp_path):
    (tmp_path / "robot.yaml").write_text("cfs_planner: {ros__parameters: {robot: {radius: 0.45}}}")
    code = "import sys; sys.modules.update(rclpy=None, std_msgs=None)\n"
    code += "from cfs_planner.cli.main import main; sys.exit(main())"
    options = ["replay", record(tmp_path / "bag"), "--params", tmp_path / "robot.yaml", "--plot", tmp_path / "run.png"]
    done = subprocess.run([sys.executable, "-c", code, *options], capture_output=True, text=True, check=True)
    words = " ".join(done.stdout.split())
    for expected in (
        "360 beams over 361 degrees",
        "no return as 0",
        "% obstacle",
        "lower `margin`",
        "max_speed is 0.5",
    ):
        assert expected in words
    assert len(Image.open(tmp_path / "run.png").getcolors(10**6)) > 100


def damaged(path):
    file = next(record(path).glob("*.db3"))
    file.write_bytes(file.read_bytes()[:50_000])
    return path


def written(path, text):
    path.write_text(text)
    return path


STILL = {"pose": (0.0, 0.0, 0.0), "velocity": (0.0, 0.0, 0.0)}


@pytest.mark.parametrize(
    ("make", "parameters", "words"),
    [
        (lambda path: path, None, "no such file"),
        (lambda path: path.parent, None, "this is not a bag"),
        (lambda path: written(path.with_suffix(".mcap"), "words"), None, "cannot read it"),
        (lambda path: written(path.with_suffix(".bag"), ""), None, "cannot read it"),
        (damaged, None, "cannot read it"),
        (lambda path: record(path, [(None, None)], static=False), None, "no messages"),
        (lambda path: record(path, [(None, s) for _, s in driven()]), None, "no odometry (nav_msgs/msg/Odometry). Its"),
        (lambda path: record(path, [(o, None) for o, _ in driven()]), None, "no laser scan or point cloud"),
        (lambda path: record(path, static=False), None, "/scan: no transform from frame 'laser' to 'base_link'"),
        (lambda path: record(path, [(replace(o, pose=(np.nan, 0, 0)), s) for o, s in driven()]), None, "not finite"),
        (record, {"scan_topics": ["rear"]}, "scan_topics names 'rear', but its topics of that type are /scan"),
        (record, {"robot": {"max_sped": 1}}, "robot.yaml: unknown parameter 'robot.max_sped'; did you mean"),
    ],
)
def test_what_is_missing_is_named_in_one_line(replay, tmp_path, make, parameters, words):
    (line,) = replay(make(tmp_path / "bag"), parameters, code=2).splitlines()
    assert words in line


@pytest.mark.parametrize(("person", "goal"), [(False, None), (True, None), (True, (4.5, 0.0, 0.0))])
def test_a_robot_that_never_moves_is_judged_too(replay, tmp_path, capsys, person, goal):
    walls = [*DOORWAY, box(-2.2, -3, -2, 3), box(6, -3, 6.2, 3), *[{"circle": [2.1, 0, 0.2]}] * person]
    world = scene(walls, start=(1, 0, 0), lidar=LIDAR)
    simulator = Simulator(world)
    with recording(tmp_path / "bag") as bag:
        bag.transform(START, "base_link", "laser", MOUNT, "/tf_static")
        for step in range(100):
            bag.odometry(START + simulator.time, simulator.pose, (0.0, 0.0, 0.0))
            bag.scan(START + simulator.time, simulator.scan(world.lidar))
            if goal and step == 3:
                bag.goal(START + simulator.time, goal)
            simulator.advance(0.05)
    found = replay(tmp_path / "bag")
    assert (found["cycles"], found["standing"]["cycles"]) == (0, pytest.approx(100, abs=6))
    assert found["standing"]["causes"].get("no_route" if person else "driving", 0) > 0.7
    assert main(["replay", str(tmp_path / "bag"), "--plot", str(tmp_path / "still.png")]) == 0
    assert ("no gap" in capsys.readouterr().out) == person


@pytest.mark.parametrize(("chunk", "compression"), [(20_000, CompressionType.ZSTD), (2**22, CompressionType.NONE)])
def test_an_mcap_whose_recorder_was_killed_is_read_as_far_as_it_goes(replay, tmp_path, chunk, compression):
    whole = replay(bag := record(tmp_path / "bag", storage="mcap"))
    (file,) = bag.glob("*.mcap")
    with file.open("rb") as stream, (cut := tmp_path / "cut.mcap").open("wb") as out:
        writer, numbers = Writer(out, chunk_size=chunk, compression=compression), {}
        writer.start("ros2")
        for schema, channel, message in make_reader(stream).iter_messages():
            if channel.id not in numbers:
                own = writer.register_schema(schema.name, schema.encoding, schema.data)
                numbers[channel.id] = writer.register_channel(channel.topic, channel.message_encoding, own)
            writer.add_message(numbers[channel.id], message.log_time, message.data, message.publish_time)
        writer.finish()
    file.write_bytes(cut.read_bytes()[: cut.stat().st_size // 2])
    found = replay(bag)
    assert 0.3 * whole["scans"] < found["scans"] < 0.7 * whole["scans"]
    assert any("was not finished" in note for note in found["notes"])


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_one_cut_file_does_not_lose_a_split_bag(replay, tmp_path, storage):
    bag, rows = record(tmp_path / "bag", driven()[:80], storage), driven()[80:]
    (later,) = (path for path in record(tmp_path / "later", rows, storage).iterdir() if path.suffix != ".yaml")
    (bag / later.name).write_bytes(later.read_bytes()[:3000])
    found = replay(bag)
    assert found["scans"] >= 40
    assert any(later.name in note for note in found["notes"])
