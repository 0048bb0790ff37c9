"""The tables of settings in the docs. `python -m test.reference` writes them anew, and a test holds them current."""

import json
import re
from pathlib import Path

from cfs_planner import ControlSettings, Robot, Scene, Stopping, TrajectorySettings, Weights
from cfs_planner.base.records import Record, settings_of
from cfs_planner.setup.settings import NodeSettings
from cfs_planner.sim.faults import Radio, Simulation
from cfs_planner.sim.lidar import Lidar

DOCS = Path(__file__).parent.parent / "docs"
RECORDS = [ControlSettings, Lidar, NodeSettings, Radio, Robot, Scene, Simulation, Stopping, TrajectorySettings, Weights]


def shown(default):
    if default is None or default == () or isinstance(default, Record):
        return ""
    return f"`{default if isinstance(default, str) else json.dumps(default).replace('Infinity', '.inf')}`"


def table(name):
    record = next(record for record in RECORDS if record.__name__ == name)
    inherited = settings_of(ControlSettings) if record is Scene else {}
    rows = [
        f"| `{key}` | {shown(rule.default)} | {rule.unit} | {rule.allowed} | {rule.meaning} |"
        for key, rule in settings_of(record).items()
        if key not in inherited
    ]
    return "\n".join(["| Key | Default | Unit | Values | Meaning |", "|---|---|---|---|---|", *rows])


def refreshed(text):
    return re.sub(
        r"<!-- (\w+) -->\n.*?<!-- end -->", lambda m: f"<!-- {m[1]} -->\n{table(m[1])}\n<!-- end -->", text, flags=re.S
    )


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(refreshed(page.read_text()))
