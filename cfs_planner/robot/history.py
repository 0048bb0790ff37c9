"""The commands that have been sent. Each holds until the next."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel
from cfs_planner.robot.limits import Velocity

_MEMORY = 500  # commands, which last five seconds at the highest frequency
_SILENCE = 0.5  # s beyond five periods, after which the base no longer acts on the last command


class History:
    """`table` has rows (time, vx, vy, ω), oldest first. Before the first, the first holds."""

    def __init__(self) -> None:
        self._rows, self._end, self._silent = np.zeros((2 * _MEMORY, 4)), 1, True

    @property
    def table(self) -> Floats:
        """The rows, as a view."""
        return self._rows[max(self._end - _MEMORY, 0) : self._end]

    def add(self, now: float, command: Velocity) -> None:
        """Note a command."""
        if self._end == len(self._rows):
            self._rows[:_MEMORY], self._end = self.table, _MEMORY
        self._rows[self._end], self._end, self._silent = (now, *command), self._end + 1, False

    def take_back(self) -> None:
        """Forget the last command."""
        self._end -= 1

    def restart(self, now: float, command: Velocity) -> None:
        """Forget all, and take it that this command has always held."""
        self._rows[0], self._end = (now, *command), 1

    def fall_silent(self) -> None:
        """Note that others may command the base from now on."""
        self._silent = True

    def is_silent(self, now: float, period: float) -> bool:
        """Whether no command has been sent lately."""
        return self._silent or not 0 <= now - self._rows.item(self._end - 1, 0) < 5 * period + _SILENCE


@kernel
def command_at(sent: Floats, begin: float, end: float) -> Velocity:
    """The mean command between two times."""
    k, vx, vy, w, until = len(sent) - 1, 0.0, 0.0, 0.0, end
    while until > begin:
        since = max(sent[k, 0], begin) if k else begin
        if since < until:
            share, until = (until - since) / (end - begin), since
            vx, vy, w = vx + share * sent[k, 1], vy + share * sent[k, 2], w + share * sent[k, 3]
        k -= 1
    return vx, vy, w


@kernel
def fastest_since(sent: Floats, time: float) -> float:
    """The highest speed among the commands that have held since a time, in m/s."""
    most = 0.0
    for k in range(len(sent) - 1, -1, -1):
        most = max(most, sent[k, 1] ** 2 + sent[k, 2] ** 2)
        if sent[k, 0] <= time:
            break
    return math.sqrt(most)


@kernel
def slowest_between(sent: Floats, since: float, until: float) -> float:
    """The lowest speed among the commands that have held between two times, in m/s."""
    least = math.inf
    for k in range(len(sent) - 1, -1, -1):
        if sent[k, 0] < until or k == 0:
            least = min(least, sent[k, 1] ** 2 + sent[k, 2] ** 2)
        if sent[k, 0] <= since:
            break
    return math.sqrt(least)
