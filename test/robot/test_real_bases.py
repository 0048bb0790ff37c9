"""Bases that do not do as they are told. The controller is told none of the `simulation` keys."""

import re
from dataclasses import replace

import numpy as np
import pytest

from cfs_planner import Odometry, Scene, drive
from cfs_planner.robot.unmeasured import Unmeasured
from cfs_planner.sim.generate import cluttered_world

from test.driving import CAR, LIDAR, Loop, run, scene
from test.oracle import box

ROUND = {"radius": 0.25, "max_reverse_speed": 0.0, "max_acceleration": 1.2}
WALL = box(4.4, -3, 5, 3)
LANE = {"keep_in": box(-2, -1.2, 22, 1.2)}
SLOW_CAR = {**CAR, "min_turning_radius": 1.6, "max_speed": 1.6}


@pytest.mark.parametrize(
    ("faults", "learnt", "advice"),
    [
        ({"lag": 0.4}, {"lag": 0.4}, "set robot.command_delay to 0.4"),
        ({"delay": 0.3, "twist_window": 0.2}, {"delay": 0.3}, "set robot.command_delay to 0.3"),
        ({"gain": 1.35, "motors": 2}, {"gain": 1.35}, "drives 1.3"),
        ({"gain": 0.7}, {"gain": 0.7}, ""),
        ({"motors": 0.3}, {"acceleration": 0.36, "deceleration": 0.36}, "set robot.max_acceleration to 0.3"),
        ({"odometry_delay": 0.15, "twist_window": 0.2, "yaw_noise": 0.01}, {"delay": 0, "lag": 0, "gain": 1}, ""),
    ],
    ids=str,
)
def test_it_learns_the_base_stops_short_of_a_wall_and_warns_once(faults, learnt, advice, caplog):
    loop = Loop(scene([WALL], (4, 0), ROUND, simulation=faults, margin=0.1))
    for goal in ((4, 0), (0, 0)):
        loop.controller.set_goal(goal)
        assert loop.run().state == "reached"
    assert loop.simulator.clearance > 0.07
    assert {name: loop.controller.learnt[name] for name in learnt} == pytest.approx(learnt, rel=0.15, abs=0.03)
    assert caplog.text.count(advice) == 1 if advice else not caplog.text
    assert loop.velocities[:, 0].max() <= 1.0


def test_brakes_that_weaken_later_are_learnt_too():
    loop = Loop(scene(goal=(4, 0), robot=ROUND))
    for goal in ((4, 0), (8, 0), (12, 0), (16, 0)):
        loop.controller.set_goal(goal)
        while (command := loop.run(0.05)).state != "reached":
            assert command.state != "blocked"
            assert loop.simulator.pose[0] < 8.1 or loop.controller._estimator.learner.braking < 0.65
        base = loop.simulator._base
        base._limits = base._limits._replace(deceleration=0.5)
    assert loop.controller.learnt["deceleration"] < 0.65


@pytest.mark.parametrize("told", [{"wheelbase": 0.8, "max_steering_rate": 0.35}, {"wheelbase": 0.8}])
def test_a_car_that_steers_slowly_keeps_its_lane(told):
    keys = {"start": (0, 0.35, 0), "path": [[0, 0], [20, 0]], "simulation": {"steering_rate": 0.35}}
    result, _ = run(scene([LANE], (20, 0), SLOW_CAR | told, **keys))
    assert np.abs(result.states[:, 2]).max() < 0.4


def test_a_car_turns_its_wheels_before_it_leaves_a_cusp():
    bend = np.linspace(0, 0.9, 20)
    out = np.c_[2 * np.sin(bend), 2 - 2 * np.cos(bend), bend]
    back = np.c_[2 * out[-1, 0] - 2 * np.sin(bend + 0.9), 2 * np.cos(bend + 0.9), bend + 0.9]
    back[:, 1] += out[-1, 1] - back[0, 1]
    path = np.vstack([out, back])
    robot = SLOW_CAR | {"wheelbase": 0.8, "max_steering_rate": 0.5}
    result, _ = run(scene(goal=path[-1], robot=robot, path=path, max_deviation=0.1, goal_tolerance=0.15))
    assert result.states[:, 4].min() < -0.2


@pytest.mark.parametrize("robot", [{"min_yaw_rate": 0.5}, {"drive": "omni", "min_yaw_rate": 0.3}, CAR])
@pytest.mark.parametrize("goal", [(0.3, 0.1, 0), (1.5, -1, 2.5)])
def test_a_dead_band_is_overcome(robot, goal):
    faults = {"dead_speed": 0.14, "dead_yaw_rate": 0.95 * robot.get("min_yaw_rate", 0)}
    assert run(scene(goal=goal, robot=robot | {"min_speed": 0.15}, simulation=faults))[0].states[-1, 0] < 20


@pytest.mark.parametrize("held", [(0, 3), (2, 3.5), (2.5, 9)])
@pytest.mark.parametrize("robot", [{}, CAR])
def test_a_held_base_is_only_nudged_and_then_goes_straight_on(held, robot, caplog):
    result, commands = run(scene(goal=(8, 0), robot=robot, simulation={"held": held}, patience=10, lidar=LIDAR))
    last = commands[round(held[1] * 20) - 1]
    assert (last.state, last.cause) == ("waiting", "stalled") and "safety stop" in last.reason
    assert last.velocity[0] <= 0.25
    assert result.states[:, 4].min() > -1e-6 and np.abs(result.states[:, 2]).max() < 0.03
    assert result.states[-1, 0] < 11.5 + held[1] - held[0]
    assert not caplog.text, "a hold says nothing of the base"


@pytest.mark.parametrize("share", [0.3, 0.4, 0.55])
def test_weak_brakes_are_learnt_and_the_advice_errs_on_the_safe_side(share, caplog):
    loop = Loop(scene([WALL], (4, 0), ROUND, simulation={"brakes": share}, margin=0.1))
    for goal in ((4, 0), (0, 0), (4, 0)):
        loop.controller.set_goal(goal)
        assert loop.run().state == "reached"
    assert loop.simulator.clearance > 0.06
    true = share * ROUND["max_acceleration"]
    assert loop.controller.learnt["deceleration"] == pytest.approx(true, rel=0.1)
    advised = re.findall(r"set robot.max_deceleration to ([\d.]+)", caplog.text)
    assert all(0.7 < float(value) / true < 1 for value in advised)
    assert advised or share > 0.3, "it is sure only once the brakes have been at their limit for a while"


@pytest.mark.parametrize("seed", [458, 3047])  # gentle braking that a lag explains too; brakes between two candidates
def test_it_never_relies_on_more_braking_than_the_base_has(seed):
    world = Scene(**cluttered_world(seed, "walls", varied=True, faulty=True))
    true, relied = world.simulation.motors * world.simulation.brakes * world.robot.max_acceleration, []
    result = drive(world, observer=lambda _, controller, __: relied.append(controller._estimator.learner.braking))
    assert max(relied) <= 1.05 * true and result.clearance > world.margin / 2


def test_a_car_that_rolls_on_with_its_wheels_turned_keeps_half_its_margin():
    world = Scene(**cluttered_world(3102, varied=True, faulty=True))
    assert run(world)[0].clearance > world.margin / 2


def test_weak_motors_are_no_reason_to_advise_next_to_no_braking(caplog):
    run(scene(goal=(12, 0), robot=ROUND, simulation={"motors": 0.3}))
    (advised,) = re.findall(r"set robot.max_deceleration to ([\d.]+)", caplog.text) or [0.36]
    assert "max_acceleration" in caplog.text and 0.18 < float(advised) <= 0.36


def test_a_base_that_may_not_be_nudged_onward_is_soon_nudged_back():
    """Had the odometry frozen during this hold, the robot would be at a pillar by now."""
    world = Scene(**cluttered_world(633, varied=True, faulty=True), patience=8)
    assert run(world)[0].states[:, 4].min() < -0.01


@pytest.mark.parametrize(("seed", "kind"), [(212, "walls"), (939, "pillars")])
def test_a_base_that_may_not_be_nudged_at_all_goes_on_if_its_lidar_shows_that_it_stood(seed, kind):
    run(Scene(**cluttered_world(seed, kind, varied=True, faulty=True)))


@pytest.mark.parametrize("lidar_too", [False, True])
@pytest.mark.parametrize("at", [1.0, 2.5, 3.5])
def test_a_lidar_does_not_talk_frozen_odometry_into_a_wall(at, lidar_too):
    lidar = {**LIDAR, "frozen_after": at} if lidar_too else LIDAR
    faults = {"odometry_frozen": (at, 99), "range_noise": 0.01}
    world = scene([{"keep_in": box(-2, -2, 4.4, 2)}], (4, 0), ROUND, simulation=faults, lidar=lidar, patience=15)
    result = drive(world)
    assert result.status != "reached" and result.clearance > 0.02


@pytest.mark.parametrize(("turn_before", "doubt_after"), [(0.0, False), (0.5, True)])
def test_the_end_of_a_hold_ends_the_doubt_about_the_turn_that_was_asked_during_it(turn_before, doubt_after):
    unmeasured, still = Unmeasured(), Odometry(0.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    for velocity in [(0.0, 0.0, turn_before)] * 20 + [(0.5, 0.0, 0.5)] * 20 + [(0.1, 0.0, 0.0)] * 2:
        unmeasured.update(still, velocity, 0.05)
    assert unmeasured.in_doubt
    unmeasured.update(Odometry(2.0, (0.02, 0.0, 0.0), (0.1, 0.0, 0.0)), (0.1, 0.0, 0.0), 0.05)
    assert unmeasured.in_doubt == doubt_after  # a gyro that had frozen before is still not to be trusted


@pytest.mark.parametrize(
    ("fault", "at", "end"),
    [("held", 2.2, "reached"), ("odometry_frozen", 2.4, "reached"), ("odometry_frozen", 2.1, "blocked")],
)
def test_a_base_that_shows_no_motion_near_the_goal_arrives_only_if_both_its_possible_poses_do(fault, at, end):
    run(scene(goal=(2, 0), goal_tolerance=0.2, simulation={fault: (at, 99)}), end)


def test_a_hold_that_outlasts_its_patience_ends_the_task_with_the_reason():
    assert "safety stop" in run(scene(simulation={"held": (1, 99)}), "blocked")[0].reason


@pytest.mark.parametrize("repeats_twist", [False, True])
@pytest.mark.parametrize("at", [0.0, 2.0, 4.0])
def test_frozen_odometry_never_leads_into_a_wall_however_often_the_goal_is_sent(at, repeats_twist):
    loop, frozen = Loop(scene([WALL], (4, 0), ROUND, patience=3)), []

    def report(true):
        frozen[:] = frozen or ([true] if true.time >= at else [])
        return (
            Odometry(true.time, frozen[0].pose, frozen[0].velocity if repeats_twist else (0, 0, 0)) if frozen else true
        )

    for _ in range(4):
        loop.controller.set_goal((4, 0))
        last = loop.run(odometry=report)
    assert last.state == "blocked" and "frozen" in last.reason
    assert loop.simulator.clearance > 0.02


def test_odometry_that_freezes_and_catches_up_is_no_jump():
    result, commands = run(scene([WALL], (4, 0), ROUND, simulation={"odometry_frozen": (1.5, 3.0)}))
    assert not any("jumped" in command.reason for command in commands)
    assert result.clearance > 0.1


@pytest.mark.parametrize("lidar", [None, LIDAR])
@pytest.mark.parametrize(
    "fault", [{"odometry_restart": 2.0}, {"odometry_jump": (2.0, -0.3, 0, 0)}, {"odometry_jump": (2.0, -4, 0.5, 0.6)}]
)
def test_the_goal_and_the_obstacles_go_along_with_a_jump(fault, lidar):
    _, commands = run(scene([box(4.4, -1, 5, 1)], (4, 0), ROUND, simulation=fault, lidar=lidar))
    assert any("jumped" in command.reason for command in commands)


def test_a_driver_that_restarts_after_a_silence_is_a_jump_too():
    loop = Loop(scene([box(4.4, -1, 5, 1)], (4, 0), ROUND, simulation={"odometry_restart": 4.9}))
    loop.run(2)
    last = loop.simulator.odometry()
    loop.run(3, odometry=lambda true: last)
    assert loop.run().state == "reached"
    assert loop.simulator.pose[:2] == pytest.approx((4, 0), abs=0.1)


def test_drifting_odometry_with_a_lidar():
    world = scene([box(2, -0.5, 2.5, 1), box(5, -1.5, 5.5, 0.2)], (8, 0), lidar=LIDAR)
    loop = Loop(replace(world, simulation={"odometry_drift": 0.03}))
    assert loop.run().state == "reached"
    assert loop.simulator.clearance > 0.04 and abs(loop.simulator.pose[1]) > 0.3


def test_steering_against_a_steady_pull_is_no_sign_of_a_held_base():
    loop = Loop(scene(goal=(20, 0), simulation={"odometry_drift": 0.04}, goal_tolerance=0.3))
    assert loop.run().state == "reached"
    assert not any(command.cause == "stalled" for command in loop.commands)


def test_a_frozen_gyro_is_noticed_although_the_wheels_count_on():
    loop = Loop(scene(goal=(6, 1.5), patience=2))
    counted = [0.0, 0.0]

    def report(true):
        counted[:] = true.time, counted[1] + true.velocity[0] * (true.time - counted[0])
        return Odometry(true.time, (counted[1], 0, 0), (true.velocity[0], 0, 0))

    assert loop.run(2, odometry=report).cause == "stalled"
