"""What is asked of tyres that may slide.

Wheels that slip sideways count nothing, so grip cannot be learnt from odometry. What odometry does show is whether a
base turns as it is told, which one does not whose tyres scrub or whose mass swings it. Unless it has shown that,

    |v| |ω| ≤ max(1.4 m/s², a / 2)

where a is the deceleration that it is planned with. A base whose turning no model explains, by e rad/s, has tyres that
stick and slip. Their friction serves driving and turning at once, so it plans with 1 / (1 + k e) of its accelerations.
"""

import math

from cfs_planner.robot.limits import Limits

_ANY_FLOOR = 1.4  # m/s², a seventh of gravity
_SIDEWAYS = 0.5  # share of the deceleration; tyres creep sideways long before they let go
_TURNING = 0.15  # share of the top rate from which a sample shows how the base turns
_PROOF = 5  # such samples, before it counts as turning as told
_NOISE = 0.04  # share of the top rate; a smaller error may be the odometry's
_RESERVE = 1.5  # s/rad: k
_LEAST_SHARE = 0.65  # of the accelerations
_FADING = 0.995  # share of an error that is still expected one sample later


class Grip:
    """`turn_error` is the largest recent error of the model's rate of turn, beyond noise, in rad/s."""

    def __init__(self) -> None:
        self.turn_error, self._turns, self._is_as_told = 0.0, 0, True

    def update(self, rate: float, top: float, error: float, is_as_told: bool) -> None:
        """Take a sample's `rate` of turn, the model's latest `error`, and whether the owner's figures still hold."""
        self._turns += abs(rate) > _TURNING * top
        self.turn_error = max(error - _NOISE * top, _FADING * (self.turn_error + _NOISE * top) - _NOISE * top, 0.0)
        self._is_as_told = is_as_told

    def limited(self, limits: Limits) -> Limits:
        """An owner's own figure stands. A car's turning says nothing of its tyres."""
        share = max(1 / (1 + _RESERVE * self.turn_error), _LEAST_SHARE)
        if share < 1:
            limits = limits._replace(acceleration=share * limits.acceleration, deceleration=share * limits.deceleration)
        holds = self._is_as_told and self._turns >= _PROOF and not self.turn_error
        if holds or limits.lateral < math.inf or limits.turning_radius:
            return limits
        return limits._replace(lateral=max(_ANY_FLOOR, _SIDEWAYS * limits.deceleration))
