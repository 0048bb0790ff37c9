import json
from pathlib import Path

import pytest

from cfs_planner.cli.main import main
from cfs_planner.sim.examples import example_names

from test.released import FOLDER, RELEASES, describe, lost, released
from test.replay.test_replay import record

ROOT = Path(__file__).parent.parent.parent
PARTS = {
    "python": lambda folder: describe.python(),
    "command_line": lambda folder: describe.command_line(),
    "launch_arguments": lambda folder: describe.launch_arguments(ROOT),
    "scenes": lambda folder: describe.scenes(folder / "scenes"),
    "parameters": lambda folder: describe.parameters(folder / "planner.yaml"),
}


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("part", PARTS)
def test_nothing_that_was_released_is_lost_or_changed(part, release):
    assert lost(released(release, part), PARTS[part](FOLDER / release)) == []


def test_the_bundled_examples_keep_their_names():
    assert {Path(name).stem for name in released("00a9178", "scenes")} - {"every_key"} <= set(example_names())


@pytest.mark.parametrize(("command", "scene"), [("plan", "paper_1"), ("drive", "doorway")])
def test_the_json_keeps_its_keys(command, scene, capsys):
    assert main([command, str(FOLDER / f"00a9178/scenes/{scene}.yaml"), "--json"]) == 0
    keys = json.loads(capsys.readouterr().out).keys()
    assert all(keys >= set(released(release, "json")[command]) for release in RELEASES)


def test_the_json_of_a_replay_keeps_its_keys(tmp_path, capsys):
    assert main(["replay", str(record(tmp_path / "bag")), "--json"]) == 0
    assert json.loads(capsys.readouterr().out).keys() >= set(released("7739235", "json")["replay"])


def test_a_change_is_noticed_and_an_addition_is_not():
    def old(a, b=1): ...
    def longer(a, b=1, c=2): ...
    def swapped(a, c=2, b=1): ...
    def stricter(a, b=1, *, c): ...

    faults = [len(lost(describe.signature(old), describe.signature(new))) for new in (longer, swapped, stricter)]
    assert faults == [0, 1, 1]
