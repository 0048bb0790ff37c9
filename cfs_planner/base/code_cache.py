"""Tells Numba's cache where to keep compiled code: `<root>/<target>/<entry>/`.

The target names the processor and the compiler, and the entry one function, its signature and its source. No path or
file time is part of either, so a cache may be copied into an image, or built there. An entry has one signature, since
processes that add several to one of Numba's indexes at once could mix them up.
"""

import fcntl
import logging
import os
import platform
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cfs_planner.base.process import installation_cache
from cfs_planner.base.toolchain import IS_SHARED, llvm, numba

ENTRY = "cfs_planner_entry"
"""The attribute of a function that holds the name of its entry."""
_ANY_PROCESSOR = "generic"  # Numba's name for the least that the architecture guarantees
_ROOM = 100_000_000  # bytes; twice what all kernels take
_NUMBAS_OWN = "UserProvidedCacheLocator,InTreeCacheLocator,UserWideCacheLocator,IPythonCacheLocator,ZipCacheLocator"
_config: Any = numba.config


class Locator:
    """A cache locator, as NUMBA_CACHE_LOCATOR_CLASSES takes. It leaves other packages' functions to the next."""

    def __init__(self, folder: Path, file: str) -> None:
        self._folder, self._py_file = folder, file  # Numba names that file in its warnings

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "Locator | None":
        """The locator of a function that has an ENTRY."""
        folder = hasattr(function, ENTRY) and folder_of(getattr(function, ENTRY))
        return cls(folder, file) if folder else None

    def get_cache_path(self) -> str:
        """The entry's folder."""
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        """Numba calls this before it writes."""
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        """The folder is named for the source."""
        return self._folder.name

    def get_disambiguator(self) -> str:
        """Each function has a folder of its own."""
        return "0"


def can_keep(entry: str) -> bool:
    """Whether a function with this entry may be given `cache=True` now."""
    ours, theirs = f"{__name__}.Locator", _config.CACHE_LOCATOR_CLASSES or _NUMBAS_OWN
    if not theirs.startswith(ours):  # Numba reads its settings anew whenever the environment has changed
        _config.CACHE_LOCATOR_CLASSES = f"{ours},{theirs}"
    return folder_of(entry) is not None


@cache
def folder_of(entry: str) -> Path | None:
    """Where an entry is kept whole, or else where it can be written, if anywhere."""
    for folder in _usable():
        if _is_whole(folder / entry):
            return folder / entry
    return None if cache_folder() is None else _usable()[0] / entry


def _is_whole(folder: Path) -> bool:
    """A power cut leaves files that are empty or cut short, and Numba would fail on them. They are removed."""
    whole = 0
    with suppress(OSError):
        for path in (folder / name for name in os.listdir(folder) if name.endswith((".nbi", ".nbc"))):
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - 1, 0))
                ends_as_a_pickle = file.read() == b"."
            if ends_as_a_pickle:
                whole += 1
            else:
                path.unlink()
    return whole >= 2


@cache
def cache_folder() -> Path | None:
    """The first folder with room to write: NUMBA_CACHE_DIR, the user's cache, then a private temporary one."""
    for folder in _own():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
                probe.write(b".")
            if _is_ours(folder) and shutil.disk_usage(folder).free > _ROOM:
                return folder
    return None


def names() -> set[str]:
    """The entries and notes that there are by now."""
    return {path.name for folder in _usable() for path in folder.glob("*")}


def note(name: str) -> None:
    """Add an empty file to the `names`, or raise OSError."""
    _usable()[0].mkdir(parents=True, exist_ok=True)
    (_usable()[0] / name).touch()


@contextmanager
def turn_to_compile() -> Iterator[None]:
    """Wait until no other process is compiling ahead, and keep them waiting. A process that dies lets go."""
    with ExitStack() as stack:
        with suppress(OSError):  # where files cannot be locked, the work is only done twice
            fcntl.flock(stack.enter_context((_usable()[0].parent / "turn").open("a")), fcntl.LOCK_EX)
        yield


@cache
def announce() -> None:
    """Say once that compilation has begun, since the wait would otherwise look like a hang, and why."""
    kept = f"is kept in {cache_folder()}" if cache_folder() else f"cannot be kept, for want of room in {_own()[0]}"
    logging.getLogger("cfs_planner").warning(
        "Compiling for this machine, since %s. That can take a few minutes. The result %s", _why_absent(), kept
    )


def _why_absent() -> str:
    if any(map(os.path.isdir, _usable())):
        return "the code that is kept is incomplete, or for another version of cfs_planner"
    wanted, misfits = _target(), []
    for folder in (folder for root in _roots() for folder in root.glob("processor=*")):
        made = dict(fact.partition("=")[::2] for fact in folder.name.split(","))
        if made["processor"] == _target(_ANY_PROCESSOR)["processor"] and not IS_SHARED:
            made["processor"] = wanted["processor"]
        misfits.append(([f"{k} {made.get(k)}, not {v}" for k, v in wanted.items() if made.get(k) != v], folder.parent))
    if misfits:
        differences, root = min(misfits, key=lambda misfit: len(misfit[0]))
        hint = " (`cfs-planner compile --portable` suits any)" * any("processor" in text for text in differences)
        return f"the code in {root} is for {', and '.join(differences)}{hint}"
    if foreign := [folder for folder in _own() if os.path.exists(folder) and not _is_ours(folder)]:
        return f"{foreign[0]} belongs to another user (`cfs-planner compile --portable` serves all)"
    return "no compiled code is kept for this user or in this installation"


def _own() -> list[Path]:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = [Path(root, "cfs_planner") for root in (os.environ.get("NUMBA_CACHE_DIR"), user_cache) if root]
    return [*chosen, Path(os.environ.get("TMPDIR") or "/tmp", f"cfs_planner-{os.getuid()}")]


def _is_ours(folder: Path) -> bool:
    """The cache holds code, so another user's must not be run."""
    return os.path.isdir(folder) and folder.stat().st_uid == os.getuid()


def _roots() -> list[Path]:
    """Those that are read: any that was preferred but has no room, and the installation's, which is trusted."""
    written, own = cache_folder(), _own()
    full = own if written is None else own[: own.index(written)]
    return list(dict.fromkeys([*filter(None, [written]), *filter(_is_ours, full), installation_cache()]))


@cache
def _usable() -> list[Path]:
    """The folders whose code can run here. The first is the one that is written, if any is.

    Numba compiles for one processor in a process. So if the installation has code for any, it is told to use that.
    """
    portable = installation_cache() / _name(_target(_ANY_PROCESSOR))
    if not (IS_SHARED or _config.CPU_NAME) and portable.is_dir():
        os.environ.update(NUMBA_CPU_NAME=_ANY_PROCESSOR, NUMBA_CPU_FEATURES="")
        _config.reload_config()
    return [root / _name(_target()) for root in _roots()]


def _name(target: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in target.items())


def _target(processor: str = "") -> dict[str, str]:
    """What compiled code depends on besides its source; by default for the processor that Numba compiles for."""
    features = "" if processor else _config.CPU_FEATURES
    if features is None:
        features = ""
        with suppress(RuntimeError):  # LLVM cannot tell on every architecture
            features = llvm.get_host_cpu_features().flatten()
    variant = f"-{zlib.crc32(features.encode()):08x}" if features else ""
    return {
        "processor": f"{platform.machine()}-{processor or _config.CPU_NAME or llvm.get_host_cpu_name()}{variant}",
        "Python": platform.python_version() + sys.abiflags,
        "Numba": numba.__version__,
        "NumPy": np.__version__,
    }
