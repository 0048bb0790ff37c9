"""The folders that keep compiled code between runs, and that processes share while they compile.

An entry is one file, `<root>/<target>/<name>`. The target names the processor and the compiler, and the name stands
for the source. No path or file time is part of either, so a cache may be copied into an image, or built there.
"""

import fcntl
import hashlib
import logging
import os
import platform
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np

from cfs_planner.base.process import installation_cache
from cfs_planner.base.toolchain import numba, registry

_ANY_PROCESSOR = "generic"  # Numba's name for the least that the architecture guarantees
_CHECK = hashlib.sha256().digest_size


@cache
def cache_folder() -> Path:
    """The first folder that can be written: NUMBA_CACHE_DIR, the user's cache, then a private temporary one."""
    for folder in [*_chosen(), Path(tempfile.gettempdir(), f"cfs_planner-{os.getuid()}")]:
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if _is_ours(folder):
                return folder
    return Path(tempfile.mkdtemp(prefix="cfs_planner-"))


def read(name: str) -> bytes | None:
    """An entry for this processor, or else for any. One that is damaged, as by a power cut, counts as absent."""
    for folder in _usable():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if hashlib.sha256(stored[_CHECK:]).digest() == stored[:_CHECK]:
                return stored[_CHECK:]
    return None


def write(name: str, data: bytes) -> None:
    """Store an entry whole or not at all, or raise OSError."""
    folder = _usable()[0]
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f".{os.urandom(8).hex()}"
    try:
        partial.write_bytes(hashlib.sha256(data).digest() + data)
        partial.replace(folder / name)
    finally:
        partial.unlink(missing_ok=True)


def names() -> set[str]:
    """The entries that there are by now."""
    return {path.name for folder in _usable() for path in folder.glob("*")}


@contextmanager
def claim(name: str) -> Iterator[None]:
    """Wait until no other process is making this entry, and keep them waiting. A process that dies lets go."""
    byte = 1, zlib.crc32(name.encode())
    with suppress(OSError):  # where files cannot be locked, the work is only done twice
        fcntl.lockf(_lock_file(), fcntl.LOCK_EX, *byte)
    try:
        yield
    finally:
        with suppress(OSError):
            fcntl.lockf(_lock_file(), fcntl.LOCK_UN, *byte)


@cache
def announce() -> None:
    """Say once that compilation has begun, since the wait would otherwise look like a hang, and why."""
    logging.getLogger("cfs_planner").warning(
        "Compiling for this machine, since %s. That can take a minute or two. The result is kept in %s",
        _why_absent(),
        cache_folder(),
    )


def _why_absent() -> str:
    if any(map(os.path.isdir, _usable())):
        return "the code that is kept is incomplete, or for another version of cfs_planner"
    wanted, misfits = _target(), []
    for folder in (folder for root in _roots() for folder in root.glob("processor=*")):
        made = dict(fact.partition("=")[::2] for fact in folder.name.split(","))
        if made["processor"] == _target(_ANY_PROCESSOR)["processor"]:
            made["processor"] = wanted["processor"]
        misfits.append(([f"{k} {made.get(k)}, not {v}" for k, v in wanted.items() if made.get(k) != v], folder.parent))
    if misfits:
        differences, root = min(misfits, key=lambda misfit: len(misfit[0]))
        hint = " (`cfs-planner compile --portable` suits any)" * any("processor" in text for text in differences)
        return f"the code in {root} is for {', and '.join(differences)}{hint}"
    if foreign := [folder for folder in _chosen() if os.path.exists(folder) and not _is_ours(folder)]:
        return f"{foreign[0]} belongs to another user (`cfs-planner compile --portable` serves all)"
    return "no compiled code is kept for this user or in this installation"


def _chosen() -> list[Path]:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(root, "cfs_planner") for root in (os.environ.get("NUMBA_CACHE_DIR"), user_cache) if root]


def _is_ours(folder: Path) -> bool:
    """The cache holds code, so another user's must not be run."""
    return os.path.isdir(folder) and folder.stat().st_uid == os.getuid()


def _roots() -> list[Path]:
    """Those that are read. The chosen one may be read-only, and the installation's is as trusted as its source."""
    return list(dict.fromkeys([cache_folder(), *filter(_is_ours, _chosen()[:1]), installation_cache()]))


@cache
def _usable() -> list[Path]:
    """The folders whose code can run here. The first is the one that is written."""
    targets = [",".join(f"{k}={v}" for k, v in target.items()) for target in (_target(), _target(_ANY_PROCESSOR))]
    return list(dict.fromkeys(root / target for target in targets for root in _roots()))


def _target(processor: str = "") -> dict[str, str]:
    """What compiled code depends on besides its source; by default for the processor that Numba compiles for."""
    _, own, features = registry.cpu_target.target_context.codegen().magic_tuple()
    variant = f"-{zlib.crc32(features.encode()):08x}" if features and not processor else ""
    return {
        "processor": f"{platform.machine()}-{processor or own}{variant}",
        "Python": platform.python_version() + sys.abiflags,
        "Numba": numba.__version__,
        "NumPy": np.__version__,
    }


@cache
def _lock_file() -> int:
    """It stays open, since closing it would give up every claim."""
    return os.open(cache_folder() / "claims", os.O_RDWR | os.O_CREAT, 0o600)
