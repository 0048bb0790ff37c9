from dataclasses import replace

import numpy as np
import pytest

from cfs_planner import Controller
from cfs_planner.perception.clouds import Band, Cloud, Flattener
from cfs_planner.sim.simulator import Simulator

from test.cameras import depth_camera, outline, spinning_lidar
from test.driving import scene

BAND, BODY, HOME = Band(0.08, 1.2, 4.0), scene().robot.body, (0.0, 0.0, 0.0)
WALL = (6.0, -6.0, 0.0, 6.2, 6.0, 3.0)
LOW_BOX, TABLE_TOP = (2.8, -0.3, 0.0, 3.2, 0.3, 0.16), (2.8, -0.3, 1.0, 3.2, 0.3, 1.06)
SHELVES = [(2.8, -0.3, 0.1, 3.2, 0.3, 0.15), (2.8, -0.3, 0.95, 3.2, 0.3, 1.0)]
PERSON = (1.0, -0.2, 0.0, 1.3, 0.2, 1.8)
CAMERAS = {"level": depth_camera(pitch=0.0), "tilted": depth_camera(0.9, 0.5, 0.3), "spinning": spinning_lidar()}


def flattened(flattener, camera, pose, boxes, time=0.0, in_base=False, rng=None):
    points, mount = camera.points(pose, boxes, rng).T, camera.mount.matrix
    if in_base:
        points, mount = mount[:, :3] @ points + mount[:, 3:], np.eye(3, 4)
    return flattener.scan_of(Cloud(time, pose, mount, np.ascontiguousarray(points)), BAND, BODY)


def ahead(scan):
    """The x of the nearest return straight ahead."""
    return scan.pose[0] + scan.ranges[352:368].min()


@pytest.mark.parametrize("camera", CAMERAS.values(), ids=CAMERAS)
def test_only_what_is_within_the_band_is_an_obstacle(camera):
    mat, bridge = (1.0, -2.0, 0.0, 2.0, 2.0, 0.03), (2.0, -2.0, 1.3, 2.4, 2.0, 1.5)
    scan = flattened(Flattener(), camera, HOME, [mat, bridge, (3.0, -0.3, 0.0, 3.2, 0.3, 0.7)])
    hit = np.flatnonzero(np.isfinite(scan.ranges))
    points = scan.pose[0] + scan.ranges[hit] * np.exp(1j * (scan.angle_min + hit * scan.angle_increment))
    assert len(points) > 8
    assert points.real == pytest.approx(3.0, abs=0.06)
    assert (points.imag.min(), points.imag.max()) == pytest.approx((-0.3, 0.3), abs=0.07)


def test_a_direction_is_free_only_as_far_as_the_floor_was_seen():
    camera = depth_camera(0.5, 0.9)  # its highest rays reach the floor 1.2 m ahead
    scan = flattened(Flattener(), camera, HOME, [])
    assert scan.free[355:365].max() == pytest.approx(1.2, abs=0.05)
    assert not scan.free[:150].any()
    assert not flattened(Flattener(), camera._replace(far=0.3), HOME, []).free.any()


def test_the_robots_own_body_hides_nothing_beyond_it():
    bumper = (0.25, -0.2, 0.0, 0.3, 0.2, 0.38)
    assert ahead(flattened(Flattener(), depth_camera()._replace(near=0.05), HOME, [bumper, PERSON])) == pytest.approx(
        1.0, abs=0.01
    )


@pytest.mark.parametrize(
    ("name", "boxes", "in_base"),
    [
        *(("level", boxes, False) for boxes in ([LOW_BOX], [TABLE_TOP], SHELVES)),
        ("spinning", [LOW_BOX], False),
        ("level", [LOW_BOX], True),
        ("spinning", [LOW_BOX], True),
    ],
)
def test_what_leaves_the_view_as_the_robot_nears_it_is_kept(name, boxes, in_base):
    flattener, camera, rng = Flattener(), CAMERAS[name], np.random.default_rng(0)
    for x in [*np.arange(0.0, 2.4, 0.04), *[2.4] * 5]:
        scan = flattened(flattener, camera, (x, 0.0, 0.0), [*boxes, WALL], in_base=in_base, rng=rng)
    assert ahead(flattened(Flattener(), camera, (2.4, 0.0, 0.0), [*boxes, WALL])) > 3.0, "it is out of view by now"
    assert ahead(scan) == pytest.approx(2.8, abs=0.06)


@pytest.mark.parametrize("background", [[WALL], []], ids=["indoors", "in the open"])
@pytest.mark.parametrize("camera", CAMERAS.values(), ids=CAMERAS)
def test_someone_who_has_left_is_forgotten(camera, background):
    flattener, person = Flattener(), np.add(PERSON, [0.5, 0, 0, 0.5, 0, 0])
    for _ in range(3):
        assert ahead(flattened(flattener, camera, HOME, [person, *background])) < 1.6
    assert np.isinf(flattened(flattener, camera, HOME, background).ranges).all()


def test_its_memory_follows_a_jump_and_can_be_cleared():
    flattener, camera = Flattener(), CAMERAS["level"]
    for _ in range(2):
        flattened(flattener, camera, HOME, [LOW_BOX])
    flattener.carry(10.0, 0.0, 0.0)
    assert ahead(flattened(flattener, camera, (12.4, 0.0, 0.0), [])) == pytest.approx(12.8, abs=0.06)
    flattener.forget()
    assert ahead(flattened(flattener, camera, (12.4, 0.0, 0.0), [])) == np.inf


@pytest.mark.parametrize("camera", CAMERAS.values(), ids=CAMERAS)
def test_a_robot_with_no_other_sensor_drives_round_a_low_box_and_under_a_bridge(camera):
    world = scene([outline(LOW_BOX)], (4.6, 0), {"max_reverse_speed": 0})
    simulator, controller = Simulator(world), Controller(world.robot, replace(world, margin=0.1))
    boxes, flattener, rng = [LOW_BOX, WALL, (1.2, -5.0, 1.3, 1.6, 5.0, 1.5)], Flattener(), np.random.default_rng(1)
    controller.set_goal(world.goal)
    for cycle in range(400):
        if cycle % 2 == 0:
            scan = flattened(flattener, camera, simulator.pose, boxes, simulator.time, rng=rng)
            controller.world.see_scan(scan, simulator.pose)
        command = controller.step(simulator.time, simulator.odometry())
        simulator.command(command.velocity)
        simulator.advance(controller.period)
        if not controller.active:
            break
    assert command.state == "reached", command.reason
    assert simulator.clearance > 0.05
