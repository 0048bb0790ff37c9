"""The scenes that ship with the package."""

import os
from pathlib import Path

from cfs_planner.base.errors import unknown

POINT_RADIUS = 0.01
"""Of the robot of a scene that has none: the smallest that there can be, in metres."""
_FOLDER = Path(__file__).parent.parent / "examples"


def example_names() -> list[str]:
    """The names that stand for a bundled scene wherever a scene file is expected."""
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def example_path(name: str) -> Path:
    """The file of a bundled scene."""
    return _FOLDER / f"{name}.yaml"


def scene_path(name: str | os.PathLike[str]) -> Path:
    """The file that a scene's name stands for: its own, or else a bundled one."""
    path = Path(name)
    if os.path.exists(path) or path.suffix or len(path.parts) != 1:
        return path
    if str(name) not in example_names():
        raise unknown("file or example", str(name), example_names())
    return example_path(str(name))
