"""The paper's table, and how the planner scales."""

import time
import tracemalloc
from dataclasses import replace
from unittest import mock

import numpy as np

from cfs_planner import load_scene

from benchmarks import peers

ROWS = [(1, 30), (1, 40), (1, 50), (1, 100), (2, 30), (2, 40), (2, 50), (2, 60)]
PEER_BACK_ENDS = {"daqp": peers.Daqp, "piqp": peers.Piqp}


def scene_of(scenario, points):
    scene = load_scene(f"paper_{scenario}")
    return replace(scene, trajectory=replace(scene.trajectory, points=points))


def median_run(run, seconds=0.3):
    """The median of repeated runs, after one that is not counted."""
    run()
    runs, began = [], time.perf_counter()
    while len(runs) < 3 or time.perf_counter() - began < seconds:
        runs.append(run())
    return sorted(runs, key=lambda one: one.seconds)[len(runs) // 2]


def cfs(scene, solver):
    """The whole of `plan`, set-up included."""

    def run():
        began = time.perf_counter()
        result = scene.plan(solver)
        share = result.build_seconds / (result.build_seconds + result.solve_seconds)
        return peers.Run(result.cost, result.iterations, time.perf_counter() - began, share)

    if solver not in PEER_BACK_ENDS:
        return median_run(run)
    with mock.patch("cfs_planner.trajectory.problem.make_solver", lambda name: PEER_BACK_ENDS[name]()):
        return median_run(run)


def best_of(runners):
    """The fastest of a peer's settings among those that come within 1% of its own lowest cost."""
    tried = [(run(), run) for run in runners]
    least = min((one.cost for one, _ in tried if one.cost == one.cost), default=np.nan)
    good = [pair for pair in tried if pair[0].cost <= 1.01 * least] or tried
    return median_run(min(good, key=lambda pair: pair[0].seconds)[1], 0.0)


def table():
    """Print the table, and return {(scenario, points): {method: Run}}."""
    print("| Scenario | Points | Method | Cost | Iterations | ms | ms each | Convex set / solving | IPOPT over this |")
    print("|---|---|---|---|---|---|---|---|---|")
    results = {}
    for row in ROWS:
        scene = scene_of(*row)
        runs = {f"CFS, {name}": cfs(scene, name) for name in ("active_set", "osqp", "clarabel", *PEER_BACK_ENDS)}
        runs |= {"IPOPT": best_of(peers.ipopt_runners(scene)), "SLSQP": best_of(peers.slsqp_runners(scene))}
        for name, run in runs.items():
            split = "" if run.build is None else f"{run.build:.0%} / {1 - run.build:.0%}"
            cost = f"{run.cost:.1f}" if np.isfinite(run.cost) else "failed"
            times = f"{1e3 * run.seconds:.2f} | {1e3 * run.seconds / max(run.iterations, 1):.3f}"
            ratio = runs["IPOPT"].seconds / run.seconds
            print(
                f"| {row[0]} | {row[1]} | {name} | {cost} | {run.iterations} | {times} | {split} | {ratio:.1f} |",
                flush=True,
            )
        results[row] = runs
    return results


def scaling():
    """Print and return {points: (seconds an iteration, peak bytes an iteration)} for scenario 1."""
    print("\n| Points | Iterations | ms an iteration | Peak memory, kB |\n|---|---|---|---|")
    results = {}
    for points in (100, 300, 1000):
        scene = scene_of(1, points)
        run = cfs(scene, "active_set")
        tracemalloc.start()
        scene.plan()
        results[points] = run.seconds / run.iterations, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {points} | {run.iterations} | {1e3 * results[points][0]:.3f} | {results[points][1] / 1e3:.0f} |")
    return results
