from dataclasses import replace

import numpy as np
import pytest

from cfs_planner import Circle, Grid, InputError, Scene, load_scene
from cfs_planner.base import jit
from cfs_planner.control.warm_up import warm_up
from cfs_planner.sim.generate import KINDS, cluttered_world
from cfs_planner.sim.simulator import Simulator

from test.driving import CAR, LIDAR, Loop, run, scene
from test.oracle import box, broken_limit

FORK = [[-0.2, -0.3], [0.7, -0.3], [0.7, -0.2], [0.2, -0.2], [0.2, 0.2], [0.7, 0.2], [0.7, 0.3], [-0.2, 0.3]]


@pytest.mark.parametrize("name", ["demo", "doorway", "crossing", "parking"])
def test_the_examples_arrive(name):
    example = load_scene(name)
    assert run(example)[0].clearance > 0.8 * example.margin


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_generated_clutter_with_a_lidar(kind, seed):
    assert run(Scene(**cluttered_world(seed, kind)))[0].clearance > 0.03


@pytest.mark.parametrize("seed", range(12, 24))
def test_varied_robots_arrive_with_nothing_compiled_on_the_way(seed):
    warm_up()
    world = Scene(**cluttered_world(seed, KINDS[seed % 3], varied=True))
    Simulator(world).advance(0.1)
    ours = [kernel for kernel in jit._kernels if ".sim." not in kernel.__module__]
    before = {kernel: len(kernel.signatures) for kernel in ours}
    assert run(world)[0].clearance > 0.5 * world.margin
    assert [kernel.__name__ for kernel in ours if len(kernel.signatures) != before[kernel]] == []


@pytest.mark.parametrize(
    "robot", [None, {"max_reverse_speed": 0}, {"drive": "omni"}, CAR, {**CAR, "max_reverse_speed": 0}]
)
@pytest.mark.parametrize("goal", [(2, 1, 3.0), (-1, 0.3, 0), (0, 0.5, 0), (0, 0, 2)])
def test_it_arrives_at_position_and_heading(robot, goal):
    run(scene(goal=goal, robot=robot, goal_tolerance=0.05, yaw_tolerance=0.05))


def test_a_fork_closes_round_a_post():
    run(scene([{"circle": [3.5, 0, 0.08]}], (3, 0, 0), {"footprint": FORK}, start=(0, 1, 0)))


def test_an_omnidirectional_robot_slides_into_a_slot():
    slot = [box(-2, 1, -0.4, 2), box(0.4, 1, 2, 2)]
    result, _ = run(scene(slot, (0, 1.5, 0), {"drive": "omni"}))
    assert result.states[:, 5].max() > 0.3


def test_a_map_is_driven_round_and_a_start_inside_it_is_named():
    occupied = np.zeros((60, 120), bool)
    occupied[10:50, 40:70] = True
    grid = Grid(occupied, 0.05, (0.0, -1.5, 0.1))
    assert run(scene(map=grid))[0].clearance > 0.05
    loop = Loop(scene(start=(2.7, 0.3, 0)))
    loop.controller.world.see_grid(grid)
    assert "overlaps" in loop.run(0.2).reason


def test_a_goal_inside_an_obstacle_is_reported():
    assert "does not fit at the goal" in run(scene([box(4, -1, 6, 1)], patience=1), "blocked")[0].reason


def test_a_million_metres_from_the_origin():
    wall = (np.array(box(2, -1, 2.5, 1)) + 1e6).tolist()
    run(scene([wall], (1e6 + 5, 1e6), start=(1e6, 1e6, 0), lidar=LIDAR))


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"scans": False}, "no usable scan"),
        ({"odometry": lambda true: None}, "no odometry"),
        ({"odometry": lambda true: replace(true, time=2.0)}, "old"),
        ({"odometry": lambda true: replace(true, time=true.time + 5)}, "future"),
        ({"odometry": lambda true: replace(true, pose=(np.nan, 0, 0))}, "not finite"),
        ({"odometry": lambda true: replace(true, velocity=(3, 0, 0))}, "faster than it was told"),
    ],
)
def test_bad_input_stops_it_until_the_input_is_good_again(fault, words):
    loop = Loop(scene(goal=(6, 0), lidar=LIDAR))
    assert loop.run(2).velocity[0] > 0.9
    command = loop.run(6, **fault)
    assert (command.velocity, command.state, command.cause) == ((0, 0, 0), "waiting", "input")
    assert words in command.reason
    assert loop.run().state == "reached"
    assert broken_limit(loop.scene.robot, loop.velocities, 0.05) is None


def test_a_moving_obstacle_that_falls_silent_stops_it():
    loop, person = Loop(scene(goal=(9, 0))), Circle(0, 0, 0.2)
    for _ in range(20):
        loop.controller.world.see("person", person, loop.simulator.time, (5, 4 - loop.simulator.time, 0))
        loop.run(0.05)
    assert "has not been updated" in loop.run(2).reason
    loop.controller.world.forget("person")
    assert loop.run().state == "reached"


def test_a_lowered_limit_is_braked_down_to():
    loop = Loop(scene(goal=(20, 0)))
    loop.run(2)
    loop.controller.configure(replace(loop.scene.robot, max_speed=0.4), loop.scene)
    assert loop.run(0.6).velocity[0] <= 0.4
    assert broken_limit(loop.scene.robot, loop.velocities, 0.05) is None


@pytest.mark.parametrize(
    ("call", "cause"), [("set_goal", "goal: expected a list of 2 or 3"), ("set_path", "path: point 0")]
)
def test_a_bad_task_is_refused_and_the_old_one_stays(call, cause):
    loop = Loop(scene(goal=(1, 0)))
    with pytest.raises(InputError, match=cause):
        getattr(loop.controller, call)([1.0])
    assert loop.run().state == "reached"


def test_a_task_that_begins_on_stale_odometry_does_not_take_up_its_speed():
    loop = Loop(scene())
    loop.run(1, odometry=lambda true: replace(true, time=-5.0, velocity=(1.0, 0.0, 0.0)))
    assert not loop.velocities.any()


def test_new_settings_disturb_nothing_that_they_do_not_change():
    drives = []
    for again in (False, True):
        loop = Loop(scene([box(2, -1, 2.5, 0.5)], simulation={"delay": 0.15}))
        while loop.run(0.5).state != "reached":
            if again:
                loop.controller.configure(
                    replace(loop.scene.robot), replace(loop.scene, patience=4 + loop.simulator.time)
                )
        drives.append(loop.velocities)
    assert np.array_equal(*drives)


def _resent_each_second(world):
    """The states and the clearance of a drive along the x axis, whose path is sent as Nav2 does."""
    loop, states = Loop(world), []
    for cycle in range(400):
        if cycle % 20 == 0:
            loop.controller.set_path([[min(loop.simulator.pose[0], 3.99), 0], [4, 0]], world.goal)
        if loop.run(loop.controller.period).state == "reached":
            return np.array(states).T, loop.simulator.clearance
        states.append(loop.simulator.state)
    raise AssertionError("it did not arrive")


@pytest.mark.parametrize("turn", [1.6, -2.2])
def test_it_curves_into_the_last_turn_of_a_path_within_the_tolerance(turn):
    """It first turns onto the path, and so shows that its tyres hold."""
    world = scene(start=(0, 0, 1.2), goal=(4, 0, turn), robot={"radius": 0.2, "max_speed": 0.5}, goal_tolerance=0.25)
    _, x, y, yaw, speed, *_ = _resent_each_second(world)[0]
    assert yaw[speed > 0.3][-1] / turn > 0.25
    assert np.abs(y[x > 2]).max() < 0.15


def test_a_wall_beside_the_end_of_a_path_is_kept_clear_of_in_the_last_turn():
    wall = [[0, -0.6], [6, -0.6], [6, -0.27], [0, -0.27]]
    world = scene([wall], (4, 0, 1.6), {"radius": 0.2, "max_speed": 0.5}, start=(0, 0, 1.2), goal_tolerance=0.25)
    assert _resent_each_second(world)[1] > 0.049
