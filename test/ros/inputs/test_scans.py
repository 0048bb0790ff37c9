import array

import numpy as np
import pytest
from builtin_interfaces.msg import Time

from test.driving import LIDAR
from test.oracle import box
from test.ros.rig import changing, scene

PARAMETERS = {"require_scan": True}


def test_it_waits_for_the_first_scan(rig):
    rig.go(3.0)
    rig.stands("scan")
    assert rig.pose == (0, 0, 0)


def test_it_drives_round_what_a_flawed_scan_shows(rig):
    def flawed(scan):
        ranges = np.array(scan.ranges)
        ranges[5::31], ranges[9::47], ranges[100:104] = np.nan, 0.0, 0.12  # the last are a post on the robot itself
        scan.ranges = array.array("f", ranges)
        return scan

    rig.reset(scene([box(1.2, -0.3, 1.8, 0.3)], lidar=LIDAR), scan=flawed)
    rig.go(3.0)
    rig.arrives(3.0)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda message: None, "no usable scan"),
        (changing(ranges=array.array("f")), "got 0"),
        (changing(ranges=array.array("f", [1.0] * 100_001)), "got 100001"),
        (changing(time_increment=0.1), "time_increment"),
        (changing(angle_min=float("nan")), "finite"),
        (changing(header__stamp=Time(sec=5)), "past"),
        (changing(header__stamp=Time(sec=2**31 - 1)), "future"),
        (changing(header__frame_id="nowhere"), "'nowhere'"),
    ],
)
def test_a_bad_scan(rig, spoil, words):
    rig.reset(scene(lidar=LIDAR)).cruise()
    rig.spoil["scan"] = spoil
    rig.stands(words)
    rig.spoil.clear()
    rig.moves()
