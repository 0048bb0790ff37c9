"""`cfs-planner compile`."""

import os
import sys
import time
from argparse import Namespace
from contextlib import suppress
from threading import Thread

from cfs_planner.base.errors import InputError
from cfs_planner.base.process import installation_cache

_TERMINAL_GAP, _LOG_GAP = 0.5, 5.0  # s between reports


def run(options: Namespace) -> int:
    """Compile all that the node, the simulator and `plan` use."""
    if options.portable:
        _aim_at_installation()
    from cfs_planner.base.code_cache import cache_folder
    from cfs_planner.base.jit import progress
    from cfs_planner.sim.warm_up import compile_everything

    began, terminal, outcome = time.monotonic(), sys.stdout.isatty(), []
    work = Thread(target=lambda: outcome.append(compile_everything()), daemon=True)
    work.start()
    gap = _TERMINAL_GAP if terminal else _LOG_GAP
    work.join(gap)
    while work.is_alive():
        print(f"{progress():4.0%} after {time.monotonic() - began:.0f} s", end="\r" if terminal else "\n", flush=True)
        work.join(gap)
    if not any(outcome):
        folder = cache_folder() or "~/.cache or NUMBA_CACHE_DIR"
        print(f"cfs-planner: compiling failed. Is there enough memory, and room in {folder}?", file=sys.stderr)
        return 1
    print(f"All is compiled, after {time.monotonic() - began:.0f} s.")
    return 0


def _aim_at_installation() -> None:
    """Numba reads these settings as it is imported."""
    folder = installation_cache()
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK) or folder.stat().st_uid != os.getuid():
        raise InputError(f"--portable has to write {folder}. Run it as the user who owns this installation")
    os.environ.update(NUMBA_CACHE_DIR=str(folder.parent), NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
