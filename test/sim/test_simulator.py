import numpy as np
import pytest
import shapely

from cfs_planner import drive
from cfs_planner.sim.lidar import Lidar
from cfs_planner.sim.simulator import Simulator

from test.driving import scene
from test.oracle import box, star_polygon


def test_the_lidar_matches_the_oracle():
    rng = np.random.default_rng(0)
    rings = [star_polygon(rng, 3 * np.array([np.cos(a), np.sin(a)])) for a in (0, 2, 3.1, 5)]
    simulator = Simulator(
        scene(
            [*(r.tolist() for r in rings), {"circle": [0, -1, 0.3], "velocity": [1, 0]}],
            start=(0, 0, 0.4),
            lidar={"beams": 200, "range": 3},
        )
    )
    simulator.advance(0.5)
    scan = simulator.scan(simulator.scene.lidar)
    solid = shapely.union_all([*shapely.polygons(rings), shapely.Point(0.5, -1).buffer(0.3, 256)])
    angles = 0.4 + scan.angle_min + scan.angle_increment * np.arange(200)
    hits = [solid.intersection(shapely.LineString([(0, 0), (3 * np.cos(a), 3 * np.sin(a))])) for a in angles]
    assert scan.ranges == pytest.approx(
        [np.inf if hit.is_empty else hit.distance(shapely.Point(0, 0)) for hit in hits], abs=1e-3
    )


def test_a_command_acts_after_the_delay_and_within_the_limits():
    simulator = Simulator(scene(simulation={"delay": 0.2}))
    simulator.command((5.0, 5.0, 0.0))
    speeds = [simulator.advance(0.2) or simulator.velocity for _ in range(6)]
    assert np.array(speeds) == pytest.approx(np.c_[[0, 0.3, 0.6, 0.9, 1, 1], np.zeros((6, 2))])


@pytest.mark.parametrize(
    ("obstacle", "speed", "contact"),
    [
        ([[1, -1], [1, 1]], 1.0, "fixed"),
        (box(1, 0.21, 2, 1), 1.0, ""),
        ({"circle": [1.5, 0, 0.2], "velocity": [-0.3, 0]}, 1.0, "drove_into"),
        ({"circle": [0.9, 0, 0.2], "velocity": [-0.3, 0]}, 0.0, "was_hit"),
    ],
)
def test_contact_is_noticed_even_within_one_long_step(obstacle, speed, contact):
    simulator = Simulator(scene([obstacle]))
    simulator.command((speed, 0.0, 0.0))
    simulator.advance(2.0)
    assert simulator.contact == contact


def test_rays_with_origins_of_their_own_agree_with_a_scan_from_each():
    simulator = Simulator(scene([box(1, -1, 1.3, 0.2), {"circle": [0.5, 1, 0.2]}, {"keep_in": box(-2, -2, 6, 3)}]))
    rays, lidar = np.linspace((0, 0, -3), (0.3, -0.2, 3), 300), Lidar(beams=3, field_of_view=0.2, range=5)
    each = [simulator.truth.scan(0.0, *ray, lidar)[1] for ray in rays]
    assert simulator.truth.cast(0.0, rays, 5.0) == pytest.approx(each)


def test_a_slipping_base_leaves_its_circle_outward_and_its_odometry_does_not():
    simulator = Simulator(scene(simulation={"slip": 0.1, "motors": 10}))
    simulator.command((1.0, 0.0, 1.0))
    simulator.advance(np.pi / 2)
    chord = complex(*simulator.pose[:2]) / complex(*simulator.odometry().pose[:2])
    assert (abs(chord), np.angle(chord)) == pytest.approx((1, -0.1), abs=0.005)


def test_a_drive_keeps_its_time_limit_after_a_stop():
    sluggish = scene(goal=(20, 0), simulation={"lag": 1.0, "brakes": 0.05}, time_limit=4)
    result = drive(sluggish, observer=lambda simulator, controller, _: simulator.time > 3 and controller.stop())
    assert result.states[-1, 0] == pytest.approx(4) and result.states[-1, 4] > 0.1
