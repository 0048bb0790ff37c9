"""Geometry by Shapely alone, to check the product's own against."""

import numpy as np
import shapely
from shapely import affinity

from cfs_planner.geometry.prediction import STEP


def convex_polygon(rng, centre=(0, 0), size=1.0, corners=6):
    hull = shapely.convex_hull(shapely.multipoints(rng.uniform(-size, size, (corners, 2)) + centre))
    return np.array(shapely.orient_polygons(hull).exterior.coords[:-1])


def star_polygon(rng, centre=(0, 0), size=1.0, corners=9):
    """A simple polygon that is rarely convex."""
    angles = (np.arange(corners) + rng.uniform(0.1, 0.9, corners)) * 2 * np.pi / corners
    return np.c_[np.cos(angles), np.sin(angles)] * rng.uniform(0.25 * size, size, (corners, 1)) + centre


def box(left, bottom, right, top):
    return [[left, bottom], [right, bottom], [right, top], [left, top]]


def shape(vertices):
    return shapely.convex_hull(shapely.multipoints(vertices))


def signed_distance(vertices, point):
    region, point = shape(vertices), shapely.Point(point)
    return -region.boundary.distance(point) if region.area and region.contains(point) else region.distance(point)


def posed(region, pose):
    return affinity.translate(affinity.rotate(region, pose[2], (0, 0), use_radians=True), *pose[:2])


def moving_clearance(trajectory, region, velocity=(0, 0), yaw_rate=0.0, samples=3000):
    """The least distance between a trajectory and a region that drifts, and turns about its centroid."""
    t = np.linspace(0, trajectory.times[-1], samples)
    points = np.c_[tuple(np.interp(t, trajectory.times, axis) for axis in trajectory.waypoints.T)]
    pivot = np.array(region.centroid.coords[0])
    relative = (points - pivot - np.outer(t, velocity)) @ [1, 1j] * np.exp(-1j * yaw_rate * t)
    return region.distance(shapely.linestrings(np.c_[relative.real, relative.imag] + pivot))


def broken_limit(robot, commands, period):
    """The first limit that a series of commands (vx, vy, yaw rate), each a period after the last, breaks; or None."""
    period = np.broadcast_to(period, len(commands))
    vx, vy, w = commands.T
    change = np.abs(np.diff(commands, axis=0, prepend=commands[:1])) / period[:, None]
    speed, before = np.hypot(vx, vy), np.vstack([commands[:1], commands[:-1]])
    up, down = robot.max_acceleration, robot.max_deceleration or robot.max_acceleration
    most = np.where(commands * before < 0, max(up, down), np.where(abs(commands) > abs(before), up, down))[:, :2]
    # A step to or from the least command is the dead band's. A car's takes its rate of turn along.
    least = np.c_[np.isclose(speed, robot.min_speed or -1), np.isclose(abs(w), robot.min_yaw_rate or -1)]
    least |= np.c_[speed == 0, w == 0] & (np.array([robot.min_speed, robot.min_yaw_rate]) > 0)
    least[:, 1] |= least[:, 0] & (robot.drive == "ackermann")
    lifted = least | np.vstack([least[:1], least[:-1]])
    rolling = np.flatnonzero(abs(vx) > 1e-3)
    angles = np.arctan((robot.wheelbase or 0) * w[rolling] / vx[rolling])
    steering = abs(np.diff(angles)) / np.diff(np.cumsum(period)[rolling])
    excess = {
        "max_speed": np.hypot(vx, vy) - robot.max_speed,
        "max_reverse_speed": -vx - robot.max_reverse_speed,
        "max_yaw_rate": abs(w) - robot.max_yaw_rate,
        "max_acceleration": (change[:, :2] - most)[~lifted[:, 0]],
        "max_yaw_acceleration": (change[:, 2] - robot.max_yaw_acceleration)[~lifted[:, 1]],
        "max_lateral_acceleration": (speed * abs(w) - (robot.max_lateral_acceleration or np.inf))[~lifted.any(axis=1)],
        "min_speed": (robot.min_speed - speed)[speed > 0],
        "min_yaw_rate": (robot.min_yaw_rate - abs(w))[w != 0],
        "max_steering_rate": steering - (robot.max_steering_rate or np.inf),
        "min_turning_radius": abs(w) * robot.min_turning_radius - abs(vx),
        "sideways": abs(vy) - (robot.max_sideways_speed or robot.max_speed) * (robot.drive == "omni"),
    }
    return next((name for name, over in excess.items() if not np.all(over <= 1e-6)), None)


def rates(moving):
    """(n, 3): the velocity and the rate of turn with which each piece of a Prediction sets off."""
    return (moving.poses[:, 1, :3] - moving.poses[:, 0, :3]) / STEP
