"""A subscription that is read once a control cycle, instead of waking the executor for each message.

Waking rclpy's executor costs more than most messages do. Reading this way also bounds the work that a flood can cause,
and a message that a newer one supersedes is never decoded.
"""

from collections import OrderedDict
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from cfs_planner.base.errors import InputError

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks


class _Unattended(ReentrantCallbackGroup):
    """The executor leaves this group's subscriptions alone."""

    def can_execute(self, entity: Any) -> bool:
        return False


def profile(depth: int, reliable: bool = True, latched: bool = False) -> QoSProfile:
    """A QoS profile that keeps the last `depth` messages."""
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


def decode(data: bytes, kind: Any) -> Any:
    """The message that `data` holds."""
    try:
        return deserialize_message(data, kind)
    except RuntimeError:
        raise InputError("the message cannot be decoded") from None


class Inbox:
    """Holds up to `depth` messages of one topic between reads."""

    def __init__(
        self, node: Node, kind: Any, topic: str, depth: int, reliable: bool = True, latched: bool = False
    ) -> None:
        self._node, self.kind, self._topic, self._depth = node, kind, topic, depth
        self._group = _Unattended()
        self._subscriptions: dict[tuple[bool, bool], Any] = {}
        self._delivered: OrderedDict[int, tuple[bool, bool]] = OrderedDict()
        self.name: str = self._subscribe(reliable, latched).topic_name
        self.has_publisher = False
        """As of the last `match_publishers`."""

    def match_publishers(self) -> None:
        """Subscribe once more for each publisher whose messages, or latched history, would otherwise be missed."""
        publishers = [info.qos_profile for info in self._node.get_publishers_info_by_topic(self.name)]
        self.has_publisher = bool(publishers)
        for qos in publishers:
            reliable = qos.reliability == ReliabilityPolicy.RELIABLE
            latched = reliable and qos.durability == DurabilityPolicy.TRANSIENT_LOCAL
            if not {(False, latched), (reliable, latched)} & self._subscriptions.keys():
                self._subscribe(reliable, latched)

    def take_raw(self) -> list[bytes]:
        """The waiting messages as they were sent, oldest first: up to `depth` from each subscription."""
        taken = []
        for key, subscription in self._subscriptions.items():
            for _ in range(self._depth):
                if (found := subscription.handle.take_message(self.kind, True)) is None:
                    break
                if self._is_first(found[0], key):
                    taken.append(found[0])
        return taken

    def take(self, newest: int | None = None) -> list[Any]:
        """The waiting messages, oldest first; or only the `newest` few of them."""
        return [decode(data, self.kind) for data in self.take_raw()[-(newest or 0) :]]

    def _is_first(self, data: bytes, key: tuple[bool, bool]) -> bool:
        """False for the copy of a message that another of the subscriptions has delivered."""
        if len(self._subscriptions) == 1:
            return True
        first = self._delivered.setdefault(hash(data), key) == key
        if len(self._delivered) > 4 * self._depth + 16:
            self._delivered.popitem(last=False)
        return first

    def _subscribe(self, reliable: bool, latched: bool) -> Any:
        self._subscriptions[reliable, latched] = subscription = self._node.create_subscription(
            self.kind,
            self._topic,
            lambda message: None,
            profile(self._depth, reliable, latched),
            callback_group=self._group,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            raw=True,
        )
        return subscription


class BulkInbox(Inbox):
    """For messages of many packets, which are lost with any one of them unless they are resent."""

    def match_publishers(self) -> None:
        """Keep to one subscription, since each costs a copy. It is reliable if every publisher is."""
        offered = [info.qos_profile.reliability for info in self._node.get_publishers_info_by_topic(self.name)]
        self.has_publisher, reliable = bool(offered), set(offered) == {ReliabilityPolicy.RELIABLE}
        if (reliable, False) not in self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])
            self._subscribe(reliable, False)
