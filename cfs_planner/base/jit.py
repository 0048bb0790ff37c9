"""Compiles the hot loops with Numba, and keeps the machine code in the user's cache folder.

Numba notices a change only in a kernel's own file, although the kernels that it calls are compiled into it.
So each file gets a cache folder named after its own text and that of every file whose kernels it imports.
"""

import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])
_digests: dict[str, str] = {}
_kernels: list[Any] = []


def kernel(function: F) -> F:
    """Compile a function that allocates no array. It then counts no references, which would cost more than its work."""
    return _compile(function, allocates=False)


def inlined_kernel(function: F) -> F:
    """Like `kernel`, for the body of an innermost loop. A call would copy every field of every array passed to it."""
    return _compile(function, allocates=False, forceinline=True)


def allocating_kernel(function: F) -> F:
    """Compile a function that creates arrays."""
    return _compile(function, allocates=True)


def summing_kernel(function: F) -> F:
    """Like `kernel`, but its additions may be reordered, so that a sum runs in vector registers."""
    return _compile(function, allocates=False, fastmath={"reassoc", "contract"})


def first_calls() -> int:
    """A count that rises whenever a kernel is compiled or loaded, or a module is imported."""
    return sum(len(dispatcher.overloads) for dispatcher in _kernels) + len(sys.modules)


def fingerprint() -> str:
    """Differs whenever a kernel that has been imported so far would have to be compiled anew."""
    files = sorted({dispatcher.py_func.__code__.co_filename for dispatcher in _kernels})
    facts = sys.version, sorted(_digests.items()), [(file, os.stat(file).st_mtime) for file in files]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


@cache
def cache_folder() -> Path:
    """The first folder that can be written: NUMBA_CACHE_DIR, the user's cache, then a private temporary one."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    candidates = [Path(root, "cfs_planner") for root in (os.environ.get("NUMBA_CACHE_DIR"), user_cache) if root]
    for folder in [*candidates, Path(tempfile.gettempdir(), f"cfs_planner-{os.getuid()}")]:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        if folder.stat().st_uid == os.getuid():  # the cache holds code, so it must be ours
            return folder
    return Path(tempfile.mkdtemp(prefix="cfs_planner-"))


def _compile(function: F, allocates: bool, **options: Any) -> F:
    module = function.__module__
    if module not in _digests:
        imported = {getattr(item, "__module__", "") for item in function.__globals__.values()}
        texts = [Path(file).read_bytes() for file in (__file__, function.__code__.co_filename)]
        texts += [_digests[name].encode() for name in sorted(imported & _digests.keys())]
        _digests[module] = hashlib.sha256(b"".join([*texts, numba.__version__.encode()])).hexdigest()[:16]
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder() / _digests[module])
    try:
        # An option that is left out would be inherited from whichever caller is compiled first.
        options = {"_nrt": allocates, "no_cfunc_wrapper": True, "forceinline": False, "fastmath": False} | options
        _kernels.append(numba.njit(cache=True, error_model="numpy", **options)(function))
        return cast(F, _kernels[-1])
    finally:
        config.CACHE_DIR = previous


class _Announcer(event.Listener):
    """Says once that compilation has begun, since the wait would otherwise look like a hang."""

    _said = False

    def on_start(self, started: Any) -> None:
        if not self._said and started.data["dispatcher"].py_func.__module__ in _digests:
            self._said = True
            logging.getLogger("cfs_planner").warning(
                "Compiling for this machine, which can take up to two minutes. The result is kept in %s", cache_folder()
            )

    def on_end(self, ended: Any) -> None:
        """Nothing is said at the end."""


event.register("numba:compile", _Announcer())
