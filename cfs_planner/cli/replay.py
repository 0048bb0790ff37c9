"""`cfs-planner replay`."""

import json
import math
import sys
import time
from argparse import Namespace
from contextlib import ExitStack

from cfs_planner.base.errors import InputError, within
from cfs_planner.replay import report
from cfs_planner.replay.bag import Bag
from cfs_planner.replay.shadow import Shadow
from cfs_planner.replay.survey import survey
from cfs_planner.ros.launching import planner_parameters
from cfs_planner.ros.settings import defaults, foreign_names, settings_from

_ON_A_TERMINAL, _IN_A_LOG = 0.2, 5.0  # s between two showings of the progress


def run(options: Namespace) -> int:
    """Replay one bag."""
    parameters = None if options.params is None else planner_parameters(options.params)
    if parameters is not None:
        with within(options.params):
            for name in foreign_names(parameters):
                print(f"The parameter '{name}' is not one of the planner's, and is ignored", file=sys.stderr)
            settings_from(defaults() | parameters)
    with ExitStack() as stack, within(options.bag):
        bag = Bag(options.bag, stack)
        stack.callback(_Progress.end)
        shadow = Shadow(survey(bag, parameters, _Progress("Reading the odometry")))
        shadow.run(bag, _Progress("Replaying"))
        if not shadow.cycles:
            raise InputError("the robot does not move after the first scan or cloud")
    print(json.dumps(report.summary(bag, shadow)) if options.json else report.text(bag, shadow, parameters is None))
    if options.plot:
        from cfs_planner.replay.picture import draw_replay

        draw_replay(shadow, options.plot, options.bag.name)
    return 0


class _Progress:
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
