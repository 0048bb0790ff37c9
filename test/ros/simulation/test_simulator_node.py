import time

import pytest
import rclpy
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import LaserScan

from cfs_planner.ros.inputs.inbox import profile
from cfs_planner.ros.simulation.processes import SIMULATOR, running

TFMessage = pytest.importorskip("tf2_msgs.msg", reason="needs tf2_msgs, or the `dev` extra to generate it").TFMessage
SCENE = """{start: [0, 0], goal: [1, 0], obstacles: [{polygon: [[2, -1], [2, 1]]}],
  lidar: {beams: 101, x: 0.25, range_min: 0.125, sweep_time: 0.1}}"""


def test_a_scan_states_its_mount_its_sweep_and_its_least_range(tmp_path):
    (tmp_path / "scene.yaml").write_text(SCENE)
    node, executor, scans, mounts = rclpy.create_node("watcher", namespace="mount"), SingleThreadedExecutor(), [], []
    node.create_subscription(LaserScan, "scan", scans.append, profile(5, reliable=False))
    node.create_subscription(TFMessage, "tf_static", mounts.append, profile(1, latched=True))
    executor.add_node(node)
    arguments = ["-r", "__ns:=/mount", "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"]
    with running(SIMULATOR, {"scene": str(tmp_path / "scene.yaml")}, arguments) as process:
        deadline = time.monotonic() + 120
        while not (scans and mounts) and process.poll() is None and time.monotonic() < deadline:
            executor.spin_once(0.1)
    node.destroy_node()
    scan, (mount,) = scans[0], mounts[0].transforms
    assert (scan.header.frame_id, mount.transform.translation.x) == (mount.child_frame_id, 0.25)
    assert (scan.ranges[50], scan.range_min, scan.time_increment) == pytest.approx((1.75, 0.125, 0.001))
