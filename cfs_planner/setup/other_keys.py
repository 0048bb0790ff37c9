"""Tells from its words what a key limits, for the keys that no known controller has."""

import re

FORWARD, REVERSE, TURN = "robot.max_speed", "robot.max_reverse_speed", "robot.max_yaw_rate"
SPEED_UP, BRAKE, TURN_UP = "robot.max_acceleration", "robot.max_deceleration", "robot.max_yaw_acceleration"
SIDEWAYS, SIDEWAYS_UP = "robot.max_sideways_speed", "sideways acceleration"
LATERAL, JERK = "robot.max_lateral_acceleration", "robot.max_jerk"

_WORDS = {
    "limit": "max maximum lim limit limits desired",
    "speed": "v vx vy w wz omega vel velocity speed rate",
    "change": "a ax ay az acc accel acceleration",
    "braking": "dec decel deceleration brake braking",
    "jerk": "jerk",
    "turn": "ang angular rot rotation rotational theta th yaw w wz omega z az turn turning",
    "aside": "y vy ay strafe sideways",
    "lateral": "lat lateral centripetal",
    "back": "reverse back backward backwards",
    "plain": "x xy lin linear trans translation translational forward robot",
}
_MEANINGS = {meaning: set(words.split()) for meaning, words in _WORDS.items()}
_NO_LIMIT = re.compile(
    r"critic|weight|cost|scal|ratio|factor|thresh|std|toler|goal|approach|cancel|dist|time|sample", re.I
)


def limited_by(key: str) -> tuple[str, ...] | None:
    """The quantities that a key bounds. There are none if it looks like a limit and is not understood; else None."""
    words = set(re.split(r"[^a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", key.rpartition(".")[2]).lower())) - {""}
    said = {meaning for meaning, known in _MEANINGS.items() if words & known}
    if (
        "limit" not in said
        or not said & {"speed", "change", "braking", "jerk"}
        or _NO_LIMIT.search(key.replace("eleration", ""))
    ):
        return None
    if words - set().union(*_MEANINGS.values()) or ("rate" in words and "turn" not in said):
        return ()
    if "jerk" in said:
        return () if said & {"turn", "lateral"} else (JERK,)
    if said & {"change", "braking"}:
        along = (BRAKE,) if "braking" in said else (SPEED_UP,)
        return (
            (TURN_UP,)
            if "turn" in said
            else (LATERAL,)
            if "lateral" in said
            else (SIDEWAYS_UP,)
            if "aside" in said
            else along
        )
    if "turn" in said:
        return (TURN,)
    return (SIDEWAYS,) if said & {"aside", "lateral"} else (REVERSE,) if "back" in said else (FORWARD,)
