import numpy as np
import pytest
import shapely

from cfs_planner.geometry.convex import bearing, hull, point_distance, separation

from test.oracle import box, convex_polygon, shape, signed_distance


def any_convex_set(rng):
    corners = rng.integers(1, 7)
    centre = rng.uniform(-1, 1, 2)
    return convex_polygon(rng, centre, corners=corners) if corners > 2 else rng.uniform(-1, 1, (corners, 2)) + centre


def test_signed_distance_and_its_gradient_match_the_oracle():
    rng = np.random.default_rng(0)
    for _ in range(400):
        polygon, point = any_convex_set(rng), rng.uniform(-1.5, 1.5, 2)
        distance, *normal = point_distance(polygon, *point)
        slope = [signed_distance(polygon, point + h) - signed_distance(polygon, point - h) for h in 1e-7 * np.eye(2)]
        assert distance == pytest.approx(signed_distance(polygon, point), abs=1e-12)
        assert normal == pytest.approx(np.array(slope) / 2e-7, abs=1e-5)


def test_separation_is_the_signed_distance_to_the_minkowski_difference():
    rng = np.random.default_rng(1)
    for _ in range(500):
        a, b = any_convex_set(rng), any_convex_set(rng)
        distance, *normal = separation(a, b)
        assert distance == pytest.approx(signed_distance((b[:, None] - a).reshape(-1, 2), (0, 0)), abs=1e-9)
        assert (a @ normal).min() - (b @ normal).max() == pytest.approx(distance, abs=1e-9)


def test_a_bearing_is_atan2():
    points = [*np.random.default_rng(3).normal(size=(2000, 2)), *np.mgrid[-1:2, -1:2].reshape(2, -1).T * 1.0]
    assert [bearing(x, y) for x, y in points] == pytest.approx([np.arctan2(y, x) for x, y in points], abs=1e-7)


def test_segments_on_one_line_are_apart():
    assert separation(np.array([[0.0, 0], [1, 0]]), np.array([[3.0, 0], [4, 0]])) == pytest.approx((2, -1, 0))


def test_the_middle_of_a_square_has_a_definite_normal():
    assert point_distance(np.array(box(-1, -1, 1, 1), float), 0.0, 0.0) == (-1, -1, 0)


def test_hulls_of_points_with_repeats_and_straight_runs():
    rng = np.random.default_rng(2)
    for _ in range(300):
        points = rng.integers(0, 4, (rng.integers(1, 15), 2)).astype(float)
        vertices, expected = hull(points), shape(points)
        assert shape(vertices).equals(expected)
        assert len(vertices) == len(np.unique(shapely.get_coordinates(expected), axis=0))
        assert len(vertices) < 3 or shapely.LinearRing(vertices).is_ccw
