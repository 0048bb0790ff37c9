"""The time of one control cycle, from the scan in to the command out, in generated clutter and crowds.

python -m benchmarks.cycle compares just those two.
"""

import time
from collections import Counter
from dataclasses import replace
from unittest import mock

import numpy as np

from cfs_planner import Circle, Scene, drive
from cfs_planner.qp.active_set import ActiveSetSolver
from cfs_planner.qp.osqp_solver import OsqpEstimator
from cfs_planner.sim.generate import cluttered_world

from benchmarks import horizon_peer

OURS, QP_ALONE, KNOWN, CROWD = "720 beams", "720 beams, OSQP alone", "known pillars", "a crowd of 25"
IPOPT = {"IPOPT's solve alone, among the nearest points": False, "IPOPT's solve alone, given the convex corridor": True}
SEEDS = range(12)
SQUARE = np.array([7.0, 5.0])  # m, half the sides of the place that a crowd walks over
STEP, PATIENCE = 0.4, 40.0  # s between the points of a track, and until the robot gives up


def walk(rng, began):
    """A track (t, x, y) from any side of the square until it leaves, at 0.6 to 1.5 m/s and with turns."""
    side = rng.integers(4)
    inward = np.round([np.cos(side * np.pi / 2), np.sin(side * np.pi / 2)])
    place = SQUARE * np.where(inward, -inward, rng.uniform(-0.9, 0.9, 2))
    heading, speed, turning = side * np.pi / 2 + rng.normal(0, 0.25), rng.uniform(0.6, 1.5), 0.0
    track = [[began, *place]]
    while (abs(place) <= SQUARE).all():
        turning = 0.7 * turning + rng.normal(0, 0.12)  # rad/s
        heading += STEP * turning + (rng.random() < 0.02) * rng.uniform(-1, 1)
        place = place + STEP * speed * rng.normal(1, 0.05) * np.array([np.cos(heading), np.sin(heading)])
        track.append([track[-1][0] + STEP, *place])
    return np.array(track)


def crowd(seed, people=25):
    """A 10 m crossing of a square. Whoever leaves it is replaced, and nobody heeds the robot or is near it at first.

    The controller is given their outlines and poses, but not their velocities.
    """
    rng, start, tracks = np.random.default_rng(seed), np.array([-5.0, 0.0]), []
    for _ in range(people):
        now = rng.uniform(-30, -15)
        while now < PATIENCE:
            track = walk(rng, now)
            if (np.linalg.norm(track[abs(track[:, 0]) < 1.5, 1:] - start, axis=1) > 1.2).all():
                now = track[-1, 0]
                tracks += [track] * int(now > 0)
    limits = {"max_speed": 1.2, "max_reverse_speed": 0.5, "max_yaw_rate": 2.0, "max_acceleration": 2.5}
    return Scene(
        start=[*start, 0.0],
        goal=-start,
        goal_tolerance=0.5,
        time_limit=PATIENCE,
        margin=0.1,
        robot={"drive": "differential", "radius": 0.3, "max_yaw_acceleration": 4.0, **limits},
        obstacles=[{"circle": [0, 0, 0.25], "track": track.tolist()} for track in tracks],
    )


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
        if command.state == "driving" and controller._optimum is not None:
            snapshots.append(horizon_peer.snapshot(controller))

    drive(scene, observer=keep)
    return snapshots


def ipopt(first, in_corridor):
    """A function that times IPOPT on a scene's horizons, with the settings that are fastest on the scene `first`."""
    snapshots = horizons(first)
    times = snapshots[0][0][:, 0]
    timers = [horizon_peer.timer(first, times, in_corridor, settings) for settings in horizon_peer.SETTINGS]
    best = min(timers, key=lambda timer: np.median(np.minimum(timer(snapshots), timer(snapshots))))
    return lambda scene: best(horizons(scene))


def in_turns(cases):
    """Print and return {case: cycle times}, for functions of a seed. They take turns, so all meet the same machine."""
    parts = {name: [] for name in cases}
    for seed in SEEDS:
        # A run repeats exactly, so the lesser of two times takes out what the machine added.
        first, second = ([measure(seed) for measure in cases.values()] for _ in range(2))
        for name, one, other in zip(cases, first, second, strict=True):
            parts[name].append(np.minimum(one, other))
    results = {name: np.concatenate(times) for name, times in parts.items()}
    print("\n| Cycle | Median, ms | 99th percentile, ms | Longest, ms |\n|---|---|---|---|")
    for name, times in results.items():
        print(f"| {name} | " + " | ".join(f"{ms:.2f}" for ms in np.percentile(1e3 * times, [50, 99, 100])) + " |")
    return results


def table(whole=True):
    """Print and return {case: cycle times}. Unless `whole`, the only cases are clutter and a crowd."""
    scenes, crowds = [Scene(**cluttered_world(seed)) for seed in SEEDS], [crowd(seed) for seed in SEEDS]
    outcomes = {}

    def in_crowd(seed):
        result = drive(crowds[seed])
        outcomes[seed] = result.status
        return result.cycle_seconds

    in_clutter = {OURS: cycle_seconds, KNOWN: lambda scene: cycle_seconds(with_posts(scene, 1))}
    if whole:
        in_clutter |= {
            QP_ALONE: osqp_seconds,
            "7,200 beams": lambda scene: cycle_seconds(replace(scene, lidar=replace(scene.lidar, beams=7200))),
            "ten times the pillars": lambda scene: cycle_seconds(with_posts(scene, 10)),
            "720 beams, on the active-set solver": on_active_set,
            **{name: ipopt(scenes[0], in_corridor) for name, in_corridor in IPOPT.items()},
        }
    cases = {name: lambda seed, measure=measure: measure(scenes[seed]) for name, measure in in_clutter.items()}
    results = in_turns(cases | {CROWD: in_crowd})
    print("\nIn the crowds: " + ", ".join(f"{count} {status}" for status, count in Counter(outcomes.values()).items()))
    return results


def crowd_over_clutter(cycles):
    """Rows (what, ratio). The mean counts too, since a search that runs in few cycles does not show in the median."""
    return [
        (f"Cycle: a crowd over clutter ({name}), {average.__name__}", average(cycles[CROWD]) / average(cycles[name]))
        for name in (OURS, KNOWN)
        for average in (np.median, np.mean)
    ]


if __name__ == "__main__":
    for name, ratio in crowd_over_clutter(table(whole=False)):
        print(f"{name}: {ratio:.1f}")
