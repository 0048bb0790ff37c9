"""What happens between cycles must not cost the robot its place, its patience or its caution."""

from dataclasses import replace

import numpy as np
import pytest

from cfs_planner import Circle, InputError

from test.driving import CAR, LIDAR, Loop, scene
from test.oracle import box


def line(first, last):
    return np.linspace((first, 0), (last, 0), 60)


def test_a_command_that_is_taken_back_does_not_delay_braking():
    stops = []
    for discards in (False, True):
        loop = Loop(scene(goal=(30, 0)))
        loop.run(2.0)
        simulator, controller = loop.simulator, loop.controller
        for _ in range(20):
            if discards:
                controller.step(simulator.time, simulator.odometry())
                controller.take_back()
            simulator.command(controller.step(simulator.time, simulator.odometry(), "late").velocity)
            simulator.advance(controller.period)
        assert not any(simulator.velocity)
        stops.append(simulator.pose)
    assert stops[1] == pytest.approx(stops[0])


def test_a_path_that_is_sent_again_and_again_does_not_renew_its_patience():
    loop = Loop(scene([box(-1.2, -1, -1, 1), box(-1, 0.8, 4, 1), box(-1, -1, 4, -0.8), box(3, -0.8, 3.2, 0.8)]))
    for _ in range(40):
        loop.controller.set_path(line(0, 5))
        if loop.run(1.0).state == "blocked":
            break
    assert loop.commands[-1].state == "blocked"


def test_a_crawl_is_no_stall():
    loop = Loop(scene(goal=(0.6, 0)))
    loop.controller.speed_limit = 0.05
    assert loop.run(20.0).state == "reached"
    assert 0 <= loop.velocities[:, 0].min() + 1e-9 < loop.velocities[:, 0].max() <= 0.05 + 1e-6


def test_a_speed_limit_is_checked_and_never_changes_a_kernels_types():
    controller = Loop(scene()).controller
    controller.speed_limit = 1
    assert type(controller.speed_limit) is float
    for wrong in (-1, float("nan"), "slow"):
        with pytest.raises(InputError, match="speed_limit"):
            controller.speed_limit = wrong


def test_new_settings_do_not_send_it_round_a_loop_again():
    turn = np.linspace(0, 2 * np.pi, 100)
    loop = Loop(scene(goal=(6, 0)))
    controller = loop.controller
    controller.set_path(np.vstack([line(0, 3), np.c_[3 + 1.5 * np.sin(turn), 1.5 - 1.5 * np.cos(turn)], line(3, 6)]))
    while controller.remaining > 3.0:
        assert loop.run(0.05).state == "driving"
    controller.configure(controller.robot, controller.settings)
    loop.run(0.05)
    assert 2.5 < controller.remaining < 3.2


def test_an_odometry_jump_between_tasks_takes_the_scans_along():
    loop = Loop(scene([box(3, -0.3, 3.3, 0.3)], goal=(1, 0), lidar=LIDAR))
    assert loop.run().state == "reached"
    assert loop.run(0.05, odometry=lambda true: replace(true, pose=(-2.0, 0.0, 3.1))).state == "idle"
    assert loop.controller.world.extent() == pytest.approx((-4.0, -0.2, -4.0, 0.4), abs=0.06)


def test_shapes_expire_between_tasks():
    loop = Loop(scene())
    loop.controller.stop()
    loop.controller.world.see("cart", Circle(2, 0, 0.3), 0.0, lifetime=0.5)
    for now, known in ((0.4, True), (0.6, False)):
        assert loop.controller.step(now, None).state == "idle"
        assert ("cart" in loop.controller.world) == known


@pytest.mark.parametrize("robot", [{}, CAR])
def test_a_far_blockage_that_is_gone_at_once_does_not_send_it_back(robot):
    loop = Loop(scene(goal=(25, 0), robot={**robot, "max_speed": 3.0, "max_acceleration": 1.0}))
    loop.controller.set_path(line(0, 25))
    loop.run(3.5)
    loop.controller.world.see("ghost", Circle(loop.simulator.pose[0] + 9.5, 0, 0.4), loop.simulator.time)
    loop.run(0.05)
    loop.controller.world.forget("ghost")
    assert loop.run().state == "reached"
    assert np.abs(np.cumsum(loop.velocities[:, 2]) * loop.controller.period).max() < 0.5
