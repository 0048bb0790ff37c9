"""The motion models. They share one kinematics, and differ in which velocities u = (vx, vy, ω) they admit.

    ẋ = vx cos θ - vy sin θ,   ẏ = vx sin θ + vy cos θ,   θ̇ = ω

Each model is stated in two ways here: as rows for the QP, and as an exact projection that every plan goes through.
"""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.geometry.convex import length
from cfs_planner.robot.description import Robot

Velocity = tuple[float, float, float]
REST = (0.0, 0.0, 0.0)
_SIDES = 12
_GAUSS_POINTS = (0.21132486540518713, 0.7886751345948129)  # (1 ± 1 / √3) / 2
_MOST_TURN = 0.5  # rad in one step of that rule, within which it is exact to micrometres


class Limits(NamedTuple):
    """In m, rad and s. `turning_radius` is 0 for a robot that turns on the spot."""

    speed: float
    reverse_speed: float
    yaw_rate: float
    acceleration: float
    yaw_acceleration: float
    turning_radius: float
    sideways: bool


def limits_of(robot: Robot) -> Limits:
    """The robot's own limits."""
    return Limits(
        robot.max_speed,
        robot.max_reverse_speed,
        robot.max_yaw_rate,
        robot.max_acceleration,
        robot.max_yaw_acceleration,
        robot.min_turning_radius,
        robot.drive == "omni",
    )


def velocity_rows(limits: Limits, gear: int) -> Floats:
    """Rows (a, b, c, lower, upper): lower ≤ a vx + b vy + c ω ≤ upper. The first is on vx, the second on ω.

    A car's |ω| R ≤ |vx| is convex only within one `gear`, +1 or -1. An omnidirectional robot's speed limit is the
    12-sided polygon inside its circle.
    """
    rows = [(1.0, 0.0, 0.0, -limits.reverse_speed, limits.speed), (0.0, 0.0, 1.0, -limits.yaw_rate, limits.yaw_rate)]
    if limits.turning_radius:
        rows += [(gear, 0.0, side * limits.turning_radius, 0.0, math.inf) for side in (1, -1)]
    if limits.sideways:
        inner = limits.speed * math.cos(math.pi / _SIDES)
        angles = (np.arange(_SIDES // 2) + 0.5) * 2 * math.pi / _SIDES
        rows += [(math.cos(angle), math.sin(angle), 0.0, -inner, inner) for angle in angles]
    return np.array(rows, float)


@kernel
def clip(value: float, low: float, high: float) -> float:
    """`value`, brought into [low, high]."""
    return min(max(value, low), high)


@kernel
def admissible(limits: Limits, vx: float, vy: float, w: float) -> Velocity:
    """A velocity brought within the model's limits."""
    vx, vy = clip(vx, -limits.reverse_speed, limits.speed), vy if limits.sideways else 0.0
    speed = length(vx, vy)
    if speed > limits.speed:
        vx, vy = vx * limits.speed / speed, vy * limits.speed / speed
    most = min(limits.yaw_rate, abs(vx) / limits.turning_radius) if limits.turning_radius else limits.yaw_rate
    return vx, vy, clip(w, -most, most)


@kernel
def seconds_to_stop(limits: Limits, vx: float, vy: float, w: float) -> float:
    """The least time in which a velocity can be brought to zero."""
    return max(max(abs(vx), abs(vy)) / limits.acceleration, abs(w) / limits.yaw_acceleration)


@kernel
def toward(limits: Limits, now: Velocity, wanted: Velocity, dt: float) -> Velocity:
    """The admissible velocity that comes nearest to `wanted` within `dt` seconds. A car stops to change gear."""
    vx, vy, w = admissible(limits, wanted[0], wanted[1], wanted[2])
    if limits.turning_radius and vx * now[0] < 0:
        vx, w = 0.0, 0.0
    dx, dy, dw = vx - now[0], vy - now[1], w - now[2]
    most, most_turn = limits.acceleration * dt, limits.yaw_acceleration * dt
    vx, vy, w = now[0] + clip(dx, -most, most), now[1] + clip(dy, -most, most), now[2] + clip(dw, -most_turn, most_turn)
    ax, ay, aw = admissible(limits, vx, vy, w)
    if abs(ax - vx) + abs(ay - vy) + abs(aw - w) < 1e-12:
        return ax, ay, aw
    share = min(dt / seconds_to_stop(limits, dx, dy, dw), 1.0)  # the straight way between two admissible ones is too
    return now[0] + share * dx, now[1] + share * dy, now[2] + share * dw


@kernel
def advance(x: float, y: float, yaw: float, before: Velocity, after: Velocity, dt: float) -> tuple[float, float, float]:
    """The pose after `dt` seconds in which the velocity changes evenly, by the two-point Gauss rule."""
    parts = int(dt * max(abs(before[2]), abs(after[2])) / _MOST_TURN) + 1
    for part in range(parts):
        for offset in _GAUSS_POINTS:
            share = (part + offset) / parts
            heading = yaw + dt * share * (before[2] + share * (after[2] - before[2]) / 2)
            vx, vy = before[0] + share * (after[0] - before[0]), before[1] + share * (after[1] - before[1])
            c, s = math.cos(heading) * dt / (2 * parts), math.sin(heading) * dt / (2 * parts)
            x, y = x + c * vx - s * vy, y + s * vx + c * vy
    return x, y, yaw + dt * (before[2] + after[2]) / 2
