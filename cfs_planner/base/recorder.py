"""Keeps the last minute of all that enters a controller, and snapshots of its state from which that repeats exactly.

Everything enters by a method that is marked `recorded`, whether from the node, the plugin, `replay` or `drive`.
"""

import array
import copy
import dataclasses
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import numpy as np

from cfs_planner.base.errors import InputError
from cfs_planner.base.records import Record

F = TypeVar("F", bound=Callable[..., Any])
STEP = "Controller.step"
_KEPT, _CHAPTER = 60.0, 20.0  # s that are kept at least, and s between snapshots
_MOST_BYTES = 22_000_000  # beyond which less than that is kept
_CHAPTER_BYTES = _MOST_BYTES // 4
_OVERDUE = 2.0  # times a chapter's length, after which a snapshot no longer waits for a search to end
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


class Subject(Protocol):
    """What the recorder asks of a controller."""

    def outputs(self, result: Any) -> Any: ...
    def settle(self, by_force: bool) -> bool: ...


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
        self.is_on = False
        self._subject: Callable[[], Subject | None] | None = None
        self._chapters: deque[_Chapter] = deque()
        self._calls: list[Call] = []
        self._counted: set[int] = set()
        self._now = 0.0

    def __deepcopy__(self, memo: dict[int, Any]) -> "Recorder":
        return Recorder()

    def follow(self, subject: Subject) -> None:
        """Begin, or begin anew."""
        self._chapters.clear()
        self._subject, self.is_on = weakref.ref(subject), True
        self._begin(subject)

    def history(self) -> tuple[Any, list[tuple[Inputs, Any]]]:
        """The oldest snapshot, and the inputs and outputs of each cycle since. Nothing changes them afterwards."""
        return self._chapters[0].snapshot, [cycle for chapter in self._chapters for cycle in chapter.cycles]

    def keep(self) -> None:
        """Take a snapshot if one is due. That takes some ms, so a loop may call it just after it has sent a command."""
        chapter = self._chapters[-1]
        fullness = max(chapter.seconds / _CHAPTER, chapter.bytes / _CHAPTER_BYTES)
        if fullness < 1 or (self._calls and chapter.bytes < _MOST_BYTES) or (subject := self._owner()) is None:
            return
        if not subject.settle(fullness > _OVERDUE):
            return
        if self._calls:  # so much has come without a step that it is kept only in the snapshot
            self._chapters.clear()
        self._begin(subject)
        chapters = self._chapters
        while len(chapters) > 1 and (
            sum(each.seconds for each in chapters) - chapters[0].seconds >= _KEPT
            or sum(each.bytes + each.snapshot_bytes for each in chapters) > _MOST_BYTES - _CHAPTER_BYTES
        ):
            chapters.popleft()

    def run(self, method: Callable[..., Any], target: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        """Call a method with copies of its arguments, and note that. What it calls in turn is not noted."""
        self.is_on = False
        try:
            self.keep()
            self._chapters[-1].bytes += _CALL_BYTES
            call = Call(
                method.__qualname__, self._copied(arguments), (keywords and self._copied(keywords)) or _NO_KEYWORDS
            )
            try:
                result = method(target, *call.arguments, **call.keywords)
            except InputError:  # which changes nothing
                raise
            except Exception as error:
                self._end_cycle(call, error)
                raise
            if call.name == STEP:
                self._end_cycle(call, result)
            else:
                self._calls.append(call)
            return result
        finally:
            self.is_on = True

    def _owner(self) -> Subject | None:
        return None if self._subject is None else self._subject()

    def _begin(self, subject: Subject) -> None:
        copies: dict[int, Any] = {}
        snapshot = copy.deepcopy(subject, copies)
        size = sum(each.nbytes if isinstance(each, np.ndarray) else _CALL_BYTES for each in copies.values())
        self._chapters.append(_Chapter(snapshot, size))
        self._calls, self._counted = [], set()

    def _end_cycle(self, call: Call, result: Any) -> None:
        chapter, then, subject = self._chapters[-1], self._now, self._owner()
        if call.name == STEP and not isinstance(result, Exception):
            self._now = float(call.arguments[0] if call.arguments else call.keywords["now"])
        chapter.seconds += min(self._now - then, _LONGEST_CYCLE) if self._now > then and chapter.cycles else 0.0
        chapter.bytes += 2 * _OBJECT_BYTES
        if subject is not None:
            chapter.cycles.append((Inputs(self._now, [*self._calls, call]), subject.outputs(result)))
        self._calls = []

    def _copied(self, value: Any) -> Any:
        """So that the caller may use its buffers again. Obstacles and settings never change, and are shared."""
        kind = type(value)
        if kind is tuple or kind is list:
            return kind([each if type(each) in _PLAIN else self._copied(each) for each in value])
        if isinstance(value, np.ndarray | array.array):
            value = np.array(value)
            self._chapters[-1].bytes += value.nbytes
            return value
        if id(value) in self._counted or kind in _PLAIN or isinstance(value, Record | np.generic):
            return value
        if dataclasses.is_dataclass(kind):
            twin = object.__new__(kind)
            vars(twin).update(self._copied(vars(value)))
            self._chapters[-1].bytes += _CALL_BYTES
            return twin
        if isinstance(value, Mapping):
            return {key: each if type(each) in _PLAIN else self._copied(each) for key, each in value.items()}
        if isinstance(value, tuple) and hasattr(kind, "_make"):
            return kind._make(self._copied(tuple(value)))
        if isinstance(value, Iterator):
            return list(value)
        self._counted.add(id(value))
        self._chapters[-1].bytes += _OBJECT_BYTES + np.size(getattr(value, "points", ())) * 24
        return value


def recorded(method: F) -> F:
    """Marks a method by which something enters. Its object has a `recorder`."""

    @wraps(method)
    def entry(self: Any, *arguments: Any, **keywords: Any) -> Any:
        recorder = self.recorder
        return (
            recorder.run(method, self, arguments, keywords) if recorder.is_on else method(self, *arguments, **keywords)
        )

    entry.is_recorded = True  # type: ignore[attr-defined]
    return cast(F, entry)
