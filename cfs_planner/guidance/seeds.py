"""Seeds: where CFS starts from besides its last answer. It only improves a seed locally, so they make the choices.

The route is a seed when it is new, and now and then while the last answer lags behind it. Among things that move, the
beam search of `avoidance.py` gives one instead. An open floor needs none.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.contour import ALONG, TURN_ARM, Contour, foot_points
from cfs_planner.geometry.convex import length, wrap
from cfs_planner.geometry.lane import Lane
from cfs_planner.geometry.nearby import Nearby, clearance
from cfs_planner.geometry.sight import latest, pose_is_seen
from cfs_planner.guidance.avoidance import Encounter, dodge
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.plans import COLUMNS, CURVATURE, VX, VY, YAW, T, W, X, pose_of, resampled, rolled_out
from cfs_planner.robot.situation import Situation

_EVERY = 4  # cycles from one look at the route to the next
_LAGS = 0.8  # share of the route's headway below which the last answer may be caught in a local minimum
_PACE = 0.75  # share of the robot's limits at which the route is timed
_SPAN = 3  # poses to either side over which a curvature is measured
_CREEP = 0.2  # m/s
_REAR = 0.2  # m behind the robot that must be in view before it may choose to reverse


def route_seed(situation: Situation, allowed: Limits, contour: Contour, nominal: Floats, age: int) -> Floats | None:
    """The contour as a seed, if one is due after `age` cycles on it. `nominal` is the last answer."""
    if age % _EVERY:
        return None
    settings = situation.settings
    margin = settings.driving_margin if settings.least_margin < settings.driving_margin else 0.0
    speeds = _speeds(allowed, contour, situation.body, situation.near, margin)
    seed, headway, last_headway = _along(allowed, contour, speeds, nominal)
    return seed if age == 0 or last_headway < _LAGS * headway else None


def avoiding_seed(
    situation: Situation, allowed: Limits, contour: Contour, nominal: Floats, arrival: float, lane: Lane
) -> Floats | None:
    """A way among what moves, unless following the contour is safe. See `Encounter` for `arrival`."""
    body, settings, state, times = situation.body, situation.settings, nominal[0], nominal[:, T].copy()
    x, y, yaw = pose_of(state)
    behind = x - _REAR * math.cos(yaw), y - _REAR * math.sin(yaw), yaw
    sees_behind = settings.unseen_speed > 0 or pose_is_seen(latest(situation.sight), body, *behind, state[X : YAW + 1])
    free = allowed if contour.gear < 0 or sees_behind else allowed._replace(reverse_speed=0.0)
    margins = settings.driving_margin, situation.required
    way = dodge(Encounter(body, situation.near, free, contour, nominal, *margins, lane, arrival))
    return resampled(state, rolled_out(allowed, state, way, 0.0, times), 0.0, times) if len(way) else None


@allocating_kernel
def _along(limits: Limits, contour: Contour, speeds: Floats, nominal: Floats) -> tuple[Floats, float, float]:
    """Knots on the contour at the times of `nominal`; and the metres that they gain, and that `nominal` does.

    They need not obey the motion model, which the first iteration restores.
    """
    poses, distance, state = contour.poses, contour.distance, nominal[0]
    seed, at, step = np.zeros((len(nominal), COLUMNS)), min(contour.progress, distance[-1]), 1
    speed = length(state[VX], state[VY]) if limits.sideways else max(contour.gear * state[VX], 0.0)
    laps = state[YAW] - poses[0, 2] - wrap(state[YAW] - poses[0, 2])
    for column in range(COLUMNS):
        seed[0, column] = state[column]
    for k in range(1, len(seed)):
        knot, dt, before = seed[k], nominal[k, T] - nominal[k - 1, T], speed
        knot[T], up = nominal[k, T], TURN_ARM * limits.yaw_acceleration if contour.pivots[step] else limits.acceleration
        speed = min(speed + _PACE * up * dt, _PACE * limits.deceleration * (nominal[-1, T] - knot[T]))
        speed = max(min(speed, speeds[step]), before - limits.deceleration * dt)
        at = min(at + dt * (before + speed) / 2, distance[-1])
        while step < len(poses) - 1 and distance[step] < at:
            step += 1
        a, b, size = poses[step - 1], poses[step], distance[step] - distance[step - 1]
        share, rate = (at - distance[step - 1]) / size, speed / size * (at < distance[-1])
        for axis in range(3):
            knot[X + axis] = a[axis] + share * (b[axis] - a[axis]) + laps * (axis == 2)
        c, s, dx, dy = math.cos(knot[YAW]), math.sin(knot[YAW]), rate * (b[0] - a[0]), rate * (b[1] - a[1])
        knot[VX], knot[VY], knot[W] = c * dx + s * dy, (c * dy - s * dx) * (limits.sideways > 0), rate * (b[2] - a[2])
        if limits.turning_radius:
            most = 1 / limits.turning_radius
            knot[CURVATURE] = min(max(contour.gear * (b[2] - a[2]) / size, -most), most)
            knot[W] = knot[VX] * knot[CURVATURE]
    last = foot_points(contour, nominal[:, X : YAW + 1].copy())[-1, ALONG]
    return seed, at - contour.progress, last - contour.progress


@allocating_kernel
def _speeds(limits: Limits, contour: Contour, body: Body, near: Nearby, margin: float) -> Floats:
    """For each step, in m/s: what its curvature κ allows, and v² ≤ v'² + 2 a Δs before a slower one and the end.

    Inside a `margin` that is above 0 it creeps.
    """
    poses, distance, last = contour.poses, contour.distance, len(contour.poses) - 1
    speeds, after = np.empty(len(poses)), 0.0
    for i in range(last, 0, -1):
        a, b = max(i - _SPAN, 0), min(i + _SPAN, last)
        curvature = abs(poses[b, 2] - poses[a, 2]) / (distance[b] - distance[a]) + 1e-9
        most = min(_PACE * limits.yaw_rate / curvature, math.sqrt(_PACE * limits.lateral / curvature))
        most = min(most, limits.speed if contour.gear > 0 else limits.reverse_speed)
        if limits.steering < np.inf and a < i < b:
            before = (poses[i, 2] - poses[a, 2]) / (distance[i] - distance[a])
            change = (poses[b, 2] - poses[i, 2]) / (distance[b] - distance[i]) - before
            most = min(most, limits.steering * limits.turning_radius / (limits.wheelbase * abs(change) + 1e-9))
        most = _PACE * TURN_ARM * limits.yaw_rate if contour.pivots[i] else most
        if margin and clearance(body, near, poses[i, 0], poses[i, 1], poses[i, 2], margin)[0] < margin:
            most = min(most, _CREEP)
        gained = 2 * _PACE * limits.deceleration * (distance[i] - distance[i - 1])
        speeds[i] = after = min(most, math.sqrt(after**2 + gained))
    return speeds
