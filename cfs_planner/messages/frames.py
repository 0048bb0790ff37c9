"""Where the robot is, and where other frames are, in the odometry frame."""

import math
from collections import deque
from collections.abc import Iterator

from cfs_planner.base.arrays import Pose
from cfs_planner.base.errors import InputError
from cfs_planner.messages.rigid import IDENTITY, LEVEL, Placement, Rigid
from cfs_planner.messages.transforms import TransformTree, Unresolved
from cfs_planner.robot.limits import advance
from cfs_planner.robot.odometry import Odometry

_NO_ODOMETRY = "no odometry has arrived"
_KEPT = 600  # poses: 3 s of the fastest odometry
_REACH = 0.3  # s for which a pose may be carried on at its velocity
_AGREEING = 0.3  # m plus rad within which the poses before and after a time agree on it; otherwise there was a jump
_LEAST_SHIFT, _LEAST_TURN = 1e-3, 1e-4  # m, rad; a smaller correction is not worth moving a map for
WILD_TWIST = 1e3  # m/s and rad/s, which no robot reaches


class Frames:
    """As in Nav2, the robot's pose comes from TF, and its velocity from the odometry. Without TF, both come from that.

    A frame that hangs below the robot or the odometry frame is looked up at a message's stamp. Any other, such as
    `map`, is an anchor: what is given in it stays put in it as localisation corrects itself. `odom` and `base` name
    the odometry frame and the robot's, where they are not the two that the odometry names.
    """

    def __init__(self, odom: str = "", base: str = "") -> None:
        self.tree = TransformTree()
        self.odom, self.base = self._given = odom.lstrip("/"), base.lstrip("/")
        self.uses_tf = False
        """Set for good once TF has moved the robot: to go back to the odometry's own pose would be a jump."""
        self.fault = _NO_ODOMETRY
        """Why there is no usable odometry, or ""."""
        self._history: deque[Odometry] = deque(maxlen=_KEPT)
        self._anchors: dict[str, Pose] = {}
        self._height = 0.0

    @property
    def odometry(self) -> Odometry | None:
        """The latest that was usable."""
        return self._history[-1] if self._history else None

    def add_odometry(self, message: Placement, topic: str) -> None:
        """Take a message of that topic, after the transforms that came with it."""
        try:
            self._history.append(self._converted(message))
            self.fault = ""
        except InputError as error:
            self.fault = f"{topic}: {error}"

    def forget_history(self) -> None:
        """Time has jumped back, so all that is stamped is void."""
        self._history.clear()
        self.tree.forget_history()
        self.fault = _NO_ODOMETRY

    def robot_at(self, time: float) -> Pose:
        """The robot's pose at a time: between the odometry before and after it, or carried on from the nearest."""
        near: list[Odometry] = []
        for odometry in reversed(self._history):
            if abs(odometry.time - time) <= _REACH:
                near = [*near[-1:], odometry]
                if odometry.time <= time:
                    break
        if not near:
            too_late = self._history and time < self._history[-1].time
            raise (InputError if too_late else Unresolved)("there is no odometry for the time of its stamp")
        after, before = near[0], near[-1]
        (x, y, yaw), late = (_carried(each, time) for each in (before, after))
        if not before.time < time < after.time:
            return x, y, yaw
        share = (time - before.time) / (after.time - before.time)
        dx, dy, turn = late[0] - x, late[1] - y, math.remainder(late[2] - yaw, math.tau)
        share = share if math.hypot(dx, dy) + abs(turn) < _AGREEING else round(share)
        return x + share * dx, y + share * dy, yaw + share * turn

    def height_at(self, time: float) -> float:
        """The height of the robot's frame in the odometry frame, in m."""
        latest = self.tree.latest(self.odom, self.base)
        return self._height if latest is None else self.tree.look_up(self.odom, self.base, min(time, latest)).z

    def is_on_the_robot(self, frame: str) -> bool:
        """Whether a frame hangs below the highest one that moves with the robot, such as `base_footprint`."""
        above = self.tree.ancestors(self.base)
        top = above[above.index(self.odom) - 1] if self.odom in above[1:] else self.tree.mount(self.base)
        return top in self.tree.ancestors(frame)

    def locate(self, frame: str, time: float | None) -> tuple[Rigid, str]:
        """A frame's pose at a time, or the latest for None; and its name if it is an anchor, or else ""."""
        frame = frame.lstrip("/")
        if not frame:
            raise InputError("it has no frame_id")
        if not self._history:
            raise Unresolved(_NO_ODOMETRY)
        if frame == self.odom:
            return IDENTITY, ""
        if self.is_on_the_robot(frame):
            robot = Rigid.level_at(*(self._history[-1].pose if time is None else self.robot_at(time)))
            return robot.then(self.tree.look_up(self.base, frame, time)), ""
        below = self.odom in self.tree.ancestors(frame)
        found = self.tree.look_up(self.odom, frame, time if below else None)
        if below or found.up < LEVEL:
            return found, ""
        return Rigid.level_at(*self._anchors.setdefault(frame, found.planar)), frame

    def corrections(self, in_use: set[str]) -> Iterator[tuple[str, Pose]]:
        """Each anchor that has moved, and the (x, y, yaw) with which p ← R(yaw) p + (x, y) follows it."""
        self._anchors = {frame: pose for frame, pose in self._anchors.items() if frame in in_use}
        for frame, (x, y, yaw) in list(self._anchors.items()):
            try:
                new_x, new_y, new_yaw = self.tree.look_up(self.odom, frame, None).planar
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
            if (stamp := self.tree.latest(self.odom, frame)) is None:
                return f"no transform from frame '{frame}' to '{self.odom}'"
            if stamp and now - stamp > timeout:
                return f"the transform of frame '{frame}' is more than {timeout:g} s old"
        return ""

    def _converted(self, message: Placement) -> Odometry:
        stamp, frame, child, numbers, velocity = message
        odom, base = self._given[0] or frame, self._given[1] or child
        if not odom:
            raise InputError("it has no frame_id")
        if self.odom and odom != self.odom:
            raise InputError(f"its frame has changed from '{self.odom}' to '{odom}'")
        if not sum(map(abs, velocity)) < WILD_TWIST:
            raise InputError(f"its twist is not finite, or is beyond {WILD_TWIST:g}")
        latest = self.tree.latest(odom, base)
        self.uses_tf |= latest is not None and latest < math.inf
        if not (self.uses_tf or odom != frame or child not in (base, "")):
            odometry, self._height = Odometry(stamp, Rigid.checked(*numbers).planar, velocity), numbers[2]
        elif latest is not None and stamp - latest > _REACH:
            raise InputError(f"the transform from frame '{base}' to '{odom}' is more than {_REACH:g} s behind it")
        else:
            time = min(stamp, stamp if latest is None else latest)
            pose = self.tree.look_up(odom, base, time).planar
            odometry = Odometry(stamp, advance(*pose, velocity, velocity, stamp - time), velocity)
        self.odom, self.base = odom, base
        return odometry


def _carried(odometry: Odometry, time: float) -> Pose:
    return advance(*odometry.pose, odometry.velocity, odometry.velocity, time - odometry.time)
