"""Compiles or loads every kernel of the controller, so that none is first called in a control cycle."""

import contextlib
import gc
import math
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np

from cfs_planner.base.jit import cache_folder, fingerprint
from cfs_planner.control.controller import Controller
from cfs_planner.geometry.grid import Grid
from cfs_planner.geometry.lane import Lane, deviation
from cfs_planner.geometry.obstacles import Circle, Polygon
from cfs_planner.mpc import corridor, optimiser
from cfs_planner.perception.beams import Scan, read_beams, was_free
from cfs_planner.perception.clouds import Band, Cloud, Flattener
from cfs_planner.perception.clusters import clusters_of
from cfs_planner.robot import plans
from cfs_planner.robot.description import Robot
from cfs_planner.robot.history import fastest_since
from cfs_planner.robot.limits import advance, limits_of
from cfs_planner.robot.odometry import Odometry
from cfs_planner.robot.prediction import replayed
from cfs_planner.robot.reach import seen_distance
from cfs_planner.robot.response import followed, response_of
from cfs_planner.route.field import blank_field, fill_slowness


@cache
def warm_up() -> None:
    """Drive an imaginary robot that meets everything once. Kernels have one signature, so any robot stands for all."""
    robot = Robot(footprint=((-0.2, -0.2), (0.2, -0.2), (0.2, 0.2), (-0.2, 0.2)), max_reverse_speed=0.2)
    controller, pose, velocity = Controller(robot), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    world, walker = controller.world, Circle(0, 0, 0.2)
    world.see_grid(Grid(np.ones((2, 2), bool), 0.1, (0.0, 3.0, 0.0)))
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
    ranges = np.full(90, 5.0)
    scan = Scan(0.0, (0.0, 0.0, 0.0), 0.0, math.tau / 90, ranges, 0.1, 10.0)
    for each in (scan, replace(scan, pose=(1.0, 0.0, 0.0)), replace(scan, ranges=0 * ranges)):  # frozen, then blind
        world.see_scan(each, each.pose, "failing")
    beams = read_beams(scan, ranges, (0.0, 0.0, 0.0))
    was_free(beams, 0.0, 0.0, 0.0)
    clusters_of(beams, beams, beams)
    seen_distance(robot.body, world.sight, controller.horizon.reference.seed, 0.1)
    world.carry(0.0, 0.0, 0.0)
    Flattener().scan_of(Cloud(0.0, pose, np.eye(3, 4), np.ones((3, 1))), Band(0.1, 2.0, 4.0), robot.body)
    window = 0.0, 0.0, 1.0, 1.0
    field = blank_field(window, robot.body, 0.1)
    list(fill_slowness(field, world.standing(window), robot.body, 0.1, window, [np.zeros(2)]))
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
    """Like `warm_up`, but another process does any compiling, since the compiler's memory is never given back."""
    done = cache_folder() / f"compiled-{fingerprint()}"
    if not done.exists() and subprocess.run([sys.executable, "-m", __name__], check=False).returncode == 0:
        done.touch()
    warm_up()


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        warm_up()
        sys.exit(0)
    sys.exit(130)
