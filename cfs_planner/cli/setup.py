"""`cfs-planner setup`."""

import sys
from argparse import Namespace
from contextlib import ExitStack

from cfs_planner.base.errors import InputError, within
from cfs_planner.cli.progress import Progress
from cfs_planner.replay.bag import Bag
from cfs_planner.replay.findings import read_bag
from cfs_planner.setup import Reading, read_nav2_file
from cfs_planner.setup.writing import parameter_file


def run(options: Namespace) -> int:
    """Print a parameter file."""
    if options.nav2 is None and options.bag is None:
        raise InputError("give --nav2 FILE, --bag BAG or both")
    if options.nav2 is None and (options.controller or options.namespace):
        raise InputError("--controller and --namespace choose within Nav2's file, so they need --nav2")
    files = options.nav2 or []
    reading = read_nav2_file(files[0], options.namespace, options.controller, files[1:]) if files else Reading()
    with within(" and ".join(map(str, files))):
        reading.settings()
    if options.bag is not None:
        with ExitStack() as stack, within(options.bag):
            stack.callback(Progress.end)
            read_bag(Bag(options.bag, stack), reading, Progress("Reading the odometry"))
    if any(reading.values.get(name, [""])[0] for name in ("scan_topics", "cloud_topics")):
        reading.offer("require_scan", True, "it has a sensor, and should not move without it")
    origin = " and ".join(str(path) for path in (*files, options.bag) if path is not None)
    sys.stdout.buffer.write(f"{parameter_file(reading, origin)}\n".encode())  # YAML is UTF-8 in any locale
    if not sys.stdout.isatty():
        print("".join(f"Assumed: {line}\n" for line in reading.assumed), end="", file=sys.stderr)
    return 0
