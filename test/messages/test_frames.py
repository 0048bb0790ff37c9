import pytest

from cfs_planner.messages.frames import Frames
from cfs_planner.messages.rigid import Placement, Rigid


def at(time, x, parent="odom", child="base_link", speed=1.0):
    return Placement(time, parent, child, Rigid(x), (speed, 0.0, 0.0))


def test_the_pose_is_tfs_where_there_is_one_and_the_twist_stays_the_odometrys():
    frames = Frames()
    frames.add_odometry(at(1.0, 5.0), "odom")
    assert frames.odometry.pose[0] == 5.0
    frames.tree.add([at(1.0, 2.0, child="base_footprint")])
    frames.tree.add([at(0.0, 0.5, "base_footprint")], static=True)
    frames.add_odometry(at(1.1, 5.1), "odom")
    assert (frames.odometry.time, *frames.odometry.pose, frames.odometry.velocity[0]) == pytest.approx(
        (1.1, 2.6, 0, 0, 1)
    )


def test_a_transform_that_falls_silent_is_a_fault_and_no_jump():
    frames = Frames()
    frames.tree.add([at(1.0, 2.0)])
    frames.add_odometry(at(1.0, 5.0), "odom")
    frames.add_odometry(at(1.5, 5.5), "odom")
    assert "the transform from frame 'base_link' to 'odom' is more than 0.3 s behind" in frames.fault
    assert frames.odometry.pose[0] == 2.0


def test_a_static_transform_does_not_pin_the_robot():
    frames = Frames()
    frames.tree.add([at(0.0, 0.0)], static=True)
    frames.add_odometry(at(1.0, 5.0), "odom")
    assert (frames.odometry.pose[0], frames.is_on_the_robot("odom")) == (5.0, False)


def test_frames_that_are_named_need_tf():
    frames, raw = Frames("odom", "base_link"), at(1.0, 5.0, "wheel_odom", "axle")
    frames.add_odometry(raw, "wheels")
    assert frames.fault == "wheels: no transform from frame 'base_link' to 'odom'"
    frames.tree.add([at(1.0, 2.0)])
    frames.add_odometry(raw, "wheels")
    assert (frames.fault, frames.odometry.pose[0]) == ("", 2.0)


def test_a_sensor_beside_the_robots_frame_is_placed_without_a_moving_transform():
    frames = Frames()
    frames.tree.add([at(0.0, 0.1, "base_footprint"), at(0.0, 0.3, "base_footprint", "laser")], static=True)
    frames.add_odometry(at(1.0, 5.0), "odom")
    assert frames.locate("laser", 1.0)[0].x == pytest.approx(5.2)


@pytest.mark.parametrize(("then", "expected"), [(0.2, 0.08), (9.0, 0.0)])
def test_a_pose_between_two_is_interpolated_unless_they_jump(then, expected):
    frames = Frames()
    for message in (at(1.0, 0.0, speed=0.0), at(1.1, then, speed=0.0), at(1.2, then, speed=0.0)):
        frames.add_odometry(message, "odom")
    assert frames.robot_at(1.04)[0] == pytest.approx(expected)
