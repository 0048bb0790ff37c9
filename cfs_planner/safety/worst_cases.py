"""Part 5 of the gate's rule: what may go wrong between a command and the end of the stop that would follow it.

| Worst case | Its bound |
|---|---|
| The next command is late | As late as the longest recent cycle. This holds in each of the others |
| The brakes are weak | `Estimate.braking`: a share of what they have shown. Guidance plans its speed with that too |
| The odometry has frozen | All the motion that was commanded and not measured has happened |
| A safety stop takes the base | At any moment, and brakes it on the arc that it is on |
| A car rolls along its wheels | They point as told, however the speed runs ahead of its command |

In each, the stop must keep half the required clearance from what is fixed. `people.py` has two more cases.
"""

from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.lane import Lane
from cfs_planner.geometry.nearby import Nearby
from cfs_planner.geometry.prediction import Prediction
from cfs_planner.geometry.sight import Sight
from cfs_planner.robot.limits import Limits, advance
from cfs_planner.robot.plans import COLUMNS, VX, VY, YAW, T, W, X, Y, unsteered_stop, velocity_of
from cfs_planner.robot.reach import seen_distance
from cfs_planner.robot.response import Response, along_wheels, motion_under, response_to_plans
from cfs_planner.safety.people import eludes_hidden, stops_behind
from cfs_planner.safety.sweep import first_too_close

PASSES, OBSTACLE, MOVING, LANE, UNSEEN, UNMEASURED, OBSTACLE_IF_WEAK, UNSEEN_IF_WEAK = range(8)
"""What a check finds."""
KEPT = 0.5
"""The share of the required clearance that must be left in the worst case."""

_TAKEOVERS = 5  # moments of a stop at which a safety stop is supposed to take the base
TAKEOVER_BRAKES = 0.75  # share of the planned deceleration that it has at least, since that may be learnt too high


class Base(NamedTuple):
    """The fields of an Estimate that a check needs. The last knot is empty in place of None."""

    limits: Limits
    response: Response
    braking: float
    scale: tuple[float, float]
    period: float
    hold: float
    state_at_actuation: Floats
    state_on_weak_brakes: Floats
    state_if_odometry_froze: Floats


class Surroundings(NamedTuple):
    """Likewise, of the world and the settings."""

    near: Nearby
    sight: Sight
    hidden: Prediction
    lane: Lane
    required: float
    margin: float
    unseen_speed: float


@allocating_kernel
def check_worst_case_stop(
    body: Body, base: Base, world: Surroundings, stop: Floats, expected: Floats, must_see: bool
) -> int:
    """What becomes of a `stop`, of which that motion is `expected`. With `must_see`, it has to stay in seen space."""
    if not eludes_hidden(body, world.hidden, expected):
        return UNSEEN
    motion = on_weak_brakes(base, base.state_on_weak_brakes, stop)
    if must_see and seen_distance(body, world.sight, motion, np.inf) < np.inf:
        return UNSEEN_IF_WEAK
    if not is_clear(body, base, world, stop, motion):
        return OBSTACLE_IF_WEAK
    frozen = base.state_if_odometry_froze
    if len(frozen) and not is_clear(body, base, world, stop, on_weak_brakes(base, frozen, stop)):
        return UNMEASURED
    brakes = max(base.braking, TAKEOVER_BRAKES * base.limits.deceleration)
    for k in range(1, len(expected), len(expected) // _TAKEOVERS + 1):
        if _is_too_close(body, world, unsteered_stop(base.limits, expected[k], brakes)):
            return OBSTACLE_IF_WEAK
    return PASSES if stops_behind(body, world.near.moving, expected, KEPT * world.margin) else MOVING


@allocating_kernel
def room_on_weak_brakes(
    body: Body, near: Nearby, limits: Limits, knot: Floats, speed: float, brakes: float, clearance: float
) -> float:
    """The metres for which a stop from a knot, at that `speed`, keeps a `clearance`; infinite if it does throughout.

    The turn ends as it is told to, and the robot runs on straight.
    """
    stop, share = np.zeros((3, COLUMNS)), speed / length(knot[VX], knot[VY])
    stop[0, X], stop[0, Y], stop[0, YAW], stop[0, W] = knot[X], knot[Y], knot[YAW], knot[W]
    stop[1, T], stop[2, T] = speed / limits.deceleration, speed / brakes
    for k in range(3):
        left = share * (1 - stop[k, T] / stop[2, T])
        stop[k, VX], stop[k, VY] = left * knot[VX], left * knot[VY]
        if k:
            a, dt = stop[k - 1], stop[k, T] - stop[k - 1, T]
            stop[k, X], stop[k, Y], stop[k, YAW] = advance(a[X], a[Y], a[YAW], velocity_of(a), velocity_of(stop[k]), dt)
    t = first_too_close(body, near, stop, clearance)
    return speed * t - brakes * t * t / 2 if t < np.inf else np.inf


@allocating_kernel
def on_weak_brakes(base: Base, state: Floats, stop: Floats) -> Floats:
    """The motion from a knot under a stop, with only the brakes that can be relied on."""
    return motion_under(response_to_plans(base.response, base.braking, base.scale), state, stop)


@allocating_kernel
def is_clear(body: Body, base: Base, world: Surroundings, stop: Floats, motion: Floats) -> bool:
    """Whether the `motion` under a `stop` keeps enough clearance. A car's is tried along its wheels too."""
    if _is_too_close(body, world, motion):
        return False
    return not (base.limits.turning_radius and _is_too_close(body, world, along_wheels(motion, stop)))


@kernel
def _is_too_close(body: Body, world: Surroundings, motion: Floats) -> bool:
    return first_too_close(body, world.near, motion, KEPT * world.required) < np.inf
