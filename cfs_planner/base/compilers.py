"""Has kernels compiled by processes of their own, side by side. They share the work through the cache."""

import gc
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib import import_module

from cfs_planner.base import code_cache
from cfs_planner.base.jit import digest

_GARBAGE = 100_000  # objects between collections; at Python's 700 they take a tenth of the compiler's time


def compile_apart(*jobs: Callable[[], object]) -> bool:
    """Run functions of one module that call kernels, unless that has been done. Returns whether all went well."""
    module, names = jobs[0].__module__, [job.__name__ for job in jobs]
    done = f"done.{digest(module)}"
    if code_cache.read(done) is not None:
        return True
    code_cache.announce()
    shares = [[name] for name in names] if len(os.sched_getaffinity(0)) > 1 else [names]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with suppress(OSError), ExitStack() as stack:
        # In a session of its own, a process is spared the terminal's Ctrl-C. It ends when its input is closed.
        options = {"stdin": subprocess.PIPE, "env": environment, "start_new_session": True}
        commands = [[sys.executable, "-m", __name__, module, *share] for share in shares]
        processes = [stack.enter_context(subprocess.Popen(command, **options)) for command in commands]  # type: ignore
        if not any([process.wait() for process in processes]):  # noqa: C419
            code_cache.write(done, b"")
            return True
    return False


def _work(module: str, *names: str) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    logging.getLogger("cfs_planner").setLevel(logging.ERROR)
    gc.set_threshold(_GARBAGE)
    for name in names:
        getattr(import_module(module), name)()
    os._exit(0)  # taking the compiler's objects apart would take seconds


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    _work(*sys.argv[1:])
