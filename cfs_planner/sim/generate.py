"""Seeded cluttered worlds, as the contents of a scene file. Each has a way through that the robot can turn round in."""

import math
from typing import Any

import numpy as np
import shapely

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import unknown
from cfs_planner.sim.faults import add_base_faults
from cfs_planner.sim.lidar import lidar_faults

KINDS = ("pillars", "polygons", "walls")
DRIVES = ("differential", "omni", "ackermann")
_LENGTH, _WIDTH = 10.0, 5.0  # m, for a robot that turns in 0.35 m; a larger robot gets a larger world
_STANDARD = {
    "drive": "differential",
    "footprint": [[-0.25, -0.21], [0.25, -0.21], [0.25, 0.21], [-0.25, 0.21]],
    "max_speed": 2.0,
    "max_reverse_speed": 0.5,
    "max_yaw_rate": 2.0,
    "max_acceleration": 2.5,
    "max_yaw_acceleration": 4.0,
}


def cluttered_world(seed: int, kind: str = "pillars", *, varied: bool = False, faulty: bool = False) -> dict[str, Any]:
    """A walled yard to cross, by default for a fast rectangular robot with a 270° lidar.

    With `varied`, the drive, outline, limits, senses, delay and noise are drawn from the seed too.
    With `faulty`, the same world and robot get faults of the base, the odometry and the lidar.
    """
    if kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    scene: dict[str, Any] = {
        "margin": 0.04,
        "robot": dict(_STANDARD),
        "lidar": {"beams": 720, "field_of_view": 4.712, "range": 10.0},
    }
    if varied:
        scene = _varied(rng)
    robot = scene["robot"]
    reach = robot.get("radius") or float(np.linalg.norm(robot["footprint"], axis=1).max())
    room = reach + scene["margin"] + 0.03 + 0.15 * robot.get("min_turning_radius", 0.0)
    scale = max(room / 0.4, 0.8)
    size = np.array([_LENGTH, _WIDTH]) * scale
    ends = np.array([[0.13, rng.uniform(0.35, 0.65)], [0.87, rng.uniform(0.35, 0.65)]]) * size
    yard = shapely.box(0, 0, *size)
    for attempt in range(1000):
        density = rng.uniform(0.6, 1.0) * 0.99**attempt
        shapes = {"pillars": _pillars, "polygons": _polygons, "walls": _walls}[kind](rng, density)
        shapes = [(np.round(points * scale, 3), round(radius * scale, 3)) for points, radius in shapes]
        regions = [shapely.Polygon(points) if len(points) > 1 else shapely.Point(points[0]) for points, _ in shapes]
        radii = np.array([radius for _, radius in shapes])
        kept = np.flatnonzero(shapely.distance(regions, shapely.multipoints(ends)) - radii > room + 0.3 * scale)
        solid = shapely.union_all(shapely.buffer(np.array(regions, object)[kept], radii[kept] + room, quad_segs=4))
        if any(part.covers(shapely.multipoints(ends)) for part in shapely.get_parts(yard.buffer(-room) - solid)):
            break
    obstacles = [{"keep_in": np.round(shapely.get_coordinates(yard)[:-1], 3).tolist()}]
    for points, radius in (shapes[index] for index in kept):
        obstacles.append({"circle": [*points[0].tolist(), radius]} if radius else {"polygon": points.tolist()})
    turns = rng.uniform(-math.pi, math.pi, 2) * (varied * (0.15 if robot["drive"] == "ackermann" else 1.0))
    start, goal = np.round(np.column_stack([ends, turns]), 3).tolist()
    limit = round(30 + 5 * float(size[0]) / robot["max_speed"])
    head = {
        "start": start,
        "goal": goal[: 2 + (varied and rng.random() < 0.6)],
        "goal_tolerance": 0.15,
        "yaw_tolerance": 0.15,
    }
    scene = {**head, "time_limit": limit, **scene}
    if faulty:
        add_base_faults(rng, scene)
        if "lidar" in scene:
            scene["lidar"] |= lidar_faults(rng, scene)
    return scene | {"obstacles": obstacles}


def _varied(rng: np.random.Generator) -> dict[str, Any]:
    def draw(low: float, high: float) -> float:
        return round(math.exp(rng.uniform(math.log(low), math.log(high))), 2)

    drive, speed, half = DRIVES[rng.integers(3)], draw(0.3, 2.0), draw(0.12, 0.35)
    robot: dict[str, Any] = {
        "drive": drive,
        "max_speed": speed,
        "max_reverse_speed": min(speed, 0.5) * float(rng.random() < 0.7),
        "max_yaw_rate": draw(0.7, 2.5),
        "max_acceleration": draw(0.4, 3.0),
        "max_yaw_acceleration": draw(1.0, 5.0),
    }
    if drive == "ackermann":
        robot["min_turning_radius"] = round(half * draw(2.0, 4.0), 2)
    outlines: list[Any] = [
        [[-1.3, -1], [1.3, -1], [1.3, 1], [-1.3, 1]],
        [[-0.7, -1], [2.2, -1], [2.2, 1], [-0.7, 1]],  # the axle at the back
        [[-1, -1], [1.8, -1], [1.8, -0.5], [0.8, -0.5], [0.8, 0.5], [1.8, 0.5], [1.8, 1], [-1, 1]],  # a fork
        [[-1, -1], [1.6, 0], [-1, 1]],
    ]
    options = [{"footprint": np.round(np.multiply(outline, half), 3).tolist()} for outline in outlines]
    robot |= [*options, {"radius": half}][rng.integers(len(outlines) + 1)]
    scene: dict[str, Any] = {"margin": draw(0.03, 0.12), "robot": robot}
    if rng.random() < 0.65:
        beams, view = (360, 720, 1080)[rng.integers(3)], (4.19, 4.712, 6.27)[rng.integers(3)]
        scene["lidar"] = {"beams": beams, "field_of_view": view, "range": draw(3.0, 15.0)}
    if rng.random() < 0.4:
        robot["command_delay"] = draw(0.03, 0.15)
        scene["simulation"] = {"delay": robot["command_delay"], "range_noise": draw(0.005, 0.02)}
    return scene


Shape = tuple[Floats, float]


def _pillars(rng: np.random.Generator, density: float) -> list[Shape]:
    """Clumps of touching pillars on a 15 cm grid."""
    cells = set()
    for _ in range(int(42 * density)):
        cell = rng.integers((17, 0), (50, 33))
        for _ in range(rng.integers(1, 9)):
            cells.add((int(cell[0]), int(cell[1])))
            cell = cell + rng.integers(-1, 2, 2)
    return [(0.15 * (np.array([cell]) + 0.5), 0.075) for cell in sorted(cells)]


def _polygons(rng: np.random.Generator, density: float) -> list[Shape]:
    """Star-shaped polygons, few of them convex."""
    shapes = []
    for _ in range(int(22 * density)):
        corners = rng.integers(4, 9)
        angles = (np.arange(corners) + rng.uniform(0.1, 0.9, corners)) * 2 * math.pi / corners
        spokes = np.column_stack([np.cos(angles), np.sin(angles)]) * rng.uniform(0.3, 1.0, (corners, 1))
        shapes.append((rng.uniform((2, 0), (8, _WIDTH)) + spokes * rng.uniform(0.2, 0.8), 0.0))
    return shapes


def _walls(rng: np.random.Generator, density: float) -> list[Shape]:
    """Thin walls, which make doorways and dead ends."""
    shapes: list[Shape] = []
    for _ in range(int(13 * density)):
        angle = rng.choice([0, math.pi / 2, math.pi / 2, rng.uniform(0, math.pi)])
        along = np.array([math.cos(angle), math.sin(angle)])
        corners = np.outer([-1, 1, 1, -1], along * rng.uniform(0.4, 1.4))
        corners += np.outer([-1, -1, 1, 1], [-along[1], along[0]]) * 0.02
        shapes.append((rng.uniform((2, 0), (8, _WIDTH)) + corners, 0.0))
    return shapes
