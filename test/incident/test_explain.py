"""Saving an incident, and `cfs-planner explain`."""

import json
import math
import subprocess
import sys
import threading
from dataclasses import dataclass, replace

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer
from PIL import Image
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from cfs_planner import Boundary, Circle, Controller, Grid, InputError, Odometry, Scan, drive, load_scene
from cfs_planner.base import recorder
from cfs_planner.cli.main import main
from cfs_planner.explain.repeat import repeat
from cfs_planner.incident import file
from cfs_planner.incident.codec import Decoder
from cfs_planner.mpc import horizon
from cfs_planner.sim.generate import KINDS, cluttered_world
from cfs_planner.sim.scene import Scene

from test.driving import Loop, corridor, scene
from test.fuzzing import overwritten
from test.oracle import box
from test.released import FOLDER

WALLS = [corridor(6, -2, 9), box(4, -3, 4.2, 0.5), box(4, 1.5, 4.2, 3)]
DOORWAY = scene([*WALLS, {"circle": [4.1, 1, 0.25]}], (7, 1), {"radius": 0.3}, lidar={"beams": 720}, margin=0.1)


@pytest.fixture(scope="module")
def blocked(tmp_path_factory):
    loop, path = Loop(DOORWAY), tmp_path_factory.mktemp("incident") / "door.mcap"
    loop.run(1.0)
    loop.controller.configure(DOORWAY.robot, replace(DOORWAY, margin=0.12))
    assert loop.run().state == "blocked"
    loop.controller.save_incident(path)
    return path


def explained(capsys, *arguments):
    assert main(["explain", *map(str, arguments)]) == 0
    return capsys.readouterr().out


def is_exact(controller, path):
    controller.save_incident(path)
    repetition = repeat(file.read(path))
    return repetition.from_snapshot and repetition.parting is None


def test_in_a_new_process_it_repeats_exactly_and_names_the_place_the_goal_and_the_blocker(blocked):
    command = [sys.executable, "-m", "cfs_planner", "explain", blocked, "--json"]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert (found["exact"], found["cause"], found["goal"]) == (True, "no_route", [7, 1])
    assert "no gap" in found["reason"]
    assert 1 < found["pose"][0] < 4
    assert math.dist(found["blocker"], (4.1, 1)) < 0.26


def test_it_tells_the_story_draws_it_and_writes_a_scene_of_the_same_stop(blocked, capsys, tmp_path):
    lines = explained(capsys, blocked, "--plot", tmp_path / "stop.png", "--scene", tmp_path / "stop.yaml").splitlines()
    for words in ("the goal is (7.00, 1.00)", "changed margin from 0.1 to 0.12", "the blocker at (", "repeat exactly"):
        assert any(words in line for line in lines), words
    assert len(lines) < 20
    assert (np.array(Image.open(tmp_path / "stop.png").convert("RGB")) == (198, 40, 40)).all(axis=2).sum() > 300
    again = drive(load_scene(tmp_path / "stop.yaml"))
    assert (again.status, again.reason) == ("blocked", "no gap on the way to the goal is wide enough")


def test_its_scans_poses_and_plans_have_standard_types_with_their_schemas(blocked):
    store, last = get_typestore(Stores.EMPTY), {}
    with blocked.open("rb") as stream:
        for schema, channel, message in make_reader(stream, validate_crcs=True).iter_messages():
            last[channel.topic] = schema, message.data
    for topic, (schema, data) in last.items():
        if schema is not None:
            store.register(get_types_from_msg(schema.data.decode(), schema.name))
            last[topic] = store.deserialize_cdr(data, schema.name)
    assert (last["/scan"].__msgtype__, len(last["/scan"].ranges)) == ("sensor_msgs/msg/LaserScan", 720)
    assert (last["/goal_pose"].pose.position.x, last["/local_plan"].__msgtype__) == (7, "nav_msgs/msg/Path")
    assert last["/tf"].transforms[-1].transform.translation.x == last["/pose"].pose.position.x > 1


def test_another_planner_says_where_they_part(blocked, capsys, monkeypatch):
    monkeypatch.setattr(horizon, "_SOFTER", 1.5)
    found = json.loads(explained(capsys, blocked, "--json"))
    assert (found["exact"], found["cause"]) == (False, "no_route")
    assert found["parts_at"]["recorded"] != found["parts_at"]["repeated"]
    assert f"in cycle {found['parts_at']['cycle']}:" in explained(capsys, blocked)


def test_a_release_that_cannot_run_the_snapshot_begins_from_the_task_and_the_shapes(tmp_path, monkeypatch):
    loop = Loop(scene([*WALLS, {"circle": [4.1, 1, 0.3]}], (7, 1)))
    loop.controller.world.see_grid(Grid(np.ones((3, 3), bool), 0.1, (1, -2, 0)))
    loop.run(1.0)
    loop.controller.recorder.forget()
    loop.run()
    loop.controller.save_incident(tmp_path / "old.mcap")
    monkeypatch.delattr(horizon, "Horizon")
    repetition = repeat(file.read(tmp_path / "old.mcap"))
    assert not repetition.from_snapshot
    assert repetition.moment.task.goal[:2] == (7, 1)
    assert (len(repetition.moment.near.dots.discs) >= 8, len(repetition.moment.near.fixed.info) >= 3) == (True, True)


def test_version_1_of_the_format_is_explained(capsys):
    found = json.loads(explained(capsys, FOLDER / "incident_1.mcap", "--json"))
    assert (found["state"], found["cause"], found["goal"]) == ("blocked", "no_route", [1, 0])
    assert found["blocker"] == pytest.approx([1, 0], abs=0.3)


@pytest.mark.parametrize("seed", [2, 8, 13])
def test_a_faulty_drive_repeats_from_a_snapshot_in_its_middle(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_CHAPTER", 1.0)
    monkeypatch.setattr(recorder, "_KEPT", 4.0)
    controllers, world = set(), Scene(**cluttered_world(seed, KINDS[seed % len(KINDS)], varied=True, faulty=True))
    drive(replace(world, time_limit=9), observer=lambda simulator, controller, command: controllers.add(controller))
    (controller,) = controllers
    cycles = controller.recorder.history()[1]
    assert 4 <= cycles[-1][0].now - cycles[0][0].now < 7.5
    assert is_exact(controller, tmp_path / "drive.mcap")


def test_any_key_any_obstacle_a_reused_buffer_and_a_refused_input_repeat(tmp_path):
    loop, ranges = Loop(scene(goal=(4, 0))), np.empty(90)
    world, wave = loop.controller.world, Boundary.from_function(lambda x: 2 + math.cos(x), (-3, 9), 1.0)
    world.see(frozenset([1]), wave, 0.0)
    for cycle in range(40):
        ranges[:] = 6 + 0.001 * cycle
        now, pose = loop.simulator.time, loop.simulator.pose
        world.see_scan(Scan(now, pose, 0.0, math.tau / 90, ranges, 0.1, 10.0), list(pose))
        world.see(("walker", 1), Circle(2, -1.5, 0.2), time=now, pose=np.array([0, 0.5 * now, 0]))
        with pytest.raises(InputError):
            world.see("bad", wave, math.nan)
        loop.controller.speed_limit = 0.5 if cycle > 20 else math.inf
        loop.run(0.05)
    ranges[:] = 0.5
    assert is_exact(loop.controller, tmp_path / "odd.mcap")


def test_a_subclass_and_keys_of_the_callers_own_work_and_repeat(tmp_path, monkeypatch):
    @dataclass(eq=False)
    class Key:
        lock: object

    class Own(Controller):
        def outputs(self):
            raise AssertionError("it is the subclass's own")

    monkeypatch.setattr(recorder, "_CHAPTER", 0.2)
    monkeypatch.setattr(recorder, "_KEPT", 1.0)
    loop, keys = Loop(scene()), [Key(threading.Lock()) for _ in range(2)]
    loop.controller = controller = Own(loop.scene.robot)
    controller.lock = threading.Lock()
    for key, y in zip(keys, (0.1, 2), strict=True):
        controller.world.see(key, Circle(1.5, y, 0.3), 0.0)
    controller.set_goal((5, 0))
    loop.run(1.5)
    controller.world.forget(keys[0])
    loop.run(0.5)
    assert [key in controller.world for key in keys] == [False, True]
    assert is_exact(controller, tmp_path / "own.mcap")


def test_however_much_comes_in_it_drives_as_it_would_without_the_recorder(monkeypatch):
    monkeypatch.setattr(recorder, "_MOST_BYTES", 20_000)
    monkeypatch.setattr(recorder, "_CHAPTER_BYTES", 5_000)
    loops = Loop(DOORWAY), Loop(DOORWAY)
    loops[0].controller.recorder.following = None
    for loop in loops:
        loop.run(3.0)
    assert loops[0].velocities.tolist() == loops[1].velocities.tolist()


def test_a_speed_limit_of_0_is_named():
    loop = Loop(scene(patience=1))
    loop.controller.speed_limit = 0
    assert loop.run().reason == "the speed limit is 0 m/s"


def test_what_is_kept_is_bounded_however_much_comes_in():
    controller = Controller(DOORWAY.robot)
    for cycle in range(30):
        controller.world.see_grid(Grid(np.zeros((1500, 1500), bool), 0.05))
        controller.step(0.05 * cycle, Odometry(0.05 * cycle, (0, 0, 0), (0, 0, 0)))
    assert 2 < len(controller.recorder.history()[1]) < 11


def test_an_internal_error_is_part_of_the_incident(tmp_path, capsys, monkeypatch):
    loop = Loop(scene())
    loop.run(0.5)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(horizon.Horizon, "aim", lambda *arguments: 1 / 0)
        loop.run(0.5)
    loop.controller.save_incident(tmp_path / "error.mcap")
    found = json.loads(explained(capsys, tmp_path / "error.mcap", "--json"))
    assert (found["state"], found["exact"], found["parts_at"]["cycle"]) == ("failed", False, 10)
    assert "ZeroDivisionError" in found["reason"]


def test_an_overlap_is_not_blamed_on_the_search():
    loop = Loop(scene(patience=1))
    loop.controller.world.see("crate", Circle(0.4, 0.1, 0.2), 0.0)
    last = loop.run()
    assert (last.state, last.cause, last.reason) == ("blocked", "obstacle", "an obstacle overlaps the robot's outline")
    assert math.dist(last.blocker, (0.4, 0.1)) < 0.21


def test_damage_is_refused_with_the_cause_or_changes_nothing(tmp_path):
    whole, path, refused = (FOLDER / "incident_1.mcap").read_bytes(), tmp_path / "damaged.mcap", 0
    expected = [outputs[:7] for _, outputs in file.read(FOLDER / "incident_1.mcap").cycles]
    for seed in range(60):
        rng = np.random.default_rng(seed)
        path.write_bytes(overwritten(whole, rng) if seed % 3 else whole[: rng.integers(len(whole))])
        try:
            assert str([outputs[:7] for _, outputs in file.read(path).cycles]) == str(expected)
        except InputError:
            refused += 1
    assert refused > 45


@pytest.mark.parametrize(
    ("metadata", "words"), [(None, "no incident. For a recording"), ({"format": "2"}, "format version '2'")]
)
def test_another_file_gets_a_clear_error(metadata, words, tmp_path, capsys):
    with (path := tmp_path / "other.mcap").open("wb") as stream:
        writer = Writer(stream)
        writer.start()
        if metadata:
            writer.add_metadata("cfs_planner_incident", metadata)
        writer.finish()
    assert main(["explain", str(path)]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("name", ["os.system", "base.output.Path", "cli.main.main", "base.compilers.subprocess.Popen"])
def test_a_file_can_name_only_the_controllers_own_classes(name):
    with pytest.raises(InputError, match="this release has no class"):
        Decoder().decode({"object": [name, {}, None]})
