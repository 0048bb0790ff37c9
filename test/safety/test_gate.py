from dataclasses import replace

import numpy as np
import pytest

from cfs_planner import Circle, Polygon, Robot, Scene, drive
from cfs_planner.robot.plans import rolled_out
from cfs_planner.safety.required import RequiredClearance
from cfs_planner.sim.generate import cluttered_world

from test.driving import LIDAR, Faulty, Loop, corridor, run, scene
from test.oracle import box, broken_limit

BODY = Robot(footprint=box(-0.2, -0.2, 0.2, 0.2)).body


def test_a_thin_wall_behind_more_clutter_than_the_qp_holds():  # neupan_ros#28
    posts = [
        {"circle": [x, side * (0.34 + 0.01 * np.sin(9 * x)), 0.01]} for x in np.arange(0, 3, 0.02) for side in (1, -1)
    ]
    loop = Loop(scene(posts))
    loop.run(1.5)
    loop.controller.world.see("wall", Polygon([[2.4, -0.4], [2.4, 0.4]]), loop.simulator.time)
    loop.run(2.5)
    ahead = [c.plan[np.abs(c.plan[:, 2]) < 0.4, 1].max(initial=0) for c in loop.commands[30:]]
    assert max(ahead) + 0.3 <= 2.4 - 0.04


@pytest.mark.parametrize(
    "spoil", [lambda x: x + np.nan, lambda x: x + 3, lambda x: x[:5], lambda x: x + np.sin(np.arange(len(x)))]
)
def test_garbage_from_the_solver_is_never_driven_into_anything(spoil):
    loop = Loop(scene([corridor(0.8, -1, 3)], (2.5, 0)))
    loop.run(1)
    loop.controller.horizon.solver = Faulty(spoil)
    loop.run(6)
    assert loop.simulator.clearance > 0.03
    assert broken_limit(loop.scene.robot, loop.velocities, 0.05) is None


def test_it_never_outruns_its_lidar():
    fast = {"max_speed": 3.0, "max_acceleration": 1.0}
    result, _ = run(scene([box(12, -1, 12.1, 1)], (15, 0), fast, lidar={**LIDAR, "range": 1.5}))
    assert 0.7 < result.states[:, 4].max() <= np.sqrt(2 * 1.0 * (1.5 - 0.3))


@pytest.mark.parametrize("lag", [0.0, 0.3])
def test_it_stops_in_seen_space_on_brakes_that_it_has_not_used_yet(lag):
    fast, faults = {"max_speed": 3.0, "max_acceleration": 1.0}, {"brakes": 0.4, "lag": lag}
    wall = {"keep_in": box(-2, -9, 8, 9)}
    world = scene([wall], (20, 0), fast, lidar={**LIDAR, "range": 2.0}, simulation=faults, time_limit=20)
    result = drive(world)
    assert result.clearance > 0.02 and result.states[:, 4].max() > 0.7


@pytest.mark.parametrize("lag", [0.0, 0.3])
def test_it_never_tries_its_brakes_and_cruises_faster_once_a_stop_has_shown_them(lag):
    robot, lidar = {"max_speed": 1.5, "max_acceleration": 0.6}, {**LIDAR, "range": 3.5}
    loop, means = Loop(scene([corridor(3, -2, 50)], (18, 0), robot, lidar=lidar, simulation={"lag": lag})), []
    for goal in (18, 45):
        loop.controller.set_goal((goal, 0))
        loop.run(12)
        speeds = loop.velocities[-120:, 0]
        assert np.ptp(speeds) < 0.1
        assert loop.run().state == "reached"
        means.append(speeds.mean())
    assert means[0] < 1.1 and means[1] > 1.25 * means[0]


def test_it_does_not_reverse_into_what_it_has_never_seen():
    world = scene([{"keep_in": box(-0.7, -0.3, 2, 0.3)}], (-0.3, 0), lidar={**LIDAR, "field_of_view": 3.14}, patience=2)
    assert run(world, "blocked")[0].states[:, 1].min() > -0.1
    run(replace(world, unseen_speed=0.15))


def test_an_obstacle_that_appears_too_close_gets_the_hardest_stop():
    loop = Loop(scene())
    speed = loop.run(2).velocity[0]
    front = loop.simulator.pose[0] + 0.3
    loop.controller.world.see("wall", Polygon(box(front + 0.35, -3, front + 0.5, 3)), loop.simulator.time)
    command = loop.run(0.05)
    assert command.velocity[0] == pytest.approx(speed - 1.5 * 0.05, abs=2e-3)
    assert (command.state, command.cause) == ("waiting", "obstacle")


def test_a_safety_stop_in_a_bend_does_not_carry_a_robot_with_weak_brakes_into_anything():
    world = Scene(**cluttered_world(3880, "polygons", varied=True, faulty=True))
    assert run(world)[0].clearance > world.margin / 2


def test_a_stop_is_clear_with_an_overestimated_deceleration():
    assert drive(Scene(**cluttered_world(6691, "polygons", varied=True, faulty=True))).clearance > 0


def test_it_takes_a_gentler_stop_if_the_hardest_would_leave_the_bend_on_weak_brakes():
    world = Scene(**cluttered_world(5282, "walls", varied=True, faulty=True))
    assert drive(world).clearance > world.margin / 2


def test_a_stop_keeps_its_bend_although_the_base_ignores_so_slight_a_turn():
    world = Scene(**cluttered_world(5176, "polygons", varied=True, faulty=True))
    assert run(world)[0].clearance > world.margin / 2


@pytest.mark.parametrize(("x", "side"), [(1.2, 1), (1.2, -1), (1.5, 1)])
def test_it_does_not_swerve_into_a_wall_for_something_that_is_predicted_to_cross(x, side):
    loop = Loop(scene([corridor(0.8, -1, 12)], (11, 0), {"radius": 0.25, "max_acceleration": 0.4}))
    loop.run(4)
    ahead = loop.simulator.pose[0] + x
    for k in range(30):
        loop.controller.world.see("ghost", Circle(0, 0, 0.4), loop.simulator.time, (ahead, side * (0.3 - 0.015 * k), 0))
        loop.run(0.05)
    assert not loop.controller._last.passed and loop.simulator.clearance > 0.02


def test_clearance_that_has_been_used_up_is_not_granted_again():
    required = RequiredClearance()
    for x in np.linspace(0.0, 0.031, 20):  # toward a wall at 0.08
        assert required.update(BODY, 0.1, 0.08 - x, (x, 0, 0)) == pytest.approx(0.048)
    assert required.update(BODY, 0.1, 0.1, (0, 0, 0)) == 0.1


def test_an_obstacle_that_comes_closer_does_not_use_up_the_clearance():
    required, still = RequiredClearance(), (0, 0, 0)
    assert [required.update(BODY, 0.1, gap, still) for gap in (0.08, 0.045)] == pytest.approx([0.048, 0.027])


def test_a_new_task_or_new_settings_do_not_renew_the_clearance():
    loop = Loop(scene([box(-4, -0.58, 6, -0.28)], (-3, 1.5), {"max_reverse_speed": 0.0}, margin=0.1))
    for _ in range(8):
        loop.run(1.0)
        loop.controller.stop()
        loop.controller.configure(loop.scene.robot, loop.scene)
        loop.controller.set_goal(loop.scene.goal)
    assert loop.simulator.clearance > 0.045


def test_braking_after_a_fault_is_swept_like_any_other_command():
    """It is too late to stop before the post, but there is time to swerve."""
    loop = Loop(scene(goal=(20, 0), robot={"radius": 0.2, "max_speed": 2.0}))
    loop.run(3)
    simulator, controller = loop.simulator, loop.controller
    post = np.add(simulator.pose[:2], (1.35, 0.1))
    controller.world.see("post", Circle(*post, 0.02), simulator.time)
    gaps = []
    for _ in range(40):
        command = controller.step(simulator.time, simulator.odometry(), "the bumper's cable is loose")
        simulator.command(command.velocity)
        simulator.advance(controller.period)
        gaps.append(np.linalg.norm(post - simulator.pose[:2]) - 0.22)
    assert (command.velocity, command.cause) == ((0, 0, 0), "input")
    assert min(gaps) > 0.03


@pytest.mark.parametrize("push", [(0.004, 0.0, 0.0), (0.03, 0.0, 0.0), (0.0, 0.0, 0.03)])
def test_no_run_of_short_plans_creeps_past_the_required_clearance(push, monkeypatch):
    def shove(controller, situation, reference, nominal):
        wish = np.zeros_like(nominal)
        wish[:, 0], wish[1:3, 4:7] = nominal[:, 0], push
        return rolled_out(situation.limits, situation.estimate.state, wish, 0.0, nominal[:, 0].copy())

    monkeypatch.setattr("cfs_planner.control.controller.Controller._optimise", shove)
    loop = Loop(scene([box(0.32, -2, 0.6, 2)], (-3, 0), margin=0.1, patience=30))
    loop.run(12)
    assert 0.6 * 0.02 - 1e-4 < loop.simulator.clearance < 0.014


@pytest.mark.parametrize(("begin", "seconds"), [(0.0, 0.0), (-0.4, 0.3), (0.3, -0.2), (0.6, 0.4), (-0.8, 0.0)])
def test_a_safety_stop_that_lets_go_of_a_rolling_car_in_a_bend_ends_in_no_contact(begin, seconds):
    keys = cluttered_world(9966, "pillars", varied=True, faulty=True)
    since, until = keys["simulation"]["held"]
    keys["simulation"]["held"] = since + begin, until + begin + seconds
    assert drive(Scene(**keys | {"time_limit": until + 6})).clearance > 0
