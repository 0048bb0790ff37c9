"""Keeps a robot from waiting, or from ending its task, where something that turns on the spot is sure to come."""

import math

import numpy as np

from cfs_planner.base.arrays import Pose
from cfs_planner.geometry.prediction import BOUND, CX, CY, STEP
from cfs_planner.guidance.follower import Follower
from cfs_planner.robot.plans import YAW, X
from cfs_planner.robot.situation import Situation

_TURNING = 0.05  # m/s of its farthest point, above which a shape turns
_ON_THE_SPOT = 0.2  # share of that speed, below which its centre stays put
_ROOM = 0.7  # m beyond the margin at which it waits, where it has no cause to dodge


def stop_short_of_sweep(situation: Situation, goal: Pose, follower: Follower) -> int | None:
    """The last pose of the route to drive to, if the goal lies in the circle that a shape sweeps; else None.

    A robot that is in that circle already has nothing to gain by stopping there.
    """
    body, state = situation.body, situation.estimate.state
    moving = situation.near.moving
    rates = (moving.poses[:, 1] - moving.poses[:, 0]) / STEP
    for row, (vx, vy, spin, _) in zip(moving.info.tolist(), rates.tolist(), strict=True):
        tip, centre = abs(spin) * row[BOUND], (row[CX], row[CY])
        swept = row[BOUND] + body.swing + body.radius + situation.settings.driving_margin
        turns = tip > _TURNING and math.hypot(vx, vy) < _ON_THE_SPOT * tip
        if turns and math.dist(goal[:2], centre) < swept < math.dist(state[X:YAW], centre):
            inside = np.hypot(*(follower.route.poses[follower.index :, :2] - centre).T) < swept + _ROOM
            return follower.index + int(inside.argmax()) - 1 if inside.any() else None
    return None
