"""A robot's outline, as convex parts in its own frame."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import inlined_kernel, kernel
from cfs_planner.geometry.convex import half_width, length, place, point_distance, separation
from cfs_planner.geometry.obstacles import Polygon
from cfs_planner.geometry.pieces import Piece, pack
from cfs_planner.geometry.polygons import filled

_RIM_SPACING = 0.08


class Body(NamedTuple):
    """All points within `radius` of the parts `vertices[start[i] : start[i + 1]]`. Lengths are in metres."""

    vertices: Floats
    start: Ints
    radius: float
    swing: float
    """The farthest that a vertex lies from the origin: how far the outline moves for each radian of turn."""
    box: tuple[float, float, float, float]
    """The centre and the half sizes of the vertices' bounding box."""
    core: tuple[float, float, float]
    """The centre and radius of the largest circle inside."""
    waist: float
    """Half the width of the narrowest corridor that the body fits in."""
    rim: Floats
    """Points (n, 2) along the outline."""
    scratch: Floats


def round_body(radius: float) -> Body:
    """A disc about the origin."""
    angles = np.linspace(0, 2 * math.pi, max(math.ceil(2 * math.pi * radius / _RIM_SPACING), 20), endpoint=False)
    rim = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return _body([Piece(np.zeros((1, 2)))], radius, (0.0, 0.0, radius), rim)


def polygon_body(footprint: Floats) -> Body:
    """Any polygon (n, 2) that has an area."""
    region = filled(footprint)
    (x, y), edge = shapely.get_coordinates(shapely.maximum_inscribed_circle(region, 1e-3)).tolist()
    inner = math.dist((x, y), edge)
    for centre in (region.centroid, shapely.Point(0, 0)):  # a rectangle has many largest circles; prefer these
        if region.contains(centre) and region.boundary.distance(centre) > inner - 2e-3:
            x, y, inner = centre.x, centre.y, region.boundary.distance(centre)
    rim = np.unique(shapely.get_coordinates(shapely.segmentize(region, _RIM_SPACING)), axis=0)
    return _body(Polygon(footprint).pieces((0, 0, 0, 0)), 0.0, (x, y, inner), rim)


def _body(parts: list[Piece], radius: float, core: tuple[float, float, float], rim: Floats) -> Body:
    vertices, start, _ = pack(parts)
    (x, y), (half_x, half_y) = (vertices.max(axis=0) + vertices.min(axis=0)) / 2, np.ptp(vertices, axis=0) / 2
    swing, box = float(np.linalg.norm(vertices, axis=1).max()), (float(x), float(y), float(half_x), float(half_y))
    waist = half_width(vertices) + radius
    return Body(
        vertices, start, radius, swing, box, core, waist, np.ascontiguousarray(rim), np.empty((len(vertices), 2))
    )


@inlined_kernel
def gap_to_point(body: Body, x: float, y: float, cap: float) -> tuple[float, float, float]:
    """The signed distance to a point in the body's frame, or `cap` if that is less, and the direction to the point."""
    bound = length(max(abs(x - body.box[0]) - body.box[2], 0.0), max(abs(y - body.box[1]) - body.box[3], 0.0))
    least, lx, ly = cap, 0.0, 0.0
    if bound - body.radius < cap or bound == 0.0:
        for part in range(len(body.start) - 1):
            gap, nx, ny = point_distance(body.vertices[body.start[part] : body.start[part + 1]], x, y)
            if gap - body.radius < least:
                least, lx, ly = gap - body.radius, nx, ny
    return least, lx, ly


@kernel
def gap_to_polygon(body: Body, x: float, y: float, yaw: float, polygon: Floats) -> tuple[float, float, float]:
    """The signed distance from the body at a pose to a convex set, and the direction away from that set."""
    place(body.vertices, x, y, yaw, body.scratch)
    least, lx, ly = np.inf, 0.0, 0.0
    for part in range(len(body.start) - 1):
        gap, nx, ny = separation(body.scratch[body.start[part] : body.start[part + 1]], polygon)
        if gap < least:
            least, lx, ly = gap, nx, ny
    return least - body.radius, lx, ly
