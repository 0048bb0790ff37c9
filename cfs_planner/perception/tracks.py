"""Shapes that have been sighted, and their velocities as estimated from successive sightings."""

import math
from collections import Counter, deque
from collections.abc import Hashable, Sequence
from itertools import count

import numpy as np

from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_OBSTACLES
from cfs_planner.geometry.convex import half_width
from cfs_planner.geometry.obstacles import Obstacle
from cfs_planner.geometry.pieces import pack

_WINDOW = 0.19  # s over which a velocity is measured
_FASTEST = 15.0  # m/s; a faster jump is a new position and not a motion
_STILL = 0.02  # m that a shape may stray and still count as fixed
_SETTLING = 3.0  # s for which a shape that has moved is still expected to
_SURROUNDINGS = 200.0  # m over which a wall without end is covered


class Track:
    """One obstacle. Its pieces are kept about its pivot, which is at (x, y) and has turned by `yaw`."""

    def __init__(self, obstacle: Obstacle, pose: Sequence[float], time: float) -> None:
        self._adopt(obstacle)
        self.x, self.y, self.yaw = _pivot_at(obstacle, pose)
        self.time = time
        self.expires, self.velocity, self.last_moved = math.inf, (0.0, 0.0, 0.0), -math.inf
        self.anchor, self._turned = "", 0.0
        self._history = deque([(time, self.x, self.y, 0.0)], maxlen=200)
        self._rest = self.x, self.y, 0.0

    @property
    def moving(self) -> bool:
        """Whether it has moved lately."""
        return self.time - self.last_moved < _SETTLING

    @property
    def speed(self) -> float:
        """The speed of its fastest point, in m/s."""
        return math.hypot(self.velocity[0], self.velocity[1]) + abs(self.velocity[2]) * self.arm

    def update(self, obstacle: Obstacle, pose: Sequence[float], time: float) -> None:
        """Take a new sighting. Velocity is the change over the last 0.2 s, unless the obstacle states its own."""
        turn, edited, (x, y, yaw) = -self.yaw, False, _pivot_at(obstacle, pose)
        if obstacle is not self.obstacle:
            angle, misfit = best_turn(self.obstacle, obstacle)
            turn, edited = turn + angle, misfit > 1e-3 and self._mostly_stays(obstacle, x, y, yaw)
            self._adopt(obstacle)
        self._turned += math.remainder(turn + yaw, math.tau) if self.arm else 0.0
        history = self._history
        if edited or time < self.time or math.hypot(x - self.x, y - self.y) > _FASTEST * (time - self.time) + 0.3:
            history.clear()
            self.velocity, self._rest = (0.0, 0.0, 0.0), (x, y, self._turned)
        self.x, self.y, self.yaw, self.time = x, y, yaw, time
        history.append((time, x, y, self._turned))
        while len(history) > 2 and time - history[1][0] >= _WINDOW:
            history.popleft()
        then, old_x, old_y, old_turn = history[0]
        if time - then > 0.02:
            self.velocity = (
                (x - old_x) / (time - then),
                (y - old_y) / (time - then),
                (self._turned - old_turn) / (time - then),
            )
        rest_x, rest_y, rest_turn = self._rest
        if math.hypot(x - rest_x, y - rest_y) + abs(self._turned - rest_turn) * self.arm > _STILL:
            self.last_moved, self._rest = time, (x, y, self._turned)

    def move(self, x: float, y: float, yaw: float) -> None:
        """Move it and its past by p ← R(yaw) p + (x, y), which is then no motion of its own."""
        c, s = math.cos(yaw), math.sin(yaw)

        def shifted(px: float, py: float) -> tuple[float, float]:
            return x + c * px - s * py, y + s * px + c * py

        (vx, vy, spin), (self.x, self.y), self.yaw = self.velocity, shifted(self.x, self.y), self.yaw + yaw
        self.velocity, self._rest = (c * vx - s * vy, s * vx + c * vy, spin), (*shifted(*self._rest[:2]), self._rest[2])
        self._history = deque([(t, *shifted(px, py), turn) for t, px, py, turn in self._history], self._history.maxlen)

    def _mostly_stays(self, new: Obstacle, x: float, y: float, yaw: float) -> bool:
        """Whether most vertices are where they were, so that a shift of the pivot comes from an edit of the rest."""
        before, after = (
            np.round((o.points - o.pivot) @ [1, 1j] * np.exp(1j * angle) + pivot, 3)
            for o, pivot, angle in ((self.obstacle, complex(self.x, self.y), self.yaw), (new, complex(x, y), yaw))
        )
        return 2 * len(np.intersect1d(before, after)) > min(len(before), len(after))

    def _adopt(self, obstacle: Obstacle) -> None:
        x, y = obstacle.pivot.tolist()
        pieces = pack(obstacle.pieces((x - _SURROUNDINGS, y - _SURROUNDINGS, x + _SURROUNDINGS, y + _SURROUNDINGS)))
        self.obstacle, self.pieces = obstacle, pieces._replace(vertices=pieces.vertices - obstacle.pivot)
        self.arm = float(np.hypot(*self.pieces.vertices.T).max())


def _pivot_at(obstacle: Obstacle, pose: Sequence[float]) -> tuple[float, float, float]:
    (x, y), c, s = obstacle.pivot.tolist(), math.cos(pose[2]), math.sin(pose[2])
    return float(pose[0] + c * x - s * y), float(pose[1] + s * x + c * y), float(pose[2])


def best_turn(old: Obstacle, new: Obstacle) -> tuple[float, float]:
    """The angle that best turns one's vertices into the other's, and the worst distance left. (0, ∞) if they differ."""
    if len(old.points) != len(new.points) or abs(old.radius - new.radius) > _STILL:
        return 0.0, math.inf
    before, after = ((o.points - o.pivot) @ [1, 1j] for o in (old, new))
    angle = float(np.angle(np.vdot(before, after)))
    misfit = float(np.abs(after - before * np.exp(1j * angle)).max())
    return (angle, misfit) if misfit <= _STILL + 0.05 * np.abs(before).max() and abs(angle) < 0.7 else (0.0, math.inf)


class Tracks:
    """Every known shape, by key. `revision` rises whenever the set of fixed ones changes."""

    def __init__(self) -> None:
        self.fixed: dict[Hashable, Track] = {}
        self.moving: dict[Hashable, Track] = {}
        self.revision = 0
        self.anchors: Counter[str] = Counter()
        self._soonest = math.inf
        self._unnamed: dict[Hashable, Track] = {}
        self._numbers = count()

    def see(
        self, key: Hashable, obstacle: Obstacle, pose: Sequence[float], time: float, lifetime: float, anchor: str
    ) -> Track:
        """Add or update the shape called `key`."""
        track, was_fixed = self.fixed.get(key) or self.moving.get(key), key in self.fixed
        before = track and (track.x, track.y, track.yaw, track.obstacle)
        if track is not None:
            track.update(obstacle, pose, time)
            self._unanchor(track)
        elif len(self.fixed) + len(self.moving) >= MAX_OBSTACLES:
            raise InputError(f"more obstacles than the limit of {MAX_OBSTACLES}")
        else:
            track = Track(obstacle, pose, time)
        if obstacle.moves and obstacle.track is None:
            (vx, vy), c, s = obstacle.velocity.tolist(), math.cos(pose[2]), math.sin(pose[2])
            track.velocity, track.last_moved = (c * vx - s * vy, s * vx + c * vy, obstacle.yaw_rate), time
        track.expires, track.anchor = time + lifetime, anchor
        self.anchors[anchor] += 1
        self._soonest = min(self._soonest, track.expires)
        if track.moving:
            self.fixed.pop(key, None)
            self.moving[key] = track
            self.revision += was_fixed
        else:
            self.moving.pop(key, None)
            self.fixed[key] = track
            self.revision += not was_fixed or before != (track.x, track.y, track.yaw, track.obstacle)
        return track

    def see_unnamed(self, obstacle: Obstacle, pose: Sequence[float], time: float, lifetime: float, anchor: str) -> None:
        """Add a shape that has no id. It replaces an earlier one only if it is plainly the same.

        That means the same outline, and either the same place, or a step that follows within a second at no more
        than 4 m/s, and that is short enough for the two sightings to overlap.
        """
        (x, y, _), nearest, key = _pivot_at(obstacle, pose), math.inf, None
        for candidate, track in self._unnamed.items():
            step, age = math.hypot(x - track.x, y - track.y), time - track.time
            if step > 0.005:
                if not 0 < age <= 1.0 or step > 4.0 * age + 0.005:
                    continue
                step = math.hypot(x - track.x - track.velocity[0] * age, y - track.y - track.velocity[1] * age)
                if step > max(half_width(track.pieces.vertices) + track.obstacle.radius, 0.05):
                    continue
            if step < nearest and best_turn(track.obstacle, obstacle)[1] < math.inf:
                nearest, key = step, candidate
        key = key or ("polygon", next(self._numbers))
        self._unnamed[key] = self.see(key, obstacle, pose, time, lifetime, anchor)

    def forget(self, key: Hashable) -> None:
        """Remove a shape, if it is there."""
        self.revision += key in self.fixed
        if track := self.fixed.pop(key, None) or self.moving.pop(key, None):
            self._unanchor(track)
        self._unnamed.pop(key, None)

    def _unanchor(self, track: Track) -> None:
        self.anchors[track.anchor] -= 1
        if not self.anchors[track.anchor]:
            del self.anchors[track.anchor]

    def move(self, anchor: str, x: float, y: float, yaw: float) -> None:
        """Move the shapes that have this anchor."""
        for track in (self.fixed | self.moving).values():
            if track.anchor == anchor:
                track.move(x, y, yaw)
                self.revision += 1

    def settle(self, key: Hashable) -> None:
        """Count a moving shape as fixed where it was last seen."""
        self.fixed[key] = track = self.moving.pop(key)
        track.velocity, track.last_moved = (0.0, 0.0, 0.0), -math.inf
        self.revision += 1

    def expire(self, now: float) -> None:
        """Remove the shapes whose lifetime has passed."""
        if now > self._soonest:
            tracks = self.fixed | self.moving
            for key in [key for key, track in tracks.items() if now > track.expires]:
                self.forget(key)
            self._soonest = min((t.expires for t in tracks.values() if t.expires >= now), default=math.inf)
