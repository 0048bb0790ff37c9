"""Turns inputs and snapshots into JSON and back, to the last bit.

A list in JSON is a tuple, and anything else that JSON lacks is an object with one key that names its kind. Decoding
imports nothing, and calls nothing that the file names but the constructors of `_PUBLIC`. Other classes must be the
controller's own, and only have their attributes set.
"""

import base64
import dataclasses
import enum
import math
import sys
from collections import Counter, deque
from collections.abc import Hashable
from typing import Any

import numpy as np

from cfs_planner.base.errors import InputError, brief
from cfs_planner.base.records import Record
from cfs_planner.geometry.grid import Grid
from cfs_planner.geometry.obstacles import Compound, Obstacle
from cfs_planner.perception.beams import Scan
from cfs_planner.perception.intent import Intent
from cfs_planner.perception.shapes import Sighting, pieces_about
from cfs_planner.robot.description import Robot
from cfs_planner.robot.odometry import Odometry
from cfs_planner.robot.settings import ControlSettings

_PUBLIC = {kind.__name__: kind for kind in (ControlSettings, Grid, Intent, Odometry, Robot, Scan, Sighting)}
"""These are stored by their constructors' arguments, so that later releases can read them too."""
_NUMBERS = "biufc"  # kinds of array
_LAYERS = ("base", "geometry", "qp", "route", "robot", "perception", "safety", "guidance", "mpc", "control")
_CONTAINERS: dict[str, Any] = {"list": list, "set": set, "deque": deque, "dict": dict, "counter": Counter}


class Encoder:
    """Each obstacle is encoded once, and appended to `shapes`. Values refer to it by its place there."""

    def __init__(self) -> None:
        self.shapes: list[Any] = []
        self._obstacles: dict[int, int] = {}
        self._others: dict[Any, str] = {}
        self._seen: dict[int, tuple[int, Any]] = {}

    def encode(self, value: Any) -> Any:
        """What occurs twice within `value` is one object again when it is decoded."""
        self._seen = {}
        return self._encoded(value)

    def _encoded(self, value: Any) -> Any:
        kind = type(value)
        if kind is float and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or kind in (float, int, str, bool):
            return value
        if kind is bytes:
            return {"bytes": base64.b64encode(value).decode()}
        if kind is complex:
            return {"complex": self._encoded((value.real, value.imag))}
        if isinstance(value, tuple) and not _is_own(kind):
            return [self._encoded(each) for each in value]
        if isinstance(value, np.generic):
            return {"scalar": _array(np.asarray(value))}
        if isinstance(value, Obstacle):
            return {"shape": self._index_of(value)}
        if isinstance(value, enum.Enum) and _is_own(kind):
            return {"enum": [_name_of(kind), value.name]}
        if id(value) in self._seen:
            return {"same": self._seen[id(value)][0]}
        self._seen[id(value)] = len(self._seen), value
        return self._compound(value)

    def _compound(self, value: Any) -> Any:
        kind = type(value)
        if isinstance(value, np.ndarray) and value.dtype.kind in _NUMBERS:
            return {"array": _array(value)}
        for name, public in _PUBLIC.items():
            if isinstance(value, public):
                return {"public": [name, {key: self._encoded(getattr(value, key)) for key in _fields_of(public)}]}
        for name, container in _CONTAINERS.items():
            if kind is container:
                return {name: self._items(value)}
        if not _is_own(kind):  # such as a key of the caller's own type
            return {
                "other": self._others.setdefault(
                    value if isinstance(value, Hashable) else id(value), f"{value!r} #{len(self._others)}"
                )
            }
        if isinstance(value, tuple):
            return {"tuple": [_name_of(kind), dict(zip(_fields_of(kind), map(self._encoded, value), strict=True))]}
        attributes = (
            {key: self._encoded(each) for key, each in vars(value).items()} if hasattr(value, "__dict__") else {}
        )
        return {"object": [_name_of(kind), attributes, self._items(value) if isinstance(value, deque) else None]}

    def _items(self, value: Any) -> Any:
        items = [self._encoded(each) for each in (value.items() if isinstance(value, dict) else value)]
        return [value.maxlen, *items] if isinstance(value, deque) else items

    def _index_of(self, obstacle: Obstacle) -> int:
        """It is stored as all that the controller asks of it, whatever its class."""
        if id(obstacle) not in self._obstacles:
            self._obstacles[id(obstacle)] = len(self.shapes)
            track = None if obstacle.track is None else obstacle.track.tolist()
            shape = {"pieces": [piece.vertices.tolist() for piece in pieces_about(obstacle)], "radius": obstacle.radius}
            shape |= {"points": obstacle.points.tolist(), "pivot": obstacle.pivot.tolist(), "track": track}
            self.shapes.append(shape | {"velocity": obstacle.velocity.tolist(), "yaw_rate": obstacle.yaw_rate})
        return self._obstacles[id(obstacle)]


class Decoder:
    """It is given each of an Encoder's `shapes` before the values that refer to it. Damage raises any exception."""

    def __init__(self) -> None:
        self._obstacles: list[Obstacle] = []
        self._seen: list[Any] = []

    def add_shape(self, shape: dict[str, Any]) -> None:
        """Take the next one."""
        motion = {"velocity": shape["velocity"]} if shape["track"] is None else {"track": shape["track"]}
        parts = [np.array(piece, float).reshape(-1, 2) for piece in shape["pieces"]]
        obstacle = Compound(parts, shape["radius"], yaw_rate=shape["yaw_rate"], **motion)
        obstacle.points, obstacle.pivot = np.array(shape["points"], float), np.array(shape["pivot"], float)
        self._obstacles.append(obstacle)

    def decode(self, data: Any) -> Any:
        """The reverse of `encode`."""
        self._seen = []
        return self._decoded(data)

    def _decoded(self, data: Any) -> Any:
        if isinstance(data, list):
            return tuple(self._decoded(each) for each in data)
        if not isinstance(data, dict):
            return data
        ((kind, content),) = data.items()
        match kind:
            case "float":
                return float(content)
            case "complex":
                return complex(*self._decoded(content))
            case "bytes":
                return base64.b64decode(content)
            case "scalar":
                return _from_array(content)[()]
            case "shape":
                return self._obstacles[content]
            case "enum":
                return _class_of(content[0], enum.Enum)[content[1]]
            case "same":
                return self._seen[content]
        index = len(self._seen)
        self._seen.append(None)
        self._seen[index] = value = self._compound(kind, content, index)
        return value

    def _compound(self, kind: str, content: Any, index: int) -> Any:
        if kind == "array":
            return _from_array(content)
        if kind == "other":
            return str(content)
        if kind == "deque":
            return deque(map(self._decoded, content[1:]), content[0])
        if kind in _CONTAINERS:
            items = map(self._decoded, content)
            return _CONTAINERS[kind](dict(items) if kind in ("dict", "counter") else items)
        if kind == "object":
            own = _class_of(content[0], object)
            self._seen[index] = value = (deque if issubclass(own, deque) else object).__new__(own)
        fields = {key: self._decoded(each) for key, each in content[1].items()}
        if kind == "public":
            return _PUBLIC[content[0]](**fields)
        if kind == "tuple":
            if tuple(fields) != _fields_of(own := _class_of(content[0], tuple)):
                raise InputError(f"{content[0]} has other fields in this release")
            return tuple.__new__(own, fields.values())
        vars(value).update(fields)
        if isinstance(value, deque):
            deque.__init__(value, map(self._decoded, content[2][1:]), content[2][0])
        return value


def _array(value: np.ndarray[Any, Any]) -> list[Any]:
    data = np.packbits(value.ravel()) if value.dtype == bool else value
    return [value.dtype.str, value.shape, base64.b64encode(data.tobytes()).decode()]


def _from_array(content: list[Any]) -> np.ndarray[Any, Any]:
    dtype, shape, data = np.dtype(str(content[0])), content[1], base64.b64decode(content[2])
    if dtype.kind not in _NUMBERS:
        raise InputError(f"an array has the type {dtype}")
    if dtype.kind == "b":
        return np.unpackbits(np.frombuffer(data, np.uint8))[: math.prod(shape)].astype(bool).reshape(shape)
    return np.frombuffer(data, dtype).reshape(shape).copy()


def _fields_of(kind: Any) -> tuple[str, ...]:
    return kind._fields if issubclass(kind, tuple) else tuple(field.name for field in dataclasses.fields(kind))  # type: ignore[attr-defined]


def _name_of(kind: type) -> str:
    return f"{kind.__module__.partition('.')[2]}.{kind.__name__}"


def _is_own(kind: type) -> bool:
    package, layer, *_ = *kind.__module__.split("."), ""
    return package == "cfs_planner" and layer in _LAYERS and not issubclass(kind, Record)


def _class_of(name: str, base: type) -> Any:
    module, _, own = str(name).rpartition(".")
    kind = vars(sys.modules.get(f"cfs_planner.{module}", sys)).get(own)
    if not (isinstance(kind, type) and issubclass(kind, base) and _is_own(kind) and _name_of(kind) == name):
        raise InputError(f"this release has no class {brief(name)}")
    return kind
