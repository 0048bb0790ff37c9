"""The simulated world's shapes as messages, and the obstacles that a user drops into it."""

import math
from itertools import count
from typing import Any

import shapely
from geometry_msgs.msg import Point32, PolygonStamped
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from cfs_planner.base.arrays import Pose
from cfs_planner.geometry.convex import placed
from cfs_planner.geometry.obstacles import Circle, Obstacle
from cfs_planner.ros.convert import set_pose
from cfs_planner.ros.outputs.markers import arrow, caption, filled, solid
from cfs_planner.sim.simulator import CONTACTS, Simulator

_CIRCUMSCRIBED = 1.02  # radii: a 16-gon of this size holds its circle
_DROPPED = 0.25  # m of radius
_FIXED, _MOVING, _RED = (0.45, 0.5, 0.55), (0.9, 0.55, 0.15), (1.0, 0.25, 0.25)


class Scenery:
    """Each obstacle keeps its number, which is its marker's id."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._numbers = simulator, count()
        self._shapes = {next(self._numbers): self._in_pieces(obstacle) for obstacle in simulator.scene.obstacles}
        self._dropped: dict[int, tuple[float, float]] = {}
        self._removed: list[int] = []

    def toggle(self, x: float, y: float) -> None:
        """Drop a round obstacle at a place, or take away the one that was dropped there."""
        number = next((n for n, centre in self._dropped.items() if math.dist(centre, (x, y)) <= _DROPPED), None)
        if number is None:
            number, shapes = next(self._numbers), self._in_pieces(Circle(x, y, _DROPPED))
            self._simulator.rearrange([*self._simulator.scene.obstacles, shapes[0]])
            self._dropped[number], self._shapes[number] = (x, y), shapes
        else:
            del self._dropped[number], self._shapes[number]
            self._removed.append(number)
            self._simulator.rearrange([obstacle for obstacle, _ in self._shapes.values()])

    def markers(self, stamp: Header, with_fixed: bool) -> list[Marker]:
        """Those of what moves, of what was taken away since the last call, and if asked of what is fixed."""
        markers = [Marker(header=stamp, ns="scene", id=number, action=Marker.DELETE) for number in self._removed]
        self._removed = []
        for number, moves, pieces, pose, present in self._placed(with_fixed):
            markers.append(_shape(stamp, _MOVING if moves else _FIXED, pieces, pose))
            markers[-1].id, markers[-1].action = number, Marker.ADD if present else Marker.DELETE
        return markers

    def polygons(self, stamp: Header, with_fixed: bool) -> list[PolygonStamped]:
        """One for each convex piece."""
        messages = []
        for _, _, pieces, pose, present in self._placed(with_fixed):
            for piece in pieces if present else ():
                ring = piece.vertices
                if piece.radius:
                    ring = shapely.get_coordinates(shapely.Point(ring[0]).buffer(_CIRCUMSCRIBED * piece.radius, 4))
                messages.append(PolygonStamped(header=stamp))
                messages[-1].polygon.points = [Point32(x=x, y=y) for x, y in placed(ring, *pose).tolist()]
        return messages

    def notes(self, stamp: Header, contact_at: Pose | None) -> list[Marker]:
        """The scene's goal, any contact, and a clear floor: RViz's Publish Point needs something to hit."""
        simulator = self._simulator
        left, bottom, right, top = simulator.truth.window
        floor = solid(stamp, "floor", Marker.CUBE, _FIXED, (float(right - left), float(top - bottom), 0.01))
        set_pose(floor.pose, (left + right) / 2, (bottom + top) / 2, 0.0)
        floor.pose.position.z, floor.color.a = -0.1, 0.01
        x, y, yaw = (*simulator.scene.goal, 0.0)[:3]
        markers = [floor, arrow(stamp, "scene_goal", (0.7, 0.7, 0.7), (x, y, yaw))]
        if contact_at is not None:
            size = float(simulator.robot.body.swing + simulator.robot.body.radius + 0.1)
            spot = solid(stamp, "contact", Marker.CYLINDER, _RED, (2 * size, 2 * size, 0.02))
            set_pose(spot.pose, *contact_at)
            words = f"CONTACT: {CONTACTS[simulator.contact]}"
            markers += [spot, *caption(stamp, "words", _RED, words, contact_at[0], contact_at[1] - size, -1)]
        return markers

    def _in_pieces(self, obstacle: Obstacle) -> tuple[Obstacle, list[Any]]:
        return obstacle, obstacle.pieces(self._simulator.truth.window)

    def _placed(self, with_fixed: bool) -> list[tuple[int, bool, list[Any], Any, bool]]:
        poses = {id(obstacle): pose for _, obstacle, _, pose in self._simulator.truth.movers(self._simulator.time)}
        return [
            (number, each.moves, pieces, poses.get(id(each), (0.0, 0.0, 0.0)), id(each) in poses or not each.moves)
            for number, (each, pieces) in self._shapes.items()
            if each.moves or with_fixed
        ]


def _shape(stamp: Header, colour: tuple[float, float, float], pieces: list[Any], pose: Any) -> Marker:
    """A flat cylinder for a circle, and otherwise the pieces as a list of triangles."""
    if radius := float(pieces[0].radius):
        result = solid(stamp, "scene", Marker.CYLINDER, colour, (2 * radius, 2 * radius, 0.02))
        x, y = placed(pieces[0].vertices, *pose)[0]
        set_pose(result.pose, x, y, 0.0)
    else:
        result = filled(stamp, "scene", colour, [piece.vertices for piece in pieces])
        set_pose(result.pose, *pose)
    result.pose.position.z = -0.06
    return result
