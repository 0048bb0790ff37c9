"""Where the robot has next to no room, it gets through, goes round or stops; and it never creeps closer."""

import numpy as np
import pytest

from cfs_planner import Scene
from cfs_planner.safety.clearance import Allowance
from cfs_planner.sim.generate import cluttered_world

from test.driving import Loop, run, scene
from test.oracle import box


def test_a_post_beside_the_middle_of_an_edge_does_not_forbid_a_turn():
    """The plane between them lies along the edge, and holds both its ends."""
    post = {"circle": [0.1, -0.3035, 0.05]}
    result, _ = run(scene([post], (0, 0, 0.5), {"max_reverse_speed": 0.0}))
    assert result.states[-1, 0] < 1.6


@pytest.mark.parametrize("seed", [1111, 1854])
def test_a_pinch_that_only_sparse_tests_would_pass_is_gone_round(seed):
    world = Scene(**cluttered_world(seed, ("pillars", "polygons", "walls")[seed % 3], varied=True))
    assert run(world)[0].clearance > world.margin


def test_clearance_that_has_been_used_up_is_not_granted_again():
    allowance = Allowance()
    for x in np.linspace(0.0, 0.031, 20):  # toward a wall at 0.08
        assert allowance.required(0.1, 0.08 - x, x, 0.0, 0.0, 0.3) == pytest.approx(0.048)
    assert allowance.required(0.1, 0.1, 0.0, 0.0, 0.0, 0.3) == 0.1


def test_an_obstacle_that_comes_closer_does_not_use_up_the_allowance():
    allowance, still = Allowance(), (0.0, 0.0, 0.0, 0.3)
    assert [allowance.required(0.1, gap, *still) for gap in (0.08, 0.045)] == pytest.approx([0.048, 0.027])


def test_a_new_task_or_new_settings_do_not_renew_the_allowance():
    loop = Loop(scene([box(-4, -0.58, 6, -0.28)], (-3, 1.5), {"max_reverse_speed": 0.0}, margin=0.1))
    for _ in range(8):
        loop.run(1.0)
        loop.controller.stop()
        loop.controller.configure(loop.scene.robot, loop.scene)
        loop.controller.set_goal(loop.scene.goal)
    assert loop.simulator.clearance > 0.045
