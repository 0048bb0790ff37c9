"""Reads an MCAP file without its index, as far as it goes. A recorder that is killed leaves such a file."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from mcap.records import Channel, Message, Schema
from mcap.stream_reader import StreamReader

from cfs_planner.base.errors import InputError


class Link(NamedTuple):
    """The fields of a connection of rosbags."""

    topic: str
    msgtype: str
    msgcount: int


class UnfinishedMcap:
    """It has what `Bag` needs of a reader of rosbags. Times are in ns."""

    def __init__(self, path: Path) -> None:
        self._path, counts, times = path, Counter[tuple[str, str]](), list[int]()
        for key, message in self._scan():
            counts[key] += 1
            times = [min([message.log_time, *times]), max([message.log_time, *times])]
        if not counts:
            raise InputError("it ends before its first message")
        self.connections = [Link(*key, count) for key, count in counts.items()]
        self.start_time, self.end_time = times

    def messages(self, links: Collection[Link]) -> Iterator[tuple[Link, int, bytes]]:
        """Those of some connections, as they stand in the file."""
        wanted = {link[:2]: link for link in links}
        return ((wanted[key], message.log_time, message.data) for key, message in self._scan() if key in wanted)

    def _scan(self) -> Iterator[tuple[tuple[str, str], Any]]:
        kinds, keys = {0: ""}, {}
        with self._path.open("rb") as file, suppress(Exception):  # the cut raises whatever its parser does
            for record in StreamReader(file, validate_crcs=True).records:
                if isinstance(record, Schema):
                    kinds[record.id] = record.name
                elif isinstance(record, Channel):
                    keys[record.id] = record.topic, kinds[record.schema_id]
                elif isinstance(record, Message):
                    yield keys[record.channel_id], record
