"""Writes bags, of drives in the simulator or of messages made by hand."""

import math
from contextlib import contextmanager

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

TF = "tf2_msgs/msg/TFMessage"


class Recorder:
    """`delay` is how much later than its stamp a message is recorded."""

    def __init__(self, writer, old):
        self._writer, self._old, self._links, self.delay = writer, old, {}, 0.0
        self._store = get_typestore(Stores.ROS1_NOETIC if old else Stores.ROS2_JAZZY)
        if old:
            self._store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))

    def _make(self, name, *values):
        package, _, kind = name.rpartition("/")
        return self._store.types[f"{package or 'geometry_msgs'}/msg/{kind}"](*values)

    def _header(self, time, frame):
        stamp = self._make("builtin_interfaces/Time", *divmod(round(1e9 * time), 10**9))
        return self._make("std_msgs/Header", *[0] * self._old, stamp, frame)

    def _turn(self, yaw):
        return self._make("Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))

    def _write(self, topic, time, message):
        kind = message.__msgtype__
        if topic not in self._links:
            self._links[topic] = self._writer.add_connection(topic, kind, typestore=self._store)
        data = (self._store.serialize_ros1 if self._old else self._store.serialize_cdr)(message, kind)
        self._writer.write(self._links[topic], round(1e9 * (time + self.delay)), data)

    def odometry(self, time, pose, velocity, topic="/odom"):
        make, (vx, vy, w) = self._make, velocity
        place = make(
            "PoseWithCovariance", make("Pose", make("Point", *pose[:2], 0.0), self._turn(pose[2])), np.zeros(36)
        )
        twist = make("Twist", make("Vector3", vx, vy, 0.0), make("Vector3", 0.0, 0.0, w))
        parts = "base_link", place, make("TwistWithCovariance", twist, np.zeros(36))
        self._write(topic, time, make("nav_msgs/Odometry", self._header(time, "odom"), *parts))

    def goal(self, time, pose):
        place = self._make("Pose", self._make("Point", *pose[:2], 0.0), self._turn(pose[2]))
        self._write("/goal_pose", time, self._make("PoseStamped", self._header(time, "odom"), place))

    def command(self, time, velocity, topic="/cmd_vel", stamped=False):
        make, (vx, vy, w) = self._make, velocity
        twist = make("Twist", make("Vector3", vx, vy, 0.0), make("Vector3", 0.0, 0.0, w))
        self._write(topic, time, make("TwistStamped", self._header(0, ""), twist) if stamped else twist)

    def transform(self, time, parent, child, pose, topic="/tf", height=0.0):
        move = self._make("Transform", self._make("Vector3", *pose[:2], height), self._turn(pose[2]))
        stamped = self._make("TransformStamped", self._header(time, parent), child, move)
        self._write(topic, time, self._make("tf2_msgs/TFMessage", [stamped]))

    def scan(self, time, scan, frame="laser", topic="/scan"):
        ranges = np.array(scan.ranges, np.float32)
        angles = scan.angle_min, scan.angle_min + scan.angle_increment * (len(ranges) - 1), scan.angle_increment
        fields = *angles, getattr(scan, "time_increment", 0.0), 0.0, scan.range_min, scan.range_max, ranges, ranges[:0]
        self._write(topic, time, self._make("sensor_msgs/LaserScan", self._header(time, frame), *fields))

    def cloud(self, time, points, frame="camera", topic="/points"):
        data = np.ascontiguousarray(points, np.float32).view(np.uint8).ravel()
        fields = [self._make("sensor_msgs/PointField", name, 4 * k, 7, 1) for k, name in enumerate("xyz")]
        layout = 1, len(points), fields, False, 12, len(data), data, False
        self._write(topic, time, self._make("sensor_msgs/PointCloud2", self._header(time, frame), *layout))


@contextmanager
def recording(path, storage="sqlite3"):
    """A ROS 1 bag if `path` ends in .bag, and otherwise the folder of a ROS 2 bag."""
    old, plugin = path.suffix == ".bag", rosbag2.StoragePlugin[storage.upper()]
    with rosbag1.Writer(path) if old else rosbag2.Writer(path, version=8, storage_plugin=plugin) as writer:
        yield Recorder(writer, old)
