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
    assert simulator.truth.cast(0.0, rays, Lidar(range=5.0)) == pytest.approx(each)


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


WALKER = {"circle": [4, 0.1, 0.25], "velocity": [-1, 0]}


def test_a_low_lidar_sees_a_walker_as_two_shins():
    simulator, widths = Simulator(scene([WALKER | {"velocity": [0, 1]}])), []
    for _ in range(10):
        simulator.advance(0.1)
        ranges = simulator.scan(Lidar(beams=3600, sees_legs=True)).ranges
        widths.append(np.isfinite(ranges).sum() * 4 * 6.28 / 3600)
    assert min(widths) > 0.11 and 0.22 < max(widths) < 0.27


@pytest.mark.parametrize(("react", "contact"), [(False, "was_hit"), (True, "")])
def test_people_who_react_walk_round_a_robot_that_stands(react, contact):
    simulator = Simulator(scene([WALKER], simulation={"people_react": react}))
    for _ in range(200):
        simulator.advance(0.05)
    x, y, _ = simulator.truth.movers(simulator.time)[0][3]
    assert simulator.contact == contact and x < -8 and abs(y) < 0.1


@pytest.mark.parametrize("fault", ["stamped_at_end", "reversed_beams"])
def test_a_drivers_wrong_times_bend_a_wall_only_while_the_robot_turns(fault):
    simulator, differences = Simulator(scene([{"keep_in": box(-4, -3, 4, 3)}])), []
    for turn in (0.0, 1.0):
        simulator.command((0.0, 0.0, turn))
        for _ in range(20):
            simulator.advance(0.05)
            right, wrong = (simulator.scan(Lidar(sweep_time=0.1, **{fault: flag})) for flag in (False, True))
        differences.append(np.abs(right.ranges - wrong.ranges).max() + abs(right.pose[2] - wrong.pose[2]))
    assert differences[0] < 1e-9 < 0.05 < differences[1]
