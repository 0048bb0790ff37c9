"""Turns polygons as people write them into valid regions."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import InputError
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.convex import TIE, hull, length

Region = Any
"""A Shapely geometry."""


@allocating_kernel
def tidy(ring: Floats) -> Floats:
    """`ring` without repeated vertices, and without those that lie on the way between their neighbours."""
    out, first, end = np.empty((len(ring), 2)), 0, 0
    for i in range(len(ring)):
        out[end, 0], out[end, 1] = ring[i, 0], ring[i, 1]
        end += 1
        while end > 2 and _between(out, end - 3, end - 2, end - 1):
            end -= 1
            out[end - 1, 0], out[end - 1, 1] = out[end, 0], out[end, 1]
    while end - first > 1:
        if _between(out, end - 2, end - 1, first):
            end -= 1
        elif _between(out, end - 1, first, first + 1):
            first += 1
        else:
            break
    return out[first:end]


@kernel
def _between(ring: Floats, a: int, b: int, c: int) -> bool:
    """Whether vertex b lies on the segment from a to c."""
    ux, uy = ring[b, 0] - ring[a, 0], ring[b, 1] - ring[a, 1]
    vx, vy = ring[c, 0] - ring[b, 0], ring[c, 1] - ring[b, 1]
    if min(length(ux, uy), length(vx, vy)) <= TIE:
        return True
    return ux * vx + uy * vy > 0.0 and abs(ux * vy - uy * vx) <= TIE * length(ux + vx, uy + vy)


@kernel
def _perimeter(ring: Floats) -> float:
    total = 0.0
    for i in range(len(ring)):
        total += length(ring[i, 0] - ring[i - 1, 0], ring[i, 1] - ring[i - 1, 1])
    return total


@allocating_kernel
def as_convex(ring: Floats) -> Floats | None:
    """The polygon as a convex set, or None if it is not convex. Winding and starting vertex make no difference."""
    ring = tidy(ring)
    convex = hull(ring)
    in_order = len(ring) == len(convex) and _perimeter(ring) <= _perimeter(convex) + TIE  # any other order is longer
    return convex if len(convex) < 3 or in_order else None


def filled(ring: Floats, free: bool = False) -> Region:
    """All that a ring encloses or touches. One that crosses itself gets a warning, and the more cautious reading.

    That is all that it encloses for a solid, and only what it encloses an odd number of times if the inside is `free`.
    """
    ring = tidy(ring)
    if len(hull(ring)) < 3:
        return shapely.convex_hull(shapely.multipoints(ring))
    polygon = shapely.Polygon(ring)
    if polygon.is_valid:
        return shapely.normalize(polygon)
    reading = "only what it encloses once counts as free" if free else "all that it encloses counts as solid"
    logging.getLogger("cfs_planner").warning(
        "A polygon crosses or touches itself (%s); %s", shapely.is_valid_reason(polygon), reading
    )
    if free:
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(polygon)))
        return shapely.union_all(parts[shapely.area(parts) > 0])
    lines = shapely.node(polygon.exterior)
    return shapely.union_all([*shapely.get_parts(shapely.polygonize([lines])), lines])


def region_of(ring: Floats, holes: Sequence[Floats]) -> Region:
    """A ring less its holes."""
    region, openings = filled(ring), [filled(hole, free=True) for hole in holes]
    for index, opening in enumerate(openings):
        if not opening.intersects(region):
            raise InputError(f"holes[{index}]: it lies outside the polygon")
    return region.difference(shapely.union_all(openings)) if holes else region
