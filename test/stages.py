"""Takes stages out of the controller, for the tests and the benchmark that show what each is worth."""

import math
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np

from cfs_planner.mpc import corridor
from cfs_planner.perception.world import World
from cfs_planner.safety import worst_cases

_standing = World.standing


def _no_rows(body, near, nominal, margin):
    rows = np.zeros((len(nominal), corridor.FIXED_ROWS + corridor.MOVING_ROWS, 5))
    rows[:, :, corridor.GAP] = np.inf
    return rows


def _nothing_standing(world, window):
    return _standing(World(world._body), window)


def _top_speed(situation, allowed, nominal):
    return np.full(len(nominal), allowed.speed), math.inf


def _passes(*arguments):
    return worst_cases.PASSES, (math.inf, False, 0.0, math.inf, 0.0, False)


STAGES = {
    "the obstacle rows": {"mpc.horizon.corridor": _no_rows},
    "further iterations": {"mpc.optimiser._ITERATIONS": 1},
    "the search for a route": {
        "perception.world.World.standing": _nothing_standing,
        "guidance.router.blocked_at": lambda *arguments: math.inf,
    },
    "the route as a seed": {"guidance.reference.route_seed": lambda *arguments: None},
    "the seed among what moves": {"guidance.reference.avoiding_seed": lambda *arguments: None},
    "the speed limits": {"guidance.guide.speed_limits": _top_speed},
    "the learnt model": {"robot.learning.Learner._refit": lambda *arguments: None},
    "the gate's checks": {"safety.gate._check": _passes},
}


@contextmanager
def without(*stages):
    with ExitStack() as stack:
        for stage in stages:
            for name, stand_in in STAGES[stage].items():
                stack.enter_context(mock.patch(f"cfs_planner.{name}", stand_in))
        yield
