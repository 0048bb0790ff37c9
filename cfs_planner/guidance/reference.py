"""What guidance asks of the optimiser: a contour to make progress along, the seeds, and the speed limits."""

import math
from typing import NamedTuple

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.contour import SEARCHED, Contour, standing_at
from cfs_planner.geometry.lane import Lane
from cfs_planner.guidance.seeds import avoiding_seed, route_seed
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.plans import VX, VY, braking, pose_of
from cfs_planner.robot.situation import Reference, Situation

_GENTLE = 0.7  # under a jerk limit j, a stop is planned with this times √(j v) of deceleration


class Way(NamedTuple):
    """What there is to follow."""

    contour: Contour | None
    age: int
    """The cycles for which it has been followed."""
    arrival: float
    """The task ends within these metres of the contour's end, if that is above 0."""
    lane: Lane
    speeds: Floats
    """The speed limit at each knot."""


def reference_for(situation: Situation, allowed: Limits, way: Way, nominal: Floats) -> tuple[Reference | None, bool]:
    """The reference within the `allowed` limits, if there is anything to do but stop; and whether it gives way.

    Without a route it still plans if something moves nearby, or if the gate's own stop would break the jerk limit.
    """
    estimate, movers = situation.estimate, len(situation.near.moving.info) > 0
    state = estimate.state
    gentle = allowed.jerk < math.inf and bool(state[VX] or state[VY] or any(estimate.last.acceleration))
    if way.contour is None and not gentle and not movers:
        return None, False
    contour = _resting_place(allowed, state) if way.contour is None else way.contour
    seed = avoiding_seed(situation, allowed, contour, nominal, way.arrival, way.lane) if movers else None
    gives_way = seed is not None
    if way.contour is None and not gentle and not gives_way:
        return None, False
    if way.contour is not None and not gives_way:
        seed = route_seed(situation, allowed, contour, nominal, way.age)
    keeps_to_path = not gives_way and bool((contour.sources != SEARCHED).any())
    return Reference(contour, () if seed is None else (seed,), allowed, way.speeds, way.lane, keeps_to_path), gives_way


def _resting_place(limits: Limits, state: Floats) -> Contour:
    deceleration = min(limits.deceleration, _GENTLE * math.sqrt(limits.jerk * limits.speed))
    stop = braking(limits._replace(deceleration=deceleration), state, 0.0)
    return standing_at(pose_of(stop[-1]), -1 if state[VX] < 0 else 1)
