"""How a robot can move, as far as a route is concerned, and what each move costs in metres of straight driving."""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.route.route import FORWARD, REVERSE, TURN

HEADINGS = 32
ESCAPE_SLOPE = 0.06  # m of clearance regained for each metre driven, from inside the margin
PASSABLE = 0.8  # share of the clearance with which a pose counts as open, since the optimiser makes up the rest
AT_REST = 2
"""The gear of a robot that stands, from which any gear is as good."""


class Mobility(NamedTuple):
    """`turning_radius` is 0 for a robot that turns on the spot. A move that it cannot make costs infinity."""

    turning_radius: float
    turn_cost: float
    """Metres that it could drive in the time that it takes to turn one radian."""
    reverse_cost: float
    sideways_cost: float
    stop_cost: float
    """Metres lost by coming to rest and starting again."""
    turns: bool = True
    """Unset for an omnidirectional robot that cannot turn at all."""


def step_length(body: Body, mobility: Mobility) -> float:
    """The length of one move of the search. A car's turns by one heading step at its tightest."""
    return max(min(max(0.65 * body.core[2], 0.08), 0.3), min(mobility.turning_radius * 2 * math.pi / HEADINGS, 1.0))


def moves_of(mobility: Mobility, step: float, cramped: bool) -> Floats:
    """Rows (dx, dy, dyaw, gear) in the robot's frame. A `cramped` start adds the slight turns that peel off a wall."""
    notch = 2 * math.pi / HEADINGS
    if not mobility.turns:
        slides = [(step * math.cos(a), step * math.sin(a)) for a in 2 * notch * np.arange(HEADINGS // 2)]
        slides = [(dx, dy) for dx, dy in slides if dx > -1e-9 or mobility.reverse_cost < math.inf]
        return np.array([(dx, dy, 0.0, FORWARD if dx > -1e-9 else REVERSE) for dx, dy in slides])
    turns = [0.0, notch, -notch, 2 * notch, -2 * notch]
    if mobility.turning_radius:
        turns = [share * step / mobility.turning_radius for share in (0, 1, -1, 0.5, -0.5)]
    if cramped:
        turns += [turns[1] / 10, -turns[1] / 10]
    arcs = [(FORWARD, turn) for turn in turns]
    arcs += [(REVERSE, turn) for turn in turns[:3] if mobility.reverse_cost < math.inf]
    chords = [(gear * step * float(np.sinc(turn / (2 * math.pi))), turn, gear) for gear, turn in arcs]
    moves = [(chord * math.cos(turn / 2), chord * math.sin(turn / 2), turn, gear) for chord, turn, gear in chords]
    if not mobility.turning_radius:
        moves += [(0.0, 0.0, turn, TURN) for turn in (notch, -notch)]
    if mobility.sideways_cost < math.inf:
        moves += [(step * math.cos(a), step * math.sin(a), 0.0, FORWARD) for a in np.radians([45, -45, 90, -90])]
    return np.array(moves, float)


@kernel
def move_cost(mobility: Mobility, ahead: float, aside: float, turn: float, gear: int) -> float:
    """The cost of a move in open space. `ahead` and `aside` are measured at the move's middle heading."""
    if gear == REVERSE:
        ahead *= mobility.reverse_cost
    aside = aside * mobility.sideways_cost if mobility.sideways_cost < np.inf else 0.0
    return length(length(ahead, aside), mobility.turn_cost * turn) + 0.1 * mobility.turn_cost * abs(turn)


@kernel
def shift_cost(mobility: Mobility, before: int, after: int) -> float:
    """The cost of changing gear. A robot that stands, or turns on the spot, has no speed to lose."""
    return 0.0 if before in (after, TURN, AT_REST) else mobility.stop_cost


@kernel
def need_along(body: Body, need: float, start_need: float, distance: float) -> float:
    """The clearance to keep at a distance from the start. From inside the margin, it is regained gradually."""
    return min(need, start_need + ESCAPE_SLOPE * max(distance - body.swing - 0.3, 0.0))
