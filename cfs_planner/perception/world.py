"""Everything that the controller knows of its surroundings, in the odometry frame."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cfs_planner.base.arrays import Floats, Pose, vector
from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_MAGNITUDE
from cfs_planner.base.recorder import Call, Recorder, recorded
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.grid import Grid
from cfs_planner.geometry.nearby import (
    BOUND,
    CX,
    CY,
    LARGEST_DOT,
    RADIUS,
    Dots,
    Nearby,
    Shapes,
    bounds_of,
    bucket,
    clearance,
    discs_within,
    shapes_within,
)
from cfs_planner.geometry.obstacles import Obstacle, Window
from cfs_planner.geometry.poses import composed
from cfs_planner.geometry.prediction import NOTHING, Prediction, only, together, within_reach
from cfs_planner.geometry.sight import UNOBSTRUCTED, Sight
from cfs_planner.perception import neighbours
from cfs_planner.perception.beams import Scan, checked_ranges
from cfs_planner.perception.dent import Dent
from cfs_planner.perception.doubles import Doubles
from cfs_planner.perception.intent import Intent
from cfs_planner.perception.layers import Layer
from cfs_planner.perception.motion import Motion
from cfs_planner.perception.occlusions import shadow_edges
from cfs_planner.perception.packing import NO_SHAPES, joined, prediction_of, shapes_of
from cfs_planner.perception.sensor import Sensor
from cfs_planner.perception.shapes import KnownShapes, ShapeTrack, Sighting
from cfs_planner.perception.views import Views, sight_within
from cfs_planner.perception.witness import Witness

_ORIGIN = (0.0, 0.0, 0.0)
_LATEST_SCAN = 1.0  # s before a jump within which a scan may still come in; an older stamp is from a clock set back
_SPARE = 0.02  # m beyond the margin that a dent leaves free
_JUST_SEEN = 2.0  # s before a task, from which on its route believes a hit
_BELIEVED = 60.0  # s for which it does so at most
_FASTEST_ROBOT = 2.0  # m/s; a faster one's intent counts only from nearer
_TRAIL = 0.1  # m about another robot, within which hits do not block a route
_STANDING = 0.15  # m/s below which a route goes round a moving shape, as it does round a fixed one


class Memory(Protocol):
    """What a feeder of scans remembers for itself. In `World.memories`, it shares the fate of the hits."""

    def carry(self, x: float, y: float, yaw: float) -> None: ...
    def forget(self) -> None: ...


class World:
    """Times are in seconds on one clock. The `see` methods raise InputError, and change nothing, on bad input."""

    def __init__(self, body: Body) -> None:
        self._body, self.recorder = body, Recorder()
        self._grids: dict[Hashable, Layer] = {}
        self._sensors: dict[str, Sensor] = {}
        self._jumped_at = self._aged_at = self._believed_since = -math.inf
        self.memories: list[Memory] = []
        self.neighbours = neighbours.Neighbours()
        self._motion = Motion()
        self._windows: Sight | None = None
        self._changes, self._dent = 0, Dent()
        self.clear()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"memories": []}  # they belong to the feeders

    def __contains__(self, key: Hashable) -> bool:
        return key in self._shapes.fixed or key in self._shapes.moving

    @recorded
    def see(
        self,
        key: Hashable,
        obstacle: Obstacle,
        time: float,
        pose: Sequence[float] = _ORIGIN,
        lifetime: float = math.inf,
        anchor: str = "",
    ) -> None:
        """Sight the obstacle called `key`, placed at `pose`. Sighting it again gives it a velocity.

        It stays until it is forgotten, or for `lifetime` seconds. `move` moves it if it has that `anchor`.
        """
        self._shapes.see(key, Sighting(obstacle, time, pose, lifetime, anchor))

    @recorded
    def see_sighting(self, key: Hashable, sighting: Sighting) -> None:
        """As `see`, with a stated noise."""
        self._shapes.see(key, sighting)

    @recorded
    def match(self, sightings: Mapping[Hashable, Sighting], others: Iterable[Hashable]) -> None:
        """Call before these keys are sighted together, if their ids may have changed hands. See `KnownShapes`."""
        self._shapes.match(sightings, others)

    @recorded
    def let_lapse(self, key: Hashable, time: float) -> None:
        """Have the obstacle called `key` expire by that time."""
        self._shapes.let_lapse(key, time)

    @recorded
    def see_unnamed(
        self,
        obstacle: Obstacle,
        time: float,
        pose: Sequence[float] = _ORIGIN,
        lifetime: float = math.inf,
        anchor: str = "",
    ) -> None:
        """Sight an obstacle that has no id. It updates an earlier one only if it is plainly the same."""
        self._shapes.see_unnamed(Sighting(obstacle, time, pose, lifetime, anchor))

    @recorded
    def move(self, anchor: str, x: float, y: float, yaw: float) -> None:
        """Move all that has this anchor by p ← R(yaw) p + (x, y), as when localisation corrects itself."""
        self._shapes.move(anchor, x, y, yaw)
        for layer in self._grids.values():
            if layer.anchor == anchor:
                layer.move(x, y, yaw)
                self._grids_changed()

    @recorded
    def forget(self, key: Hashable) -> None:
        """Remove the obstacle called `key`."""
        self._shapes.forget(key)

    def see_intent(self, intent: Intent) -> None:
        """Take another robot's intent, in this controller's frame and time. It holds for 1.5 s."""
        if not self.neighbours.is_far(intent):
            self._hear(intent)

    @recorded
    def _hear(self, intent: Intent) -> None:
        self.neighbours.see(intent)

    @recorded
    def see_odometry(self, time: float, pose: Sequence[float], velocity: Sequence[float]) -> None:
        """Take the robot's pose (x, y, yaw) and velocity (vx, vy, ω), to straighten scans that take time."""
        if not (math.isfinite(time) and sum(map(abs, (*pose, *velocity))) <= MAX_MAGNITUDE):
            raise InputError("the odometry's time, pose and velocity must be finite")
        self._motion.add(time, pose, velocity)
        self.neighbours.here = pose[0], pose[1]

    @recorded
    def see_scan(self, scan: Scan, robot_pose: ArrayLike, sensor: str = "lidar") -> None:
        """Take a scan that began with the robot at `robot_pose`. From now on that sensor must keep reporting."""
        ranges, robot = checked_ranges(scan), np.array(robot_pose, float)
        if robot.shape != (3,) or not sum(map(abs, robot.tolist())) <= MAX_MAGNITUDE:
            raise InputError("the robot's pose at a scan must be three finite numbers")
        if sensor not in self._sensors:
            self._sensors[sensor] = Sensor(sensor)
        if 0 < self._jumped_at - scan.time < _LATEST_SCAN:
            return
        if believed := self._sensors[sensor].add(scan, ranges, robot, self._body, self._motion):
            self._views.add(sensor, *believed, self._body, robot)
            self.witness.add(sensor, believed[0], (robot.item(0), robot.item(1), robot.item(2)))
            self._changes += 1

    @recorded
    def see_grid(
        self, grid: Grid, name: str = "map", anchor: str = "", window: bool = False, repeats: bool = True
    ) -> None:
        """Take an occupancy grid. It replaces the last one of that name.

        A `window` is a grid that rolls along with the robot. Without scans, what lies outside it has not been seen.
        If it `repeats` what scans show, a small cell is left out while it holds a return; but never one of "map".
        """
        self._grids[name] = Layer(grid, anchor, window, repeats and name != "map")
        self._grid_doubles.drop(name)
        self._grids_changed()

    @recorded
    def carry(self, x: float, y: float, yaw: float) -> None:
        """The odometry has jumped: if the robot did not move, p ← R(yaw) p + (x, y) takes old coordinates to new.

        Shapes and grids without an anchor count at both places until they are sighted again. Hits are carried along.
        Seen space and movers start anew, and the robot does not drive until each sensor has reported again.
        A scan that began before the jump is of no use, since its pose may be in either frame.
        """
        x, y, yaw = vector((x, y, yaw), 3).tolist()
        self._shapes.carry(x, y, yaw)
        self.neighbours.age(math.inf)
        for name, layer in self._grids.items():
            if not layer.anchor:
                self._grid_doubles.add(name, layer, (x, y, yaw))
        for memory in (*self._sensors.values(), *self.memories):
            memory.carry(x, y, yaw)
        self._views, self._motion, self._jumped_at = Views(), Motion(), max(self._motion.next_time, self._jumped_at)
        self.witness = Witness()
        self._grids_changed()

    @recorded
    def clear(self) -> None:
        """Forget every shape and scan, and learn anew which returns are the robot's own.

        Grids stay where they were given, and so does the need for each sensor to keep reporting.
        """
        self._shapes, self._packed_revision = KnownShapes(), -1
        self._grid_doubles: Doubles[Layer] = Doubles()
        for sensor in self._sensors.values():
            sensor.shadows.relearn_body()
        self.forget_scans()
        self._grids_changed()

    @recorded
    def forget_scans(self) -> None:
        """Forget what scans have shown. The robot does not drive until each sensor has reported again."""
        self._views, self.witness = Views(), Witness()
        for memory in (*self._sensors.values(), *self.memories):
            memory.forget()
        self._changes += 1

    def change_body(self, body: Body) -> None:
        """Use another outline to tell the robot's own returns from obstacles."""
        if body.radius != self._body.radius or not np.array_equal(body.vertices, self._body.vertices):
            for sensor in self._sensors.values():
                sensor.shadows.relearn_body()
        if body.swing + body.radius > self._body.swing + self._body.radius:  # a load hides what lies behind it
            self._views.move_home()
        self._body = body

    @property
    def names(self) -> list[Hashable]:
        """The keys of its shapes and grids."""
        return [*self._shapes.fixed, *self._shapes.moving, *self._grids]

    def contents(self) -> list[Call]:
        """The calls that give another world its shapes and grids."""
        calls = [
            Call("World.see_grid", (layer.grid, name, layer.anchor, layer.is_window, layer.repeats))
            for name, layer in self._grids.items()
        ]
        for key, track in (self._shapes.fixed | self._shapes.moving).items():
            calls.append(
                Call(
                    "World.see",
                    (key, track.obstacle, track.time, track.frame, track.expires - track.time, track.anchor),
                )
            )
        return calls

    @property
    def sight(self) -> Sight:
        """The space that scans have shown to be free; or without scans, the windows of rolling grids."""
        return self._views.sight if self._sensors else self._within_windows()

    @property
    def revision(self) -> tuple[int, int, int]:
        """Differs whenever what a route depends on may have changed."""
        return self._changes, self._shapes.revision, len(self._standing())

    @property
    def anchors(self) -> set[str]:
        """The anchors of the shapes and grids that it holds."""
        return {*+self._shapes.anchors, *(layer.anchor for layer in self._grids.values())}

    @property
    def movers(self) -> Floats:
        """(n, 2): where the things are that move in the scans."""
        return np.concatenate([np.empty((0, 2)), *(sensor.movers.places for sensor in self._sensors.values())])

    @property
    def has_just_begun(self) -> bool:
        """Whether a sensor has not yet had the time to tell what moves."""
        return any(sensor.has_just_begun for sensor in self._sensors.values())

    @property
    def intrusion(self) -> str:
        """Why the robot must stand for something that has come too near to a sensor, or ""."""
        return next((sensor.intrusion for sensor in self._sensors.values() if sensor.intrusion), "")

    def age(self, now: float, track_timeout: float) -> None:
        """Remove shapes whose lifetime has passed. A slow one that is not updated stays where it was last seen.

        If the clock has been set back, each shape keeps the age that it had.
        """
        if now < self._aged_at:
            self._shapes.set_back(self._aged_at - now)
        self._aged_at, self._believed_since = now, min(max(self._believed_since, now - _BELIEVED), now - _JUST_SEEN)
        self._shapes.expire(now)
        self.neighbours.age(now)
        for key, track in list(self._shapes.moving.items()):
            if abs(now - track.time) > track_timeout and track.speed <= _STANDING:
                self._shapes.settle(key)

    def expect_change(self) -> None:
        """A task begins, or has waited long. Hits that are out of sight become `doubted`, until they are seen again."""
        self._believed_since = math.inf

    def stale(self, now: float, scan_timeout: float, track_timeout: float) -> str:
        """Why the picture is too old to drive on, or "". Call `age` first."""
        for name, sensor in self._sensors.items():
            if abs(now - sensor.time) > scan_timeout:
                return sensor.fault or f"no usable scan from '{name}' in the last {scan_timeout:g} s"
        for key in self._shapes.doubles.lost or self._grid_doubles.lost:
            return f"the odometry has jumped too often to tell where '{key}' is. Send it again, or clear the obstacles"
        for key, track in self._shapes.moving.items():
            if abs(now - track.time) > track_timeout:
                return f"obstacle {key} was moving, and has not been updated for {track_timeout:g} s"
        return ""

    def is_occupied(self, x: float, y: float) -> bool:
        """Whether a grid marks a point as occupied. Only the edges of a grid's obstacles are in `nearby`."""
        return not self._dent.depth and any(layer.holds(x, y) for layer in self._layers)

    def make_room(self, pose: Pose, margin: float, overlaps: bool) -> None:
        """If the robot `overlaps` a grid's cells, let it leave them. That takes scans, which show what is there."""
        if not (self._layers and self._sensors and (overlaps or self._dent.depth)):
            self._dent.depth = 0.0
            return
        body, reach = self._body, 2 * (self._body.swing + self._body.radius) + margin + 1.0
        discs = np.concatenate([layer.discs_within(*pose[:2], reach, None) for layer in self._layers])
        cells, enough = Nearby(bucket(discs, *bounds_of(discs)), NO_SHAPES, NOTHING), margin + _SPARE

        def is_free(x: float, y: float) -> bool:
            if clearance(body, cells, x, y, pose[2], enough)[0] < enough:
                return False
            return not any(layer.holds(*composed((x, y, pose[2]), body.core)[:2]) for layer in self._layers)

        self._dent.update(body, pose, overlaps, is_free)

    def nearby(self, x: float, y: float, reach: float, time: float, seconds: float, doubt: float) -> Nearby:
        """All that can come within `reach` of a point in the `seconds` after `time`."""
        dots, fixed = self._fixed()
        shapes = [*self._shapes.doubles.of(self._shapes.moving)]
        moving = prediction_of(shapes, time, doubt) if shapes else NOTHING
        intents = self.neighbours.within(x, y, reach + _FASTEST_ROBOT * seconds)
        pad, robots = reach + LARGEST_DOT, neighbours.predicted(intents, time, doubt)
        hits: list[Floats] = []
        for sensor in self._sensors.values():
            tracks, dots_seen = sensor.movers.predicted(time, doubt), sensor.hits.dots
            if intents and sensor.latest is not None:
                then = neighbours.predicted(intents, sensor.latest.time, doubt)
                tracks = only(tracks, neighbours.merge(robots, then, tracks, sensor.moving_returns))
                dots_seen = neighbours.uncovered(dots_seen, robots, 0.0)
            moving, hits = together(moving, tracks), [*hits, dots_seen]
        moving = together(moving, robots)
        return Nearby(
            bucket(self._discs(dots, x, y, reach, hits), x - pad, y - pad, x + pad, y + pad),
            shapes_within(fixed, x, y, reach) if len(fixed.info) else fixed,
            within_reach(moving, x, y, reach, seconds) if len(moving.info) else moving,
        )

    def hidden(self, x: float, y: float, reach: float, time: float, speed: float) -> Prediction:
        """The edges of the latest scans' shadows within `reach` of a point, and how far someone gets from them."""
        edges = NOTHING
        for beams in (sensor.latest for sensor in self._sensors.values() if speed):
            edges = edges if beams is None else together(edges, shadow_edges(beams, max(time - beams.time, 0.0), speed))
        return within_reach(edges, x, y, reach, 0.0) if len(edges.info) else NOTHING

    def standing(self, window: Window, trail: float = _TRAIL) -> Nearby:
        """What a route has to go round in `window`: all that is fixed or nearly still, and not `doubted`.

        Hits within `trail` m of another robot that is on its way are taken for that robot.
        """
        dots, fixed = self._fixed()
        if standing := self._standing():
            fixed = joined(fixed, shapes_of(standing))
        left, bottom, right, top = window
        x, y, reach = (left + right) / 2, (bottom + top) / 2, math.hypot(right - left, top - bottom) / 2
        hits = [s.hits.dots[s.hits.checked_since(self._believed_since)] for s in self._sensors.values()]
        if intents := self.neighbours.within(x, y, reach):  # one with a task will move on, and an idle one will not
            busy, idle = ([each for each in intents if bool(len(each.route)) == flag] for flag in (True, False))
            hits = [neighbours.uncovered(part, neighbours.predicted(busy, self._aged_at, 0.0), trail) for part in hits]
            fixed = joined(fixed, Shapes(*neighbours.predicted(idle, self._aged_at, 0.0)[:3]))
        return Nearby(bucket(self._discs(dots, x, y, reach, hits), *window), shapes_within(fixed, x, y, reach), NOTHING)

    def doubted(self, window: Window) -> Nearby:
        """The hits that may have gone, or drifted, while out of sight. A route pays for crossing them, and looks."""
        hits = [s.hits.dots[~s.hits.checked_since(self._believed_since)] for s in self._sensors.values()]
        return Nearby(bucket(np.concatenate([np.empty((0, 3)), *hits]), *window), NO_SHAPES, NOTHING)

    def extent(self) -> Window | None:
        """A box round all that `standing` can hold, or None if that is nothing."""
        dots, fixed = self._fixed()
        circles = [dots.discs, *(s.hits.dots for s in self._sensors.values()), *(g.corners() for g in self._layers)]
        circles += [shapes.info[:, [CX, CY, BOUND]] for shapes in (fixed, shapes_of(self._standing()))]
        together = np.concatenate(circles)
        return bounds_of(together) if len(together) else None

    def _standing(self) -> list[ShapeTrack]:
        return [track for track in self._shapes.doubles.of(self._shapes.moving) if track.speed < _STANDING]

    def _discs(self, dots: Dots, x: float, y: float, reach: float, hits: list[Floats]) -> Floats:
        parts, returns = [*hits], None
        if parts and any(layer.repeats for layer in self._layers):
            discs = np.concatenate([sensor.returns() for sensor in self._sensors.values()])
            returns = bucket(discs, x - reach, y - reach, x + reach, y + reach)
        parts += [self._dent.pressed(layer.discs_within(x, y, reach, returns)) for layer in self._layers]
        parts += [discs_within(dots, x, y, reach)] if len(dots.discs) or not parts else []
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def _grids_changed(self) -> None:
        self._layers, self._changes = list(self._grid_doubles.of(self._grids)), self._changes + 1
        self._windows = None

    def _within_windows(self) -> Sight:
        """A window from before a jump of the odometry shows nothing to be free."""
        if self._windows is None:
            windows = [
                (*layer.pose, *((0.0, 0.0) if name in self._grid_doubles else layer.half_size))
                for name, layer in self._grids.items()
                if layer.is_window
            ]
            self._windows = sight_within(windows) if windows else UNOBSTRUCTED
        return self._windows

    def _fixed(self) -> tuple[Dots, Shapes]:
        """The fixed shapes, packed anew only when they have changed. Small discs go into buckets."""
        if self._packed_revision != self._shapes.revision:
            tracks = list(self._shapes.doubles.of(self._shapes.fixed))
            small = [t.arm == 0 and t.obstacle.radius <= LARGEST_DOT for t in tracks]
            discs = shapes_of([t for t, is_small in zip(tracks, small, strict=True) if is_small]).info
            discs = np.ascontiguousarray(discs[:, [CX, CY, RADIUS]])
            large = shapes_of([t for t, is_small in zip(tracks, small, strict=True) if not is_small])
            self._packed, self._packed_revision = (bucket(discs, *bounds_of(discs)), large), self._shapes.revision
        return self._packed
