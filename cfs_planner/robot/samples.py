"""What the base did in its last manoeuvres, and what it had been told. Steady driving says little, and is not kept."""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.robot.history import command_at
from cfs_planner.robot.limits import Velocity

SIZE = 120
"""The samples that a window holds, which is about twelve seconds of manoeuvres."""
SECONDS, FOLLOWS, START, MEAN, WEIGHT, SAMPLE_COLUMNS = 0, 1, 2, 5, 8, 11
"""The columns of a sample: its length; 1 if it follows the one before; and for each of vx, vy and ω, the velocity at
its start, the mean velocity, and 1 if it counts."""
POINTS = 41
"""Of the integral of the commands, from the longest delay before a sample until its end."""

_CHANGE = 0.05  # share of the top velocity by which a command or the velocity must change to be a manoeuvre
_ANSWER = 1.0  # s after a manoeuvre, in which the base still answers it


class Sample(NamedTuple):
    """The mean velocity that the odometry's poses show between two times."""

    since: float
    until: float
    velocity: Velocity


class Window:
    """`samples` (n, SAMPLE_COLUMNS) and `commands` (n, 3, POINTS), oldest first. `span` is the longest delay in s."""

    def __init__(self, span: float) -> None:
        self.span = span
        self._samples, self._commands = np.zeros((2 * SIZE, SAMPLE_COLUMNS)), np.zeros((2 * SIZE, 3, POINTS))
        self._end, self._changed_at = 0, [-math.inf] * 3
        self.restart((0.0, 0.0, 0.0))

    @property
    def samples(self) -> Floats:
        """A view."""
        return self._samples[max(self._end - SIZE, 0) : self._end]

    @property
    def commands(self) -> Floats:
        """A view."""
        return self._commands[max(self._end - SIZE, 0) : self._end]

    def restart(self, velocity: Velocity) -> None:
        """Go on from a velocity that the commands do not explain."""
        self._last, self._follows, self._is_mean = velocity, False, False

    def add(self, sample: Sample, sent: Floats, tops: Velocity, counts: tuple[bool, bool, bool]) -> bool:
        """Keep a sample if it is part of a manoeuvre. `sent` is a `History`'s table. Returns whether it counts.

        `counts` says for which axes it may.
        """
        if self._end == len(self._samples):
            self._samples[:SIZE], self._commands[:SIZE], self._end = self.samples, self.commands, SIZE
        since, until, velocity = sample
        spreads = _integrate(sent, since - self.span, until, self._commands[self._end])
        for axis, (spread, now, last, top) in enumerate(zip(spreads, velocity, self._last, tops, strict=True)):
            if top and max(spread, abs(now - last) / 2) > _CHANGE * top:
                self._changed_at[axis] = until
        answers = [0 <= until - changed_at < _ANSWER for changed_at in self._changed_at]
        weights = [may and does for may, does in zip(counts, answers, strict=True)]
        if any(answers):
            start = [(now + last) / 2 for now, last in zip(velocity, self._last, strict=True)]
            row = until - since, self._follows, *(start if self._is_mean else self._last), *velocity, *weights
            self._samples[self._end], self._end = row, self._end + 1
        self._last, self._follows, self._is_mean = velocity, any(answers), True
        return any(weights)


@kernel
def _integrate(sent: Floats, begin: float, end: float, out: Floats) -> Velocity:
    """Write the integral of the commands from one time to another to `out` (3, POINTS). Returns each axis's spread."""
    dt = (end - begin) / (POINTS - 1)
    low = high = command_at(sent, begin, begin + dt)
    for point in range(1, POINTS):
        u = command_at(sent, begin + (point - 1) * dt, begin + point * dt)
        low = min(low[0], u[0]), min(low[1], u[1]), min(low[2], u[2])
        high = max(high[0], u[0]), max(high[1], u[1]), max(high[2], u[2])
        for axis in range(3):
            out[axis, 0] = 0.0
            out[axis, point] = out[axis, point - 1] + u[axis] * dt
    return high[0] - low[0], high[1] - low[1], high[2] - low[2]
