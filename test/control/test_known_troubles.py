"""What users have reported of other local planners. Each test names its thread."""

from dataclasses import replace

import numpy as np
import pytest

from cfs_planner import Scene
from cfs_planner.sim.generate import KINDS, cluttered_world

from test.driving import CAR, LIDAR, Faulty, Loop, corridor, run, scene
from test.oracle import box


def test_weak_brakes_do_not_carry_it_past_the_goal():  # navigation2#5579
    result, _ = run(scene(robot={"max_acceleration": 0.2}))
    assert result.states[:, 1].max() < 5.05
    assert result.states[:, 4].max() > 0.8


@pytest.mark.parametrize("lidar", [None, LIDAR])
def test_a_forward_only_robot_turns_round_in_a_corridor(lidar):  # navigation2#4049
    run(scene([corridor(2 * np.hypot(0.3, 0.2) + 0.14)], (-2, 0), {"max_reverse_speed": 0}, lidar=lidar))


@pytest.mark.parametrize("robot", [None, CAR])
@pytest.mark.parametrize("with_yaw", [True, False])
def test_it_stops_at_a_cusp_and_changes_direction(robot, with_yaw):  # navigation2#5303
    bend = np.linspace(0, 0.8, 20)
    path = np.vstack(
        [np.c_[np.linspace(0, 3, 30), np.zeros((30, 2))], np.c_[3 - 2 * np.sin(bend), 2 - 2 * np.cos(bend), -bend]]
    )
    result, _ = run(scene(goal=path[-1, :2], robot=robot, path=path[:, : 2 + with_yaw]))
    farthest = result.states[result.states[:, 1].argmax()]
    assert farthest[1] == pytest.approx(3, abs=0.06)
    assert abs(farthest[4]) < 0.08
    if with_yaw or robot:
        assert result.states[:, 4].min() < -0.25


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize("delay", [0.1, 0.2])
def test_it_does_not_weave_with_delay_lag_and_noise(delay, told):  # navigation2#5531
    simulation = {"delay": delay, "lag": 0.1, "yaw_noise": 0.02}
    robot = {"command_delay": delay * told}
    result, _ = run(scene(goal=(15, 0), start=(0, 0.3, 0), robot=robot, path=[[0, 0], [15, 0]], simulation=simulation))
    x, y = result.states[:, 1:3].T
    assert np.abs(y[x > 5]).max() < 0.04


@pytest.mark.parametrize("drive", ["differential", "omni", "ackermann"])
@pytest.mark.parametrize("limit", [0.5, 1.0, 2.5])
def test_it_reaches_its_speed_limit(limit, drive):  # navigation2#4970
    robot = {**(CAR if drive == "ackermann" else {"drive": drive}), "max_speed": limit}
    result, _ = run(scene(goal=(20, 0), robot=robot))
    assert np.median(result.states[:, 4]) >= 0.95 * limit


def test_a_speed_limit_outlives_other_changes():  # navigation2#5790
    loop = Loop(scene(goal=(30, 0)))
    controller = loop.controller
    controller.speed_limit = 0.4
    loop.run(2)
    controller.configure(replace(controller.robot, max_yaw_rate=1.0), replace(controller.settings, margin=0.1))
    loop.run(2)
    controller.set_goal((30, 3))
    loop.run(2)
    solver, controller.horizon.solver = controller.horizon.solver, Faulty(lambda x: None)
    loop.run(0.2)
    controller.horizon.solver = solver
    loop.run(2)
    assert 0.39 < loop.velocities[:, 0].max() <= 0.4
    controller.speed_limit = np.inf
    assert loop.run(2).velocity[0] > 0.95


def test_it_drives_both_lobes_of_a_figure_of_eight_in_order():  # navigation2#2622
    angle = np.linspace(0, 2 * np.pi, 120)
    result, _ = run(scene(goal=(0, 0), start=(0, 0, 0.8), path=np.c_[1.4 * np.sin(angle), 0.7 * np.sin(2 * angle)]))
    marks = np.array([[1, 0.7], [1.4, 0], [1, -0.7], [-1, 0.7], [-1.4, 0], [-1, -0.7]])
    misses = np.linalg.norm(result.states[:, None, 1:3] - marks, axis=2)
    assert misses.min(axis=0).max() < 0.15
    assert np.all(np.diff(misses.argmin(axis=0)) > 0)


@pytest.mark.parametrize("robot", [None, {"radius": 0.2}, {"drive": "omni"}])
@pytest.mark.parametrize("wall", [box(-9, 0.25, 3, 0.5), box(0.35, -1, 0.6, 1)])
def test_it_moves_clear_from_inside_the_margin(wall, robot):  # teb_local_planner#6
    result, commands = run(scene([wall], robot=robot, margin=0.2))
    turns = np.array([c.velocity[2] for c in commands])
    assert result.clearance > 0.02
    assert np.count_nonzero(np.diff(np.sign(turns[np.abs(turns) > 0.1]))) <= 5


@pytest.mark.parametrize("keys", [{}, {"path": [[0, 0], [5, 0]]}, {"path": [[0, 0], [5, 0]], "lidar": LIDAR}])
def test_it_picks_a_side_of_a_centred_box_and_keeps_it(keys):  # teb_local_planner#58
    y = run(scene([box(2, -0.4, 2.8, 0.4)], **keys))[0].states[:, 2]
    assert min(y.max(), -y.min()) < 0.08


@pytest.mark.parametrize("lidar", [None, LIDAR])
@pytest.mark.parametrize("widths", [0.5, 0.9, 1.1, 1.24, 1.35, 1.5])
def test_a_gap_is_passed_or_refused_and_never_touched(widths, lidar):  # teb_local_planner#227
    half = 0.2 * widths
    walls = [corridor(3, -1), box(2.4, half, 2.6, 1.5), box(2.4, -1.5, 2.6, -half)]
    result, _ = run(scene(walls, lidar=lidar, patience=2), "reached" if widths > 1.25 else "blocked")
    assert result.clearance > 0.04


def test_a_gap_that_is_too_narrow_is_gone_round():
    result, _ = run(scene([box(2.4, 0.22, 2.6, 1.5), box(2.4, -1.5, 2.6, -0.22)], path=[[0, 0], [5, 0]]))
    assert np.abs(result.states[:, 2]).max() > 1.7


@pytest.mark.parametrize("keys", [{}, {"lidar": {**LIDAR, "field_of_view": 6.28}}, {"path": [[0, 0], [5, 0]]}])
def test_a_sealed_corridor_is_reported(keys):  # NeuPAN#52
    result, commands = run(scene([corridor(1.2, -1), box(3, -1, 3.1, 1)], patience=2, **keys), "blocked")
    assert commands[-1].cause == "no_route"
    assert "no gap" in result.reason


@pytest.mark.parametrize("yaw", [0.0, 0.3])
def test_it_advances_through_a_barely_passable_corridor(yaw):  # NeuPAN#52
    turn = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
    walls = [(np.array(wall) @ turn).tolist() for wall in (box(1, 0.265, 4, 3), box(1, -3, 4, -0.265))]
    result, _ = run(
        scene([{"keep_in": (np.array(box(-1, -2, 6, 2)) @ turn).tolist()}, *walls], np.array([5, 0]) @ turn)
    )
    assert result.states[-1, 0] < 20
    assert result.clearance > 0.045


def test_goals_in_a_row():  # neupan_ros#21
    loop = Loop(scene(goal=(2, 0)))
    assert loop.run().state == "reached"
    loop.controller.set_goal((2, 0))
    assert loop.run(0.5).state == "reached"
    loop.controller.set_goal((6, 0))
    assert loop.run(1.5).state == "driving"
    loop.controller.set_goal((1, 2, 3))
    assert loop.run().state == "reached"
    assert loop.simulator.pose[:2] == pytest.approx((1, 2), abs=0.1)
    assert loop.run(0.1).state == "idle"


def test_the_way_a_polygon_is_written_changes_nothing():  # RDA-planner#3
    square = box(2, -0.5, 3, 0.4)
    forms = [square, square[::-1], [*square, square[0]], [square[0], [2.5, -0.5], *square[1:]]]
    first, *others = (run(scene([form]))[0].states for form in forms)
    assert all(np.array_equal(first, other) for other in others)


def test_a_run_repeats_exactly_and_survives_a_jump():  # osqp#383
    def once():
        loop = Loop(scene([box(1.5, -0.4, 2, 0.4)], (3, 0)))
        loop.run(1)
        loop.simulator.pose = (0.0, -1.5, 1.0)
        assert "jumped" in loop.run(0.1).reason
        assert loop.run().state == "reached"
        return loop.velocities.tobytes()

    assert len({once() for _ in range(20)}) == 1


@pytest.mark.parametrize("seed", [700059, 700776], ids=["a narrow view", "a mast"])
def test_an_omni_base_turns_on_the_spot_where_it_cannot_see_to_slide(seed):
    run(Scene(**cluttered_world(seed, KINDS[seed % len(KINDS)], varied=True, faulty=True)))


def test_a_nudge_lasts_long_enough_for_a_low_jerk_limit_to_show_that_the_base_is_free():
    run(scene(robot={"max_jerk": 1.0}, simulation={"delay": 0.2, "held": [1.5, 5]}, patience=10))
