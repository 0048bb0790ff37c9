"""One search for a route, as a generator: each `next` does a slice of the work, so it never holds up a cycle."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import placed
from cfs_planner.geometry.lane import ANYWHERE, Lane
from cfs_planner.geometry.nearby import Nearby, clearance
from cfs_planner.geometry.obstacles import Window
from cfs_planner.geometry.sight import Sight
from cfs_planner.route import lattice
from cfs_planner.route.field import (
    CELL_REACH,
    Field,
    add_doubts,
    blank_field,
    fill_remaining,
    fill_slowness,
    leaks,
    look_up,
)
from cfs_planner.route.moves import ESCAPE_SLOPE, Mobility, moves_of, step_length
from cfs_planner.route.route import Route

SPARE = 0.004
"""Metres beyond the margin that a route keeps, so that the optimiser has room to follow it."""
OCCUPIED = "the robot does not fit at the goal"
NO_GAP = "no gap on the way to the goal is wide enough"
TOO_TIGHT = "every way to the goal has a gap that is too tight for the robot and its margin"
"""The field has a way, since it errs toward open. The search has found none, and nor has a stricter field."""
_NO_TURN = "no way to the goal was found that this robot can turn through"
_AS_NEAR = 1.0  # m from what is in the way, within which a place to wait is sought
_CRAMPED = 2.0  # m more that it drives in order to wait with room to spare
_NEAR_ENOUGH = 0.4  # m from that place, within which it waits where it is
_TESTS_A_SLICE = 200
_ATTEMPTS = ((1.25, 1.0), (1.8, 2.0), (3.5, math.inf))  # (greed, effort): it gets less choosy as it takes longer
_EXACTING_EFFORT = 8.0
_CAUTION = 3.0  # how much more a metre costs with no clearance to spare; each stall adds as much again


class Obstacles(Protocol):
    """What a search asks of the world. See `perception/world.py`."""

    def standing(self, window: Window) -> Nearby: ...
    def doubted(self, window: Window) -> Nearby: ...
    def extent(self) -> Window | None: ...


@dataclass(frozen=True)
class Request:
    """`goal` is (x, y, yaw), with NaN for any yaw. If it is blocked, a free pose within `tolerance` takes its place."""

    body: Body
    mobility: Mobility
    margin: float
    start: Floats
    gear: int | None
    goal: Pose
    tolerance: float
    shunned: Sequence[Floats] = ()
    """Places (x, y) where the robot has stalled. They cost more, but stay open."""
    optional: bool = False
    """Set when there is a route already, so that only a quick answer is of use."""
    exacting: bool = False
    """Set after a stall. A route that keeps the whole margin between its poses too is then looked for first."""
    lane: Lane = ANYWHERE
    approaches: bool = False
    """If set, a goal that is occupied or cut off gets a route to a place to wait at, along with the reason."""


@dataclass(frozen=True)
class Found:
    """A route, or the reason that there is none. `cost_of(route, first)` prices a route from its pose `first`."""

    route: Route | None
    reason: str = ""
    final: bool = True
    """Unset if a wider window might hold a route."""
    cost_of: Callable[[Route, int], float] = lambda route, first: 0.0
    shut_at: tuple[float, float] | None = None
    """Where the way is shut, if that is known."""


class _Area(NamedTuple):
    """A window, and what is in it."""

    window: Window
    near: Nearby
    doubted: Nearby
    sight: Sight


def search(request: Request, world: Obstacles, sight: Sight) -> Generator[float, None, Found]:
    """Search near the straight line first, and widen the window until it holds every obstacle.

    Space that is not known to be blocked counts as free. Yields roughly the microseconds that each slice took.
    """
    body, ends = request.body, np.array([request.start[:2], request.goal[:2]])
    room = 2 * (body.swing + body.radius + request.margin + request.mobility.turning_radius) + 0.5
    pad = max(room + 1.5, 0.15 * math.dist(*ends)) + request.tolerance
    low, high = ends.min(axis=0) - pad, ends.max(axis=0) + pad
    while True:
        window, border = (*low.tolist(), *high.tolist()), body.swing + body.radius + request.margin + 0.5
        wider = window[0] - border, window[1] - border, window[2] + border, window[3] + border
        area = _Area(window, world.standing(wider), world.doubted(wider), sight)
        yield 50 + 0.02 * (len(area.near.dots.discs) + len(area.doubted.dots.discs))
        goal = _free_goal(body, area.near, request.goal, request.margin + SPARE, request.tolerance)
        if math.isnan(goal[0]):
            return replace((yield from _approach(request, area)), reason=OCCUPIED, shut_at=request.goal[:2])
        found = yield from _search_in(request, goal, area)
        if found.route is None and len(request.lane.points) and not request.exacting:
            return Found(None, "no way on keeps within max_deviation of the path")
        if found.route is None and request.exacting and not request.optional:
            request = replace(request, exacting=False)
            continue
        known = None if found.final or request.optional else world.extent()
        if known is None or (np.all(low <= np.subtract(known[:2], room)) and np.all(high >= np.add(known[2:], room))):
            if found.reason not in (NO_GAP, TOO_TIGHT):
                return found
            return replace((yield from _approach(request, area, found.reason == TOO_TIGHT)), reason=found.reason)
        pad *= 2
        low = np.minimum(low, np.maximum(low - pad, np.subtract(known[:2], room)))
        high = np.maximum(high, np.minimum(high + pad, np.add(known[2:], room)))


def _approach(request: Request, area: _Area, is_strict: bool = False) -> Generator[float, None, Found]:
    """A route to a place to wait at, unless the robot is there. That leaves room to pass.

    It lies before the point at which the goal would be cheapest to reach if obstacles could be crossed: a door.
    """
    if not request.approaches or request.optional:
        return Found(None)
    body, (x, y, _) = request.body, request.start.tolist()
    ours, beyond = (blank_field(area.window, body, request.margin) for _ in range(2))
    margin = _strict_margin(request, ours) if is_strict else request.margin
    for field, (ox, oy) in ((ours, (x, y)), (beyond, request.goal[:2])):
        circle = x, y, body.swing + 2 * field.cell, 0.0
        yield from fill_slowness(field, area.near, body, margin, circle, crossable=field is beyond)
        yield from fill_remaining(field, ox, oy, body.swing)
    rows, columns = np.nonzero(ours.remaining * beyond.remaining)
    if not len(rows):
        return Found(None)
    places = ours.left + ours.cell * columns + 1j * (ours.bottom + ours.cell * rows)
    costs = ours.remaining[rows, columns] + _CRAMPED * ours.slowness[rows, columns]
    door = complex(places[beyond.remaining[rows, columns].argmin()])
    costs[np.abs(places - door) > _AS_NEAR + body.swing] = math.inf
    shut_at = _tightest(beyond, door.real, door.imag, body.core[2] + request.margin + _AS_NEAR / 2)
    yield 0.03 * len(costs)
    best = complex(places[costs.argmin()])
    place = _free_goal(body, area.near, (best.real, best.imag, math.nan), request.margin + SPARE, _NEAR_ENOUGH)
    if math.isnan(place[0]) or abs(best - complex(x, y)) < _NEAR_ENOUGH + body.swing:
        return Found(None, shut_at=shut_at)
    return replace((yield from _search_in(request, place, area)), shut_at=shut_at)


def _strict_margin(request: Request, field: Field) -> float:
    """The margin with which a field does not err toward open. For a disc that pivots, only a gap can be in the way of
    the search, so its field errs toward shut."""
    is_free_to_turn = not (request.body.swing or request.mobility.turning_radius)
    return request.margin + SPARE + (2 if is_free_to_turn else 1) * CELL_REACH * field.cell


def _tightest(field: Field, x: float, y: float, length: float) -> tuple[float, float]:
    """The dearest point within some metres, on the way down a field."""
    found = [(0.0, x, y)]
    for _ in range(int(length / field.cell)):
        _, gx, gy, slowness = look_up(field, x, y)
        found.append((slowness, x, y))
        step = field.cell / (math.hypot(gx, gy) + 1e-9)
        x, y = x - step * gx, y - step * gy
    return max(found)[1:]


def _search_in(request: Request, goal: Pose, area: _Area) -> Generator[float, None, Found]:
    window, near, doubted, sight = area
    body, mobility, start, need = request.body, request.mobility, request.start, request.margin + SPARE
    field, core = blank_field(window, body, request.margin), np.array([body.core[:2]])
    start_core = placed(core, *start)[0].tolist()
    gap = clearance(body, near, start[0], start[1], start[2], need + 0.02)[0]
    start_need = need if gap >= need else max(0.7 * gap, min(gap, 0.005))
    if request.exacting and gap >= request.margin:
        start_need = min(max(gap, request.margin + 1e-3), need)
    way_out = 1.5 * field.cell + (body.swing + 0.3 + (need - gap) / ESCAPE_SLOPE if gap < need else 0.0)
    yield from fill_slowness(field, near, body, request.margin, (*start_core, way_out, start_need))
    yield from add_doubts(field, doubted, request.shunned, body, request.margin)
    if math.isnan(goal[2]):
        yield from fill_remaining(field, goal[0], goal[1], math.hypot(*body.core[:2]))
    else:
        x, y = placed(core, *goal)[0].tolist()
        yield from fill_remaining(field, x, y, 0.0)
    if look_up(field, *start_core)[0] == math.inf:
        if leaks(field) and not request.optional:  # the goal is not shut in, but the robot may be
            field = field._replace(remaining=np.zeros(field.remaining.shape, np.float32))
            yield from fill_remaining(field, start_core[0], start_core[1], 0.0)
        return Found(None, NO_GAP, final=not leaks(field))

    step, lane = step_length(body, request.mobility), request.lane
    moves, caution = moves_of(request.mobility, step, gap < need + 0.01), _CAUTION * (1 + len(request.shunned))
    query = lattice.Query(
        body, near, sight, lane, field, mobility, moves, step, start, goal, need, start_need, caution, request.exacting
    )
    ordinary = 9 + math.dist(start[:2], goal[:2]) / step / 10  # slices
    for greed, effort in _ATTEMPTS[: 2 if request.optional else None]:
        effort = min(effort, _EXACTING_EFFORT) if request.exacting else effort
        query, slices = query._replace(greed=greed), 0
        tree = lattice.new_tree(start, request.gear, (effort * ordinary + 2) * _TESTS_A_SLICE)
        while (node := lattice.grow(query, tree, _TESTS_A_SLICE)) == lattice.SEARCHING and slices < effort * ordinary:
            slices += 1
            yield _TESTS_A_SLICE * (0.9 + 0.08 * min(len(near.fixed.info), 6) + 0.004 * len(near.fixed.info))
        if node != lattice.SEARCHING:
            break

    def cost_of(route: Route, first: int) -> float:
        return lattice.route_cost(query, route.poses[first:], route.gears[first:], 0.05)

    if node < 0:
        strict = blank_field(window, body, request.margin)
        escape = (*start_core, way_out, start_need)
        yield from fill_slowness(strict, near, body, _strict_margin(request, strict), escape)
        yield from fill_remaining(strict, goal[0], goal[1], math.hypot(*body.core[:2]) + 2 * strict.cell)
        reason = TOO_TIGHT if look_up(strict, *start_core)[0] == math.inf else _NO_TURN
        return Found(None, reason, not leaks(field), cost_of)
    nodes = lattice.trace(query, tree, node)
    yield 100 + 0.5 * len(nodes)
    return Found(Route(nodes[:, :3], nodes[:, lattice.GEAR].astype(np.int64)), cost_of=cost_of)


@kernel
def _free_goal(body: Body, near: Nearby, goal: Pose, need: float, tolerance: float) -> Pose:
    """The goal, or the nearest place well within `tolerance` of it where the body has its clearance; else NaN."""
    any_yaw = goal[2] != goal[2]
    for ring in range(9):
        for k in range(16 if ring else 1):
            x = goal[0] + 0.1 * ring * tolerance * math.cos(k * math.pi / 8)
            y = goal[1] + 0.1 * ring * tolerance * math.sin(k * math.pi / 8)
            for heading in range(16 if any_yaw and body.swing > 0 else 1):
                yaw = heading * math.pi / 8 if any_yaw else goal[2]
                if clearance(body, near, x, y, yaw, need + 0.01)[0] > need:
                    return x, y, goal[2]
    return np.nan, np.nan, np.nan
