"""Drives the controller through a scene in the simulator."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import expected
from cfs_planner.control.command import Command
from cfs_planner.control.controller import Controller
from cfs_planner.control.warm_up import warm_up_basics, warm_up_without_clouds
from cfs_planner.sim.fleet import Broadcast, Company
from cfs_planner.sim.pilot import Pilot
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
    """All of the controller's work in each cycle: sightings, scan, route search and planning; but no compiling."""
    robots: dict[str, "Drive"] = field(default_factory=dict)
    """Of a scene with several, the drive of each by its name. The status and the clearance above are then the worst."""


Observer = Callable[[Simulator, Controller, Command], None]


def drive(scene: Scene, *, ignore_path: bool = False, observer: Observer | None = None) -> Drive:
    """Run until each robot has arrived or given up, one touches something, or the time is out. A run repeats exactly.

    `observer` is called for each robot in every cycle, before its command takes effect.
    """
    expected("scene", scene, Scene)
    (warm_up_basics if scene.is_still else warm_up_without_clouds)()
    pilots = [Pilot(member, ignore_path) for member in scene.members()]
    company = Company([pilot.simulator for pilot in pilots])
    broadcast, clock = Broadcast(pilots, scene.radio, scene.simulation.random_seed), pilots[0].simulator
    while clock.time < scene.time_limit - 1e-9 and not any(p.simulator.contact for p in pilots):
        company.place()
        broadcast.exchange(clock.time)
        for pilot in pilots if any(pilot.controller.active for pilot in pilots) else ():
            command = pilot.step()
            if observer is not None:
                observer(pilot.simulator, pilot.controller, command)
        for pilot in pilots:
            pilot.advance()
        if all(pilot.rests for pilot in pilots):
            break
    drives = {pilot.scene.name: _outcome(pilot) for pilot in pilots}
    if not scene.robots:
        return drives[scene.name]
    name, worst = min(
        drives.items(), key=lambda item: ("collided", "blocked", "timeout", item[1].status).index(item[1].status)
    )
    reason = worst.reason and f"{name}: {worst.reason}"
    least = min(each.clearance for each in drives.values())
    return replace(drives[scene.name], status=worst.status, reason=reason, clearance=least, robots=drives)


def _outcome(pilot: Pilot) -> Drive:
    simulator, command = pilot.simulator, pilot.command
    if simulator.contact:
        status, reason = "collided", CONTACTS[simulator.contact]
    else:
        status, reason = "timeout" if pilot.controller.active else command.state, command.reason
    return Drive(status, reason, np.array(pilot.states), simulator.clearance, np.array(pilot.cycles or [0.0]))
