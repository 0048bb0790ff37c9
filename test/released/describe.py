"""The public surface of the package that is imported, as plain data."""

import argparse
import ast
import dataclasses
import inspect
import json
import math
from pathlib import Path

import numpy as np
import shapely

import cfs_planner
from cfs_planner.cli.main import _parser

MEMBERS = {
    "Boundary": "from_function",
    "Controller": "active configure learnt move_task period set_goal set_path speed_limit step stop take_back world",
    "Result": "iterations",
    "Scene": "plan",
    "Trajectory": "iterations",
    "World": "clear forget see see_grid see_scan",
}


def plain(value):
    """A value as JSON holds it. An obstacle counts by its kind, its area and its place at two times."""
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if hasattr(value, "region"):
        window, times = (-20, -20, 20, 20), np.array([0.5, 3.0])
        region = value.region(window).intersection(shapely.box(*window))
        facts = (
            np.round(region.bounds, 2),
            round(region.area, 1),
            value.radius,
            value.poses(times),
            value.present(times),
        )
        return [type(value).__name__, *plain(facts)]
    if isinstance(value, tuple | list | np.ndarray):
        return [plain(item) for item in (value.tolist() if isinstance(value, np.ndarray) else value)]
    if isinstance(value, float):
        return round(float(value), 10) if math.isfinite(value) else str(value)
    return value if isinstance(value, int | str | dict | None) else type(value).__name__


def signature(function):
    """Each parameter's default and, unless it is keyword-only, its position; and how many have to be given."""
    parameters = inspect.signature(function).parameters.values()
    found = {
        p.name: {"default": "required" if p.default is p.empty else plain(p.default)}
        | ({"position": position} if p.kind == p.POSITIONAL_OR_KEYWORD else {})
        for position, p in enumerate(parameters)
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL) and p.name != "anchor"  # that one was never documented
    }
    return found | {"required": sum(each["default"] == "required" for each in found.values())}


def python():
    controller = cfs_planner.Controller(cfs_planner.Robot(radius=0.3))
    owners = vars(cfs_planner) | {name: getattr(cfs_planner, name) for name in cfs_planner.__all__}
    found = {name: signature(owners[name]) for name in cfs_planner.__all__ if name not in ("InputError", "Cause")}
    found["InputError"] = issubclass(cfs_planner.InputError, ValueError)
    for name, members in MEMBERS.items():
        owner = (owners | {"Controller": controller, "World": controller.world})[name]
        for member in (member for member in members.split() if hasattr(owner, member)):
            value = getattr(owner, member)
            found[f"{name}.{member}"] = signature(value) if callable(value) else "attribute"
    found["Controller.learnt keys"] = dict.fromkeys(controller.learnt, "attribute")
    found["Cause"] = {cause.name: str(cause) for cause in cfs_planner.Cause}
    return found


def command_line():
    (commands,) = (action for action in _parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        name: {
            (action.option_strings or [action.dest])[-1]: plain([action.nargs, action.default, action.required])
            for action in parser._actions
        }
        for name, parser in {"": _parser(), **commands.choices}.items()
    }


def launch_arguments(root):
    """From the source, since the wheels have no `launch`. A default that is computed counts as its expression."""
    return {
        path.name: {
            row.elts[0].value: ast.unparse(row.elts[1])
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "arguments"
            for row in node.value.elts
        }
        for path in sorted(Path(root, "launch").glob("*.launch.py"))
    }


def scenes(folder):
    return {path.name: plain(cfs_planner.load_scene(path)) for path in sorted(Path(folder).glob("*.yaml"))}


def parameters(file):
    """The node's defaults, and the settings that a parameter file gives."""
    from cfs_planner.ros.launching import planner_parameters
    from cfs_planner.ros.settings import defaults, settings_from

    values = defaults() | {"enable_stamped_cmd_vel": False}  # that default follows the distribution
    settings = settings_from(values | planner_parameters(str(file)))
    return json.loads(json.dumps({"defaults": values, "file": {n: plain(v) for n, v in settings._asdict().items()}}))


def graph(node, name, namespace):
    """The topics and services of another node, with their types, as `node` has discovered them."""
    calls = {
        "in": node.get_subscriber_names_and_types_by_node,
        "out": node.get_publisher_names_and_types_by_node,
        "services": node.get_service_names_and_types_by_node,
    }
    return {
        kind: {topic.removeprefix(f"{namespace}/"): types[0] for topic, types in call(name, namespace)}
        for kind, call in calls.items()
    }
