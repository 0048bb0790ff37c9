import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

FILES = {
    "__init__.py": "",
    "deep.py": "DEPTH = 1\n",
    "derived.py": "from .deep import DEPTH\nTENS = 10 * DEPTH\n",
    "whole.py": "HUNDREDS = 100\n",
    "records.py": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    a: int\n    b: int\n",
    "inner.py": "from cfs_planner.base.jit import kernel\n@kernel\ndef inner(): return 1\n",
    "typed.py": "OTHER = 1\n",
    "unrelated.py": "OTHER = 1\n",
    "outer.py": (
        "from cfs_planner.base.jit import kernel\n"
        "from robot import whole\n"
        "from robot.derived import TENS\n"
        "from robot.inner import inner\n"
        "from robot.records import Pair\n"
        "if __name__ == 'never': import robot.typed\n"
        "@kernel\n"
        "def outer(): return inner() + TENS + whole.HUNDREDS + Pair(1000, 2000).a\n"
        "def words(word): return word in {'a', 'b', 'c', 'd'}\n"
    ),
}

LISTEN = """
from cfs_planner.base.toolchain import numba
class Listener(numba.core.event.Listener):
    def on_start(self, started): print("making", started.data["dispatcher"].__name__, file=sys.stderr)
    def on_end(self, ended): pass
numba.core.event.register("numba:compile", Listener())
"""


class Installation:
    """A package with one kernel, `outer`, whose four digits each come from another file."""

    def __init__(self, folder):
        self.folder = folder / "robot"
        self.folder.mkdir()
        for name, text in FILES.items():
            (self.folder / name).write_text(text)
        self.environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def upgrade(self, name, old, new):
        """Change a file, keeping its size and its time."""
        path, before = self.folder / name, (self.folder / name).stat()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert path.stat().st_size == before.st_size

    def start(self, first="pass"):
        """A process that prints the kernel's value."""
        code = f"import sys; sys.path.insert(0, {str(self.folder.parent)!r})\n{first}\n"
        code += "import robot.unrelated; from robot.outer import outer; print(outer())"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", code], env=self.environment, **pipes)

    def run(self, first="pass"):
        """The kernel's value in a new process, and how often that said that it compiles."""
        process = self.start(first)
        output, errors = process.communicate(timeout=120)
        assert process.returncode == 0, errors
        return int(output), errors.count("Compiling")


@pytest.fixture
def installed(tmp_path):
    return Installation(tmp_path)


def test_it_compiles_anew_for_a_change_in_anything_that_is_imported_and_for_no_other(installed):
    assert installed.run() == (1111, 1)
    for change, expected in [
        (("unrelated.py", "1", "2"), (1111, 0)),
        (("inner.py", "1", "2"), (1112, 1)),
        (("deep.py", "1", "2"), (1122, 1)),
        (("whole.py", "1", "2"), (1222, 1)),
        (("records.py", "a: int\n    b", "b: int\n    a"), (2222, 1)),
    ]:
        installed.upgrade(*change)
        assert installed.run() == expected, change


def test_working_time_stands_still_while_a_kernel_compiles(installed):
    """The clock is a counter here, which only compiling and the program itself move."""
    first = """
import time
from cfs_planner.base import jit
from robot.outer import outer
clock = [0.0]
class Slow(jit.event.Listener):
    def on_start(self, started): clock[0] += 100
    def on_end(self, ended): pass
jit.event.register("numba:compile", Slow())
time.thread_time = lambda: clock[0]
before = jit.working_time(); outer(); clock[0] += 3
assert clock[0] > 100 and abs(jit.working_time() - before - 3) < 1e-9
"""
    assert installed.run(first) == (1111, 1)


def test_a_kernel_is_not_kept_if_one_that_it_calls_holds_an_address_of_this_process(installed):
    """Numba copies a small array into the code, but points to a large one."""
    (installed.folder / "inner.py").write_text(
        "import numpy as np\nfrom cfs_planner.base.jit import kernel\nTABLE = np.ones(10**6, np.int64)\n"
        "@kernel\ndef deepest(i): return TABLE[i]\n@kernel\ndef inner(): return deepest(5)\n"
    )
    assert [installed.run(), installed.run()] == [(1111, 1), (1111, 1)]


def test_a_kept_kernel_serves_a_new_caller_and_raises_through_it(installed):
    (installed.folder / "inner.py").write_text(
        "from cfs_planner.base.jit import kernel\n"
        "@kernel\ndef checked(i):\n    if i < 0: raise ValueError('negative')\n    return i\n"
        "@kernel\ndef middle(i): return checked(i)\n"
        "@kernel\ndef inner(): return middle(1)\n"
        "@kernel\ndef wrong(): return middle(-1)\n"
    )
    assert installed.run() == (1111, 1)
    errors = installed.start(f"{LISTEN}\nfrom robot.inner import wrong; wrong()").communicate(timeout=120)[1]
    assert re.findall(r"making (\w+)", errors) == ["wrong"]
    assert errors.endswith("ValueError: negative\n")


def test_jobs_run_apart_until_they_have_gone_well_and_never_again(installed, tmp_path):
    (installed.folder / "jobs.py").write_text(
        "import os\ndef note(name): os.write(2, f'ran {name}\\n'.encode())\n"
        "def a(): note('a')\ndef b(): note('b')\ndef c(): note('c')\ndef bad(): note('bad'); os._exit(3)\n"
    )

    def run(shares):
        first = "from robot.jobs import *; from cfs_planner.base.compilers import compile_apart\n"
        process = installed.start(f"{first}sys.exit(not compile_apart({shares}))")
        errors = process.communicate(timeout=120)[1]
        return sorted(re.findall(r"ran (\w+)", errors)), process.returncode

    assert run("[a], [b]") == (["a", "b"], 0)
    assert run("[a, c, bad], [b]") == (["bad", "c"], 1)
    assert run("[a, c], [b]") == (["c"], 0)


def test_what_else_a_process_has_imported_does_not_matter(installed):
    assert [installed.run(), installed.run("import robot.typed")] == [(1111, 1), (1111, 0)]


def test_it_runs_beside_a_coverage_that_is_too_old_for_numba(installed):
    (installed.folder.parent / "coverage.py").write_text("OLD = True  # it has no `types`\n")
    assert installed.run("import robot.outer, coverage; assert coverage.OLD") == (1111, 1)


def test_old_bytecode_is_not_kept_under_the_name_of_the_new_source(installed):
    del installed.environment["PYTHONDONTWRITEBYTECODE"]
    installed.environment.pop("PYTHONPYCACHEPREFIX", None)
    compile_all = [sys.executable, "-m", "compileall", "-qf", "--invalidation-mode", "timestamp", installed.folder]
    subprocess.run(compile_all, check=True)
    installed.upgrade("deep.py", "1", "2")
    assert installed.run()[0] == 1111  # Python itself still runs the old file
    subprocess.run(compile_all, check=True)
    assert installed.run()[0] == 1121


def test_a_process_that_is_upgraded_while_it_starts_leaves_no_old_code_for_the_next(installed):
    upgrade = f"time.sleep(0.05); pathlib.Path({str(installed.folder / 'deep.py')!r}).write_text('DEPTH = 2\\n')"
    assert installed.run(f"import cfs_planner, pathlib, time, robot.deep; {upgrade}")[0] == 1111
    assert installed.run()[0] == 1121


def test_other_functions_of_the_program_are_cached_where_numba_would(installed, tmp_path):
    (installed.folder / "theirs.py").write_text("import numba\n@numba.njit(cache=True)\ndef theirs(): return 1\n")
    assert installed.run("import robot.outer, robot.theirs; robot.theirs.theirs()") == (1111, 1)
    assert [path.parent.parent.name for path in tmp_path.rglob("theirs*.nbi")] == ["cache"]


def test_with_no_room_to_write_it_uses_what_is_kept_and_compiles_the_rest_for_itself(installed):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    assert "cannot be kept, for want of room" in installed.start(full).communicate(timeout=120)[1]
    assert [installed.run(), installed.run(full)] == [(1111, 1), (1111, 0)]
    installed.upgrade("deep.py", "1", "2")
    assert installed.run(full) == (1121, 1)


def test_without_a_home_it_keeps_the_code_in_a_temporary_folder_and_never_beside_the_source(installed, tmp_path):
    unwritable = str(installed.folder / "outer.py")  # no folder can be made below a file
    installed.environment |= {"XDG_CACHE_HOME": unwritable, "TMPDIR": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    assert [installed.run(), installed.run()] == [(1111, 1), (1111, 0)]
    assert sorted(path.name for path in installed.folder.iterdir()) == sorted(FILES)


def test_processes_that_start_together_do_each_job_once_between_them(installed):
    (installed.folder / "jobs.py").write_text("import os, time\ndef a(): os.write(2, b'ran a'); time.sleep(1)\n")
    first = "from robot.jobs import a; from cfs_planner.base.compilers import compile_apart; assert compile_apart([a])"
    processes = [installed.start(first) for _ in range(2)]
    outputs, errors = zip(*(process.communicate(timeout=120) for process in processes), strict=True)
    assert outputs == ("1111\n", "1111\n")
    assert "".join(errors).count("ran a") == 1


def test_a_compile_that_is_killed_and_files_that_are_cut_short_harm_nothing(installed, tmp_path):
    killed = installed.start("import os; os.replace = lambda *_: os.kill(os.getpid(), 9)")
    killed.communicate(timeout=120)
    assert killed.returncode == -9
    assert installed.run() == (1111, 1)
    for entry in (tmp_path / "cache").rglob("*.nb[ic]"):
        entry.write_bytes(entry.read_bytes()[:-100].rstrip(b"."))
    assert [installed.run(), installed.run()] == [(1111, 1), (1111, 0)]


def test_the_code_of_an_image_serves_elsewhere_or_says_why_not(installed, tmp_path):
    """The image is built on another processor, by a user with another cache, and its files are then moved."""
    at_home, in_image = dict(installed.environment), f"sys.prefix = {str(tmp_path / 'image')!r}"
    other = {"x86_64": "core2", "aarch64": "cortex-a35"}[platform.machine()]
    installed.environment |= {"NUMBA_CPU_NAME": other, "NUMBA_CPU_FEATURES": ""}
    installed.run()
    installed.environment = at_home
    assert f"is for processor {platform.machine()}-{other}, not " in installed.start().communicate(timeout=120)[1]

    installed.run(f"{in_image}; from cfs_planner.cli.compile import _aim_at_installation as aim; aim()")
    installed.folder = Path(shutil.copytree(installed.folder, tmp_path / "moved/robot", copy_function=shutil.copy))
    installed.environment["NUMBA_CACHE_DIR"] = str(tmp_path / "another user")
    assert installed.run(in_image) == (1111, 0)
    older = f"{in_image}; import numpy, cfs_planner.base.toolchain; numpy.__version__ = '1.99.0'"
    assert f"is for NumPy {np.__version__}, not 1.99.0. " in installed.start(older).communicate(timeout=120)[1]
