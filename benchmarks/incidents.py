"""Do incidents repeat, and what does recording cost? python -m benchmarks.incidents [--count N] [--first SEED].

It saves faulty drives, and repeats each in a process that has never driven. Exits with 1 if any comes out otherwise.
"""

import argparse
import gc
import logging
import sys
import tempfile
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from cfs_planner import drive, warm_up
from cfs_planner.explain.repeat import repeat
from cfs_planner.incident.file import read
from cfs_planner.sim.pilot import Pilot

from benchmarks.ablation import clutter
from benchmarks.cycle import crowd
from benchmarks.soak import scene_of


def save(seed, folder):
    """The recorder is begun anew some seconds into the drive, so that its snapshot is of a robot under way."""
    scene, driven, anew = scene_of(seed, faulty=True), None, 1 + seed % 7

    def observe(simulator, controller, command):
        nonlocal driven, anew
        driven = controller
        if simulator.time > anew:
            anew = np.inf
            controller.recorder.forget()

    drive(replace(scene, time_limit=min(scene.time_limit, 60)), observer=observe)
    driven.save_incident(path := Path(folder, f"{seed}.mcap"))
    return path


def repeats(path):
    repetition = repeat(read(path))
    return repetition.from_snapshot and repetition.parting is None


def shuttle(scene, is_on):
    """Yields the seconds of each cycle, of a robot that drives to and fro."""
    pilot, ends = Pilot(scene), [scene.goal, scene.start]
    if not is_on:
        pilot.controller.recorder.following = None
    while True:
        if pilot.step().state in ("reached", "blocked"):
            ends.reverse()
            pilot.controller.set_goal(ends[0])
        pilot.advance()
        pilot.states.clear()
        yield pilot.cycles.pop()


def cost(scene, seconds):
    """The mean cycle with the recorder over that without, taking turns; and the most MB that the recorder holds."""
    cycles = round(seconds * scene.control_frequency)
    times = np.array(
        [pair for _, *pair in zip(range(cycles), shuttle(scene, True), shuttle(scene, False), strict=False)]
    )
    peaks = []
    for is_on in (True, False):
        gc.collect()
        tracemalloc.start()
        peaks.append(
            max(tracemalloc.get_traced_memory()[0] for _ in zip(range(cycles), shuttle(scene, is_on), strict=False))
        )
        tracemalloc.stop()
    return times[:, 0].sum() / times[:, 1].sum(), (peaks[0] - peaks[1]) / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    warm_up()
    seeds = range(options.first, options.first + options.count)
    with tempfile.TemporaryDirectory() as folder:
        with ProcessPoolExecutor(2) as pool:
            paths = list(pool.map(save, seeds, [folder] * len(seeds)))
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            failed = [seed for seed, exact in zip(seeds, pool.map(repeats, paths), strict=True) if not exact]
        size = max(path.stat().st_size for path in paths) / 1e6
    print(
        f"{len(seeds) - len(failed)} of {len(seeds)} repeat exactly; the largest file has {size:.1f} MB",
        *failed,
        flush=True,
    )
    for name, scene, seconds in (("clutter, by lidar", clutter(0), 100), ("a crowd of shapes", crowd(0), 25)):
        ratio, megabytes = cost(scene, seconds)
        print(f"In {name}, recording adds {ratio - 1:.1%} to the mean cycle, and {megabytes:.0f} MB in {seconds} s")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
