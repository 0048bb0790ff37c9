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
from cfs_planner.mpc.corridor import corridor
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

_ORIGIN = (0.0, 0.0, 0.0)


@cache
def warm_up() -> None:
    """Compile or load every kernel that a control cycle can call."""
    _flatten_a_cloud()
    warm_up_without_clouds()


@cache
def warm_up_without_clouds() -> None:
    """Drive an imaginary robot that meets everything once. Kernels have one signature, so any robot stands for all."""
    for job in (_see, _search, _see_what_changes, _meet_others):
        job()
    _freeze_garbage()


@cache
def warm_up_basics() -> None:
    """Only what every drive calls. That is enough in simulated time, where a cycle may pause to compile the rest."""
    for job in (_see, _search, _follow):
        job()
    _freeze_garbage()


def warm_up_leanly() -> None:
    """Like `warm_up`, but other processes do any compiling, since the compiler's memory is never given back."""
    compile_controller()
    warm_up()


def compile_controller(sensor: Job | None = None, only_basics: bool = False) -> bool:
    """Fill the cache for `warm_up`, or for `warm_up_basics`, on two cores. Returns whether that went well.

    `sensor` calls the kernels that make the scans, if those are not the ones that flatten clouds. The two shares take
    about as long as each other, and are in an order in which they seldom need the same kernel at once.
    """
    first: list[Job] = [_see, _stop, _search]
    second: list[Job] = [_follow, sensor or _flatten_a_cloud]
    if only_basics:
        return compile_apart(first, second)
    return compile_apart([*first, _see_what_changes], [*second, _meet_others])


def _freeze_garbage() -> None:
    """Numba leaves so many objects behind that one full garbage collection would take longer than a control period."""
    gc.collect()
    gc.freeze()


def _robot() -> Robot:
    return Robot(footprint=((-0.2, -0.2), (0.2, -0.2), (0.2, 0.2), (-0.2, 0.2)), max_reverse_speed=0.2)


def _scan(now: float = 0.0, pose: Pose = _ORIGIN) -> Scan:
    return Scan(now, pose, 0.0, math.tau / 90, np.full(90, 5.0 + now), 0.3, 10.0)


def _see() -> None:
    """A lidar in a still world."""
    read_beams(_scan(), np.asarray(_scan().ranges), _ORIGIN)
    world = World(_robot().body)  # not before, since the other process begins with its kernels
    for now in (0.0, 0.1, 0.2, 0.3):
        world.see_scan(replace(_scan(now / 100), time=now), _ORIGIN)


def _stop() -> None:
    """A corridor; and a robot that touches something, whose cycle goes straight to the gate."""
    controller = Controller(robot := _robot())
    controller.world.see("post", Circle(0, 0, 0.2), 0.0)
    near = controller.world.nearby(0.0, 0.0, 1.0, 0.0, 1.0, 0.0)
    corridor(robot.body, near, plans.braking(limits_of(robot), np.ones(plans.COLUMNS), 0.0), 0.1)
    controller.set_path([[0, 0], [4, 0]])
    controller.step(0.0, Odometry(0.0, _ORIGIN, (0.1, 0.0, 0.0)))


def _search() -> None:
    """A route round a post."""
    robot = _robot()
    world, mobility = World(robot.body), mobility_of(limits_of(robot))
    world.see("post", Circle(1, 0, 0.2), 0.0)
    list(search(Request(robot.body, mobility, 0.1, np.zeros(3), None, (3.0, 0.0, 0.0), 0.1, []), world, world.sight))


def _follow() -> None:
    """A path that is free."""
    controller, pose, velocity = Controller(_robot()), _ORIGIN, _ORIGIN
    controller.set_path([[0, 0], [4, 0]])
    for cycle in range(20):
        pose, velocity = _moved(controller, Odometry(cycle * controller.period, pose, velocity))


def _see_what_changes() -> None:
    """Things that move, lidars that fail, and the searches that are too rare for one short drive to meet."""
    scan, nearer = _scan(), np.array(_scan().ranges)
    beams, movers = read_beams(scan, nearer.copy(), _ORIGIN), Movers()
    was_free(beams, 0.0, 0.0, 0.0, 0.0)
    nearer[:3] = 2.0
    movers.add(read_beams(replace(scan, time=0.1), nearer, _ORIGIN), deque([beams]))
    movers.predicted(0.1, 0.1)
    wall_has_moved(steady([beams, beams]), beams, np.empty((0, COLUMNS)))
    robot = _robot()
    body, world = robot.body, World(robot.body)
    for each in (scan, replace(scan, pose=(1.0, 0.0, 0.0)), replace(scan, ranges=0 * nearer)):  # frozen, then blind
        world.see_scan(each, each.pose)
    for now in (0.1, 0.2, 0.3):  # and working
        world.see_scan(_scan(now), _ORIGIN)
    world.hidden(0.0, 0.0, 1.0, 0.3, 1.0)
    world.carry(0.0, 0.0, 0.0)
    world.see("post", Circle(1, 0, 0.2), 0.0)
    request = Request(body, mobility_of(limits_of(robot)), 0.1, np.zeros(3), None, (3.0, 0.0, 0.0), 0.1, [np.ones(2)])
    list(search(request, world, world.sight))
    are_clear(np.zeros((1, 3)), body, 0.1, world.standing)


def _meet_others() -> None:
    """A drive past a walker, to another robot."""
    robot = _robot()
    controller, pose, velocity = Controller(robot), _ORIGIN, _ORIGIN
    world, walker = controller.world, Circle(0, 0, 0.2)
    world.see_grid(Grid(np.ones((2, 2), bool), 0.1, (0.0, 3.0, 0.0)), "costmap")
    world.see("notched", Polygon([[1, -0.2], [1.4, -0.2], [1.2, 0], [1.4, 0.2], [1, 0.2]]), 0.0)
    controller.set_path([[0, 0], [4, 0]])
    for cycle in range(70):
        now = cycle * controller.period
        if cycle == 15:
            controller.set_goal([3, 1])
            controller.move_task(0.0, 0.0, 0.0)
        world.see_scan(_scan(now, pose), pose)
        world.see("walker", walker, now, (0.5, 2.0 - 0.4 * now, 0.0))
        pose, velocity = _moved(controller, Odometry(now, pose, velocity))
        if cycle > 60:
            world.see_intent(replace(controller.intent("itself").moved(0.0, -1.0, 0.0), token=-1))
        controller.stop_if_silent(now)
    _call_the_rare(robot)


def _moved(controller: Controller, odometry: Odometry) -> tuple[Pose, Velocity]:
    """The state after one cycle, of a robot that does as it is told."""
    velocity = controller.step(odometry.time, odometry).velocity
    return advance(*odometry.pose, velocity, velocity, controller.period), velocity


def _call_the_rare(robot: Robot) -> None:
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
