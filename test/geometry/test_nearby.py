import numpy as np
import pytest
import shapely

from cfs_planner import Circle, Polygon
from cfs_planner.geometry.nearby import clearance
from cfs_planner.perception.world import World

from test.oracle import posed, star_polygon
from test.robots import ROBOTS, outline_of


@pytest.mark.parametrize("robot", ROBOTS)
def test_clearance_matches_the_oracle(robot):
    rng, world = np.random.default_rng(2), World(robot.body)
    rings, discs = (
        [star_polygon(rng, rng.uniform(-3, 3, 2), 0.5) for _ in range(5)],
        rng.uniform((-3, -3, 0), (3, 3, 0.3), (20, 3)),
    )
    for key, obstacle in enumerate([*map(Polygon, rings), *(Circle(*disc) for disc in discs)]):
        world.see(key, obstacle, 0.0)
    near, regions = (
        world.nearby(0.0, 0.0, 6.0, 0.0, 1.0, 0.0),
        [*shapely.polygons(rings), *shapely.points(discs[:, :2])],
    )
    for pose in rng.uniform(-3, 3, (150, 3)):
        gaps = shapely.distance(posed(outline_of(robot), pose), regions) - np.r_[np.zeros(5), discs[:, 2]]
        expected, gap = min(gaps.min() - (robot.radius or 0), 0.7), clearance(robot.body, near, *pose, 0.7)[0]
        assert gap == pytest.approx(expected, abs=1e-9) if expected > 0 else gap <= 0
