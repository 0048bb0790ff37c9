import os
import subprocess
import sys

from test import interfaces

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
COMPILE = "from cfs_planner.control.warm_up import compile_controller; compile_controller()"


def pytest_configure(config):
    """Compile and generate once, side by side, before any worker starts."""
    if not hasattr(config, "workerinput"):
        with subprocess.Popen([sys.executable, "-c", COMPILE]):
            interfaces.generate()
    interfaces.activate()


def pytest_collection_modifyitems(items):
    """The files that take longest go first, so that no worker is left with one of them at the end."""
    longest = ["test_process.py", "test_faults.py", "test_plan.py", "test_follow_path.py", "test_planner_node.py"]
    items.sort(key=lambda item: longest.index(item.path.name) if item.path.name in longest else len(longest))
