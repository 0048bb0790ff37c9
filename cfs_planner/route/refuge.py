"""How wide a route is, and where a robot can wait beside those of others."""

import math
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.body import Body, round_body
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.nearby import Nearby, clearance
from cfs_planner.geometry.polylines import projected
from cfs_planner.route.field import blank_field, fill_remaining, fill_slowness
from cfs_planner.route.search import Obstacles

WIDEST = 6.0
"""The m from which all widths are alike."""
_PROBE = 0.2  # m of radius
_PROBE_BODY = round_body(_PROBE)
_SPACING = 0.2  # m between the places that are compared
_DRAW = 1.3  # times that a metre from the entrance counts, beside one to drive now
_IN_THE_WAY = 3.0  # m that it drives to be off the route of someone whom it does not yield to


def widths_along(points: Floats, near: Nearby, needed: float) -> Floats:
    """(n,): the least free width across a line of `points` (n, 2), from half way before each to half way after.

    A place with less than the `needed` m does not count: the line is blocked there, so nobody will drive through it.
    """
    return _widths(_PROBE_BODY, near, points, needed)


@allocating_kernel
def _widths(probe: Body, near: Nearby, points: Floats, needed: float) -> Floats:
    widths = np.full(len(points), WIDEST)
    for i in range(len(points) - 1):
        dx, dy = points[i + 1, 0] - points[i, 0], points[i + 1, 1] - points[i, 1]
        size = length(dx, dy) + 1e-9
        for share in (0.25, 0.75):
            x, y, width = points[i, 0] + share * dx, points[i, 1] + share * dy, 0.0
            for side in (1.0, -1.0):
                out, gap = 0.0, 1.0
                while out < WIDEST / 2 and gap > 0.02:
                    gap = clearance(probe, near, x - side * out * dy / size, y + side * out * dx / size, 0.0, 0.5)[0]
                    out += gap
                width += out + _PROBE
            if width >= needed:
                widths[i + (share > 0.5)] = min(widths[i + (share > 0.5)], width)
    return widths


class Berth(NamedTuple):
    """What is to be kept `apart` m from: a line, or a point."""

    line: Floats
    apart: float
    must: bool


def refuge(
    body: Body, margin: float, world: Obstacles, here: Floats, barrier: Floats, berths: Sequence[Berth], reach: float
) -> Generator[float, None, tuple[float, float] | None]:
    """The place to wait at within `reach` m, or None. It is near the `barrier` (x, y, radius), and not beyond it.

    Yields like a search.
    """
    ends = np.array([here, barrier[:2]])
    window = (*(ends.min(axis=0) - reach).tolist(), *(ends.max(axis=0) + reach).tolist())
    field, near = blank_field(window, body, margin), world.standing(window)
    yield from fill_slowness(field, near, body, margin, (here[0], here[1], body.swing + 2 * field.cell, 0.0))
    rows, columns = (field.cell * np.arange(count) for count in field.slowness.shape)
    places = field.left + columns + 1j * (field.bottom + rows[:, None])
    apart = np.abs(places - complex(*barrier[:2]))
    field.slowness[(apart < barrier[2]) & (np.abs(places - complex(*here)) > apart)] = 0.0
    yield from fill_remaining(field, here[0], here[1], field.cell)
    thinned = np.s_[:: math.ceil(_SPACING / field.cell), :: math.ceil(_SPACING / field.cell)]
    reached = field.remaining[thinned] > 0
    places = places[thinned][reached]
    costs = (field.remaining + field.slowness + _DRAW * apart)[thinned][reached]
    points = np.column_stack([places.real, places.imag])
    for line, distance, must in berths:
        costs[projected(points, line)[0] < distance] += math.inf if must else _IN_THE_WAY
        yield 0.01 * len(points) * len(line)
    for index in np.argsort(costs, kind="stable")[: min(np.isfinite(costs).sum(), 200)]:
        x, y = float(places[index].real), float(places[index].imag)
        if max(clearance(body, near, x, y, yaw, 2 * margin)[0] for yaw in (0.0, 0.8, 1.6, 2.4)) > 1.5 * margin:
            return x, y
    return None
