"""Signed distance between convex sets in the plane.

A convex set is a (k, 2) array of counter-clockwise vertices, in metres: a point for k = 1 and a segment for k = 2.
A circle is a point whose radius the caller subtracts. Distance is negative inside, and is then the depth.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel

TIE = 1e-9
"""Metres within which two distances count as equal."""


@kernel
def wrap(angle: float) -> float:
    """The same angle in [-π, π)."""
    return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)


@kernel
def length(x: float, y: float) -> float:
    """|(x, y)|, several times faster than `math.hypot`."""
    return math.sqrt(x * x + y * y)


@kernel
def bearing(x: float, y: float) -> float:
    """atan2(y, x) to within 1e-7 rad, and several times faster: a least-squares polynomial for atan on [0, 1]."""
    z = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-300)
    u, v = z * z, z * z * z * z
    low = 0.9999994368 - 0.3333010668 * u + v * (0.1994850899 - 0.1391580226 * u)
    high = 0.0965625647 - 0.0560631767 * u + v * (0.021946611 - 0.0040733095 * u)
    angle = z * (low + v * v * high)
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0.0 else angle, y)


@kernel
def edge_normal(polygon: Floats, i: int) -> tuple[float, float]:
    """The outward unit normal of the edge that leaves vertex i."""
    j = i + 1 if i + 1 < len(polygon) else 0
    ex, ey = polygon[j, 0] - polygon[i, 0], polygon[j, 1] - polygon[i, 1]
    size = length(ex, ey)
    return (ey / size, -ex / size) if size > 0.0 else (-1.0, 0.0)


@kernel
def support(polygon: Floats, nx: float, ny: float) -> float:
    """max n·v over the vertices."""
    most = -np.inf
    for i in range(len(polygon)):
        most = max(most, nx * polygon[i, 0] + ny * polygon[i, 1])
    return most


@kernel
def _beats(gap: float, nx: float, ny: float, best: float, bx: float, by: float) -> bool:
    """Whether a face is the better way out. A tie goes to the smallest first entry, then the smallest second."""
    if abs(gap - best) > TIE:
        return gap > best
    return nx < bx - TIE or (nx <= bx + TIE and ny < by)


@kernel
def _nearest_face(polygon: Floats, x: float, y: float) -> tuple[float, float, float]:
    """`point_distance` for a point on or inside the outline."""
    best, bx, by = -np.inf, 0.0, 0.0
    for i in range(len(polygon)):
        nx, ny = edge_normal(polygon, i)
        height = nx * (x - polygon[i, 0]) + ny * (y - polygon[i, 1])
        if _beats(height, nx, ny, best, bx, by):
            best, bx, by = height, nx, ny
    return best, bx, by


@inlined_kernel
def point_distance(polygon: Floats, x: float, y: float) -> tuple[float, float, float]:
    """The paper's safety index φ(p) = ± min |p - y| over the outline, and a unit sub-gradient (nx, ny)."""
    count = len(polygon)
    least, dx, dy = np.inf, 0.0, 0.0
    for i in range(count):
        j = i + 1 if i + 1 < count else 0
        ex, ey = polygon[j, 0] - polygon[i, 0], polygon[j, 1] - polygon[i, 1]
        px, py = x - polygon[i, 0], y - polygon[i, 1]
        if count < 3 or ex * py < ey * px:
            along = px * ex + py * ey
            if along > 0.0:
                size = ex * ex + ey * ey
                share = along / size if along < size else 1.0
                px, py = px - share * ex, py - share * ey
            if px * px + py * py < least:
                least, dx, dy = px * px + py * py, px, py
    if TIE * TIE < least < np.inf:
        distance = math.sqrt(least)
        inverse = 1 / distance
        return distance, dx * inverse, dy * inverse
    return _nearest_face(polygon, x, y)


@kernel
def separation(a: Floats, b: Floats) -> tuple[float, float, float]:
    """The signed distance between two convex sets, and the unit normal along which moving `a` raises it."""
    if len(a) == 1:
        return point_distance(b, a[0, 0], a[0, 1])
    best, bx, by = -np.inf, 0.0, 0.0
    for i in range(len(b) + len(a)):
        if i < len(b):
            nx, ny = edge_normal(b, i)
            gap = -support(a, -nx, -ny) - (nx * b[i, 0] + ny * b[i, 1])
        else:
            nx, ny = edge_normal(a, i - len(b))
            nx, ny = -nx, -ny
            gap = nx * a[i - len(b), 0] + ny * a[i - len(b), 1] - support(b, nx, ny)
        if _beats(gap, nx, ny, best, bx, by):
            best, bx, by = gap, nx, ny
    if best < -TIE:
        return best, bx, by
    least, lx, ly = np.inf, 0.0, 0.0
    for i in range(len(a)):
        gap, nx, ny = point_distance(b, a[i, 0], a[i, 1])
        if gap < least:
            least, lx, ly = gap, nx, ny
    for i in range(len(b)):
        gap, nx, ny = point_distance(a, b[i, 0], b[i, 1])
        if gap < least:
            least, lx, ly = gap, -nx, -ny
    return (least, lx, ly) if least > TIE else (best, bx, by)


@kernel
def place(polygon: Floats, x: float, y: float, yaw: float, out: Floats) -> None:
    """out[i] = R(yaw) polygon[i] + (x, y)."""
    c, s = math.cos(yaw), math.sin(yaw)
    for i in range(len(polygon)):
        out[i, 0], out[i, 1] = x + c * polygon[i, 0] - s * polygon[i, 1], y + s * polygon[i, 0] + c * polygon[i, 1]


@kernel
def hull_into(points: Floats, out: Floats) -> int:
    """Write the convex hull to `out`, which needs one row more than `points`, and return its vertex count.

    Andrew's monotone chain: it sorts `points` in place, and starts at the smallest (x, y).
    """
    count, gap = len(points), len(points)
    while gap > 1:  # Shell sort
        gap = gap // 3 + 1 if gap > 3 else 1
        for i in range(gap, count):
            x, y, j = points[i, 0], points[i, 1], i
            while j >= gap and (points[j - gap, 0] > x or (points[j - gap, 0] == x and points[j - gap, 1] > y)):
                points[j, 0], points[j, 1] = points[j - gap, 0], points[j - gap, 1]
                j -= gap
            points[j, 0], points[j, 1] = x, y
    size, floor = 0, 1
    for step in range(2 * count - 1):
        i = step if step < count else 2 * count - 2 - step
        if step == count:
            floor = size
        x, y = points[i, 0], points[i, 1]
        while size > floor:
            ax, ay = out[size - 2, 0], out[size - 2, 1]
            if (out[size - 1, 0] - ax) * (y - ay) > (out[size - 1, 1] - ay) * (x - ax):
                break
            size -= 1
        size = min(size, count)
        out[size, 0], out[size, 1] = x, y
        size += 1
    kept = 1  # an edge too short to have a reliable normal is merged away, as is the closing vertex
    for i in range(1, size):
        x, y = out[i, 0], out[i, 1]
        if min(length(x - out[kept - 1, 0], y - out[kept - 1, 1]), length(x - out[0, 0], y - out[0, 1])) > TIE:
            out[kept, 0], out[kept, 1] = x, y
            kept += 1
    return kept


@allocating_kernel
def hull(points: Floats) -> Floats:
    """The convex hull of (n, 2) points."""
    out = np.empty((len(points) + 1, 2))
    return out[: hull_into(points.copy(), out)]


def placed(points: Floats, x: float, y: float, yaw: float) -> Floats:
    """R(yaw) p + (x, y) for each row p of `points`, as a new array."""
    out = np.empty((len(points), 2))
    place(np.ascontiguousarray(points), float(x), float(y), float(yaw), out)
    return out


def moved(poses: Floats, x: float, y: float, yaw: float) -> Floats:
    """Like `placed`, for rows (x, y) or (x, y, yaw)."""
    return np.column_stack([placed(poses[:, :2], x, y, yaw), poses[:, 2:] + yaw])


@allocating_kernel
def half_width(points: Floats) -> float:
    """Half the least width of the hull of (n, 2) points."""
    convex, least = hull(points), np.inf
    for i in range(len(convex)):
        nx, ny = edge_normal(convex, i)
        least = min(least, support(convex, nx, ny) + support(convex, -nx, -ny))
    return least / 2
