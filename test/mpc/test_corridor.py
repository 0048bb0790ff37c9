"""The corridor's rows, against Shapely's distances."""

import numpy as np
import pytest
import shapely

from cfs_planner import Circle, Polygon, Robot
from cfs_planner.mpc.corridor import FIXED_ROWS, GAP, LEVER, NX, NY, corridor
from cfs_planner.perception.world import World

from test.driving import RECTANGLE
from test.oracle import box, convex_polygon, posed

MARGIN = 0.1
BODY, OUTLINE = Robot(footprint=RECTANGLE).body, shapely.Polygon(RECTANGLE)


def rows_for(obstacles, poses, dt=0.2, body=BODY):
    world = World(body)
    for key, obstacle in enumerate(obstacles):
        world.see(key, obstacle, 0.0)
    knots = np.c_[dt * np.arange(len(poses)), poses, np.zeros((len(poses), 4))]
    return corridor(body, world.nearby(0.0, 0.0, 20.0, 0.0, knots[-1, 0], 0.0), knots, MARGIN)


def clutter(rng, poses):
    """Convex polygons near the poses that touch the outline at none of them."""
    swept = shapely.union_all([posed(OUTLINE, pose) for pose in poses]).convex_hull
    polygons = [convex_polygon(rng, rng.uniform((-1, -1.2), (2, 1.2)), 0.3) for _ in range(8)]
    return [polygon for polygon in polygons if shapely.Polygon(polygon).distance(swept) > 0.02]


def test_the_tightest_row_of_a_robot_at_rest_is_its_true_clearance():
    rng, tried = np.random.default_rng(0), 0
    for _ in range(60):
        pose = rng.uniform(-0.5, 0.5, 3)
        polygons = clutter(rng, [pose])
        true = min(shapely.Polygon(polygon).distance(posed(OUTLINE, pose)) for polygon in polygons)
        if true < 0.5:
            tried += 1
            assert rows_for(map(Polygon, polygons), [pose] * 3)[1, :, GAP].min() == pytest.approx(true, abs=1e-6)
    assert tried > 40


def test_a_step_that_its_rows_allow_keeps_the_outline_clear():
    rng, near_misses = np.random.default_rng(1), 0
    for _ in range(40):
        poses = np.linspace((0, 0, 0), (1, *rng.uniform(-0.3, 0.3, 2)), 6)
        polygons = clutter(rng, poses)
        rows, obstacles = rows_for(map(Polygon, polygons), poses), shapely.union_all([*map(shapely.Polygon, polygons)])
        for k, step in zip(rng.integers(1, 6, 30), rng.uniform(-0.08, 0.08, (30, 3)), strict=True):
            promised = (rows[k, :, GAP] + rows[k][:, [NX, NY, LEVER]] @ step).min()
            if 0 < promised < 0.2:
                near_misses += 1
                assert obstacles.distance(posed(OUTLINE, poses[k] + step)) > promised - 0.012  # the turn is linearised
    assert near_misses > 200


def test_a_thin_wall_between_two_knots_is_in_the_rows_of_both():
    rows = rows_for([Polygon([(1.5, -3), (1.5, 3)])], [(0, 0, 0), (0, 0, 0), (3, 0, 0), (3, 0, 0)])
    assert (rows[1:3, :, GAP].min(axis=1) < 1.3).all() and rows[1:3, :, GAP].min() < 0


def test_what_moves_is_where_it_will_be_at_each_knot():
    walker, body = Circle(2, 0, 0.2, velocity=(-1, 0)), Robot(radius=0.3).body
    rows = rows_for([walker], [(0, 0, 0)] * 6, body=body)
    assert np.isinf(rows[:, :FIXED_ROWS, GAP]).all()
    assert rows[2:5, FIXED_ROWS:, GAP].min(axis=1) == pytest.approx([1.1, 0.9, 0.7])


def test_a_long_wall_takes_no_more_rows_than_one_edge_needs():
    rows = rows_for([Polygon(box(-5, 0.4, 5, 1)), Polygon(box(-5, 1.1, 5, 2))], np.linspace((0, 0, 0), (1, 0, 0), 5))
    assert np.isfinite(rows[1:, :, GAP]).sum(axis=1).max() == 2
    assert rows[1:, :, GAP].min(axis=1) == pytest.approx([0.2] * 4)
