"""Takes the odometry and the transforms into the frames."""

from contextlib import suppress

from nav_msgs.msg import Odometry
from rclpy.node import Node

from cfs_planner.base.errors import InputError
from cfs_planner.messages.frames import Frames
from cfs_planner.ros.inputs.inbox import Inbox
from cfs_planner.ros.inputs.wire import read_odometry, read_transforms

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None


class OdometryInput:
    """The odometry's topic, `/tf` and `/tf_static`."""

    def __init__(self, node: Node, topic: str, frames: Frames) -> None:
        self._frames, self._odometry = frames, Inbox(node, Odometry, topic, 5, reliable=False)
        self._transforms: dict[bool, Inbox] = {}
        if TFMessage is None:
            node.get_logger().warning("tf2_msgs is not installed: only the odometry's own two frames can be used")
        else:
            self._transforms[True] = Inbox(node, TFMessage, "/tf_static", 100, latched=True)
            self._transforms[False] = Inbox(node, TFMessage, "/tf", 100)

    def read(self) -> None:
        """Take in what has arrived. The odometry is fetched first, so that TF has had time to catch up with it."""
        frames, topic, arrived = self._frames, self._odometry.name, self._odometry.take_raw()
        for static, inbox in self._transforms.items():
            for data in inbox.take_raw():
                with suppress(InputError):  # whatever needs the missing transform reports that
                    frames.tree.add(read_transforms(data, TFMessage), static)
        for data in arrived:
            try:
                frames.add_odometry(read_odometry(data), topic)
            except InputError as error:
                frames.fault = f"{topic}: {error}"
