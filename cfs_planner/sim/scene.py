"""Scene files: a start, a goal, obstacles, and optionally a robot with its senses."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cfs_planner.base.arrays import Floats, table, vector
from cfs_planner.base.errors import InputError, brief, within
from cfs_planner.base.limits import MAX_OBSTACLES, MAX_PATH_POINTS
from cfs_planner.base.records import from_mapping, known_keys, nested, setting, settings_of
from cfs_planner.base.text import read_yaml
from cfs_planner.geometry.grid import Grid
from cfs_planner.geometry.obstacles import Boundary, Circle, KeepIn, Notched, Obstacle, Polygon
from cfs_planner.perception.neighbours import MOST_ROBOTS
from cfs_planner.robot.description import Robot
from cfs_planner.robot.settings import ControlSettings
from cfs_planner.sim.examples import scene_path
from cfs_planner.sim.faults import Radio, Simulation
from cfs_planner.sim.lidar import Lidar
from cfs_planner.sim.maps import load_map
from cfs_planner.trajectory.planner import Trajectory, plan
from cfs_planner.trajectory.settings import TrajectorySettings

FORMAT = 1
_warn = logging.getLogger("cfs_planner").warning
_OWN_KEYS = ("name", "start", "goal", "path", "robot", "lidar", "simulation")
_SHAPES = ("polygon", "circle", "boundary", "keep_in")


def _pose(value: Any) -> tuple[float, ...]:
    pose = tuple(vector(value, 2, 3).tolist())
    if len(pose) == 3 and abs(pose[2]) > 6.3 and not isinstance(value, tuple):
        _warn("A yaw of %g is more than a full turn; the unit is radians", pose[2])
    return pose


def _obstacle(entry: Any) -> Obstacle:
    if isinstance(entry, Obstacle):
        return entry
    keys = known_keys(entry, (*_SHAPES, "holes", "notch", "velocity", "yaw_rate", "track"))
    shapes = [key for key in _SHAPES if key in keys]
    if len(shapes) != 1:
        raise InputError(f"needs exactly one of {', '.join(_SHAPES)}; it has {' and '.join(shapes) or 'none'}")
    if empty := [key for key, value in keys.items() if value is None]:
        raise InputError(f"{empty[0]}: has no value")
    kind, shape = shapes[0], keys.pop(shapes[0])
    extras = [key for key in ("holes", "notch") if key in keys]
    if len(extras) > (kind == "polygon"):
        raise InputError(f"{extras[-1]}: only a polygon can have holes or a notch, and not both")
    if kind == "circle":
        with within("circle"):
            x, y, radius = vector(shape, 3)
        return Circle(x, y, radius, **keys)
    if "notch" in keys:
        return Notched(shape, **keys)
    return {"polygon": Polygon, "boundary": Boundary, "keep_in": KeepIn}[kind](shape, **keys)


def _obstacles(value: Any) -> tuple[Obstacle, ...]:
    value = () if value is None else value
    if not isinstance(value, list | tuple):
        raise InputError(f"expected a list, each entry starting with '- ', got {brief(value)}")
    if len(value) > MAX_OBSTACLES:
        raise InputError(f"{len(value)} are more than the limit of {MAX_OBSTACLES}")
    obstacles = []
    for index, entry in enumerate(value):
        with within(f"[{index}]"):
            obstacles.append(_obstacle(entry))
    return tuple(obstacles)


def _grid(value: Any) -> Grid:
    if isinstance(value, str | os.PathLike):
        return load_map(Path(value))
    if not isinstance(value, Grid):
        raise InputError(f"expected the name of a map_server YAML file, got {brief(value)}")
    return value


def _robots(value: Any) -> tuple[dict[str, Any], ...]:
    if not isinstance(value, list | tuple):
        raise InputError(f"expected a list, each entry starting with '- ', got {brief(value)}")
    if len(value) >= MOST_ROBOTS:
        raise InputError(f"{len(value)} are more than the limit of {MOST_ROBOTS - 1}")
    entries = []
    for index, entry in enumerate(value):
        with within(f"[{index}]"):
            entries.append(
                known_keys(entry, (*_OWN_KEYS, *settings_of(ControlSettings).keys() - {"control_frequency"}))
            )
    return tuple(entries)


def _name(value: Any) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", value)):
        raise InputError(f"expected up to 40 letters, digits and underscores, such as robot2, got {brief(value)}")
    return value


def _version(value: Any) -> int:
    if value != FORMAT:
        raise InputError(f"this version of cfs_planner reads format {FORMAT}, not {brief(value)}")
    return FORMAT


@dataclass(frozen=True, kw_only=True)
class Scene(ControlSettings):
    """A scene file. Its top-level keys are these fields and those of ControlSettings."""

    start: tuple[float, ...] = setting((), "Required. `[x, y]` or `[x, y, yaw]`", "m, rad", read=_pose)
    goal: tuple[float, ...] = setting((), "Required. Likewise; a goal without yaw accepts any", "m, rad", read=_pose)
    obstacles: Sequence[Obstacle] = setting((), "A list; see below", read=_obstacles)
    map: Grid | None = setting(None, "A map_server YAML file, relative to the scene file", read=_grid)
    path: Floats | None = setting(
        None,
        "A path to follow, `[[x, y], ...]` or with yaw",
        "m, rad",
        read=lambda v: table(v, 2, 3, most=MAX_PATH_POINTS),
    )
    robot: Robot | None = setting(None, "Without it, a point with the default limits", read=nested(Robot))
    lidar: Lidar | None = setting(
        None, "If given, the controller sees `obstacles` only through scans", read=nested(Lidar)
    )
    simulation: Simulation = setting(
        Simulation(), "Faults of the base and the odometry, for `drive`", read=nested(Simulation)
    )
    name: str = setting("robot1", "Of the robot, among several", read=_name)
    robots: Sequence[dict[str, Any]] = setting((), "[Further robots](fleets.md#trying-it)", read=_robots)
    radio: Radio = setting(Radio(), "What carries their intents", read=nested(Radio))
    trajectory: TrajectorySettings = setting(TrajectorySettings(), "For `plan`", read=nested(TrajectorySettings))
    time_limit: float = setting(120.0, "When a drive gives up", "s", least=0.1, most=86_400)
    format: int = setting(FORMAT, "The version of this file format", read=_version)
    meta: Any = setting(None, "Free-form, and ignored", read=lambda value: value)

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("start", "goal"):
            if not getattr(self, key):
                raise InputError(f"the key '{key}' is missing")
        names = [member.name for member in self.members()]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"robots: two have the name '{twice[0]}'")

    @property
    def is_still(self) -> bool:
        """Whether nothing but one robot moves in it."""
        return not self.robots and not any(obstacle.moves for obstacle in self.obstacles)

    def members(self) -> list["Scene"]:
        """A scene of its own for each robot. What a further robot does not state, it has from the first."""
        scenes = [self]
        for index, entry in enumerate(self.robots):
            with within(f"robots[{index}]"):
                noise = replace(self.simulation, random_seed=self.simulation.random_seed + index + 1)
                own: dict[str, Any] = {"name": f"robot{index + 2}", "start": (), "goal": (), "path": None}
                own["simulation"] = noise
                scenes.append(replace(self, **own | entry, robots=()))
        return scenes

    def plan(self, solver: str = "active_set") -> Trajectory:
        """Plan this scene's trajectory. A robot counts as the circle that it turns in, and a map as more obstacles."""
        obstacles = [*self.obstacles, *map(Polygon, () if self.map is None else self.map.rectangles())]
        reach = 0.0 if self.robot is None else self.robot.body.swing + self.robot.body.radius
        found = plan(
            self.start, self.goal, obstacles, margin=self.margin + reach, settings=self.trajectory, solver=solver
        )
        if reach and found.status in ("no_route", "start_blocked", "goal_blocked"):
            return replace(found, message=f"{found.message} (the robot adds {reach:.3g} m to the margin)")
        return found


def load_scene(name: str | os.PathLike[str]) -> Scene:
    """Read a scene file, or the bundled example of that name."""
    path = scene_path(name)
    try:
        keys = known_keys(read_yaml(path), settings_of(Scene))
        for key in ("robot", "lidar", "map", "path"):
            if key in keys and keys[key] is None:
                raise InputError(f"{key}: has no value; is what follows it indented?")
        if isinstance(keys.get("map"), str):
            keys["map"] = path.parent / keys["map"]
        scene = from_mapping(Scene, keys)
    except InputError as error:
        raise InputError(f"{name}: {str(error).replace('obstacles: [', 'obstacles[')}") from None
    if scene.map is not None:
        if not scene.map.occupied.any():
            _warn("%s: no cell of the map is an obstacle; check its mode, negate and occupied_thresh", name)
        for key in ("start", "goal"):
            if scene.map.cell_at(*getattr(scene, key)[:2]) is None:
                _warn("%s: the %s lies outside the map, where all counts as free", name, key)
    return scene
