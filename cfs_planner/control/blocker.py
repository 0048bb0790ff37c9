"""Where the thing is that the robot waits for."""

import math

import numpy as np
from scipy import ndimage

from cfs_planner.base.causes import Cause
from cfs_planner.geometry.body import round_body
from cfs_planner.geometry.nearby import Nearby, clearance
from cfs_planner.geometry.prediction import BOUND, CX, CY
from cfs_planner.guidance.guide import Guidance
from cfs_planner.perception.world import World
from cfs_planner.robot.plans import YAW, X, pose_of
from cfs_planner.robot.situation import Situation
from cfs_planner.safety.gate import Decision

_PROBE = round_body(0.01)
_AROUND = 1.0  # m beyond the robot's own size, within which it is sought
_AHEAD = 0.5  # m along the way, from where the nearest thing that moves is taken
_LARGEST = 1.8  # m to each side, within which hits are grouped into things
_LONE = 1.4  # m from the place, within which a thing must end to stand by itself
_LINKED = 0.06  # m; hits in neighbouring cells of this size are of one thing


def blocker_of(
    world: World, situation: Situation, guidance: Guidance, decision: Decision, cause: Cause
) -> tuple[float, float] | None:
    """The nearest point of what is fixed, or the centre of what moves, at the place that the `cause` points to."""
    if cause not in (Cause.OBSTACLE, Cause.MOVING, Cause.NO_ROUTE) and not (cause is Cause.STALLED and guidance.place):
        return None
    x, y, yaw = pose_of(situation.estimate.state)
    reach = situation.body.swing + situation.body.radius + situation.settings.driving_margin + _AROUND
    if guidance.place is not None and not situation.fault:
        x, y = guidance.place
    elif cause is Cause.NO_ROUTE:
        return None
    elif cause is Cause.MOVING:
        x, y, reach = x + _AHEAD * math.cos(yaw), y + _AHEAD * math.sin(yaw), situation.reach
    elif decision.passed and decision.proposal is not None and decision.proposal.verdict.fails_at < math.inf:
        plan = decision.proposal.plan
        x, y = plan[
            min(int(np.searchsorted(plan[:, 0], decision.proposal.verdict.fails_at)), len(plan) - 1), X:YAW
        ].tolist()
    near = world.nearby(x, y, max(reach, _LARGEST), situation.estimate.now, 0.0, 0.0)
    gap, away_x, away_y = clearance(_PROBE, near, x, y, 0.0, reach)
    movers, beside = near.moving.info, situation.body.waist + situation.settings.driving_margin
    gaps = np.hypot(movers[:, CX] - x, movers[:, CY] - y) - movers[:, BOUND]
    if len(gaps) and (cause is Cause.MOVING or gaps.min() < gap + beside):
        return movers.item(gaps.argmin(), CX), movers.item(gaps.argmin(), CY)
    if cause is Cause.NO_ROUTE and (thing := _lone_thing(near, x, y, gap + 2 * beside)):
        return thing
    return (x - max(gap, 0.0) * away_x, y - max(gap, 0.0) * away_y) if gap < reach else None


def _lone_thing(near: Nearby, x: float, y: float, within: float) -> tuple[float, float] | None:
    """The middle of the nearest thing that stands by itself. A gap has two sides, and the wall was there before."""
    offsets = near.dots.discs[:, :2] - (x, y)
    offsets = offsets[np.abs(offsets).max(axis=1) < _LARGEST]
    rows, columns = ((offsets + _LARGEST) / _LINKED).astype(int).T
    cells = np.zeros([int(2 * _LARGEST / _LINKED) + 1] * 2, bool)
    cells[rows, columns] = True
    labels = ndimage.label(cells, np.ones((3, 3)))[0][rows, columns]
    groups = [offsets[labels == label] for label in np.unique(labels)]
    circles = [(*each.mean(axis=0), np.hypot(*np.ptp(each, axis=0)) / 2) for each in groups]
    circles += [(row[CX] - x, row[CY] - y, row[BOUND]) for row in near.fixed.info]
    lone = [(math.hypot(dx, dy) - size, dx, dy) for dx, dy, size in circles if math.hypot(dx, dy) + size < _LONE]
    apart, dx, dy = min(lone, default=(math.inf, 0.0, 0.0))
    return (x + float(dx), y + float(dy)) if apart < within else None
