import numpy as np
import pytest

from cfs_planner.robot.limits import limits_of
from cfs_planner.robot.plans import braking, cut_short, stopping_by

from test.oracle import broken_limit
from test.robots import ROBOTS, any_plan, sampled


@pytest.mark.parametrize("robot", ROBOTS)
def test_every_plan_obeys_the_limits_and_the_model_and_ends_at_rest(robot):
    rng, limits = np.random.default_rng(1), limits_of(robot)
    for _ in range(5):
        whole = any_plan(rng, robot)
        for plan in (
            whole,
            cut_short(limits, whole, 0.9),
            stopping_by(limits, whole, 1.5),
            braking(limits, whole[5], 1.0),
        ):
            t, velocities, poses = sampled(plan, 200)
            assert broken_limit(robot, velocities, t[1]) is None
            assert not plan[-1, 4:7].any()
            assert plan[-1, 1:4] == pytest.approx(poses[-1], abs=1e-3)
