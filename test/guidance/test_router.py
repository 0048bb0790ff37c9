import numpy as np
import pytest

from cfs_planner import Scene
from cfs_planner.qp.problem import Solution
from cfs_planner.sim.generate import cluttered_world

from test.driving import CAR, LIDAR, Faulty, Loop, corridor, run, scene
from test.oracle import box


def test_it_backs_out_of_a_dead_end_that_it_could_not_see_into():
    trap = [[1, 1], [4, 1], [4, -1], [1, -1], [1, -0.9], [3.9, -0.9], [3.9, 0.9], [1, 0.9]]
    result, _ = run(scene([trap], (6, 0), lidar={**LIDAR, "range": 1.8}))
    assert np.any((result.states[:, 1] > 1.8) & (result.states[:, 1] < 3.9) & (np.abs(result.states[:, 2]) < 0.9))


def test_a_path_that_is_sent_again_each_second_causes_no_hiccup():
    loop = Loop(scene(goal=(12, 0)))
    for _ in range(8):
        loop.controller.set_path(
            np.c_[np.arange(loop.simulator.pose[0], 12, 0.05), 0 * np.arange(loop.simulator.pose[0], 12, 0.05)]
        )
        loop.run(1)
    assert loop.velocities[25:, 0].min() > 0.97


def test_a_way_round_is_kept_although_each_new_path_leads_through_the_same_narrow_gap():
    loop = Loop(scene([box(2.4, 0.2, 2.6, 2.5), box(2.4, -2.5, 2.6, -0.2)], lidar=LIDAR))
    for _ in range(20):
        here = loop.simulator.pose[:2]
        loop.controller.set_path([here, (1.8, 0), (5, 0)] if here[0] < 2.5 else [here, (5, 0)])
        if loop.run(1).state == "reached":
            break
    assert loop.commands[-1].state == "reached"


def test_it_backs_away_from_a_place_where_it_keeps_stalling_and_goes_round():
    loop, rug = Loop(scene(goal=(6, 0), patience=10)), lambda x, y: 2.3 < x < 3.0 and abs(y) < 0.15
    horizon = loop.controller.horizon
    solve = horizon.solver.solve

    def fails_on_the_rug(problem):
        forward = horizon.reference.contour.gear > 0
        return Solution("failed") if forward and rug(*loop.simulator.pose[:2]) else solve(problem)

    horizon.solver.solve = fails_on_the_rug
    assert loop.run().state == "reached"
    assert loop.velocities[:, 0].min() < -0.2


@pytest.mark.parametrize("robot", [{"max_speed": 12.0}, {"max_speed": 8.0, **CAR}])
def test_a_fast_robot_reaches_its_limit_and_leaves_a_path_only_near_what_blocks_it(robot):
    loop = Loop(scene([{"circle": [110, 0.2, 1]}], (0, 0), {**robot, "max_acceleration": 2.0}, start=(-20, 0, 0)))
    loop.run()  # which shows its brakes
    loop.controller.set_path([[0, 0], [150, 0]])
    began, poses = loop.simulator.time, []
    while loop.run(0.05).state in ("driving", "waiting"):
        poses.append(loop.simulator.pose)
    x, y, _ = np.transpose(poses)
    assert loop.commands[-1].state == "reached" and loop.simulator.time - began < 25
    assert loop.velocities[:, 0].max() == pytest.approx(robot["max_speed"], rel=0.01)
    assert np.abs(y[x < 80]).max() < 0.1


@pytest.mark.parametrize("seed", [1111, 1854])
def test_a_pinch_that_only_sparse_tests_would_pass_is_gone_round(seed):
    world = Scene(**cluttered_world(seed, ("pillars", "polygons", "walls")[seed % 3], varied=True))
    assert run(world)[0].clearance > world.margin


@pytest.mark.parametrize(("robot", "yaw"), [({}, 0.0), ({}, 2.5), (CAR, 1.5)])
def test_it_sets_off_within_a_second_for_a_goal_a_kilometre_away(robot, yaw):
    loop = Loop(scene([box(6, -1, 6.5, 1)], (1000, 0), robot, start=(0, 0, yaw), lidar=LIDAR))
    loop.run(1.0)
    assert np.abs(loop.velocities).max() > 0.2
    loop.run(16)
    assert loop.simulator.pose[0] > 8


def test_a_far_goal_heeds_a_known_dead_end_and_is_reached():
    pocket = [[30, 9], [60, 9], [60, -9], [30, -9], [30, -8], [59, -8], [59, 8], [30, 8]]
    result, _ = run(scene([pocket], (100, 0, 1), {"max_speed": 4.0}, time_limit=90))
    x, y = result.states[:, 1:3].T
    assert not np.any((x > 35) & (x < 59) & (abs(y) < 8))


ONE_WAY = {**CAR, "max_reverse_speed": 0.0}


def test_a_car_with_no_reverse_goes_no_deeper_into_a_dead_end():
    world = scene([corridor(1.2, -1, 12), box(7, -1, 7.2, 1)], (10, 0), ONE_WAY, lidar={**LIDAR, "range": 4})
    assert run(world, "blocked")[0].states[-1, 1] < 5


def test_a_car_uses_all_of_its_steering_where_nothing_less_will_do():
    world = scene(
        [{"keep_in": box(-3, -0.3, 2, 1.78)}], (-2, 1.45, np.pi), {**ONE_WAY, "radius": 0.2, "footprint": None}
    )
    run(world)


def test_a_sluggish_car_that_has_stalled_within_the_tolerances_stops_there():
    run(Scene(**cluttered_world(733, "polygons", varied=True, faulty=True)))


def test_the_last_words_blame_the_search_only_if_it_never_ended(monkeypatch):
    for patience in np.arange(1.2, 1.6, 0.02):  # it ends in a search that a stall has begun
        loop = Loop(scene(patience=patience))
        loop.controller.horizon.solver = Faulty(lambda x: None)
        assert "too long" not in loop.run().reason
    monkeypatch.setattr("cfs_planner.guidance.replanner._BUDGET", 0.0)
    assert "too long" in Loop(scene()).run().reason
