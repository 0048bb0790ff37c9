"""The planner's parameters for a simulated scene. A launch file runs this, in a Python that may have no Numba."""

from pathlib import Path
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
        return _parameters(_keys_of(path))


def fleet_parameters(name: str, namespace: str = "") -> dict[str, dict[str, Any]]:
    """Those of each robot by its name, if the scene has several; otherwise nothing."""
    path = scene_path(name)
    with within(name):
        first = _keys_of(path)
        others = first.get("robots") or []
        if not (isinstance(others, list) and all(isinstance(each, dict) for each in others)):
            raise InputError("robots: expected a list, with keys such as start and goal for each")
        members = [{"name": "robot1"} | first]
        members += [first | {"name": f"robot{index + 2}"} | each for index, each in enumerate(others)]
        shared = {"fleet_topic": f"/{namespace.strip('/')}/fleet".replace("//", "/"), "fleet_frame": "odom"}
        return {str(keys["name"]): _parameters(keys) | shared for keys in members if others}


def _keys_of(path: Path) -> dict[str, Any]:
    keys = read_yaml(path)
    return keys if isinstance(keys, dict) else {"robot": None}


def _parameters(keys: dict[str, Any]) -> dict[str, Any]:
    robot = keys.get("robot", {"radius": POINT_RADIUS})
    if not isinstance(robot, dict):
        raise InputError("expected a scene: keys such as start and goal, and under robot its keys")
    values = {f"robot.{key}": value for key, value in robot.items()}
    values |= {key: keys.get(key) for key in settings_of(ControlSettings)}
    return {key: str(value) if isinstance(value, list) else value for key, value in values.items() if value is not None}
