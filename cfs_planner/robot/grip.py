"""What is asked of tyres that may slide.

Wheels that slip sideways count nothing, so grip cannot be learnt from odometry. What odometry does show is whether a
base turns as it is told, which one does not whose tyres scrub or whose mass swings it. Unless it has shown that,

    |v| |ω| ≤ max(1.4 m/s², a / 2)

where a is the deceleration that it is planned with. A base whose turning no model explains has tyres that stick and
slip. The size of that error goes into the costs of `mpc/costs/traction.py` and `clearance.py`.
"""

import math

from cfs_planner.robot.limits import Limits

_ANY_FLOOR = 1.4  # m/s², a seventh of gravity
_SIDEWAYS = 0.5  # share of the deceleration; tyres creep sideways long before they let go
_TURNING = 0.15  # share of the top rate from which a sample shows how the base turns
_PROOF = 5  # such samples, before it counts as turning as told
_NOISE = 0.04  # share of the top rate; a smaller error may be the odometry's
_UNPROVEN = 0.1  # share of the top rate, which is taken for the error until then
_FADING = 0.995  # share of an error that is still expected one sample later


class Grip:
    """What the odometry has shown of a base's turning."""

    def __init__(self) -> None:
        self._error, self._turns, self._is_as_told = 0.0, 0, True

    def update(self, rate: float, top: float, error: float, is_as_told: bool) -> None:
        """Take a sample's `rate` of turn, the model's latest `error`, and whether the owner's figures still hold."""
        self._turns += abs(rate) > _TURNING * top
        self._error, self._is_as_told = max(error, _FADING * self._error), is_as_told

    def turn_error(self, limits: Limits) -> float:
        """The largest recent error of the model's rate of turn, beyond noise, in rad/s. A car's is its steering's."""
        if limits.turning_radius or not limits.yaw_rate:
            return 0.0
        return max(self._error - _NOISE * limits.yaw_rate, _UNPROVEN * limits.yaw_rate * (self._turns < _PROOF))

    def limited(self, limits: Limits) -> Limits:
        """An owner's own figure stands."""
        holds = self._is_as_told and not self.turn_error(limits)
        if holds or limits.lateral < math.inf or limits.turning_radius:
            return limits
        return limits._replace(lateral=max(_ANY_FLOOR, _SIDEWAYS * limits.deceleration))
