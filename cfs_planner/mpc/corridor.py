"""The convex feasible set about a nominal plan: a few linear rows for each knot.

For each interval, take the nearest obstacle, form the half-plane n·p ≥ h that separates it from the hull of the
outline at both ends, drop all that lies behind that plane, and repeat. The two vertices v nearest to a plane are
kept in it at both ends:

    n·(δx, δy) + (n·R'(θ) v) δθ ≥ -spare,    spare = n·(p + R(θ) v) - h - clearance

What this misses of a vertex's arc is at most |v| δθ² / 2, which the trust region on δθ bounds. Each knot keeps its
tightest ROWS rows, so the QP's size does not depend on the number of obstacles.
"""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.geometry import nearby
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import hull, hull_into, length, place, point_distance, separation, support
from cfs_planner.geometry.lane import Lane, deviation
from cfs_planner.geometry.nearby import Nearby, Shapes, buckets_within, seen_from
from cfs_planner.geometry.splitting import cell_of
from cfs_planner.robot.plans import YAW, T, X, Y
from cfs_planner.robot.situation import CLEARANCE

ROWS = 6
NX, NY, LEVER, SPARE, MOVING, VERTEX, OFFSET = range(7)
"""The columns of a row. SPARE is infinite in one that is unused, and OFFSET is h."""

_PLANES = 6  # of fixed obstacles, for each interval and part of the outline
_REACH, _MOVING_REACH = 0.6, 1.0  # m beyond the clearance within which an obstacle gets a plane
_GRAIN = 0.05  # share of its distance by which a scanned wall may jut through its plane without getting another
_MOVING_SPARE = 0.02  # m more than the gate demands from what moves, to cover the solver's tolerance
_DOUBT_TIME = 1.0  # s after which the clearance from what moves stops growing
_PARALLEL = 0.97  # cosine above which two rows on one vertex say nearly the same
_IN_LANE = 0.8  # share of the lane's width that it plans in
_DRAWN = 0.4  # m beyond the outline at which a cell is cut off for drawing


class Plane(NamedTuple):
    """The outline is kept in n·p ≥ offset + keep."""

    nx: float
    ny: float
    offset: float
    keep: float
    moving: bool


@allocating_kernel
def corridor(body: Body, near: Nearby, nominal: Floats, reference: Floats, margin: float) -> Floats:
    """Rows (N + 1, ROWS, 7) for the knots of `nominal`. `reference` has the clearance to keep from fixed obstacles."""
    knots, corners, clearances = len(reference), len(body.vertices), reference[:, CLEARANCE]
    rows = np.zeros((knots, ROWS, 7))
    for k in range(knots):
        for r in range(ROWS):
            rows[k, r, SPARE] = np.inf
    ends, outline = np.empty((2 * corners, 2)), np.empty((2 * corners + 1, 2))
    found = np.empty((len(near.dots.discs) + len(near.fixed.info), 4))
    for k in range(knots - 1):
        a, b = nominal[k], nominal[k + 1]
        turn = abs(b[YAW] - a[YAW])
        bulge = turn * (length(b[X] - a[X], b[Y] - a[Y]) + body.swing * turn) / 8
        for part in range(len(body.start) - 1):
            vertices = body.vertices[body.start[part] : body.start[part + 1]]
            n = len(vertices)
            place(vertices, a[X], a[Y], a[YAW], ends)
            place(vertices, b[X], b[Y], b[YAW], ends[n:])
            swept = outline[: hull_into(ends[: 2 * n], outline)]
            reach = body.radius + clearances[k] + _REACH
            count = _gather(near, swept, (a[YAW] + b[YAW]) / 2, reach, found)
            for _ in range(_PLANES):
                nearest = _nearest(near, swept, reach, found, count)
                if nearest < 0:
                    break
                nx, ny, offset, count = _next_plane(near, found, count, nearest)
                for end in range(k if k else 1, k + 2):
                    keep = body.radius + clearances[end] + bulge
                    _offer(rows[end], body, part, nominal[end], Plane(nx, ny, offset, keep, False))
            for j in range(len(near.moving.info)):
                nx, ny = _moving_normal(body, part, near.moving, j, nominal[k : k + 2], margin + bulge)
                for end in range(k if k else 1, k + 2 if nx or ny else 0):
                    plane = _moving_plane(near.moving, j, nx, ny, nominal[end, T], body.radius + margin + bulge)
                    _offer(rows[end], body, part, nominal[end], plane)
    return rows


@kernel
def _gather(near: Nearby, swept: Floats, heading: float, reach: float, found: Floats) -> int:
    """Write (distance, nx, ny, index) of each fixed obstacle that may be within `reach`. Piece j has the index -1 - j.

    Most discs end behind another's plane. So each gets only its distance from a box round `swept`, and NaN for nx.
    """
    c, s = math.cos(heading), math.sin(heading)
    front, back = support(swept, c, s), support(swept, -c, -s)
    left, right = support(swept, -s, c), support(swept, s, -c)
    x, y = (c * (front - back) - s * (left - right)) / 2, (s * (front - back) + c * (left - right)) / 2
    half_x, half_y = (front + back) / 2, (left + right) / 2
    size, count, dots, fixed = length(half_x, half_y), 0, near.dots, near.fixed
    begin, end, low, high = buckets_within(dots, x, y, size + reach)
    for row in range(low, high):
        for i in range(dots.first[row * dots.columns + begin], dots.first[row * dots.columns + end]):
            dx, dy, radius = dots.discs[i, 0] - x, dots.discs[i, 1] - y, dots.discs[i, 2]
            ahead, aside = abs(c * dx + s * dy) - half_x, abs(c * dy - s * dx) - half_y
            bound = length(max(ahead, 0.0), max(aside, 0.0)) + min(max(ahead, aside), 0.0) - radius
            found[count, 0], found[count, 1], found[count, 3] = bound, np.nan, i
            count += bound < reach
    for j in range(len(fixed.info)):
        info, piece = fixed.info[j], fixed.vertices[fixed.start[j] : fixed.start[j + 1]]
        if length(info[nearby.CX] - x, info[nearby.CY] - y) >= size + reach + info[nearby.BOUND]:
            continue
        if point_distance(piece, x, y)[0] < size + reach + info[nearby.RADIUS]:  # a long wall's circle is vast
            distance, nx, ny = separation(swept, piece)
            distance -= info[nearby.RADIUS]
            found[count, 0], found[count, 1], found[count, 2], found[count, 3] = distance, nx, ny, -1 - j
            count += distance < reach
    return count


@inlined_kernel
def _extent(near: Nearby, index: int, nx: float, ny: float) -> float:
    """max n·p over a fixed obstacle."""
    if index >= 0:
        return nx * near.dots.discs[index, 0] + ny * near.dots.discs[index, 1] + near.dots.discs[index, 2]
    fixed, j = near.fixed, -1 - index
    return support(fixed.vertices[fixed.start[j] : fixed.start[j + 1]], nx, ny) + fixed.info[j, nearby.RADIUS]


@kernel
def _nearest(near: Nearby, swept: Floats, reach: float, found: Floats, count: int) -> int:
    """The row of the nearest obstacle within `reach`, or -1. A disc is measured exactly once it could be that one."""
    likeliest, least = 0, np.inf
    for i in range(count):
        if found[i, 0] < least:
            likeliest, least = i, found[i, 0]
    nearest, least = -1, reach
    for turn in range(-1 if count else 0, count):
        i = likeliest if turn < 0 else turn
        if found[i, 0] < least:
            if math.isnan(found[i, 1]):
                disc = near.dots.discs[int(found[i, 3])]
                distance, nx, ny = point_distance(swept, disc[0], disc[1])
                found[i, 0], found[i, 1], found[i, 2] = distance - disc[2], -nx, -ny
            if found[i, 0] < least:
                nearest, least = i, found[i, 0]
    return nearest


@kernel
def _next_plane(near: Nearby, found: Floats, count: int, nearest: int) -> tuple[float, float, float, int]:
    """The plane (nx, ny, h) of the nearest obstacle, and how many are left once those behind it are dropped."""
    nx, ny = found[nearest, 1], found[nearest, 2]
    offset, left = _extent(near, int(found[nearest, 3]), nx, ny), 0
    slack = 1e-3 + _GRAIN * max(found[nearest, 0], 0.0)
    for i in range(count):
        if _extent(near, int(found[i, 3]), nx, ny) > offset + slack:
            for column in range(4):
                found[left, column] = found[i, column]
            left += 1
    return nx, ny, offset, left


@allocating_kernel
def _moving_normal(body: Body, part: int, moving: Shapes, j: int, ends: Floats, margin: float) -> tuple[float, float]:
    """The normal from piece j to the robot between two knots, in the piece's own frame; zero if it is out of reach."""
    info, vertices = moving.info[j], body.vertices[body.start[part] : body.start[part + 1]]
    a = seen_from(moving, j, ends[0, T], ends[0, X], ends[0, Y])
    b = seen_from(moving, j, ends[1, T], ends[1, X], ends[1, Y])
    nearest = min(
        length(a[0] - info[nearby.CX], a[1] - info[nearby.CY]), length(b[0] - info[nearby.CX], b[1] - info[nearby.CY])
    )
    reach = margin + _MOVING_REACH + length(info[nearby.CVX], info[nearby.CVY]) * (ends[1, T] - ends[0, T])
    if nearest - info[nearby.BOUND] - body.swing - body.radius > reach:
        return 0.0, 0.0
    corners = np.empty((2 * len(vertices), 2))
    place(vertices, a[0], a[1], ends[0, YAW] - info[nearby.SPIN] * ends[0, T], corners)
    place(vertices, b[0], b[1], ends[1, YAW] - info[nearby.SPIN] * ends[1, T], corners[len(vertices) :])
    return separation(hull(corners), moving.vertices[moving.start[j] : moving.start[j + 1]])[1:]


@kernel
def _moving_plane(moving: Shapes, j: int, mx: float, my: float, t: float, keep: float) -> Plane:
    """The plane that touches piece j with the normal (mx, my) of its own frame, as it has moved by time t."""
    info, polygon = moving.info[j], moving.vertices[moving.start[j] : moving.start[j + 1]]
    extent = support(polygon, mx, my) - mx * info[nearby.CX] - my * info[nearby.CY] + info[nearby.RADIUS]
    c, s = math.cos(info[nearby.SPIN] * t), math.sin(info[nearby.SPIN] * t)
    nx, ny = c * mx - s * my, s * mx + c * my
    offset = nx * (info[nearby.CX] + info[nearby.CVX] * t) + ny * (info[nearby.CY] + info[nearby.CVY] * t) + extent
    return Plane(nx, ny, offset, keep + _MOVING_SPARE + info[nearby.DOUBT] * min(t, _DOUBT_TIME), True)


@kernel
def _offer(rows: Floats, body: Body, part: int, knot: Floats, plane: Plane) -> None:
    """Offer one knot the rows of the two vertices nearest to a plane."""
    (nx, ny, offset, keep, moving), c, s = plane, math.cos(knot[YAW]), math.sin(knot[YAW])
    ahead, aside = c * nx + s * ny, c * ny - s * nx
    taken = -1
    for _ in range(min(2, body.start[part + 1] - body.start[part])):
        least, vertex = np.inf, -1
        for i in range(body.start[part], body.start[part + 1]):
            height = ahead * body.vertices[i, 0] + aside * body.vertices[i, 1]
            if i != taken and height < least:
                least, vertex = height, i
        taken, spare = vertex, nx * knot[X] + ny * knot[Y] + least - offset - keep
        # It takes the place of a row that says nearly the same, or else of the loosest, if it is tighter.
        slot = 0
        for r in range(ROWS):
            alike = rows[r, VERTEX] == vertex and rows[r, NX] * nx + rows[r, NY] * ny > _PARALLEL
            if alike and rows[r, MOVING] == moving:
                slot = r
                break
            slot = r if rows[r, SPARE] > rows[slot, SPARE] else slot
        if spare < rows[slot, SPARE]:
            row, lever = rows[slot], aside * body.vertices[vertex, 0] - ahead * body.vertices[vertex, 1]
            row[NX], row[NY], row[LEVER], row[SPARE] = nx, ny, lever, spare
            row[MOVING], row[VERTEX], row[OFFSET] = moving, vertex, offset


@kernel
def keep_in_lane(rows: Floats, lane: Lane, nominal: Floats) -> None:
    """Give each knot, in place of its loosest row, one that holds the origin inside the nearer edge of the lane."""
    for k in range(1, len(rows)):
        distance, dx, dy, _ = deviation(lane, nominal[k, X], nominal[k, Y])
        row, spare = rows[k, np.argmax(rows[k, :, SPARE])], _IN_LANE * lane.width - distance
        if distance > 1e-6 and spare < row[SPARE]:
            row[NX], row[NY], row[LEVER], row[SPARE], row[MOVING] = -dx / distance, -dy / distance, 0.0, spare, 0.0
            row[OFFSET] = -np.inf  # it is no obstacle's, and is not drawn


def cells(body: Body, rows: Floats, plan: Floats) -> list[Floats]:
    """Some of the corridor's convex cells as polygons, for drawing. `rows` is the result of `corridor`."""
    size = body.swing + body.radius + _DRAWN
    return [
        cell_of(
            rows[k][np.isfinite(rows[k, :, SPARE] + rows[k, :, OFFSET])][:, [NX, NY, OFFSET]],
            plan[k, X],
            plan[k, Y],
            size,
        )
        for k in range(3, min(len(rows), len(plan)), 3)
    ]
