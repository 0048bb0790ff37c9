"""What each stage of a cycle is worth: python -m benchmarks.ablation [--count N] [--first SEED].

It drives the same generated scenes with the whole controller, and then without each stage in turn.
"""

import argparse
import logging
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np

from cfs_planner import Scene, drive
from cfs_planner.control.warm_up import warm_up
from cfs_planner.sim.generate import KINDS, cluttered_world

from benchmarks.cycle import crowd
from test.stages import STAGES, without

WHOLE, TIME_LIMIT = "nothing", 60.0


def clutter(seed, **options):
    return replace(Scene(**cluttered_world(seed, KINDS[seed % len(KINDS)], **options)), time_limit=TIME_LIMIT)


def faulty(seed):
    """Its lidar never dies, since the robot would then wait for good."""
    scene = clutter(seed, varied=True, faulty=True)
    return replace(scene, lidar=scene.lidar and replace(scene.lidar, blind_after=None, frozen_after=None))


SETS = {"Clutter": clutter, "Faulty robots": faulty, "Crowds": crowd}


def outcome(job):
    """Whether it arrived, whether it made contact, and its seconds."""
    stage, name, seed = job
    with without(*[stage] * (stage != WHOLE)):
        result = drive(SETS[name](seed))
    return result.status == "reached", result.status == "collided", result.states[-1, 0]


def cell(outcomes, whole):
    """The time is compared on the scenes in which both arrive."""
    arrived, contacts, seconds = outcomes.T
    both = (arrived > 0) & (whole[:, 0] > 0)
    slower = f"{seconds[both].sum() / whole[both, 2].sum() - 1:+.0%}" if both.any() else "none"
    time = f"{seconds[both].mean():.1f} s" if outcomes is whole else slower
    return f"{arrived.sum():.0f}, {contacts.sum():.0f}, {time}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=30, help="scenes in each set (default 30)")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # the advice on each faulty base
    warm_up()
    seeds, whole = range(options.first, options.first + options.count), {}
    print(f"Of {options.count} drives: arrivals, contacts, and the time\n")
    print("| Without | " + " | ".join(SETS) + " |\n|---|" + "---|" * len(SETS))
    with ProcessPoolExecutor(options.jobs) as pool:
        for stage in (WHOLE, *STAGES):
            found = {name: np.array(list(pool.map(outcome, product([stage], [name], seeds))), float) for name in SETS}
            whole = whole or found
            print(f"| {stage} | " + " | ".join(cell(found[name], whole[name]) for name in SETS) + " |", flush=True)


if __name__ == "__main__":
    main()
