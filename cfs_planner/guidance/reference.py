"""What guidance asks of the optimiser: a contour to make progress along, the seeds, and the speed limits."""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.contour import SEARCHED, Contour, standing_at
from cfs_planner.geometry.lane import Lane
from cfs_planner.geometry.sight import Sight
from cfs_planner.guidance.seeds import avoiding_seed, route_seed
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.plans import VX, VY, T, braking, pose_of
from cfs_planner.robot.reach import seen_distance
from cfs_planner.robot.situation import Reference, Situation

_SIGHT_BRAKING = 0.8  # share of the deceleration with which it plans to stop in seen space
_SIGHT_SPARE = 0.3  # s of travel beyond the braking distance that must be seen for the top speed
_HEAD = 0.2  # s for which the limit on the next command holds
_GENTLE = 0.7  # under a jerk limit j, a stop is planned with this times √(j v) of deceleration


class Way(NamedTuple):
    """What there is to follow."""

    contour: Contour | None
    age: int
    """The cycles for which it has been followed."""
    arrival: float
    """The task ends within these metres of the contour's end, if that is above 0."""
    lane: Lane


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
        seed = route_seed(allowed, contour, nominal, way.age)
    bounds = min(estimate.next_speed, allowed.speed), situation.settings.unseen_speed
    brakes = min(_SIGHT_BRAKING * allowed.deceleration, estimate.braking)
    speeds = _speed_limits(situation.body, situation.sight, allowed, nominal, bounds, brakes)
    keeps_to_path = not gives_way and bool((contour.sources != SEARCHED).any())
    return Reference(contour, () if seed is None else (seed,), allowed, speeds, way.lane, keeps_to_path), gives_way


def _resting_place(limits: Limits, state: Floats) -> Contour:
    deceleration = min(limits.deceleration, _GENTLE * math.sqrt(limits.jerk * limits.speed))
    stop = braking(limits._replace(deceleration=deceleration), state, 0.0)
    return standing_at(pose_of(stop[-1]), -1 if state[VX] < 0 else 1)


@allocating_kernel
def _speed_limits(
    body: Body, sight: Sight, limits: Limits, nominal: Floats, bounds: tuple[float, float], braking: float
) -> Floats:
    """The speed limit at each knot: the robot's own, and at first `soon` or less, so that it can stop in seen space.

    `bounds` is (`soon`, the speed that needs no sight). `braking` is the deceleration of that stop.
    The gate enforces the rule; this only lets the optimiser meet it.
    """
    (soon, unseen), top = bounds, limits.speed
    seen = seen_distance(body, sight, nominal, top**2 / (2 * braking) + _SIGHT_SPARE * top)
    lag = 2 * nominal[1, T] * braking
    soon = min(soon, max(math.sqrt(lag**2 + 2 * braking * seen) - lag, unseen))
    speeds = np.empty(len(nominal))
    for k in range(len(speeds)):
        speeds[k] = min(soon + limits.acceleration * max(nominal[k, T] - _HEAD, 0.0), top)
    return speeds
