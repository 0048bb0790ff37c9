"""How long control cycles really take, which on a busy computer is more than the period."""

from collections import deque
from statistics import median_low

_CYCLES = 20  # for which a long one is expected again
_TYPICAL = 3  # cycles of which the median is planned with
_JITTER = 1.1  # times the period, up to which a cycle is on time


class Cadence:
    """`step` is the seconds to plan the next command for, and `hold` those for which it may stay in force."""

    def __init__(self) -> None:
        self._cycles: deque[float] = deque(maxlen=_CYCLES)
        self._lateness: deque[float] = deque(maxlen=_CYCLES)
        self._sent_at = self.step = self.hold = self.late = 0.0
        """`late` is set to the age in s at which a command was sent on, if that was not at once."""

    def sent(self, now: float) -> None:
        """Note the time of a command."""
        self._sent_at = now

    def update(self, now: float, period: float, follows: bool) -> None:
        """Begin a cycle, which either `follows` the last command or ends a silence.

        A command never changes by more than the limits allow for the time since the last.
        """
        elapsed = now - self._sent_at if follows else period
        if follows and elapsed > 0:
            self._cycles.append(elapsed)
        self._lateness.append(self.late)
        longest, self.late = max(self._cycles, default=period), 0.0
        self.step = self.hold = period
        if longest > _JITTER * period:
            typical = min(median_low(list(self._cycles)[-_TYPICAL:]), elapsed)
            self.step, self.hold = typical if typical > _JITTER * period else period, longest
        self.hold = max(self.hold, period + max(self._lateness))
