import numpy as np
import pytest
import shapely
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker

from cfs_planner.messages.rigid import IDENTITY, Rigid
from cfs_planner.ros.inputs.shapes import marker_obstacle

from test.oracle import box, posed, shape
from test.ros.rig import marker

SQUARE = box(0, 0, 2, 2)


def covered(message, frame=IDENTITY):
    obstacle, pose = marker_obstacle(message, frame)
    return posed(
        shapely.union_all([shape(p.vertices).buffer(p.radius + 1e-9) for p in obstacle.pieces((0, 0, 0, 0))]), pose
    )


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (marker(Marker.CUBE, (3, 1, np.pi / 2), (2, 1, 5)), shapely.box(2.5, 0, 3.5, 2)),
        (marker(Marker.CYLINDER, (3, 1, 0), (1, 0.4, 5)), shapely.Point(3, 1).buffer(0.5)),
        (marker(Marker.SPHERE, (3, 1, 0), (1, 1, 1)), shapely.Point(3, 1).buffer(0.5)),
        (marker(Marker.LINE_STRIP, (1, 0, 0), (0, 0, 0), [*SQUARE, SQUARE[0]]), shapely.box(1, 0, 3, 2)),
        (marker(Marker.LINE_STRIP, size=(0.2, 0, 0), points=SQUARE), shapely.LineString(SQUARE).buffer(0.1)),
        (
            marker(Marker.LINE_LIST, size=(0.2, 0, 0), points=SQUARE),
            shapely.MultiLineString([SQUARE[:2], SQUARE[2:]]).buffer(0.1),
        ),
        (marker(Marker.TRIANGLE_LIST, points=SQUARE[:3]), shapely.Polygon(SQUARE[:3])),
        (marker(Marker.CUBE_LIST, size=(2, 2, 2), points=SQUARE), shapely.box(-1, -1, 3, 3)),
        (marker(Marker.SPHERE_LIST, points=SQUARE), shapely.MultiPoint(SQUARE).buffer(0.5)),
    ],
)
def test_a_marker_covers_what_it_shows(message, expected):
    assert covered(message).symmetric_difference(expected).area < 0.01


def test_a_cube_seen_by_a_camera_counts_as_its_shadow():
    optical = Rigid(1.0, 0.0, 0.5, -0.5, 0.5, -0.5, 0.5)  # z ahead, x to the right
    cube = marker(Marker.CUBE, size=(0.4, 3, 1))
    cube.pose.position.x, cube.pose.position.z = 1.0, 2.0
    assert covered(cube, optical).bounds == pytest.approx((2.5, -1.2, 3.5, -0.8))


def test_transforms_compose_as_scipy_says():
    rng = np.random.default_rng(0)
    (a, b), (p, q), points = (
        Rotation.from_quat(rng.normal(size=(2, 4))),
        rng.normal(size=(2, 3)),
        rng.normal(size=(5, 3)),
    )
    both = Rigid(*p, *a.as_quat()).then(Rigid(*q, *b.as_quat()))
    assert both.shadow(points) == pytest.approx((a.apply(b.apply(points) + q) + p)[:, :2])
    assert both.up == pytest.approx((a * b).as_matrix()[2, 2])
