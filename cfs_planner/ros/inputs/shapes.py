"""Obstacles from the messages that describe them. A shape in space counts as its shadow on the floor."""

import math
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from visualization_msgs.msg import Marker

from cfs_planner.base.arrays import Floats, Pose, table
from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_VERTICES
from cfs_planner.geometry.convex import hull
from cfs_planner.geometry.obstacles import Circle, Compound, Obstacle, Polygon
from cfs_planner.messages.rigid import Rigid
from cfs_planner.ros.convert import points_of

_ARROW_STRIP = 12  # Humble has no name for it
ANNOTATIONS = (Marker.ARROW, _ARROW_STRIP, Marker.TEXT_VIEW_FACING)
_CUBE = np.array(list(product((-0.5, 0.5), repeat=3)))
_UPRIGHT = 1 - 1e-6  # the least `up` at which a shape's shadow is its own outline
_POINTS_IN_A_PIECE = {Marker.POINTS: 1, Marker.SPHERE_LIST: 1, Marker.TRIANGLE_LIST: 3, Marker.CUBE_LIST: 8}
_POINTS_IN_A_PIECE |= {Marker.LINE_STRIP: 2, Marker.LINE_LIST: 2}


def _checked_points(points: Any) -> Floats:
    """The points (n, 3) of a message."""
    if not 0 < len(points) <= MAX_VERTICES:
        raise InputError(f"it has {len(points)} points, and must have from 1 to {MAX_VERTICES}")
    return table(points_of(points), 3, most=MAX_VERTICES)


def polygon_obstacle(points: Any, where: Rigid, radius: float = 0.0, **movement: Any) -> tuple[Obstacle, Pose]:
    """The polygon of a message's `points` in the frame `where`, grown by `radius`, and the pose to place it at."""
    flat, pose = _flattened(_checked_points(points), where)
    polygon = Polygon(flat, **movement) if movement else _polygon(flat.tobytes())
    if not radius:
        return polygon, pose
    return Compound([piece.vertices for piece in polygon.pieces((0, 0, 0, 0))], radius, **movement), pose


def _check(size: tuple[float, ...]) -> None:
    if not all(0 <= length < 1e6 for length in size):
        raise InputError(f"its scale must be finite and not negative, got {size}")


def box_obstacle(size: tuple[float, ...], where: Rigid) -> tuple[Obstacle, Pose]:
    """A box of that length, width and height, and the pose to place it at."""
    _check(size)
    flat, pose = _flattened(_CUBE * size, where)
    return _polygon(hull(flat).tobytes()), pose


def round_obstacle(size: tuple[float, ...], where: Rigid, is_sphere: bool) -> tuple[Obstacle, Pose]:
    """Likewise, the sphere or the upright cylinder in such a box."""
    _check(size)
    tilted = max(size) if is_sphere else math.hypot(max(size[:2]), size[2])
    return _circle((max(size[:2]) if abs(where.up) > _UPRIGHT else tilted) / 2), (where.x, where.y, 0.0)


def marker_obstacle(marker: Marker, frame: Rigid) -> tuple[Obstacle, Pose]:
    """What a marker shows, and the pose to place it at. A line strip is solid inside only if it is closed."""
    where, kind = frame.then(Rigid.of(marker.pose.position, marker.pose.orientation)), marker.type
    size = marker.scale.x, marker.scale.y, marker.scale.z
    if kind in (Marker.SPHERE, Marker.CYLINDER):
        return round_obstacle(size, where, kind == Marker.SPHERE)
    if kind == Marker.CUBE:
        return box_obstacle(size, where)
    _check(size)
    if (group := _POINTS_IN_A_PIECE.get(kind)) is None:
        raise InputError(f"markers of type {kind} have no shape that can be read")
    points = _checked_points(marker.points)
    if kind == Marker.LINE_STRIP and len(points) > 3 and np.allclose(points[0], points[-1], rtol=0, atol=1e-6):
        return polygon_obstacle(marker.points, where, size[0] / 2)
    if kind == Marker.LINE_STRIP:
        points = np.repeat(points, 2, axis=0)[1:-1] if len(points) > 1 else points
    elif kind == Marker.CUBE_LIST:
        points = (points[:, None] + _CUBE * size).reshape(-1, 3)
    elif kind == Marker.TRIANGLE_LIST:
        points = points * size
    radius = {1: max(size), 2: size[0]}.get(group, 0.0) / 2
    flat, pose = _flattened(points, where)
    return _compound(flat.tobytes(), group, radius), pose


def _flattened(points: Floats, where: Rigid) -> tuple[Floats, Pose]:
    """Points keep their own coordinates if their frame is level, so that a shape which only moves is not rebuilt."""
    if where.up > _UPRIGHT:
        return np.ascontiguousarray(points[:, :2]), where.planar
    return where.shadow(points), (0.0, 0.0, 0.0)


@lru_cache(maxsize=1024)
def _circle(radius: float) -> Obstacle:
    return Circle(0, 0, radius)


@lru_cache(maxsize=1024)
def _polygon(flat: bytes) -> Obstacle:
    return Polygon(np.frombuffer(flat).reshape(-1, 2))


@lru_cache(maxsize=256)
def _compound(flat: bytes, group: int, radius: float) -> Obstacle:
    points = np.frombuffer(flat).reshape(-1, 2).copy()
    return Compound([hull(points[first : first + group]) for first in range(0, len(points), group)], radius)
