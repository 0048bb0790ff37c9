"""The planner's parameters for a simulated scene. A launch file runs this, in a Python that may have no Numba."""

from typing import Any

from cfs_planner.base.errors import InputError, within
from cfs_planner.base.records import settings_of
from cfs_planner.base.text import read_yaml
from cfs_planner.robot.settings import ControlSettings
from cfs_planner.sim.examples import POINT_RADIUS, scene_path


def scene_parameters(name: str) -> dict[str, Any]:
    """The scene's robot and settings. Their values are checked by the nodes, which read the scene too."""
    path = scene_path(name)
    with within(name):
        keys = read_yaml(path)
        robot = keys.get("robot", {"radius": POINT_RADIUS}) if isinstance(keys, dict) else None
        if not isinstance(robot, dict):
            raise InputError("expected a scene: keys such as start and goal, and under robot its keys")
    values = {f"robot.{key}": value for key, value in robot.items()}
    values |= {key: keys.get(key) for key in settings_of(ControlSettings)}
    return {key: str(value) if isinstance(value, list) else value for key, value in values.items() if value is not None}
