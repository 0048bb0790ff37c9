"""The shapes that have been sighted: which are fixed, which move, and when they expire."""

import copy
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.base.errors import InputError, expected
from cfs_planner.base.limits import MAX_MAGNITUDE, MAX_OBSTACLES
from cfs_planner.geometry.convex import half_width, moved
from cfs_planner.geometry.obstacles import Obstacle
from cfs_planner.geometry.pieces import Piece, pack
from cfs_planner.geometry.poses import composed
from cfs_planner.perception.doubles import Doubles
from cfs_planner.perception.tracks import Track, pairs

_LEAP = 0.3  # m from where it was expected, beyond which a shape has a new position and has not moved there
_SIGMAS = 5.0  # and standard deviations more
_SWERVE = 5.0  # m/s²
_STILL = 0.02  # m that a shape may stray and still count as fixed
_SETTLING = 3.0  # s for which a shape that has moved is still expected to
_SURROUNDINGS = 200.0  # m over which a wall without end is covered
_RIGID = 1e-3  # m of misfit, below which an outline has only been moved
_LOOSE, _MOST_TURN = 0.05, 0.7  # share of its size and rad, by which two sightings of one outline may differ
_SAME_PLACE = 0.005  # m; an unnamed shape that is this near has not moved
_LONGEST_PAUSE, _BRISK = 1.0, 4.0  # s and m/s, within which an unnamed shape can be followed
_FARTHEST = _BRISK * _LONGEST_PAUSE + _SAME_PLACE  # m, the longest step that those allow
_JUMP_SHARE = 0.5  # of a step that a jump of the odometry may leave unexplained, and still be its cause
_AS_FORESEEN = 0.1  # m from where its id was expected, within which a sighting is not matched anew
_MATCHED = 1.0  # m, beyond which it is of no other track
_MOST_MATCHED = 300  # sightings at a time
_LEAST_GATE = 0.05  # m that even a thin one may miss its prediction by


class Sighting(NamedTuple):
    """An obstacle at `pose` (x, y, yaw). It stays for `lifetime` seconds, and moves with the frame `anchor`."""

    obstacle: Obstacle
    time: float
    pose: Sequence[float]
    lifetime: float
    anchor: str
    noise: tuple[float, float] = (0.0, 0.0)
    """The standard deviations that are stated of its position and its velocity, in m and m/s."""

    @property
    def frame(self) -> Pose:
        """`pose`, in plain floats."""
        return float(self.pose[0]), float(self.pose[1]), float(self.pose[2])

    def pivot(self) -> tuple[float, float, float]:
        """The pose of the obstacle's pivot. Raises InputError if the sighting is malformed."""
        (x, y), pose = expected("obstacle", self.obstacle, Obstacle).pivot.tolist(), self.pose
        if not abs(pose[0]) + abs(pose[1]) + abs(pose[2]) <= MAX_MAGNITUDE or not math.isfinite(self.time):
            raise InputError("an obstacle's pose and time must be finite")
        c, s = math.cos(pose[2]), math.sin(pose[2])
        return float(pose[0] + c * x - s * y), float(pose[1] + s * x + c * y), float(pose[2])


class ShapeTrack(Track):
    """One obstacle."""

    def __init__(self, sighting: Sighting) -> None:
        x, y, yaw = sighting.pivot()
        self._adopt(sighting.obstacle)
        super().__init__(sighting.time, x, y, yaw)
        self.expires, self.last_moved, self.anchor = math.inf, -math.inf, ""
        self._turned, self._rest, self._before = 0.0, (x, y, 0.0), (x, y)
        self.frame, self.noise = sighting.frame, sighting.noise[0]

    def __deepcopy__(self, memo: dict[int, object]) -> "ShapeTrack":
        """Only its filters change in place, and a snapshot may have to copy thousands."""
        twin = copy.copy(self)
        twin._filter, twin._turning = self._filter.copy(), self._turning.copy()
        return twin

    @property
    def pose(self) -> tuple[float, float, float]:
        """The pose of its pivot."""
        return self.x, self.y, self.yaw

    @property
    def speed(self) -> float:
        """The speed of its fastest point, in m/s."""
        return math.hypot(self.velocity[0], self.velocity[1]) + abs(self.velocity[2]) * self.arm

    def update(self, sighting: Sighting, jumped: bool) -> None:
        """Take a new sighting. A leap, an edit of the outline, or a jump of the odometry is no motion."""
        (obstacle, time, *_), turn, edited, (x, y, yaw) = sighting, -self.yaw, False, sighting.pivot()
        if obstacle is not self.obstacle:
            angle, misfit = _best_turn(self.obstacle, obstacle)
            turn, edited = turn + angle, misfit > _RIGID and self._mostly_stays(obstacle, x, y, yaw)
            self._adopt(obstacle)
        self.yaw, self._turned = yaw, self._turned + (math.remainder(turn + yaw, math.tau) if self.arm else 0.0)
        age = time - self.time
        most = _LEAP + _SIGMAS * (sighting.noise[0] + self.velocity_spread * age) + _SWERVE * age**2 / 2
        leapt = age < 0 or self.miss(time, x, y) > most
        self._before, self.frame, self.noise = (self.x, self.y), sighting.frame, sighting.noise[0]
        if edited or jumped or leapt:
            self.time, self.x, self.y, self._rest = time, x, y, (x, y, self._turned)
            self.restart(self._turned)
        else:
            self.follow(time, x, y, self._turned, sighting.noise[0])
        if math.dist((x, y), self._rest[:2]) + abs(self._turned - self._rest[2]) * self.arm > _STILL:
            self.last_moved, self._rest = time, (x, y, self._turned)

    def move(self, x: float, y: float, yaw: float) -> None:
        super().move(x, y, yaw)
        rest_x, rest_y = moved(np.array([self._rest[:2]]), x, y, yaw)[0].tolist()
        self._rest, self.frame = (rest_x, rest_y, self._rest[2]), composed((x, y, yaw), self.frame)

    def poses_at(self, times: Floats) -> Floats:
        """(n, 3): its pivot's poses on its obstacle's own track."""
        poses, (x, y, yaw) = self.obstacle.poses(times), self.frame
        pivots = poses[:, :2] @ [1, 1j] + complex(*self.obstacle.pivot) * np.exp(1j * poses[:, 2])
        return moved(np.column_stack([pivots.real, pivots.imag, poses[:, 2]]), x, y, yaw)

    def follow_track(self, now: float) -> None:
        """Be where its obstacle's own track has it."""
        here, soon = self.poses_at(np.array([now, now + 1.0])).tolist()
        self.time, (self.x, self.y, self.yaw), self.last_moved = now, here, now
        self.velocity = soon[0] - here[0], soon[1] - here[1], soon[2] - here[2]

    def undo_jump(self, x: float, y: float, yaw: float) -> None:
        """If its last step was the jump p ← R(yaw) p + (x, y) of the odometry, take back the velocity from it."""
        if not self.obstacle.moves:
            was, now = np.array([self._before]), (self.x, self.y)
            if math.dist(moved(was, x, y, yaw)[0], now) < _JUMP_SHARE * math.dist(was[0], now):
                self.restart(self._turned)

    def may_become(self, sighting: Sighting, miss: float) -> bool:
        """Whether a sighting that is `miss` metres from where this is expected is of this.

        It must be the same outline, and either in the same place, or a plausible step on and overlapping.
        """
        new, age = sighting.obstacle, sighting.time - self.time
        step = math.dist(sighting.pivot()[:2], (self.x, self.y))
        plausible = 0 < age <= _LONGEST_PAUSE and step <= _BRISK * age + _SAME_PLACE
        return (
            step <= _SAME_PLACE
            or (plausible and miss <= max(half_width(self.pieces.vertices) + self.obstacle.radius, _LEAST_GATE))
        ) and _best_turn(self.obstacle, new)[1] < math.inf

    def _mostly_stays(self, new: Obstacle, x: float, y: float, yaw: float) -> bool:
        """Whether most vertices are where they were, so that a shift of the pivot comes from an edit of the rest."""
        before, after = (
            np.round((o.points - o.pivot) @ [1, 1j] * np.exp(1j * angle) + pivot, 3)
            for o, pivot, angle in ((self.obstacle, complex(self.x, self.y), self.yaw), (new, complex(x, y), yaw))
        )
        return 2 * len(np.intersect1d(before, after)) > min(len(before), len(after))

    def _adopt(self, obstacle: Obstacle) -> None:
        pieces = pack(pieces_about(obstacle))
        self.obstacle, self.pieces = obstacle, pieces._replace(vertices=pieces.vertices - obstacle.pivot)
        self.arm = float(np.hypot(*self.pieces.vertices.T).max())


def pieces_about(obstacle: Obstacle) -> list[Piece]:
    """Its convex pieces; of a wall without end, those about its pivot."""
    x, y = obstacle.pivot.tolist()
    return obstacle.pieces((x - _SURROUNDINGS, y - _SURROUNDINGS, x + _SURROUNDINGS, y + _SURROUNDINGS))


def _best_turn(old: Obstacle, new: Obstacle) -> tuple[float, float]:
    """The angle that best turns one's vertices into the other's, and the worst distance left. (0, ∞) if they differ."""
    if len(old.points) != len(new.points) or abs(old.radius - new.radius) > _STILL:
        return 0.0, math.inf
    before, after = ((o.points - o.pivot) @ [1, 1j] for o in (old, new))
    angle = float(np.angle(np.vdot(before, after)))
    misfit = float(np.abs(after - before * np.exp(1j * angle)).max())
    fits = misfit <= _STILL + _LOOSE * np.abs(before).max() and abs(angle) < _MOST_TURN
    return (angle, misfit) if fits else (0.0, math.inf)


class KnownShapes:
    """Every known shape, by key. `revision` rises whenever the set of fixed ones changes."""

    def __init__(self) -> None:
        self.fixed: dict[Hashable, ShapeTrack] = {}
        self.moving: dict[Hashable, ShapeTrack] = {}
        self.anchors: Counter[str] = Counter()
        self.doubles: Doubles[ShapeTrack] = Doubles()
        self.revision, self._soonest, self._numbers = 0, math.inf, 0
        self._unnamed: dict[Hashable, ShapeTrack] = {}

    def see(self, key: Hashable, sighting: Sighting) -> ShapeTrack:
        """Add or update the shape called `key`."""
        obstacle, time, pose, lifetime, anchor, noise = sighting
        track, was_fixed = self.fixed.get(key) or self.moving.get(key), key in self.fixed
        before = track and (track.pose, track.obstacle)
        if track is not None:
            track.update(sighting, key in self.doubles)
            self.revision += key in self.doubles
            self.doubles.drop(key)
            self.anchors[track.anchor] -= 1
        elif len(self.fixed) + len(self.moving) >= MAX_OBSTACLES:
            raise InputError(f"more obstacles than the limit of {MAX_OBSTACLES}")
        else:
            track = ShapeTrack(sighting)
        if obstacle.moves and obstacle.track is None:
            (vx, vy), c, s = obstacle.velocity.tolist(), math.cos(pose[2]), math.sin(pose[2])
            track.state_velocity(c * vx - s * vy, s * vx + c * vy, obstacle.yaw_rate, noise[1])
            track.last_moved = time
        track.expires, track.anchor = time + lifetime, anchor
        if obstacle.track is not None:
            track.expires = min(track.expires, float(obstacle.track[-1, 0]))
            track.follow_track(time)
        self.anchors[anchor] += 1
        self._soonest = min(self._soonest, track.expires)
        if time - track.last_moved < _SETTLING:
            self.fixed.pop(key, None)
            self.moving[key] = track
            self.revision += was_fixed
        else:
            self.moving.pop(key, None)
            self.fixed[key] = track
            self.revision += not was_fixed or before != (track.pose, track.obstacle)
        return track

    def see_unnamed(self, sighting: Sighting) -> None:
        """Add a shape that has no id. It replaces an earlier one only if it is plainly the same."""
        x, y, _ = sighting.pivot()
        near = {key: t for key, t in self._unnamed.items() if abs(t.x - x) <= _FARTHEST and abs(t.y - y) <= _FARTHEST}
        misses = {key: track.miss(sighting.time, x, y) for key, track in near.items()}
        same = (key for key in sorted(near, key=misses.__getitem__) if near[key].may_become(sighting, misses[key]))
        if (key := next(same, None)) is None:
            key, self._numbers = ("polygon", self._numbers), self._numbers + 1
        self._unnamed[key] = self.see(key, sighting)

    def match(self, sightings: Mapping[Hashable, Sighting], others: Iterable[Hashable]) -> None:
        """Give each key that is about to be sighted the track that fits best, of theirs and those of the `others`.

        Many ids are only places in a list, and change hands from one message to the next.
        """
        places = {key: (sighting.time, *sighting.pivot()[:2]) for key, sighting in sightings.items()}
        tracks = {key: track for key in (*places, *others) if (track := self.fixed.get(key) or self.moving.get(key))}
        for key in [key for key in places if key in tracks and tracks[key].miss(*places[key]) < _AS_FORESEEN]:
            del places[key], tracks[key]
        if not (0 < len(places) <= _MOST_MATCHED and 0 < len(tracks) <= _MOST_MATCHED):
            return
        keys, old = list(places), list(tracks)
        costs = np.array([[track.miss(*place) for track in tracks.values()] for place in places.values()])
        changed = {keys[i]: old[j] for i, j in pairs(costs, _MATCHED) if keys[i] != old[j]}
        for key in {*changed, *changed.values()}:
            self.forget(key)
        for key, was in changed.items():
            self.moving[key] = tracks[was]
            self.anchors[tracks[was].anchor] += 1

    def let_lapse(self, key: Hashable, time: float) -> None:
        """Have a shape expire by that time, if it is there."""
        if track := self.fixed.get(key) or self.moving.get(key):
            track.expires, self._soonest = min(track.expires, time), min(self._soonest, time)

    def forget(self, key: Hashable) -> None:
        """Remove a shape, if it is there."""
        self.revision += key in self.fixed
        if track := self.fixed.pop(key, None) or self.moving.pop(key, None):
            self.anchors[track.anchor] -= 1
        self._unnamed.pop(key, None)
        self.doubles.drop(key)

    def move(self, anchor: str, x: float, y: float, yaw: float) -> None:
        """Move the shapes that have this anchor."""
        for track in (self.fixed | self.moving).values():
            if track.anchor == anchor:
                track.move(x, y, yaw)
                self.revision += 1

    def carry(self, x: float, y: float, yaw: float) -> None:
        """Let each shape without an anchor also be where a jump of the odometry would take it."""
        for key, track in (self.fixed | self.moving).items():
            if not track.anchor:
                track.undo_jump(x, y, yaw)
                self.doubles.add(key, track, (x, y, yaw))
                self.revision += 1

    def settle(self, key: Hashable) -> None:
        """Count a moving shape as fixed where it was last seen."""
        self.fixed[key] = track = self.moving.pop(key)
        track.velocity, track.last_moved = (0.0, 0.0, 0.0), -math.inf
        self.revision += 1

    def set_back(self, seconds: float) -> None:
        """Follow a clock that has been set back."""
        self._soonest -= seconds
        for track in (self.fixed | self.moving).values():
            track.time, track.expires = track.time - seconds, track.expires - seconds
            track.last_moved -= seconds

    def expire(self, now: float) -> None:
        """Remove the shapes whose lifetime has passed, and move on those that have a track of their own."""
        for track in self.moving.values():
            if track.obstacle.track is not None:
                track.follow_track(now)
        if now > self._soonest:
            tracks = self.fixed | self.moving
            for key in [key for key, track in tracks.items() if now > track.expires]:
                self.forget(key)
            self._soonest = min((t.expires for t in tracks.values() if t.expires >= now), default=math.inf)
