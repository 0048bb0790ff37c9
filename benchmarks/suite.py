"""Drives a set of scenes that are made from public data, and prints the figures. `barn` and `crowds` share it."""

import argparse
import logging
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from cfs_planner import InputError, Scene, drive
from cfs_planner.base.errors import unknown, within
from cfs_planner.base.output import replacing
from cfs_planner.control.warm_up import warm_up
from cfs_planner.sim.simulator import CONTACTS

from test.oracle import broken_limit

BASE_FAULTS = {"delay": 0.1, "lag": 0.1, "gain": 1.05, "motors": 0.8, "odometry_delay": 0.03, "twist_window": 0.1}
FAULTS_WITH_LIDAR = {"slip": 0.02, "odometry_drift": 0.005, "range_noise": 0.01}
"""A robot that is given its obstacles in the odometry frame could not notice that it slips or drifts."""
LIDAR_FAULTS = {"range_min": 0.1, "sweep_time": 0.1, "dropouts": 0.02, "speckle": 0.001, "mixed_pixels": 0.2}
_KINDS = {reason: kind for kind, reason in CONTACTS.items()}


class Outcome(NamedTuple):
    """`contact` is a key of `CONTACTS` and `limit` the name of one that was broken, or else each is ""."""

    status: str
    reason: str
    contact: str
    limit: str
    seconds: float
    clearance: float


def parser_of(description):
    """The options that every set has."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checkout", type=Path, help="the folder of that clone")
    parser.add_argument("--faulty", action="store_true", help="give the base, odometry and lidar a fixed set of faults")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="only the scenes of these names")
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="write the scenes as files, and drive none")
    parser.add_argument("--jobs", type=int, default=2, metavar="N", help="drives at a time (default 2)")
    return parser


def folder_in(checkout, inside, repository):
    """The folder of the data in a clone of `repository`."""
    if not (checkout / inside).is_dir():
        raise InputError(f"{checkout}: it has no folder {inside}; name a clone of {repository}")
    return checkout / inside


def with_faults(scene, seed):
    """The contents of a scene file, with the faults of `--faulty`. The controller is told of none."""
    faults = BASE_FAULTS | {"random_seed": seed}
    if "lidar" not in scene:
        return scene | {"simulation": faults}
    return scene | {"simulation": faults | FAULTS_WITH_LIDAR, "lidar": scene["lidar"] | LIDAR_FAULTS}


def until_rest(scene, states):
    """The seconds that a whole drive took."""
    return states[-1, 0]


def run(options, credit, makers, clock=until_rest):
    """Do what the options ask. `makers(options)` gives each scene's name and a function that makes its contents.
    `clock(scene, states)` times a drive that arrived.

    Returns 1 if the robot touches something fixed, drives into someone or breaks a limit, 2 for bad input, and else 0.
    """
    try:
        if options.jobs < 1:
            raise InputError("--jobs must be at least 1")
        scenes = _chosen(makers(options), options)
        if options.write:
            _write(scenes, options.write)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(credit)
    if options.write:
        print(f"Scenes written to {options.write}: {len(scenes)}")
        return 0
    if options.faulty:
        faults = BASE_FAULTS | (FAULTS_WITH_LIDAR | LIDAR_FAULTS if "lidar" in next(iter(scenes.values())) else {})
        print("Faults:", ", ".join(f"{key} {value}" for key, value in faults.items()))
    warm_up()
    outcomes = []
    # The workers keep quiet about each faulty base.
    with ProcessPoolExecutor(options.jobs, initializer=logging.disable, initargs=(logging.WARNING,)) as pool:
        for name, outcome in zip(scenes, pool.map(partial(outcome_of, clock=clock), scenes.values()), strict=True):
            outcomes.append(outcome)
            figures = f"{outcome.status:8} {outcome.seconds:6.2f} s {100 * outcome.clearance:6.1f} cm"
            remarks = [outcome.reason, outcome.limit and f"it broke {outcome.limit}"]
            print(f"{name:15} {figures}  {'; '.join(filter(None, remarks))}".rstrip(), flush=True)
    print(summary(outcomes))
    return int(any(outcome.limit or outcome.contact not in ("", "was_hit") for outcome in outcomes))


def _chosen(makers, options):
    """The contents of the scenes that are asked for, once they are known to be valid. A seed is a place among all."""
    for name in options.only or ():
        if name not in makers:
            raise unknown("scene", name, makers)
    scenes = {}
    for seed, (name, make) in enumerate(makers.items()):
        if not options.only or name in options.only:
            scenes[name] = with_faults(make(), seed) if options.faulty else make()
            with within(name):
                Scene(**scenes[name])
    return scenes


def _write(scenes, folder):
    for name, contents in scenes.items():
        with replacing(folder / f"{name}.yaml") as file:
            file.write_text(yaml.safe_dump(contents, sort_keys=False, default_flow_style=None, width=120))


def outcome_of(contents, clock):
    """Drive one scene. Contact is judged by the simulator and the limits by the tests' oracle."""
    scene, commands = Scene(**contents), [(0.0, 0.0, 0.0)]
    result = drive(scene, observer=lambda simulator, controller, command: commands.append(command.velocity))
    limit = broken_limit(scene.robot, np.array(commands), scene.period) or ""
    contact = _KINDS[result.reason] if result.status == "collided" else ""
    seconds = (clock if result.status == "reached" else until_rest)(scene, result.states)
    return Outcome(result.status, result.reason, contact, limit, seconds, max(result.clearance, 0.0))


def summary(outcomes):
    """The figures of a whole set. The time is of those that arrived, and the clearance of all."""
    times = [outcome.seconds for outcome in outcomes if outcome.status == "reached"]
    contacts = Counter(outcome.contact for outcome in outcomes)
    return "\n".join(
        [
            f"Arrived: {len(times)} of {len(outcomes)}",
            f"Contact: {', '.join(f'{contacts[kind]} {kind}' for kind in CONTACTS)}",
            f"Broken limits: {sum(bool(outcome.limit) for outcome in outcomes)}",
            f"Mean time: {f'{np.mean(times):.2f} s' if times else 'none arrived'}",
            f"Least clearance: {100 * min(outcome.clearance for outcome in outcomes):.1f} cm",
        ]
    )
