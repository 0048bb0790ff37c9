"""Imports Numba, which would crash beside a `coverage` older than 7.6.1, such as Debian's and Ubuntu's."""

import sys

_loaded = "coverage" in sys.modules
if not _loaded:  # whoever measures coverage has imported it by now, and Numba has no other use for it
    sys.modules["coverage"] = None  # type: ignore[assignment]
try:
    import numba
    from numba.core import bytecode, caching, compiler, compiler_lock, cpu, registry, serialize, sigutils, types
finally:
    if not _loaded:
        del sys.modules["coverage"]

__all__ = [
    "bytecode",
    "caching",
    "compiler",
    "compiler_lock",
    "cpu",
    "numba",
    "registry",
    "serialize",
    "sigutils",
    "types",
]
