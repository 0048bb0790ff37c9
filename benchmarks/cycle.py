"""The time of one control cycle, from the scan in to the command out, in generated clutter."""

import time
from dataclasses import replace
from unittest import mock

import numpy as np

from cfs_planner import Circle, Scene, drive
from cfs_planner.qp.active_set import ActiveSetSolver
from cfs_planner.qp.osqp_solver import OsqpEstimator
from cfs_planner.sim.generate import cluttered_world

from benchmarks import horizon_peer

OURS, QP_ALONE = "720 beams", "Of that, OSQP alone"
IPOPT = {"IPOPT's solve alone, among the nearest points": False, "IPOPT's solve alone, given the convex corridor": True}


def cycle_seconds(scene):
    return drive(scene).cycle_seconds


def on_active_set(scene):
    with mock.patch("cfs_planner.mpc.horizon.OsqpEstimator", ActiveSetSolver):
        return cycle_seconds(scene)


def osqp_seconds(scene):
    """The time of each QP: handing over the numbers, factorising and iterating."""
    seconds = []

    class Timed(OsqpEstimator):
        def solve(self, problem):
            began = time.perf_counter()
            solution = super().solve(problem)
            seconds.append(time.perf_counter() - began)
            return solution

    with mock.patch("cfs_planner.mpc.horizon.OsqpEstimator", Timed):
        drive(scene)
    return np.array(seconds)


def with_posts(scene, count):
    """The scene's pillars as known shapes, each drawn as `count` posts that fill the same place."""
    turns = np.exp(2j * np.pi * np.arange(count) / count) * (count > 1) / 2
    posts = [
        Circle(o.points[0, 0] + o.radius * turn.real, o.points[0, 1] + o.radius * turn.imag, o.radius * (1 - abs(turn)))
        for o in scene.obstacles[1:]
        for turn in turns
    ]
    return replace(scene, lidar=None, obstacles=[scene.obstacles[0], *posts])


def horizons(scene):
    """The problems that the controller meets on its way through a scene."""
    snapshots = []

    def keep(simulator, controller, command):
        if command.state == "driving":
            snapshots.append(horizon_peer.snapshot(controller))

    drive(scene, observer=keep)
    return snapshots


def ipopt(first, in_corridor):
    """A function that times IPOPT on a scene's horizons, with the settings that are fastest on the scene `first`."""
    snapshots = horizons(first)
    times = snapshots[0][0][:, 0]
    timers = [horizon_peer.timer(first.robot, times, in_corridor, settings) for settings in horizon_peer.SETTINGS]
    best = min(timers, key=lambda timer: np.median(np.minimum(timer(snapshots), timer(snapshots))))
    return lambda scene: best(horizons(scene))


def table():
    """Print and return {case: cycle times}. The cases take turns on each world, so all meet the same machine."""
    scenes = [Scene(**cluttered_world(seed)) for seed in range(12)]
    cases = {
        OURS: cycle_seconds,
        QP_ALONE: osqp_seconds,
        "7,200 beams": lambda scene: cycle_seconds(replace(scene, lidar=replace(scene.lidar, beams=7200))),
        "known pillars": lambda scene: cycle_seconds(with_posts(scene, 1)),
        "ten times the pillars": lambda scene: cycle_seconds(with_posts(scene, 10)),
        "720 beams, on the active-set solver": on_active_set,
        **{name: ipopt(scenes[0], in_corridor) for name, in_corridor in IPOPT.items()},
    }
    parts = {name: [] for name in cases}
    for scene in scenes:
        # A run repeats exactly, so the lesser of two times takes out what the machine added.
        first, second = ([measure(scene) for measure in cases.values()] for _ in range(2))
        for name, one, other in zip(cases, first, second, strict=True):
            parts[name].append(np.minimum(one, other))
    results = {name: np.concatenate(times) for name, times in parts.items()}
    print("\n| Cycle | Median, ms | 99th percentile, ms | Longest, ms |\n|---|---|---|---|")
    for name, times in results.items():
        print(f"| {name} | " + " | ".join(f"{ms:.2f}" for ms in np.percentile(1e3 * times, [50, 99, 100])) + " |")
    return results
