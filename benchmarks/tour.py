"""Tours of Nav2's demonstration maps under the whole of Nav2, with MPPI and with the plugin: python -m benchmarks.tour.

It needs Nav2 and this workspace sourced, and runs in real time, so leave the machine alone meanwhile.
"""

import argparse
import math
import re
import sys
import time
from pathlib import Path

import numpy as np
import yaml

from cfs_planner.ros.simulation.processes import isolate

TOURS = {
    "tb3_sandbox": [
        (-2, -0.5, 0),
        (1.8, 0.55, 1.57),
        (-0.55, 1.7, 3.14),
        (0.55, -1.7, 0),
        (-1.7, 0.55, -1.57),
        (1.7, -0.55, 3.14),
    ],
    "depot": [(0, 0, 0), (6, 0, 1.57), (2, 4, 3.14), (-3, 2, -1.57), (-3, -3, 0), (3, -4, 1.57)],
    "warehouse": [(0, 0, 0), (2, -5, -1.57), (-4, 1, 3.14), (3, 2, 0)],
}
"""Each begins at its first pose, and ends there."""
TOURS["walkers"] = TOURS["depot"]
WALKS = [(3, -3, 3, 3, 0.9), (1, 1, 6, 3.5, 1.1), (-1, 5, -1, -1, 0.8), (-5, -1, 1, -1.5, 1.0), (0.5, -5.5, 1, 2, 1.2)]
"""In the depot, five people pace from (x, y) to (x, y) at so many m/s. They heed nobody."""
SUCCEEDED = 4
COLUMNS = "Map", "Controller", "Arrived", "Time", "Recoveries", "Contacts", "Least clearance"
COLUMNS += "Fastest arrival", "CPU driving", "CPU idle", "Memory"


def walkers():
    for *ends, speed in WALKS:
        seconds = math.dist(ends[:2], ends[2:]) / speed
        yield {"circle": [0, 0, 0.25], "track": [[k * seconds, *ends[k % 2 * 2 :][:2]] for k in range(200)]}


def tour(name, controller, options):
    """Drive one, and return its row of the table."""
    from benchmarks.nav2_stack import PLUGIN, Stack, bringup, busy, stock_parameters, usage

    poses, arrived, arrivals = TOURS[name], 0, []
    parameters = stock_parameters(PLUGIN if controller == "cfs" else None, options.shim, options.tolerance)
    parameters["controller_server"]["ros__parameters"]["FollowPath"] |= options.set if controller == "cfs" else {}
    if options.load:  # the stock 20 ms fails any controller on a busy machine
        parameters["bt_navigator"]["ros__parameters"]["default_server_timeout"] = 1000
    map_file = bringup("maps", f"{name.replace('walkers', 'depot')}.yaml")
    with Stack(map_file, poses[0], parameters, options.amcl) as stack:
        if controller == "cfs":
            stack.until(lambda: re.search(r"cfs_planner_FollowPath\]: idle", stack.log), 600)
        if name == "walkers":
            stack.put(list(walkers()))
        time.sleep(2)
        server, first = stack.processes["controller_server"].pid, len(stack.trace)
        began, before = time.monotonic(), usage(server)[0]
        with busy(options.load):
            for pose in [*poses[1:], poses[0]]:
                arrived += stack.result(stack.send(*pose), 300).status == SUCCEEDED
                arrivals.append(max(abs(row[4]) for row in stack.trace[-5:]))
        seconds, (driven, megabytes), trace = time.monotonic() - began, usage(server), np.array(stack.trace[first:])
        contacts, clearance = len(stack.contacts), max(stack.simulator.clearance, 0.0)
        time.sleep(options.idle)
        idle, log = (usage(server)[0] - driven) / max(options.idle, 1e-9), stack.log
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        (options.out / f"{name}-{controller}.log").write_text(log)
        np.savetxt(options.out / f"{name}-{controller}.csv", trace, "%.4f", ",", header="t,x,y,yaw,v,w")
    recoveries = len(re.findall(r"Received request to clear|behavior_server\]: Running", log))
    cells = [name, controller, f"{arrived} of {len(poses)}", f"{seconds:.1f} s", recoveries, contacts]
    cells += [f"{clearance:.2f} m", f"{max(arrivals):.2f} m/s", f"{(driven - before) / seconds:.1%}", f"{idle:.1%}"]
    return [*cells, f"{megabytes:.0f} MB"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maps", nargs="+", choices=TOURS, default=["tb3_sandbox", "depot"])
    parser.add_argument("--controllers", nargs="+", choices=("mppi", "cfs"), default=["mppi", "cfs"])
    parser.add_argument("--amcl", action="store_true", help="localise with AMCL")
    parser.add_argument("--shim", action="store_true", help="put a rotation shim before the controller")
    parser.add_argument("--tolerance", type=float, help="the goal checker's, in m and rad")
    parser.add_argument("--set", type=yaml.safe_load, default={}, metavar="'{KEY: VALUE}'", help="for the plugin")
    parser.add_argument("--load", type=int, default=0, metavar="N", help="keep N other processes busy meanwhile")
    parser.add_argument("--idle", type=float, default=15.0, metavar="S", help="measure the idle CPU for so long")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="keep Nav2's logs and the robot's traces")
    options = parser.parse_args()
    isolate()
    try:
        import rclpy

        from benchmarks.nav2_stack import bringup

        bringup()
    except (ImportError, LookupError, OSError) as error:
        sys.exit(f"This needs Nav2 with nav2_bringup, and a sourced workspace: {error}")
    rclpy.init(args=[])
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    for name in options.maps:
        for controller in options.controllers:
            print("|", " | ".join(map(str, tour(name, controller, options))), "|", flush=True)


if __name__ == "__main__":
    main()
