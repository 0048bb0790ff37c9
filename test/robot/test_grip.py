"""Tyres that slip, which the odometry does not show, and brakes that have yet to prove themselves."""

import numpy as np
import pytest
import shapely

from cfs_planner import drive

from test.driving import CAR, LIDAR, run, scene

FAST = {"max_speed": 2.0, "max_yaw_rate": 2.0, "max_acceleration": 2.5, "max_yaw_acceleration": 4.0}
HEAVY = {"max_speed": 1.2, "max_yaw_rate": 1.0, "max_acceleration": 0.7, "max_yaw_acceleration": 1.5}
SLIPPERY = {"slip": 0.1, "lag": 0.08}


def hairpin(robot, simulation, width=1.2, **keys):
    """A lane with a run-up of 4 m and a half circle."""
    turn = np.linspace(0, np.pi, 25)
    path = np.vstack([(0, 0), np.c_[4 + 1.6 * np.sin(turn), 1.6 - 1.6 * np.cos(turn)], (1, 3.2)])
    walls = {"keep_in": shapely.LineString(path).buffer(width / 2, 4).exterior.coords[:-1]}
    return scene([walls], path[-1], robot, path=path, simulation=simulation, **keys)


def sideways(result):
    return np.abs(result.states[:, 4] * result.states[:, 6]).max()


def test_a_base_that_may_slide_takes_bends_gently_unless_its_owner_vouches_for_more():
    result = drive(hairpin(FAST, SLIPPERY, lidar=LIDAR))
    assert result.status == "reached" and result.clearance > 0.1
    assert sideways(result) < 1.6 < sideways(drive(hairpin(FAST | {"max_lateral_acceleration": 9}, SLIPPERY)))


@pytest.mark.parametrize(
    ("robot", "faults", "capped"),
    [({}, {}, False), ({}, {"delay": 0.1}, False), (CAR, {"lag": 0.1}, False), ({}, {"gain": 0.9}, True)],
    ids=str,
)
def test_only_a_base_whose_wheels_turn_it_otherwise_than_told_is_held_back(robot, faults, capped):
    result, _ = run(hairpin(FAST | robot, faults, width=2.0))
    assert sideways(result) < 1.45 if capped else sideways(result) > 2.0


def test_it_leans_less_on_its_tyres_where_there_is_no_room_to_slide():
    robot = FAST | {"radius": 0.25, "max_lateral_acceleration": 1.0}
    tight, wide = (run(hairpin(robot, {}, width))[0] for width in (0.7, 2.0))
    assert sideways(tight) < 0.9 * sideways(wide)


def test_sluggish_brakes_are_not_dabbed_all_the_way():
    _, commands = run(hairpin(HEAVY, {"lag": 0.3}, width=1.6))
    change = np.diff([command.velocity[0] for command in commands])
    dabs = np.count_nonzero((change[:-1] > 0.01) & (change[1:] < -0.03))
    assert dabs <= 3
