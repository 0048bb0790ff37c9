import json
import os
import subprocess
import sys

import numpy as np
import pytest
import shapely
from PIL import Image

from cfs_planner import InputError, load_scene
from cfs_planner.base import process
from cfs_planner.cli.main import main

from test.oracle import shape

# (scenario, points): the cost in the paper's table (arXiv:1709.00627, CFS-C)
PAPER = {
    (1, 30): 1039.2,
    (1, 40): 1317.0,
    (1, 50): 1458.2,
    (1, 100): 1358.9,
    (2, 30): 5167.3,
    (2, 40): 5399.2,
    (2, 50): 5394.2,
    (2, 60): 5413.2,
}
SHORT = "start: [0, 0, 0]\ngoal: [1, 0]\nrobot: {radius: 0.2}\n"
CAGED = SHORT + "patience: 1\nobstacles:\n- circle: [1, 0, 0.4]\n"


@pytest.fixture
def cli(capfd):
    def run(*arguments):
        code = main(list(map(str, arguments)))
        return code, *capfd.readouterr()

    return run


@pytest.fixture
def write(tmp_path):
    def write(text, name="scene.yaml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize("solver", ["active_set", "osqp"])
@pytest.mark.parametrize(("scenario", "points"), PAPER)
def test_the_papers_table(cli, scenario, points, solver):
    code, out, _ = cli("plan", f"paper_{scenario}", "--points", points, "--solver", solver, "--json")
    result = json.loads(out)
    waypoints = np.array(result["waypoints"])
    assert (code, result["status"], result["solver"], len(waypoints)) == (0, "converged", solver, points)
    cost = np.sum(np.diff(waypoints, 2, axis=0) ** 2) * (points - 1) ** 4 / (points - 2)
    assert result["cost"] == pytest.approx(cost)
    assert 0.98 * PAPER[scenario, points] < cost <= 1.001 * PAPER[scenario, points]
    step = 9 / (points - 1)
    assert waypoints[[0, 1, -2, -1]] == pytest.approx(np.array([[0, 0], [step, 0], [9 - step, 0], [9, 0]]))
    for obstacle in load_scene(f"paper_{scenario}").obstacles:
        assert shape(obstacle.points).distance(shapely.multipoints(waypoints)) >= 0.25 - 1e-6


def test_drive_gives_one_line_for_each_scene(cli, write):
    good, caged = write(SHORT), write(CAGED, "caged.yaml")
    code, out, _ = cli("drive", good, caged, "--json")
    first, second = map(json.loads, out.splitlines())
    assert (code, first["scene"], first["status"], second["status"]) == (1, str(good), "reached", "blocked")
    assert first["states"][0] == [0] * 7
    assert np.diff(np.array(first["states"])[:, 0]) == pytest.approx(0.05)
    assert 0 < first["cycle_ms"]["p50"] <= first["cycle_ms"]["p99"] <= first["cycle_ms"]["max"]
    assert "1 reached, 1 blocked" in cli("drive", good, caged)[1]


def test_drive_tells_a_timeout_and_a_collision(cli, write):
    assert "timeout" in cli("drive", write(SHORT + "time_limit: 0.5"))[1]
    assert "ran into the robot" in cli("drive", write(SHORT + "obstacles: [{circle: [-2, 0, 1], velocity: [5, 0]}]"))[1]


def test_a_fault_reaches_the_simulated_base(cli, write):
    states = np.array(json.loads(cli("drive", write(SHORT), "--fault", "held=[0, 1]", "--json")[1])["states"])
    assert states[states[:, 0] < 1, 1].max() == 0
    assert states[-1, 1] > 0.9


def test_ignore_path(cli, write):
    scene = write(SHORT + "path: [[0, 0], [0.5, 1], [1, 0]]")
    highest = [
        np.array(json.loads(cli("drive", scene, "--json", *flag)[1])["states"])[:, 2].max()
        for flag in ([], ["--ignore-path"])
    ]
    assert highest == pytest.approx([0.9, 0], abs=0.15)


def test_no_plan_is_exit_1_with_the_reason(cli, write, tmp_path):
    code, out, _ = cli("plan", write(CAGED), "--json", "--plot", tmp_path / "why.png")
    assert (code, json.loads(out)["status"], json.loads(out)["cost"]) == (1, "goal_blocked", None)
    assert (tmp_path / "why.png").exists()


@pytest.mark.parametrize("command", ["plan", "drive"])
@pytest.mark.parametrize("ending", ["png", "gif"])
def test_pictures_show_the_scene(cli, write, tmp_path, command, ending):
    scene = write(
        SHORT + "trajectory: {points: 12}\nobstacles: [{circle: [0.5, 0.8, 0.2], velocity: [0, 0.01]},"
        " {polygon: [[0, -1], [1, -1], [1, -0.6]]}]"
    )
    assert cli(command, scene, "--plot", tmp_path / "new" / f"picture.{ending}")[0] == 0
    picture = Image.open(tmp_path / "new" / f"picture.{ending}")
    assert (picture.n_frames > 5) == (ending == "gif")
    pixels = np.array(picture.convert("RGB"), int)
    assert np.count_nonzero(np.abs(pixels - (0x5B, 0x64, 0x70)).sum(axis=2) < 25) > 500


def test_a_failed_run_leaves_an_existing_picture_whole(cli, write, monkeypatch):
    picture = write("precious", "picture.png")
    assert cli("plan", write("start: [0, 0]"), "--plot", picture)[0] == 2

    def fill_the_disk(figure, path, **options):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fill_the_disk)
    code, _, err = cli("plan", "paper_1", "--plot", picture)
    assert (code, picture.read_text()) == (2, "precious")
    assert "No space left" in err
    assert sorted(path.name for path in picture.parent.iterdir()) == ["picture.png", "scene.yaml"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["plan", "paper1"], "did you mean 'paper_1'"),
        (["plan", "missing.yaml"], "missing.yaml: cannot read it"),
        (["plan", "."], "cannot read it"),
        (["plan", "paper_1", "--points", "3"], "--points: points: must be at least 5"),
        (["plan", "paper_1", "--solver", "ospq"], "did you mean 'osqp'"),
        (["drive", "demo", "missing.yaml"], "missing.yaml"),
        (["drive", "demo", "--delay", "nan"], "not a finite number"),
        (["drive", "doorway", "--noise", "-1"], "--noise: "),
        (["drive", "doorway", "--fault", "lagg=0.3"], "did you mean 'lag'"),
        (["drive", "doorway", "--fault", "lag"], "it needs a value"),
        (["demo", "--plot", f"{__file__}/picture.png"], "is not a folder"),
        (["generate", "unused", "--kind", "pilars"], "did you mean 'pillars'"),
    ],
)
def test_a_mistake_is_exit_2_and_one_line(cli, arguments, words):
    code, out, err = cli(*arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert words in err


def test_generated_scenes_repeat_and_load(cli, tmp_path):
    first, second = (cli("generate", tmp_path / name, "--count", 2, "--varied")[1].split() for name in "ab")
    texts = [(tmp_path / path).read_text() for path in first + second]
    assert texts[0] == texts[2] != texts[1] == texts[3]
    assert len(load_scene(first[0]).obstacles) > 20


def test_faulty_scenes_have_faults(cli, tmp_path):
    plain, faulty = (
        load_scene(cli("generate", tmp_path / f, "--count", 1, f)[1].strip()) for f in ("--varied", "--faulty")
    )
    assert plain.simulation != faulty.simulation


def test_generate_does_not_overwrite_an_edited_scene(cli, tmp_path):
    assert [cli("generate", tmp_path, "--count", 1)[0] for _ in range(2)] == [0, 0]
    (tmp_path / "pillars_000.yaml").write_text("precious")
    assert cli("generate", tmp_path, "--count", 1)[0] == 2
    assert (tmp_path / "pillars_000.yaml").read_text() == "precious"


def test_a_full_disk_behind_the_output_is_exit_2_and_one_line(tmp_path):
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "cfs_planner", "generate", tmp_path, "--count", "1"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, "cfs-planner: error: the output: No space left on device\n")


def test_a_refusal_says_what_the_robot_adds_to_the_margin(cli):
    assert "the robot adds 0.43 m to the margin" in cli("plan", "doorway")[1]


def python(code, **environment):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment)


def test_help_imports_no_numerical_library():
    done = python(
        "import sys; sys.modules.update(numpy=None, numba=None);"
        " from cfs_planner.cli.main import main; main(['--help'])"
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "drive" in done.stdout


def test_without_ros_plan_works_and_the_demo_says_what_is_missing():
    done = python(
        "import sys; sys.modules['rclpy'] = None; from cfs_planner.cli.main import main;"
        " print(main(['plan', 'paper_1']), main(['demo']))"
    )
    assert done.stdout.endswith("0 2\n")
    assert "`ros` extra" in done.stderr


def test_a_library_that_is_too_old_is_named(monkeypatch):
    monkeypatch.setattr(process.metadata, "version", lambda name: "2.0.3" if name == "shapely" else "9.0")
    with pytest.raises(InputError, match=r"shapely is 2.0.3.*pip install 'shapely>=2.1'"):
        process.prepare()
