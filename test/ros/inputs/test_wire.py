"""What is read from the bytes is what rclpy reads from them."""

import os
import struct
from array import array

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from std_msgs.msg import Header

from cfs_planner import InputError
from cfs_planner.messages.points import points_in
from cfs_planner.messages.rigid import seconds
from cfs_planner.ros.inputs.wire import read_cloud, read_odometry, read_scan, read_transforms

from test.fuzzing import overwritten, read_or_refused

ODD = [0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 1.7e308]
LETTERS = list("abc_/ 09äß字")
POSE = (1.5, -2.5, 3.5, 0.1, 0.2, 0.3, 0.4)


def randomised(message, rng):
    """`message`, with a random value in every field."""
    for name, kind in message.get_fields_and_field_types().items():
        if kind == "string":
            setattr(message, name, "".join(rng.choice(LETTERS, rng.integers(0, 20))))
        elif kind == "double":
            setattr(message, name, float(rng.choice(ODD) if rng.random() < 0.1 else rng.normal()))
        elif kind == "double[36]":
            setattr(message, name, rng.normal(size=36))
        elif kind in ("uint8", "int32", "uint32"):
            setattr(message, name, int(rng.integers(np.iinfo(kind).min, np.iinfo(kind).max, endpoint=True)))
        elif kind == "boolean":
            setattr(message, name, bool(rng.integers(2)))
        elif kind == "sequence<uint8>":
            setattr(message, name, list(rng.bytes(rng.integers(0, 50))))
        elif kind == "sequence<sensor_msgs/PointField>":
            setattr(message, name, [randomised(PointField(), rng) for _ in range(rng.integers(0, 6))])
        else:
            randomised(getattr(message, name), rng)
    return message


def fields(message, shift, turn, velocity=(0.0, 0.0, 0.0)):
    stamp, names = message.header.stamp, (message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/"))
    pose = shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w
    return stamp.sec + 1e-9 * stamp.nanosec, *names, pose, velocity


def test_random_odometry():
    rng = np.random.default_rng(1)
    for _ in range(300):
        data = serialize_message(randomised(Odometry(), rng))
        message = deserialize_message(data, Odometry)
        pose, twist = message.pose.pose, message.twist.twist
        expected = fields(message, pose.position, pose.orientation, (twist.linear.x, twist.linear.y, twist.angular.z))
        assert repr(tuple(read_odometry(data))) == repr(expected)  # as text, NaN equals itself


def test_random_transforms():
    kind, rng = pytest.importorskip("tf2_msgs.msg").TFMessage, np.random.default_rng(2)
    for _ in range(100):
        sent = [randomised(TransformStamped(), rng) for _ in range(rng.integers(0, 6))]
        data = serialize_message(kind(transforms=sent))
        transforms = deserialize_message(data, kind).transforms
        expected = [fields(each, each.transform.translation, each.transform.rotation) for each in transforms]
        assert repr([tuple(each) for each in read_transforms(data, kind)]) == repr(expected)


def cloud_fields(cloud):
    head = cloud.header.stamp.sec, cloud.header.stamp.nanosec, cloud.header.frame_id, cloud.height, cloud.width
    layout = [(field.name, field.offset, field.datatype) for field in cloud.fields]
    return head, layout, cloud.is_bigendian, cloud.point_step, cloud.row_step, bytes(cloud.data)


def test_random_clouds():
    rng = np.random.default_rng(3)
    for _ in range(200):
        data = serialize_message(randomised(PointCloud2(), rng))
        assert cloud_fields(read_cloud(data)) == cloud_fields(deserialize_message(data, PointCloud2))


def test_random_scans():
    rng = np.random.default_rng(4)
    names = [name for name, kind in LaserScan.get_fields_and_field_types().items() if kind == "float"]
    for _ in range(100):
        ranges = rng.choice([*rng.random(9), np.inf, np.nan], rng.integers(0, 30)).astype(np.float32)
        sent = LaserScan(header=randomised(Header(), rng), **{name: rng.normal() for name in names})
        sent.ranges, sent.intensities = array("f", ranges), array("f", rng.random(rng.integers(0, 5)))
        data = serialize_message(sent)
        ours, theirs = (
            ([getattr(s, name) for name in names], s.header.frame_id, seconds(s.header.stamp), s.ranges.tobytes())
            for s in (read_scan(data), deserialize_message(data, LaserScan))
        )
        assert ours == theirs


def test_a_cloud_from_a_big_endian_machine():
    data = bytes(4) + struct.pack(">iII4s3I?3x3I2s?", 3, 0, 4, b"top", 1, 2, 0, True, 1, 2, 2, b"ab", False)
    assert cloud_fields(read_cloud(data)) == ((3, 0, "top", 1, 2), [], True, 1, 2, b"ab")


@pytest.mark.parametrize(
    ("encoding", "order", "padding"), [(0, ">", "4x"), (7, "<", "")], ids=["big-endian", "CDR version 2"]
)
def test_another_encoding_is_left_to_rclpy(encoding, order, padding):
    numbers = *POSE, *[9] * 36, 4, 5, 9, 9, 9, 6, *[9] * 36
    body = struct.pack(f"{order}iII8sI4s{padding}85d", 3, 250_000_000, 8, b"/my_odo", 4, b"top", *numbers)
    data = bytes([0, encoding, 0, 0]) + body
    if encoding == 7 and os.environ.get("ROS_DISTRO") == "humble":  # its rclpy knows only version 1
        with pytest.raises(InputError, match="cannot be decoded"):
            read_odometry(data)
    else:
        assert read_odometry(data) == (3.25, "my_odo", "top", POSE, (4, 5, 6))


def test_transforms_from_a_big_endian_machine():
    kind = pytest.importorskip("tf2_msgs.msg").TFMessage
    data = bytes(4) + struct.pack(">IiII4sI4s4x7d", 1, 3, 0, 4, b"odo", 4, b"top", *POSE)
    assert [each[:4] for each in read_transforms(data, kind)] == [(3.0, "odo", "top", POSE)]


def test_a_message_that_is_cut_short_is_refused():
    whole = serialize_message(Odometry(child_frame_id="base_link"))
    for size in range(4, 400, 7):
        with pytest.raises(InputError, match="cut short"):
            read_odometry(whole[:size])
    with pytest.raises(InputError, match="cannot be decoded"):
        read_odometry(bytes(20))


@pytest.mark.parametrize("kind", ["odometry", "transforms", "scan", "cloud"])
def test_damaged_bytes(kind):
    axes = [PointField(name=name, offset=4 * k, datatype=7, count=1) for k, name in enumerate("xyz")]
    cloud = PointCloud2(height=2, width=2, fields=axes, point_step=12, row_step=24, data=bytes(48))
    transform = serialize_message(TransformStamped())[4:]
    whole, read = {
        "odometry": (serialize_message(Odometry())[4:], read_odometry),
        "transforms": (struct.pack("<I", 1) + transform + bytes(8), lambda data: read_transforms(data, None)),
        "scan": (serialize_message(LaserScan(ranges=[1.0] * 9))[4:], read_scan),
        "cloud": (serialize_message(cloud)[4:], lambda data: points_in(read_cloud(data))),
    }[kind]
    read_or_refused(lambda rng: read(b"\0\1\0\0" + overwritten(whole, rng)), 500)
