"""A cycle as standard ROS 2 messages, for Foxglove and the like. Nothing here is read back."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_typestore

from cfs_planner.base.recorder import Inputs
from cfs_planner.incident.outputs import Outputs
from cfs_planner.perception.beams import Scan

_FRAME, _BASE = "odom", "base_link"
_LATEST = 2**31 - 1  # s


def nanoseconds(time: float) -> int:
    """A time as MCAP and ROS can hold it."""
    return round(1e9 * min(max(time, 0.0), _LATEST)) if math.isfinite(time) else 0


class Views:
    """Each sensor gets a topic and a frame: `scan`, `scan_2` and so on."""

    def __init__(self) -> None:
        self._store = get_typestore(Stores.ROS2_HUMBLE)
        self._sensors: dict[str, str] = {}
        self._goal: object = None

    def definition(self, kind: str) -> str:
        """The text of a type's schema."""
        return self._store.generate_msgdef(kind, ros_version=2)[0]

    def of(self, inputs: Inputs, outputs: Outputs) -> Iterator[tuple[str, str, bytes]]:
        """The topic, the type and the bytes of each message."""
        for topic, message in self._messages(inputs, outputs):
            yield topic, message.__msgtype__, bytes(self._store.serialize_cdr(message, message.__msgtype__))

    def _messages(self, inputs: Inputs, outputs: Outputs) -> Iterator[tuple[str, Any]]:
        now, moves = inputs.now, []
        for name, arguments, keywords in inputs.calls[:-1]:
            if name == "World.see_scan":
                given = dict(zip(("scan", "robot_pose", "sensor"), arguments, strict=False)) | keywords
                later = f"scan_{len(self._sensors) + 1}" if self._sensors else "scan"
                frame = self._sensors.setdefault(given.get("sensor", "lidar"), later)
                moves.append(self._transform(given["scan"].time, frame, given["scan"].pose))
                yield f"/{frame}", self._scan(given["scan"], frame)
        if outputs.pose is not None:
            moves.append(self._transform(now, _BASE, outputs.pose))
            yield "/pose", self._pose(now, outputs.pose)
        yield "/tf", self._new("tf2_msgs/TFMessage", moves)
        if outputs.goal is not None and outputs.goal[:2] != self._goal:
            self._goal = outputs.goal[:2]
            yield "/goal_pose", self._pose(now, np.nan_to_num(outputs.goal).tolist())
        if outputs.state != "idle":
            vx, vy, w = outputs.velocity
            twist = self._new("geometry_msgs/Twist", self._vector(vx, vy, 0.0), self._vector(0.0, 0.0, w))
            yield "/cmd_vel", self._new("geometry_msgs/TwistStamped", self._header(now, _BASE), twist)
            poses = [self._pose(now + row[0], row[1:4]) for row in outputs.plan.tolist()]
            yield "/local_plan", self._new("nav_msgs/Path", self._header(now, _FRAME), poses)

    def _new(self, kind: str, *fields: Any) -> Any:
        return self._store.types[kind.replace("/", "/msg/")](*fields)

    def _vector(self, x: float, y: float, z: float) -> Any:
        return self._new("geometry_msgs/Vector3", x, y, z)

    def _turn(self, yaw: float) -> Any:
        return self._new("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))

    def _header(self, time: float, frame: str) -> Any:
        stamp = self._new("builtin_interfaces/Time", *divmod(nanoseconds(time), 10**9))
        return self._new("std_msgs/Header", stamp, frame)

    def _pose(self, time: float, pose: Sequence[float]) -> Any:
        place = self._new("geometry_msgs/Point", pose[0], pose[1], 0.0)
        whole = self._new("geometry_msgs/Pose", place, self._turn(pose[2]))
        return self._new("geometry_msgs/PoseStamped", self._header(time, _FRAME), whole)

    def _transform(self, time: float, child: str, pose: Sequence[float]) -> Any:
        move = self._new("geometry_msgs/Transform", self._vector(pose[0], pose[1], 0.0), self._turn(pose[2]))
        return self._new("geometry_msgs/TransformStamped", self._header(time, _FRAME), child, move)

    def _scan(self, scan: Scan, frame: str) -> Any:
        with np.errstate(over="ignore"):
            ranges, limits = np.array(scan.ranges, np.float32), (scan.range_min, float(np.float32(scan.range_max)))
        angles = scan.angle_min, scan.angle_min + scan.angle_increment * (len(ranges) - 1), scan.angle_increment
        fields = *angles, scan.time_increment, 0.0, *limits, ranges, ranges[:0]
        return self._new("sensor_msgs/LaserScan", self._header(scan.time, frame), *fields)
