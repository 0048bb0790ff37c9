"""The obstacles that a user describes: their shapes at time 0, and how they move."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
import shapely
from numpy.typing import ArrayLike

from cfs_planner.base.arrays import Bools, Floats, number, table, vector
from cfs_planner.base.errors import InputError, within
from cfs_planner.base.limits import MAX_PATH_POINTS, MAX_VERTICES
from cfs_planner.geometry.curves import Curve
from cfs_planner.geometry.pieces import Piece
from cfs_planner.geometry.polygons import Region, as_convex, filled, region_of
from cfs_planner.geometry.splitting import split

if TYPE_CHECKING:
    from typing_extensions import Unpack

Window = tuple[float, float, float, float]
"""(x min, y min, x max, y max): where an obstacle without end has to be exact."""


class Movement(TypedDict, total=False):
    """The keyword arguments that make any obstacle move."""

    velocity: ArrayLike | None
    yaw_rate: float
    track: ArrayLike | None


class Obstacle:
    """At time t a point p of the obstacle is at R(yaw_rate t) (p - pivot) + pivot + offset(t).

    The offset is `velocity` t, or is interpolated in `track`, rows of (t, x, y). Outside the times of its track an
    obstacle is absent. The pivot is the centroid, or the middle of a boundary's chord.
    """

    points: Floats
    """The (n, 2) points that define the shape."""
    radius = 0.0
    """How far the obstacle reaches beyond `region`."""

    def __init__(
        self, velocity: ArrayLike | None = None, yaw_rate: float = 0.0, track: ArrayLike | None = None
    ) -> None:
        if velocity is not None and track is not None:
            raise InputError("give either velocity or track, not both")
        with within("velocity"):
            self.velocity = np.zeros(2) if velocity is None else vector(velocity, 2)
        with within("yaw_rate"):
            self.yaw_rate = number(yaw_rate)
        with within("track"):
            self.track = None if track is None else table(track, 3, most=MAX_PATH_POINTS)
            if self.track is not None and np.any(np.diff(self.track[:, 0]) <= 0):
                raise InputError("its times must increase")
        self.moves = track is not None or self.yaw_rate != 0 or bool(self.velocity.any())

    def region(self, window: Window) -> Region:
        """The shape at time 0 as a Shapely geometry, `radius` left out."""
        raise NotImplementedError

    def pieces(self, window: Window) -> list[Piece]:
        """Overlapping convex pieces that cover the shape at time 0."""
        return [Piece(vertices) for vertices in split(self.region(window))]

    @cached_property
    def pivot(self) -> Floats:
        """The point (2,) that the obstacle turns about."""
        return shapely.get_coordinates(filled(self.points).centroid)[0]

    def at_rest(self) -> Obstacle:
        """The same shape without its motion."""
        return self.with_motion()

    def with_motion(self, **movement: Unpack[Movement]) -> Obstacle:
        """The same shape with another motion."""
        other = copy.copy(self)
        Obstacle.__init__(other, **movement)
        return other

    def poses(self, times: Floats) -> Floats:
        """(x, y, yaw) for each time, shape (n, 3), such that a point p is at R(yaw) p + (x, y)."""
        poses = np.zeros((len(times), 3))
        if self.track is None:
            poses[:, :2] = np.outer(times, self.velocity)
        else:
            for axis in (0, 1):
                poses[:, axis] = np.interp(times, self.track[:, 0], self.track[:, axis + 1])
        if self.yaw_rate:
            poses[:, 2] = self.yaw_rate * times
            (px, py), c, s = self.pivot, np.cos(poses[:, 2]), np.sin(poses[:, 2])
            poses[:, :2] += np.column_stack([px - c * px + s * py, py - s * px - c * py])
        return poses

    def present(self, times: Floats) -> Bools:
        """Whether the obstacle exists at each time."""
        if self.track is None:
            return np.ones(len(times), bool)
        return (times >= self.track[0, 0] - 1e-9) & (times <= self.track[-1, 0] + 1e-9)


def _ring(name: str, value: Any) -> Floats:
    with within(name):
        return table(value, 2, most=MAX_VERTICES)


class Circle(Obstacle):
    """A disc."""

    def __init__(self, x: float, y: float, radius: float, **movement: Unpack[Movement]) -> None:
        super().__init__(**movement)
        self.points, self.radius = np.array([[number(x), number(y)]]), number(radius)
        self.pivot = self.points[0]
        if self.radius < 0:
            raise InputError(f"a circle's radius cannot be negative, got {radius}")

    def region(self, window: Window) -> Region:
        return shapely.Point(self.points[0])

    def pieces(self, window: Window) -> list[Piece]:
        return [Piece(self.points, self.radius)]


class Polygon(Obstacle):
    """Any polygon, in either winding, closed or not. Two vertices make a segment, and one a point."""

    def __init__(self, vertices: ArrayLike, holes: Sequence[ArrayLike] = (), **movement: Unpack[Movement]) -> None:
        super().__init__(**movement)
        self.points = _ring("polygon", vertices)
        if not isinstance(holes, list | tuple):
            raise InputError("holes: expected a list of polygons")
        self._holes = [_ring(f"holes[{index}]", hole) for index, hole in enumerate(holes)]
        if sum(map(len, self._holes)) > MAX_VERTICES:
            raise InputError(f"holes: their vertices are more than the limit of {MAX_VERTICES}")
        if self._holes and self._region.is_empty:
            raise InputError("holes: they leave nothing of the polygon")

    @cached_property
    def _region(self) -> Region:
        return region_of(self.points, self._holes)

    @cached_property
    def pivot(self) -> Floats:
        return shapely.get_coordinates(self._region.centroid)[0]

    def region(self, window: Window) -> Region:
        return self._region

    def pieces(self, window: Window) -> list[Piece]:
        convex = None if self._holes else as_convex(self.points)
        return super().pieces(window) if convex is None else [Piece(convex)]


class Compound(Obstacle):
    """Convex sets (k, 2), each grown by `radius`, that move as one."""

    def __init__(self, parts: Sequence[Floats], radius: float, **movement: Unpack[Movement]) -> None:
        super().__init__(**movement)
        self._parts, self.points, self.radius = parts, np.vstack(parts), number(radius)
        self.pivot = self.points.mean(axis=0)
        if self.radius < 0:
            raise InputError(f"its radius cannot be negative, got {radius}")

    def pieces(self, window: Window) -> list[Piece]:
        return [Piece(part, self.radius) for part in self._parts]


class KeepIn(Obstacle):
    """Everything outside a polygon."""

    def __init__(self, vertices: ArrayLike, **movement: Unpack[Movement]) -> None:
        super().__init__(**movement)
        self.points = _ring("keep_in", vertices)
        self._inside = filled(self.points, free=True)
        if not self._inside.area:
            raise InputError("keep_in: the polygon has no area")
        self.pivot = shapely.get_coordinates(self._inside.centroid)[0]

    def region(self, window: Window) -> Region:
        return shapely.box(*_around(window, self)).difference(self._inside)


class Boundary(Obstacle):
    """A wall without end. It runs smoothly through `points`, and is solid on the left of that direction."""

    def __init__(self, points: ArrayLike | Curve, **movement: Unpack[Movement]) -> None:
        super().__init__(**movement)
        with within("boundary"):
            self.curve = points if isinstance(points, Curve) else Curve.through(table(points, 2, most=MAX_VERTICES))
        self.points = self.curve.points(*self.curve.span)
        self.pivot = (self.points[0] + self.points[-1]) / 2

    @staticmethod
    def from_function(
        function: Callable[[float], float],
        span: tuple[float, float],
        curvature_bound: float,
        pose: ArrayLike = (0.0, 0.0, 0.0),
        **movement: Unpack[Movement],
    ) -> Boundary:
        """The paper's form: p₂ ≤ function(p₁) is free, in the frame `pose`, and function'' ≥ -curvature_bound.

        Beyond `span` the wall continues straight.
        """
        (low, high), (x, y, yaw), bend = vector(span, 2), vector(pose, 3), number(curvature_bound)
        if low >= high or bend < 0:
            raise InputError("span must increase, and curvature_bound cannot be negative")
        heights = np.vectorize(function, otypes=[float])
        along, step = np.linspace(low, high, 201, retstep=True)
        sampled = float(-np.diff(heights(along), 2).min() / step**2)
        if not sampled <= bend * 1.001 + 1e-6:
            raise InputError(f"curvature_bound is {bend:g}, but the function's second derivative reaches {-sampled:g}")
        axis = np.array([math.cos(yaw), math.sin(yaw)])
        return Boundary(Curve(np.array([x, y]), axis, (low, high), heights, bend), **movement)

    def region(self, window: Window) -> Region:
        return _solid_side(self.curve, _around(window, self))


class Notched(Obstacle):
    """A convex polygon, one edge of which is replaced by a smooth curve that bends inward.

    `notch` runs from one vertex to the next, through the points between. The safety index is the greater of the
    polygon's signed distance and the distance to the curve along that edge's normal.
    """

    def __init__(self, vertices: ArrayLike, notch: ArrayLike, **movement: Unpack[Movement]) -> None:
        super().__init__(**movement)
        convex, points = as_convex(_ring("polygon", vertices)), _ring("notch", notch)
        if convex is None or len(convex) < 3:
            raise InputError("polygon: one with a notch must be convex, and have an area")
        self.points = self.hull = convex
        gaps = np.linalg.norm(convex[:, None] - points[[0, -1]], axis=2)
        first, last = gaps.argmin(axis=0)
        with within("notch"):
            if gaps.min(axis=0).max() > 1e-6 or (last - first) % len(convex) not in (1, len(convex) - 1):
                raise InputError("it must begin and end at neighbouring vertices of the polygon")
            self.curve = Curve.through(points if (last - first) % len(convex) == 1 else points[::-1])
            if self.curve.height(np.linspace(*self.curve.span, 201)).min() < -1e-6:
                raise InputError("it bulges out of the polygon, and must bend inward")

    def region(self, window: Window) -> Region:
        return shapely.Polygon(self.hull).intersection(_solid_side(self.curve, _around(window, self)))


def window_of(points: Floats, obstacles: Sequence[Obstacle], times: Floats, pad: float) -> Window:
    """A box, `pad` larger each way than `points` (n, 2) and all that the obstacles visit at `times`."""
    boxes = [points]
    for obstacle in obstacles:
        own = obstacle.points
        if obstacle.moves:
            reach = np.linalg.norm(own - obstacle.pivot, axis=1).max()
            offsets = np.outer(times, obstacle.velocity) if obstacle.track is None else obstacle.track[:, 1:]
            own = obstacle.pivot + np.vstack([offsets - reach, offsets + reach])
        boxes += [own - obstacle.radius, own + obstacle.radius] if obstacle.radius else [own]
    corners = np.concatenate(boxes)
    (left, bottom), (right, top) = corners.min(axis=0) - pad, corners.max(axis=0) + pad
    return float(left), float(bottom), float(right), float(top)


def _around(window: Window, obstacle: Obstacle) -> Window:
    """A box that holds `window` with room to spare, however the obstacle turns or has moved within it."""
    corners = np.vstack([np.reshape(window, (2, 2)), obstacle.points])
    size = 2 * float(np.linalg.norm(np.ptp(corners, axis=0))) + 1
    (left, bottom), (right, top) = corners.min(axis=0) - size, corners.max(axis=0) + size
    return left, bottom, right, top


def _solid_side(curve: Curve, box: Window) -> Region:
    corners = shapely.get_coordinates(shapely.box(*box)) - curve.origin
    along = corners @ curve.axis
    edge = curve.points(along.min(), along.max())
    depth = np.abs(corners @ curve.normal).max() + np.abs((edge - curve.origin) @ curve.normal).max()
    back = edge[[-1, 0]] + 2 * depth * curve.normal
    return shapely.simplify(shapely.Polygon(np.vstack([edge, back])), 1e-7)
