"""What scans say of a motion that the odometry has not shown."""

import numpy as np
import pytest

from cfs_planner import Robot, Scan
from cfs_planner.perception.world import World

ORIGIN, MISSED = (0.0, 0.0, 0.0), (0.4, -0.2, 0.3)
ROOM, CORRIDOR = (3.0, 2.0), (99.0, 1.0)
ANGLES = np.linspace(-2.3, 2.3, 500)


def ranges_at(pose, half_size):
    """In a box round the origin, in closed form."""
    way = np.array([np.cos(pose[2] + ANGLES), np.sin(pose[2] + ANGLES)])
    return ((np.sign(way) * np.array(half_size)[:, None] - np.array(pose[:2])[:, None]) / way).min(axis=0)


def left_of(missed, true=ORIGIN, half_size=ROOM, placed_by=ORIGIN, frozen=False, person=False):
    """What is left of an offset from the origin, after one scan from there and two from the `true` pose."""
    world, rng = World(Robot(radius=0.2).body), np.random.default_rng(0)
    scans = [ranges_at(pose, half_size) + rng.normal(0, 0.01, len(ANGLES)) for pose in (ORIGIN, true, true)]
    if person:
        scans[2][235:265] = 0.8
    for k, pose in enumerate((ORIGIN, placed_by, placed_by)):
        ranges = scans[min(k, 1) if frozen else k]
        world.see_scan(Scan(0.1 * k, pose, ANGLES[0], ANGLES[1] - ANGLES[0], ranges, 0.05, 10.0), pose)
        if k == 0:
            world.witness.agree()
    return world.witness.unrefuted(ORIGIN, missed)


@pytest.mark.parametrize("person", [False, True])
def test_a_room_that_looks_the_same_refutes_the_motion(person):
    assert left_of(MISSED, person=person) == ORIGIN


@pytest.mark.parametrize("share", [0.3, 0.6, 1.0, 1.5])
def test_a_motion_that_was_made_is_not_refuted_even_if_it_was_not_quite_as_told(share):
    assert left_of(MISSED, true=tuple(share * np.array(MISSED))) == MISSED


def test_a_corridor_cannot_refute_a_drive_along_it():
    assert left_of(MISSED, half_size=CORRIDOR) == (MISSED[0], 0.0, 0.0)


def test_a_lidar_that_froze_with_the_odometry_is_no_witness():
    assert left_of(MISSED, frozen=True) == MISSED


def test_scans_that_other_odometry_has_placed_are_no_witness():
    assert left_of(MISSED, true=MISSED, placed_by=MISSED) == MISSED
