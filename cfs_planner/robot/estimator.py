"""Where the robot will be when the next command takes effect."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.robot.limits import Limits, Velocity, admissible, advance
from cfs_planner.robot.odometry import Odometry
from cfs_planner.robot.plans import VX, VY, T, W, velocity_at

_CANDIDATES = np.arange(21) * 0.025  # s
_MEMORY = 160


class Predictor:
    """Replays the commands that are still on their way.

    A command is the velocity to have reached one period after it takes effect. The delay is the configured one,
    unless a longer one explains the measured velocities clearly better; a sluggish drive looks like a delay too.
    """

    def __init__(self, period: float) -> None:
        self.delay = 0.0
        self.period = period
        self._sent = np.zeros((_MEMORY, 7))  # knots without poses, oldest first
        self._sent[:, T] = -math.inf
        self._errors = np.zeros(len(_CANDIDATES))

    def state(self, now: float, odometry: Odometry, limits: Limits, least_delay: float) -> Floats:
        """The knot that a plan begins with. It has the last command's velocity, or after a silence the measured one."""
        if self.is_silent(now):
            self._sent[:, T] = now - self.period * np.arange(_MEMORY, 0, -1)
            self._sent[:, VX:] = admissible(limits, *odometry.velocity)
        self.delay = _likeliest_delay(
            self._sent, odometry.time - self.period, odometry.velocity, self._errors, least_delay
        )
        return _predicted(self._sent, *odometry.pose, odometry.time - self.delay - self.period, now - self.period)

    def sent(self, now: float, command: Velocity) -> None:
        """Note a command."""
        _append(self._sent, now, *command)

    def take_back(self) -> None:
        """Forget the last command."""
        self._sent[1:] = self._sent[:-1]

    def is_silent(self, now: float) -> bool:
        """Whether no command has been sent lately."""
        return not 0 <= now - self._sent.item(-1, T) < 5 * self.period + 0.5

    def fall_silent(self) -> None:
        """Note that others may command the robot from now on."""
        self._sent[-1, T] = -math.inf

    def fastest_lately(self) -> float:
        """The highest speed among the commands that the robot may still be acting on, in m/s."""
        return _fastest(self._sent, self.delay + 0.5)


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
    best, given = 0, min(int(least / 0.025 + 0.5), len(errors) - 1)
    for i in range(len(errors)):
        vx, vy, w = velocity_at(sent, time - _CANDIDATES[i])
        errors[i] = (
            0.995 * errors[i] + (vx - measured[0]) ** 2 + (vy - measured[1]) ** 2 + 0.25 * (w - measured[2]) ** 2
        )
        best = i if errors[i] < errors[best] else best
    return _CANDIDATES[best] if best > given and errors[best] < 0.4 * errors[given] - 1e-3 else least


@allocating_kernel
def _predicted(sent: Floats, x: float, y: float, yaw: float, since: float, until: float) -> Floats:
    parts = int(min(max(until - since, 0.0), 3.0) / 0.025) + 1
    dt = max(until - since, 0.0) / parts
    for part in range(parts):
        x, y, yaw = advance(
            x, y, yaw, velocity_at(sent, since + part * dt), velocity_at(sent, since + (part + 1) * dt), dt
        )
    return np.array([0.0, x, y, yaw, sent[-1, VX], sent[-1, VY], sent[-1, W]])
