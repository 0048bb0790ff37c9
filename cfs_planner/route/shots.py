"""Direct ways from one pose to another, with which the search ends exactly on its goal.

A shot is three segments, rows (length, turn), of which a negative length is driven in reverse. They are the arc,
line, arc and the three-arc curves of Dubins and of Reeds and Shepp. With a radius of 0, the arcs are turns on the spot.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.convex import length, wrap
from cfs_planner.route.moves import Mobility, move_cost, shift_cost
from cfs_planner.route.route import FORWARD, REVERSE, TURN


@kernel
def gear_of(distance: float) -> int:
    """The gear of a segment of that signed length."""
    return FORWARD if distance > 0 else REVERSE if distance < 0 else TURN


@kernel
def along_arc(x: float, y: float, yaw: float, distance: float, turn: float) -> tuple[float, float, float]:
    """The pose after one segment."""
    chord = distance * (math.sin(turn / 2) / (turn / 2) if abs(turn) > 1e-9 else 1.0)
    return x + chord * math.cos(yaw + turn / 2), y + chord * math.sin(yaw + turn / 2), yaw + turn


@kernel
def best_shot(mobility: Mobility, radius: float, start: Pose, gear: int, goal: Pose, shots: Floats) -> float:
    """Write the cheapest shot in open space to `shots[0]` (3, 2), and return its cost. `shots[1]` is working space."""
    (x, y, yaw), (gx, gy, gyaw), best, trial, least = start, goal, shots[0], shots[1], np.inf
    for first in (1.0, -1.0):  # the side that each circle lies on: 1 is the left
        for last in (1.0, -1.0):
            dx = gx - last * radius * math.sin(gyaw) - x + first * radius * math.sin(yaw)
            dy = gy + last * radius * math.cos(gyaw) - y - first * radius * math.cos(yaw)
            apart, bearing, offset = length(dx, dy), math.atan2(dy, dx), (last - first) * radius
            for way in (1.0, -1.0):
                if apart >= abs(offset):
                    line = way * math.sqrt(apart * apart - offset * offset)
                    heading = bearing - math.atan2(offset, line) if apart > 1e-6 else yaw
                    _arc(mobility, trial, 0, first * radius, heading - yaw)
                    trial[1, 0], trial[1, 1] = line if apart > 1e-6 else 0.0, 0.0
                    _arc(mobility, trial, 2, last * radius, gyaw - heading)
                    least = _keep_cheaper(mobility, gear, trial, best, least)
                if first == last and 1e-6 < apart < 4 * radius:
                    spread = way * math.acos(apart / (4 * radius))
                    leave, join = bearing + spread + first * math.pi / 2, bearing - spread - first * math.pi / 2
                    _arc(mobility, trial, 0, first * radius, leave - yaw)
                    _arc(mobility, trial, 1, -first * radius, join - leave)
                    _arc(mobility, trial, 2, first * radius, gyaw - join)
                    least = _keep_cheaper(mobility, gear, trial, best, least)
    return least


@kernel
def _arc(mobility: Mobility, shot: Floats, i: int, radius: float, turn: float) -> None:
    """The shorter way round a circle of signed `radius`, or the longer if that avoids a reverse that is forbidden."""
    turn = wrap(turn)
    if abs(turn) < 1e-6:
        turn = 0.0
    if turn * radius < 0 and mobility.reverse_cost == np.inf:
        turn += math.copysign(2 * math.pi, radius)
    shot[i, 0], shot[i, 1] = turn * radius, turn


@kernel
def _keep_cheaper(mobility: Mobility, gear: int, trial: Floats, best: Floats, least: float) -> float:
    cost = 0.0
    for i in range(3):
        if trial[i, 0] != 0.0 or trial[i, 1] != 0.0:
            new_gear = gear_of(trial[i, 0])
            cost += move_cost(mobility, trial[i, 0], 0.0, trial[i, 1], new_gear)
            last_turn = i == 2 and new_gear == TURN  # it has to stop at the goal anyway
            cost, gear = cost + (0.0 if last_turn else shift_cost(mobility, gear, new_gear)), new_gear
    if not cost < least:
        return least
    for i in range(3):
        best[i, 0], best[i, 1] = trial[i, 0], trial[i, 1]
    return cost
