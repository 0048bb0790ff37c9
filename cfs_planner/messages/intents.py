"""An intent as it goes over the radio: JSON, with lengths in whole centimetres. docs/fleets.md has its keys."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cfs_planner.base.arrays import Floats, number, table, vector
from cfs_planner.base.errors import InputError, brief, within
from cfs_planner.base.limits import MAX_FOOTPRINT_VERTICES
from cfs_planner.perception.intent import PLAN_POSES, ROUTE_POINTS, Intent
from cfs_planner.perception.neighbours import EARSHOT

VERSION = 1
LONGEST = 4000  # letters
_KEY = "cfs_intent"
_SCALE = 100  # for metres and for radians


def text_of(intent: Intent, frame: str) -> str:
    """For an intent in that frame. Places count from `at`, which keeps them short."""
    at = np.append(intent.plan[0, :2].round(2), 0.0)
    contents = {
        _KEY: VERSION,
        "name": intent.name,
        "token": intent.token,
        "time": round(intent.time, 3),
        "frame": frame,
        "at": at[:2].tolist(),
        "outline": _whole(intent.outline),
        "radius": round(intent.radius, 3),
        "plan": _whole(intent.plan - at),
        "route": _whole(intent.route - at),
        "priority": intent.priority,
        "yields_to": intent.yields_to,
        "halts_for": intent.halts_for,
        "waited": round(intent.waited, 1),
        "insists": intent.insists,
    }
    return json.dumps(contents, separators=(",", ":"))


def intent_of(text: str, frame: str, here: Sequence[float] | None = None) -> Intent | None:
    """Raises InputError unless it is a sound intent in that frame. Keys that a later release adds are passed over.

    One from out of earshot of `here` (x, y) is not read to its end, and gives None.
    """
    if len(text) > LONGEST:
        raise InputError(f"it is longer than the limit of {LONGEST} letters")
    try:
        contents = json.loads(text)
    except (ValueError, RecursionError):
        contents = None
    if not isinstance(contents, dict) or _KEY not in contents:
        raise InputError("it is no intent of cfs_planner")
    if contents[_KEY] != VERSION:
        raise InputError(f"it has the format version {brief(contents[_KEY])}, and this release reads {VERSION}")
    try:
        if contents["frame"] != frame:
            raise InputError(f"its frame is {brief(contents['frame'])}, and fleet_frame is '{frame}'")
        with within("at"):
            at = np.append(vector(contents["at"], 2), 0.0)
        if here is not None and math.dist(at[:2], here[:2]) > EARSHOT:
            return None
        plain = {key: contents[key] for key in ("name", "token", "time", "radius", "priority", "insists")}
        plain |= {key: contents[key] for key in ("yields_to", "halts_for")}
        return Intent(
            **plain,
            waited=number(contents["waited"]),
            outline=_rows(contents, "outline", 2, MAX_FOOTPRINT_VERTICES),
            plan=_rows(contents, "plan", 3, PLAN_POSES) + at,
            route=_rows(contents, "route", 3, ROUTE_POINTS) + at,
        ).checked()
    except KeyError as error:
        raise InputError(f"the key {error} is missing") from None


def _whole(values: Floats) -> list[int]:
    return np.rint(_SCALE * values).astype(int).ravel().tolist()


def _rows(contents: dict[str, Any], key: str, width: int, most: int) -> Floats:
    with within(key):
        values = vector(contents[key])
        if len(values) % width:
            raise InputError(f"expected {width} numbers for each point")
        return table(values.reshape(-1, width), width, most=most) / _SCALE if len(values) else np.empty((0, width))
