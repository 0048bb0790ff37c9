"""`cfs-planner drive`."""

import json
import logging
import sys
from argparse import Namespace
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import InputError, within
from cfs_planner.base.output import check_writable
from cfs_planner.base.records import known_keys, settings_of
from cfs_planner.base.text import parse_yaml
from cfs_planner.control.command import Command
from cfs_planner.control.controller import Controller
from cfs_planner.sim.drive import Drive, drive
from cfs_planner.sim.faults import Simulation
from cfs_planner.sim.lidar import Lidar
from cfs_planner.sim.scene import Scene, load_scene
from cfs_planner.sim.simulator import Simulator
from cfs_planner.sim.warm_up import compile_drive


def run(options: Namespace) -> int:
    """Drive each scene in turn. All are read first, so that a mistake in the last does not waste the wait."""
    names = options.scenes
    scenes = [_adjusted(load_scene(name), options) for name in names]
    if options.incident:
        check_writable(options.incident)
    compile_drive(all(scene.is_still for scene in scenes))
    width, results = max(len(name) for name in [*names, "scene"]), []
    for index, (name, scene) in enumerate(zip(names, scenes, strict=True)):
        with within(name):
            result = _drive(scene, options, index)
        results.append(result)
        count = f"{index + 1}/{len(names)}".rjust(2 * len(str(len(names))) + 1)
        if options.json:
            print(json.dumps(_summary(name, result)), flush=True)
            if sys.stderr.isatty() and not sys.stdout.isatty():
                print(f"\r{count} driven", end="\n" if len(results) == len(names) else "", file=sys.stderr)
            continue
        if index == 0:
            print(f"{'':{len(count)}}  {'scene':{width}}  status    time s  clearance m  cycle ms p50    p99")
        cycle = _cycle_ms(result.cycle_seconds)
        figures = f"{result.states[-1, 0]:6.2f}  {result.clearance:11.3f}  {cycle['p50']:12.2f} {cycle['p99']:6.2f}"
        print(f"{count}  {name:{width}}  {result.status:8}  {figures}  {result.reason}".rstrip(), flush=True)
    if len(results) > 1 and not options.json:
        times = [result.states[-1, 0] for result in results if result.status == "reached"]
        cycle = _cycle_ms(np.concatenate([result.cycle_seconds for result in results]))
        print(
            ", ".join(f"{count} {status}" for status, count in Counter(r.status for r in results).most_common())
            + (f"; mean time to arrive {np.mean(times):.2f} s" if times else "")
            + f"; least clearance {min(r.clearance for r in results):.3f} m"
            + f"; cycle p50 {cycle['p50']:.2f} ms, p99 {cycle['p99']:.2f} ms"
        )
    return 0 if all(result.status == "reached" for result in results) else 1


def _adjusted(scene: Scene, options: Namespace) -> Scene:
    if options.noise and scene.lidar is None:
        logging.getLogger("cfs_planner").warning("--noise has no effect on a scene without a lidar")
    for flag, key, value in (("--delay", "delay", options.delay), ("--noise", "range_noise", options.noise)):
        if value is not None:
            with within(flag):
                simulation = replace(scene.simulation, **{key: value})
            scene = replace(scene, simulation=simulation)
    for fault in options.fault:
        with within(f"--fault {fault}"):
            scene = _with_fault(scene, *fault.partition("=")[::2])
    return scene


def _with_fault(scene: Scene, key: str, text: str) -> Scene:
    (key,) = known_keys({key: None}, [*settings_of(Simulation), *settings_of(Lidar)])
    if not text.strip():
        raise InputError("it needs a value, as in lag=0.3")
    if key in settings_of(Simulation):
        return replace(scene, simulation=replace(scene.simulation, **{key: parse_yaml(text)}))
    if scene.lidar is None:
        raise InputError("the scene has no lidar")
    return replace(scene, lidar=replace(scene.lidar, **{key: parse_yaml(text)}))


def _drive(scene: Scene, options: Namespace, index: int) -> Drive:
    recording, controllers = None, {}
    if options.plot:
        from cfs_planner.sim.drive_picture import Recording, draw_drive

        recording = Recording()

    def observe(simulator: Simulator, controller: Controller, command: Command) -> None:
        controllers[simulator.scene.name] = controller
        if recording is not None:
            recording(simulator, controller, command)

    def named(path: Path, robot: str = "") -> Path:
        own = [str(index + 1), Path(options.scenes[index]).stem] * (len(options.scenes) > 1)
        return path.with_stem("_".join([path.stem, *own, *[robot] * bool(robot and scene.robots)]))

    result = drive(scene, ignore_path=options.ignore_path, observer=observe)
    if recording is not None:
        title = f"{result.status}: {result.reason}" if result.reason else result.status
        draw_drive(scene, recording, named(options.plot), title)
    for name, controller in controllers.items() if options.incident else ():
        controller.save_incident(path := named(options.incident, name))
        if path != options.incident:
            print(f"Saved {path}", file=sys.stderr)
    return result


def _cycle_ms(seconds: Floats) -> dict[str, float]:
    return dict(zip(("p50", "p99", "max"), np.percentile(1e3 * seconds, [50, 99, 100]).round(3).tolist(), strict=True))


def _summary(name: str, result: Drive) -> dict[str, object]:
    return {
        "scene": name,
        "status": result.status,
        "reason": result.reason,
        "clearance": round(result.clearance, 4),
        "cycle_ms": _cycle_ms(result.cycle_seconds),
        "states": result.states.round(6).tolist(),
    } | ({"robots": {own: _summary(name, each) for own, each in result.robots.items()}} if result.robots else {})
