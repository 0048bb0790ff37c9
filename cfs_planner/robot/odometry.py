"""Odometry, and whether it can be driven on."""

import math
from dataclasses import dataclass

from cfs_planner.base.arrays import Pose
from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_MAGNITUDE
from cfs_planner.geometry.convex import wrap
from cfs_planner.geometry.poses import apart
from cfs_planner.robot.limits import Velocity

_LEAST_JUMP, _MOST_JUMP = 0.05, 0.2  # m; between these, a step that would use up the margin is a jump
_JUMP_TURN = 0.2  # rad, which is several times the noise of any heading that can be driven on
_OVERSPEED = 1.5  # how many times further than expected the robot may have moved
_JITTER = 0.05  # s by which a stamp may be off


@dataclass(frozen=True)
class Odometry:
    """The robot's `pose` (x, y, yaw) at `time`, and its `velocity` (vx, vy, yaw rate) in its own frame."""

    time: float
    pose: tuple[float, float, float]
    velocity: Velocity


def checked(now: float, odometry: Odometry | None, timeout: float) -> tuple[Odometry | None, str]:
    """The odometry in plain floats, or None if it says nothing; and why the robot must not drive on it, or ""."""
    if odometry is None:
        return None, "no odometry has arrived"
    if len(odometry.pose) != 3 or len(odometry.velocity) != 3:
        raise InputError("odometry: its pose is (x, y, yaw), and its velocity (vx, vy, yaw rate)")
    x, y, yaw, vx, vy, w = values = [float(value) for value in (*odometry.pose, *odometry.velocity)]
    if not (all(abs(value) <= MAX_MAGNITUDE for value in values) and math.isfinite(odometry.time)):
        return None, "the odometry is not finite"
    if odometry.time - now > timeout:
        return None, f"the odometry is stamped more than {timeout:g} s in the future"
    fault = f"the odometry is more than {timeout:g} s old" if now - odometry.time > timeout else ""
    return Odometry(float(odometry.time), (x, y, yaw), (vx, vy, w)), fault


def has_jumped(old: Odometry, new: Odometry, expected: Pose, travel: tuple[float, float], margin: float) -> bool:
    """Whether the new pose is neither where the robot stood nor near the `expected` one.

    `travel` is the m and rad that the robot may have covered without the odometry showing it.
    """
    speed = max(math.hypot(*old.velocity[:2]), math.hypot(*new.velocity[:2]))
    rate = max(abs(old.velocity[2]), abs(new.velocity[2]))
    most = min(max(margin, _LEAST_JUMP), _MOST_JUMP) + _JITTER * speed + _OVERSPEED * travel[0]
    most_turn = _JUMP_TURN + _JITTER * rate + _OVERSPEED * travel[1]
    (far, turned), (missed, misturned) = apart(new.pose, old.pose), apart(new.pose, expected)
    driven, steered = apart(old.pose, expected)
    return min(far, missed) > most + driven / 2 or min(turned, misturned) > most_turn + steered / 2


def mean_velocity(old: Odometry, new: Odometry) -> Velocity:
    """The constant velocity that leads from one pose to the other. The twists only say how many laps it has turned."""
    dt = new.time - old.time
    guess = dt * (old.velocity[2] + new.velocity[2]) / 2
    turn = guess + wrap(new.pose[2] - old.pose[2] - guess)
    dx, dy, heading = new.pose[0] - old.pose[0], new.pose[1] - old.pose[1], old.pose[2] + turn / 2
    c, s = math.cos(heading), math.sin(heading)
    return (c * dx + s * dy) / dt, (c * dy - s * dx) / dt, turn / dt
