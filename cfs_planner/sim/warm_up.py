"""Compiles what the simulator and `plan` need beyond the controller."""

from cfs_planner.base.compilers import compile_apart
from cfs_planner.control.warm_up import compile_controller
from cfs_planner.sim.examples import example_path
from cfs_planner.sim.lidar import Lidar
from cfs_planner.sim.scene import load_scene
from cfs_planner.sim.simulator import Simulator


def compile_everything() -> bool:
    """Fill the cache. Returns whether that went well."""
    return compile_controller() and compile_apart([_plan], [_scan, _simulate])


def compile_drive(is_still: bool = False) -> bool:
    """Fill the cache for a simulated drive, which has a lidar and no clouds. Returns whether that went well.

    If its scene `is_still`, a third of the kernels will hardly be needed, and are left until they are.
    """
    return compile_controller(sensor=_scan, only_basics=is_still)


def _plan() -> None:
    for name in ("shapes", "demo"):
        load_scene(example_path(name)).plan()


def _scan(sweep_time: float = 0.0) -> None:
    simulator = Simulator(load_scene(example_path("playground")))
    simulator.advance(0.1)
    simulator.scan(Lidar(sweep_time=sweep_time))


def _simulate() -> None:
    _scan(sweep_time=0.1)
    for solver in ("active_set", "osqp"):
        load_scene(example_path("paper_2")).plan(solver)
