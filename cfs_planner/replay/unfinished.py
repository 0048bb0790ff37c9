"""Reads an MCAP file without its index, as far as it goes. A recorder that is killed leaves such a file."""

import struct
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from lz4.frame import LZ4FrameDecompressor
from mcap.opcode import Opcode
from mcap.records import Channel, Message, Schema
from mcap.stream_reader import StreamReader
from zstandard import ZstdDecompressor

from cfs_planner.base.errors import InputError

_CHUNK_HEAD = struct.Struct("<BQ28xI")  # the opcode, the size, and after the times and the checksum, a name's size
_LARGEST_CHUNK = 2**28  # bytes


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
            for record in _records(file):
                if isinstance(record, Schema):
                    kinds[record.id] = record.name
                elif isinstance(record, Channel):
                    keys[record.id] = record.topic, kinds[record.schema_id]
                elif isinstance(record, Message):
                    yield keys[record.channel_id], record


def _records(file: BinaryIO) -> Iterator[Any]:
    """The whole ones, and then those in what there is of the chunk that was cut."""
    whole = 0
    with suppress(Exception):
        for record in StreamReader(file, validate_crcs=True).records:
            whole = file.tell()
            yield record
    file.seek(whole)
    opcode, size, name_size = _CHUNK_HEAD.unpack(file.read(_CHUNK_HEAD.size))
    compression, data = file.read(name_size), file.read(min(size, _LARGEST_CHUNK))[8:]
    if opcode == Opcode.CHUNK and len(data) < size - _CHUNK_HEAD.size - name_size:
        unpack: dict[bytes, Any] = {
            b"": bytes,
            b"zstd": ZstdDecompressor().decompressobj().decompress,
            b"lz4": LZ4FrameDecompressor().decompress,
        }
        yield from StreamReader(BytesIO(unpack[compression](data)), skip_magic=True).records
