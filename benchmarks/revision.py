"""A cycle in clutter and the paper's solve, beside those of another commit: python -m benchmarks.revision REVISION.

The two versions take turns, scene by scene, so that a change in the machine's speed falls on both alike.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROOT, SEEDS, ROUNDS = Path(__file__).parent.parent, range(12), 3
WORKER = """
import json, sys, time
from dataclasses import replace
from cfs_planner import Scene, drive, load_scene
from cfs_planner.sim.generate import cluttered_world

def solve_seconds(clearance):
    scene = load_scene("paper_1")
    scene = replace(scene, trajectory=replace(scene.trajectory, points=100, clearance=clearance))
    for _ in range(50):
        began = time.perf_counter()
        scene.plan()
        yield time.perf_counter() - began

for line in sys.stdin:
    job = json.loads(line)
    seconds = solve_seconds(job) if isinstance(job, str) else drive(Scene(**cluttered_world(job))).cycle_seconds
    print(json.dumps(list(seconds)), flush=True)
"""


def worker(folder):
    """A process that runs the version in a folder."""
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": folder}
    return subprocess.Popen([sys.executable, "-c", WORKER], env=os.environ | {"PYTHONPATH": str(folder)}, **options)


def in_turns(workers, job):
    """For each worker, the least of each time over some rounds. A run repeats exactly."""
    times = [[] for _ in workers]
    for _ in range(ROUNDS):
        for own, process in zip(times, workers, strict=True):
            print(json.dumps(job), file=process.stdin, flush=True)
            own.append(json.loads(process.stdout.readline()))
    return [1e3 * np.min(own, axis=0) for own in times]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    revision = parser.parse_args().revision
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", revision], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with worker(ROOT) as ours, worker(folder) as theirs:
            workers = ours, theirs
            cycles = [np.concatenate(own) for own in zip(*(in_turns(workers, seed) for seed in SEEDS), strict=True)]
            rows = {f"A cycle in clutter, percentile {p}": [np.percentile(own, p) for own in cycles] for p in (50, 99)}
            for clearance in ("waypoints", "swept"):
                rows[f"Scenario 1, 100 points, {clearance}"] = list(map(np.median, in_turns(workers, clearance)))
    print(f"| | Here, ms | {revision}, ms | Ratio |\n|---|---|---|---|")
    for name, (here, there) in rows.items():
        print(f"| {name} | {here:.2f} | {there:.2f} | {here / there:.2f} |")


if __name__ == "__main__":
    main()
