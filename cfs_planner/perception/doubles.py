"""Where else things may be after the odometry has jumped.

Nobody can tell whether the robot really moved, so what was known before counts both where it was and where the jump
would take it. Each further jump doubles the places again.
"""

import copy
import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Generic, Protocol, TypeVar

_MOST_PLACES = 8  # of one thing: three jumps that do not undo each other
_SAME_PLACE = 0.005  # m


class Placed(Protocol):
    """Something whose points lie within `arm` metres of its `pose` (x, y, yaw)."""

    @property
    def pose(self) -> tuple[float, float, float]: ...
    @property
    def arm(self) -> float: ...
    def move(self, x: float, y: float, yaw: float) -> None: ...


P = TypeVar("P", bound=Placed)


class Doubles(Generic[P]):
    """The other places of each thing, by its key. `lost` holds the keys of those that have too many to keep."""

    def __init__(self) -> None:
        self._others: dict[Hashable, list[P]] = {}
        self.lost: set[Hashable] = set()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._others

    def add(self, key: Hashable, thing: P, jump: tuple[float, float, float]) -> None:
        """Let a thing and its doubles also be where p ← R(yaw) p + (x, y) takes them."""
        places = [thing, *self._others.get(key, ())]
        for double in [copy.copy(place) for place in places]:
            double.move(*jump)
            if all(_apart(double, place) > _SAME_PLACE for place in places):
                places.append(double)
        if len(places) > _MOST_PLACES:
            self.lost.add(key)
        self._others[key] = places[1:_MOST_PLACES]

    def drop(self, key: Hashable) -> None:
        """It is known again where the thing is, or it is gone."""
        self._others.pop(key, None)
        self.lost.discard(key)

    def of(self, things: Mapping[Hashable, P]) -> Iterator[P]:
        """The things, and then their doubles."""
        yield from things.values()
        for key, others in self._others.items():
            yield from others if key in things else ()


def _apart(one: Placed, other: Placed) -> float:
    a, b = one.pose, other.pose
    return math.dist(a[:2], b[:2]) + one.arm * abs(math.remainder(a[2] - b[2], math.tau))
