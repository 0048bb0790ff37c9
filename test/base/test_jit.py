import os
import subprocess
import sys

INNER = "from cfs_planner.base.jit import kernel\n@kernel\ndef inner(): return {}\n"
OUTER = "from cfs_planner.base.jit import kernel\nfrom inner import inner\n@kernel\ndef outer(): return inner()\n"


def test_it_compiles_once_says_so_and_notices_a_change_in_a_callee(tmp_path):
    source, temporary = tmp_path / "source", tmp_path / "tmp"
    source.mkdir()
    temporary.mkdir()
    (source / "outer.py").write_text(OUTER)
    # No folder can be made below a file, so there is no home to write to.
    environment = os.environ | {
        "XDG_CACHE_HOME": str(source / "outer.py"),
        "TMPDIR": str(temporary),
        "NUMBA_CACHE_DIR": "",
    }

    def run(value):
        (source / "inner.py").write_text(INNER.format(value))
        code = f"import sys; sys.path.insert(0, {str(source)!r}); from outer import outer; print(outer())"
        done = subprocess.run(
            [sys.executable, "-B", "-c", code], env=environment, capture_output=True, text=True, check=True
        )
        return int(done.stdout), done.stderr.count("Compiling")

    assert [run(1), run(1), run(2)] == [(1, 1), (1, 0), (2, 1)]
    assert sorted(path.name for path in source.iterdir()) == ["inner.py", "outer.py"]
