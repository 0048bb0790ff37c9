"""Where the robot has next to no room, it gets through, goes round or stops; and it never creeps closer."""

import numpy as np
import pytest

from cfs_planner import Scene
from cfs_planner.control.safety import required_clearance
from cfs_planner.sim.generate import cluttered_world

from test.driving import run, scene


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
    required = required_clearance(0.1, 0.08, 0.1)
    assert required == pytest.approx(0.048)
    for present in np.linspace(0.08, 0.0482, 20):
        required = required_clearance(0.1, present, required)
        assert required == pytest.approx(0.048)
    assert required_clearance(0.1, 0.02, required) == pytest.approx(0.012)  # something new has come much closer
    assert required_clearance(0.1, 0.1, required) == 0.1
