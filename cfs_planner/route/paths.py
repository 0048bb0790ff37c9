"""Turns a path that someone else planned into a Route."""

import math
from collections.abc import Callable, Generator

import numpy as np

from cfs_planner.base.arrays import Bools, Floats
from cfs_planner.base.errors import InputError
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.nearby import Nearby, settle
from cfs_planner.geometry.obstacles import Window
from cfs_planner.geometry.polylines import arc_lengths
from cfs_planner.route.moves import PASSABLE, Mobility
from cfs_planner.route.route import FORWARD, REVERSE, SPACING, TURN, Route
from cfs_planner.route.search import Request

ObstaclesIn = Callable[[Window], Nearby]
_CUSP = math.radians(150)
_CHORD = 0.2  # m to either side, over which a heading is measured
_LONGEST = 20_000.0  # m
_POSES_A_SLICE = 100
VIEW = 5.0
"""Metres before a blockage at which a given path is left, at most, and the least that is searched for one."""
LEEWAY = 0.15
"""Metres by which the optimiser is trusted to step round what a given path touches, without a new route."""


def check_length(path: Floats) -> None:
    """Refuse a path that is too long to hold."""
    if arc_lengths(path[:, :2])[-1] > _LONGEST:
        raise InputError(f"it is longer than the limit of {_LONGEST:g} m")


def route_along(path: Floats, mobility: Mobility, robot_yaw: float) -> Route:
    """Follow `path`, (n, 2) or (n, 3), in order. A leg ends wherever the path doubles back.

    Headings come from the direction of travel. The path's own yaws only choose between forward and reverse, and
    are ignored if all but the last are 0, as Nav2's grid planners leave them.
    """
    yaws = path[:, 2] if path.shape[1] == 3 and path[:-1, 2].any() else None
    kept = np.flatnonzero(np.append(True, np.linalg.norm(np.diff(path[:, :2], axis=0), axis=1) > 1e-6))
    if len(kept) < 2:
        return Route(np.array([[*path[0, :2], robot_yaw]]), np.array([TURN]))
    points = path[kept, :2]
    steps = np.diff(points, axis=0) @ [1, 1j]
    cusps = np.flatnonzero(np.abs(np.angle(steps[1:] / steps[:-1])) > _CUSP) + 1
    poses: list[Floats] = []
    gears, heading = [], robot_yaw
    for first, last in zip([0, *cusps], [*cusps, len(steps)], strict=True):
        if yaws is not None:
            backward = np.sum((steps[first:last] * np.exp(-1j * yaws[kept[first:last]])).real) < 0
        else:  # a car that meets a cusp has no other way to go on
            backward = mobility.turning_radius > 0 and first > 0 and math.cos(np.angle(steps[first]) - heading) < 0
        gear = REVERSE if backward and mobility.reverse_cost < math.inf else FORWARD
        leg = _leg(points[first : last + 1], gear)
        if poses and mobility.turning_radius == 0 and math.cos(leg[0, 2] - heading) < 0.5:
            poses.append(leg[:1])
            gears.append(TURN)
        poses.append(leg)
        gears += [gear] * len(leg)
        heading = leg[-1, 2]
    return Route(np.vstack(poses), np.array(gears))


def _leg(points: Floats, gear: int) -> Floats:
    """Evenly spaced poses along a polyline."""
    marks = arc_lengths(points)
    at = np.linspace(0, marks[-1], math.ceil(marks[-1] / (0.95 * SPACING)) + 1)
    here, behind, ahead = (np.interp(at + shift, marks, points @ [1, 1j]) for shift in (0, -_CHORD, _CHORD))
    return np.column_stack([here.real, here.imag, np.angle(gear * (ahead - behind))])


def rejoin_index(
    route: Route, progress: float, view: float, beyond: float, request: Request, obstacles_in: ObstaclesIn
) -> Generator[float, None, int | None]:
    """The first pose after `progress` that ends a clear run of `beyond` metres past all blockages within `view`.

    None means that the search should go to the route's end. Yields like a search.
    """
    first = clear_since = route.index_at(progress)
    candidate = None
    for begin in range(first, len(route.poses), _POSES_A_SLICE):
        poses = route.poses[begin : begin + _POSES_A_SLICE]
        for index, clear in enumerate(are_clear(poses, request.body, request.margin, obstacles_in).tolist(), begin):
            run = route.distance[index] - route.distance[clear_since]
            if not clear:
                clear_since, candidate = index, None
            elif candidate is None and run >= beyond and route.gears[index] != TURN:
                candidate = index
            if candidate is not None and route.distance[index] - progress > view:
                return candidate
        yield 250.0
    return candidate if candidate is not None and route.distance[-1] - route.distance[candidate] > beyond else None


def are_clear(poses: Floats, body: Body, margin: float, obstacles_in: ObstaclesIn) -> Bools:
    """Whether the controller can get past each pose (n, 3) of a given path without another route."""
    pad = body.swing + body.radius + margin + 0.5
    near = obstacles_in((*(poses[:, :2].min(axis=0) - pad).tolist(), *(poses[:, :2].max(axis=0) + pad).tolist()))
    return _gaps(body, near, poses, margin) >= PASSABLE * margin


@allocating_kernel
def _gaps(body: Body, near: Nearby, poses: Floats, margin: float) -> Floats:
    """Each pose's clearance, once it is nudged as far as the controller would."""
    gaps = np.empty(len(poses))
    for i in range(len(poses)):
        gaps[i] = settle(body, near, poses[i, 0], poses[i, 1], poses[i, 2], PASSABLE * margin, LEEWAY, margin)[0]
    return gaps
