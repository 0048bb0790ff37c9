"""Cuts regions into overlapping convex pieces, and half-planes into a cell."""

import math
from collections.abc import Sequence

import numpy as np
import shapely

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.convex import TIE, hull, length
from cfs_planner.geometry.polygons import Region, tidy


def split(region: Region) -> list[Floats]:
    """Convex sets whose union is `region`. Neighbours overlap, as the paper's third assumption asks.

    Triangles are merged while they stay convex (Hertel and Mehlhorn), and then each piece grows into its neighbours.
    """
    pieces: list[Floats] = []
    for part in shapely.get_parts(shapely.get_parts(shapely.normalize(region))):
        points = shapely.get_coordinates(part)
        if isinstance(part, shapely.Polygon) and not part.is_empty:
            pieces += _overlap(*_merge(shapely.get_parts(shapely.constrained_delaunay_triangles(part))))
        else:
            pieces += [hull(points[i : i + 2]) for i in range(max(len(points) - 1, min(len(points), 1)))]
    return pieces


Point = tuple[float, float]
Edge = tuple[Point, Point]


def _edges(ring: list[Point]) -> list[Edge]:
    return list(zip(ring, ring[1:] + ring[:1], strict=True))


def _turn(a: Point, b: Point, c: Point) -> float:
    return (b[0] - a[0]) * (c[1] - b[1]) - (b[1] - a[1]) * (c[0] - b[0])


def _merge(triangles: Sequence[Region]) -> tuple[dict[int, list[Point]], dict[Edge, int]]:
    """Convex counter-clockwise rings, and which ring owns each directed edge."""
    rings = {}
    for index, corners in enumerate(shapely.get_coordinates(triangles).reshape(-1, 4, 2).tolist()):
        ring = [(x, y) for x, y in corners[:3]]
        rings[index] = ring if _turn(*ring) > 0 else ring[::-1]
    owner = {edge: index for index, ring in rings.items() for edge in _edges(ring)}
    diagonals = [(a, b) for a, b in owner if a < b and (b, a) in owner]
    for a, b in sorted(diagonals, key=lambda e: -length(e[0][0] - e[1][0], e[0][1] - e[1][1])):
        keep, drop = owner[a, b], owner[b, a]
        i, j = rings[keep].index(b), rings[drop].index(a)
        one, other = rings[keep][i:] + rings[keep][:i], rings[drop][j:] + rings[drop][:j]  # b ... a, and a ... b
        if _turn(one[-2], a, other[1]) >= 0 and _turn(other[-2], b, one[1]) >= 0:
            rings[keep] = one + other[1:-1]
            owner.update(dict.fromkeys(_edges(other), keep))
            del rings[drop], owner[a, b], owner[b, a]
    return rings, owner


def _overlap(rings: dict[int, list[Point]], owner: dict[Edge, int]) -> list[Floats]:
    """Each ring, with as much of each neighbour as lies behind the ring's other edges."""
    pieces = []
    for ring in rings.values():
        grown = ring
        for a, b in _edges(ring):
            if (b, a) in owner and (a, b) in (edges := _edges(grown)):
                extra = rings[owner[b, a]]
                for edge in edges:
                    extra = extra if edge == (a, b) else _clip(extra, *edge)
                beyond = sorted((p for p in set(extra) if _turn(a, b, p) < -TIE), key=lambda p: _bearing(a, b, p))
                at = edges.index((a, b)) + 1
                grown = grown[:at] + beyond + grown[at:]
        pieces.append(hull(tidy(hull(np.array(grown)))))
    return pieces


def _bearing(a: Point, b: Point, p: Point) -> float:
    """The angle of p about the middle of the edge, which rises from a's end to b's."""
    along = (b[0] - a[0]) * (2 * p[0] - a[0] - b[0]) + (b[1] - a[1]) * (2 * p[1] - a[1] - b[1])
    return math.atan2(along, -2 * _turn(a, b, p))


def _clip(ring: list[Point], a: Point, b: Point) -> list[Point]:
    """The part of a convex ring on the left of the line from a to b."""
    if length(b[0] - a[0], b[1] - a[1]) <= 1e3 * TIE:
        return ring
    kept = []
    for p, q in _edges(ring):
        here, there = _turn(a, b, p), _turn(a, b, q)
        if here >= 0:
            kept.append(p)
        if here * there < 0:
            share = here / (here - there)
            kept.append((p[0] + share * (q[0] - p[0]), p[1] + share * (q[1] - p[1])))
    return kept


def cell_of(half_planes: Floats, x: float, y: float, size: float) -> Floats:
    """The corners (k, 2) of n·p ≥ bound for all rows (nx, ny, bound), within `size` of (x, y). For drawing."""
    ring = [(x + size * math.cos(k * math.pi / 8), y + size * math.sin(k * math.pi / 8)) for k in range(16)]
    for nx, ny, bound in half_planes.tolist():
        gap = bound - nx * x - ny * y
        foot = x + gap * nx, y + gap * ny
        ring = _clip(ring, foot, (foot[0] + ny, foot[1] - nx))
    return np.reshape(ring, (-1, 2))
