"""Other robots, as their intents describe them. Each one's plan is one more `Prediction`: distributed CFS.

An intent takes the place of what a lidar shows only where its outline covers that, so a wrong one hides nothing.
"""

import math
import secrets

import numpy as np

from cfs_planner.base.arrays import Bools, Floats
from cfs_planner.base.errors import InputError, expected
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.convex import length, place, point_distance
from cfs_planner.geometry.prediction import (
    BOUND,
    CX,
    CY,
    POSES,
    RADIUS,
    STEP,
    UNCERTAINTY,
    Prediction,
    rates_at,
    together,
)
from cfs_planner.perception.intent import Intent

MOST_ROBOTS = 500
EARSHOT = 20.0
"""The m beyond which a robot is not heeded, so that the work does not grow with the fleet."""
_VALID = 1.5  # s after its time
_EARLY = 0.5  # s before it
_SKIN = 0.04  # m round an outline, for the lidar's noise
_MISPLACED = 0.35  # m by which a return from something that moves may miss the outline, and be taken for that robot
_AGREES = 0.5  # m/s by which its track may differ from its plan
_DOUBTED = 0.5  # share of `prediction_doubt`


class Neighbours:
    """The latest intent of each robot. `token` is this robot's own."""

    def __init__(self) -> None:
        self.token = secrets.randbits(31)
        self.here: tuple[float, float] | None = None
        self._intents: dict[int, Intent] = {}

    def __len__(self) -> int:
        return len(self._intents)

    def see(self, intent: Intent) -> None:
        """One that is no newer than the last from its robot changes nothing, and nor does an echo of its own."""
        intent = intent.checked()
        old = self._intents.get(intent.token)
        if old is None and len(self._intents) >= MOST_ROBOTS:
            raise InputError(f"more robots than the limit of {MOST_ROBOTS}")
        if intent.token != self.token and (old is None or intent.time > old.time):
            self._intents[intent.token] = intent

    def is_far(self, intent: Intent) -> bool:
        """Whether it plainly comes from out of earshot, and need not even be checked."""
        plan = expected("intent", intent, Intent).plan
        is_table = isinstance(plan, np.ndarray) and plan.dtype == float and plan.ndim == 2 and plan.size > 1
        return is_table and self.here is not None and EARSHOT < math.dist(plan.flat[:2], self.here) < math.inf

    def age(self, now: float) -> None:
        """Drop those that are too old, or from the future."""
        self._intents = {token: each for token, each in self._intents.items() if -_EARLY < now - each.time < _VALID}

    def within(self, x: float, y: float, reach: float) -> list[Intent]:
        """Those of robots whose origins are so near to a point."""
        found = self._intents.values()
        return [each for each in found if math.hypot(each.plan.item(0, 0) - x, each.plan.item(0, 1) - y) < reach]


def predicted(intents: list[Intent], time: float, doubt: float) -> Prediction:
    """One piece for each, from `time` on."""
    doubt *= _DOUBTED
    return together(*(_predicted(each.outline, each.radius, each.plan, time - each.time, doubt) for each in intents))


@allocating_kernel
def _predicted(outline: Floats, radius: float, plan: Floats, age: float, doubt: float) -> Prediction:
    poses, info, vertices, last = np.empty((1, POSES, 4)), np.zeros((1, 4)), np.empty_like(outline), len(plan) - 1
    for k in range(POSES):
        at = min(max(age / STEP + k, 0.0), last)
        before, after = plan[int(at)], plan[min(int(at) + 1, last)]
        for axis in range(3):
            poses[0, k, axis] = before[axis] + (at - int(at)) * (after[axis] - before[axis])
        poses[0, k, UNCERTAINTY] = doubt * min(max(age, 0.0) + STEP * k, 1.0)
    x, y, yaw = poses[0, 0, 0], poses[0, 0, 1], poses[0, 0, 2]
    place(outline, x, y, yaw, vertices)
    for k in range(POSES):
        poses[0, k, 2] -= yaw
    for vertex in outline:
        info[0, BOUND] = max(info[0, BOUND], length(vertex[0], vertex[1]) + radius + _SKIN)
    info[0, CX], info[0, CY], info[0, RADIUS] = x, y, radius + _SKIN
    return Prediction(vertices, np.array([0, len(outline)]), info, poses)


@kernel
def _gap(robots: Prediction, j: int, x: float, y: float, cap: float) -> float:
    row = robots.info[j]
    if length(x - row[CX], y - row[CY]) > row[BOUND] + cap:
        return np.inf
    return point_distance(robots.vertices[robots.start[j] : robots.start[j + 1]], x, y)[0] - row[RADIUS]


@allocating_kernel
def uncovered(discs: Floats, robots: Prediction, slack: float) -> Floats:
    """Those of `discs` (n, 3) whose centres are more than `slack` m from each robot."""
    kept, count, info = np.empty_like(discs), 0, robots.info
    for i in range(len(discs)):
        x, y, is_clear = discs[i, 0], discs[i, 1], True
        for j in range(len(info)):
            if max(abs(x - info[j, CX]), abs(y - info[j, CY])) < info[j, BOUND] + slack:
                is_clear = is_clear and _gap(robots, j, x, y, slack) > slack
        kept[count, 0], kept[count, 1], kept[count, 2] = x, y, discs[i, 2]
        count += is_clear
    return kept[:count]


@allocating_kernel
def merge(robots: Prediction, then: Prediction, tracks: Prediction, returns: Floats) -> Bools:
    """Which `tracks` are of none of the `robots`. One that is has its place and its velocity.

    That robot's piece is grown, in place, to hold the `returns` (n, 2) about it. They are as of the pieces `then`.
    """
    others = np.ones(len(tracks.info), np.bool_)
    for j in range(len(robots.info)):
        (vx, vy, _), growth = rates_at(robots.poses, j, 0.0), -np.inf
        for i in range(len(others)):
            (ux, uy, _), row = rates_at(tracks.poses, i, 0.0), tracks.info[i]
            is_there = _gap(robots, j, row[CX], row[CY], _SKIN) < _SKIN and row[BOUND] < 2 * robots.info[j, BOUND]
            if is_there and length(ux - vx, uy - vy) < _AGREES:
                others[i], growth = False, 0.0
        for x, y in returns[: len(returns) if growth == 0 else 0]:
            gap = _gap(then, j, x, y, _MISPLACED)
            growth = max(growth, gap) if gap < _MISPLACED else growth
        robots.info[j, RADIUS] += max(growth, 0.0)
        robots.info[j, BOUND] += max(growth, 0.0)
    return others
