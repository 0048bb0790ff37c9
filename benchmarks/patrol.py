"""A long patrol of four rooms, with drift and doors that open and shut: python -m benchmarks.patrol [--minutes N].

A localiser renews each goal once a second. Exits with 1 unless every goal is reached without contact.
"""

import argparse
import logging
import resource
import sys
import time
from itertools import cycle

import numpy as np

from cfs_planner import Controller, Scene, warm_up
from cfs_planner.geometry.poses import composed, shift_between
from cfs_planner.sim.simulator import Simulator

from test.oracle import box

GOALS = (6, 1.5), (10, 8.5), (14.5, 1.5), (6, 8.5), (1.5, 2), (14, 8)
DOORS = [box(x, y - 0.06, x + 1, y + 0.06) for x in (2.5, 11.5) for y in (4, 6)]
SPANS = (0, 2.5), (3.5, 11.5), (12.5, 16)
WALLS = [{"keep_in": box(0, 0, 16, 10)}, {"polygon": box(7.94, 0, 8.06, 4)}, {"polygon": box(7.94, 6, 8.06, 10)}]
WALLS += [{"polygon": box(left, y - 0.06, right, y + 0.06)} for y in (4, 6) for left, right in SPANS]
SHUT, OPEN, LONGEST_LEG = (5, 20), (20, 60), 240  # s


class Doors:
    """Each shuts now and then, but never on the robot."""

    def __init__(self, rng):
        self._rng, self._shut, self._due = rng, np.zeros(len(DOORS), bool), rng.uniform(*OPEN, len(DOORS))

    def swing(self, simulator):
        is_clear = np.hypot(*(np.mean(DOORS, axis=1) - simulator.pose[:2]).T) > 1.8
        for index in np.flatnonzero((self._due < simulator.time) & (self._shut | is_clear)):
            self._shut[index] ^= True
            self._due[index] = simulator.time + self._rng.uniform(*(SHUT if self._shut[index] else OPEN))
            simulator.rearrange([*WALLS, *({"polygon": DOORS[door]} for door in np.flatnonzero(self._shut))])


def leg(simulator, controller, doors, goal, cycles):
    """Drive to a goal, and note each cycle's time and seconds. Returns how it ended."""
    for step in range(round(LONGEST_LEG / controller.period)):
        odometry, scan = simulator.odometry(), None if step % 2 else simulator.scan(simulator.scene.lidar)
        if step % 20 == 0:
            doors.swing(simulator)
            controller.set_goal(composed(shift_between(simulator.pose, odometry.pose), (*goal, 0.0))[:2])
        began = time.perf_counter()
        if scan is not None:
            controller.world.see_scan(scan, simulator.scanned_from)
        command = controller.step(simulator.time, odometry)
        cycles.append((simulator.time, time.perf_counter() - began))
        simulator.command(command.velocity)
        simulator.advance(controller.period)
        if simulator.contact or not controller.active:
            return simulator.contact or f"{command.state} {command.reason}".strip()
    controller.stop()
    return "out of time"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60.0, help="of simulated time (default 60)")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    warm_up()
    faults = {"odometry_drift": 0.003, "range_noise": 0.01, "random_seed": options.seed}
    keys = {"robot": {"radius": 0.3, "max_speed": 0.8}, "lidar": {"beams": 450, "range": 12}, "simulation": faults}
    scene = Scene(start=(1, 5, 0), goal=GOALS[0], obstacles=WALLS, patience=30, **keys)
    simulator, controller = Simulator(scene), Controller(scene.robot, scene)
    doors, goals, missed = Doors(np.random.default_rng(options.seed)), cycle(GOALS), 0
    print("| Until minute | Goals | Mean cycle, ms | Hits remembered | Peak memory, MB |\n|---|---|---|---|---|")
    for minute in np.linspace(0, options.minutes, 7)[1:]:
        cycles, ends = [], []
        while simulator.time < 60 * minute and not simulator.contact:
            ends.append(leg(simulator, controller, doors, next(goals), cycles))
        failures = [end for end in ends if end != "reached"]
        hits = len(controller.world.nearby(*simulator.odometry().pose[:2], 50.0, simulator.time, 0.0, 0.0).dots.discs)
        figures = f"{1e3 * np.mean(cycles, axis=0)[1]:.2f} | {hits} | {resource.getrusage(0).ru_maxrss / 1024:.0f}"
        print(f"| {minute:g} | {len(ends) - len(failures)} of {len(ends)} | {figures} |", *failures, flush=True)
        missed += len(failures)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
