"""Array types, and the checks that turn a user's numbers into them."""

import math
import re
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from cfs_planner.base.errors import InputError, brief
from cfs_planner.base.limits import MAX_MAGNITUDE

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Floats = NDArray[np.floating[Any]]
    Ints = NDArray[np.integer[Any]]
    Bools = NDArray[np.bool_]
else:  # launch files import this with the system's NumPy, and Humble's 1.21 cannot subscript those types
    Floats = Ints = Bools = np.ndarray
Pose = tuple[float, float, float]
"""(x, y, yaw), in m and rad."""


def number(value: Any) -> float:
    """`value` as a finite float. Text and booleans are refused."""
    if type(value) is float and abs(value) <= MAX_MAGNITUDE:
        return value
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+,\d+\s*", value):
        raise InputError(f"{brief(value)} has a decimal comma; write {value.replace(',', '.')}")
    if value is None:
        raise InputError("expected a number, but it has no value")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"expected a number, got {brief(value)}")
    if not abs(value) <= MAX_MAGNITUDE:  # type: ignore[operator]
        finite = isinstance(value, int) or math.isfinite(value)
        raise InputError(f"{brief(value)} is beyond {MAX_MAGNITUDE:g}" if finite else f"{value} is not a finite number")
    return float(value)


def vector(value: Any, *sizes: int) -> Floats:
    """`value` as a new array of finite floats, whose length is one of `sizes` if any are given."""
    if _is_list(value) and (not sizes or len(value) in sizes):
        return np.array([number(item) for item in value], float)
    wanted = f"a list of {' or '.join(map(str, sizes))} numbers" if sizes else "a list of numbers"
    if not _is_list(value):
        raise InputError(f"expected {wanted}, got {brief(value)}")
    hint = " (is there a decimal comma, or a height?)" if len(value) > max(sizes) else ""
    raise InputError(f"expected {wanted}, got {len(value)}: {brief(value)}{hint}")


def table(value: Any, *widths: int, most: int) -> Floats:
    """`value` as a new (n, width) array of finite floats, with 1 <= n <= `most` and one width throughout."""
    if not _is_list(value) or len(value) == 0:
        raise InputError(f"expected a list of points such as [[0, 0], [1, 0]], got {brief(value)}")
    if len(value) > most:
        raise InputError(f"{len(value)} points are more than the limit of {most}")
    if isinstance(value, np.ndarray) and value.ndim == 2 and value.shape[1] in widths and value.dtype.kind in "fiu":
        array = np.array(value, float, order="C")
        if np.abs(array).max() <= MAX_MAGNITUDE:
            return array
    rows = []
    for index, row in enumerate(value):
        try:
            rows.append(vector(row, *widths))
        except InputError as error:
            raise InputError(f"point {index}: {error}") from None
        widths = (len(rows[0]),)
    return np.array(rows)


def _is_list(value: Any) -> bool:
    return isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.ndim > 0)
