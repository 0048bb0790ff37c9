"""Turns a path that someone else planned into a Route."""

import math
from itertools import pairwise

import numpy as np
import shapely

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.errors import InputError
from cfs_planner.geometry.contour import GIVEN, POSED
from cfs_planner.geometry.convex import wrap
from cfs_planner.geometry.polylines import arc_lengths
from cfs_planner.route.moves import Mobility
from cfs_planner.route.pauses import without_pauses
from cfs_planner.route.route import CUSP, FORWARD, REVERSE, SPACING, Part, Route, joined, pivot

_PIVOT = 0.15  # rad of turning on the spot that are worth a stop
_CUT_PER_RADIAN = 0.125  # m of deviation that a corner needs for each radian, if it is taken without a stop
_CHORD = 0.2  # m to either side, over which a heading is measured
_LONGEST = 20_000.0  # m


def check_length(path: Floats) -> None:
    """Refuse a path that is too long to hold."""
    if arc_lengths(path[:, :2])[-1] > _LONGEST:
        raise InputError(f"it is longer than the limit of {_LONGEST:g} m")


def route_along(path: Floats, mobility: Mobility, robot_yaw: float, deviation: float = math.inf) -> Route:
    """Follow `path`, (n, 2) or (n, 3), in order. A leg ends wherever the path doubles back or pivots.

    An omnidirectional robot holds the path's yaws. For any other, headings come from the direction of travel, and the
    yaws choose between forward and reverse, and say where and which way to pivot. Yaws are ignored if all but the last
    are 0, as Nav2's grid planners leave them.
    A robot that can also pivots at each corner that it could not round within `deviation` metres.
    """
    yaws = np.unwrap(path[:, 2]) if path.shape[1] == 3 and path[:-1, 2].any() else None
    yaws = yaws if mobility.turns else np.full(len(path), robot_yaw)
    path = without_pauses(np.ascontiguousarray(path[:, :2]))
    reached = np.flatnonzero(np.append(True, np.linalg.norm(np.diff(path, axis=0), axis=1) > 1e-6))
    if len(reached) < 2:
        return joined(pivot(path[0, 0], path[0, 1], robot_yaw, robot_yaw))
    points, left, pivots = path[reached], np.append(reached[1:] - 1, len(path) - 1), not mobility.turning_radius
    steps = np.diff(points, axis=0) @ [1, 1j]
    ends, posed = np.abs(np.angle(steps[1:] / steps[:-1])) > CUSP, False
    if yaws is not None:
        leaving, arriving = steps * np.exp(-1j * yaws[left[:-1]]), steps * np.exp(-1j * yaws[reached[1:]])
        ahead = np.where(np.abs(leaving.real) >= np.abs(arriving.real), leaving, arriving)  # in the robot's frame
        facing = np.sign(ahead.real) * (np.abs(ahead.real) > np.abs(ahead.imag))
        can_hold = not mobility.turns or mobility.reverse_cost < math.inf or facing.min() >= 0
        posed = mobility.sideways_cost < math.inf and can_hold
        ends |= (facing[1:] * facing[:-1] < 0) & (not posed)
        ends |= pivots & (np.abs(yaws[left] - yaws[reached])[1:-1] > _PIVOT)
    if pivots and deviation < math.inf:
        ends[_corners(points, deviation) - 1] = True
    parts: list[Part] = []
    heading, source = robot_yaw, POSED if posed else GIVEN
    for first, last in pairwise([0, *(np.flatnonzero(ends) + 1), len(steps)]):
        if yaws is not None:
            backward = not posed and ahead[first:last].real.sum() < 0
        else:  # a car that meets a cusp has no other way to go on
            backward = not pivots and first > 0 and math.cos(np.angle(steps[first]) - heading) < 0
        gear = REVERSE if backward and mobility.reverse_cost < math.inf else FORWARD
        held = yaws[np.append(left[first:last], reached[last])] if yaws is not None and posed else None
        leg = _leg(points[first : last + 1], gear, held)
        stated = yaws[left[first]] - yaws[reached[first]] if yaws is not None and backward == (gear == REVERSE) else 0.0
        turn = stated + wrap(leg[0, 2] - heading - stated)
        if parts and pivots and abs(turn) > _PIVOT:
            parts.append(pivot(leg[0, 0], leg[0, 1], heading, heading + turn, source))
        parts.append((leg, np.full(len(leg), gear), np.full(len(leg), source)))
        heading = leg[-1, 2]
    return joined(*parts)


def _corners(points: Floats, deviation: float) -> Ints:
    """The inner points at which a polyline turns so sharply that rounding it would use up the deviation.

    Wiggles that fit well within it, such as those of a grid's cells, are no corners.
    """
    numbered = shapely.linestrings(np.column_stack([points, np.arange(len(points))]))
    kept = shapely.get_coordinates(shapely.simplify(numbered, deviation / 4, preserve_topology=False), include_z=True)
    steps = np.diff(kept[:, :2], axis=0) @ [1, 1j]
    sharp = np.abs(np.angle(steps[1:] * steps[:-1].conj())) * _CUT_PER_RADIAN > deviation
    return kept[1:-1, 2][sharp].astype(np.int64)


def _leg(points: Floats, gear: int, yaws: Floats | None) -> Floats:
    """Evenly spaced poses along a polyline, with its points' `yaws` or else along it."""
    marks = arc_lengths(points)
    at = np.linspace(0, marks[-1], math.ceil(marks[-1] / (0.95 * SPACING)) + 1)
    here, behind, ahead = (np.interp(at + shift, marks, points @ [1, 1j]) for shift in (0, -_CHORD, _CHORD))
    headings = np.angle(gear * (ahead - behind)) if yaws is None else np.interp(at, marks, yaws)
    return np.column_stack([here.real, here.imag, headings])
