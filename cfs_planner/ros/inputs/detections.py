"""What detectors and trackers publish: `vision_msgs/Detection3DArray` and `derived_object_msgs/ObjectArray`."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from cfs_planner.base.arrays import Pose
from cfs_planner.base.errors import InputError
from cfs_planner.geometry.obstacles import Obstacle
from cfs_planner.messages.rigid import Rigid
from cfs_planner.ros.convert import points_of
from cfs_planner.ros.inputs.shapes import box_obstacle, polygon_obstacle, round_obstacle

_BOX, _SPHERE, _CYLINDER, _CONE = range(1, 5)  # shape_msgs/SolidPrimitive
_MOST_NOISE = 1.0  # m; a greater standard deviation is a way to say that it is unknown


class Detection(NamedTuple):
    """`shape` gives the obstacle and its pose from its frame's. `noise` is that of its position, in m."""

    header: Any
    shape: Callable[[Rigid], tuple[Obstacle, Pose]]
    noise: float = 0.0


def installed(package: str, name: str) -> Any:
    """A message type, or None if its package is not installed."""
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except ImportError:
        return None


def boxes_of(message: Any) -> Iterator[Detection]:
    """Those of a Detection3DArray. A position's covariance is that of the likeliest hypothesis."""
    for each in message.detections:
        best = max(each.results, key=lambda result: result.hypothesis.score, default=None)
        variance = 0.0 if best is None else max(best.pose.covariance[0], best.pose.covariance[7])
        noise = math.sqrt(variance) if 0 < variance <= _MOST_NOISE**2 else 0.0
        yield Detection(message.header if message.header.frame_id else each.header, partial(_box, each.bbox), noise)


def objects_of(message: Any) -> Iterator[Detection]:
    """Those of an ObjectArray."""
    for each in message.objects:
        yield Detection(each.header if each.header.frame_id else message.header, partial(_object, each))


def _box(box: Any, frame: Rigid) -> tuple[Obstacle, Pose]:
    return box_obstacle((box.size.x, box.size.y, box.size.z), _placed(box.center, frame))


def _placed(pose: Any, frame: Rigid) -> Rigid:
    return frame.then(Rigid.of(pose.position, pose.orientation))


def _object(each: Any, frame: Rigid) -> tuple[Obstacle, Pose]:
    """The twist is along the header's axes. CARLA states one without calling the object tracked, so any counts."""
    obstacle, pose = _outline(each, frame)
    linear, spin = each.twist.linear, each.twist.angular.z
    if not (linear.x or linear.y or spin):
        return obstacle, pose
    tip, origin = frame.shadow(np.array([[linear.x, linear.y, linear.z], [0.0, 0.0, 0.0]]))
    velocity = complex(*(tip - origin)) * complex(math.cos(pose[2]), -math.sin(pose[2]))
    return obstacle.with_motion(velocity=(velocity.real, velocity.imag), yaw_rate=spin * frame.up), pose


def _outline(each: Any, frame: Rigid) -> tuple[Obstacle, Pose]:
    """Its shape, or else its polygon. That is about the object's pose, unless it lies nearer to it than to zero."""
    kind, sizes, where = each.shape.type, list(each.shape.dimensions), _placed(each.pose, frame)
    if kind == _BOX and len(sizes) == 3:
        return box_obstacle((sizes[0], sizes[1], sizes[2]), where)
    if kind == _SPHERE and sizes:
        return round_obstacle((2 * sizes[0],) * 3, where, is_sphere=True)
    if kind in (_CYLINDER, _CONE) and len(sizes) >= 2:
        return round_obstacle((2 * sizes[1], 2 * sizes[1], sizes[0]), where, is_sphere=False)
    if not each.polygon.points:
        raise InputError("it has neither a box, a sphere, a cylinder or a cone with its dimensions, nor a polygon")
    middle, position = np.mean(points_of(each.polygon.points), axis=0)[:2], (each.pose.position.x, each.pose.position.y)
    return polygon_obstacle(each.polygon.points, frame if math.dist(middle, position) < math.hypot(*middle) else where)
