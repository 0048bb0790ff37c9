"""The tree of frames that `/tf` and `/tf_static` describe, looked up by the rules of tf2."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from typing import NamedTuple

from cfs_planner.base.errors import InputError
from cfs_planner.messages.rigid import IDENTITY, Placement, Rigid

_HISTORY = 10.0  # s that are kept, as in tf2
_MOST_POSES = 10_000  # of one frame; that history at 1 kHz
_MOST_FRAMES = 10_000  # which bounds the memory if names keep changing


class Unresolved(InputError):
    """A frame that cannot be placed now. It may be possible later."""


class _Link(NamedTuple):
    """A frame's poses in its parent at rising times. A static one has one pose, at the time infinity."""

    parent: str
    times: list[float]
    poses: list[Rigid]

    def at(self, time: float | None) -> Rigid:
        if time is None or self.times[-1] == math.inf:
            return self.poses[-1]
        if time > self.times[-1]:
            raise Unresolved("yet for the time of its stamp")
        if time < self.times[0]:
            raise InputError("as old as its stamp")
        k = bisect_left(self.times, time)
        if self.times[k] == time:
            return self.poses[k]
        return self.poses[k - 1].toward(self.poses[k], (time - self.times[k - 1]) / (self.times[k] - self.times[k - 1]))


class TransformTree:
    """Each frame has one parent: the one that was named last."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    def add(self, transforms: Iterable[Placement], static: bool = False) -> None:
        """Take transforms. A malformed one is left out, and whatever needs it reports that it is missing."""
        for stamp, parent, child, numbers, _ in transforms:
            link, time = self._links.get(child), math.inf if static else stamp
            if not parent or child in ("", parent) or (link is None and len(self._links) >= _MOST_FRAMES):
                continue
            try:
                pose = Rigid.checked(*numbers)
            except InputError:
                continue
            if link is None or link.parent != parent or not abs(time - link.times[-1]) < _HISTORY:
                self._links[child] = _Link(parent, [time], [pose])
                continue
            k = bisect_left(link.times, time)
            same = slice(k, k + (link.times[k : k + 1] == [time]))
            link.times[same], link.poses[same] = [time], [pose]
            old = max(bisect_left(link.times, link.times[-1] - _HISTORY), len(link.times) - _MOST_POSES)
            del link.times[:old], link.poses[:old]

    def forget_history(self) -> None:
        """Keep only what is static."""
        self._links = {child: link for child, link in self._links.items() if link.times[-1] == math.inf}

    def ancestors(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root, or once round if the frames form a loop."""
        found = {frame: None}
        while frame in self._links and (frame := self._links[frame].parent) not in found:
            found[frame] = None
        return list(found)

    def mount(self, frame: str) -> str:
        """The highest frame to which this one is fixed by static transforms alone."""
        above = self.ancestors(frame)
        return next((name for name in above[:-1] if self._links[name].times[-1] < math.inf), above[-1])

    def latest(self, target: str, source: str) -> float | None:
        """The last time at which all transforms between two frames are known, or None if nothing joins them."""
        ways = self._ways(target, source)
        return ways and min((link.times[-1] for way in ways for link in way), default=math.inf)

    def look_up(self, target: str, source: str, time: float | None) -> Rigid:
        """The pose of the frame `source` in `target` at a time, or by the latest transforms for None."""
        problem, ends = f"no transform from frame '{source}' to '{target}'", []
        if (ways := self._ways(target, source)) is None:
            raise Unresolved(problem)
        for way in ways:
            pose = IDENTITY
            try:
                for link in way:
                    pose = link.at(time).then(pose)
            except InputError as error:
                raise type(error)(f"{problem} {error}") from None
            ends.append(pose)
        return ends[0].inverse.then(ends[1]) if ways[0] else ends[1]

    def _ways(self, target: str, source: str) -> tuple[list[_Link], list[_Link]] | None:
        """The links from each of two frames up to the lowest one above both."""
        one, other = self.ancestors(target), self.ancestors(source)
        for steps, name in enumerate(other):
            if name in one:
                return [self._links[n] for n in one[: one.index(name)]], [self._links[n] for n in other[:steps]]
        return None
