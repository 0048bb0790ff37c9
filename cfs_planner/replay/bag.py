"""Reads a ROS 2 bag, in SQLite or MCAP, or a ROS 1 bag, one message at a time."""

import heapq
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from cfs_planner.base.errors import InputError, brief
from cfs_planner.messages.rigid import seconds

ODOMETRY, SCAN = "nav_msgs/msg/Odometry", "sensor_msgs/msg/LaserScan"
CLOUD, TRANSFORMS = "sensor_msgs/msg/PointCloud2", "tf2_msgs/msg/TFMessage"
POSE = "geometry_msgs/msg/PoseStamped"
_OLD_TRANSFORMS = "tf/msg/tfMessage"  # the same fields, under the name that early ROS 1 gave them
_FILES = (".db3", ".mcap", ".bag")
_DISORDER = 1.5  # s by which messages may be recorded out of the order of their stamps
_TF_LEAD = 0.05  # s by which a transform is passed on before the messages that need it
_MOST_WAITING = 20_000  # messages, in case the clock stands still
_TIMED, _PAUSE = 100, 10.0  # messages from which a rate is told, and s between two that are a pause and no period


class Topic(NamedTuple):
    """`rate` is in Hz, over the whole bag."""

    name: str
    kind: str
    messages: int
    rate: float


class Bag:
    """A folder that `ros2 bag record` made, or one file. It stays open until `stack` is closed."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        try:
            from rosbags import rosbag1, rosbag2, typesys
        except ImportError as error:
            raise InputError(f"replay needs the rosbags library ({error}): pip install rosbags") from None
        files = _files_of(path)
        old = files[0].suffix == ".bag"
        self.notes: list[str] = []
        """Which files are not whole."""
        self._readers = self._opened(
            files, lambda file: stack.enter_context((rosbag1 if old else rosbag2).Reader(file))
        )
        # The standard definitions serve, so a bag need carry none, and its other types need not be understood.
        store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if old else typesys.Stores.ROS2_HUMBLE)
        if TRANSFORMS not in store.types:
            store.register(typesys.get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TRANSFORMS))
        self._decode = store.deserialize_ros1 if old else store.deserialize_cdr
        counts: Counter[tuple[str, str]] = Counter()
        with _reading():  # rosbags hands on whatever the metadata says
            for link in (link for reader in self._readers for link in reader.connections):
                counts[_key(link)] += _whole(link.msgcount, f"the number of messages on {link.topic}")
        if not counts.total():
            raise InputError("it holds no messages")
        with _reading():
            self._start = min(_whole(reader.start_time, "its starting time") for reader in self._readers)
            end = max(_whole(reader.end_time, "its ending time") for reader in self._readers)
        self.duration = max(1e-9 * (end - self._start), 1e-3)
        self.topics = [Topic(*key, count, count / self.duration) for key, count in sorted(counts.items()) if count]

    def _opened(self, files: list[Path], opener: Callable[[Path], Any]) -> dict[Any, str]:
        """A reader for each file that can be read at all, with the file's name."""
        readers, errors = {}, []
        for file in files:
            try:
                with _reading():
                    readers[opener(file)] = file.name
            except InputError as error:
                if (reader := _without_index(file)) is None:
                    errors.append(error)
                    self.notes.append(f"{file.name} is left out: {error}.")
                else:
                    readers[reader] = file.name
                    self.notes.append(f"{file.name} was not finished, and is read as far as it goes.")
        if not readers:
            raise errors[0]
        return readers

    def _messages(self, reader: Any, links: list[Any]) -> Iterator[Any]:
        """Of several files, one that breaks off loses only its own rest."""
        try:
            yield from reader.messages(links)
        except Exception as error:
            if len(self._readers) == 1:
                raise
            if (note := f"{self._readers[reader]} breaks off: {' '.join(str(error).split())}.") not in self.notes:
                self.notes.append(note)

    def first(self, topic: Topic) -> Any:
        """A topic's first message."""
        for _, _, message in self.as_recorded([topic]):
            return message
        raise InputError(f"{topic.name} is listed, but has no messages")

    def usual_rate(self, topic: Topic) -> float:
        """In Hz, of a topic's first messages and without pauses or jumps of the recorder's clock; inf if unknown."""
        times = [time for time, _, _ in islice(self.as_recorded([topic]), _TIMED)]
        gaps = [new - old for old, new in pairwise(times) if 0 <= new - old <= _PAUSE]
        return len(gaps) / sum(gaps) if any(gaps) else math.inf

    def as_recorded(self, topics: Collection[Topic]) -> Iterator[tuple[float, Topic, Any]]:
        """Each message of some topics, with the seconds from the bag's start until it was recorded."""
        wanted = {topic[:2]: topic for topic in topics}
        with _reading():
            streams = [
                self._messages(reader, links)
                for reader in self._readers
                if (links := [link for link in reader.connections if _key(link) in wanted])
            ]
            for link, time, data in heapq.merge(*streams, key=lambda row: row[1]):
                topic = wanted[_key(link)]
                yield 1e-9 * (time - self._start), topic, self._decode(data, topic.kind)

    def as_stamped(
        self, topics: Collection[Topic], clock: Topic, progress: Callable[[float], None]
    ) -> Iterator[tuple[float, Topic, Any]]:
        """Each message, with the time at which it could have been used, in the order of those times.

        That is its stamp, or the end of a scan's sweep, so neither the recorder's delays nor its clock matter. One
        that is stamped far from the topic `clock` keeps its place in the recording, where the planner will refuse it.
        """
        waiting: list[tuple[float, int, Topic, Any]] = []
        now = heard = math.nan
        for number, (recorded, topic, message) in enumerate(self.as_recorded(topics)):
            progress(recorded / self.duration)
            time = _usable_at(topic, message)
            if topic == clock:
                while waiting and not -_DISORDER <= time - now <= _DISORDER + recorded - heard:  # the clock has jumped
                    yield _taken(waiting)
                now, heard = time, recorded
            ahead = 0.0 if topic.kind == TRANSFORMS else _DISORDER + recorded - heard  # transforms are often postdated
            if not -_DISORDER <= time - now <= ahead:
                time = now
            if not math.isnan(time):
                heapq.heappush(waiting, (time, number, topic, message))
            while waiting and (waiting[0][0] < now - _DISORDER or len(waiting) > _MOST_WAITING):
                yield _taken(waiting)
        while waiting:
            yield _taken(waiting)


def _taken(waiting: list[tuple[float, int, Topic, Any]]) -> tuple[float, Topic, Any]:
    time, _, topic, message = heapq.heappop(waiting)
    return time, topic, message


def _usable_at(topic: Topic, message: Any) -> float:
    if topic.kind == TRANSFORMS:
        return min((seconds(each.header.stamp) for each in message.transforms), default=math.nan) - _TF_LEAD
    sweep = message.time_increment * len(message.ranges) if topic.kind == SCAN else 0.0
    return seconds(message.header.stamp) + (sweep if 0 < sweep < _DISORDER else 0.0)


def _key(link: Any) -> tuple[str, str]:
    """The name and the type of a connection's topic."""
    return str(link.topic), TRANSFORMS if link.msgtype == _OLD_TRANSFORMS else str(link.msgtype)


def _whole(value: Any, what: str) -> int:
    if not (isinstance(value, int) and 0 <= value <= 2**64):
        raise InputError(f"{what} is {brief(value)}")
    return value


def _files_of(path: Path) -> list[Path]:
    """A recorder that was killed leaves a folder without `metadata.yaml`, whose files can still be read.

    So are those of a split bag, one by one, so that a bad one does not lose the others.
    """
    if not path.exists():
        raise InputError("there is no such file or folder")
    path = path.parent if path.name == "metadata.yaml" else path
    if path.is_file() and path.suffix in _FILES:
        return [path]
    files = (
        next((found for suffix in _FILES if (found := sorted(path.glob(f"*{suffix}")))), []) if path.is_dir() else []
    )
    if (path / "metadata.yaml").exists():
        with _reading():  # only that file says how to unpack such messages
            is_packed = re.search(rb"compression_mode:\W*message", (path / "metadata.yaml").read_bytes(), re.IGNORECASE)
        return files if len(files) > 1 and not is_packed else [path]
    if files:
        return files
    raise InputError("this is not a bag. Name a folder that `ros2 bag record` made, or a .db3, .mcap or .bag file")


def _without_index(path: Path) -> Any:
    """A reader for an MCAP file, or a folder with one, that rosbags has refused; or None."""
    from cfs_planner.replay.unfinished import UnfinishedMcap

    files = list(path.glob("*.mcap")) if path.is_dir() else [path] * (path.suffix == ".mcap")
    try:
        return UnfinishedMcap(files[0]) if len(files) == 1 else None
    except (InputError, OSError):
        return None


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged file raises whatever its database or decompressor does
        raise InputError(f"cannot read it: {' '.join(str(error).split()) or type(error).__name__}") from None
