"""Keeps the last minute of all that enters a controller, and snapshots of its state from which that repeats exactly.

Everything enters by a method that is marked `recorded`, whether from the node, the plugin, `replay` or `drive`.
Recording never changes what the controller does.
"""

import array
import dataclasses
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from cfs_planner.base.errors import InputError
from cfs_planner.base.records import Record

F = TypeVar("F", bound=Callable[..., Any])
STEP = "Controller.step"
_KEPT, _CHAPTER = 60.0, 20.0  # s that are kept at least, and s between snapshots
_MOST_BYTES = 22_000_000  # beyond which less than that is kept
_CHAPTER_BYTES = _MOST_BYTES // 4
_LONGEST_CYCLE = 1.0  # s; a longer step of the clock is a jump
_CALL_BYTES, _OBJECT_BYTES = 320, 1500  # about what Python takes besides the arrays
_PLAIN = frozenset({float, int, str, bool, type(None)})
_NO_KEYWORDS: dict[str, Any] = {}


class Call(NamedTuple):
    """`name` is that of a method, with its class."""

    name: str
    arguments: tuple[Any, ...]
    keywords: dict[str, Any] = _NO_KEYWORDS


class Inputs(NamedTuple):
    """All that entered in one cycle, in order. The last call is the step, or one that raised an internal error."""

    now: float
    calls: list[Call]


class _Following(NamedTuple):
    """See `Recorder.follow`."""

    subject: Callable[[], Any]
    snapshot: Callable[[Any, dict[int, Any]], Any]
    outputs: Callable[[Any, Any], Any]
    turn: Any


@dataclasses.dataclass
class _Chapter:
    snapshot: Any
    snapshot_bytes: int
    cycles: list[tuple[Inputs, Any]] = dataclasses.field(default_factory=list)
    seconds: float = 0.0
    bytes: int = 0


class Recorder:
    """It does nothing until it is told whom to `follow`, and nor does a copy of it."""

    def __init__(self) -> None:
        self.following: _Following | None = None
        self._chapters: deque[_Chapter] = deque()
        self._calls: list[Call] = []
        self._counted: set[int] = set()
        self._now, self._is_inside = 0.0, False

    def __deepcopy__(self, memo: dict[int, Any]) -> "Recorder":
        return Recorder()

    def follow(self, subject: Any, snapshot: Callable[..., Any], outputs: Callable[[Any, Any], Any]) -> None:
        """Begin. `snapshot(subject, memo)` is a deep copy, or None if none can be made now.

        `outputs(subject, result)` is what to keep of a step's result, or of its exception.
        """
        self.following = _Following(weakref.ref(subject), snapshot, outputs, threading.RLock())

    def forget(self) -> None:
        """Begin anew, as soon as a snapshot can be made."""
        self._chapters.clear()
        self._calls = []

    def history(self) -> tuple[Any, list[tuple[Inputs, Any]]]:
        """The oldest snapshot, and the inputs and outputs of each cycle since. Nothing changes them afterwards."""
        chapters = list(self._chapters)
        return chapters[0].snapshot if chapters else None, [cycle for each in chapters for cycle in each.cycles]

    def keep(self) -> None:
        """Take a snapshot if one is due. That takes some ms, so a loop may call it just after it has sent a command."""
        chapters, copies = self._chapters, dict[int, Any]()
        if chapters and chapters[-1].bytes > _MOST_BYTES:  # so much has come that only a snapshot can hold it
            self.forget()
        is_due = not chapters or chapters[-1].seconds >= _CHAPTER or chapters[-1].bytes >= _CHAPTER_BYTES
        if not is_due or self._calls or self.following is None or (subject := self.following.subject()) is None:
            return
        if (snapshot := self.following.snapshot(subject, copies)) is None:
            return
        size = sum(each.nbytes if isinstance(each, np.ndarray) else _CALL_BYTES for each in copies.values())
        chapters.append(_Chapter(snapshot, size))
        self._counted = set()
        while len(chapters) > 1 and (
            sum(each.seconds for each in chapters) - chapters[0].seconds >= _KEPT
            or sum(each.bytes + each.snapshot_bytes for each in chapters) > _MOST_BYTES - _CHAPTER_BYTES
        ):
            chapters.popleft()

    def run(self, method: Callable[..., Any], target: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        """Call a method with copies of its arguments, and note that. What it calls in turn is not noted."""
        if self._is_inside:
            return method(target, *arguments, **keywords)
        self._is_inside = True
        try:
            self.keep()
            if not self._chapters:
                return method(target, *arguments, **keywords)
            self._chapters[-1].bytes += _CALL_BYTES
            call = Call(
                method.__qualname__, self._copied(arguments), self._copied(keywords) if keywords else _NO_KEYWORDS
            )
            try:
                result = method(target, *call.arguments, **call.keywords)
            except Exception as error:
                if call.name == STEP or not isinstance(error, InputError):  # any other refusal changes nothing
                    self._end_cycle(call, error)
                raise
            if call.name == STEP:
                self._end_cycle(call, result)
            else:
                self._calls.append(call)
            return result
        finally:
            self._is_inside = False

    def _end_cycle(self, call: Call, result: Any) -> None:
        chapter, then = self._chapters[-1], self._now
        if not isinstance(result, Exception):
            self._now = float(call.arguments[0] if call.arguments else call.keywords["now"])
        chapter.seconds += min(self._now - then, _LONGEST_CYCLE) if self._now > then and chapter.cycles else 0.0
        chapter.bytes += 2 * _OBJECT_BYTES
        if self.following is not None and (subject := self.following.subject()) is not None:
            chapter.cycles.append((Inputs(self._now, [*self._calls, call]), self.following.outputs(subject, result)))
        self._calls = []

    def _copied(self, value: Any) -> Any:
        """So that the caller may use its buffers again. Obstacles, settings and keys never change, and are shared."""
        kind: Any = type(value)
        if kind is tuple or kind is list:
            return kind([each if type(each) in _PLAIN else self._copied(each) for each in value])
        if isinstance(value, np.ndarray | array.array):
            value = np.array(value)
            self._chapters[-1].bytes += value.nbytes
            return value
        if id(value) in self._counted or isinstance(value, Record | np.generic):
            return value
        if _is_our_message(kind):
            if isinstance(value, tuple):
                return kind._make(self._copied(tuple(value)))
            twin = object.__new__(kind)
            vars(twin).update(self._copied(vars(value)))
            self._chapters[-1].bytes += _CALL_BYTES
            return twin
        if isinstance(value, Mapping) and kind.__hash__ is None:
            return {key: each if type(each) in _PLAIN else self._copied(each) for key, each in value.items()}
        if isinstance(value, Iterator):
            return list(value)
        self._counted.add(id(value))
        self._chapters[-1].bytes += _OBJECT_BYTES + np.size(getattr(value, "points", ())) * 24
        return value


@lru_cache
def _is_our_message(kind: type) -> bool:
    ours = [each for each in kind.__mro__ if each.__module__.startswith("cfs_planner.")]
    return any(dataclasses.is_dataclass(each) or issubclass(each, tuple) for each in ours)


def recorded(method: F) -> F:
    """Marks a method by which something enters. Its object has a `recorder`. Threads take turns at it."""

    @wraps(method)
    def entry(self: Any, *arguments: Any, **keywords: Any) -> Any:
        if (following := self.recorder.following) is None:
            return method(self, *arguments, **keywords)
        with following.turn:
            return self.recorder.run(method, self, arguments, keywords)

    entry.is_recorded = True  # type: ignore[attr-defined]
    return cast(F, entry)
