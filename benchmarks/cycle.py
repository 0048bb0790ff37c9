"""The time of one control cycle, from the scan in to the command out, in generated clutter."""

from dataclasses import replace
from unittest import mock

import numpy as np

from cfs_planner import Circle, Scene, drive
from cfs_planner.qp.active_set import ActiveSetSolver
from cfs_planner.sim.generate import cluttered_world

from benchmarks import horizon_peer


def worlds(count=12):
    return [Scene(**cluttered_world(seed)) for seed in range(count)]


def cycle_seconds(scenes):
    """Each cycle's time. A run repeats exactly, so the lesser of two takes out what the machine added."""
    return np.concatenate([np.minimum(drive(scene).cycle_seconds, drive(scene).cycle_seconds) for scene in scenes])


def with_posts(scene, count):
    """The scene's pillars as known shapes, each drawn as `count` posts that fill the same place."""
    turns = np.exp(2j * np.pi * np.arange(count) / count) * (count > 1) / 2
    posts = [
        Circle(o.points[0, 0] + o.radius * turn.real, o.points[0, 1] + o.radius * turn.imag, o.radius * (1 - abs(turn)))
        for o in scene.obstacles[1:]
        for turn in turns
    ]
    return replace(scene, lidar=None, obstacles=[scene.obstacles[0], *posts])


def ipopt_seconds(scenes, in_corridor):
    """IPOPT's solve times, with the best of its settings, on the horizons that the controller met."""
    snapshots = []

    def keep(simulator, controller, command):
        if command.state == "driving":
            snapshots.append(horizon_peer.snapshot(controller))

    for scene in scenes:
        drive(scene, observer=keep)
    runs = [
        horizon_peer.solve_times(scenes[0].robot, snapshots, in_corridor, settings)
        for settings in horizon_peer.SETTINGS
    ]
    return min(runs, key=np.median)


def table():
    """Print and return {case: cycle times}."""
    scenes = worlds()

    def on_active_set():
        with mock.patch("cfs_planner.control.horizon.OsqpEstimator", ActiveSetSolver):
            return cycle_seconds(scenes)

    cases = {
        "720 beams": lambda: cycle_seconds(scenes),
        "7,200 beams": lambda: cycle_seconds([replace(s, lidar=replace(s.lidar, beams=7200)) for s in scenes]),
        "known pillars": lambda: cycle_seconds([with_posts(scene, 1) for scene in scenes]),
        "ten times the pillars": lambda: cycle_seconds([with_posts(scene, 10) for scene in scenes]),
        "720 beams, on the active-set solver": on_active_set,
        "IPOPT's solve alone, among the nearest points": lambda: ipopt_seconds(scenes[:4], False),
        "IPOPT's solve alone, given the convex corridor": lambda: ipopt_seconds(scenes[:4], True),
    }
    print("\n| Cycle | Median, ms | 99th percentile, ms | Longest, ms |\n|---|---|---|---|")
    results = {}
    for name, measure in cases.items():
        results[name] = measure()
        print(
            f"| {name} | " + " | ".join(f"{ms:.2f}" for ms in np.percentile(1e3 * results[name], [50, 99, 100])) + " |",
            flush=True,
        )
    return results
