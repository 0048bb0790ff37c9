"""What every program of this package does before it imports a numerical library."""

import logging
import os
import re
from importlib import metadata

from cfs_planner.base.errors import InputError

# Where Ubuntu's own packages are missing or too old. setup.py has the full list.
_NEEDED = {"numpy": "1.26", "scipy": "1.11", "numba": "0.59", "shapely": "2.1", "osqp": "1.1", "clarabel": "0.9"}


def prepare() -> None:
    """Keep to one core, log warnings plainly, and raise InputError if a library is missing or too old."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    logging.basicConfig(format="%(message)s")
    unmet = {name: found for name, least in _NEEDED.items() if _numbers(found := _version(name)) < _numbers(least)}
    if unmet:
        found = ", ".join(f"{name} is {version or 'missing'}" for name, version in unmet.items())
        wanted = " ".join(f"'{name}>={_NEEDED[name]}'" for name in unmet)
        raise InputError(f"{found}. Install for this Python: pip install {wanted} (see docs/getting-started.md)")


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return ""


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]
