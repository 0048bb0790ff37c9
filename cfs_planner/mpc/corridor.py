"""The convex feasible set as a few linear rows for each knot, so that the QP's size is the same among any obstacles.

Each plane n·p ≥ h of `geometry/convex_set.py` holds the outline's nearest edge, at both ends of its interval. A point v
of that edge has the clearance

    gap + n·(δx, δy) + lever · δθ,   gap = n·(p + R(θ) v) - h,   lever = n·R'(θ) v

Only the part of the edge that passes the obstacle counts, as in a contact manifold. Otherwise a post beside the middle
of an edge would hold both its ends, and forbid any turn. Each knot keeps its tightest rows.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry import convex_set as planes
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.convex_set import Scope, convex_set
from cfs_planner.geometry.nearby import Nearby
from cfs_planner.geometry.splitting import cell_of
from cfs_planner.geometry.timeline import timeline_near
from cfs_planner.robot.plans import YAW, T, X, Y

FIXED_ROWS, MOVING_ROWS = 6, 4
NX, NY, LEVER, GAP, OFFSET = range(5)
"""The columns of a row. GAP is infinite in one that is unused, and OFFSET is h."""

_REACH = 0.7  # m beyond the margin within which a fixed obstacle gets a plane
_MOVING_REACH = 1.2  # m, likewise for one that moves
_PLANES = 6  # of fixed obstacles, for each interval and part of the outline
_GRAIN = 0.05  # m; see `Scope`
_STANDS_FOR = 1.5  # s after the horizon, for which its last knot is to stay clear of what moves
_PARALLEL = 0.97  # the cosine from which two rows say nearly the same
_SAME_LEVER = 0.1  # m/rad, likewise
_DRAWN = 0.4  # m beyond the outline at which a cell is cut off for drawing


@allocating_kernel
def corridor(body: Body, near: Nearby, nominal: Floats, margin: float) -> Floats:
    """Rows (N + 1, FIXED_ROWS + MOVING_ROWS, 5) for the knots of `nominal`. Those of fixed obstacles come first."""
    last = len(nominal) - 1
    rows = np.zeros((last + 1, FIXED_ROWS + MOVING_ROWS, 5))
    for k in range(last + 1):
        for r in range(FIXED_ROWS + MOVING_ROWS):
            rows[k, r, GAP] = np.inf
    count = last + 1 + (len(near.moving.info) > 0)
    poses, times = np.empty((count, 3)), np.empty(count)
    for k in range(count):
        knot = nominal[min(k, last)]
        poses[k, 0], poses[k, 1], poses[k, 2] = knot[X], knot[Y], knot[YAW]
        times[k] = knot[T] + _STANDS_FOR * (k > last)
    line, keep = timeline_near(near, times), body.radius + margin
    scope, thinned = Scope(keep + _REACH, keep + _MOVING_REACH, _PLANES, _GRAIN), np.zeros(count, np.bool_)
    for part in range(len(body.start) - 1):
        vertices = body.vertices[body.start[part] : body.start[part + 1]]
        for plane in convex_set(vertices, poses, line, near.dots, scope, thinned):
            t, source = int(plane[planes.INTERVAL]), int(plane[planes.SOURCE])
            moves = source >= 0 and line.motion[source] > 0
            a, b = poses[t], poses[t + 1]
            turn = abs(b[2] - a[2])
            bulge = turn * (length(b[0] - a[0], b[1] - a[1]) + body.swing * turn) / 8
            nx, ny = plane[planes.NX], plane[planes.NY]
            here, there = nx * a[1] - ny * a[0], nx * b[1] - ny * b[0]
            passed = plane[planes.LOW] - max(here, there), plane[planes.HIGH] - min(here, there)
            for end in range(max(t, 1), t + 2):
                offset = plane[planes.FIRST] if end == t else plane[planes.SECOND]
                slots = rows[min(end, last), FIXED_ROWS:] if moves else rows[min(end, last), :FIXED_ROWS]
                _offer_edge(slots, vertices, poses[end], (nx, ny, offset), passed, (body.radius + bulge, margin))
    return rows


@kernel
def _offer_edge(
    rows: Floats,
    vertices: Floats,
    pose: Floats,
    plane: tuple[float, float, float],
    passed: tuple[float, float],
    pads: tuple[float, float],
) -> None:
    """Offer a knot the two ends of the part of its nearest edge whose levers are in the range that is `passed`."""
    (nx, ny, offset), (radius, margin), c, s = plane, pads, math.cos(pose[2]), math.sin(pose[2])
    ahead, aside, lowest = c * nx + s * ny, c * ny - s * nx, 0
    for i in range(1, len(vertices)):
        if ahead * (vertices[i, 0] - vertices[lowest, 0]) + aside * (vertices[i, 1] - vertices[lowest, 1]) < 0:
            lowest = i
    v, rise, run = vertices[lowest], np.inf, 0.0
    for other in (vertices[lowest - 1], vertices[(lowest + 1) % len(vertices)]):
        ex, ey = other[0] - v[0], other[1] - v[1]
        if (ahead * ex + aside * ey) * length(rise, run) <= rise * length(ex, ey) or rise == np.inf:
            rise, run = ahead * ex + aside * ey, ahead * ey - aside * ex
    gap = nx * pose[0] + ny * pose[1] + ahead * v[0] + aside * v[1] - offset - radius
    along = ahead * v[1] - aside * v[0]
    pad = margin * rise / (length(rise, run) + 1e-12)
    for bound in (passed[0] - pad, passed[1] + pad):
        share = min(max((bound - along) / run, 0.0), 1.0) if abs(run) > 1e-9 else 0.0
        _offer(rows, (nx, ny, -along - share * run, gap + share * rise, offset))


@kernel
def _offer(rows: Floats, row: tuple[float, float, float, float, float]) -> None:
    """If it is tighter, a row takes the place of one that says nearly the same, or else of the loosest."""
    slot = 0
    for r in range(len(rows)):
        if rows[r, NX] * row[NX] + rows[r, NY] * row[NY] > _PARALLEL and abs(rows[r, LEVER] - row[LEVER]) < _SAME_LEVER:
            slot = r
            break
        slot = r if rows[r, GAP] > rows[slot, GAP] else slot
    if row[GAP] < rows[slot, GAP]:
        for column in range(len(row)):
            rows[slot, column] = row[column]


def cells(body: Body, rows: Floats, plan: Floats) -> list[Floats]:
    """Some of the corridor's convex cells as polygons, for drawing. `rows` is the result of `corridor`."""
    size = body.swing + body.radius + _DRAWN
    return [
        cell_of(rows[k][np.isfinite(rows[k, :, GAP])][:, [NX, NY, OFFSET]], plan[k, X], plan[k, Y], size)
        for k in range(3, min(len(rows), len(plan)), 4)
    ]
