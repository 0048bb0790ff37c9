"""Tells from its words what a key limits, for the keys that no known controller has."""

import math
import re

FORWARD, REVERSE, TURN = "robot.max_speed", "robot.max_reverse_speed", "robot.max_yaw_rate"
SPEED_UP, BRAKE, TURN_UP = "robot.max_acceleration", "robot.max_deceleration", "robot.max_yaw_acceleration"
SIDEWAYS, SIDEWAYS_UP = "robot.max_sideways_speed", "sideways acceleration"
LATERAL, JERK = "robot.max_lateral_acceleration", "robot.max_jerk"

_WORDS = {
    "limit": "max maximum lim limit limits desired",
    "speed": "v vx vy w wz omega vel velocity speed rate",
    "change": "a ax ay az acc accel acceleration",
    "braking": "dec decel deceleration deccel decceleration brake braking",
    "jerk": "jerk",
    "turn": "ang angular rot rotation rotational theta th yaw w wz omega z az turn turning",
    "aside": "y vy ay strafe sideways",
    "lateral": "lat lateral centripetal",
    "back": "reverse back backward backwards",
    "plain": "x xy lin linear trans translation translational forward robot",
}
_MEANINGS = {meaning: set(words.split()) for meaning, words in _WORDS.items()}
_KNOWN = set[str]().union(*_MEANINGS.values())
_NO_LIMIT = re.compile("critic|weight|cost|scal|ratio|factor|thresh|std|toler|goal|approach|cancel|dist|time|sample")
_LEAST_FORWARD, _REVERSES = ("min_vel_x", "vx_min", "min_linear_vel"), ("allow_reversing", "allow_backward")


def limit_in(key: str, value: object) -> tuple[tuple[str, ...], float] | None:
    """The quantities that a key bounds, and the bound. None if it is no limit, and no quantities if it is unclear."""
    if key in _REVERSES:
        return ((REVERSE,), 0.0) if value is False else None
    if isinstance(value, bool):
        return None
    if key in _LEAST_FORWARD and isinstance(value, int | float):
        return (REVERSE,), max(-value, 0.0)
    *groups, own = (_words_of(part) for part in key.split("."))
    if any(_NO_LIMIT.match(word) for word in own.union(*groups)):
        return None
    words = own.union(*(group & _KNOWN for group in groups))
    said = {meaning for meaning, known in _MEANINGS.items() if words & known}
    if "limit" not in said or not said & {"speed", "change", "braking", "jerk"}:
        return None
    if (
        not isinstance(value, int | float)
        or math.isnan(value)
        or own - _KNOWN
        or ("rate" in words and "turn" not in said)
    ):
        return (), 0.0
    return _quantities(said), abs(value)


def _words_of(name: str) -> set[str]:
    return set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z]|max)", "_", name).lower()))


def _quantities(said: set[str]) -> tuple[str, ...]:
    if "jerk" in said:
        return () if said & {"turn", "lateral"} else (JERK,)
    if said & {"change", "braking"}:
        kinds = {"turn": TURN_UP, "lateral": LATERAL, "aside": SIDEWAYS_UP, "braking": BRAKE, "change": SPEED_UP}
    else:
        kinds = {"turn": TURN, "aside": SIDEWAYS, "lateral": SIDEWAYS, "back": REVERSE, "speed": FORWARD}
    return (next(quantity for meaning, quantity in kinds.items() if meaning in said),)
