"""What every program of this package does before it imports a numerical library."""

import ctypes
import logging
import os
import re
import sys
from importlib import metadata
from pathlib import Path

from cfs_planner.base.errors import InputError

# Where Ubuntu's own packages are missing or too old. setup.py has the full list.
_NEEDED = {"numpy": "1.26", "scipy": "1.11", "numba": "0.62", "shapely": "2.1", "osqp": "1.1", "clarabel": "0.9"}
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of mallopt(3)
_KEPT_BYTES, _LARGEST_BLOCK = 2**27, 2**25  # room for a few of the largest clouds; the most that glibc allows


def prepare() -> None:
    """Keep to one core, log warnings plainly, and raise InputError if a library is missing or too old."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    logging.basicConfig(format="%(message)s")
    unmet = {name: found for name, least in _NEEDED.items() if _numbers(found := _version(name)) < _numbers(least)}
    if unmet:
        found = ", ".join(f"{name} is {version or 'missing'}" for name, version in unmet.items())
        wanted = " ".join(f"'{name}>={_NEEDED[name]}'" for name in unmet)
        raise InputError(f"{found}. In a ROS workspace, run install.sh. Elsewhere: pip install {wanted}")


def keep_freed_memory() -> None:
    """Have malloc reuse large blocks. Otherwise each copy of a cloud gets fresh pages, which cost more than its use."""
    if (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)) is not None:
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_BLOCK)
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)


def installation_cache() -> Path:
    """Where code that was compiled for every user and processor is kept."""
    return Path(sys.prefix, "var", "cache", "cfs_planner")


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return ""


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]
