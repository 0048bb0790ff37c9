"""Convex pieces, singly and packed into flat arrays for the kernels."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats, Ints


class Piece(NamedTuple):
    """All points within `radius` of the convex set `vertices` (k, 2)."""

    vertices: Floats
    radius: float = 0.0


class Pieces(NamedTuple):
    """Piece j has the vertices `vertices[start[j] : start[j + 1]]` and the radius `radius[j]`."""

    vertices: Floats
    start: Ints
    radius: Floats


def pack(pieces: Sequence[Piece]) -> Pieces:
    """`pieces` as flat arrays."""
    return Pieces(
        np.concatenate([np.empty((0, 2)), *(piece.vertices for piece in pieces)]),
        np.array([0, *accumulate(len(piece.vertices) for piece in pieces)], np.int64),
        np.array([piece.radius for piece in pieces], float),
    )
