"""Where the robot will be when the next command takes effect."""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.robot.limits import Limits, Velocity, admissible, advance
from cfs_planner.robot.odometry import Odometry
from cfs_planner.robot.plans import VX, VY, T, W, velocity_at

_RESOLUTION = 0.025  # s
_CANDIDATES = np.arange(21) * _RESOLUTION
_MEMORY = 160  # commands, which outlast the longest delay at the highest frequency
_SILENCE = 0.5  # s beyond five periods, after which the robot no longer acts on the last command
_SETTLING = 0.5  # s beyond the delay in which a base is expected to have reached a command
_TOO_FAST, _TOO_FAST_BY = 1.2, 0.3  # a factor on the commands, and m/s more, beyond which the base is out of control
_HEADROOM = 0.2  # m/s by which a command may exceed what a base that is held back could reach
_FORGETTING, _CLEARLY = 0.995, 0.4  # each cycle's factor on old errors; the share of them that a longer delay must beat
_LONGEST_REPLAY = 3.0  # s


class Estimate(NamedTuple):
    """`state` is the knot that this cycle's plans begin with, `delay` seconds from `now`."""

    now: float
    state: Floats
    delay: float
    odometry: Odometry
    next_speed: float
    """The highest speed to command now, so that a base which is held back is not sent ever faster commands."""
    fault: str
    """Why the base or an input cannot be relied on, or ""."""


class Estimator:
    """Replays the commands that are still on their way.

    A command is the velocity to have reached one period after it takes effect. The delay is the configured one,
    unless a longer one explains the measured velocities clearly better; a sluggish drive looks like a delay too.
    """

    def __init__(self, period: float) -> None:
        self.period = period
        self._sent = np.zeros((_MEMORY, 7))  # knots without poses, oldest first
        self._sent[:, T] = -math.inf
        self._errors = np.zeros(len(_CANDIDATES))

    def estimate(self, now: float, odometry: Odometry, limits: Limits, least_delay: float, fault: str) -> Estimate:
        """The state has the last command's velocity, or after a silence the measured one."""
        if self.is_silent(now):
            self._sent[:, T] = now - self.period * np.arange(_MEMORY, 0, -1)
            self._sent[:, VX:] = admissible(limits, *odometry.velocity)
        delay = _likeliest_delay(self._sent, odometry.time - self.period, odometry.velocity, self._errors, least_delay)
        state = _predicted(self._sent, *odometry.pose, odometry.time - delay - self.period, now - self.period)
        speed = math.hypot(*odometry.velocity[:2])
        if not fault and speed > _TOO_FAST * _fastest(self._sent, delay + _SETTLING) + _TOO_FAST_BY:
            fault = f"the robot moves at {speed:.2f} m/s, faster than it was told to"
        next_speed = speed + _HEADROOM + limits.acceleration * (delay + _SETTLING)
        return Estimate(now, state, delay, odometry, next_speed, fault)

    def sent(self, now: float, command: Velocity) -> None:
        """Note a command."""
        _append(self._sent, now, *command)

    def take_back(self) -> None:
        """Forget the last command."""
        self._sent[1:] = self._sent[:-1]

    def is_silent(self, now: float) -> bool:
        """Whether no command has been sent lately."""
        return not 0 <= now - self._sent.item(-1, T) < 5 * self.period + _SILENCE

    def fall_silent(self) -> None:
        """Note that others may command the robot from now on."""
        self._sent[-1, T] = -math.inf


@kernel
def _append(sent: Floats, time: float, vx: float, vy: float, w: float) -> None:
    for k in range(len(sent) - 1):
        for column in (T, VX, VY, W):
            sent[k, column] = sent[k + 1, column]
    sent[-1, T], sent[-1, VX], sent[-1, VY], sent[-1, W] = time, vx, vy, w


@kernel
def _fastest(sent: Floats, seconds: float) -> float:
    most, since = 0.0, sent[-1, T] - seconds
    for k in range(len(sent)):
        if sent[k, T] >= since:
            most = max(most, sent[k, VX] ** 2 + sent[k, VY] ** 2)
    return math.sqrt(most)


@kernel
def _likeliest_delay(sent: Floats, time: float, measured: Velocity, errors: Floats, least: float) -> float:
    best, given = 0, min(int(least / _RESOLUTION + 0.5), len(errors) - 1)
    for i in range(len(errors)):
        vx, vy, w = velocity_at(sent, time - _CANDIDATES[i])
        errors[i] *= _FORGETTING
        errors[i] += (vx - measured[0]) ** 2 + (vy - measured[1]) ** 2 + ((w - measured[2]) / 2) ** 2
        best = i if errors[i] < errors[best] else best
    return _CANDIDATES[best] if best > given and errors[best] < _CLEARLY * errors[given] - 1e-3 else least


@allocating_kernel
def _predicted(sent: Floats, x: float, y: float, yaw: float, since: float, until: float) -> Floats:
    parts = int(min(max(until - since, 0.0), _LONGEST_REPLAY) / _RESOLUTION) + 1
    dt = max(until - since, 0.0) / parts
    for part in range(parts):
        before, after = velocity_at(sent, since + part * dt), velocity_at(sent, since + (part + 1) * dt)
        x, y, yaw = advance(x, y, yaw, before, after, dt)
    return np.array([0.0, x, y, yaw, sent[-1, VX], sent[-1, VY], sent[-1, W]])
