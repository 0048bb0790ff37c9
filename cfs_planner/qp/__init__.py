"""Solves one convex sub-problem. `problem` has the interface, and each other file is one back end."""

from importlib import import_module

from cfs_planner.base.errors import unknown
from cfs_planner.qp.problem import Solver

BACK_ENDS = {
    "active_set": ("active_set", "ActiveSetSolver"),
    "osqp": ("osqp_solver", "OsqpSolver"),
    "clarabel": ("conic", "ConicSolver"),
}


def make_solver(name: str) -> Solver:
    """A new solver. Its library is imported only now."""
    if name not in BACK_ENDS:
        raise unknown("solver", name, BACK_ENDS)
    module, solver = BACK_ENDS[name]
    return getattr(import_module(f"{__name__}.{module}"), solver)()
