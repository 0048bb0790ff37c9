"""Everyday tasks: goals that come again, move or are taken, and paths that say how to drive them."""

from itertools import pairwise

import numpy as np
import pytest

from test.driving import CAR, LIDAR, Loop, run, scene
from test.oracle import box


@pytest.mark.parametrize("path", [None, [[0, 0], [2, 1.5], [5, 0]]])
def test_a_task_that_is_sent_again_changes_nothing(path):
    drives = []
    for again in (False, True):
        loop = Loop(scene([box(2, -1, 2.5, 0.5)]))
        while loop.controller.active:
            if again or not loop.commands:
                loop.controller.set_path(path) if path else loop.controller.set_goal((5, 0))
            loop.run(0.05)
        drives.append(loop.velocities)
    assert np.array_equal(*drives)


@pytest.mark.parametrize("robot", [{}, CAR])
@pytest.mark.parametrize("every", [0.05, 0.5])
def test_a_goal_that_moves_is_followed_without_a_stop(robot, every):
    loop = Loop(scene(robot=robot))
    for time in np.arange(0, 14, every):
        loop.controller.set_goal(goal := (1.5 + 0.6 * time, np.sin(0.4 * time)))
        loop.run(every)
    assert loop.velocities[30:, 0].min() > 0.1
    assert np.linalg.norm(np.subtract(goal, loop.simulator.pose[:2])) < 1.2


def test_a_goal_that_jitters_is_reached_in_time():
    loop, rng = Loop(scene()), np.random.default_rng(0)
    while loop.controller.active and loop.simulator.time < 8:
        loop.controller.set_goal(rng.normal((5, 0, 1), 0.01))
        loop.run(0.1)
    assert loop.commands[-1].state == "reached"


@pytest.mark.parametrize("keys", [{}, {"lidar": LIDAR}, {"path": [[0, 0], [7, 0]]}, {"robot": CAR}])
def test_it_drives_up_to_an_occupied_goal_and_arrives_when_it_clears(keys):
    person = {"circle": [7, 0, 0.3], "track": [[0, 0, 0], [10, 0, 0]]}
    result, _ = run(scene([person, box(-2, 3, 9, 3.2)], (7, 0), patience=7, **keys))
    assert 5 < result.states[round(9.9 * 20), 1] < 6.6
    assert result.states[-1, 0] < 14.5 and result.states[:, 4].min() > -0.05


def test_it_waits_for_its_patience_only_once_it_is_there():
    result, _ = run(scene([{"circle": [7, 0, 0.3]}], (7, 0), patience=3), "blocked")
    assert result.states[-1, 1] > 5 and "does not fit at the goal" in result.reason
    assert 2.5 < result.states[-1, 0] - result.states[result.states[:, 4] > 0.1, 0].max() < 4


@pytest.mark.parametrize(("goal", "rate"), [((4.5, 0.3), 0.5), ((3.3, -0.4, 1), -0.2)])
def test_it_waits_outside_the_circle_of_a_bar_that_sweeps_the_goal(goal, rate):
    result, _ = run(scene([{"polygon": box(2.8, -0.1, 5.2, 0.1), "yaw_rate": rate}], goal), "blocked")
    assert "sweeping" in result.reason and result.clearance > 0.3


def test_dodging_is_not_progress():
    queue = [{"circle": [4, -0.7 * k, 0.3], "velocity": [0, 0.5]} for k in range(-6, 40)]
    result, commands = run(scene(queue, (4, 0, 3), time_limit=100), "blocked")
    assert any(command.cause == "moving" for command in commands)
    assert result.states[-1, 0] < 25


def steps(*poses):
    return np.vstack([np.linspace(a, b, 12) for a, b in pairwise(poses)])


@pytest.mark.parametrize(
    ("path", "turned", "reversed_"),
    [
        (steps((0, 0, 0), (1.5, 0, 0), (1.5, 0, -1.57), (1.5, 1, -1.57)), -1.57, 1.0),
        (steps((0, 0, 0), (1.5, 0, 0), (1.5, 0, 4.71), (1.5, -1, 4.71)), 4.71, 0.0),
        (steps((0, 0, 0), (1, 0, 0), (1, 0, 3.14), (2, 0, 3.14)), 3.14, 1.0),
        (np.array([(0, 0, 0), (1, 0, 0), (1.5, 0, 0), (1.5, -0.5, 1.57), (1.5, -1, 1.57)]), 1.57, 1.0),
    ],
    ids=["pivot and reverse", "the long way round", "about and onward", "no pose at the pivot"],
)
def test_it_pivots_and_reverses_as_the_yaws_say(path, turned, reversed_):
    result, _ = run(scene(goal=path[-1], path=path))
    _, _, _, yaw, vx, _, w = result.states.T
    assert yaw[-1] == pytest.approx(turned, abs=0.1) and abs(w).sum() * 0.05 < abs(turned) + 0.4
    assert -vx.clip(max=0).sum() * 0.05 == pytest.approx(reversed_, abs=0.15)
