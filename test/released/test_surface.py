import json
from pathlib import Path

import pytest

from cfs_planner.cli.main import main
from cfs_planner.sim.examples import example_names

from test.released import FOLDER, describe, lost, released

ROOT = Path(__file__).parent.parent.parent
PARTS = {
    "python": describe.python,
    "command_line": describe.command_line,
    "launch_arguments": lambda: describe.launch_arguments(ROOT),
    "scenes": lambda: describe.scenes(FOLDER / "scenes"),
    "parameters": lambda: describe.parameters(FOLDER / "planner.yaml"),
}


@pytest.mark.parametrize("part", PARTS)
def test_nothing_that_was_released_is_lost_or_changed(part):
    assert lost(released(part), PARTS[part]()) == []


def test_the_bundled_examples_keep_their_names():
    assert {Path(name).stem for name in released("scenes")} - {"every_key"} <= set(example_names())


@pytest.mark.parametrize(("command", "scene"), [("plan", "paper_1"), ("drive", "doorway")])
def test_the_json_keeps_its_keys(command, scene, capsys):
    assert main([command, str(FOLDER / f"scenes/{scene}.yaml"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out).keys() >= set(released("json")[command])


def test_a_change_is_noticed_and_an_addition_is_not():
    def old(a, b=1): ...
    def longer(a, b=1, c=2): ...
    def swapped(a, c=2, b=1): ...
    def stricter(a, b=1, *, c): ...

    faults = [len(lost(describe.signature(old), describe.signature(new))) for new in (longer, swapped, stricter)]
    assert faults == [0, 1, 1]
