"""Makes markers. They are layered by height for a view from above: the world below 0, scans at 0, and words on top."""

import textwrap
from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.ros.convert import set_pose

Colour = tuple[float, float, float]
_LETTER, _COLUMNS = 0.26, 44  # a line of text: its height in m, and its length


def solid(stamp: Header, name: str, kind: int, colour: Colour, size: tuple[float, float, float]) -> Marker:
    """A marker at the origin."""
    result = Marker(header=stamp, ns=name, type=kind, scale=Vector3(x=size[0], y=size[1], z=size[2]))
    result.color = ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0)
    return result


def marker(stamp: Header, name: str, kind: int, colour: Colour, points: Floats, width: float) -> Marker:
    """A marker made of points (n, 2). One without any deletes the last of its name."""
    result = solid(stamp, name, kind, colour, (width, width, width))
    result.action = Marker.ADD if len(points) else Marker.DELETE
    result.points = [Point(x=x, y=y) for x, y in points[:, :2].tolist()]
    return result


def outlines(stamp: Header, name: str, colour: Colour, rings: Iterable[Floats]) -> Marker:
    """The edges of closed rings, as one line list."""
    ends = [np.roll(np.repeat(ring, 2, axis=0), -1, axis=0) for ring in rings]
    return marker(stamp, name, Marker.LINE_LIST, colour, np.vstack([np.empty((0, 2)), *ends]), 0.02)


def filled(stamp: Header, name: str, colour: Colour, parts: Iterable[Floats]) -> Marker:
    """Convex polygons (n, 2) as one list of triangles. A point or a segment gives a triangle without area."""
    fans = [part[np.minimum([0, i, i + 1], len(part) - 1)] for part in parts for i in range(1, max(len(part) - 1, 2))]
    return marker(stamp, name, Marker.TRIANGLE_LIST, colour, np.vstack(fans), 1.0)


def arrow(stamp: Header, name: str, colour: Colour, pose: Pose) -> Marker:
    """An arrow from a pose, along its heading."""
    result = solid(stamp, name, Marker.ARROW, colour, (0.45, 0.06, 0.06))
    set_pose(result.pose, *pose)
    result.pose.position.z = 0.1
    return result


def text(stamp: Header, name: str, colour: Colour, words: str, x: float, y: float) -> Marker:
    """Words centred on a place. RViz takes the scale's x for the width of a space, which is otherwise huge."""
    result = solid(stamp, name, Marker.TEXT_VIEW_FACING, colour, (0.35 * _LETTER, 0.0, _LETTER))
    result.text, result.pose.position = words, Point(x=float(x), y=float(y), z=0.6)
    return result


def caption(stamp: Header, name: str, colour: Colour, words: str, x: float, y: float, side: int) -> list[Marker]:
    """Words on a dark plate, just above (`side` 1) or below (-1) a place."""
    lines = textwrap.wrap(words, _COLUMNS, max_lines=5)
    size = _LETTER * (0.41 * max(map(len, lines)) + 0.8), _LETTER * (len(lines) + 0.2), 0.01
    writing = text(stamp, name, colour, "\n".join(lines), x, y + side * (0.15 + size[1] / 2))
    plate = solid(stamp, f"{name}_plate", Marker.CUBE, (0.05, 0.05, 0.07), size)
    plate.pose.position, plate.color.a = Point(x=writing.pose.position.x, y=writing.pose.position.y, z=0.3), 0.75
    return [plate, writing]
