"""Compiles or loads every kernel of the controller, so that none is first called in a control cycle."""

import gc
import math
from dataclasses import replace
from functools import cache

import numpy as np

from cfs_planner.base.compilers import compile_apart
from cfs_planner.control.controller import Controller
from cfs_planner.geometry.grid import Grid
from cfs_planner.geometry.lane import Lane, deviation
from cfs_planner.geometry.obstacles import Circle, Polygon
from cfs_planner.guidance.replanner import mobility_of
from cfs_planner.mpc import corridor, optimiser
from cfs_planner.perception.beams import Scan, read_beams, was_free
from cfs_planner.perception.clouds import Band, Cloud, Flattener
from cfs_planner.perception.clusters import clusters_of
from cfs_planner.perception.world import World
from cfs_planner.robot import plans
from cfs_planner.robot.description import Robot
from cfs_planner.robot.history import fastest_since
from cfs_planner.robot.limits import advance, limits_of
from cfs_planner.robot.odometry import Odometry
from cfs_planner.robot.prediction import replayed
from cfs_planner.robot.reach import seen_distance
from cfs_planner.robot.response import followed, response_of
from cfs_planner.route.search import Request, search


@cache
def warm_up() -> None:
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
        command = controller.step(now, Odometry(now, pose, velocity))
        velocity = command.velocity
        pose = advance(*pose, velocity, velocity, controller.period)
    # These are too rare for one short drive to meet.
    seen_distance(robot.body, world.sight, controller.horizon.reference.seed, 0.1)
    aim = controller.horizon.reference.knots
    optimiser._headway(robot.body, optimiser._merging(aim), aim)
    plans.stopping_by(limits_of(robot), controller.horizon.nominal, 0.5)
    plans.cut_short(limits_of(robot), controller.horizon.nominal, 0.0)
    lane = Lane(np.zeros((2, 2)), 1.0)
    sent, response = np.zeros((1, 4)), response_of(limits_of(robot), 0.0)
    replayed(sent, response, pose, velocity, 0.0, 0.0)
    followed(response, velocity, velocity, velocity, 1.0)
    fastest_since(sent, 0.0)
    seen_distance(robot.body, world.sight, controller.horizon.nominal, 1.0)
    corridor.keep_in_lane(controller.horizon.corridor, lane, controller.horizon.nominal)
    deviation(lane, 0.0, 0.0)
    # Numba leaves so many objects behind that one full garbage collection would take longer than a control period.
    gc.collect()
    gc.freeze()


def warm_up_leanly() -> None:
    """Like `warm_up`, but other processes do any compiling, since the compiler's memory is never given back."""
    compile_controller()
    warm_up()


def compile_controller() -> bool:
    """Fill the cache for `warm_up`, on two cores. Returns whether that went well."""
    return compile_apart(warm_up, _follow_first)


def _robot() -> Robot:
    return Robot(footprint=((-0.2, -0.2), (0.2, -0.2), (0.2, 0.2), (-0.2, 0.2)), max_reverse_speed=0.2)


def _sense_and_search() -> None:
    """The half of the kernels that needs no controller, with those that are too rare for one short drive to meet."""
    robot, origin, ranges = _robot(), (0.0, 0.0, 0.0), np.full(90, 5.0)
    body, world = robot.body, World(robot.body)
    scan = Scan(0.0, origin, 0.0, math.tau / 90, ranges, 0.1, 10.0)
    for each in (scan, replace(scan, pose=(1.0, 0.0, 0.0)), replace(scan, ranges=0 * ranges)):  # frozen, then blind
        world.see_scan(each, each.pose)
    beams = read_beams(scan, ranges, origin)
    was_free(beams, 0.0, 0.0, 0.0)
    clusters_of(beams, beams, beams)
    world.carry(0.0, 0.0, 0.0)
    Flattener().scan_of(Cloud(0.0, origin, np.eye(3, 4), np.ones((3, 1))), Band(0.1, 2.0, 4.0), body)
    world.see("post", Circle(1, 0, 0.2), 0.0)
    request = Request(body, mobility_of(limits_of(robot)), 0.1, np.zeros(3), None, (3.0, 0.0, 0.0), 0.1, [np.ones(2)])
    list(search(request, world.standing, lambda: None, world.sight))


def _follow_first() -> None:
    """The other half, for the second core: a path that is free, but for a walker."""
    controller = Controller(_robot())
    controller.set_path([[0, 0], [4, 0]])
    for cycle in range(20):
        now = cycle * controller.period
        controller.world.see("walker", Circle(0, 0, 0.2), now, (2.0 - now, 0.0, 0.0))
        controller.step(now, Odometry(now, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)))
    warm_up()
