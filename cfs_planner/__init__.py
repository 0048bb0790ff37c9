"""cfs_planner: trajectory planning for mobile robots with the Convex Feasible Set algorithm.

The names in `__all__` are the public Python API. Each is imported on first use, to keep start-up short.
"""

import time
from importlib import import_module
from typing import Any

__version__ = "0.2.0"
_IMPORTED_AT = time.time()  # a file that changes after this may differ from the code that runs

_HOMES = {
    "base.causes": ["Cause"],
    "base.errors": ["InputError"],
    "cfs.constraints": ["Concave", "Convex", "SemiConvex"],
    "cfs.costs": ["QuadraticCost", "SmoothCost"],
    "cfs.general": ["solve"],
    "cfs.iteration": ["Result", "Stopping"],
    "control.command": ["Command"],
    "control.controller": ["Controller"],
    "robot.odometry": ["Odometry"],
    "robot.description": ["Robot"],
    "robot.settings": ["ControlSettings"],
    "control.warm_up": ["warm_up"],
    "geometry.grid": ["Grid"],
    "perception.beams": ["Scan"],
    "perception.intent": ["Intent"],
    "sim.scene": ["Scene", "load_scene"],
    "sim.drive": ["Drive", "drive"],
    "geometry.obstacles": ["Boundary", "Circle", "KeepIn", "Notched", "Polygon"],
    "trajectory.planner": ["Trajectory", "plan"],
    "trajectory.settings": ["TrajectorySettings", "Weights"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
