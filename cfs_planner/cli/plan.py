"""`cfs-planner plan`."""

import json
import logging
import time
from argparse import Namespace
from dataclasses import replace

from cfs_planner.base.errors import within
from cfs_planner.base.jit import first_calls
from cfs_planner.sim.scene import load_scene


def run(options: Namespace) -> int:
    """Plan one scene."""
    scene = load_scene(options.scene)
    if options.points is not None:
        with within("--points"):
            scene = replace(scene, trajectory=replace(scene.trajectory, points=options.points))
    while True:  # a run that had to load a kernel or a library is repeated, so that the time is the planner's own
        loaded, began = first_calls(), time.perf_counter()
        with within(options.scene):
            trajectory = scene.plan(options.solver)
        milliseconds = 1e3 * (time.perf_counter() - began)
        if first_calls() == loaded:
            break
    if options.solver != "active_set" and trajectory.solver not in ("", options.solver):
        logging.getLogger("cfs_planner").warning("--solver is not used: a curved obstacle needs %s", trajectory.solver)
    found = trajectory.waypoints is not None
    if options.json:
        summary = {
            "status": trajectory.status,
            "message": trajectory.message,
            "cost": trajectory.cost if found else None,
            "iterations": trajectory.iterations,
            "solve_ms": round(milliseconds, 3),
            "solver": trajectory.solver,
            "waypoints": [] if trajectory.waypoints is None else trajectory.waypoints.tolist(),
        }
        print(json.dumps(summary), flush=True)
    elif found:
        iterations = f"{trajectory.iterations} iteration" + "s" * (trajectory.iterations != 1)
        print(
            f"{trajectory.status}: cost {trajectory.cost:.6g} with {len(trajectory.times)} points, after"
            f" {iterations} in {milliseconds:.2f} ms on {trajectory.solver}"
        )
    else:
        print(f"no plan: {trajectory.message}")
    if options.plot:
        from cfs_planner.sim.plan_picture import draw_plan

        draw_plan(scene, trajectory, options.plot)
    return 0 if found else 1
