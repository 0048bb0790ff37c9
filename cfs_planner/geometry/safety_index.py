"""The safety index φ: the signed distance from a moving outline to one obstacle, and its gradient.

The outline is a convex set of `vertices` (k, 2) in the robot's frame; `plan`'s robot is one point. φ is in metres and
negative in an overlap. Its gradient with respect to the position is the unit normal n away from the obstacle.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.geometry.convex import TIE, hull_into, length, place, point_distance, separation, support
from cfs_planner.geometry.timeline import UNCERTAINTY, Timeline

POINT: Floats = np.zeros((1, 2))
"""The outline of a robot that has no size."""


@allocating_kernel
def scratch_for(line: Timeline, corners: int) -> Floats:
    """The working space (3, k, 2) of `swept_distance`, for an outline with that many vertices."""
    most = corners
    for j in range(len(line.radius)):
        most = max(most, line.start[j + 1] - line.start[j])
    return np.empty((3, 2 * most + 1, 2))


@inlined_kernel
def distance_at(line: Timeline, j: int, t: int, x: float, y: float) -> tuple[float, float, float]:
    """(φ, nx, ny) of a point and piece j at time index t."""
    polygon, m = line.vertices[line.start[j] : line.start[j + 1]], line.motion[j]
    if m == 0:
        distance, nx, ny = point_distance(polygon, x, y)
        return distance - line.radius[j], nx, ny
    c, s = math.cos(line.poses[m, t, 2]), math.sin(line.poses[m, t, 2])
    x, y = x - line.poses[m, t, 0], y - line.poses[m, t, 1]
    distance, nx, ny = point_distance(polygon, c * x + s * y, c * y - s * x)
    return distance - line.radius[j], c * nx - s * ny, s * nx + c * ny


@inlined_kernel
def extent_at(line: Timeline, j: int, t: int, nx: float, ny: float) -> float:
    """max n·p over all that piece j may cover at time index t."""
    polygon, m = line.vertices[line.start[j] : line.start[j + 1]], line.motion[j]
    if m == 0:
        return support(polygon, nx, ny) + line.radius[j]
    c, s = math.cos(line.poses[m, t, 2]), math.sin(line.poses[m, t, 2])
    shift = nx * line.poses[m, t, 0] + ny * line.poses[m, t, 1] + line.poses[m, t, UNCERTAINTY]
    return support(polygon, c * nx + s * ny, c * ny - s * nx) + shift + line.radius[j]


@inlined_kernel
def sag(line: Timeline, j: int, t: int) -> float:
    """How far a vertex of piece j strays from its chord between time indices t and t + 1: arm · Δyaw² / 8."""
    m = line.motion[j]
    return line.arm[j] * (line.poses[m, t + 1, 2] - line.poses[m, t, 2]) ** 2 / 8


@inlined_kernel
def swept_hull(vertices: Floats, a: Pose, b: Pose, points: Floats, out: Floats) -> int:
    """Write the hull of an outline at two poses to `out`, and return its vertex count. `points` is working space."""
    count = len(vertices)
    if count == 1 and vertices[0, 0] == vertices[0, 1] == 0.0:
        out[0, 0], out[0, 1], out[1, 0], out[1, 1] = a[0], a[1], b[0], b[1]
        return 2 if (b[0] - a[0]) ** 2 + (b[1] - a[1]) ** 2 > TIE * TIE else 1
    place(vertices, a[0], a[1], a[2], points)
    place(vertices, b[0], b[1], b[2], points[count:])
    return hull_into(points[: 2 * count], out)


@inlined_kernel
def hull_distance(swept: Floats, polygon: Floats) -> tuple[float, float, float]:
    """`separation`, but faster for a segment: φ is convex, so it is least at an end from which it rises."""
    if len(swept) == 2:
        dx, dy = swept[1, 0] - swept[0, 0], swept[1, 1] - swept[0, 1]
        end = int(dx * (polygon[0, 0] - swept[0, 0]) + dy * (polygon[0, 1] - swept[0, 1]) > 0)
        for _ in range(2):
            distance, nx, ny = point_distance(polygon, swept[end, 0], swept[end, 1])
            if distance > TIE and (1 - 2 * end) * (nx * dx + ny * dy) >= -TIE * TIE:
                return distance, nx, ny
            end = 1 - end
    return separation(swept, polygon)


@kernel
def swept_distance(
    line: Timeline, j: int, t: int, vertices: Floats, a: Pose, b: Pose, scratch: Floats
) -> tuple[float, float, float]:
    """(φ, nx, ny) of piece j and the hull of an outline that moves evenly from `a` at time index t to `b` at t + 1.

    That is taken as seen from the piece. If the piece turns, it is taken as seen from the robot instead: the piece then
    stays within the hull of its two end positions, apart from the `sag`, and φ is a lower bound.
    """
    polygon, m = line.vertices[line.start[j] : line.start[j + 1]], line.motion[j]
    first, second = line.poses[m, t], line.poses[m, t + 1]
    from_a, from_b = (a[0] - first[0], a[1] - first[1], a[2]), (b[0] - second[0], b[1] - second[1], b[2])
    if first[2] == second[2] == 0.0:
        count = swept_hull(vertices, from_a, from_b, scratch[0], scratch[1])
        distance, nx, ny = hull_distance(scratch[1, :count], polygon)
    else:
        count = swept_hull(vertices, (0.0, 0.0, a[2]), (0.0, 0.0, b[2]), scratch[0], scratch[1])
        from_a, from_b = (-from_a[0], -from_a[1], first[2]), (-from_b[0], -from_b[1], second[2])
        corners = swept_hull(polygon, from_a, from_b, scratch[0], scratch[2])
        distance, nx, ny = separation(scratch[1, :count], scratch[2, :corners])
    return distance - line.radius[j] - sag(line, j, t) - second[UNCERTAINTY], nx, ny


@kernel
def move_is_clear(
    line: Timeline, first: int, last: int, x0: float, y0: float, x1: float, y1: float, margin: float, scratch: Floats
) -> bool:
    """Whether a point that moves straight and evenly from time index `first` to `last` keeps `margin` from all."""
    began, duration = line.times[first], line.times[last] - line.times[first]
    for j in range(len(line.radius)):
        m = line.motion[j]
        for t in range(first, last if m else first + 1):
            a, b = (line.times[t] - began) / duration, (line.times[t + 1] - began) / duration if m else 1.0
            here = x0 + a * (x1 - x0), y0 + a * (y1 - y0), 0.0
            there = x0 + b * (x1 - x0), y0 + b * (y1 - y0), 0.0
            present = line.present[m, t] and line.present[m, t + 1]
            if present and swept_distance(line, j, t, POINT, here, there, scratch)[0] < margin:
                return False
    return True


@allocating_kernel
def bounding_circles(line: Timeline) -> Floats:
    """Rows (x, y, radius) of a circle round each piece, before it moves. They give a quick lower bound on φ."""
    circles = np.zeros((len(line.radius), 3))
    for j in range(len(circles)):
        polygon = line.vertices[line.start[j] : line.start[j + 1]]
        x = (support(polygon, 1.0, 0.0) - support(polygon, -1.0, 0.0)) / 2
        y = (support(polygon, 0.0, 1.0) - support(polygon, 0.0, -1.0)) / 2
        circles[j, 0], circles[j, 1] = x, y
        for i in range(len(polygon)):
            circles[j, 2] = max(circles[j, 2], length(polygon[i, 0] - x, polygon[i, 1] - y) + line.radius[j])
    return circles
