"""Tells the owner, once for each parameter, when the base contradicts it beyond doubt."""

import logging
import math
from collections.abc import Container

import numpy as np

from cfs_planner.robot.identification import ACCELERATION, BRAKES, DELAY, GAIN, LAG, YAW_ACCELERATION, YAW_GAIN
from cfs_planner.robot.learning import Learner
from cfs_planner.robot.response import Response

_LATER = 0.1  # s by which the base must be later than stated; less is within the model's resolution
_WEAKER = 0.7  # likewise, as a share of an acceleration
_FASTER = 1.15  # and of a command
_SURE_TIME = 0.02  # s of spread, at most
_SURE_SHARE = 0.05  # likewise, as a share
_LASTING = 3.0  # s for which a contradiction must stand, since the first guesses at a base are rough


class Advice:
    """Compares what has been learnt with what was stated."""

    def __init__(self) -> None:
        self._since: dict[str, float] = {}
        self._said: set[str] = set()

    def consider(self, now: float, learner: Learner) -> None:
        """Log a warning for each contradiction that has lasted and has not been told yet."""
        found = {} if learner.response == learner.stated else contradictions(learner, self._said)
        self._since = {name: self._since.get(name, now) for name in found}
        if due := [name for name, since in self._since.items() if now - since >= _LASTING]:
            self._said.update(due)
            logging.getLogger("cfs_planner").warning("The base " + "; and it ".join(found[name] for name in due))


def contradictions(learner: Learner, but: Container[str] = ()) -> dict[str, str]:
    """What the base surely does that its parameters deny, and the cure, by parameter; `but` for those.

    A spread holds only if the model fits, so nothing is said of a turning that it leaves unexplained. A weaker
    acceleration must also have made some ramp late by more than a delay can vary, as a smoother's does. Ramps that
    asked for hardly more than the base gave fit a weak base as well as a late one.
    """
    stated, learnt, found = learner.stated, learner.response, {}

    def spread(*sum_of: int) -> float:
        return math.sqrt(learner.covariance[np.ix_(sum_of, sum_of)].sum())

    if (late := learnt.delay + learnt.linear.lag) > stated.delay + _LATER and spread(DELAY, LAG) < _SURE_TIME:
        found["command_delay"] = (
            f"follows its commands {late:.2f} s late: set robot.command_delay to {min(late, 1):.2f}"
        )
    linear, angular = (stated.linear, learnt.linear), (stated.angular, learnt.angular)
    for name, does, unit, (told, shown), parameters in (
        ("max_acceleration", "speeds up", "m/s²", [axis.acceleration for axis in linear], [ACCELERATION]),
        ("max_deceleration", "brakes", "m/s²", [axis.deceleration for axis in linear], [ACCELERATION, BRAKES]),
        ("max_yaw_acceleration", "changes its turn", "rad/s²", [a.acceleration for a in angular], [YAW_ACCELERATION]),
    ):
        is_weaker = name not in but and shown < _WEAKER * told and spread(*parameters) < _SURE_SHARE
        if is_weaker and learner.shortfall(parameters[-1]) / shown / 2 > _LATER:
            safe = shown * (1 - 2 * _SURE_SHARE) if name == "max_deceleration" else shown
            found[name] = f"{does} at {shown:.2g} {unit}, not {told:g}: set robot.{name} to {safe:.2g}"
    sure = {"speed": spread(GAIN), "turn": spread(YAW_GAIN)}
    found |= {name: text for name, text in excess_gains(learnt).items() if sure[name] < _SURE_SHARE / 2}
    doubted = ("turn", "max_yaw_acceleration") if learner.grip.turn_error(learner.limits) else ()
    return {name: text for name, text in found.items() if name not in doubted and name not in but}


def excess_gains(learnt: Response) -> dict[str, str]:
    """What the base does faster than it is told, and the cure: by `speed` and `turn`."""
    axes = ("speed", "drives", learnt.linear.gain), ("turn", "turns", learnt.angular.gain)
    return {
        name: f"{does} {gain:.2f} times as fast as it is told: have its driver scale that by {1 / gain:.2f}"
        for name, does, gain in axes
        if gain > _FASTER
    }


def summary(learnt: Response) -> dict[str, float]:
    """What has been learnt, by name, in s, m and rad."""
    linear, angular = learnt.linear, learnt.angular
    return {
        "delay": learnt.delay,
        "lag": linear.lag,
        "gain": linear.gain,
        "acceleration": linear.acceleration,
        "deceleration": linear.deceleration,
        "yaw_lag": angular.lag,
        "yaw_gain": angular.gain,
        "yaw_acceleration": angular.acceleration,
    }
