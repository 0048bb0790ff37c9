"""Compiles the hot loops with Numba, and keeps the machine code in the user's cache folder.

Numba notices a change only in a kernel's own file, although it compiles in the kernels, constants and named tuples of
other files. So each file's cache folder is named after the contents of all that it imports, directly or not.
"""

import dis
import hashlib
import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from importlib.machinery import SourceFileLoader
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cpu, event

from cfs_planner import _IMPORTED_AT

F = TypeVar("F", bound=Callable[..., Any])
_digests: dict[str, str] = {}
_kernels: list[Any] = []


def kernel(function: F) -> F:
    """Compile a function that allocates no array. It then need not count references, if Numba allows that."""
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
    facts = sorted(_digests.items()), [(file, os.stat(file).st_mtime) for file in files]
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
        _digests[module] = _digest(module)
    # An option that is left out would be inherited from whichever caller is compiled first.
    options = {"_nrt": allocates, "no_cfunc_wrapper": True, "forceinline": False, "fastmath": False} | options
    # They only add speed, and the first two are private to Numba, so any that it no longer knows is dropped.
    options = {name: value for name, value in options.items() if hasattr(getattr(cpu, "CPUTargetOptions", 0), name)}
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder() / _digests[module])
    try:
        _kernels.append(numba.njit(cache=True, error_model="numpy", **options)(function))
        return cast(F, _kernels[-1])
    finally:
        config.CACHE_DIR = previous


def _digest(module: str) -> str:
    """Of a module, of all that it imports from its own package or this one, and of the compiler."""
    packages, waiting, contents = {module.partition(".")[0], "cfs_planner"}, [module], {}
    while waiting:
        name = waiting.pop()
        if name not in contents and name.partition(".")[0] in packages and hasattr(sys.modules.get(name), "__file__"):
            contents[name], imported = _read(name)
            waiting += [*imported, name.rpartition(".")[0]]
    facts = sorted(contents.items()), sys.version, numba.__version__, np.__version__
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """A digest of an imported module, and the names that it imports.

    The bytecode counts too, since Python runs an old `.pyc` if the source keeps its size and time. A file that was
    replaced under this process may not be what runs, so it gets a digest that no other process will have.
    """
    file = sys.modules[module].__file__
    if file is None:  # a namespace package
        return "", []
    code, imported, origin = cast(CodeType, SourceFileLoader(module, file).get_code(module)), [], ""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for index, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":  # two steps before it stands the number of leading dots
            origin = resolve_name("." * steps[index - 2].argval + step.argval, sys.modules[module].__package__)
            imported.append(origin)
        elif step.opname == "IMPORT_FROM":
            imported.append(f"{origin}.{step.argval}")
    facts = Path(file).read_bytes(), _spelt(code)
    replaced = _IMPORTED_AT <= os.stat(file).st_ctime <= time.time()
    return hashlib.sha256(os.urandom(16) if replaced else repr(facts).encode()).hexdigest(), imported


def _spelt(constant: Any) -> Any:
    """A constant of compiled code, in a form whose text is the same in every process."""
    if isinstance(constant, CodeType):
        return constant.co_code, constant.co_names, [_spelt(inner) for inner in constant.co_consts]
    return sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant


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
