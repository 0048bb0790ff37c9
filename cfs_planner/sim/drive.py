"""Drives the controller through a scene in the simulator."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import expected
from cfs_planner.control.command import Command
from cfs_planner.control.controller import Controller
from cfs_planner.control.warm_up import warm_up_without_clouds
from cfs_planner.sim.scene import Scene
from cfs_planner.sim.simulator import CONTACTS, Simulator


@dataclass(frozen=True)
class Drive:
    """`status` is `reached`, `collided`, `blocked` or `timeout`, and `reason` says more in words."""

    status: str
    reason: str
    states: Floats
    """Rows (t, x, y, yaw, vx, vy, yaw rate), one for each control period from t = 0."""
    clearance: float
    """The least distance from the outline to any obstacle, measured up to 1 m."""
    cycle_seconds: Floats
    """All of the controller's work in each cycle: sightings, scan, route search and planning."""


Observer = Callable[[Simulator, Controller, Command], None]


def drive(scene: Scene, *, ignore_path: bool = False, observer: Observer | None = None) -> Drive:
    """Run until the robot arrives, touches something, gives up or runs out of time. A run repeats exactly.

    `observer` is called in every cycle, before the command takes effect.
    """
    expected("scene", scene, Scene)
    warm_up_without_clouds()
    simulator = Simulator(scene)
    controller = Controller(simulator.robot, scene)
    if scene.path is None or ignore_path:
        controller.set_goal(scene.goal)
    else:
        controller.set_path(scene.path, scene.goal)
    if scene.map is not None:
        controller.world.see_grid(scene.map)
    for index, obstacle in enumerate(scene.obstacles if scene.lidar is None else ()):
        if not obstacle.moves:
            controller.world.see(index, obstacle, 0.0)
    # The controller gets shapes and poses alone, and has to work out velocities for itself.
    shapes = {index: obstacle.at_rest() for index, obstacle in enumerate(scene.obstacles) if obstacle.moves}
    states, cycles = [simulator.state], []
    sighted: set[int] = set()
    command = Command((0.0, 0.0, 0.0), "idle")
    while not simulator.contact and simulator.time < scene.time_limit - 1e-9:
        now, odometry = simulator.time, simulator.odometry()
        scan = None if scene.lidar is None else simulator.scan(scene.lidar)
        poses = {index: pose for index, _, _, pose in simulator.truth.movers(now)} if scan is None else {}
        began = time.perf_counter()
        if scan is not None:
            controller.world.see_scan(scan, simulator.scanned_from)
        for index in sighted - poses.keys():
            controller.world.forget(index)
        for index, pose in poses.items():
            controller.world.see(index, shapes[index], now, pose)
        sighted = set(poses)
        command = controller.step(now, odometry)
        cycles.append(time.perf_counter() - began)
        if observer is not None:
            observer(simulator, controller, command)
        simulator.command(command.velocity if controller.active else (0.0, 0.0, 0.0))  # the observer may stop it
        while True:
            simulator.advance(controller.period)
            states.append(simulator.state)
            rests = max(map(abs, simulator.velocity)) < 1e-3
            if controller.active or simulator.contact or rests or simulator.time >= scene.time_limit - 1e-9:
                break
        if not controller.active:
            break
    if simulator.contact:
        status, reason = "collided", CONTACTS[simulator.contact]
    else:
        status, reason = "timeout" if controller.active else command.state, command.reason
    return Drive(status, reason, np.array(states), simulator.clearance, np.array(cycles or [0.0]))
