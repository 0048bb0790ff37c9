"""Robots of each drive and outline, and random plans for them."""

import numpy as np
import shapely
from scipy.integrate import solve_ivp

from cfs_planner import Robot
from cfs_planner.robot.limits import limits_of
from cfs_planner.robot.plans import rolled_out

from test.driving import CAR, RECTANGLE
from test.oracle import star_polygon

FAST = {"max_speed": 2.0, "max_reverse_speed": 1.0, "max_yaw_rate": 2.5, "max_acceleration": 2.0}
ROBOTS = [
    Robot(footprint=RECTANGLE, **FAST),
    Robot(drive="omni", footprint=star_polygon(np.random.default_rng(0), (0.1, 0), 0.4), **FAST),
    Robot(radius=0.05, **FAST),
    Robot(**CAR, **FAST),
    Robot(footprint=RECTANGLE, **FAST, max_deceleration=0.8),
    Robot(**CAR, **FAST, max_deceleration=3.0),
]
TIMES = np.linspace(0, 2, 11)


def any_plan(rng, robot):
    wish = np.c_[TIMES, np.zeros((11, 3)), rng.normal((1, 0, 0), 2, (11, 3)), np.zeros(11)]
    return rolled_out(limits_of(robot), np.zeros(8), wish, 0.0, TIMES)


def sampled(plan, count):
    """Times, velocities and poses along a plan, by a general-purpose integrator."""

    def velocity(t):
        return [np.interp(t, plan[:, 0], column) for column in plan[:, 4:7].T]

    def rates(t, pose):
        vx, vy, w = velocity(t)
        return [vx * np.cos(pose[2]) - vy * np.sin(pose[2]), vx * np.sin(pose[2]) + vy * np.cos(pose[2]), w]

    t = np.linspace(0, plan[-1, 0], count)
    return t, np.transpose(velocity(t)), solve_ivp(rates, t[[0, -1]], plan[0, 1:4], t_eval=t, max_step=0.02).y.T


def outline_of(robot):
    return shapely.Point(0, 0) if robot.footprint is None else shapely.Polygon(robot.footprint)
