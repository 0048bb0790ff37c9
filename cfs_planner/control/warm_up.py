"""Compiles or loads every kernel of the controller, so that none is first called in a control cycle."""

import gc
import math
from collections import deque
from dataclasses import replace
from functools import cache

import numpy as np

from cfs_planner.base.arrays import Pose
from cfs_planner.base.compilers import Job, compile_apart
from cfs_planner.control.controller import Controller
from cfs_planner.geometry.contour import foot_points, standing_at
from cfs_planner.geometry.grid import Grid
from cfs_planner.geometry.lane import Lane, deviation
from cfs_planner.geometry.obstacles import Circle, Polygon
from cfs_planner.guidance.replanner import mobility_of
from cfs_planner.perception.beams import Scan, read_beams, was_free
from cfs_planner.perception.changes import steady
from cfs_planner.perception.clouds import Band, Cloud, Flattener
from cfs_planner.perception.clusters import COLUMNS, wall_has_moved
from cfs_planner.perception.movers import Movers
from cfs_planner.perception.world import World
from cfs_planner.robot import plans
from cfs_planner.robot.description import Robot
from cfs_planner.robot.history import fastest_since
from cfs_planner.robot.limits import Velocity, advance, limits_of
from cfs_planner.robot.odometry import Odometry
from cfs_planner.robot.prediction import replayed
from cfs_planner.robot.response import followed, response_of
from cfs_planner.route.blockages import are_clear
from cfs_planner.route.search import Request, search


@cache
def warm_up() -> None:
    """Compile or load every kernel that a control cycle can call."""
    _flatten_a_cloud()
    warm_up_without_clouds()


@cache
def warm_up_without_clouds() -> None:
    """Drive an imaginary robot that meets everything once. Kernels have one signature, so any robot stands for all."""
    _sense_and_search()
    robot = _robot()
    controller, pose, velocity = Controller(robot), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    world, walker = controller.world, Circle(0, 0, 0.2)
    world.see_grid(Grid(np.ones((2, 2), bool), 0.1, (0.0, 3.0, 0.0)), "costmap")
    world.see("notched", Polygon([[1, -0.2], [1.4, -0.2], [1.2, 0], [1.4, 0.2], [1, 0.2]]), 0.0)
    controller.set_path([[0, 0], [4, 0]])
    for cycle in range(70):
        now = cycle * controller.period
        if cycle == 15:
            controller.set_goal([3, 1])
            controller.move_task(0.0, 0.0, 0.0)
        world.see_scan(Scan(now, pose, 0.0, math.tau / 90, np.full(90, 5.0 + now), 0.3, 10.0), pose)
        world.see("walker", walker, now, (0.5, 2.0 - 0.4 * now, 0.0))
        pose, velocity = _moved(controller, Odometry(now, pose, velocity))
        if cycle > 60:
            world.see_intent(replace(controller.intent("itself").moved(0.0, -1.0, 0.0), token=-1))
    _call_the_rare(controller, robot)
    # Numba leaves so many objects behind that one full garbage collection would take longer than a control period.
    gc.collect()
    gc.freeze()


def warm_up_leanly() -> None:
    """Like `warm_up`, but other processes do any compiling, since the compiler's memory is never given back."""
    compile_controller()
    warm_up()


def compile_controller(sensor: Job | None = None) -> bool:
    """Fill the cache for `warm_up`, on two cores. Returns whether that went well.

    `sensor` calls the kernels that make the scans, if those are not the ones that flatten clouds.
    """
    return compile_apart([_sense_and_search, sensor or _flatten_a_cloud, warm_up_without_clouds], [_follow])


def _robot() -> Robot:
    return Robot(footprint=((-0.2, -0.2), (0.2, -0.2), (0.2, 0.2), (-0.2, 0.2)), max_reverse_speed=0.2)


def _sense_and_search() -> None:
    """The half of the kernels that needs no controller, with those that are too rare for one short drive to meet."""
    origin, ranges = (0.0, 0.0, 0.0), np.full(90, 5.0)
    scan = Scan(0.0, origin, 0.0, math.tau / 90, ranges, 0.3, 10.0)
    beams = read_beams(scan, ranges, origin)
    was_free(beams, 0.0, 0.0, 0.0, 0.0)
    movers, nearer = Movers(), ranges.copy()
    nearer[:3] = 2.0
    movers.add(read_beams(replace(scan, time=0.1), nearer, origin), deque([beams]))
    movers.predicted(0.1, 0.1)
    wall_has_moved(steady([beams, beams]), beams, np.empty((0, COLUMNS)))
    robot = _robot()  # not before, since the other half begins with its kernels
    body, world = robot.body, World(robot.body)
    for each in (scan, replace(scan, pose=(1.0, 0.0, 0.0)), replace(scan, ranges=0 * ranges)):  # frozen, then blind
        world.see_scan(each, each.pose)
    for now in (0.1, 0.2, 0.3):  # and working
        world.see_scan(replace(scan, time=now, ranges=ranges + now), origin)
    world.hidden(0.0, 0.0, 1.0, 0.3, 1.0)
    world.carry(0.0, 0.0, 0.0)
    world.see("post", Circle(1, 0, 0.2), 0.0)
    request = Request(body, mobility_of(limits_of(robot)), 0.1, np.zeros(3), None, (3.0, 0.0, 0.0), 0.1, [np.ones(2)])
    list(search(request, world, world.sight))
    are_clear(np.zeros((1, 3)), body, 0.1, world.standing)


def _follow() -> None:
    """The other half, for the second core: a path that is free."""
    robot = _robot()
    controller, pose, velocity = Controller(robot), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    controller.set_path([[0, 0], [4, 0]])
    for cycle in range(20):
        pose, velocity = _moved(controller, Odometry(cycle * controller.period, pose, velocity))
    _call_the_rare(controller, robot)


def _moved(controller: Controller, odometry: Odometry) -> tuple[Pose, Velocity]:
    """The state after one cycle, of a robot that does as it is told."""
    velocity = controller.step(odometry.time, odometry).velocity
    return advance(*odometry.pose, velocity, velocity, controller.period), velocity


def _call_the_rare(controller: Controller, robot: Robot) -> None:
    """The kernels of a controller under way that are too rare for one short drive to meet."""
    zero = (0.0, 0.0, 0.0)
    stop = plans.braking(limits_of(robot), np.zeros(plans.COLUMNS), 0.0)
    plans.stopping_by(limits_of(robot), stop, 0.5)
    plans.cut_short(limits_of(robot), stop, 0.0)
    lane = Lane(np.zeros((2, 2)), 1.0)
    sent, response = np.zeros((1, 4)), response_of(limits_of(robot), 0.0)
    replayed(sent, response, zero, zero, 0.0, 0.0)
    followed(response, zero, zero, zero, 1.0)
    fastest_since(sent, 0.0)
    deviation(lane, 0.0, 0.0)
    foot_points(standing_at(zero, 1), np.zeros((1, 3)))


def _flatten_a_cloud() -> None:
    cloud = Cloud(0.0, (0.0, 0.0, 0.0), np.eye(3, 4), np.ones((3, 1)))
    Flattener().scan_of(cloud, Band(0.1, 2.0, 4.0), _robot().body)
