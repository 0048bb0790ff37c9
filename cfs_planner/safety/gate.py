"""The safety rule: which plan's head is sent.

A plan passes if the sweep finds no fault, and if the robot can still stop in seen space after following its head.
In order: the new plan; the new plan cut short; what is left of the last one; and else the safest stop.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.nearby import Nearby
from cfs_planner.geometry.sight import Sight
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.plans import braking, cut_short, remainder, stopping_by
from cfs_planner.safety.sweep import Verdict, stops_in_sight, sweep


class Judged(NamedTuple):
    """A plan, and why it does not pass: `obstacle`, `moving`, `unseen`, or "" if it does."""

    plan: Floats
    fault: str
    verdict: Verdict


@dataclass
class Rule:
    """The safety rule for one cycle. `state` is the knot that every plan begins with."""

    body: Body
    limits: Limits
    near: Nearby
    sight: Sight
    state: Floats
    period: float
    margin: float
    required: float
    unseen_speed: float

    def judge(self, plan: Floats) -> Judged:
        """Check one plan."""
        verdict = sweep(self.body, self.near, plan, self.required, self.margin)
        if verdict.fails_at < math.inf:
            return Judged(plan, "moving" if verdict.by_moving else "obstacle", verdict)
        seen = stops_in_sight(self.body, self.sight, self.limits, plan, self.period, self.unseen_speed)
        return Judged(plan, "" if seen else "unseen", verdict)

    def choose(self, new: Judged | None, last: Floats | None, elapsed: float) -> Judged:
        """The first candidate that passes and that nothing runs into; else the one that does least harm."""
        tried = []
        for judged in self._candidates(new, last, elapsed):
            if not judged.fault and judged.verdict.met_at == math.inf:
                return judged
            tried.append(judged)
        if passing := [judged for judged in tried if not judged.fault]:
            return max(passing, key=lambda judged: judged.verdict.met_at)
        return min(tried[-self._stop_count(last) :], key=lambda judged: round(judged.verdict.shortfall, 3))

    def _candidates(self, new: Judged | None, last: Floats | None, elapsed: float) -> Iterator[Judged]:
        if new is not None:
            yield new
            if new.verdict.fails_at < math.inf:
                yield self.judge(stopping_by(self.limits, new.plan, new.verdict.fails_at))
                yield self.judge(cut_short(self.limits, new.plan, self.period))
        if last is not None:
            left = remainder(self.limits, self.state, last, elapsed)
            if new is not None:
                yield self.judge(left)
            yield self.judge(cut_short(self.limits, left, 0.0))
        for steer in _STEERS:
            yield self.judge(braking(self.limits, self.state, steer))

    @staticmethod
    def _stop_count(last: Floats | None) -> int:
        return len(_STEERS) + (last is not None)


_STEERS = (0.0, 1.0, -1.0)
