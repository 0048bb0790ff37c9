"""The limits that owners ask for. `run` holds every command to them."""

import numpy as np
import pytest

from cfs_planner import ControlSettings, InputError, Polygon, Robot
from cfs_planner.robot.limits import REST, curvature_after, limits_of, toward

from test.driving import CAR, Loop, run, scene
from test.oracle import box, broken_limit

CORNER = [[0, 0], [5, 0], [6, 0.3], [6.7, 1], [7, 2], [7, 6]]


def jerks(velocities):
    return np.abs(np.diff(np.vstack([np.zeros((2, 3)), velocities, np.zeros((2, 3))])[:, :2], 2, axis=0)) / 0.05**2


@pytest.mark.parametrize("braking", [0.4, 3.0])
def test_braking_has_a_limit_of_its_own(braking):
    result, _ = run(scene(robot={"max_deceleration": braking}))
    change = np.diff(result.states[:, 4]) / 0.05
    assert change.max() == pytest.approx(1.5, rel=0.05)
    assert 0.5 * min(braking, 2.0) < -change.min() <= braking + 1e-6
    assert result.states[:, 1].max() < 5.05


@pytest.mark.parametrize("drive", [{}, {"drive": "omni"}, CAR, CAR | {"wheelbase": 0.4, "max_steering_rate": 1.0}])
@pytest.mark.parametrize("braking", [0.5, 3.0])
def test_no_wish_makes_a_command_break_a_limit(drive, braking):
    robot = scene(robot=drive | {"max_deceleration": braking, "max_lateral_acceleration": 0.3}).robot
    limits, commands, bend = limits_of(robot), [REST], 0.0
    for wish in np.random.default_rng(0).uniform(-2, 2, (400, 3)).repeat(15, axis=0).tolist():
        commands.append(toward(limits, commands[-1], bend, tuple(wish), 0.05))
        bend = curvature_after(bend, commands[-1])
    assert broken_limit(robot, np.array(commands), 0.05) is None


@pytest.mark.parametrize("robot", [{}, {"drive": "omni"}, CAR, CAR | {"wheelbase": 0.4, "max_steering_rate": 1.0}])
def test_it_slows_for_a_bend(robot):
    result, _ = run(scene(goal=(7, 6), robot=robot | {"max_speed": 2.0, "max_lateral_acceleration": 0.5}, path=CORNER))
    _, _, _, _, vx, _, w = result.states.T
    assert 0.35 < np.abs(vx * w).max() < 0.53 and vx.max() > 1.8


@pytest.mark.parametrize("jerk", [0.5, 3.0])
@pytest.mark.parametrize("robot", [{}, {"drive": "omni"}, CAR])
def test_the_jerk_holds_from_start_to_rest(robot, jerk):
    result, commands = run(scene([box(2.5, -0.3, 3, 1)], (7, 1), robot | {"max_jerk": jerk}))
    assert jerks([command.velocity for command in commands]).max() <= 1.01 * jerk
    assert result.states[-1, 0] < 16


def test_a_new_goal_behind_it_is_no_cause_for_a_jolt():
    loop = Loop(scene(goal=(9, 0), robot={"max_jerk": 2.0}))
    loop.run(3)
    loop.controller.set_goal((0, 2))
    assert loop.run().state == "reached"
    assert jerks(loop.velocities).max() <= 2.02


def test_safety_outranks_the_jerk():
    loop = Loop(scene(goal=(9, 0), robot={"max_jerk": 0.5}))
    loop.run(4)
    front = loop.simulator.pose[0] + 0.3
    loop.controller.world.see("wall", Polygon(box(front + 0.5, -3, front + 0.7, 3)), loop.simulator.time)
    loop.run(2)
    assert loop.simulator.pose[0] + 0.3 < front + 0.46 and jerks(loop.velocities[:-2]).max() > 5


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"max_deceleration": 0}, "max_deceleration: must be at least"),
        ({"max_jerk": -1}, "max_jerk: must be at least"),
        ({"max_lateral_acceleration": "high"}, "expected a number"),
        ({"min_speed": 0.6}, r"min_speed \(0.6\) is above max_speed"),
        ({"min_speed": 0.2, "max_reverse_speed": 0.1}, "above max_reverse_speed"),
        ({"min_yaw_rate": 2}, "above max_yaw_rate"),
        ({"wheelbase": 1}, "only an ackermann drive"),
        ({"drive": "ackermann", "min_turning_radius": 1, "max_steering_rate": 1}, "it needs wheelbase"),
        ({"drive": "ackermann", "min_turning_radius": 1, "min_yaw_rate": 0.1}, "turns by steering"),
    ],
)
def test_a_bad_limit_is_refused_with_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        Robot(radius=0.3, **keys)


def test_a_deviation_of_nothing_is_refused():
    with pytest.raises(InputError, match="max_deviation: must be at least"):
        ControlSettings(max_deviation=0)
