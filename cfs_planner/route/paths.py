"""Turns a path that someone else planned into a Route."""

import math
from collections.abc import Callable, Generator
from itertools import pairwise

import numpy as np
import shapely

from cfs_planner.base.arrays import Bools, Floats, Ints
from cfs_planner.base.errors import InputError
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import wrap
from cfs_planner.geometry.nearby import Nearby, settle
from cfs_planner.geometry.obstacles import Window
from cfs_planner.geometry.polylines import arc_lengths
from cfs_planner.route.moves import PASSABLE, Mobility
from cfs_planner.route.route import FORWARD, REVERSE, SPACING, TURN, Route
from cfs_planner.route.search import Request

ObstaclesIn = Callable[[Window], Nearby]
_CUSP = math.radians(150)
_PIVOT = 0.15  # rad of turning on the spot that are worth a stop
_CUT_PER_RADIAN = 0.125  # m of deviation that a corner needs for each radian, if it is taken without a stop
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


def route_along(path: Floats, mobility: Mobility, robot_yaw: float, deviation: float = math.inf) -> Route:
    """Follow `path`, (n, 2) or (n, 3), in order. A leg ends wherever the path doubles back or pivots.

    Headings come from the direction of travel. The path's own yaws choose between forward and reverse, and say where
    and which way to pivot. They are ignored if all but the last are 0, as Nav2's grid planners leave them.
    A robot that can also pivots at each corner that it could not round within `deviation` metres.
    """
    yaws = np.unwrap(path[:, 2]) if path.shape[1] == 3 and path[:-1, 2].any() else None
    reached = np.flatnonzero(np.append(True, np.linalg.norm(np.diff(path[:, :2], axis=0), axis=1) > 1e-6))
    if len(reached) < 2:
        return Route(np.array([[*path[0, :2], robot_yaw]]), np.array([TURN]))
    points, left, pivots = path[reached, :2], np.append(reached[1:] - 1, len(path) - 1), not mobility.turning_radius
    steps = np.diff(points, axis=0) @ [1, 1j]
    ends = np.abs(np.angle(steps[1:] / steps[:-1])) > _CUSP
    if yaws is not None:
        leaving, arriving = steps * np.exp(-1j * yaws[left[:-1]]), steps * np.exp(-1j * yaws[reached[1:]])
        ahead = np.where(np.abs(leaving.real) >= np.abs(arriving.real), leaving, arriving)  # in the robot's frame
        facing = np.sign(ahead.real) * (np.abs(ahead.real) > np.abs(ahead.imag))
        ends |= facing[1:] * facing[:-1] < 0
        ends |= pivots & (np.abs(yaws[left] - yaws[reached])[1:-1] > _PIVOT)
    if pivots and deviation < math.inf:
        ends[_corners(points, deviation) - 1] = True
    poses: list[Floats] = []
    gears, heading = [], robot_yaw
    for first, last in pairwise([0, *(np.flatnonzero(ends) + 1), len(steps)]):
        if yaws is not None:
            backward = ahead[first:last].real.sum() < 0
        else:  # a car that meets a cusp has no other way to go on
            backward = not pivots and first > 0 and math.cos(np.angle(steps[first]) - heading) < 0
        gear = REVERSE if backward and mobility.reverse_cost < math.inf else FORWARD
        leg = _leg(points[first : last + 1], gear)
        stated = yaws[left[first]] - yaws[reached[first]] if yaws is not None and backward == (gear == REVERSE) else 0.0
        turn = stated + wrap(leg[0, 2] - heading - stated)
        if poses and pivots and abs(turn) > _PIVOT:
            headings = heading + np.linspace(0, turn, math.ceil(abs(turn)) + 1)[1:]
            poses.append(np.column_stack([np.tile(leg[0, :2], (len(headings), 1)), headings]))
            gears += [TURN] * len(headings)
        poses.append(leg)
        gears += [gear] * len(leg)
        heading = leg[-1, 2]
    return Route(np.vstack(poses), np.array(gears))


def _corners(points: Floats, deviation: float) -> Ints:
    """The inner points at which a polyline turns so sharply that rounding it would use up the deviation.

    Wiggles that fit well within it, such as those of a grid's cells, are no corners.
    """
    numbered = shapely.linestrings(np.column_stack([points, np.arange(len(points))]))
    kept = shapely.get_coordinates(shapely.simplify(numbered, deviation / 4, preserve_topology=False), include_z=True)
    steps = np.diff(kept[:, :2], axis=0) @ [1, 1j]
    sharp = np.abs(np.angle(steps[1:] * steps[:-1].conj())) * _CUT_PER_RADIAN > deviation
    return kept[1:-1, 2][sharp].astype(np.int64)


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
