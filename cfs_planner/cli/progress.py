"""Shows how far a pass over a bag has come."""

import math
import sys
import time

_ON_A_TERMINAL, _IN_A_LOG = 0.2, 5.0  # s between two showings of the progress


class Progress:
    """Shows on the standard error how far a pass has come."""

    def __init__(self, name: str) -> None:
        self._name, self._terminal = name, sys.stderr.isatty()
        self._shown = -math.inf if self._terminal else time.monotonic()

    def __call__(self, share: float) -> None:
        if time.monotonic() - self._shown > (_ON_A_TERMINAL if self._terminal else _IN_A_LOG):
            self._shown = time.monotonic()
            print(f"{self._name}: {share:.0%}", end="\033[K\r" if self._terminal else "\n", file=sys.stderr, flush=True)

    @staticmethod
    def end() -> None:
        """Clear the line."""
        print("\033[K" * sys.stderr.isatty(), end="", file=sys.stderr, flush=True)
