"""Reads the parameters of Nav2's running nodes, and follows their changes."""

import time
from collections.abc import Sequence
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterEvent
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.node import Node

from cfs_planner.base.errors import InputError
from cfs_planner.ros.inputs.inbox import Inbox

_OTHERS = ("velocity_smoother", "planner_server", "bt_navigator")
_DISCOVERY = 10.0  # s for a node that the server knows of to show here too
_RETRY = 1.0  # s before a node is asked again, since DDS can lose a first reply
_SCALARS = (None, "bool_value", "integer_value", "double_value", "string_value")
_ARRAYS = ("byte_array_value", "bool_array_value", "integer_array_value", "double_array_value", "string_array_value")


class RemoteParameters:
    """`names` are the full ones of the server, its costmap and the other nodes that it knows of.

    `values` has the parameters of each by its role. One of the other nodes that starts later announces its own.
    """

    def __init__(self, node: Node, names: Sequence[str]) -> None:
        self._node, self._roles = node, {names[0]: "controller_server", names[1]: "local_costmap"}
        self._roles |= {f"{node.get_namespace().rstrip('/')}/{role}": role for role in _OTHERS}
        self._events = Inbox(node, ParameterEvent, "/parameter_events", 1000)
        self.values: dict[str, dict[str, Any]] = {role: {} for role in self._roles.values()}
        for name, role in self._roles.items():
            self._expected_until = time.monotonic() + _DISCOVERY * (name in names)
            try:
                self.values[role] = self._get(name, self._call(name, ListParameters, "list_parameters").result.names)
            except InputError:
                if role not in _OTHERS:
                    raise
        for client in list(node.clients):
            node.destroy_client(client)

    def update(self) -> bool:
        """Take in the changes that have been announced. Returns whether there were any."""
        changed = False
        for event in self._events.take():
            for each in (*event.new_parameters, *event.changed_parameters) if event.node in self._roles else ():
                values = self.values[self._roles[event.node]]
                if each.value.type and values.get(each.name) != (value := _plain(each.value)):
                    values[each.name], changed = value, True
        return changed

    def _get(self, name: str, keys: list[str]) -> dict[str, Any]:
        """rclcpp answers with nothing if one of the keys is declared without a value, so then it asks for halves."""
        found = self._call(name, GetParameters, "get_parameters", names=keys).values
        if len(found) == len(keys):
            return {key: _plain(value) for key, value in zip(keys, found, strict=True) if value.type}
        half = len(keys) // 2
        return self._get(name, keys[:half]) | self._get(name, keys[half:]) if half else {}

    def _is_there(self, name: str) -> bool:
        return any(f"{space.rstrip('/')}/{each}" == name for each, space in self._node.get_node_names_and_namespaces())

    def _call(self, name: str, kind: Any, service: str, **fields: Any) -> Any:
        """A node that is there may be busy for long: the planner server does not answer until it has a first pose."""
        node, path = self._node, f"{name}/{service}"
        client = next((each for each in node.clients if each.srv_name == path), None) or node.create_client(kind, path)
        while time.monotonic() < self._expected_until or self._is_there(name):
            if client.service_is_ready():
                future, deadline = client.call_async(kind.Request(**fields)), time.monotonic() + _RETRY
                while not future.done() and time.monotonic() < deadline:
                    rclpy.spin_once(node, timeout_sec=_RETRY)  # spin_until_future_complete leaves a task in the queue
                if future.done():
                    return future.result()
            time.sleep(0.02)
        raise InputError(f"the node {name} cannot be found, so the robot is not known")


def _plain(value: Any) -> Any:
    if value.type < len(_SCALARS):
        return getattr(value, str(_SCALARS[value.type]))
    return list(getattr(value, _ARRAYS[value.type - len(_SCALARS)]))
