"""A damaged bag, or one with odd messages, gives a report and a parameter file, or is refused."""

import json
import math
import shutil
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from cfs_planner import InputError
from cfs_planner.replay import report
from cfs_planner.replay.bag import Bag
from cfs_planner.replay.findings import read_bag
from cfs_planner.replay.shadow import Shadow
from cfs_planner.replay.survey import survey
from cfs_planner.setup import Reading

from test.bags import recording
from test.fuzzing import ODD_FLOATS, overwritten, pick, read_or_refused, spoilt

FORMATS = {"sqlite": "sqlite3", "mcap": "mcap", "old.bag": "sqlite3"}


def record(path, odd=lambda kind, value: value):
    """A robot speeds up for a second. Each number passes through `odd`."""
    with recording(path, FORMATS[path.name]) as bag:
        bag.transform(100.0, "base_link", "laser", (odd("mount", 0.1), 0.0, 0.0), "/tf_static")
        for t in (0.1 * np.arange(10)).tolist():
            stamp = min(max(np.nan_to_num(odd("stamp", 100 + t)), 0.0), 2e9)
            bag.delay = min(max(np.nan_to_num(odd("recorded", 100 + t)), 0.0), 2e9) - stamp
            yaw = math.remainder(np.nan_to_num(odd("yaw", 0.0)), math.tau)
            bag.odometry(stamp, (odd("x", t * t / 4), odd("y", 0.0), yaw), (odd("twist", t / 2), 0.0, odd("w", 0.0)))
            bag.command(stamp, (odd("command", t / 2), odd("sideways", 0.0), odd("turn", 0.0)))
            fields = {"angle_min": -3.0, "angle_increment": 0.3, "range_min": 0.1, "range_max": 8, "time_increment": 0}
            with np.errstate(over="ignore"):
                fields = {name: np.float32(odd(name, value)) for name, value in fields.items()}
                bag.scan(stamp, SimpleNamespace(ranges=[odd("range", 3.0) for _ in range(20)], **fields))
    return path


def use(path):
    """What `replay` and `setup --bag` do. A refusal must blame the bag, and no parameter that was made from it."""
    with ExitStack() as stack:
        try:
            bag = Bag(path, stack)
            shadow = Shadow(survey(bag, None, lambda share: None))
            shadow.run(bag, lambda share: None)
            if shadow.whole.cycles:
                json.dumps(report.summary(bag, shadow), allow_nan=False)
                report.text(bag, shadow, True)
            read_bag(bag, reading := Reading(), lambda share: None)
        except InputError as error:
            assert not str(error).startswith(("robot", "scan_timeout", "odom_timeout")), error
            raise
    assert max(reading.settings().control.scan_timeout, reading.settings().control.odom_timeout) <= 30
    assert not [line for line in (*reading.sources.values(), *reading.assumed) if "nan" in line.split()]
    return reading


@pytest.mark.parametrize("name", FORMATS)
def test_a_bag_with_damaged_bytes(tmp_path, name):
    path = record(tmp_path / name)
    file = path if path.is_file() else next(each for each in path.iterdir() if each.suffix != ".yaml")
    whole = file.read_bytes()

    def read(rng):
        data = whole
        for _ in range(pick([1, 1, 20] if name == "sqlite" else [1], rng)):
            data = overwritten(data, rng)
        file.write_bytes(data[: rng.integers(len(data))] if rng.random() < 0.1 else data)
        use(pick([path, file], rng))

    read_or_refused(read, 10)


def test_a_bag_with_wrong_metadata(tmp_path):
    file = record(tmp_path / "sqlite") / "metadata.yaml"
    ((key, metadata),) = yaml.safe_load(file.read_text()).items()

    def read(rng):
        file.write_text(yaml.safe_dump({key: spoilt(spoilt(metadata, rng), rng)}))
        use(file.parent)

    read_or_refused(read, 12)


def test_a_bag_with_odd_numbers(tmp_path):
    def read(rng):
        kinds = {}

        def odd(kind, value):
            share, wrong = kinds.setdefault(kind, (pick([0.1, 0.5, 1], rng) * (rng.random() < 0.15), rng.integers(99)))
            return ODD_FLOATS[wrong % len(ODD_FLOATS)] if rng.random() < share else value

        shutil.rmtree(tmp_path / "mcap", ignore_errors=True)
        use(record(tmp_path / "mcap", odd))

    read_or_refused(read, 15)


def test_a_jump_of_the_recorders_clock_lengthens_no_timeout(tmp_path):
    """A computer without a battery starts in 1970, until the network tells it the time."""
    path = record(tmp_path / "mcap", lambda kind, value: value + 1.7e9 * (kind == "recorded" and value > 100.45))
    assert not use(path).values.keys() & {"scan_timeout", "odom_timeout"}


@pytest.mark.parametrize("kind", ["command", "sideways", "turn"])
def test_commands_that_no_robot_could_follow_are_passed_over(tmp_path, kind):
    reading = use(record(tmp_path / "mcap", lambda name, value: -1.7e308 if name == kind else value))
    assert "robot.command_delay" not in reading.values


def test_odometry_that_spins_faster_than_any_robot_can_be_replayed(tmp_path):
    with recording(tmp_path / "bag") as bag:
        for k in range(40):
            bag.odometry(100 + 0.01 * k, (0.0, 0.0, 2.0 * k), (0.0, 0.0, 200.0))
            scan = SimpleNamespace(ranges=[3.0] * 20, angle_min=-3.0, angle_increment=0.3, range_min=0.1, range_max=8.0)
            bag.scan(100 + 0.01 * k, scan, "base_link")
    assert use(tmp_path / "bag").values["robot.max_yaw_rate"] == 30
