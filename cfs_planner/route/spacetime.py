"""A route for a point among moving obstacles: dynamic programming over places and times."""

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.safety_index import distance_at, move_is_clear, scratch_for
from cfs_planner.geometry.timeline import Timeline


@allocating_kernel
def timed_route(line: Timeline, layers: Ints, places: Floats, margin: float, max_speed: float) -> Ints:
    """Which of `places` (n, 2) to be at for each time index in `layers`, from place 0 to place 1. Empty if none.

    It minimises Σ |Δp|² / Δt, so it prefers a short route at an even speed. It may wait. Every move is checked exactly.
    """
    count, last = len(places), len(layers) - 1
    scratch = scratch_for(line, 1)
    cost, parent = np.full((last + 1, count), np.inf), np.zeros((last + 1, count), np.int64)
    offers = np.empty(count)
    cost[0, 0] = 0.0
    for layer in range(1, last + 1):
        first, then = layers[layer - 1], layers[layer]
        duration, left = line.times[then] - line.times[first], line.times[layers[last]] - line.times[then]
        for there in range(count):
            x, y = places[there, 0], places[there, 1]
            if length(x - places[1, 0], y - places[1, 1]) > (max_speed * left if layer < last else 0.0):
                continue
            if not _is_free(line, then, x, y, margin):
                continue
            for here in range(count):
                step = length(x - places[here, 0], y - places[here, 1])
                offers[here] = cost[layer - 1, here] + (step**2 / duration if step <= max_speed * duration else np.inf)
            for _ in range(min(count, 60)):  # the cheapest few ways in; the rest are far away
                here = int(np.argmin(offers))
                if offers[here] == np.inf:
                    break
                if move_is_clear(line, first, then, places[here, 0], places[here, 1], x, y, margin, scratch):
                    cost[layer, there], parent[layer, there] = offers[here], here
                    break
                offers[here] = np.inf
    visited = np.ones(last + 1, np.int64)
    for layer in range(last, 0, -1):
        visited[layer - 1] = parent[layer, visited[layer]]
    return visited if cost[last, 1] < np.inf else visited[:0]


@kernel
def _is_free(line: Timeline, t: int, x: float, y: float, margin: float) -> bool:
    for j in range(len(line.radius)):
        if line.present[line.motion[j], t] and distance_at(line, j, t, x, y)[0] < margin:
            return False
    return True
