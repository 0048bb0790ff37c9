"""The space that has been seen to be free."""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import inlined_kernel, kernel
from cfs_planner.geometry.body import Body, gap_to_point
from cfs_planner.geometry.convex import bearing, length

SECTORS = 720
RECENT_VIEWS = 4
"""The first views are the latest scans."""


class Sight(NamedTuple):
    """From `origins[k]` (K, 2), sector b of the full circle was free out to `ranges[k, b]` (K, SECTORS).

    `home` (x, y, radius) is a circle that is taken as free: the one that the robot turns in where its first scan
    was made. Without it, a robot whose lidar has a blind side could not make its first turn. With no view at all,
    nothing is hidden. Within `apron` metres of that circle's centre, a lane as wide as it, from the robot's tail on,
    is free too. Without that, a robot with a narrow view could not set off, since it cannot see beside its nose.
    """

    origins: Floats
    ranges: Floats
    home: tuple[float, float, float]
    apron: float


UNOBSTRUCTED = Sight(np.empty((0, 2)), np.empty((0, SECTORS)), (0.0, 0.0, 0.0), 0.0)


def latest(sight: Sight) -> Sight:
    """What is in view now."""
    return Sight(sight.origins[:RECENT_VIEWS], sight.ranges[:RECENT_VIEWS], (math.inf, 0.0, 0.0), 0.0)


@kernel
def sector(angle: float) -> int:
    """The sector of a direction, which may be outside [0, SECTORS) until it is taken modulo that."""
    return math.floor(angle * (SECTORS / (2 * math.pi)))


@inlined_kernel
def point_is_seen(sight: Sight, x: float, y: float) -> bool:
    """Whether any view shows a point to be free."""
    for k in range(len(sight.origins)):
        dx, dy = x - sight.origins[k, 0], y - sight.origins[k, 1]
        if dx * dx + dy * dy < sight.ranges[k, sector(bearing(dx, dy)) % SECTORS] ** 2:
            return True
    return length(x - sight.home[0], y - sight.home[1]) <= sight.home[2]


@kernel
def pose_is_seen(sight: Sight, body: Body, x: float, y: float, yaw: float, here: Floats) -> bool:
    """Whether the outline at a pose lies in seen space, or in the space that the body fills at the pose `here`."""
    c, s, here_c, here_s = math.cos(yaw), math.sin(yaw), math.cos(here[2]), math.sin(here[2])
    for i in range(len(body.rim) if len(sight.origins) else 0):
        px, py = x + c * body.rim[i, 0] - s * body.rim[i, 1], y + s * body.rim[i, 0] + c * body.rim[i, 1]
        if not point_is_seen(sight, px, py):
            dx, dy = px - here[0], py - here[1]
            ahead, aside = here_c * dx + here_s * dy, here_c * dy - here_s * dx
            on_apron = (
                length(px - sight.home[0], py - sight.home[1]) < sight.apron
                and ahead > body.box[0] - body.box[2]
                and abs(aside) < sight.home[2]
            )
            if not on_apron and gap_to_point(body, ahead, aside, 1.0)[0] > 1e-4:
                return False
    return True
