"""Has kernels compiled by processes of their own, side by side. They share the work through the cache."""

import gc
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from itertools import chain
from pkgutil import resolve_name

from cfs_planner.base import code_cache
from cfs_planner.base.jit import digest

Job = Callable[[], object]
_GARBAGE = 500_000  # objects between collections; at Python's 700 they take a tenth of the compiler's time
_STACK = 1 << 17  # words


def compile_apart(*shares: Sequence[Job]) -> bool:
    """Run functions that call kernels, each share in one process, unless that has been done. Returns whether it is."""
    if not _waiting(shares):
        return True
    if code_cache.cache_folder() is None:
        return False
    code_cache.announce()
    with suppress(OSError), code_cache.turn_to_compile(), ExitStack() as stack:
        waiting = _waiting(shares)
        names = [[f"{job.__module__}:{job.__name__}" for job in share] for share in waiting]
        if len(os.sched_getaffinity(0)) == 1 and names:
            names = [list(chain(*names))]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        # In a session of its own, a process is spared the terminal's Ctrl-C. It ends when its input is closed.
        options = {"stdin": subprocess.PIPE, "env": environment, "start_new_session": True}
        commands = [[sys.executable, "-m", __name__, *share] for share in names]
        processes = [stack.enter_context(subprocess.Popen(command, **options)) for command in commands]  # type: ignore
        if not any([process.wait() for process in processes]):  # noqa: C419
            for job in chain(*waiting):
                code_cache.note(_receipt(job))
            return True
    return False


def _waiting(shares: Sequence[Sequence[Job]]) -> list[list[Job]]:
    done = code_cache.names()
    return list(filter(None, ([job for job in share if _receipt(job) not in done] for share in shares)))


def _receipt(job: Job) -> str:
    return f"done.{job.__name__}.{digest(job.__module__)}"


def _work(*names: str) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    logging.getLogger("cfs_planner").setLevel(logging.ERROR)
    gc.set_threshold(_GARBAGE)
    for name in names:
        resolve_name(name)()
    os._exit(0)  # taking the compiler's objects apart would take seconds


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    # Python maps and unmaps memory whenever its stack crosses the end of a small block, which costs the compiler a
    # twentieth of its time. A large frame gets a block twice its size, and all the calls below it fit in the rest.
    _work.__code__ = _work.__code__.replace(co_stacksize=_STACK)
    _work(*sys.argv[1:])
