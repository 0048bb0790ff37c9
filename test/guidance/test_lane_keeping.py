import numpy as np
import pytest
import shapely

from test.driving import CAR, LIDAR, Loop, run, scene
from test.oracle import box

ROWS = [[0, 0], [3, 0], [3, 0.3], [0, 0.3], [0, 0.6], [3, 0.6]]
ZIGZAG = [[0, 0], [2, 0], [3, 0.5], [4, 0], [3, -1.5], [5, -1.5]]


def off(states, path):
    return shapely.distance(shapely.points(states[:, 1:3]), shapely.LineString(path)).max()


def cart(until):
    return {"polygon": box(4, -0.3, 4.6, 0.3), "track": [[0, 0, 0], [until, 0, 0]]}


@pytest.mark.parametrize("robot", [{}, {"drive": "omni"}])
@pytest.mark.parametrize(("path", "most"), [(ROWS, 0.05), (ROWS, 0.12), (ZIGZAG, 0.03), (ZIGZAG, 0.2)])
def test_it_holds_at_corners_and_drives_every_row(path, most, robot):
    result, _ = run(scene(goal=path[-1], robot=robot, path=path, max_deviation=most, simulation={"lag": 0.1}))
    assert off(result.states, path) <= most
    middles = (np.array(path[1:]) + path[:-1]) / 2
    misses = np.linalg.norm(result.states[:, None, 1:3] - middles, axis=2)
    assert misses.min(axis=0).max() < most + 0.03 and np.all(np.diff(misses.argmin(axis=0)) > 0)


@pytest.mark.parametrize("robot", [{}, CAR])
def test_it_waits_behind_what_it_may_not_go_round(robot):
    path = [[0, 0], [8, 0]]
    wall = box(-2, 3, 9, 3.2)
    result, commands = run(
        scene([cart(9), wall], (8, 0), robot, path=path, max_deviation=0.3, lidar=LIDAR, patience=10)
    )
    assert off(result.states, path) <= 0.3 and result.states[:, 4].min() > -1e-6
    assert any("max_deviation" in command.reason for command in commands)
    assert result.states[-1, 0] < 16


def test_it_goes_round_where_the_deviation_allows_that():
    path = [[0, 0], [8, 0]]
    result, _ = run(scene([box(4, -0.3, 4.6, 2)], (8, 0), path=path, max_deviation=0.9))
    assert 0.5 < off(result.states, path) <= 0.9


def test_a_blocked_row_is_not_left_for_the_next_one():
    path = [[0, 0], [8, 0], [8, 0.7], [0, 0.7]]
    result, _ = run(scene([box(3, -0.3, 3.4, 0.3)], (0, 0.7), path=path, max_deviation=0.4), "blocked")
    assert result.states[:, 2].max() < 0.4 and "max_deviation" in result.reason


def test_a_car_says_that_it_cannot_take_a_corner():
    path = [[0, 0], [3, 0], [3, 3]]
    result, _ = run(scene(goal=(3, 3), robot=CAR | {"max_reverse_speed": 0}, path=path, max_deviation=0.05), "blocked")
    assert off(result.states, path) <= 0.05 and "max_deviation" in result.reason


def test_it_does_not_dodge_out_of_its_lane():
    path, walker = (
        [[0, 0], [8, 0]],
        {"circle": [0, 0, 0.25], "track": [[0, 4, 2.5], [3, 4, 0], [6, 4, 0.1], [9, 4, -3]]},
    )
    assert off(run(scene([walker], (8, 0), path=path, max_deviation=0.1))[0].states, path) <= 0.1


def test_from_outside_it_returns_and_says_so(caplog):
    path = [[0, 0], [6, 0]]
    result, _ = run(scene(goal=(6, 0), start=(0, 0.4, 0), path=path, max_deviation=0.1))
    assert off(result.states, path) < 0.45 and off(result.states[result.states[:, 1] > 2.5], path) < 0.1
    assert caplog.text.count("max_deviation") == 1


def test_a_path_that_is_sent_again_does_not_put_it_on_another_row():
    loop = Loop(scene(goal=ROWS[-1], max_deviation=0.1))
    for second in range(30):
        loop.controller.set_path(np.add(ROWS, (1e-4 * second, 0)))
        if loop.run(1).state == "reached":
            break
    assert loop.commands[-1].state == "reached"
