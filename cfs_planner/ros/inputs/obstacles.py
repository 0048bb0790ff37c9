"""Takes obstacle messages into the world.

An obstacle that cannot be used is never just dropped: it is a fault, which keeps the robot still. One whose frame is
not resolved is tried again each cycle. A fault ends when its obstacle is sent again properly, deleted or cleared,
or when its lifetime has passed.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from itertools import count, islice
from typing import Any, NamedTuple

from geometry_msgs.msg import PolygonStamped
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from cfs_planner.base.arrays import Pose
from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_MESSAGE_BYTES, MAX_OBSTACLES
from cfs_planner.geometry.obstacles import Obstacle
from cfs_planner.messages.frames import Frames
from cfs_planner.messages.rigid import Rigid, seconds
from cfs_planner.messages.transforms import Unresolved
from cfs_planner.perception.shapes import Sighting
from cfs_planner.perception.world import World
from cfs_planner.ros.inputs.detections import Detection, boxes_of, installed, objects_of
from cfs_planner.ros.inputs.inbox import Inbox, decode
from cfs_planner.ros.inputs.shapes import ANNOTATIONS, marker_obstacle, polygon_obstacle

_BUDGET = 0.015  # s of CPU that obstacle messages may take in a cycle; being held up by others is no flood
_DEPTH = 2000  # messages that DDS holds between two cycles
_RETRIES = 50  # unresolved obstacles that one cycle tries again
_FUTURE = 0.3  # s by which a stamp may be ahead
_MISSED = 0.4  # s for which something stays that a detector has missed
_FLOOD = "a flood has lost messages; call clear_obstacles and send them again"
_TOO_LARGE = f"a message is larger than the limit of {MAX_MESSAGE_BYTES // 10**6} MB"


class _Sighting(NamedTuple):
    """One obstacle of a message. `shape` gives it and its pose from its frame's. A polygon's `key` is a mere count."""

    key: Hashable
    name: str
    header: Any
    received: float
    lifetime: float
    shape: Callable[[Rigid], tuple[Obstacle, Pose]]
    noise: float = 0.0


class ObstacleInputs:
    """The topics of obstacles. Those whose types are not installed are left out."""

    def __init__(self, node: Node, frames: Frames, world: World) -> None:
        self._frames, self._world = frames, world
        self.lifetime = math.inf
        """Of an obstacle that states none of its own."""
        self.last_heard = -math.inf
        self._readers: dict[Inbox, Callable[[Any, float], None]] = {
            Inbox(node, PolygonStamped, "obstacle_polygon", _DEPTH): self._polygon,
            Inbox(node, MarkerArray, "obstacles", _DEPTH): lambda array, now: self._markers(array.markers, now),
            Inbox(node, Marker, "obstacle_marker", _DEPTH): lambda marker, now: self._markers([marker], now),
        }
        if kind := installed("costmap_converter_msgs", "ObstacleArrayMsg"):
            self._readers[Inbox(node, kind, "costmap_obstacles", 10)] = self._array
        if kind := installed("vision_msgs", "Detection3DArray"):
            self._readers[Inbox(node, kind, "detections", 10)] = partial(self._list, "detections", boxes_of)
        if kind := installed("derived_object_msgs", "ObjectArray"):
            self._readers[Inbox(node, kind, "objects", 10)] = partial(self._list, "objects", objects_of)
        self._read_at = -math.inf
        self.inboxes = list(self._readers)
        self._backlog: deque[tuple[Inbox, bytes, float]] = deque()
        self._collected, self._lot_ends, self._lot, self._numbers = 0, 0, math.inf, count()
        self._decoded = lru_cache(maxsize=8)(decode)  # the same obstacles are often sent again and again
        self.clear()

    @property
    def fault(self) -> str:
        """Why the obstacles are not all known, or ""."""
        if self._backlog:
            return "obstacle messages arrive faster than they can be read"
        return next(iter(self._faults.values()), "")

    def is_catching_up(self) -> bool:
        """Whether a first backlog is being worked off: while each lot was read, a smaller one arrived."""
        left = len(self._backlog)
        if self._collected - left >= self._lot_ends:
            if not 0 < left < self._lot:
                return False
            self._lot, self._lot_ends = left, self._collected
        return True

    def clear(self) -> None:
        """Forget what is waiting and what was refused."""
        self._backlog.clear()
        self._faults: dict[Hashable, str] = {}
        self._waiting: dict[Hashable, _Sighting] = {}
        self._lapses: dict[Hashable, float] = {}
        self._marker_keys: set[str] = set()
        self._array_size = 0
        self._listed: dict[str, list[Hashable]] = {}

    def collect(self, now: float) -> None:
        """Move what has arrived into the backlog, before the queues of DDS overflow."""
        for inbox in self._readers:
            arrived = inbox.take_raw()
            self._collected += len(arrived)
            self._backlog.extend((inbox, data, now) for data in arrived)
            if len(arrived) >= _DEPTH or len(self._backlog) > 10 * _DEPTH:
                self._backlog.clear()
                self._faults["lost"] = f"{inbox.name}: {_FLOOD}"

    def read(self, now: float) -> None:
        """Take in what has arrived, within a time budget."""
        if now < self._read_at:  # the clock has been set back
            self._lapses = {key: end + now - self._read_at for key, end in self._lapses.items()}
        self._read_at = now
        for key in [key for key, end in self._lapses.items() if now > end]:
            self._absolve(key)
        for key in list(islice(self._waiting, _RETRIES)):
            self._place(self._waiting.pop(key))
        self.collect(now)
        deadline = time.thread_time() + _BUDGET
        while self._backlog and time.thread_time() < deadline:
            inbox, data, self.last_heard = self._backlog.popleft()
            if len(data) > MAX_MESSAGE_BYTES:
                self._faults[inbox] = f"{inbox.name}: {_TOO_LARGE}"
            else:
                self._faults.pop(inbox, None)
                self._readers[inbox](self._decoded(data, inbox.kind), self.last_heard)

    def _located(self, sighting: _Sighting) -> Sighting:
        _, _, header, received, lifetime, shape, noise = sighting
        stamp = seconds(header.stamp) or received
        if stamp > received + _FUTURE:
            raise InputError("it is stamped in the future")
        frame, anchor = self._frames.locate(header.frame_id, stamp)
        obstacle, pose = shape(frame)
        return Sighting(obstacle, stamp, pose, received + lifetime - stamp, anchor, (noise, 0.0))

    def _place_together(self, sightings: Sequence[_Sighting], others: Iterable[Hashable]) -> None:
        """Place the obstacles of one message, whose ids may have changed hands with each other or the `others`."""
        located: dict[int, Sighting] = {}
        for index, sighting in enumerate(sightings):
            with suppress(InputError):
                (found := self._located(sighting)).pivot()
                located[index] = found
        self._world.match({sightings[index].key: found for index, found in located.items()}, others)
        for index, sighting in enumerate(sightings):
            self._place(sighting, located.get(index))

    def _place(self, sighting: _Sighting, found: Sighting | None = None) -> None:
        """Place one obstacle, or note why not. Malformed polygons share one fault, since they have no identity."""
        key, name, _, received, lifetime, _, _ = sighting
        fault_key = name if isinstance(key, int) else key
        self._absolve(key)
        try:
            found = found or self._located(sighting)
            if isinstance(key, int):
                self._world.see_unnamed(*found[:5])
            else:
                self._world.see_sighting(key, found)
            self._absolve(fault_key)
        except InputError as error:
            if isinstance(error, Unresolved) and len(self._waiting) < MAX_OBSTACLES:
                self._waiting[key], fault_key = sighting, key
            if len(self._faults) <= MAX_OBSTACLES:
                self._faults[fault_key] = f"{name}: {error}"
                if lifetime < math.inf:
                    self._lapses[fault_key] = received + lifetime

    def _absolve(self, key: Hashable) -> None:
        for notes in (self._waiting, self._faults, self._lapses):
            notes.pop(key, None)

    def _forget(self, key: Hashable) -> None:
        self._world.forget(key)
        self._absolve(key)

    def _polygon(self, message: PolygonStamped, now: float) -> None:
        shape = partial(polygon_obstacle, message.polygon.points)
        self._place(_Sighting(next(self._numbers), "obstacle_polygon", message.header, now, self.lifetime, shape))

    def _markers(self, markers: Sequence[Marker], now: float) -> None:
        """Deletions wait for the message's end, so a marker that is deleted and added again keeps its velocity."""
        deleted: set[str] = set()
        added: dict[str, _Sighting] = {}
        for marker in markers:
            key = f"{marker.ns}/{marker.id}"
            if marker.action == Marker.DELETEALL:
                deleted |= {old for old in self._marker_keys if marker.ns in ("", old.rpartition("/")[0])}
            elif marker.action == Marker.DELETE or marker.type in ANNOTATIONS or _is_empty_list(marker):
                deleted.add(key)
            else:
                deleted.discard(key)
                self._marker_keys.add(key)
                lifetime, shape = seconds(marker.lifetime) or self.lifetime, partial(marker_obstacle, marker)
                added[key] = _Sighting(key, f"obstacles: marker {key}", marker.header, now, lifetime, shape)
        self._place_together([sighting for key, sighting in added.items() if key not in deleted], deleted)
        for gone in deleted:
            self._forget(gone)
        self._marker_keys -= deleted
        if len(self._marker_keys) > 2 * MAX_OBSTACLES:
            self._marker_keys = {key for key in self._marker_keys if key in self._world or key in self._faults}

    def _list(self, topic: str, read: Callable[[Any], Iterator[Detection]], message: Any, now: float) -> None:
        """Each message is the whole list, and its ids are not relied on. What is missing from it stays a moment."""
        old, number = self._listed.get(topic, []), next(self._numbers)
        sightings = [
            _Sighting((topic, number, index), f"{topic}: entry {index}", header, now, self.lifetime, shape, noise)
            for index, (header, shape, noise) in enumerate(read(message))
        ]
        self._place_together(sightings, old)
        for key in old:
            self._absolve(key)
            self._world.let_lapse(key, now + _MISSED)
        self._listed[topic] = [key for key in old if key in self._world] + [sighting.key for sighting in sightings]

    def _array(self, message: Any, now: float) -> None:
        """Each message is the whole list. The converter numbers its obstacles anew each time, so ids say nothing."""
        for index in range(self._array_size):
            self._forget(("costmap_obstacles", index))
        self._array_size = len(message.obstacles)
        for index, entry in enumerate(message.obstacles):
            key, header = ("costmap_obstacles", index), message.header if message.header.frame_id else entry.header
            linear = entry.velocities.twist.linear
            movement: Any = {"velocity": (linear.x, linear.y)} if linear.x or linear.y else {}
            shape = partial(polygon_obstacle, entry.polygon.points, radius=entry.radius, **movement)
            self._place(_Sighting(key, f"costmap_obstacles: obstacle {index}", header, now, self.lifetime, shape))


def _is_empty_list(marker: Marker) -> bool:
    return not marker.points and marker.type not in (Marker.CUBE, Marker.SPHERE, Marker.CYLINDER, Marker.MESH_RESOURCE)
