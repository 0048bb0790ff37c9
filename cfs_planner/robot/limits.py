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
ROLLING = 2e-3  # m/s from which a command's ω / vx says where a car's wheels should point
_SIDES = 12
_GAUSS_POINTS = (0.21132486540518713, 0.7886751345948129)  # (1 ± 1 / √3) / 2
_MOST_TURN = 0.5  # rad in one step of that rule, within which it is exact to micrometres


class Limits(NamedTuple):
    """In m, rad and s. `turning_radius` is 0 for a robot that turns on the spot. The last three may be infinite."""

    speed: float
    reverse_speed: float
    yaw_rate: float
    acceleration: float
    deceleration: float
    yaw_acceleration: float
    turning_radius: float
    sideways: bool
    lateral: float
    """On |v| |ω|."""
    jerk: float
    steering: float
    """On a car's change of curvature, in 1/(m s)."""


def limits_of(robot: Robot) -> Limits:
    """The robot's own limits. With κ = tan δ / L, a steering rate δ' gives κ' ≥ δ' / L at any angle."""
    return Limits(
        robot.max_speed,
        robot.max_reverse_speed,
        robot.max_yaw_rate,
        robot.max_acceleration,
        robot.max_deceleration or robot.max_acceleration,
        robot.max_yaw_acceleration,
        robot.min_turning_radius,
        robot.drive == "omni",
        robot.max_lateral_acceleration or math.inf,
        robot.max_jerk or math.inf,
        (robot.max_steering_rate or math.inf) / (robot.wheelbase or 1.0),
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
    return max(max(abs(vx), abs(vy)) / limits.deceleration, abs(w) / limits.yaw_acceleration)


@kernel
def ramp(now: float, wanted: float, up: float, down: float, dt: float) -> float:
    """One axis after `dt` seconds on its way to `wanted`, with |v| rising at `up` and falling at `down` at most."""
    most = dt * (up if now * (wanted - now) >= 0 else down)
    if now * wanted < 0:  # the change is even, so one that passes through zero is under both limits
        most = min(most, max(abs(now), up * dt))
    return now + clip(wanted - now, -most, most)


@kernel
def toward(limits: Limits, now: Velocity, bend: float, wanted: Velocity, dt: float) -> Velocity:
    """The admissible velocity that comes nearest to `wanted` within `dt` seconds.

    A car steers on from the curvature `bend`, and stops to change gear.
    """
    vx, vy, w = admissible(limits, wanted[0], wanted[1], wanted[2])
    if limits.turning_radius and vx * now[0] < 0:
        vx, w = 0.0, 0.0
    up, down, speed = limits.acceleration, limits.deceleration, length(now[0], now[1])
    ax, ay = ramp(now[0], vx, up, down, dt), ramp(now[1], vy, up, down, dt)
    if limits.turning_radius and min(limits.steering, limits.lateral) < np.inf:
        bend += clip(w / vx - bend, -limits.steering * dt, limits.steering * dt) if vx else 0.0
        most = max(min(math.sqrt(limits.lateral / (abs(bend) + 1e-12)), limits.yaw_rate / (abs(bend) + 1e-12)), speed)
        vx = clip(ax, -most, most)
        most_turn = min(limits.lateral / (abs(vx) + 1e-12), limits.yaw_rate)
        w = clip(bend * vx, -most_turn, most_turn)
        bx, by, bw = _straight_toward(limits, now, (vx, 0.0, w), dt)
    else:
        aw = ramp(now[2], w, limits.yaw_acceleration, limits.yaw_acceleration, dt)
        bx, by, bw = admissible(limits, ax, ay, aw)
        if abs(bx - ax) + abs(by - ay) + abs(bw - aw) >= 1e-12:
            bx, by, bw = _straight_toward(limits, now, (vx, vy, w), dt)
    after = length(bx, by)
    if after * abs(bw) > limits.lateral:  # it stops speeding up, and then stops turning harder
        most = min(max(limits.lateral / abs(bw), speed), after)
        if most < after:  # back toward `now`, since toward zero would take an axis that is braking beyond its limit
            bx, by, _ = between(now, (bx, by, bw), (most - speed) / (after - speed))
        most_turn = max(limits.lateral / most, abs(now[2]) - limits.yaw_acceleration * dt)
        return bx, by, clip(bw, -most_turn, most_turn)
    return bx, by, bw


@kernel
def _straight_toward(limits: Limits, now: Velocity, wanted: Velocity, dt: float) -> Velocity:
    """As far along the straight way as the accelerations allow. Between two admissible velocities, all are."""
    share = min(limits.yaw_acceleration * dt / (abs(wanted[2] - now[2]) + 1e-300), 1.0)
    for axis in range(2):
        if abs(wanted[axis] - now[axis]) > 1e-12:
            reached = ramp(now[axis], wanted[axis], limits.acceleration, limits.deceleration, dt)
            share = min(share, (reached - now[axis]) / (wanted[axis] - now[axis]))
    return between(now, wanted, share)


@kernel
def between(a: Velocity, b: Velocity, share: float) -> Velocity:
    """a + share (b - a)."""
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@kernel
def bend_after(bend: float, velocity: Velocity) -> float:
    """A car's curvature after a command, if it was `bend` before. Standing still leaves the wheels as they are."""
    return velocity[2] / velocity[0] if abs(velocity[0]) > ROLLING / 2 else bend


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
