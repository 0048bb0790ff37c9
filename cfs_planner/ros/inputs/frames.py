"""Where the robot is, and where other frames are, in the odometry frame. TF is needed only for those others."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.node import Node
from rclpy.time import Time

from cfs_planner.base.errors import InputError
from cfs_planner.robot.limits import advance
from cfs_planner.robot.odometry import Odometry
from cfs_planner.ros.convert import IDENTITY, LEVEL, Planar, Rigid, header, seconds
from cfs_planner.ros.inputs.inbox import Inbox
from cfs_planner.ros.inputs.wire import Placement, read_odometry, read_transforms

try:
    import tf2_ros
    from tf2_msgs.msg import TFMessage
except ImportError:
    tf2_ros = None

_NO_ODOMETRY = "no odometry has arrived"
_REACH = 0.3  # s for which a pose may be carried on at its velocity
_LEAST_SHIFT, _LEAST_TURN = 1e-3, 1e-4  # m, rad; a smaller correction is not worth moving a map for
_WILD_TWIST = 1e3  # m/s and rad/s, which no robot reaches


class Unresolved(InputError):
    """A frame that cannot be placed now. It may be possible later."""


class Frames:
    """A frame that hangs below the odometry frame moves with the robot, and is looked up at a message's stamp.

    Any other, such as `map`, is an anchor: what is given in it stays put in it as localisation corrects itself.
    """

    def __init__(self, node: Node) -> None:
        self.odom = self.base = ""
        self.fault = _NO_ODOMETRY
        """Why there is no usable odometry, or ""."""
        self._odometry = Inbox(node, OdometryMessage, "odom", 5, reliable=False)
        self._history: deque[Odometry] = deque(maxlen=60)
        self._anchors: dict[str, Planar] = {}
        self._parents: dict[str, str] = {}
        self._static_parents: dict[str, str] = {}
        self._tf_is_read = False
        self._buffer: Any = None
        if tf2_ros is None:
            node.get_logger().warning("tf2_ros is not installed: only the odometry's own two frames can be used")
        else:
            self._buffer, self._transform = tf2_ros.Buffer(), TransformStamped()
            self._tf = Inbox(node, TFMessage, "/tf", 100)
            self._tf_static = Inbox(node, TFMessage, "/tf_static", 100, latched=True)

    @property
    def odometry(self) -> Odometry | None:
        """The latest that was usable."""
        return self._history[-1] if self._history else None

    def read(self) -> None:
        """Take in the odometry and the static transforms that have arrived."""
        for data in self._odometry.take_raw()[-1:]:
            try:
                self._history.append(self._converted(read_odometry(data)))
                self.fault = ""
            except InputError as error:
                self.fault = f"{self._odometry.name}: {error}"
        self._tf_is_read = False
        if self._buffer is not None:
            self._add_transforms(self._tf_static, self._buffer.set_transform_static, self._static_parents)

    def forget_history(self) -> None:
        """Time has jumped back, so all that is stamped is void."""
        self._history.clear()
        self.fault = _NO_ODOMETRY
        if self._buffer is not None:
            self._buffer.clear()

    def robot_at(self, time: float) -> Planar:
        """The robot's pose at a time, carried on from the nearest odometry."""
        nearest = None
        for odometry in reversed(self._history):
            if nearest is None or abs(odometry.time - time) < abs(nearest.time - time):
                nearest = odometry
            if odometry.time <= time <= odometry.time + _REACH:
                break
        if nearest is None or abs(nearest.time - time) > _REACH:
            too_late = nearest is not None and time < self._history[-1].time
            raise (InputError if too_late else Unresolved)("there is no odometry for the time of its stamp")
        return advance(*nearest.pose, nearest.velocity, nearest.velocity, time - nearest.time)

    def locate(self, frame: str, time: float | None) -> tuple[Rigid, str]:
        """A frame's pose at a time, or the latest for None; and its name if it is an anchor, or else ""."""
        frame = frame.lstrip("/")
        if not frame:
            raise InputError("it has no frame_id")
        if not self._history:
            raise Unresolved(_NO_ODOMETRY)
        if frame == self.odom:
            return IDENTITY, ""
        if frame != self.base and not self._hangs_below(frame, self.base, self._static_parents):
            self._read_tf()
        if frame == self.base or self._hangs_below(frame, self.base):
            robot = Rigid.level_at(*(self._history[-1].pose if time is None else self.robot_at(time)))
            return robot if frame == self.base else robot.then(self._look_up(self.base, frame, time)[0]), ""
        found = self._look_up(self.odom, frame, time if self._hangs_below(frame, self.odom) else None)[0]
        if self._hangs_below(frame, self.odom) or found.up < LEVEL:
            return found, ""
        return Rigid.level_at(*self._anchors.setdefault(frame, found.planar)), frame

    def corrections(self, in_use: set[str]) -> Iterator[tuple[str, Planar]]:
        """Each anchor that has moved, and the (x, y, yaw) with which p ← R(yaw) p + (x, y) follows it."""
        self._anchors = {frame: pose for frame, pose in self._anchors.items() if frame in in_use}
        for frame, (x, y, yaw) in list(self._anchors.items()):
            self._read_tf()
            try:
                new_x, new_y, new_yaw = self._look_up(self.odom, frame, None)[0].planar
            except InputError:  # `anchor_fault` reports this
                continue
            turn = math.remainder(new_yaw - yaw, math.tau)
            if math.hypot(new_x - x, new_y - y) > _LEAST_SHIFT or abs(turn) > _LEAST_TURN:
                self._anchors[frame] = new_x, new_y, new_yaw
                c, s = math.cos(turn), math.sin(turn)
                yield frame, (new_x - c * x + s * y, new_y - s * x - c * y, turn)

    def anchor_fault(self, now: float, timeout: float) -> str:
        """Why one of the anchors in use can no longer be trusted, or ""."""
        for frame in sorted(self._anchors):
            try:
                stamp = self._look_up(self.odom, frame, None)[1]
            except InputError as error:
                return str(error)
            if stamp and now - stamp > timeout:
                return f"the transform of frame '{frame}' is more than {timeout:g} s old"
        return ""

    def _read_tf(self) -> None:
        """The messages of `/tf` wait in DDS until a frame calls for them."""
        if self._buffer is not None and not self._tf_is_read:
            self._tf_is_read = True
            self._add_transforms(self._tf, self._buffer.set_transform, self._parents)

    def _add_transforms(self, inbox: Inbox, add: Any, parents: dict[str, str]) -> None:
        message = self._transform
        shift, turn = message.transform.translation, message.transform.rotation
        for data in inbox.take_raw():
            try:
                transforms = read_transforms(data, TFMessage)
            except InputError:  # whatever needs the missing transform reports that
                continue
            for stamp, frame, child, pose, _ in transforms:
                self._parents[child] = parents[child] = frame
                message.header, message.child_frame_id = header(stamp, frame), child
                shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w = pose
                add(message, "tf")

    def _hangs_below(self, frame: str, ancestor: str, parents: dict[str, str] | None = None) -> bool:
        parents = self._parents if parents is None else parents
        for _ in range(len(parents)):
            frame = parents.get(frame, "")
            if frame in ("", ancestor):
                return frame == ancestor != ""
        return False

    def _look_up(self, target: str, source: str, time: float | None) -> tuple[Rigid, float]:
        if self._buffer is None:
            raise Unresolved(f"frame '{source}' is not the odometry's '{self.odom}', and tf2_ros is not installed")
        try:
            found = self._buffer.lookup_transform_core(target, source, Time(nanoseconds=round(1e9 * (time or 0))))
        except tf2_ros.TransformException as error:
            kind = InputError if time and "into the past" in str(error) else Unresolved
            raise kind(f"no transform from frame '{source}' to '{target}' ({type(error).__name__})") from None
        return Rigid.of(found.transform.translation, found.transform.rotation), seconds(found.header.stamp)

    def _converted(self, message: Placement) -> Odometry:
        stamp, frame, child, pose, velocity = message
        if not frame:
            raise InputError("it has no frame_id")
        if self.odom and frame != self.odom:
            raise InputError(f"its frame has changed from '{self.odom}' to '{frame}'")
        if not sum(map(abs, velocity)) < _WILD_TWIST:
            raise InputError("its twist is not finite")
        planar = Rigid.checked(*pose).planar
        self.odom, self.base = frame, child
        return Odometry(stamp, planar, velocity)
