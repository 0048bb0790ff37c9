from types import SimpleNamespace

import numpy as np
import osqp

from test.driving import Loop, run, scene
from test.oracle import box


def test_the_size_of_the_qp_does_not_depend_on_the_obstacles():  # teb_local_planner#278; the times are in benchmarks/
    rng, shapes = np.random.default_rng(0), set()
    for count in (1, 50, 500):
        corners = rng.uniform((-1, 0.5), (6, 3), (count, 2)) * np.c_[np.ones(count), rng.choice([-1, 1], count)]
        loop = Loop(scene([box(x, y - 0.05, x + 0.1, y + 0.05) for x, y in corners]))
        loop.run(2)
        shapes.add(loop.controller._optimum.last.problem.rows.values.shape)
        assert loop.run().state == "reached"
    assert len(shapes) == 1


def test_a_false_infeasible_is_retried_cold_and_then_it_brakes(monkeypatch):  # osqp#346
    loop, real, lies = Loop(scene(goal=(20, 0))), osqp.OSQP.solve, []
    lie = SimpleNamespace(info=SimpleNamespace(status_val=osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE))
    monkeypatch.setattr(osqp.OSQP, "solve", lambda *args, **keys: lie if lies and lies.pop() else real(*args, **keys))
    loop.run(2)
    lies += [True]
    assert loop.run(0.05).state == "driving"
    lies += [True] * 1000
    before = loop.commands[-1].velocity[0]
    assert loop.run(0.05).velocity[0] < before - 0.07
    assert len(lies) == 998
    assert (loop.run(1).velocity, loop.commands[-1].cause) == ((0, 0, 0), "solver")
    lies.clear()
    assert loop.run().state == "reached"


def test_a_post_beside_the_middle_of_an_edge_does_not_forbid_a_turn():
    """The plane between them lies along the edge, and holds both its ends."""
    post = {"circle": [0.1, -0.3035, 0.05]}
    result, _ = run(scene([post], (0, 0, 0.5), {"max_reverse_speed": 0.0}))
    assert result.states[-1, 0] < 1.6
