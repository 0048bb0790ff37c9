"""Robots of mixed size and drive on errands in a warehouse: python -m benchmarks.fleet [--robots N ...] [--minutes M].

The radio takes 0.3 s and loses 20%. The warehouse grows with the fleet, so the density stays the same. Errands done are
compared with those of the same robots driving alone. Exits with 1 after contact, or if a robot stands for two minutes.
"""

import argparse
import logging
import math
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from cfs_planner import Scene, warm_up
from cfs_planner.sim.fleet import Broadcast, Company
from cfs_planner.sim.pilot import Pilot

from test.oracle import box

BLOCK = np.array([11.0, 8.0])  # m: two racks with a one-lane aisle between them, and wide ones round them
RACKS = box(2.0, 1.5, 9.0, 3.35), box(2.0, 4.65, 9.0, 6.5)
STATIONS = (0.3, 2.3), (0.3, 5.7), (10.7, 2.3), (10.7, 5.7), (3.5, 0.5), (7.5, 7.5)
ROBOTS_A_BLOCK, STUCK = 2.5, 120.0
KINDS = [
    {"footprint": box(-0.4, -0.3, 0.4, 0.3), "max_speed": 1.0, "max_acceleration": 0.8},
    {"radius": 0.25, "max_speed": 0.8, "max_acceleration": 1.0},
    {"drive": "omni", "footprint": box(-0.3, -0.3, 0.3, 0.3), "max_speed": 1.0, "max_acceleration": 1.0},
    {"footprint": box(-0.3, -0.22, 0.3, 0.22), "max_speed": 1.2, "max_acceleration": 1.2},
    {"drive": "ackermann", "footprint": box(-0.15, -0.22, 0.55, 0.22), "min_turning_radius": 0.7, "max_speed": 1.0},
]


def warehouse(count, seed):
    """The scene, and each robot's errands. An errand is to a station from 5 to 20 m away, which others may want too."""
    blocks, rng = math.ceil(count / ROBOTS_A_BLOCK), np.random.default_rng(seed)
    columns = next(n for n in range(round(math.sqrt(blocks)), blocks + 1) if blocks % n == 0)
    corners = np.array([BLOCK * divmod(index, blocks // columns) for index in range(blocks)])
    walls = [{"keep_in": box(-1.5, -1.5, *corners.max(axis=0) + BLOCK + 1.5)}]
    walls += [{"polygon": (corner + rack).tolist()} for corner in corners for rack in RACKS]
    stations = (corners[:, None] + STATIONS).reshape(-1, 2)
    stations = stations[[i for i, s in enumerate(stations) if not (np.hypot(*(stations[:i] - s).T) < 1.5).any()]]
    starts = rng.permutation(len(stations))[:count]
    robots, errands = [], []
    for index, start in enumerate(starts):
        tour = [stations[start]]
        for _ in range(200):
            apart = np.hypot(*(stations - tour[-1]).T)
            tour.append(rng.choice(stations[(apart > 5) & (apart < 20)]))
        robot = KINDS[index % len(KINDS)] | {"max_reverse_speed": 0.3}
        robots.append({"start": [*tour[0], math.pi / 2], "goal": tour[1], "robot": robot})
        errands.append(iter(tour[2:]))
    keys = {"control_frequency": 10, "goal_tolerance": 0.4, "radio": {"delay": 0.3, "lost": 0.2, "range": 20}}
    lidar = {"beams": 360, "range": 10}
    return Scene(**robots[0], robots=robots[1:], obstacles=walls, lidar=lidar, **keys), errands


def run(count, seed, minutes, only=None):
    """Errands done, errands given up, contacts, the longest stand in s, and the mean cycle in ms."""
    scene, errands = warehouse(count, seed)
    chosen = range(count) if only is None else [only]
    members = scene.members()
    pilots, errands = [Pilot(members[index]) for index in chosen], [errands[index] for index in chosen]
    company, broadcast = Company([p.simulator for p in pilots]), Broadcast(pilots, scene.radio, seed)
    ends, stood, longest = [], [(0.0, p.simulator.pose) for p in pilots], 0.0
    while (now := pilots[0].simulator.time) < 60 * minutes and not any(p.simulator.contact for p in pilots):
        company.place()
        broadcast.exchange(now)
        for index, pilot in enumerate(pilots):
            if (state := pilot.step().state) in ("reached", "blocked"):
                ends.append(state)
                pilot.controller.set_goal(next(errands[index]))
            if math.dist(stood[index][1][:2], pilot.simulator.pose[:2]) > 1.0:
                stood[index] = now, pilot.simulator.pose
            longest = max(longest, now - stood[index][0])
        for pilot in pilots:
            pilot.advance()
            pilot.states.clear()
    cycle = 1e3 * np.mean(np.concatenate([pilot.cycles for pilot in pilots]))
    return ends.count("reached"), ends.count("blocked"), sum(bool(p.simulator.contact) for p in pilots), longest, cycle


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robots", type=int, nargs="+", default=[2, 5, 10, 20, 50])
    parser.add_argument("--minutes", type=float, default=10.0, help="of simulated time (default 10)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--together-only", action="store_true", help="leave out the drives alone, which halves the time"
    )
    parser.add_argument("--jobs", type=int, default=2)
    options, failed = parser.parse_args(), False
    logging.disable(logging.WARNING)
    warm_up()
    print(
        "| Robots | Errands | Alone | Share | Given up | Contact | Longest stand, s | Mean cycle, ms |\n"
        + "|---" * 8
        + "|"
    )
    with ProcessPoolExecutor(options.jobs) as pool:
        for count in options.robots:
            runs = [
                pool.submit(run, count, options.seed, options.minutes, only)
                for only in (None, *range(count * (not options.together_only)))
            ]
            (done, given_up, contacts, longest, cycle), alone = runs[0].result(), sum(r.result()[0] for r in runs[1:])
            figures = (
                f"{f'{done / alone:.0%}' if alone else ''} | {given_up} | {contacts} | {longest:.0f} | {cycle:.2f}"
            )
            print(f"| {count} | {done} | {alone or ''} | {figures} |", flush=True)
            failed |= contacts > 0 or longest > STUCK
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
