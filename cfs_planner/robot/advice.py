"""Tells the owner, once for each parameter, when the base contradicts it."""

import logging

from cfs_planner.robot.learning import Learner
from cfs_planner.robot.response import Response

_LATER = 0.1  # s by which the base must be later than stated; less is within the model's resolution
_WEAKER, _FASTER = 0.7, 1.15  # likewise, as shares
_SHOWN = 0.5  # share of the likeliest braking that must be proven, or the value to set would be needlessly low
_LASTING = 3.0  # s for which a contradiction must stand, since the first guesses at a base are rough


class Advice:
    """Compares what has been learnt with the `stated` response."""

    def __init__(self, stated: Response) -> None:
        self._stated = stated
        self._since: dict[str, float] = {}
        self._said: set[str] = set()

    def consider(self, now: float, learner: Learner) -> None:
        """Log a warning for each contradiction that has lasted, is beyond doubt, and has not been told yet."""
        as_stated = learner.response == self._stated
        found = {} if as_stated else contradictions(self._stated, learner.response, learner.braking)
        self._since = {name: self._since.get(name, now) for name in found if name not in self._said}
        if due := [name for name, since in self._since.items() if now - since >= _LASTING]:
            certain = learner.refutes(self._stated.delay + _LATER, _WEAKER)
            self._since |= dict.fromkeys(due, now)
            if due := [name for name in due if name in certain]:
                self._said.update(due)
                logging.getLogger("cfs_planner").warning("The base " + "; and it ".join(found[name] for name in due))


def contradictions(stated: Response, learnt: Response, braking: float) -> dict[str, str]:
    """What the base does that its parameters deny, and the cure, by parameter. `braking` is what can be relied on."""
    found, late = {}, learnt.delay + max(learnt.linear.lag, learnt.angular.lag)
    if late > stated.delay + _LATER:
        found["command_delay"] = (
            f"follows its commands {late:.2f} s late: set robot.command_delay to {min(late, 1):.2f}"
        )
    for name, does, unit, told, shown in (
        ("max_acceleration", "speeds up", "m/s²", stated.linear.acceleration, learnt.linear.acceleration),
        ("max_deceleration", "brakes", "m/s²", stated.linear.deceleration, learnt.linear.deceleration),
        (
            "max_yaw_acceleration",
            "changes its turn",
            "rad/s²",
            stated.angular.acceleration,
            learnt.angular.acceleration,
        ),
    ):
        safe = min(shown, braking) if name == "max_deceleration" else shown
        if shown < _WEAKER * told and safe > _SHOWN * shown:
            found[name] = f"{does} at {shown:.2g} {unit}, not {told:g}: set robot.{name} to {safe:.2g}"
    for name, does, gain in (("speed", "drives", learnt.linear.gain), ("turn", "turns", learnt.angular.gain)):
        if gain > _FASTER:
            found[name] = f"{does} {gain:.2f} times as fast as it is told: have its driver scale that by {1 / gain:.2f}"
    return found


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
