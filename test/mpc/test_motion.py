"""The motion that the cost and the half-planes shape."""

import numpy as np
import pytest

from cfs_planner import Scene, drive
from cfs_planner.sim.generate import cluttered_world

from test.driving import CAR, LIDAR, Loop, run, scene
from test.oracle import box
from test.stages import without

LINE = [[0, 0], [10, 0]]


def test_without_the_obstacle_rows_it_drives_plainly_worse():
    worlds = [Scene(**cluttered_world(seed, "pillars"), patience=2) for seed in range(3)]
    seconds = sum(run(world)[0].states[-1, 0] for world in worlds)
    with without("the obstacle rows"):
        drives = [drive(world) for world in worlds]
    assert all(result.status != "collided" for result in drives), "the gate alone keeps it safe"
    assert sum(r.states[-1, 0] if r.status == "reached" else 60 for r in drives) > 1.2 * seconds


def test_the_half_planes_bend_it_round_what_juts_into_a_path_with_no_search():
    with without("the search for a route"):
        result, _ = run(scene([box(4, 0.22, 5, 1)], (10, 0), path=LINE, margin=0.15))
    x, speed = result.states[:, [1, 4]].T
    assert result.clearance > 0.15 and speed[(x > 2) & (x < 8)].min() > 0.4


@pytest.mark.parametrize("robot", [{}, CAR])
def test_it_keeps_its_speed_round_a_pallet_on_its_path(robot):
    result, _ = run(scene([box(4.5, -0.4, 5.7, 0.4)], (10, 0), robot, path=LINE, lidar=LIDAR))
    x, y, speed = result.states[:, [1, 2, 4]].T
    assert speed[(x > 3.5) & (x < 8.5)].min() > 0.7 and np.abs(y[x > 9]).max() < 0.1


def test_a_car_plans_with_its_steering_rate():
    robot = CAR | {"wheelbase": 0.5, "max_steering_rate": 0.4}
    _, commands = run(scene(goal=(6, 3), robot=robot))
    plan = commands[15].plan
    rolling = plan[plan[:, 4] > 0.05]
    angles = np.arctan(0.5 * rolling[:, 6] / rolling[:, 4])
    assert np.ptp(angles) > 0.1 and (np.abs(np.diff(angles)) <= 0.4 * np.diff(rolling[:, 0]) + 1e-6).all()


def test_an_omni_base_holds_the_heading_of_its_path_within_its_sideways_speed():
    path, robot = np.linspace((0, 0, 0.3), (0, 3, 0.3), 20), {"drive": "omni", "max_sideways_speed": 0.4}
    result, _ = run(scene(goal=path[-1], robot=robot, path=path, start=path[0]))
    assert np.abs(result.states[:, 3] - 0.3).max() < 0.05 and result.states[:, 5].max() == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize("path", [None, [[0, 0], [0, 2], [4, 2], [4, 0]]])
def test_an_omni_base_that_cannot_turn_slides_round(path):
    result, _ = run(scene([box(1.5, -1, 2.5, 1)], (4, 0), {"drive": "omni", "max_yaw_rate": 0}, path=path))
    assert not result.states[:, 3].any()


def test_such_a_base_says_so_if_the_goal_has_another_heading():
    result, _ = run(scene(goal=(1, 0, 1), robot={"drive": "omni", "max_yaw_rate": 0}, patience=1), "blocked")
    assert "cannot turn" in result.reason


def test_the_pauses_of_a_recorded_path_are_driven_through():
    rng = np.random.default_rng(0)
    x = np.sort(np.r_[np.linspace(0, 8, 80), np.full(40, 3.0), np.full(40, 5.5)])
    result, _ = run(scene(goal=(8, 0), path=np.c_[x, 0 * x] + rng.normal(0, 0.02, (len(x), 2))))
    assert result.states[-1, 0] < 10.5 and np.abs(result.states[:, 6]).sum() * 0.05 < 1.0


def test_a_speed_limit_slows_the_corners_of_the_outline_in_a_turn():
    loop = Loop(scene(goal=(0, 0, 3)))
    loop.controller.speed_limit = 0.2
    assert loop.run().state == "reached"
    assert 0.15 < np.abs(loop.velocities[:, 2]).max() * np.hypot(0.3, 0.2) <= 0.2 + 1e-6


def test_the_metres_that_remain_of_a_path_leave_out_the_turn_at_its_end():
    loop = Loop(scene())
    loop.controller.set_path([[0, 0], [3, 0]], (3, 0, 3))
    loop.run(0.05)
    assert loop.controller.remaining == pytest.approx(3, abs=0.01)
