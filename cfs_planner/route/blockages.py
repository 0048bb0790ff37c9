"""Where a route is blocked, and where it can be rejoined.

A pose counts as clear if a shift of LEEWAY makes it so, since the optimiser steps that far aside by itself.
"""

from collections.abc import Callable, Generator

import numpy as np

from cfs_planner.base.arrays import Bools, Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.body import Body, round_body
from cfs_planner.geometry.contour import SEARCHED, Contour
from cfs_planner.geometry.nearby import Nearby, settle
from cfs_planner.geometry.obstacles import Window
from cfs_planner.route.moves import PASSABLE, need_along
from cfs_planner.route.route import Route
from cfs_planner.route.search import Request

ObstaclesIn = Callable[[Window], Nearby]
LEEWAY = 0.15  # m
VIEW = 5.0
"""Metres before a blockage at which a given path is left, at most, and the least that is searched for one."""
_POSES_A_SLICE = 100


@kernel
def blocked_at(body: Body, near: Nearby, contour: Contour, clearances: tuple[float, float], leeway: float) -> float:
    """The distance of the first pose ahead that is not clear, or infinity.

    `clearances` has the least margin and what the gate requires now, which is less while the robot is inside that.
    """
    (least, required), poses, distance = clearances, contour.poses, contour.distance
    for i in range(2, len(poses)):
        need = PASSABLE * need_along(body, least, required, distance[i] - distance[0])
        if settle(body, near, poses[i, 0], poses[i, 1], poses[i, 2], need, leeway, least)[0] < need:
            return distance[i]
    return np.inf


def rejoin_index(
    route: Route, progress: float, view: float, beyond: float, request: Request, obstacles_in: ObstaclesIn
) -> Generator[float, None, int | None]:
    """The first pose after `progress` that ends a clear run of `beyond` metres past all blockages within `view`.

    It is a pose of the given path, and not of an earlier way round. After a pivot that does not fit, the route
    counts as blocked until there is room to turn.
    None means that the search should go to the route's end. Yields like a search.
    """
    first = clear_since = route.index_at(progress)
    candidate, must_turn, circle = None, False, round_body(request.body.swing + request.body.radius)
    for begin in range(first, len(route.poses), _POSES_A_SLICE):
        poses = route.poses[begin : begin + _POSES_A_SLICE]
        fits, turns = (are_clear(poses, body, request.margin, obstacles_in).tolist() for body in (request.body, circle))
        for index, (clear, can_turn) in enumerate(zip(fits, turns, strict=True), begin):
            must_turn = (must_turn and not can_turn) or (route.pivots[index] and not clear)
            run = route.distance[index] - route.distance[clear_since]
            if must_turn or not clear:
                clear_since, candidate = index, None
            elif candidate is None and run >= beyond and not route.pivots[index] and route.sources[index] != SEARCHED:
                candidate = index
            if candidate is not None and route.distance[index] - progress > view:
                return candidate
        yield 400.0
    return candidate if candidate is not None and route.distance[-1] - route.distance[candidate] > beyond else None


def are_clear(poses: Floats, body: Body, margin: float, obstacles_in: ObstaclesIn) -> Bools:
    """Whether each pose (n, 3) is clear."""
    pad = body.swing + body.radius + margin + 0.5
    near = obstacles_in((*(poses[:, :2].min(axis=0) - pad).tolist(), *(poses[:, :2].max(axis=0) + pad).tolist()))
    return _gaps(body, near, poses, margin) >= PASSABLE * margin


@allocating_kernel
def _gaps(body: Body, near: Nearby, poses: Floats, margin: float) -> Floats:
    gaps = np.empty(len(poses))
    for i in range(len(poses)):
        gaps[i] = settle(body, near, poses[i, 0], poses[i, 1], poses[i, 2], PASSABLE * margin, LEEWAY, margin)[0]
    return gaps
