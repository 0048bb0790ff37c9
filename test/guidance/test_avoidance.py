import pytest

from cfs_planner import Scene

from test.driving import LIDAR, run, scene
from test.oracle import box


@pytest.mark.parametrize("lidar", [None, LIDAR])
@pytest.mark.parametrize(
    "track",
    [
        pytest.param([[0, 3, 3.3], [10, 3, -7]], id="crossing"),
        pytest.param([[0, 7, 0], [10, -3, 0]], id="head-on"),
        pytest.param([[0, 1.5, 0], [30, 10.5, 0]], id="slow ahead"),
        pytest.param([[0, 3, 2], [2, 3, 0], [60, 3, 0]], id="stops in the way"),
    ],
)
def test_it_keeps_clear_of_a_person(track, lidar):
    result, _ = run(scene([{"circle": [0, 0, 0.25], "track": track}], (6, 0), lidar=lidar, margin=0.1))
    assert result.clearance > 0.08


def test_it_waits_for_a_person_in_a_corridor_and_says_so():
    person = {"circle": [0, 0, 0.25], "track": [[0, 2, 0], [3, 2.6, 0], [6, 2, 0], [7, 4, 0], [8, 9, 0]]}
    _, commands = run(scene([{"keep_in": box(-1, -0.45, 10, 0.45)}, person], (4, 0), margin=0.1))
    assert any(c.cause == "moving" for c in commands)


def test_it_passes_a_revolving_bar():
    assert run(scene([{"polygon": box(1.8, -0.05, 4.2, 0.05), "yaw_rate": 0.6}], (6, 0)))[0].clearance > 0.04


@pytest.mark.parametrize(("x", "speed"), [(8, -1.0), (8, -0.8), (-3, 1.0), (-3, 0.7)])
def test_a_slow_robot_leaves_the_lane_of_what_comes_straight_at_it(x, speed):
    walker = {"circle": [x, 0, 0.3], "velocity": [speed, 0]}
    assert run(Scene(start=(0, 0, 0), goal=(7, 0), robot={"radius": 0.3}, obstacles=[walker]))[0].clearance > 0.1
