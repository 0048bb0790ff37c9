"""What the planner knew in the cycle that an incident is about, and a scene file of that."""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely
import yaml

from cfs_planner.base.arrays import Floats
from cfs_planner.base.causes import Cause
from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_OBSTACLES
from cfs_planner.base.records import settings_of
from cfs_planner.control.controller import Controller
from cfs_planner.geometry.nearby import RADIUS, Nearby, Shapes
from cfs_planner.geometry.prediction import Prediction, rates_at
from cfs_planner.guidance.task import Task
from cfs_planner.incident.outputs import Outputs
from cfs_planner.robot.description import Robot
from cfs_planner.robot.settings import ControlSettings

_VIEW = 30.0  # m beyond the way to the goal, within which obstacles are taken
_FARTHEST = 100.0  # m
_WALKING = 0.15  # m/s, below which a thing stands in the scene


class Moment(NamedTuple):
    """`near` has all that it knew, with what moves as it was at that time."""

    robot: Robot
    settings: ControlSettings
    outputs: Outputs
    task: Task | None
    route: Floats
    near: Nearby


def moment_of(controller: Controller, now: float, outputs: Outputs, task: Task | None, route: Floats) -> Moment:
    """Call it just after that cycle."""
    x, y, _ = outputs.pose or (0.0, 0.0, 0.0)
    reach = min(_VIEW + math.dist((x, y), (outputs.goal or (x, y))[:2]), _FARTHEST)
    near = controller.world.nearby(x, y, reach, now, 0.0, 0.0)
    return Moment(controller.robot, controller.settings, outputs, task, route, near)


def scene_text(moment: Moment) -> str:
    """The robot starts where it stood, and is given what it knew: each hit and each cell is a small circle."""
    robot, settings, outputs, task, _, near = moment
    if outputs.pose is None or outputs.goal is None:
        raise InputError("no scene can be made of it, since the planner had no odometry or no goal yet")
    goal = [value for value in outputs.goal if not math.isnan(value)]
    keys: dict[str, Any] = {
        "start": list(outputs.pose),
        "goal": goal,
        "time_limit": min(60 + 4 * settings.patience, 3600),
    }
    keys |= _changed(settings, ControlSettings) | {"robot": _changed(robot, Robot)}
    if outputs.cause == Cause.STALLED and "odometry" in outputs.reason:
        keys["simulation"] = {"held": [0, keys["time_limit"]]}
    if task is not None and task.path is not None:
        keys["path"] = task.path.round(4).tolist()
    obstacles = [*_pieces(near.moving), *_pieces(near.fixed)]
    discs = near.dots.discs[np.hypot(*(near.dots.discs[:, :2] - outputs.pose[:2]).T).argsort()]
    obstacles += [{"circle": row} for row in discs.round(4).tolist()]
    head = "# The moment of an incident, as the planner knew it. Try it with `cfs-planner drive`.\n"
    if outputs.cause in (Cause.INPUT, Cause.UNSEEN):
        head += "# It stood for what its inputs lacked. Here it has them all, so it may well drive.\n"
    if len(obstacles) > MAX_OBSTACLES:
        head += f"# Of {len(obstacles)} obstacles, it has only the nearest {MAX_OBSTACLES}.\n"
    keys["obstacles"] = obstacles[:MAX_OBSTACLES]
    return head + yaml.safe_dump(keys, default_flow_style=None, sort_keys=False, width=120)


def _changed(record: Any, kind: type) -> dict[str, Any]:
    values = {
        name: getattr(record, name) for name, rule in settings_of(kind).items() if getattr(record, name) != rule.default
    }
    return {name: np.array(value).tolist() for name, value in values.items()}


def _pieces(shapes: Shapes | Prediction) -> list[dict[str, Any]]:
    """A scene has no rounded polygon, so one is written as the polygon that holds it."""
    found = []
    for j, row in enumerate(shapes.info):
        vertices, radius = shapes.vertices[shapes.start[j] : shapes.start[j + 1]], float(row[RADIUS])
        if len(vertices) == 1:
            piece: dict[str, Any] = {"circle": [*vertices[0].round(4).tolist(), round(radius, 4)]}
        else:
            grown = shapely.MultiPoint(vertices).convex_hull.buffer(radius, 2) if radius else None
            piece = {"polygon": (vertices if grown is None else shapely.get_coordinates(grown)).round(4).tolist()}
        if isinstance(shapes, Prediction) and math.hypot(*(velocity := rates_at(shapes.poses, j, 0.0)[:2])) > _WALKING:
            piece["velocity"] = [round(value, 3) for value in velocity]
        found.append(piece)
    return found
