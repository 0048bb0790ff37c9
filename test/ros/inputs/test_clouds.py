"""A robot with topics of its own names: filtered odometry, two lidars, and a tilted depth camera."""

import array
import time
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import LaserScan, PointCloud2, PointField

from cfs_planner.ros.convert import header
from cfs_planner.ros.inputs.inbox import profile
from cfs_planner.sim.lidar import Lidar

from test.cameras import depth_camera, outline
from test.ros.rig import Rig, changing, scan_message, scene, transform

TFMessage = pytest.importorskip("tf2_msgs.msg", reason="needs tf2_msgs, or the `dev` extra to generate it").TFMessage
PARAMETERS = {"odom_topic": "wheels/odom", "scan_topics": ["front", "rear"], "cloud_topics": ["depth/points"]}
CAMERA, LOW_BOX = depth_camera(size=(64, 40)), (1.6, -0.25, 0.0, 1.9, 0.25, 0.15)


def cloud_message(stamp, points, frame="camera"):
    padded = np.pad(points, ((0, 0), (1, 1))).astype(np.float32)
    fields = [PointField(name=name, offset=4 * k + 4, datatype=7, count=1) for k, name in enumerate("xyz")]
    message = PointCloud2(header=header(stamp, frame), height=1, width=len(points), fields=fields, point_step=20)
    message.row_step, message.data = padded.nbytes, array.array("B", padded.tobytes())
    return message


def mount_message():
    mount = TransformStamped(header=header(0, "base_link"), child_frame_id="camera")
    shift, turn = mount.transform.translation, mount.transform.rotation
    shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w = CAMERA.mount
    return TFMessage(transforms=[mount])


def test_it_drives_by_tf_round_a_box_that_only_the_camera_sees_and_needs_every_input():
    with Rig(PARAMETERS, "own_topics") as rig:
        rig.reset(scene([outline(LOW_BOX)]), odom=changing(pose__pose__position__y=50.0))
        rig.go(0.0, 50.0)
        rig.stands("no scan has arrived on /own_topics/front")
        rig.call("stop")
        rig.send("/tf_static", mount_message(), latched=True)
        empty = type(rig.simulator)(replace(scene(), lidar=Lidar()))  # the lidars look over the box
        makers = {
            "/tf": lambda: TFMessage(transforms=[transform("odom", "base_link", *rig.pose, rig.now())]),
            "front": lambda: scan_message(header(rig.now(), "").stamp, empty),
            "rear": lambda: scan_message(header(rig.now(), "").stamp, empty),
            "depth/points": lambda: cloud_message(rig.now(), CAMERA.points(rig.pose, [LOW_BOX])),
        }
        kinds, spoil = [TFMessage, LaserScan, LaserScan, PointCloud2], {}
        out = {
            t: rig.node.create_publisher(k, t, profile(5, k is not LaserScan))
            for t, k in zip(makers, kinds, strict=True)
        }

        def publish():
            for topic, make in makers.items():
                if (message := spoil.get(topic, lambda message: message)(make())) is not None:
                    out[topic].publish(message)

        rig.every_tick = [publish]
        time.sleep(1.0)
        rig.go(3.0)
        rig.arrives(3.0)
        assert rig.simulator.clearance > 0.02
        rig.cruise()
        for topic, change, words in [
            ("rear", lambda message: None, "'base_link on /own_topics/rear'"),
            ("depth/points", changing(width=1_000_001), "depth/points: its 1000001 points are more than the limit"),
            ("/tf", lambda message: None, "the transform from frame 'base_link' to 'odom'"),
        ]:
            spoil[topic] = change
            rig.stands(words)
            spoil.clear()
            rig.moves()
        rig.every_tick = []
