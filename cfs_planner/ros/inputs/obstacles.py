"""Takes obstacle messages into the world.

An obstacle that cannot be used is never just dropped: it is a fault, which keeps the robot still. One whose frame is
not resolved is tried again each cycle. A fault ends when its obstacle is sent again properly, deleted or cleared,
or when its lifetime has passed.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from itertools import count, islice
from typing import Any

from geometry_msgs.msg import PolygonStamped
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_MESSAGE_BYTES, MAX_OBSTACLES
from cfs_planner.perception.world import World
from cfs_planner.ros.convert import Rigid, seconds
from cfs_planner.ros.inputs.frames import Frames, Unresolved
from cfs_planner.ros.inputs.inbox import Inbox
from cfs_planner.ros.inputs.shapes import ANNOTATIONS, checked_points, marker_obstacle, polygon_obstacle

try:
    from costmap_converter_msgs.msg import ObstacleArrayMsg
except ImportError:
    ObstacleArrayMsg = None

_BUDGET = 0.015  # s of each cycle that obstacle messages may take
_DEPTH = 2000
_FUTURE = 0.3  # s by which a stamp may be ahead
Placing = Callable[[Rigid, str, float, float], None]
"""Puts one obstacle into the world, given its frame's pose, its anchor, its time and its lifetime from then."""


class ObstacleInputs:
    """The topics `obstacle_polygon`, `obstacles` and, where its type is installed, `costmap_obstacles`."""

    def __init__(self, node: Node, frames: Frames, world: World) -> None:
        self._frames, self._world = frames, world
        self.lifetime = math.inf
        """Of an obstacle that states none of its own."""
        self.last_heard = -math.inf
        self._readers: dict[Inbox, Callable[[Any, float], None]] = {
            Inbox(node, PolygonStamped, "obstacle_polygon", _DEPTH): self._polygon,
            Inbox(node, MarkerArray, "obstacles", _DEPTH): self._markers,
        }
        if ObstacleArrayMsg is not None:
            self._readers[Inbox(node, ObstacleArrayMsg, "costmap_obstacles", 10)] = self._array
        self.inboxes = list(self._readers)
        self._backlog: deque[tuple[Inbox, bytes, float]] = deque()
        self._numbers = count()
        self._decoded = lru_cache(maxsize=8)(Inbox.decode)  # the same obstacles are often sent again and again
        self.clear()

    @property
    def fault(self) -> str:
        """Why the obstacles are not all known, or ""."""
        if self._backlog:
            return "obstacle messages arrive faster than they can be read"
        return next(iter(self._faults.values()), "")

    def clear(self) -> None:
        """Forget what is waiting and what was refused."""
        self._backlog.clear()
        self._faults: dict[Hashable, str] = {}
        self._waiting: dict[Hashable, Callable[[], None]] = {}
        self._lapses: dict[Hashable, float] = {}
        self._marker_keys: set[Hashable] = set()
        self._array_keys: set[Hashable] = set()

    def collect(self, now: float) -> None:
        """Move what has arrived into the backlog, before the queues of DDS overflow."""
        for inbox in self._readers:
            arrived = inbox.take_raw()
            self._backlog.extend((inbox, data, now) for data in arrived)
            if len(arrived) >= _DEPTH or len(self._backlog) > 10 * _DEPTH:
                self._backlog.clear()
                self._faults["lost"] = (
                    f"{inbox.name}: a flood has lost messages; call clear_obstacles and send them again"
                )

    def read(self, now: float) -> None:
        """Take in what has arrived, within a time budget."""
        for key in [key for key, end in self._lapses.items() if now > end]:
            self._absolve(key)
        for key in list(islice(self._waiting, 50)):
            self._waiting.pop(key)()
        self.collect(now)
        deadline = time.monotonic() + _BUDGET
        while self._backlog and time.monotonic() < deadline:
            inbox, data, self.last_heard = self._backlog.popleft()
            if len(data) > MAX_MESSAGE_BYTES:
                self._faults[inbox] = (
                    f"{inbox.name}: a message is larger than the limit of {MAX_MESSAGE_BYTES // 10**6} MB"
                )
            else:
                self._faults.pop(inbox, None)
                self._readers[inbox](self._decoded(inbox, data), self.last_heard)

    def _place(
        self,
        key: Hashable,
        name: str,
        header: Any,
        received: float,
        lifetime: float,
        placing: Placing,
        fault_key: Hashable = None,
    ) -> None:
        """Place one obstacle, or note why not. `fault_key` is for obstacles without a lasting key of their own."""
        self._absolve(key)
        try:
            stamp = seconds(header.stamp) or received
            if stamp > received + _FUTURE:
                raise InputError("it is stamped in the future")
            placing(*self._frames.locate(header.frame_id, stamp), stamp, received + lifetime - stamp)
            self._absolve(fault_key)
        except InputError as error:
            if isinstance(error, Unresolved) and len(self._waiting) < MAX_OBSTACLES:
                self._waiting[key] = partial(self._place, key, name, header, received, lifetime, placing, fault_key)
                fault_key = key
            if len(self._faults) <= MAX_OBSTACLES:
                self._faults[fault_key or key] = f"{name}: {error}"
                if lifetime < math.inf:
                    self._lapses[fault_key or key] = received + lifetime

    def _absolve(self, key: Hashable) -> None:
        for notes in (self._waiting, self._faults, self._lapses):
            notes.pop(key, None)

    def _forget(self, key: Hashable) -> None:
        self._world.forget(key)
        self._absolve(key)

    def _polygon(self, message: PolygonStamped, now: float) -> None:
        def placing(frame: Rigid, anchor: str, stamp: float, lifetime: float) -> None:
            obstacle, pose = polygon_obstacle(checked_points(message.polygon.points), frame)
            self._world.see_unnamed(obstacle, stamp, pose, lifetime, anchor)

        topic = "obstacle_polygon"
        self._place(next(self._numbers), topic, message.header, now, self.lifetime, placing, topic)

    def _markers(self, message: MarkerArray, now: float) -> None:
        """Deletions wait for the message's end, so a marker that is deleted and added again keeps its velocity."""
        deleted: set[Hashable] = set()
        for marker in message.markers:
            key = f"{marker.ns}/{marker.id}"
            if marker.action == Marker.DELETEALL:
                deleted |= {
                    old for old in self._marker_keys if not marker.ns or str(old).rpartition("/")[0] == marker.ns
                }
            elif marker.action == Marker.DELETE or marker.type in ANNOTATIONS or _is_empty_list(marker):
                deleted.add(key)
            else:
                deleted.discard(key)
                self._marker_keys.add(key)
                lifetime, placing = seconds(marker.lifetime) or self.lifetime, partial(self._marker, key, marker)
                self._place(key, f"obstacles: marker {key}", marker.header, now, lifetime, placing)
        for gone in deleted:
            self._forget(gone)
        self._marker_keys -= deleted
        if len(self._marker_keys) > 2 * MAX_OBSTACLES:
            self._marker_keys = {key for key in self._marker_keys if key in self._world or key in self._faults}

    def _marker(self, key: str, marker: Marker, frame: Rigid, anchor: str, stamp: float, lifetime: float) -> None:
        obstacle, pose = marker_obstacle(marker, frame)
        self._world.see(key, obstacle, stamp, pose, lifetime, anchor)

    def _array(self, message: Any, now: float) -> None:
        """Each message is the whole list. The converter numbers its obstacles anew each time, so ids say nothing."""
        old, self._array_keys = (
            self._array_keys,
            {("costmap_obstacles", index) for index in range(len(message.obstacles))},
        )
        for key in old:
            self._forget(key)
        for index, entry in enumerate(message.obstacles):
            key, header = ("costmap_obstacles", index), message.header if message.header.frame_id else entry.header
            name = f"costmap_obstacles: obstacle {index}"
            self._place(key, name, header, now, self.lifetime, partial(self._entry, key, entry))

    def _entry(self, key: Hashable, entry: Any, frame: Rigid, anchor: str, stamp: float, lifetime: float) -> None:
        linear = entry.velocities.twist.linear
        movement = {"velocity": (linear.x, linear.y)} if linear.x or linear.y else {}
        obstacle, pose = polygon_obstacle(checked_points(entry.polygon.points), frame, entry.radius, **movement)
        self._world.see(key, obstacle, stamp, pose, lifetime, anchor)


def _is_empty_list(marker: Marker) -> bool:
    return not marker.points and marker.type not in (Marker.CUBE, Marker.SPHERE, Marker.CYLINDER, Marker.MESH_RESOURCE)
