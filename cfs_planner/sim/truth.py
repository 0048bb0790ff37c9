"""The simulated world as it really is. Contact is judged with Shapely, and shares no geometry with the controller."""

import math

import numpy as np
import shapely

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.obstacles import Obstacle, window_of
from cfs_planner.geometry.polygons import Region
from cfs_planner.robot.description import Robot
from cfs_planner.sim.lidar import Lidar
from cfs_planner.sim.people import People, is_person, shins
from cfs_planner.sim.scene import Scene

_BUNDLE = 16  # rays
_LOOK = 1.0  # m within which clearance is measured
Mover = tuple[int, Obstacle, Region, tuple[float, float, float]]


def posed(region: Region, x: float, y: float, yaw: float) -> Region:
    """A region turned by `yaw` about the origin, and then moved by (x, y)."""
    c, s = math.cos(yaw), math.sin(yaw)
    return shapely.transform(region, lambda points: points @ ((c, s), (-s, c)) + (x, y))


class Truth:
    """Where every obstacle is at any time."""

    def __init__(self, scene: Scene, robot: Robot) -> None:
        ends = np.array([scene.start[:2], scene.goal[:2]])
        fixed = [o for o in scene.obstacles if not o.moves]
        self.window = window_of(ends, fixed, np.zeros(1), 20.0)
        cells = [] if scene.map is None else list(shapely.polygons(scene.map.rectangles()))
        self.fixed = np.array([*(o.region(self.window) for o in fixed), *cells], object)
        self.radii = np.array([o.radius for o in fixed] + [0.0] * len(cells))
        self._tree, self._largest = shapely.STRtree(self.fixed), float(self.radii.max(initial=0.0))
        self._edges, self._discs = _outlines(self.fixed, self.radii)
        self._movers = [(index, o, o.region(self.window)) for index, o in enumerate(scene.obstacles) if o.moves]
        self.people = People(scene.obstacles, scene.simulation.people_react)
        self.robots: list[Mover] = []
        """The other robots, where they are now. Their indices are negative."""
        self._present: tuple[float, list[Mover]] = math.nan, []
        self._reaches: dict[int, float] = {}
        self._outline = shapely.Point(0, 0) if robot.footprint is None else shapely.Polygon(robot.footprint)
        self._radius = robot.radius or 0.0
        self._size = float(np.linalg.norm(shapely.get_coordinates(self._outline), axis=1).max()) + self._radius

    def movers(self, time: float) -> list[Mover]:
        """The index, obstacle, region at time 0 and present pose of each moving obstacle that exists at `time`."""
        if time != self._present[0]:
            poses = (self.people.pose(index, o, time) for index, o, _ in self._movers)
            self._present = time, [(*mover, pose) for mover, pose in zip(self._movers, poses, strict=True) if pose]
        return self._present[1] + self.robots

    def clearance(self, time: float, x: float, y: float, yaw: float) -> tuple[float, bool]:
        """The robot's distance from the nearest obstacle, up to 1 m, and whether that one moves."""
        body, reach = posed(self._outline, x, y, yaw), self._size + _LOOK + self._largest
        close = self._tree.query(shapely.box(x - reach, y - reach, x + reach, y + reach))
        least = float((shapely.distance(body, self.fixed[close]) - self.radii[close]).min(initial=_LOOK + self._radius))
        moving = False
        for index, obstacle, region, (ox, oy, turn) in self.movers(time):
            if math.hypot(x - ox, y - oy) < self._reach_of(index, obstacle, region) + self._size + _LOOK:
                gap = body.distance(posed(region, ox, oy, turn)) - obstacle.radius
                least, moving = (gap, True) if gap < least else (least, moving)
        return least - self._radius, moving

    def _reach_of(self, index: int, obstacle: Obstacle, region: Region) -> float:
        if index not in self._reaches:
            self._reaches[index] = np.linalg.norm(shapely.get_coordinates(region), axis=1).max() + obstacle.radius
        return self._reaches[index]

    def drives_into_mover(self, time: float, state: Floats) -> bool:
        """Whether a robot in the state (x, y, yaw, vx, vy, ω) closes on the nearest moving obstacle at over 0.1 m/s."""
        x, y, yaw, vx, vy, _ = state
        body = posed(self._outline, x, y, yaw)
        regions = [(posed(region, *pose), o.radius) for _, o, region, pose in self.movers(time)]
        nearest = min(regions, key=lambda item: body.distance(item[0]) - item[1])[0]
        way = shapely.get_coordinates(shapely.shortest_line(nearest, body))[0] - (x, y)
        heading = complex(vx, vy) * complex(math.cos(yaw), math.sin(yaw))
        return bool(heading.real * way[0] + heading.imag * way[1] > 0.1 * np.linalg.norm(way))

    def scan(self, time: float, x: float, y: float, yaw: float, lidar: Lidar) -> Floats:
        """The range of each beam, infinite where there is no return."""
        step = lidar.field_of_view / (lidar.beams - 1)
        return _cast(*self._surfaces(time, lidar), x, y, yaw - lidar.field_of_view / 2, step, lidar.beams, lidar.range)

    def cast(self, time: float, rays: Floats, lidar: Lidar) -> Floats:
        """Like `scan`, but slower, for `rays` (n, 3) that each have an origin and an angle of their own."""
        return _cast_each(*self._surfaces(time, lidar), rays, lidar.range)

    def _surfaces(self, time: float, lidar: Lidar) -> tuple[Floats, Floats]:
        if not (movers := self.movers(time)):
            return self._edges, self._discs
        walking = [mover for mover in movers if lidar.sees_legs and is_person(mover[1])]
        legs = [shins(index, o, pose, self.people.velocity(index, o, time), time) for index, o, _, pose in walking]
        others = [mover for mover in movers if not (lidar.sees_legs and is_person(mover[1]))]
        regions = np.array([posed(region, *pose) for _, _, region, pose in others], object)
        edges, discs = _outlines(regions, np.array([o.radius for _, o, _, _ in others]))
        return np.vstack([self._edges, edges]), np.vstack([self._discs, discs, *legs])


def _outlines(regions: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """Edges (x0, y0, x1, y1) and discs (x, y, radius). A bare point gets 1 cm, or no beam would hit it."""
    points = shapely.get_type_id(regions) == 0
    discs = np.column_stack(
        [shapely.get_coordinates(regions[points]), np.where(radii[points] > 0, radii[points], 0.01)]
    )
    parts = shapely.get_parts(shapely.get_parts(regions[~points]))
    lines = np.concatenate([shapely.get_rings(parts), parts[shapely.get_type_id(parts) == 1]])
    corners, line = shapely.get_coordinates(lines, return_index=True)
    return np.hstack([corners[:-1], corners[1:]])[np.diff(line) == 0], discs


@kernel
def _beams_between(low: float, width: float, first: float, step: float, lap: int) -> tuple[int, int]:
    """The range of beam numbers that point between the angles `low` and `low + width`, on lap -1 or 0."""
    begin = (low - first) % (2 * math.pi) + lap * 2 * math.pi
    return max(math.ceil(begin / step - 1e-9), 0), math.floor((begin + width) / step + 1e-9) + 1


@allocating_kernel
def _cast(
    edges: Floats, discs: Floats, x: float, y: float, first: float, step: float, count: int, most: float
) -> Floats:
    ranges, rays = np.full(count, np.inf), np.empty((count, 2))
    for i in range(count):
        rays[i, 0], rays[i, 1] = math.cos(first + i * step), math.sin(first + i * step)
    for e in range(len(edges)):
        ax, ay, bx, by = edges[e, 0] - x, edges[e, 1] - y, edges[e, 2] - x, edges[e, 3] - y
        if min(ax, bx) > most or max(ax, bx) < -most or min(ay, by) > most or max(ay, by) < -most:
            continue
        if ax * by < ay * bx:
            ax, ay, bx, by = bx, by, ax, ay
        area = ax * by - ay * bx
        for lap in (-1, 0):
            begin, end = _beams_between(math.atan2(ay, ax), math.atan2(area, ax * bx + ay * by), first, step, lap)
            for i in range(begin, min(end, count)):
                distance = area / (rays[i, 0] * (by - ay) - rays[i, 1] * (bx - ax))
                if 0 < distance < min(ranges[i], most):
                    ranges[i] = distance
    for d in range(len(discs)):
        cx, cy, radius = discs[d, 0] - x, discs[d, 1] - y, discs[d, 2]
        apart = math.sqrt(cx * cx + cy * cy)
        if radius < apart < most + radius:
            half = math.asin(radius / apart)
            for lap in (-1, 0):
                begin, end = _beams_between(math.atan2(cy, cx) - half, 2 * half, first, step, lap)
                for i in range(begin, min(end, count)):
                    along = rays[i, 0] * cx + rays[i, 1] * cy
                    distance = along - math.sqrt(max(radius * radius - apart * apart + along * along, 0.0))
                    if distance < min(ranges[i], most):
                        ranges[i] = distance
    return ranges


@allocating_kernel
def _cast_each(edges: Floats, discs: Floats, rays: Floats, most: float) -> Floats:
    """Rays are taken in bundles. What lies too far to one side of a bundle's first ray for any to hit is skipped."""
    ranges, cos, sin = np.full(len(rays), np.inf), np.cos(rays[:, 2]), np.sin(rays[:, 2])
    for begin in range(0, len(rays), _BUNDLE):
        end, x, y, c, s = min(begin + _BUNDLE, len(rays)), rays[begin, 0], rays[begin, 1], cos[begin], sin[begin]
        shift = np.abs(rays[begin:end, 0] - x).max() + np.abs(rays[begin:end, 1] - y).max()
        spread = np.abs(rays[begin:end, 2] - rays[begin, 2]).max()
        for ax, ay, bx, by in edges:
            a, b = c * (ay - y) - s * (ax - x), c * (by - y) - s * (bx - x)
            slack = shift + spread * (shift + max(abs(ax - x) + abs(ay - y), abs(bx - x) + abs(by - y)))
            for i in range(begin, end if min(a, b) <= slack and max(a, b) >= -slack else begin):
                px, py, qx, qy = ax - rays[i, 0], ay - rays[i, 1], bx - rays[i, 0], by - rays[i, 1]
                if (cos[i] * py - sin[i] * px) * (cos[i] * qy - sin[i] * qx) <= 0:
                    distance = (px * qy - py * qx) / (cos[i] * (qy - py) - sin[i] * (qx - px))
                    if 0 < distance < min(ranges[i], most):
                        ranges[i] = distance
        for cx, cy, radius in discs:
            slack = radius + shift + spread * (shift + radius + abs(cx - x) + abs(cy - y))
            for i in range(begin, end if abs(c * (cy - y) - s * (cx - x)) <= slack else begin):
                px, py = cx - rays[i, 0], cy - rays[i, 1]
                square, along = radius**2 - (cos[i] * py - sin[i] * px) ** 2, cos[i] * px + sin[i] * py
                if square >= 0 and 0 < along - math.sqrt(square) < min(ranges[i], most):
                    ranges[i] = along - math.sqrt(square)
    return ranges
