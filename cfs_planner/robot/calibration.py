"""Keeps what has been learnt of a base over a restart, as a JSON file."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from cfs_planner.base.arrays import number, table
from cfs_planner.base.errors import InputError, within
from cfs_planner.base.output import replacing
from cfs_planner.robot.advice import summary
from cfs_planner.robot.identification import PARAMETERS, parameters_of
from cfs_planner.robot.learning import Learner
from cfs_planner.robot.response import Axis, Response

VERSION = 1
_KEYS = ("cfs_planner_calibration", "stated", "learnt", "covariance", "shown_braking")
_LARGEST = 100_000  # bytes


class OutdatedError(InputError):
    """A sound calibration, of a robot that was described otherwise."""


def contents_of(learner: Learner) -> dict[str, Any]:
    """`stated` and `learnt` have the keys of `Controller.learnt`. `covariance` is that of `identification.py`'s θ."""
    values = VERSION, summary(learner.stated), summary(learner.response), learner.covariance.tolist()
    return dict(zip(_KEYS, (*values, learner.shown_braking), strict=True))


def save(contents: dict[str, Any], path: Path) -> None:
    """Write the result of `contents_of`. The old file stays whole until the new one is."""
    with replacing(path) as file:
        file.write_text(json.dumps(contents, indent=1) + "\n")


def load(learner: Learner, contents: dict[str, Any]) -> None:
    """Raises InputError, and changes nothing, if they are unusable or were learnt under other stated figures."""
    stated, learnt = _response(contents, "stated"), _response(contents, "learnt")
    with within("covariance"):
        covariance = table(contents["covariance"], PARAMETERS, most=PARAMETERS)
        if len(covariance) != PARAMETERS or np.linalg.eigvalsh(covariance).min() <= 0:
            raise InputError(f"must be a positive definite matrix of {PARAMETERS} rows")
    with within("shown_braking"):
        shown = max(number(contents["shown_braking"]), 0.0)
    if stated != learner.stated:
        raise OutdatedError("it was learnt with other accelerations or another command_delay than are set now")
    learner.restore(parameters_of(learnt), covariance, shown)


def read(path: Path) -> dict[str, Any]:
    """The contents of a file, or an InputError."""
    try:
        with path.open("rb") as file:
            contents = json.loads(file.read(_LARGEST))
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    if not isinstance(contents, dict) or _KEYS[0] not in contents:
        raise InputError("it is not a calibration of cfs_planner")
    if contents[_KEYS[0]] != VERSION:
        raise InputError(f"it has the format version {contents[_KEYS[0]]}, and this release reads {VERSION}")
    if contents.keys() != set(_KEYS):
        raise InputError(f"expected exactly the keys {', '.join(_KEYS)}")
    return contents


def _response(contents: dict[str, Any], key: str) -> Response:
    names = list(summary(Response(0.0, Axis(0, 1, 1, 1), Axis(0, 1, 1, 1))))
    with within(key):
        if not isinstance(contents[key], dict) or contents[key].keys() != set(names):
            raise InputError(f"expected exactly the keys {', '.join(names)}")
        delay, lag, gain, up, down, yaw_lag, yaw_gain, turning = (number(contents[key][name]) for name in names)
        if min(delay, lag, yaw_lag) < 0 or min(gain, up, down, yaw_gain, turning) <= 0:
            raise InputError("times cannot be negative, and gains and accelerations must be above 0")
    return Response(delay, Axis(lag, gain, up, down), Axis(yaw_lag, yaw_gain, turning, turning))
