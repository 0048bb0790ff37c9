"""What trackers publish, over DDS and into a world."""

import time
from itertools import count

import numpy as np
import pytest
import rclpy
from geometry_msgs.msg import Point32
from visualization_msgs.msg import Marker

from cfs_planner import Robot
from cfs_planner.messages.frames import Frames
from cfs_planner.messages.rigid import Placement
from cfs_planner.perception.world import World
from cfs_planner.ros.convert import header, set_pose
from cfs_planner.ros.inputs.obstacles import ObstacleInputs

from test.oracle import box, rates
from test.ros.rig import marker, markers

vision = pytest.importorskip("vision_msgs.msg", reason="needs vision_msgs, or the `dev` extra to generate it")
derived = pytest.importorskip("derived_object_msgs.msg", reason="likewise")
NAMES = count()


class Reader:
    """The robot stands at the origin and faces along y."""

    def __init__(self):
        self.frames, self.world, self.now = Frames(), World(Robot(radius=0.2).body), 10.0
        self.node = rclpy.create_node("reader", namespace=f"detections_{next(NAMES)}")
        self.inputs, self.publishers = ObstacleInputs(self.node, self.frames, self.world), {}

    def take(self, topic, message):
        """Returns all that is known after a message, as a Nearby."""
        self.now, deadline = self.now + 0.1, time.monotonic() + 25
        pose = 0, 0, 0, 0, 0, np.sqrt(0.5), np.sqrt(0.5)
        self.frames.add_odometry(Placement(self.now, "odom", "base_link", pose, (0.0, 0.0, 0.0)), "odom")
        if topic not in self.publishers:
            self.publishers[topic] = self.node.create_publisher(type(message), topic, 10)
        while not self.publishers[topic].get_subscription_count():
            assert time.monotonic() < deadline
        self.publishers[topic].publish(message)
        while self.inputs.last_heard != self.now:
            assert time.monotonic() < deadline
            self.inputs.read(self.now)
        self.world.age(self.now, 1.0)
        return self.world.nearby(0.0, 0.0, 20.0, self.now, 1.0, 0.0)


@pytest.fixture
def reader():
    yield (made := Reader())
    made.node.destroy_node()


def detections(places, variance=0.0):
    message = vision.Detection3DArray(header=header(0, "odom"))
    for index, place in enumerate(places):
        each = vision.Detection3D(id=str(index), results=[vision.ObjectHypothesisWithPose()])
        set_pose(each.bbox.center, *place, 0.0)
        each.bbox.size.x, each.bbox.size.y, each.bbox.size.z = 0.4, 0.4, 1.7
        each.results[0].pose.covariance[0] = variance
        message.detections.append(each)
    return message


def objects(places, frame="odom", yaw=0.0, kind=1, sizes=(0.4, 0.4, 1.7)):
    message = derived.ObjectArray(header=header(0, frame))
    for index, place in enumerate(places):
        message.objects.append(each := derived.Object(id=index))
        set_pose(each.pose, *place, yaw)
        each.shape.type, each.shape.dimensions = kind, list(sizes)
    return message


def cubes(places):
    return markers(*(marker(at=(*place, 0), size=(0.4, 0.4, 1.7), id=index) for index, place in enumerate(places)))


@pytest.mark.parametrize(("topic", "message"), [("detections", detections), ("objects", objects), ("obstacles", cubes)])
def test_ids_that_change_hands_give_nobody_a_wrong_velocity(reader, topic, message):
    for step in range(12):
        people = [(3.0, 0.0), (3.0, 0.6), (1.0 + 0.1 * step, 2.0)]
        near = reader.take(topic, message(np.roll(people, step, axis=0).tolist()))
    assert sorted(near.fixed.info[:, :2].round(3).tolist()) == [[3, 0], [3, 0.6]]
    assert rates(near.moving) == pytest.approx(np.array([[1, 0, 0]]), abs=0.05)


def test_someone_whom_a_detector_misses_stays_a_moment(reader):
    reader.take("detections", detections([(3, 0)]))
    counts = [len(reader.take("detections", detections([])).fixed.info) for _ in range(7)]
    assert counts[:3] == [1, 1, 1] and counts[-1] == 0


def test_a_stated_covariance_steadies_the_velocity_and_widens_the_prediction(reader):
    rng = np.random.default_rng(0)
    for step in range(20):
        near = reader.take("detections", detections([rng.normal((1 + 0.1 * step, 2), 0.1)], 0.01))
    assert rates(near.moving) == pytest.approx(np.array([[1, 0, 0]]), abs=0.3)
    assert near.moving.poses[0, 0, 3] == pytest.approx(0.1)


def test_a_stated_velocity_is_along_the_headers_axes(reader):
    message = objects([(2, 0)], "base_link", yaw=1.0)
    message.objects[0].twist.linear.x = 0.8
    near = reader.take("objects", message)
    assert [*near.moving.info[0, :2], *rates(near.moving)[0]] == pytest.approx([0, 2, 0, 0.8, 0])


@pytest.mark.parametrize(("kind", "sizes"), [(2, [0.5]), (3, [1.8, 0.5]), (4, [1.8, 0.5])])
def test_round_shapes_are_given_by_their_radius(reader, kind, sizes):
    assert reader.take("objects", objects([(2, 1)], kind=kind, sizes=sizes)).fixed.info.tolist() == [[2, 1, 0.5, 0.5]]


@pytest.mark.parametrize("ring", [box(-0.3, -0.3, 0.3, 0.3), box(3.7, 0.7, 4.3, 1.3)])
def test_a_polygon_may_be_about_the_object_or_in_its_frame(reader, ring):
    message = objects([(4, 1)], kind=0, sizes=())
    reader.take("objects", message)
    assert "neither a box" in reader.inputs.fault
    message.objects[0].polygon.points = [Point32(x=float(x), y=float(y)) for x, y in ring]
    assert reader.take("objects", message).fixed.info[:, :2] == pytest.approx(np.array([[4, 1]]))
    assert not reader.inputs.fault


def test_a_single_marker_is_added_and_deleted(reader):
    assert len(reader.take("obstacle_marker", marker(at=(2, 0, 0))).fixed.info) == 1
    assert len(reader.take("obstacle_marker", marker(action=Marker.DELETE)).fixed.info) == 0
