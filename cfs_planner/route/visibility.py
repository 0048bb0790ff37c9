"""The shortest route for a point among fixed regions, on a visibility graph. It finds one whenever one exists."""

import heapq
import math
from collections.abc import Sequence

import numpy as np
import shapely

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.obstacles import Window
from cfs_planner.geometry.polygons import Region

_FEW = 50


def shortest_route(
    regions: Sequence[Region], clearances: Floats, start: Floats, goal: Floats, window: Window, arc_steps: int
) -> Floats | None:
    """Corners (n, 2) from `start` to `goal` that keep `clearances[i]` from `regions[i]`, or None if there are none.

    Each quarter circle is drawn as `arc_steps` chords. They lie inside the true arc, so no gap is ever closed,
    and a route may come up to 1 - cos(π / 4 arc_steps) of the clearance too close.
    """
    shapes, route, reach = np.array(regions, object), np.array([start, goal]), 0.05 * math.dist(start, goal)
    # Of many regions, only those near the route so far go into the graph, until the route keeps clear of the rest.
    used = np.full(len(shapes), len(shapes) <= _FEW)
    while True:
        spare = shapely.distance(shapes, shapely.linestrings(route)) - clearances
        if len(shapes) > _FEW and not np.any(spare[~used] <= 0):
            return route
        used |= spare <= reach
        found = _on_graph(shapes[used], clearances[used], start, goal, window, arc_steps)
        if found is None or used.all():
            return found
        route, reach = found, 2 * reach


def _on_graph(
    shapes: Floats, clearances: Floats, start: Floats, goal: Floats, window: Window, arc_steps: int
) -> Floats | None:
    grown = shapely.buffer(shapes, np.maximum(clearances - 1e-6, 1e-7), quad_segs=arc_steps)
    free = shapely.box(*window).difference(shapely.union_all(grown))
    ends = shapely.multipoints([start, goal])
    room = next((part for part in shapely.get_parts(free) if part.covers(ends)), None)
    if room is None:
        return None
    corners, before, after = _reflex_corners(shapely.orient_polygons(room))
    nodes = np.vstack([start, goal, corners])
    before, after = (np.vstack([np.zeros((2, 2)), side]) for side in (before, after))
    room = room.buffer(5e-8, join_style="mitre")
    shapely.prepare(room)

    to_goal = np.linalg.norm(nodes - goal, axis=1)
    cost, parent, done = np.full(len(nodes), np.inf), np.zeros(len(nodes), int), np.zeros(len(nodes), bool)
    cost[0], frontier = 0.0, [(0.0, 0)]
    while frontier and not done[1]:
        _, here = heapq.heappop(frontier)
        if done[here]:
            continue
        done[here] = True
        rays = nodes - nodes[here]
        reached = cost[here] + np.linalg.norm(rays, axis=1)
        # A shortest route only ever grazes a corner, so other lines need no test.
        grazes = np.minimum(
            _cross(rays, before) * _cross(rays, after), _cross(rays, before[here]) * _cross(rays, after[here])
        )
        better = np.flatnonzero(~done & (grazes >= -1e-12) & (reached < cost))
        lines = shapely.linestrings(np.stack([np.broadcast_to(nodes[here], (len(better), 2)), nodes[better]], axis=1))
        for there in better[shapely.covers(room, lines) | ~rays[better].any(axis=1)]:
            cost[there], parent[there] = reached[there], here
            heapq.heappush(frontier, (reached[there] + to_goal[there], there))
    if not done[1]:
        return None
    order = [1]
    while order[-1]:
        order.append(parent[order[-1]])
    return nodes[order[::-1]]


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _reflex_corners(room: Region) -> tuple[Floats, Floats, Floats]:
    """The corners that jut into the room, and the offsets to their two neighbours; each (n, 2)."""
    rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(room)]
    corners = np.vstack(rings)
    before, after = (np.vstack([np.roll(ring, shift, axis=0) for ring in rings]) - corners for shift in (1, -1))
    juts = _cross(before, after) > 0
    return corners[juts], before[juts], after[juts]
