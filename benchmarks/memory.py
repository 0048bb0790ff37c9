"""Resident memory and CPU while a robot shuttles through clutter: python -m benchmarks.memory [--minutes N]."""

import argparse
import re
import time
from pathlib import Path

from cfs_planner import Controller, Scene
from cfs_planner.control.warm_up import warm_up_leanly
from cfs_planner.sim.generate import cluttered_world
from cfs_planner.sim.simulator import Simulator


def resident_megabytes():
    return int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60, help="of simulated time")
    minutes = parser.parse_args().minutes
    warm_up_leanly()
    scene = Scene(**cluttered_world(0), simulation={"range_noise": 0.01})
    simulator, controller, trips = Simulator(scene), Controller(scene.robot, scene), 0
    began = time.perf_counter(), time.process_time()
    print("| Simulated minutes | Trips | Resident, MB |\n|---|---|---|")
    for minute in range(1, minutes + 1):
        while simulator.time < 60 * minute:
            if not controller.active:
                controller.set_goal((scene.goal, scene.start)[trips % 2])
                trips += 1
            controller.world.see_scan(simulator.scan(scene.lidar), simulator.pose)
            simulator.command(controller.step(simulator.time, simulator.odometry()).velocity)
            simulator.advance(controller.period)
        if minute == 1 or minute % 10 == 0:
            print(f"| {minute} | {trips} | {resident_megabytes():.0f} |", flush=True)
    cores = (time.process_time() - began[1]) / (time.perf_counter() - began[0])
    print(f"\nIt used {cores:.2f} cores. Contact: {simulator.contact or 'none'}.")


if __name__ == "__main__":
    main()
