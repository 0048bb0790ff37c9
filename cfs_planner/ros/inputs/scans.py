"""Subscribes to one topic of laser scans or of point clouds."""

from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import LaserScan

from cfs_planner.base.errors import InputError
from cfs_planner.control.controller import Controller
from cfs_planner.messages.frames import Frames
from cfs_planner.messages.ranging import RangeTopic
from cfs_planner.ros.inputs.inbox import BulkInbox, Inbox
from cfs_planner.ros.inputs.wire import read_cloud, read_scan
from cfs_planner.setup.settings import Settings

_SCANS, _CLOUDS = 4, 2  # that one cycle takes from a topic; older ones are dropped
_MOST_BYTES = 64_000_000  # a million points of the widest usual layout


class RangeInput:
    """`kind` is LaserScan or PointCloud2."""

    def __init__(self, node: Node, kind: Any, topic: str, frames: Frames, controller: Controller) -> None:
        self._noun, depth = ("scan", _SCANS) if kind is LaserScan else ("cloud", _CLOUDS)
        self.inbox = (Inbox if kind is LaserScan else BulkInbox)(node, kind, topic, depth, reliable=False)
        self.topic = RangeTopic(self.inbox.name, frames, controller)

    def read(self, now: float, settings: Settings, required: bool) -> str:
        """Take in what has arrived. Returns why the topic cannot be relied on, or ""."""
        messages = []
        for data in self.inbox.take_raw():
            try:
                if len(data) > _MOST_BYTES:
                    raise InputError(f"a message is larger than the limit of {_MOST_BYTES // 10**6} MB; thin it out")
                messages.append(read_scan(data) if self.inbox.kind is LaserScan else read_cloud(data))
            except InputError as error:
                self.topic.refuse(error, now)
        band, from_odom = settings.node.band, settings.node.cloud_heights_from == "odom"
        fault = self.topic.read(messages, now, settings.control.scan_timeout, band, from_odom)
        awaited = not self.topic.used and (required or self.inbox.has_publisher)
        return fault or (f"no {self._noun} has arrived on {self.inbox.name}" if awaited else "")
