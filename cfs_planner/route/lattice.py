"""Hybrid A* over poses, with the robot's true outline and moves. It runs for a given amount of work, then pauses."""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length, wrap
from cfs_planner.geometry.lane import Lane, deviation
from cfs_planner.geometry.nearby import Nearby, clearance, settle
from cfs_planner.geometry.sight import Sight, pose_is_seen
from cfs_planner.route.field import Field, look_up
from cfs_planner.route.heap import pop, push
from cfs_planner.route.moves import AT_REST, HEADINGS, PASSABLE, Mobility, move_cost, need_along, shift_cost
from cfs_planner.route.route import FORWARD, REVERSE, SPACING, TURN
from cfs_planner.route.shots import along_arc, best_shot, gear_of

SEARCHING, EXHAUSTED = -1, -2
X, Y, YAW, COST, PARENT, GEAR, SHOT_RADIUS = range(7)
"""The columns of a node. A node with a SHOT_RADIUS of 0 or more is the goal, reached by a shot from its parent."""

_MOST_NODES = 400_000
_SECOND_THOUGHTS = 600  # tests spent on looking for a better way once there is one
_NUDGE_COST = 20.0  # for each metre, since wheels cannot quite follow a nudge
_SLIDE = 1e9  # the radius that marks an omnidirectional robot's straight shot
_FORESEEN = 1.0  # m beyond its own size, from which on the robot will have seen more than it has now


class Query(NamedTuple):
    """What a search works with. `goal` is (x, y, yaw), with NaN for any yaw.

    Poses keep `need` metres of clearance; near `start` they may have as little as `start_need`.
    """

    body: Body
    near: Nearby
    sight: Sight
    lane: Lane
    field: Field
    mobility: Mobility
    moves: Floats
    step: float
    start: Floats
    goal: tuple[float, float, float]
    need: float
    start_need: float
    caution: float
    """How much more a metre costs with no clearance to spare."""
    exacting: bool
    """Otherwise a move is tested sparsely, and may dip a fifth into the clearance, for the optimiser to make up."""
    greed: float = 1.0
    """The weight of the estimate of what remains. Above 1 the search is faster, and its route may be longer."""


class Tree(NamedTuple):
    """The state of a search. `counts` is indexed by the names below."""

    nodes: Floats
    heap: Floats
    closed: Ints
    counts: Ints
    shots: Floats


_NODES, _HEAP, _EXPANSIONS, _WORK, _BEST, _DEADLINE = range(6)


def new_tree(start: Floats, gear: int | None, work: float) -> Tree:
    """A search that begins at the pose `start`, moving in `gear` or at rest, with room for that much `work`."""
    size = int(min(12 * work, _MOST_NODES))
    nodes, heap = np.empty((size, 7)), np.empty((size, 2))
    nodes[0], heap[0] = (*start, 0.0, -1, AT_REST if gear is None else gear, -1.0), (0.0, 0)
    closed = np.zeros(1 << size.bit_length(), np.int64)
    return Tree(nodes, heap, closed, np.array([1, 1, 0, 0, 0, 1 << 60]), np.empty((2, 3, 2)))


@kernel
def grow(query: Query, tree: Tree, work: int) -> int:
    """Search on for about `work` clearance tests. Returns the goal's node, SEARCHING or EXHAUSTED."""
    nodes, counts = tree.nodes, tree.counts
    until = counts[_WORK] + work
    while counts[_WORK] < until:
        if counts[_HEAP] == 0 or counts[_NODES] > len(nodes) - 64 or counts[_WORK] >= counts[_DEADLINE]:
            return counts[_BEST] or EXHAUSTED
        i, counts[_HEAP] = pop(tree.heap, counts[_HEAP])
        if nodes[i, SHOT_RADIUS] >= 0:
            return counts[_BEST]
        slot, key = _slot(query, tree.closed, nodes[i, X], nodes[i, Y], nodes[i, YAW])
        if tree.closed[slot] != 0:
            continue
        counts[_WORK] += 2
        if i > 0 and not _admit(query, nodes, i):
            continue
        tree.closed[slot] = key
        counts[_EXPANSIONS] += 1
        apart = length(query.goal[0] - nodes[i, X], query.goal[1] - nodes[i, Y])
        if (counts[_EXPANSIONS] - 1) % (int(max(apart - query.mobility.turning_radius, 0.0) / query.step) + 1) == 0:
            counts[_WORK] += _shoot(query, tree, i, apart)
        _expand(query, tree, i)
        counts[_WORK] += 1
    return SEARCHING


@inlined_kernel
def _slot(query: Query, closed: Ints, x: float, y: float, yaw: float) -> tuple[int, int]:
    """Where a pose's cell is or belongs in the open-addressed table of closed cells, and its key (never 0)."""
    size, notch = 0.7 * query.step, 2 * math.pi / HEADINGS
    column, row = math.floor((x - query.start[0]) / size + 0.5), math.floor((y - query.start[1]) / size + 0.5)
    heading = math.floor((yaw - query.start[2]) / notch + 0.5) % HEADINGS
    key = ((column * 1_000_003 + row) * HEADINGS + heading) * 2 + 1
    # Neighbouring cells share a stretch of the table, so a short search touches few pages of memory.
    block = (column >> 2) * 7_919 + (row >> 2) * 104_729
    slot = (block * 512 + (column & 3) * 128 + (row & 3) * 32 + heading) & (len(closed) - 1)
    while closed[slot] != 0 and closed[slot] != key:
        slot = (slot + 4_099) & (len(closed) - 1)
    return slot, key


@inlined_kernel
def _need_at(query: Query, x: float, y: float) -> float:
    return need_along(query.body, query.need, query.start_need, length(x - query.start[0], y - query.start[1]))


@inlined_kernel
def _is_outside(query: Query, x: float, y: float) -> bool:
    return len(query.lane.points) > 0 and deviation(query.lane, x, y)[0] > PASSABLE * query.lane.width


@kernel
def _tightness(query: Query, gap: float) -> float:
    return query.caution * min(max(1 - (gap - query.need) / 0.06, 0.0), 1.0) ** 2


@kernel
def _in_sight(query: Query, x: float, y: float, yaw: float, forward: bool, turn: float) -> bool:
    """Whether a move to a pose stays in seen space, or in space that the way there will bring into view.

    That holds for any move far from the start, and for a forward one; but with a narrow view, not for a bend.
    """
    sight, far = query.sight, length(x - query.start[0], y - query.start[1]) > _FORESEEN + query.body.swing
    if far or (forward and (sight.apron == 0.0 or abs(turn) < 1e-6)):
        return True
    return pose_is_seen(Sight(sight.origins, sight.ranges, sight.home, 0.0), query.body, x, y, yaw, query.start)


@kernel
def _admit(query: Query, nodes: Floats, i: int) -> bool:
    """Test a node against the obstacles. It may be nudged clear, and it pays for being tight."""
    body, parent = query.body, nodes[int(nodes[i, PARENT])]
    x, y, yaw = nodes[i, X], nodes[i, Y], nodes[i, YAW]
    nudge = 0.0 if nodes[i, GEAR] == TURN else query.step * (0.1 if query.mobility.turning_radius else 0.2)
    need = _need_at(query, x, y)
    gap, x, y, yaw = settle(body, query.near, x, y, yaw, need, nudge, query.need + 0.06)
    if gap < need or _is_outside(query, x, y):
        return False
    dx, dy, turn = x - parent[X], y - parent[Y], yaw - parent[YAW]
    parts = int(max(body.swing * abs(turn) / 0.05, length(dx, dy) / (0.8 * body.core[2] + need))) + 1
    least = PASSABLE * need
    if query.exacting:
        parts, least = int((body.swing * abs(turn) + length(dx, dy)) / 0.02) + 1, need - 1e-3
    for part in range(1, parts):
        px, py, pyaw = parent[X] + dx * part / parts, parent[Y] + dy * part / parts, parent[YAW] + turn * part / parts
        if clearance(body, query.near, px, py, pyaw, need)[0] < least:
            return False
    ahead = dx * math.cos(yaw) + dy * math.sin(yaw) > 0.8 * query.step
    if not _in_sight(query, x, y, yaw, ahead, nodes[i, YAW] - parent[YAW]):
        return False
    nodes[i, COST] += (need == query.need) * _NUDGE_COST * length(x - nodes[i, X], y - nodes[i, Y])
    nodes[i, X], nodes[i, Y], nodes[i, YAW] = x, y, yaw
    nodes[i, COST] += _tightness(query, gap) * (length(dx, dy) + body.swing * abs(turn))
    return True


@inlined_kernel
def _field_at(query: Query, x: float, y: float, yaw: float) -> tuple[float, float, float, float]:
    cx, cy, _ = query.body.core
    if cx != 0.0 or cy != 0.0:
        x, y = x + cx * math.cos(yaw) - cy * math.sin(yaw), y + cx * math.sin(yaw) + cy * math.cos(yaw)
    return look_up(query.field, x, y)


@inlined_kernel
def _add(tree: Tree, values: tuple[float, ...], rank: float) -> None:
    node = tree.nodes[tree.counts[_NODES]]
    for column in range(len(values)):
        node[column] = values[column]
    tree.counts[_HEAP] = push(tree.heap, tree.counts[_HEAP], rank, tree.counts[_NODES])
    tree.counts[_NODES] += 1


@kernel
def _expand(query: Query, tree: Tree, i: int) -> None:
    node, mobility, moves = tree.nodes[i], query.mobility, query.moves
    c, s = math.cos(node[YAW]), math.sin(node[YAW])
    for m in range(len(moves)):
        dx, dy, turn, gear = moves[m, 0], moves[m, 1], moves[m, 2], int(moves[m, 3])
        x, y, yaw = node[X] + c * dx - s * dy, node[Y] + s * dx + c * dy, node[YAW] + turn
        if tree.closed[_slot(query, tree.closed, x, y, yaw)[0]] != 0:
            continue
        remaining, gx, gy, slowness = _field_at(query, x, y, yaw)
        if remaining == np.inf:
            continue
        cost = move_cost(mobility, dx if turn == 0 else length(dx, dy), dy if turn == 0 else 0.0, turn, gear)
        cost += node[COST] + (slowness - 1) * length(dx, dy)
        cost += shift_cost(mobility, int(node[GEAR]), gear)
        # Facing the wrong way costs about the time to turn, and any gear but forward will have to be left again.
        error = abs(wrap(math.atan2(-gy, -gx) - yaw))
        turning = 0.6 * max(mobility.turn_cost, mobility.turning_radius) * error * min(error, 1.0)
        turning += 0.7 * mobility.stop_cost if gear == REVERSE else 0.0
        rank = cost + query.greed * (remaining + min(turning, remaining))
        _add(tree, (x, y, yaw, cost, float(i), float(gear), -1.0), rank)


@kernel
def _shoot(query: Query, tree: Tree, i: int, apart: float) -> int:
    """Offer the goal as a child of node i by each shot that is clear. Returns the work done."""
    node, mobility, (gx, gy, gyaw) = tree.nodes[i], query.mobility, query.goal
    bearing, work = math.atan2(gy - node[Y], gx - node[X]) if apart > 1e-6 else node[YAW], 0
    if _field_at(query, node[X], node[Y], node[YAW])[0] > 4 * apart + 3:
        return 0
    tight = mobility.turning_radius
    for radius in (tight, max(mobility.turn_cost, 2 * tight), max(0.3 * mobility.turn_cost, tight), _SLIDE):
        slides = mobility.sideways_cost < np.inf and (apart < 1.5 or not mobility.turns)
        if not (slides if radius == _SLIDE else mobility.turns):
            continue
        for option in range(1 if gyaw == gyaw else 3):  # any yaw: straight in, on one arc, or backward
            yaw = gyaw if gyaw == gyaw else (bearing, 2 * bearing - node[YAW], bearing + math.pi)[option]
            cost, tests = _fly(query, tree, i, radius, yaw, tree.nodes[:0])
            work += 2 + tests
            if cost < np.inf:
                best = tree.counts[_BEST]
                if best == 0:
                    tree.counts[_DEADLINE] = tree.counts[_WORK] + work + _SECOND_THOUGHTS
                if best == 0 or node[COST] + cost < tree.nodes[best, COST]:
                    tree.counts[_BEST] = tree.counts[_NODES]
                    goal = gx, gy, yaw, node[COST] + cost, float(i), float(FORWARD), radius
                    _add(tree, goal, node[COST] + query.greed * cost)
    return work


@kernel
def _fly(query: Query, tree: Tree, i: int, radius: float, goal_yaw: float, out: Floats) -> tuple[float, int]:
    """The cost of the best shot from node i, infinite if it is not clear, and how many poses were tested.

    The poses are written to `out` as nodes, if it has rows.
    """
    node, mobility, shot, (gx, gy, _) = tree.nodes[i], query.mobility, tree.shots[0], query.goal
    x, y, yaw, count = node[X], node[Y], node[YAW], 0
    slide_x, slide_y, slide_turn = gx - x, gy - y, wrap(goal_yaw - yaw)
    if radius == _SLIDE:
        middle = yaw + slide_turn / 2
        ahead = slide_x * math.cos(middle) + slide_y * math.sin(middle)
        aside = slide_y * math.cos(middle) - slide_x * math.sin(middle)
        cost = move_cost(mobility, ahead, aside, slide_turn, gear_of(ahead))
        for end in (yaw, goal_yaw):
            if mobility.reverse_cost == np.inf and slide_x * math.cos(end) + slide_y * math.sin(end) < 0:
                cost = np.inf
        shot[0, 0], shot[0, 1] = length(slide_x, slide_y), slide_turn
    else:
        cost = best_shot(mobility, radius, (x, y, yaw), int(node[GEAR]), (gx, gy, goal_yaw), tree.shots)
    best = tree.counts[_BEST]
    roundabout = 2 * length(slide_x, slide_y) + 8 * (mobility.turning_radius + 1)
    if not len(out) and not cost < (tree.nodes[best, COST] - node[COST] if best else roundabout):
        return np.inf, 0
    for segment in range(1 if radius == _SLIDE else 3):
        distance, turn = shot[segment, 0], shot[segment, 1]
        parts = math.ceil(max(abs(distance) / SPACING, abs(turn) * max(query.body.swing, 0.1) / 0.05))
        for _ in range(parts):
            if radius == _SLIDE:
                x, y, yaw = x + slide_x / parts, y + slide_y / parts, yaw + turn / parts
            else:
                x, y, yaw = along_arc(x, y, yaw, distance / parts, turn / parts)
            if count < len(out):
                out[count, X], out[count, Y], out[count, YAW], out[count, GEAR] = x, y, yaw, gear_of(distance)
            count += 1
            gap = clearance(query.body, query.near, x, y, yaw, query.need + 0.06)[0]
            remaining, _, _, slowness = _field_at(query, x, y, yaw)
            blind = len(out) == 0 and not _in_sight(query, x, y, yaw, distance > 0 and radius != _SLIDE, turn)
            if gap < _need_at(query, x, y) or remaining == np.inf or blind or _is_outside(query, x, y):
                return np.inf, count
            cost += (slowness - 1) * abs(distance) / parts
            cost += _tightness(query, gap) * (abs(distance) + query.body.swing * abs(turn)) / parts
    return cost, count


@allocating_kernel
def trace(query: Query, tree: Tree, goal: int) -> Floats:
    """The nodes from the start to the goal, the shot's poses included."""
    last, depth = int(tree.nodes[goal, PARENT]), 0
    i = last
    while i >= 0:
        i, depth = int(tree.nodes[i, PARENT]), depth + 1
    radius, yaw = tree.nodes[goal, SHOT_RADIUS], tree.nodes[goal, YAW]
    count = _fly(query, tree, last, radius, yaw, np.empty((1, 7)))[1]
    out, i = np.empty((depth + count, 7)), last
    _fly(query, tree, last, radius, yaw, out[depth:])
    for row in range(depth - 1, -1, -1):
        for column in range(7):
            out[row, column] = tree.nodes[i, column]
        i = int(tree.nodes[i, PARENT])
    return out


@kernel
def route_cost(query: Query, poses: Floats, gears: Ints, leeway: float) -> float:
    """What a route costs in this query's field. Infinite if a nudge of `leeway` metres does not clear each pose."""
    cost = 0.0
    for i in range(1, len(poses)):
        x, y, yaw = poses[i, 0], poses[i, 1], poses[i, 2]
        need = PASSABLE * _need_at(query, x, y)
        gap = settle(query.body, query.near, x, y, yaw, need, leeway, query.need + 0.06)[0]
        if gap < need:
            return np.inf
        step, turn = length(x - poses[i - 1, 0], y - poses[i - 1, 1]), yaw - poses[i - 1, 2]
        cost += move_cost(query.mobility, step, 0.0, turn, gears[i])
        cost += (_field_at(query, x, y, yaw)[3] - 1 + _tightness(query, gap)) * step
        cost += shift_cost(query.mobility, gears[i - 1], gears[i])
    return cost
