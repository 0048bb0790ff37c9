"""Drives with each fault of the simulated lidar."""

import numpy as np
import pytest

from cfs_planner import InputError, Scene, drive
from cfs_planner.sim.generate import cluttered_world
from cfs_planner.sim.lidar import Lidar, lidar_faults

from test.driving import Loop, run, scene
from test.oracle import box

ROUND = {"radius": 0.25}
ROOM = {"keep_in": box(-2, -2, 7, 2)}
PILLARS = [{"circle": [x, y, 0.15]} for x, y in ((1.5, 0.1), (2.5, -0.7), (3, 0.6), (4, -0.1))]


def causes(commands):
    return {command.cause for command in commands}


def test_every_spelling_of_no_return_gives_the_same_drive():
    lane = [box(-1, 0.9, 9, 1), box(-1, -1, 9, -0.9), PILLARS[0]]
    lidars = [{"beams": 360, "range": 3, "dropouts": 0.05, "no_return": value} for value in (np.inf, 0, np.nan, 3.5)]
    first, *others = (run(scene(lane, lidar=lidar))[0].states for lidar in lidars)
    assert all(np.array_equal(first, states) for states in others)


@pytest.mark.parametrize("share", [0.3, 0.7])
def test_a_dark_box_is_never_touched(share):
    lane = [{"keep_in": box(-1, -0.6, 7, 0.6)}, box(2, -0.25, 2.4, 0.25)]
    lidar = {"beams": 400, "dark": [[2.2, 0, 0.4, share]]}
    assert run(scene(lane, robot=ROUND, lidar=lidar, path=[[0, 0], [5, 0]]), "blocked")[0].clearance > 0.03


@pytest.mark.parametrize("speckle", [0.003, 0.015])
def test_speckle_hardly_slows_it_and_a_thin_pole_is_still_avoided(speckle):
    things = [ROOM, {"circle": [3, 0.01, 0.008]}]
    clean, speckled = (run(scene(things, robot=ROUND, lidar={"beams": 400, "speckle": s}))[0] for s in (0, speckle))
    assert speckled.states[-1, 0] < 1.1 * clean.states[-1, 0]
    assert speckled.clearance > 0.03


def test_it_crosses_a_still_room_with_a_slow_noisy_lidar_and_gives_way_to_nothing():
    lidar = {"beams": 450, "sweep_time": 0.18, "mixed_pixels": 0.3, "dropouts": 0.05, "range_min": 0.15, "x": 0.1}
    result, commands = run(scene([ROOM, *PILLARS], start=(0, 0, 3), lidar=lidar, simulation={"range_noise": 0.015}))
    assert result.clearance > 0.03
    assert "moving" not in causes(commands)


@pytest.mark.parametrize("least", [0.0, 0.2])
def test_its_own_masts_do_not_stop_it(least):
    masts = [[angle, 0.2, 0.15] for angle in (0.9, -0.9, 3.1)]
    result, commands = run(scene([ROOM, *PILLARS], lidar={"masts": masts, "range_min": least}))
    assert result.states[-1, 0] < 10
    assert "obstacle" not in causes(commands)


def test_it_does_not_back_into_what_a_mast_hides():
    hidden = [ROOM, box(-0.9, -0.3, -0.7, 0.3)]
    lidar = {"masts": [[np.pi, 1.6, 0.1]], "range_min": 0.15}
    assert drive(scene(hidden, goal=(-1.5, 0, 0), lidar=lidar, time_limit=15)).status != "collided"


@pytest.mark.parametrize(
    ("view", "pillars", "goal"), [(1.0, 0, (2, 1)), (1.5, 0, (-1, 1.2)), (1.5, 1, (3, 0)), (2.4, 3, (5, 0))]
)
def test_a_narrow_sensor_on_the_nose_sets_off_turns_and_comes_back(view, pillars, goal):
    loop = Loop(scene([ROOM, *PILLARS[:pillars]], goal=goal, lidar={"field_of_view": view, "x": 0.3, "beams": 200}))
    assert loop.run(20).state == "reached"
    loop.controller.set_goal((0, 0))
    assert loop.run(20).state == "reached"


def test_someone_who_steps_into_the_least_range_stops_it():
    leg = {"circle": [0, 0, 0.06], "track": [[0, 1.6, 0], [1.4, 0.5, 0], [60, 0.5, 0]]}
    loop = Loop(scene([ROOM, leg], lidar={"field_of_view": 3, "x": 0.3, "range_min": 0.35, "no_return": 0}))
    loop.controller.stop()
    for _ in range(40):
        loop.run(0.05)
    loop.controller.set_goal((5, 0))
    command = loop.run(6)
    assert (command.cause, "least range" in command.reason) == ("obstacle", True)
    assert not loop.velocities.any()


@pytest.mark.parametrize(("fault", "word"), [("blind_after", "blind"), ("frozen_after", "frozen")])
def test_a_lidar_that_fails_on_the_way_stops_it(fault, word):
    loop = Loop(scene([ROOM], lidar={fault: 1.5}, simulation={"range_noise": 0.01}))
    command = loop.run(4)
    assert (command.cause, word in command.reason, command.velocity) == ("input", True, (0, 0, 0))
    assert loop.simulator.pose[0] < 2.3


def test_drawn_faults_are_valid_and_cover_every_kind():
    rng, world, drawn = np.random.default_rng(0), cluttered_world(0), set()
    for _ in range(400):
        faults = lidar_faults(rng, world)
        drawn |= set(faults)
        Lidar(**world["lidar"] | faults)
    assert drawn == set(vars(Lidar())) - {"beams", "range", "x", "stamped_at_end", "reversed_beams", "sees_legs"}
    assert Scene(**world | {"lidar": faults}).lidar.beams == 720


@pytest.mark.parametrize("keys", [{"no_return": 3.0}, {"range_min": 11}, {"masts": [1, 2, 3]}, {"no_return": "none"}])
def test_a_lidar_that_makes_no_sense_is_refused(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        Lidar(**keys)
