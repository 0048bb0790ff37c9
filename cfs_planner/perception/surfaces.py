"""How far an outline has moved, from its surfaces: one step of point-to-line ICP (Censi, 2008).

Each return says only how far the surface has moved along its own normal. So a flat side shows no motion along itself,
however much of it is in view. Only an end that is truly one does.
"""

import math

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.convex import length
from cfs_planner.perception import clusters
from cfs_planner.perception.beams import Beams
from cfs_planner.perception.clusters import next_return
from cfs_planner.perception.kalman import Information

POINTS = 12
"""Of an outline (POINTS, 2), in the order of the beams."""

_NOISE = 0.05  # m of standard deviation for one return; they share their errors, so it is more than the lidar's
_OUTLIER = 0.4  # m from the old outline
_END_BEAMS = 1.5  # an end is known to this many times the spacing of the returns there


@kernel
def write_outline(beams: Beams, cluster: Floats, x: float, y: float, outline: Floats) -> None:
    """A cluster's returns at even steps, less the point (x, y)."""
    first, last = int(cluster[clusters.FIRST]), int(cluster[clusters.LAST])
    for k in range(POINTS):
        i = min(next_return(beams.kind, first + (last - first) * k // (POINTS - 1) - 1), last)
        outline[2 * k], outline[2 * k + 1] = beams.points[i, 0] - x, beams.points[i, 1] - y


@kernel
def shift_of(
    beams: Beams, cluster: Floats, old: Floats, new: Floats, ends: tuple[bool, bool]
) -> tuple[tuple[float, float], Information]:
    """The shift from an `old` outline to a `new` one, both flat, and its information. `ends` says which are true."""
    xx = xy = yy = bx = by = 0.0
    for k in range(POINTS + 2):
        if k < POINTS:
            nx, ny, error, noise = _across(old, new[2 * k], new[2 * k + 1])
        else:
            nx, ny, error, noise = _along(beams, cluster, old, new, k == POINTS)
            noise = noise if ends[k - POINTS] else math.inf
        weight = (abs(error) < _OUTLIER) / noise**2
        xx, xy, yy = xx + weight * nx * nx, xy + weight * nx * ny, yy + weight * ny * ny
        bx, by = bx + weight * nx * error, by + weight * ny * error
    ridge = 1 / _OUTLIER**2
    scale = 1 / ((xx + ridge) * (yy + ridge) - xy * xy)
    return (scale * ((yy + ridge) * bx - xy * by), scale * ((xx + ridge) * by - xy * bx)), (xx, xy, yy)


@kernel
def _across(old: Floats, x: float, y: float) -> tuple[float, float, float, float]:
    """The normal of the old edge that a point faces, its distance from that, and the noise. Edges span three steps."""
    best = 0.0, 0.0, 0.0, math.inf
    for k in range(POINTS - 3):
        ax, ay, ex, ey = old[2 * k], old[2 * k + 1], old[2 * k + 6] - old[2 * k], old[2 * k + 7] - old[2 * k + 1]
        size = length(ex, ey) + 1e-9
        nx, ny, along = ey / size, -ex / size, ((x - ax) * ex + (y - ay) * ey) / size
        bend = max(
            abs(nx * (old[2 * k + 2] - ax) + ny * (old[2 * k + 3] - ay)),
            abs(nx * (old[2 * k + 4] - ax) + ny * (old[2 * k + 5] - ay)),
        )
        noise, error = _NOISE + 4 * bend, nx * (x - ax) + ny * (y - ay)
        if 0 <= along <= size and size > 2 * _NOISE and abs(error) + noise < abs(best[2]) + best[3]:
            best = nx, ny, error, noise
    return best


@kernel
def _along(
    beams: Beams, cluster: Floats, old: Floats, new: Floats, is_first: bool
) -> tuple[float, float, float, float]:
    """Likewise for one end, along the outline."""
    k, inner = (0, 2) if is_first else (2 * POINTS - 2, 2 * POINTS - 4)
    ex, ey = new[k] - new[inner], new[k + 1] - new[inner + 1]
    size, beams_apart = length(ex, ey) + 1e-9, (cluster[clusters.LAST] - cluster[clusters.FIRST]) / (POINTS - 1)
    error = (ex * (new[k] - old[k]) + ey * (new[k + 1] - old[k + 1])) / size
    return ex / size, ey / size, error, _NOISE / 2 + _END_BEAMS * size / max(beams_apart, 1.0) / 2
