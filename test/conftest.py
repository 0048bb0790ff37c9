import os
import subprocess
import sys

from test import interfaces

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"


def pytest_configure(config):
    """Compile and generate once, side by side, before any worker starts."""
    if not hasattr(config, "workerinput"):
        with subprocess.Popen([sys.executable, "-m", "cfs_planner.control.warm_up"]):
            interfaces.generate()
    interfaces.activate()
