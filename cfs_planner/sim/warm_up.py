"""Compiles what the simulator and `plan` need beyond the controller."""

from dataclasses import replace

from cfs_planner.base.compilers import compile_apart
from cfs_planner.control.warm_up import compile_controller
from cfs_planner.sim.examples import example_path
from cfs_planner.sim.lidar import Lidar
from cfs_planner.sim.scene import load_scene
from cfs_planner.sim.simulator import Simulator


def compile_everything() -> bool:
    """Fill the cache. Returns whether that went well."""
    return compile_controller() and compile_apart(_plan, _simulate)


def _plan() -> None:
    for name in ("shapes", "demo"):
        load_scene(example_path(name)).plan()


def _simulate() -> None:
    simulator = Simulator(load_scene(example_path("playground")))
    simulator.advance(0.1)
    for lidar in (Lidar(), replace(Lidar(), sweep_time=0.1)):
        simulator.scan(lidar)
    for solver in ("active_set", "osqp"):
        load_scene(example_path("paper_2")).plan(solver)
