from dataclasses import replace

import numpy as np
import pytest

from cfs_planner import Circle, Grid, InputError, Polygon, Scene, load_scene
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
    ours = [kernel for kernel in jit._kernels if ".sim." not in kernel.py_func.__module__]
    before = {kernel: len(kernel.overloads) for kernel in ours}
    assert run(world)[0].clearance > 0.5 * world.margin
    assert [kernel.py_func.__name__ for kernel in ours if len(kernel.overloads) != before[kernel]] == []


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


def test_it_backs_out_of_a_dead_end_that_it_could_not_see_into():
    trap = [[1, 1], [4, 1], [4, -1], [1, -1], [1, -0.9], [3.9, -0.9], [3.9, 0.9], [1, 0.9]]
    result, _ = run(scene([trap], (6, 0), lidar={**LIDAR, "range": 1.8}))
    assert np.any((result.states[:, 1] > 1.8) & (result.states[:, 1] < 3.9) & (np.abs(result.states[:, 2]) < 0.9))


def test_it_never_outruns_its_lidar():
    fast = {"max_speed": 3.0, "max_acceleration": 1.0}
    result, _ = run(scene([box(12, -1, 12.1, 1)], (15, 0), fast, lidar={**LIDAR, "range": 1.5}))
    assert 1.0 < result.states[:, 4].max() <= np.sqrt(2 * 1.0 * (1.5 - 0.3))


def test_it_does_not_reverse_into_what_it_has_never_seen():
    world = scene([{"keep_in": box(-0.7, -0.3, 2, 0.3)}], (-0.3, 0), lidar={**LIDAR, "field_of_view": 3.14}, patience=2)
    assert run(world, "blocked")[0].states[:, 1].min() > -0.1
    run(replace(world, unseen_speed=0.15))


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


def test_an_obstacle_that_appears_too_close_gets_the_hardest_stop():
    loop = Loop(scene())
    speed = loop.run(2).velocity[0]
    front = loop.simulator.pose[0] + 0.3
    loop.controller.world.see("wall", Polygon(box(front + 0.35, -3, front + 0.5, 3)), loop.simulator.time)
    command = loop.run(0.05)
    assert command.velocity[0] == pytest.approx(speed - 1.5 * 0.05, abs=2e-3)
    assert (command.state, command.cause) == ("waiting", "obstacle")


def test_a_lowered_limit_is_braked_down_to():
    loop = Loop(scene(goal=(20, 0)))
    loop.run(2)
    loop.controller.configure(replace(loop.scene.robot, max_speed=0.4), loop.scene)
    assert loop.run(0.6).velocity[0] <= 0.4
    assert broken_limit(loop.scene.robot, loop.velocities, 0.05) is None


def test_a_path_that_is_sent_again_each_second_causes_no_hiccup():
    loop = Loop(scene(goal=(12, 0)))
    for _ in range(8):
        loop.controller.set_path(
            np.c_[np.arange(loop.simulator.pose[0], 12, 0.05), 0 * np.arange(loop.simulator.pose[0], 12, 0.05)]
        )
        loop.run(1)
    assert loop.velocities[25:, 0].min() > 0.97


@pytest.mark.parametrize(
    ("call", "cause"), [("set_goal", "goal: expected a list of 2 or 3"), ("set_path", "path: point 0")]
)
def test_a_bad_task_is_refused_and_the_old_one_stays(call, cause):
    loop = Loop(scene(goal=(1, 0)))
    with pytest.raises(InputError, match=cause):
        getattr(loop.controller, call)([1.0])
    assert loop.run().state == "reached"


def test_a_way_round_is_kept_although_each_new_path_leads_through_the_same_narrow_gap():
    loop = Loop(scene([box(2.4, 0.2, 2.6, 2.5), box(2.4, -2.5, 2.6, -0.2)], lidar=LIDAR))
    for _ in range(20):
        here = loop.simulator.pose[:2]
        loop.controller.set_path([here, (1.8, 0), (5, 0)] if here[0] < 2.5 else [here, (5, 0)])
        if loop.run(1).state == "reached":
            break
    assert loop.commands[-1].state == "reached"


def test_it_backs_away_from_a_place_where_it_keeps_stalling_and_goes_round():
    loop, rug = Loop(scene(goal=(6, 0), patience=10)), lambda x, y: 2.5 < x < 3.0 and abs(y) < 0.15
    simulator, send = loop.simulator, loop.simulator.command
    simulator.command = lambda u: send((0.0, 0.0, 0.0) if rug(*simulator.pose[:2]) and u[0] > -0.01 else u)
    simulator._limits = simulator._limits._replace(acceleration=20.0)  # what no sensor sees stops it dead
    assert loop.run().state == "reached"
    assert loop.velocities[:, 0].min() < -0.2


def test_a_task_that_begins_on_stale_odometry_does_not_take_up_its_speed():
    loop = Loop(scene())
    loop.run(1, odometry=lambda true: replace(true, time=-5.0, velocity=(1.0, 0.0, 0.0)))
    assert not loop.velocities.any()


@pytest.mark.parametrize(("x", "speed"), [(8, -1.0), (8, -0.8), (-3, 1.0), (-3, 0.7)])
def test_a_slow_robot_leaves_the_lane_of_what_comes_straight_at_it(x, speed):
    walker = {"circle": [x, 0, 0.3], "velocity": [speed, 0]}
    assert run(Scene(start=(0, 0, 0), goal=(7, 0), robot={"radius": 0.3}, obstacles=[walker]))[0].clearance > 0.1


@pytest.mark.parametrize("robot", [{"max_speed": 12.0}, {"max_speed": 8.0, **CAR}])
def test_a_fast_robot_reaches_its_limit_and_leaves_a_path_only_near_what_blocks_it(robot):
    path = [[0, 0], [150, 0]]
    result, _ = run(scene([{"circle": [110, 0.2, 1]}], (150, 0), {**robot, "max_acceleration": 2.0}, path=path))
    _, x, y, _, speed, _, _ = result.states.T
    assert speed.max() == pytest.approx(robot["max_speed"], rel=0.01)
    assert np.abs(y[x < 98]).max() < 0.1
    assert result.states[-1, 0] < 35
