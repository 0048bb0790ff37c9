"""A map for RViz, whose Map display warns for as long as it has none."""

from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node

from cfs_planner.ros.convert import header
from cfs_planner.ros.inputs.inbox import Inbox, profile


class MapView:
    """Once something listens on `~/map`, that gets a speck of unknown space, and then a copy of each `map`."""

    def __init__(self, node: Node) -> None:
        self._node, self._publisher = node, node.create_publisher(OccupancyGrid, "~/map", profile(1, latched=True))
        self._maps: Inbox | None = None

    def show(self, frame: str) -> None:
        """Pass on what has arrived."""
        if self._maps is not None:
            for data in self._maps.take_raw():
                self._publisher.publish(data)
        elif self._publisher.get_subscription_count():
            speck = OccupancyGrid(header=header(0.0, frame), data=[-1])
            speck.info.resolution, speck.info.width, speck.info.height = 0.001, 1, 1
            self._publisher.publish(speck)
            self._maps = Inbox(self._node, OccupancyGrid, "map", 1, latched=True)
