"""The node's incidents, over DDS."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from cfs_planner.ros.incident_folder import tidy

from test.oracle import box
from test.ros.rig import polygon, scene

PARAMETERS = {"patience": 1.5}


def explained(path):
    command = [sys.executable, "-m", "cfs_planner", "explain", path, "--json"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def test_a_blocked_task_says_where_and_leaves_an_incident_that_repeats(shared, tmp_path):
    walls = [{"keep_in": box(-1, -0.6, 5, 0.6)}, {"circle": [2, 0, 0.25]}]
    rig = shared.reset(scene(walls, lidar={"beams": 360, "range": 8}))
    assert rig.set("incident_folder", str(tmp_path)).successful
    assert rig.set("margin", 0.07).successful
    rig.go(4.0)
    report = rig.says("blocked")
    assert (report["goal"], report["frame"]) == ("4.000, 0.000, 0.000", "odom")
    assert json.loads(f"[{report['blocker']}]") == pytest.approx([1.9, 0], abs=0.25)
    assert report["last_change"] == "margin from 0.05 to 0.07"
    rig.until(lambda: "cfs-planner explain" in rig.log)
    assert "Changed margin from 0.05 to 0.07" in rig.log
    assert "the goal at (4.00, 0.00), the blocker at (" in rig.log
    (path,) = tmp_path.glob("*_blocked.mcap")
    found = explained(path)
    assert (found["exact"], found["cause"], found["reason"]) == (True, report["cause"], report["reason"])

    rig.send("obstacle_polygon", polygon(box(rig.pose[0], -0.1, rig.pose[0] + 0.1, 0.1)))
    rig.go(-0.5)
    rig.until(lambda: list(tmp_path.glob("*_contact.mcap")))
    answer = rig.call("save_incident")
    rig.until(Path(answer.message).exists)


def test_a_folder_that_cannot_be_written_is_named_and_stops_nothing(shared, tmp_path):
    (tmp_path / "file").touch()
    assert shared.set("incident_folder", str(tmp_path / "file")).successful
    answer = shared.call("save_incident")
    assert (answer.success, "is not a folder" in answer.message, shared.process.poll()) == (False, True, None)


def test_only_the_oldest_incidents_and_abandoned_halves_are_deleted(tmp_path):
    names = [f"2026-01-0{day}T10-00-00.000Z_cfs_planner_blocked.mcap" for day in range(1, 5)]
    for name in [*names, "my_bag.mcap"]:
        (tmp_path / name).write_bytes(bytes(100))
    for name, age in ((".unfinished-old", 1), (".unfinished-new", None)):
        (tmp_path / name).mkdir()
        os.utime(tmp_path / name, age and (age, age))
    tidy(tmp_path / names[-1], 250)
    assert sorted(os.listdir(tmp_path)) == [".unfinished-new", *names[2:], "my_bag.mcap"]
    tidy(tmp_path / names[-1], 0)
    assert names[-1] in os.listdir(tmp_path)
