"""Odometry, and whether it can be driven on."""

import math
from dataclasses import dataclass

from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_MAGNITUDE
from cfs_planner.geometry.convex import wrap
from cfs_planner.robot.limits import Limits, Velocity

_PAUSE = 0.5  # s for which a jump stops the robot
_JUMP, _JUMP_TURN = 0.2, 0.3  # m and rad, beyond what the robot can have moved, that are more than noise
_OVERSPEED = 1.5  # how many times faster than its limits it may have moved


@dataclass(frozen=True)
class Odometry:
    """The robot's `pose` (x, y, yaw) at `time`, and its `velocity` (vx, vy, yaw rate) in its own frame."""

    time: float
    pose: tuple[float, float, float]
    velocity: Velocity


class OdometryWatch:
    """Keeps the latest usable odometry. `jumped` is set for the one cycle in which the pose or the time has jumped."""

    def __init__(self) -> None:
        self.latest: Odometry | None = None
        self.jumped = False
        self._checked_at, self._jumped_at, self._jump = -math.inf, -math.inf, ""

    def check(self, now: float, odometry: Odometry | None, limits: Limits, timeout: float) -> str:
        """Take this cycle's odometry. Returns why the robot must not drive, or ""."""
        self.jumped = False
        if now < self._checked_at:
            self._note_jump(now, "time has jumped back")
        self._checked_at = now
        if odometry is None:
            return "no odometry has arrived"
        if len(odometry.pose) != 3 or len(odometry.velocity) != 3:
            raise InputError("odometry: its pose is (x, y, yaw), and its velocity (vx, vy, yaw rate)")
        x, y, yaw, vx, vy, w = values = [float(value) for value in (*odometry.pose, *odometry.velocity)]
        if not (all(abs(value) <= MAX_MAGNITUDE for value in values) and math.isfinite(odometry.time)):
            return "the odometry is not finite"
        if odometry.time - now > timeout:
            return f"the odometry is stamped more than {timeout:g} s in the future"
        last, self.latest = self.latest, Odometry(float(odometry.time), (x, y, yaw), (vx, vy, w))
        if last is not None:
            elapsed = abs(odometry.time - last.time)
            far = math.dist((x, y), last.pose[:2]) > _JUMP + _OVERSPEED * limits.speed * elapsed
            if far or abs(wrap(yaw - last.pose[2])) > _JUMP_TURN + _OVERSPEED * limits.yaw_rate * elapsed:
                self._note_jump(now, "the odometry has jumped")
        if now - odometry.time > timeout:
            return f"the odometry is more than {timeout:g} s old"
        return self._jump if 0 <= now - self._jumped_at < _PAUSE else ""

    def _note_jump(self, now: float, reason: str) -> None:
        self.jumped, self._jumped_at, self._jump = True, now, reason
