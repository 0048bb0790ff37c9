"""Two planner nodes in namespaces of their own, and the simulator node."""

import time
from contextlib import ExitStack

import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import String

from cfs_planner.ros.inputs.inbox import profile
from cfs_planner.ros.simulation.processes import PLANNER, SIMULATOR, running
from cfs_planner.ros.simulation.scene_parameters import fleet_parameters

from test.oracle import box

WALLS = (
    {"keep_in": box(-5, -2.5, 5, 2.5)},
    {"polygon": box(-0.3, 0.5, 0.3, 2.5)},
    {"polygon": box(-0.3, -2.5, 0.3, -0.5)},
)
DOOR = {"name": "east", "start": [-2.8, 0, 0], "goal": [4, 0], "obstacles": list(WALLS), "lidar": {"beams": 360}}
DOOR |= {"robots": [{"name": "west", "start": [3.5, 0, 3.14], "goal": [-4, 0]}], "control_frequency": 10.0}
DOOR |= {"robot": {"radius": 0.3, "max_speed": 1.0, "max_reverse_speed": 0.3, "max_acceleration": 1.5}}


def test_two_nodes_take_turns_at_a_door_whatever_else_is_said_on_their_topic(tmp_path):
    (path := tmp_path / "door.yaml").write_text(yaml.safe_dump(DOOR))
    node, executor, said, intents = rclpy.create_node("listener", namespace="door"), SingleThreadedExecutor(), [], []
    node.create_subscription(DiagnosticArray, "/diagnostics", lambda array: said.append(array.status[0]), 100)
    node.create_subscription(String, "fleet", intents.append, profile(50, reliable=False))
    noise = node.create_publisher(String, "fleet", profile(1, reliable=False))
    node.create_timer(0.5, lambda: noise.publish(String(data='{"cfs_intent": 1, "frame": "odom", "at": [NaN]}')))
    executor.add_node(node)

    def messages(name):
        return [status.message for status in said if status.name == f"door/{name}"]

    with ExitStack() as stack:
        stack.callback(node.destroy_node)
        for name, values in fleet_parameters(str(path), "door").items():
            values |= {"calibration_file": "", "priority": float(name == "west")}
            stack.enter_context(running(PLANNER, values, ["-r", f"__ns:=/door/{name}"]))
        stack.enter_context(running(SIMULATOR, {"scene": str(path)}, ["-r", "__ns:=/door"]))
        deadline = time.monotonic() + 150
        while not all("reached" in messages(f"{name}/cfs_planner") for name in ("east", "west")):
            assert time.monotonic() < deadline, [status.message for status in said[-6:]]
            executor.spin_once(0.1)
    assert "waiting: giving way to door/west" in messages("east/cfs_planner")
    assert set(messages("cfs_simulator")) == {"no contact"}
    assert 0 < 5 * max(len(intent.data) for intent in intents) < 5000
