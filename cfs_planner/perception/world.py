"""Everything that the controller knows of its surroundings, in the odometry frame."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import InputError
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
    discs_within,
    shapes_within,
)
from cfs_planner.geometry.obstacles import Obstacle, Window
from cfs_planner.geometry.sight import Sight
from cfs_planner.perception.beams import Scan, read_beams
from cfs_planner.perception.layers import Layer
from cfs_planner.perception.packing import NO_SHAPES, joined, shapes_of
from cfs_planner.perception.scans import ScanMemory
from cfs_planner.perception.shapes import KnownShapes, Sighting
from cfs_planner.perception.tracks import Track
from cfs_planner.perception.walkers import Walkers

_ORIGIN = (0.0, 0.0, 0.0)
_STANDING = 0.15  # m/s below which a route goes round a moving shape, as it does round a fixed one


class World:
    """Times are in seconds on one clock. The `see` methods raise InputError, and change nothing, on bad input."""

    def __init__(self, body: Body) -> None:
        self._body = body
        self._grids: dict[str, Layer] = {}
        self._scan_times: dict[str, float] = {}
        self._changes = 0
        self.clear()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._shapes.fixed or key in self._shapes.moving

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

    def move(self, anchor: str, x: float, y: float, yaw: float) -> None:
        """Move all that has this anchor by p ← R(yaw) p + (x, y), as when localisation corrects itself."""
        self._shapes.move(anchor, x, y, yaw)
        for layer in self._grids.values():
            if layer.anchor == anchor:
                layer.move(x, y, yaw)
                self._changes += 1

    def forget(self, key: Hashable) -> None:
        """Remove the obstacle called `key`."""
        self._shapes.forget(key)

    def see_scan(self, scan: Scan, robot_pose: ArrayLike, sensor: str = "lidar") -> None:
        """Take a scan that was made with the robot at `robot_pose`. From now on that sensor must keep reporting."""
        robot = np.array(robot_pose, float)
        beams = read_beams(scan, self._body, robot)
        if not beams.readings:
            raise InputError("no beam of the scan has a reading")
        view = self._scans.add(beams, self._body, robot, sensor)
        self._walkers[sensor].add(scan.time, beams, view)
        self._scan_times[sensor] = scan.time
        self._changes += 1

    def see_grid(self, grid: Grid, name: str = "map", anchor: str = "") -> None:
        """Take an occupancy grid. It replaces the last one of that name."""
        self._grids[name] = Layer(grid, anchor)
        self._changes += 1

    def clear(self) -> None:
        """Forget every shape and scan. Grids stay, and so does the need for each sensor to keep reporting."""
        self._shapes, self._packed_revision = KnownShapes(), -1
        self.forget_scans()

    def forget_scans(self) -> None:
        """Forget what scans have shown. The robot does not drive until each sensor has reported again."""
        self._scans = ScanMemory()
        self._walkers: dict[str, Walkers] = defaultdict(Walkers)
        self._scan_times = dict.fromkeys(self._scan_times, -math.inf)
        self._changes += 1

    def change_body(self, body: Body) -> None:
        """Use another outline to tell the robot's own returns from obstacles."""
        self._body = body

    @property
    def sight(self) -> Sight:
        """The space that scans have shown to be free."""
        return self._scans.sight

    @property
    def revision(self) -> tuple[int, int, int]:
        """Differs whenever what a route depends on may have changed."""
        return self._changes, self._shapes.revision, len(self._standing())

    @property
    def anchors(self) -> set[str]:
        """The anchors of the shapes and grids that it holds."""
        return {*+self._shapes.anchors, *(layer.anchor for layer in self._grids.values())}

    def age(self, now: float, track_timeout: float) -> None:
        """Remove shapes whose lifetime has passed. A slow one that is not updated stays where it was last seen."""
        self._shapes.expire(now)
        for key, track in list(self._shapes.moving.items()):
            if abs(now - track.time) > track_timeout and track.speed <= _STANDING:
                self._shapes.settle(key)

    def stale(self, now: float, scan_timeout: float, track_timeout: float) -> str:
        """Why the picture is too old to drive on, or "". Call `age` first."""
        for sensor, time in self._scan_times.items():
            if abs(now - time) > scan_timeout:
                return f"no usable scan from '{sensor}' in the last {scan_timeout:g} s"
        for key, track in self._shapes.moving.items():
            if abs(now - track.time) > track_timeout:
                return f"obstacle {key} was moving, and has not been updated for {track_timeout:g} s"
        return ""

    def is_occupied(self, x: float, y: float) -> bool:
        """Whether a grid marks a point as occupied. Only the edges of a grid's obstacles are in `nearby`."""
        return any(layer.holds(x, y) for layer in self._grids.values())

    def nearby(self, x: float, y: float, reach: float, time: float, seconds: float, doubt: float) -> Nearby:
        """All that can come within `reach` of a point in the `seconds` after `time`."""
        dots, fixed = self._fixed()
        tracks = [*self._shapes.moving.values(), *(t for walkers in self._walkers.values() for t in walkers.moving())]
        moving = shapes_of(tracks, time, doubt) if tracks else NO_SHAPES
        pad = reach + LARGEST_DOT
        return Nearby(
            bucket(self._discs(dots, x, y, reach), x - pad, y - pad, x + pad, y + pad),
            shapes_within(fixed, x, y, reach, 0.0) if len(fixed.info) else fixed,
            shapes_within(moving, x, y, reach, seconds) if len(moving.info) else moving,
        )

    def standing(self, window: Window) -> Nearby:
        """What a route has to go round in `window`: all that is fixed or nearly still."""
        dots, fixed = self._fixed()
        if standing := self._standing():
            fixed = joined(fixed, shapes_of(standing, None))
        left, bottom, right, top = window
        x, y, reach = (left + right) / 2, (bottom + top) / 2, math.hypot(right - left, top - bottom) / 2
        return Nearby(
            bucket(self._discs(dots, x, y, reach), *window), shapes_within(fixed, x, y, reach, 0.0), NO_SHAPES
        )

    def extent(self) -> Window | None:
        """A box round all that `standing` can hold, or None if that is nothing."""
        dots, fixed = self._fixed()
        circles = [self._scans.dots, dots.discs, *(layer.corners() for layer in self._grids.values())]
        circles += [shapes.info[:, [CX, CY, BOUND]] for shapes in (fixed, shapes_of(self._standing(), None))]
        together = np.concatenate(circles)
        return bounds_of(together) if len(together) else None

    def _standing(self) -> list[Track]:
        return [track for track in self._shapes.moving.values() if track.speed < _STANDING]

    def _discs(self, dots: Dots, x: float, y: float, reach: float) -> Floats:
        parts = [layer.discs_within(x, y, reach) for layer in self._grids.values()]
        parts += [discs_within(dots, x, y, reach)] if len(dots.discs) else []
        return np.concatenate([self._scans.dots, *parts]) if parts else self._scans.dots

    def _fixed(self) -> tuple[Dots, Shapes]:
        """The fixed shapes, packed anew only when they have changed. Small discs go into buckets."""
        if self._packed_revision != self._shapes.revision:
            tracks = list(self._shapes.fixed.values())
            small = [t.arm == 0 and t.obstacle.radius <= LARGEST_DOT for t in tracks]
            discs = shapes_of([t for t, is_small in zip(tracks, small, strict=True) if is_small], None).info
            discs = np.ascontiguousarray(discs[:, [CX, CY, RADIUS]])
            large = shapes_of([t for t, is_small in zip(tracks, small, strict=True) if not is_small], None)
            self._packed, self._packed_revision = (bucket(discs, *bounds_of(discs)), large), self._shapes.revision
        return self._packed
