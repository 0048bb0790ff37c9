"""The node under a stream of large point clouds, over DDS: python -m benchmarks.clouds [--points N] [--rate HZ].

It needs the `ros` extra. The robot drives to and fro in a round room with pillars.
"""

import argparse
import array
import time

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2, PointField

from cfs_planner import Scene
from cfs_planner.ros.convert import header, set_pose
from cfs_planner.ros.inputs.inbox import profile
from cfs_planner.ros.simulation.processes import PLANNER, isolate, running
from cfs_planner.sim.simulator import Simulator

SECONDS, PERIOD, LEGS = 20.0, 0.05, 5


def room(count, rng):
    """Floor, a round wall at 3.5 m and some pillars, with 32 bytes a point."""
    turn, on_floor = np.exp(2j * np.pi * rng.random(count)), rng.random(count) < 0.5
    wall = np.where(np.abs(np.angle(turn**6) - 2) < 0.3, 2.0, 3.5)
    place = turn * (np.where(on_floor, rng.uniform(0.15, 1, count), 1) * wall + rng.normal(0, 0.01, count))
    points = np.zeros((count, 8), np.float32)
    points[:, :3] = np.column_stack([place.real, place.imag, np.where(on_floor, 0, rng.uniform(0, 2.5, count))])
    fields = [PointField(name=name, offset=4 * k, datatype=7, count=1) for k, name in enumerate("xyz")]
    layout = {"height": 1, "width": count, "point_step": 32, "row_step": points.nbytes}
    return PointCloud2(fields=fields, data=array.array("B", points.tobytes()), **layout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=100_000)
    parser.add_argument("--rate", type=float, default=15.0)
    parser.add_argument("--reliable", action="store_true", help="publish reliably, and not best-effort")
    options = parser.parse_args()
    isolate()
    rclpy.init(args=[])
    node, commands, reports = rclpy.create_node("feeder"), [], []
    simulator = Simulator(Scene(start=(0, 0), goal=(0, 0), robot={"radius": 0.3}))
    simulator.advance(0.01)  # loads its kernels
    began = time.monotonic()
    clouds = [room(options.points, np.random.default_rng(seed)) for seed in range(3)]
    odom, goal = node.create_publisher(Odometry, "odom", 5), node.create_publisher(PoseStamped, "goal_pose", 1)
    points = node.create_publisher(PointCloud2, "points", profile(5, options.reliable))

    def send_cloud():
        clouds.append(clouds.pop(0))
        clouds[0].header = header(time.time(), "odom")
        points.publish(clouds[0])

    def send_odometry():
        simulator.advance(max(time.monotonic() - began - simulator.time, 1e-4))
        message = Odometry(header=header(time.time(), "odom"), child_frame_id="base_link")
        set_pose(message.pose.pose, *simulator.pose)
        message.twist.twist.linear.x, _, message.twist.twist.angular.z = map(float, simulator.velocity)
        odom.publish(message)

    def on_command(message):
        commands.append(time.monotonic())
        simulator.command((message.linear.x, 0.0, message.angular.z))

    def on_report(message):
        reports.append({pair.key: pair.value for pair in message.status[0].values})

    def spin(seconds, done=lambda: False):
        end = time.monotonic() + seconds
        while time.monotonic() < end and not done():
            rclpy.spin_once(node, timeout_sec=0.05)

    node.create_timer(1 / options.rate, send_cloud)
    node.create_timer(0.02, send_odometry)
    node.create_subscription(Twist, "cmd_vel", on_command, 100)
    node.create_subscription(DiagnosticArray, "/diagnostics", on_report, 100)
    parameters = {"robot.radius": 0.3, "cloud_topics": ["points"], "enable_stamped_cmd_vel": False}
    with running(PLANNER, parameters, ["--log-level", "error"]):
        spin(600, lambda: reports and reports[-1]["state"] == "idle")
        spin(2)
        del reports[:]
        for leg in range(LEGS):  # each goal is replaced before it is reached, so the commands never pause
            target = PoseStamped(header=header(0, "odom"))
            set_pose(target.pose, 2.5 * (-1) ** leg, 0.0, 0.0)
            goal.publish(target)
            spin(SECONDS / LEGS)
        gaps, last = np.diff(commands), reports[-1]
    print(f"{len(commands)} commands in {gaps.sum() / PERIOD + 1:.0f} periods; longest gap {1e3 * gaps.max():.0f} ms")
    print(f"The last 200 cycles: median {last['cycle_ms_p50']} ms, longest {last['cycle_ms_max']} ms")
    print("Reasons given:", {report["reason"] for report in reports})


if __name__ == "__main__":
    main()
