"""Commands for a base that ignores small ones.

A slower velocity is made by switching between zero and the least command that moves the base. Each cycle takes
whichever brings the modelled base nearer to the plan, and what it gains or loses by that is paid back in the next ones.
"""

import math
from typing import NamedTuple

from cfs_planner.base.arrays import Floats
from cfs_planner.robot.limits import REST, Velocity
from cfs_planner.robot.plans import VX, VY, W
from cfs_planner.robot.response import Response, followed

_PAYBACK = 0.25  # s in which a debt is made up


class DeadBand(NamedTuple):
    """`debt` is the m, m and rad by which the base is behind the plan for having been switched."""

    speed: float
    yaw_rate: float
    steers: bool
    """Set for a car, whose curvature must stay as it is."""
    debt: Velocity = REST

    def lifted(
        self, wanted: Velocity, response: Response, state: Floats, period: float, stops: bool
    ) -> tuple[Velocity, "DeadBand"]:
        """The command for a `wanted` one, to a base that is at the knot `state`; and the dead band after it.

        A base that `stops` is not pushed on. But it is steered while it drives, since its stop may have to keep a bend.
        """
        if not (self.speed or self.yaw_rate):
            return wanted, self
        vx, vy, w = wanted
        speed = math.hypot(vx, vy)
        slow, slight = 0 < speed < self.speed, 0 < abs(w) < self.yaw_rate
        if not (slow or slight):
            return wanted, self._replace(debt=REST) if any(self.debt) else self
        factor = self.speed / speed if slow else 1.0
        on = factor * vx, factor * vy, math.copysign(self.yaw_rate, w) if slight else w * (factor if self.steers else 1)
        off = (0.0, 0.0, 0.0 if slight or self.steers else w) if slow else (vx, vy, 0.0)
        if stops and (slow or not speed):
            return off, self._replace(debt=REST)
        now = state.item(VX), state.item(VY), state.item(W)
        gains = response.linear.gain, response.linear.gain, response.angular.gain
        aim = [gain * want + debt / _PAYBACK for gain, want, debt in zip(gains, wanted, self.debt, strict=True)]
        high, low = followed(response, now, on, on, period), followed(response, now, off, off, period)
        drives = math.dist(aim[:2], high[:2]) < math.dist(aim[:2], low[:2])
        turns = drives if self.steers else abs(aim[2] - high[2]) < abs(aim[2] - low[2])
        x, y, yaw = ((on if fires else off)[i] for i, fires in enumerate((drives, drives, turns)))
        reached = followed(response, now, (x, y, yaw), (x, y, yaw), period)
        dx, dy, turn = (
            min(max(debt + (gain * want - got) * period, -most * _PAYBACK / 2), most * _PAYBACK / 2)
            for debt, gain, want, got, most in zip(
                self.debt,
                gains,
                wanted,
                reached,
                (self.speed * slow, self.speed * slow, self.yaw_rate * slight),
                strict=True,
            )
        )
        return (x, y, yaw), self._replace(debt=(dx, dy, turn))
