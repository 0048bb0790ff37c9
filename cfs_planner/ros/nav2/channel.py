"""The socket to the Nav2 plugin, whose end is `cfs_planner_nav2/src/link.cpp`. This file needs no ROS.

A message is three uint32 (its kind, how many float64 follow, and how many bytes of text follow those), all in the
machine's own byte order.
"""

import socket
import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import InputError

DESCRIPTOR = 3
"""At which the plugin hands its process the socket."""
_HEADER = struct.Struct("=3I")
_MOST_NUMBERS, _MOST_TEXT = 2**22, 4096


class Kind(IntEnum):
    """The planner sends LOADED, READY, REFUSAL and COMMAND, and the plugin the rest."""

    READY = 1
    """It takes steps from now on. The one number is the seconds after a step for which it is not to be asked again."""
    REFUSAL = 2
    """The text says why the planner cannot run."""
    COMMAND = 3
    """The answer to a step: a FollowPath error code or 0, and (vx, vy, ω). The text says why it is not driving.
    Rows (age, vx, vy, ω) follow: what to send so many seconds after the step, if no later answer has come by then."""
    PATH = 4
    """Rows (x, y, yaw). The text is their frame."""
    CELLS = 5
    """The costmap's origin (x, y), resolution, columns and rows, and then each index at which a run of lethal cells
    begins or ends. The text is its frame."""
    OUTLINE = 6
    """Rows (x, y) of a footprint that was set while running, or none."""
    STEP = 7
    """The fields of a `Step`."""
    LOADED = 8
    """Its first message: only Nav2's parameters are still to be read."""


class Message(NamedTuple):
    """What one message holds."""

    kind: Kind
    numbers: Floats
    text: str


class Step(NamedTuple):
    """The plugin asks for one control cycle."""

    now: float
    task: float
    """Differs for each FollowPath goal that begins from none, and is 0 while there is none."""
    goal_tolerance: float
    yaw_tolerance: float
    """The goal checker's, in m and rad. One that it does not have is 0 or less."""
    speed_limit: float
    """In m/s or percent; 0 is none."""
    is_percentage: float
    missed: float
    """Set if the plugin has had to slow down for want of an answer."""
    age: float
    """The seconds by which the answer that it last went by was old."""
    vx: float
    vy: float
    yaw_rate: float
    """The last command that it gave."""


_SHAPES = {Kind.PATH: (0, 3), Kind.CELLS: (5, 1), Kind.OUTLINE: (0, 2), Kind.STEP: (len(Step._fields), _MOST_NUMBERS)}
"""Of each kind that may arrive: the numbers that it always has, and the length of the rows that follow."""


class Channel:
    """Reads and writes whole messages."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection, self._stream = connection, connection.makefile("rb")

    def receive(self) -> Message:
        """Wait for the next. Raises EOFError once the plugin has gone, and InputError for one that is malformed."""
        kind, count, size = _HEADER.unpack(self._read(_HEADER.size))
        if kind not in _SHAPES:
            raise InputError(f"the plugin has sent a message of kind {kind}. Build both packages from one version")
        if count > _MOST_NUMBERS or size > _MOST_TEXT:
            raise InputError(f"the plugin has sent an oversized message, of {count} numbers and {size} bytes of text")
        if count < _SHAPES[kind][0] or (count - _SHAPES[kind][0]) % _SHAPES[kind][1]:
            raise InputError(f"the plugin has sent a malformed {Kind(kind).name}, of {count} numbers")
        return Message(Kind(kind), np.frombuffer(self._read(8 * count)), self._read(size).decode(errors="replace"))

    def send(self, kind: Kind, numbers: Sequence[float] = (), text: str = "") -> None:
        """Send one, with its text cut to fit."""
        encoded = text.encode(errors="replace")[:_MOST_TEXT]
        data = _HEADER.pack(kind, len(numbers), len(encoded)) + struct.pack(f"={len(numbers)}d", *numbers) + encoded
        try:
            self._connection.sendall(data)
        except ConnectionError:
            raise EOFError from None

    def _read(self, size: int) -> bytes:
        try:
            if len(data := self._stream.read(size)) == size:
                return data
        except ConnectionError:
            pass
        raise EOFError
