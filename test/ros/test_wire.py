"""What is read from the bytes is what rclpy put into them, whatever the names' lengths do to the alignment."""

import array
import struct

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import LaserScan

from cfs_planner import InputError
from cfs_planner.ros.convert import header
from cfs_planner.ros.inputs.wire import read_odometry, read_scan, read_transforms

from test.ros.rig import changing

NAMES = ["", "a", "ab", "odom", "väg/one", "base_link", "base_footprint"]
POSE = (1.5, -2.5, 3.5, 0.1, 0.2, 0.3, 0.4)


def posed(position, orientation):
    position.x, position.y, position.z, orientation.x, orientation.y, orientation.z, orientation.w = POSE


def odometry(frame, child):
    message = Odometry(header=header(12.25, frame), child_frame_id=child)
    posed(message.pose.pose.position, message.pose.pose.orientation)
    message.pose.covariance[:] = message.twist.covariance[:] = 9.0
    speeds = {"linear__x": 4.0, "linear__y": 5.0, "linear__z": 9.0, "angular__y": 9.0, "angular__z": 6.0}
    changing(**speeds)(message.twist.twist)
    return serialize_message(message)


def test_odometry():
    for frame in NAMES:
        for child in NAMES:
            assert read_odometry(odometry(frame, child)) == (12.25, frame, child, POSE, (4, 5, 6))
    assert read_odometry(odometry("/odom", "/base"))[1:3] == ("odom", "base")


@pytest.mark.parametrize("ranges", [[], [1.0, np.inf, np.nan, 2.5]])
def test_a_scan(ranges):
    numbers = {"angle_min": -1.0, "angle_max": 9.0, "angle_increment": 0.5, "range_min": 0.25, "range_max": 8.0}
    for frame in NAMES:
        message = LaserScan(header=header(3.5, frame), scan_time=9.0, ranges=array.array("f", ranges), **numbers)
        message.intensities = [7.0] * len(ranges)
        *fields, read = read_scan(serialize_message(message))
        assert fields == [3.5, frame, -1.0, 0.5, 0.25, 8.0]
        np.testing.assert_array_equal(read, ranges)


def test_transforms_in_a_row():
    """A TFMessage is a count and then that many transforms, so one can be made without its package."""
    data = b"\0\1\0\0" + struct.pack("<I", len(NAMES))
    for name in NAMES:
        data += struct.pack("<iI", 7, 8)
        for text in (name.encode() + b"\0", b"child\0"):
            data += bytes(-len(data) % 4) + struct.pack("<I", len(text)) + text
        data += bytes((4 - len(data)) % 8) + struct.pack("<7d", *POSE)
    assert read_transforms(data, None) == [((7, 8), name, "child", POSE) for name in NAMES]


def test_transforms_as_rclpy_writes_them():
    one = TransformStamped(header=header(7.0, "odom"), child_frame_id="child")
    posed(one.transform.translation, one.transform.rotation)
    kind = pytest.importorskip("tf2_msgs.msg", reason="needs tf2_msgs, from a ROS 2 installation").TFMessage
    assert read_transforms(serialize_message(kind(transforms=[one] * 2)), kind) == [((7, 0), "odom", "child", POSE)] * 2


def test_a_scan_from_a_big_endian_machine():
    data = b"\0\0\0\0" + struct.pack(">iII4s7fI2fI", 3, 0, 4, b"top", -1, 9, 0.5, 0, 0, 0.25, 8, 2, 1.5, 2.5, 0)
    *fields, ranges = read_scan(data)
    assert (*fields, *ranges) == (3.0, "top", -1.0, 0.5, 0.25, 8.0, 1.5, 2.5)


def test_a_message_that_is_cut_short_is_refused():
    whole = odometry("odom", "base_link")
    for size in range(4, 400, 7):
        with pytest.raises(InputError, match="cut short"):
            read_odometry(whole[:size])
    with pytest.raises(InputError, match="cannot be decoded"):
        read_odometry(bytes(20))
