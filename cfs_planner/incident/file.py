"""Writes and reads the file."""

import json
import platform
from collections.abc import Callable, Iterator
from datetime import datetime, timezone
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from mcap.records import Channel, Message, Metadata
from mcap.stream_reader import StreamReader
from mcap.writer import Writer

import cfs_planner
from cfs_planner.base.errors import InputError, brief, within
from cfs_planner.base.output import replacing
from cfs_planner.base.recorder import Call, Inputs
from cfs_planner.incident.codec import Decoder, Encoder
from cfs_planner.incident.outputs import Outputs
from cfs_planner.incident.views import Views, nanoseconds

VERSION = "1"
_NAME = "cfs_planner_incident"
_SHAPES, _START, _SNAPSHOT, _INPUTS, _OUTPUTS = (
    f"/cfs_planner/{name}" for name in ("shapes", "start", "snapshot", "inputs", "outputs")
)
_MAGIC = b"\x89MCAP"
_STORED = Outputs._fields[:-1]  # the plan is only shown


class Incident(NamedTuple):
    """A controller's last minute."""

    about: dict[str, str]
    start: list[Call]
    """Brings a new controller of any release about to the state before the first cycle. The first call makes it."""
    snapshot: Callable[[], Any]
    """Gives the controller in exactly that state. It may raise anything if it is of another release."""
    cycles: list[tuple[Inputs, Outputs]]


def write(incident: Incident, path: Path, rest: Callable[[], None] = lambda: None) -> None:
    """The file appears only once it is whole. `rest` is called after each piece of the work."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        stream, views = _Stream(file), Views()
        about = {"format": VERSION, "release": cfs_planner.__version__, "processor": platform.machine()}
        about["saved"] = datetime.now(timezone.utc).isoformat(timespec="seconds")
        stream.writer.add_metadata(_NAME, about | incident.about)
        began = incident.cycles[0][0].now if incident.cycles else 0.0
        stream.add(_START, began, tuple(map(tuple, incident.start)))
        rest()
        stream.add(_SNAPSHOT, began, incident.snapshot())
        for inputs, outputs in incident.cycles:
            rest()
            stream.add(_INPUTS, inputs.now, (inputs.now, tuple(map(tuple, inputs.calls))))
            stream.add_fields(_OUTPUTS, inputs.now, dict(zip(_STORED, outputs, strict=False)))
            for topic, kind, data in views.of(inputs, outputs):
                stream.add_bytes(topic, inputs.now, data, lambda kind=kind: (kind, views.definition(kind)))  # type: ignore[misc]
        stream.writer.finish()


def read(path: Path) -> Incident:
    """Raises InputError, with the cause, for any file that is not a whole incident."""
    with within(str(path)):
        try:
            with path.open("rb") as file:
                if file.read(len(_MAGIC)) != _MAGIC:
                    raise InputError("it is not an incident, which is an MCAP file that the planner has saved")
                file.seek(0)
                return _read(StreamReader(file, validate_crcs=True).records)
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror or error}") from None
        except Exception as error:  # whatever the decompressor, the parser or a constructor makes of the damage
            raise InputError(f"it is damaged or cut short ({brief(str(error) or type(error).__name__)})") from None


def _read(records: Iterator[Any]) -> Incident:
    about: dict[str, str] = {}
    texts: list[tuple[str, bytes]] = []
    topics = {}
    for record in records:  # to the end first, which checks every checksum
        if isinstance(record, Metadata) and record.name == _NAME:
            about = record.metadata
        elif isinstance(record, Channel):
            topics[record.id] = record.topic
        elif isinstance(record, Message) and topics[record.channel_id].startswith("/cfs_planner/"):
            texts.append((topics[record.channel_id], record.data))
    if not about:
        raise InputError("it is an MCAP file, but no incident. For a recording of a robot, use `cfs-planner replay`")
    if about["format"] != VERSION:
        raise InputError(f"it has the format version {brief(about['format'])}, and this release reads {VERSION}")
    decoder, found = Decoder(), {topic: [] for topic in (_START, _SNAPSHOT, _INPUTS, _OUTPUTS)}  # type: ignore[var-annotated]
    for topic, text in texts:
        if topic == _SHAPES:
            decoder.add_shape(json.loads(text))
        elif topic in found:
            found[topic].append(json.loads(text))
    inputs = [Inputs(float(now), [Call(*each) for each in calls]) for now, calls in map(decoder.decode, found[_INPUTS])]
    outputs = [Outputs(*(decoder.decode(each[key]) for key in _STORED)) for each in found[_OUTPUTS]]
    start, snapshot = [Call(*each) for each in decoder.decode(found[_START][0])], found[_SNAPSHOT][0]
    return Incident(about, start, lambda: decoder.decode(snapshot), list(zip(inputs, outputs, strict=True)))


class _Stream:
    """Registers each topic when it is first used."""

    def __init__(self, file: BinaryIO) -> None:
        self.writer, self._encoder, self._shapes = Writer(file, enable_data_crcs=True), Encoder(), 0
        self._channels: dict[str, int] = {}
        self.writer.start(library="cfs_planner")

    def add(self, topic: str, time: float, value: Any) -> None:
        encoded = self._encoder.encode(value)
        for shape in self._encoder.shapes[self._shapes :]:
            self._add_json(_SHAPES, time, shape)
        self._shapes = len(self._encoder.shapes)
        self._add_json(topic, time, encoded)

    def add_fields(self, topic: str, time: float, fields: dict[str, Any]) -> None:
        self._add_json(topic, time, {key: self._encoder.encode(value) for key, value in fields.items()})

    def add_bytes(self, topic: str, time: float, data: bytes, schema: Callable[[], tuple[str, str]] | None) -> None:
        if topic not in self._channels:
            name, text = ("", "") if schema is None else schema()
            number = self.writer.register_schema(name, "ros2msg", text.encode()) if name else 0
            self._channels[topic] = self.writer.register_channel(topic, "cdr" if name else "json", number)
        self.writer.add_message(self._channels[topic], nanoseconds(time), data, nanoseconds(time))

    def _add_json(self, topic: str, time: float, encoded: Any) -> None:
        self.add_bytes(topic, time, json.dumps(encoded, separators=(",", ":")).encode(), None)
