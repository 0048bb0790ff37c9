"""Compiles the hot loops with Numba, and names their machine code for the cache.

A kernel has the kernels, constants and named tuples of other files compiled into it. So its code is named after the
contents of all that its file imports, directly or not.
"""

import dis
import hashlib
import os
import sys
import time
from collections.abc import Callable
from functools import cache
from importlib.machinery import SourceFileLoader
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

from cfs_planner import _IMPORTED_AT
from cfs_planner.base import code_cache
from cfs_planner.base.dispatch import Kernel
from cfs_planner.base.toolchain import cpu, numba

F = TypeVar("F", bound=Callable[..., Any])
_kernels: list[Kernel] = []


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


def progress() -> float:
    """The share of the kernels imported so far that any process has compiled. Some are never needed."""
    kept = {name.partition("-")[0] for name in code_cache.names()}
    return sum(dispatcher.prefix in kept for dispatcher in _kernels) / max(len(_kernels), 1)


def _compile(function: F, allocates: bool, **options: Any) -> F:
    if getattr(numba.config, "DISABLE_JIT", False):
        return function
    # An option that is left out would be inherited from whichever caller is compiled first.
    options = {"_nrt": allocates, "no_cfunc_wrapper": True, "forceinline": False, "fastmath": False} | options
    # They only add speed, and the first two are private to Numba, so any that it no longer knows is dropped.
    options = {name: value for name, value in options.items() if hasattr(getattr(cpu, "CPUTargetOptions", 0), name)}
    prefix = f"{function.__name__}.{function.__code__.co_firstlineno}.{digest(function.__module__)}"
    _kernels.append(Kernel(function, prefix, {"nopython": True, "error_model": "numpy"} | options))
    return cast(F, _kernels[-1])


@cache
def digest(module: str) -> str:
    """Of an imported module, and of all that it imports from its own package or this one."""
    packages, waiting, contents = {module.partition(".")[0], "cfs_planner"}, [module], {}
    while waiting:
        name = waiting.pop()
        if name not in contents and name.partition(".")[0] in packages and (file := _source(name)):
            contents[name], imported = _read(name, file)
            waiting += [*imported, name.rpartition(".")[0]]
    facts = module, sorted(contents.items())
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


@cache
def _source(module: str) -> Path | None:
    """The file of a module in a package that has been imported. Whether the module itself has must not matter."""
    package, *parts = module.split(".")
    top = sys.modules[package]
    if not parts:
        return Path(own) if (own := getattr(top, "__file__", None)) else None
    places = [Path(folder, *parts) for folder in getattr(top, "__path__", ())]
    return next((file for at in places for file in (at / "__init__.py", at.with_suffix(".py")) if file.is_file()), None)


@cache
def _read(module: str, file: Path) -> tuple[str, list[str]]:
    """A digest of a module, and the names that it imports.

    The bytecode counts too, since Python runs an old `.pyc` if the source keeps its size and time. A file that was
    replaced under this process may not be what runs, so it gets a digest that no other process will have.
    """
    package = module if file.name == "__init__.py" else module.rpartition(".")[0]
    code, imported, origin = cast(CodeType, SourceFileLoader(module, str(file)).get_code(module)), [], ""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for index, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":  # two steps before it stands the number of leading dots
            origin = resolve_name("." * steps[index - 2].argval + step.argval, package)
            imported.append(origin)
        elif step.opname == "IMPORT_FROM":
            imported.append(f"{origin}.{step.argval}")
    facts = file.read_bytes(), _spelt(code)
    replaced = _IMPORTED_AT <= os.stat(file).st_ctime <= time.time()
    return hashlib.sha256(os.urandom(16) if replaced else repr(facts).encode()).hexdigest(), imported


def _spelt(constant: Any) -> Any:
    """A constant of compiled code, in a form whose text is the same in every process."""
    if isinstance(constant, CodeType):
        return constant.co_code, constant.co_names, [_spelt(inner) for inner in constant.co_consts]
    return sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
