"""Imports Numba, which would crash beside a `coverage` older than 7.6.1, such as Debian's and Ubuntu's."""

import sys

IS_SHARED = "numba" in sys.modules
"""Whether the program had imported Numba itself, and so may have compiled with it."""

_loaded = "coverage" in sys.modules
if not _loaded:  # whoever measures coverage has imported it by now, and Numba has no other use for it
    sys.modules["coverage"] = None  # type: ignore[assignment]
try:
    import llvmlite.binding as llvm
    import numba
    from numba import extending, types
    from numba.core import event
finally:
    if not _loaded:
        del sys.modules["coverage"]

__all__ = ["event", "extending", "llvm", "numba", "types"]
