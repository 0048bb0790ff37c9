"""Compiles the hot loops with Numba, and names their machine code for the cache.

A kernel has the kernels, constants and named tuples of other files compiled into it. So its code is named after the
contents of all that its file imports, directly or not.
"""

import dis
import hashlib
import os
import sys
import threading
import time
from collections.abc import Callable
from functools import cache, partial, update_wrapper
from importlib.machinery import SourceFileLoader
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, TypeVar, cast

from cfs_planner import _IMPORTED_AT
from cfs_planner.base import code_cache
from cfs_planner.base.toolchain import event, extending, numba

F = TypeVar("F", bound=Callable[..., Any])
_kernels: list["Kernel"] = []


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
    return sum(len(each.signatures) for each in _kernels) + len(sys.modules)


def working_time() -> float:
    """This thread's CPU time in s, without what it has spent on compiling and loading kernels."""
    return time.thread_time() - _compiling.seconds


def progress() -> float:
    """The share of the kernels imported so far that any process has compiled. Some are never needed."""
    kept = {name.partition("-")[0] for name in code_cache.names()}
    return sum(each.prefix in kept for each in _kernels) / max(len(_kernels), 1)


class Kernel(partial[Any]):
    """Python calls one compiled form of the function, and other kernels another.

    That one lacks the code that unpacks Python's objects, which takes long to compile. Most kernels need no other.
    """

    prefix: str
    """What the names of its entries in the cache begin with, up to their first hyphen."""

    @property
    def signatures(self) -> list[Any]:
        """Those with which Python has called it."""
        return cast(list[Any], cast(Any, self.func).signatures)


def _compile(function: F, allocates: bool, **chosen: Any) -> F:
    if getattr(numba.config, "DISABLE_JIT", False):
        return function
    # An option that is left out would be inherited from whichever caller is compiled first.
    # Numba does not list `_nrt` and `no_cfunc_wrapper` among its options, but they only save time.
    options: Any = {"error_model": "numpy", "_nrt": allocates, "forceinline": False, "fastmath": False} | chosen
    options["no_cfunc_wrapper"] = True
    prefix = f"{function.__name__}.{function.__code__.co_firstlineno}.{digest(function.__module__)}"
    compiled = Kernel(numba.njit(cache=code_cache.can_keep(prefix), **options)(_with_entry(function, prefix)))
    update_wrapper(compiled, function)
    compiled.prefix = prefix

    def callee(is_kept: bool) -> None:
        @extending.overload(compiled, jit_options=options | {"cache": is_kept}, strict=False)
        def implementation(*types: Any, **named: Any) -> Any:
            entry = f"{prefix}-{hashlib.sha256(repr((types, named)).encode()).hexdigest()[:16]}"
            return _with_entry(function, entry) if code_cache.can_keep(entry) == is_kept else None

    callee(is_kept=True)
    if code_cache.cache_folder() is None:
        callee(is_kept=False)
    _kernels.append(compiled)
    return cast(F, compiled)


def _with_entry(function: Any, entry: str) -> Any:
    """A copy of a function, whose code is kept under that name."""
    copy = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, function.__closure__)
    setattr(copy, code_cache.ENTRY, entry)
    return copy


class _Announcer(event.Listener):
    """Says why the program pauses, when one of our kernels is not in the cache."""

    def on_start(self, started: Any) -> None:
        if hasattr(started.data["dispatcher"].py_func, code_cache.ENTRY):
            code_cache.announce()

    def on_end(self, ended: Any) -> None:
        pass


class _Stopwatch(event.Listener):
    """Adds up the CPU time for which each thread holds the compiler's lock, which it may take many times over."""

    def on_start(self, started: Any) -> None:
        _compiling.depth += 1
        if _compiling.depth == 1:
            _compiling.seconds -= time.thread_time()

    def on_end(self, ended: Any) -> None:
        _compiling.depth -= 1
        if _compiling.depth == 0:
            _compiling.seconds += time.thread_time()


class _Compiling(threading.local):
    depth, seconds = 0, 0.0


_compiling = _Compiling()
event.register("numba:compile", _Announcer())
event.register("numba:compiler_lock", _Stopwatch())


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
