"""What may pass is waited for: a blockage of the route, and something that turns on the spot over the goal."""

import math

import numpy as np

from cfs_planner.base.arrays import Pose
from cfs_planner.geometry.prediction import BOUND, CX, CY, STEP, moving_gap
from cfs_planner.guidance.follower import Follower
from cfs_planner.robot.plans import VX, YAW, X
from cfs_planner.robot.situation import Situation
from cfs_planner.route.blockages import LEEWAY, blocked_at

SWEPT = "an obstacle that turns keeps sweeping the goal"
SOMEONE = "someone stands in the way, and the way round is long"

_LASTING = 0.28  # s, in which the next scans see through a false one
_BEYOND = 1.5  # m of a path past its blockage that must be clear again
_TURNING = 0.05  # m/s of its farthest point, above which a shape turns
_ON_THE_SPOT = 0.2  # share of that speed, below which its centre stays put
_ROOM = 0.7  # m beyond the margin at which it waits, where it has no cause to dodge


class Blockage:
    """What blocks the route. `left` is the given path that it last blocked, while the robot may still return to it."""

    def __init__(self) -> None:
        self.is_someone = False
        self.left: Follower | None = None
        self._since, self._ahead, self._distance = math.inf, math.inf, 0.0

    def update(self, situation: Situation, follower: Follower, distance: float, on_path: bool) -> None:
        """The route is clear up to that `distance`, which may be infinite."""
        now, self._ahead = situation.estimate.now, distance - follower.progress
        self._since, self.is_someone = min(self._since, now) if distance < math.inf else math.inf, False
        if on_path:
            self.left, self._distance = follower if distance < math.inf else None, distance
        if distance < math.inf:
            x, y, yaw = follower.route.poses[follower.route.index_at(distance)].tolist()
            moving, near = situation.near.moving, situation.settings.driving_margin + LEEWAY
            gaps = (moving_gap(situation.body, moving, j, 0.0, x, y, yaw, near) for j in range(len(moving.info)))
            self.is_someone = any(gap < near for gap in gaps)

    def can_be_waited_out(self, situation: Situation) -> bool:
        """Whether it may yet prove to come from one bad scan, and is too far off to call for a turn meanwhile."""
        speed, limits = abs(situation.estimate.state.item(VX)), situation.limits
        needed = speed * (_LASTING + speed / limits.deceleration) + 2 * limits.turning_radius
        return 0 <= situation.estimate.now - self._since < _LASTING and self._ahead > needed

    def path_if_cleared(self, situation: Situation) -> Follower | None:
        """The path that was left, if its blockage is still ahead and has plainly gone."""
        path, state = self.left, situation.estimate.state
        if path is None or path.advance(situation, False) or path.progress >= self._distance:
            self.left = None
            return None
        if path.offset(state, path.route.index_at(self._distance))[0] > situation.reach:
            return None
        ahead = path.ahead(self._distance + _BEYOND - path.progress, path.stop)
        clearances = situation.settings.least_margin, situation.required
        return path if blocked_at(situation.body, situation.near, ahead, clearances, LEEWAY / 2) == math.inf else None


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
