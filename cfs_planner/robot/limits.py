"""The motion models. They share one kinematics, and differ in which velocities u = (vx, vy, ω) they admit.

    ẋ = vx cos θ - vy sin θ,   ẏ = vx sin θ + vy cos θ,   θ̇ = ω

A car with the wheelbase L and the steering angle δ has ω = vx tan δ / L.

Each model is stated here as an exact projection, which every plan goes through. `mpc/constraints/` has it as rows.
"""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.jit import kernel
from cfs_planner.geometry.convex import length
from cfs_planner.robot.description import Robot

Velocity = tuple[float, float, float]
REST = (0.0, 0.0, 0.0)
ROLLING = 2e-3  # m/s from which a command's ω / vx says where a car's wheels should point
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
    wheelbase: float
    sideways: float
    """On |vy|. It is 0 but for an omnidirectional drive."""
    lateral: float
    """On |v| |ω|."""
    jerk: float
    steering: float
    """On the rate of a car's steering angle."""


def limits_of(robot: Robot) -> Limits:
    """The robot's own limits. A car without a stated wheelbase steers at any rate, so any wheelbase serves."""
    return Limits(
        robot.max_speed,
        robot.max_reverse_speed,
        robot.max_yaw_rate,
        robot.max_acceleration,
        robot.max_deceleration or robot.max_acceleration,
        robot.max_yaw_acceleration,
        robot.min_turning_radius,
        robot.wheelbase or robot.min_turning_radius / 2,
        (robot.max_sideways_speed or robot.max_speed) if robot.drive == "omni" else 0.0,
        robot.max_lateral_acceleration or math.inf,
        robot.max_jerk or math.inf,
        robot.max_steering_rate or math.inf,
    )


@kernel
def clip(value: float, low: float, high: float) -> float:
    """`value`, brought into [low, high]."""
    return min(max(value, low), high)


@kernel
def admissible(limits: Limits, vx: float, vy: float, w: float) -> Velocity:
    """A velocity brought within the model's limits."""
    vx, vy = clip(vx, -limits.reverse_speed, limits.speed), clip(vy, -limits.sideways, limits.sideways)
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
def steered(limits: Limits, curvature: float, wanted: float, dt: float) -> float:
    """A car's curvature κ = tan δ / L, after `dt` seconds of steering toward the `wanted` one."""
    angle, most = math.atan(limits.wheelbase * curvature), limits.steering * dt
    change = math.atan(limits.wheelbase * wanted) - angle
    return wanted if abs(change) <= most else math.tan(angle + math.copysign(most, change)) / limits.wheelbase


@kernel
def toward(limits: Limits, now: Velocity, curvature: float, wanted: Velocity, dt: float) -> Velocity:
    """The admissible velocity that comes nearest to `wanted` within `dt` seconds.

    A car steers on from that `curvature`, and stops to change gear.
    """
    vx, vy, w = admissible(limits, wanted[0], wanted[1], wanted[2])
    if limits.turning_radius and vx * now[0] < 0:
        vx, w = 0.0, 0.0
    up, down, speed = limits.acceleration, limits.deceleration, length(now[0], now[1])
    ax, ay = ramp(now[0], vx, up, down, dt), ramp(now[1], vy, up, down, dt)
    if limits.turning_radius and min(limits.steering, limits.lateral) < np.inf:
        curvature = steered(limits, curvature, w / vx, dt) if vx else curvature
        most = max(
            min(math.sqrt(limits.lateral / (abs(curvature) + 1e-12)), limits.yaw_rate / (abs(curvature) + 1e-12)), speed
        )
        vx = clip(ax, -most, most)
        most_turn = min(limits.lateral / (abs(vx) + 1e-12), limits.yaw_rate)
        w = clip(curvature * vx, -most_turn, most_turn)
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
def curvature_after(curvature: float, velocity: Velocity) -> float:
    """A car's curvature after a command, if it was `curvature` before. Standing still leaves the wheels as they are."""
    return velocity[2] / velocity[0] if abs(velocity[0]) > ROLLING / 2 else curvature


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
