import subprocess
import sys

USE = """
from cfs_planner.cli.main import main
from cfs_planner.sim.examples import example_names
for name in example_names():
    main(["plan", name])
main(["plan", "paper_1", "--solver", "osqp"])
main(["drive", "doorway", "--fault", "sweep_time=0.1"])
main(["drive", "crossing", "parking"])
"""


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=900)


def test_after_it_no_bundled_scene_compiles_anything():
    done = python("-m", "cfs_planner", "compile")
    assert (done.returncode, done.stdout.splitlines()[-1][:15]) == (0, "All is compiled"), done.stderr
    used = python("-c", USE)
    assert (used.stderr, used.stdout.count("1/1  doorway  reached")) == ("", 1)


def test_an_installation_that_cannot_be_written_is_named():
    done = python("-c", f"import sys; sys.prefix = {__file__!r}; import cfs_planner.__main__", "compile", "--portable")
    assert done.returncode == 2
    assert f"--portable has to write {__file__}/var/cache/cfs_planner" in done.stderr
