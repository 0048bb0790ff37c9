import array
import time

import numpy as np
import pytest
from geometry_msgs.msg import Point32
from visualization_msgs.msg import MarkerArray

from cfs_planner.geometry.convex import placed
from cfs_planner.ros.convert import header

from test.driving import LIDAR
from test.oracle import box
from test.ros.rig import Rig, grid, polygon, scene, transform

TFMessage = pytest.importorskip("tf2_msgs.msg", reason="needs tf2_msgs, or the `dev` extra to generate it").TFMessage


def transforms(*args, **keys):
    return TFMessage(transforms=[transform(*args, **keys)])


def localise(rig, *pose):
    """Keep publishing where odom is in map. Returns a function from points in odom to points in map."""
    publisher = rig.publisher("/tf", TFMessage)
    rig.every_tick = [lambda: publisher.publish(transforms("map", "odom", *pose, rig.now()))]
    return lambda points: placed(np.array(points, float), *pose)


def shown(rig, name):
    arrays = rig.inbox("cfs_planner/markers", MarkerArray)
    return lambda: np.array(
        [(p.x, p.y) for a in arrays[-1:] for m in a.markers if m.ns == name for p in m.points]
    ).reshape(-1, 2)


def test_a_goal_and_obstacles_stay_put_in_the_map(rig):
    block, fixed, points = box(1.3, 0.0, 1.9, 0.6), shown(rig, "fixed"), shown(rig, "points")
    rig.reset(scene([block]))
    in_map = localise(rig, 10, -4, 1.0)
    rig.send("obstacle_polygon", polygon(in_map(np.subtract(block, (0, 0.4))), "map"))
    rig.send("map", grid([[100]], 0.1, (*in_map([[2, 3]])[0], 1.0), "map"), latched=True)
    rig.go(*in_map([[4, 0]])[0], 1.0, "map")
    rig.moves()
    localise(rig, *in_map([[0, -0.4]])[0], 1.0)  # everything in the map is now 0.4 m further left
    rig.arrives(4.0, 0.4)
    assert (*fixed().min(axis=0), *fixed().max(axis=0)) == pytest.approx((1.3, 0.0, 1.9, 0.6), abs=1e-3)
    assert points() == pytest.approx(np.array([[2.05, 3.45]]), abs=1e-3)


def test_it_stops_while_localisation_is_silent(rig):
    localise(rig, 1, 1, 0)
    rig.go(100.0, 1.0, frame="map")
    rig.moves()
    rig.every_tick = []
    rig.stands("the transform of frame 'map'")
    localise(rig, 1, 1, 0)
    rig.moves()


def test_an_obstacle_is_used_once_its_frame_is_known(rig):
    localise(rig, 0, 0, 0)
    rig.cruise()
    rig.send("obstacle_polygon", polygon(box(-1, -1, 50, 1), "late"))
    rig.stands("'late'")
    rig.send("/tf_static", transforms("odom", "late", 0, 0, 0), latched=True)
    rig.stands("overlaps")


def test_a_costmap_update():
    update_type = pytest.importorskip("map_msgs.msg").OccupancyGridUpdate
    with Rig(namespace="updated") as rig:  # of its own, since a costmap's window stays the limit of what is seen
        points = shown(rig.reset(), "points")
        rig.set("costmap_timeout", 0)
        rig.send("costmap", grid(np.zeros((10, 10)), 0.1, (0, 2, 0)), latched=True)
        time.sleep(0.2)
        rig.send("costmap_updates", update_type(x=3, y=5, width=2, height=1, data=array.array("b", [99, 100])))
        rig.until(lambda: points().round(2).tolist() == [[0.45, 2.55]])
        assert rig.process.poll() is None, rig.log
        rig.check_limits()


def test_the_converters_obstacles(rig):
    messages = pytest.importorskip("costmap_converter_msgs.msg")
    localise(rig, 0, 0, 0)
    fixed, moving = shown(rig, "fixed"), shown(rig, "moving")
    disc, wall = messages.ObstacleMsg(radius=0.5), messages.ObstacleMsg()
    disc.polygon.points, disc.velocities.twist.linear.x = [Point32(x=1.0, y=3.0)], 0.01
    wall.polygon.points = [Point32(x=0.0, y=-2.0), Point32(x=4.0, y=-2.0)]
    rig.send("costmap_obstacles", messages.ObstacleArrayMsg(header=header(0, "odom"), obstacles=[disc, wall]))
    rig.until(lambda: len(fixed()) and len(moving()))
    assert np.linalg.norm(moving() - (1, 3), axis=1) == pytest.approx(0.5, abs=0.05)
    rig.send("costmap_obstacles", messages.ObstacleArrayMsg(header=header(0, "odom")))
    rig.until(lambda: not len(fixed()))


def test_a_lidar_that_is_offset_turned_and_upside_down():
    mount, block = (0.2, 0.1, 0.5), box(1.3, -0.1, 1.9, 0.9)
    with Rig(namespace="mounted") as rig:
        rig.send("/tf_static", transforms("base_link", "laser", *mount, upside_down=True), latched=True)
        points = shown(rig, "points")

        def mounted(scan):
            simulator = rig.simulator
            x, y = placed(np.array([mount[:2]]), *simulator.pose)[0]
            ranges = simulator.truth.scan(0.0, x, y, simulator.pose[2] + mount[2], simulator.scene.lidar)
            scan.header.frame_id, scan.ranges = "laser", array.array("f", ranges[::-1])
            return scan

        rig.reset(scene([block], lidar={**LIDAR, "field_of_view": 6.2}), scan=mounted)
        rig.go(3.2)
        rig.arrives(3.2)
        assert (*points().min(axis=0), *points().max(axis=0)) == pytest.approx((1.3, -0.1, 1.9, 0.9), abs=0.06)


def test_a_polygon_from_before_its_frames_history_does_not_stop_it_for_good(rig):
    rig.send("map", grid([[0]]), latched=True)  # in place of one in a frame that is no longer published
    publisher = rig.publisher("/tf", TFMessage)
    rig.every_tick = [lambda: publisher.publish(transforms("odom", "turret", 0, 0, 0, rig.now()))]
    rig.cruise()
    rig.send("obstacle_polygon", polygon(box(0, 50, 1, 51), "turret", rig.now() - 60))
    rig.stands("no transform from frame 'turret'")
    rig.send("obstacle_polygon", polygon(box(0, 50, 1, 51), "turret", rig.now()))
    rig.moves()
