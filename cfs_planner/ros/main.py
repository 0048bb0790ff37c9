"""The executables `planner_node`, `simulator_node` and `plugin_node`."""

import logging
import os
import socket
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

from cfs_planner.base.errors import InputError
from cfs_planner.base.process import prepare

_QUIET = 5.0  # s before a warning of the same kind is passed on again


def planner() -> None:
    """Run the planner."""
    _exit(_run("planner_node", "PlannerNode"))


def simulator() -> None:
    """Run the simulator."""
    _exit(_run("simulation.simulator_node", "SimulatorNode"))


def plugin() -> None:
    """Run the process behind the Nav2 plugin, which gives it the plugin's name and those of Nav2's nodes."""
    _exit(_serve_plugin())


def require_ros() -> Any:
    """The rclpy module, or an InputError that says how to get it."""
    try:
        return import_module("rclpy")
    except ImportError as error:
        raise InputError(
            f"ROS 2 is needed ({error}). Source an installation, or install this package's `ros` extra"
        ) from None


def _run(module: str, name: str) -> int:
    try:
        node = _start(module, name)
    except InputError as error:
        print(f"{module.rpartition('.')[2]}: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 0
    from cfs_planner.ros.loop import run

    run(node)
    return 0


def _serve_plugin() -> int:
    from cfs_planner.ros.nav2.channel import DESCRIPTOR, Channel, Kind

    names = sys.argv[1 : [*sys.argv, "--ros-args"].index("--ros-args")]
    try:
        channel = Channel(socket.socket(fileno=DESCRIPTOR)) if len(names) > 2 else None
    except OSError:
        channel = None
    if channel is None:
        print("plugin_node: error: only Nav2's controller_server starts this; see docs/nav2.md", file=sys.stderr)
        return 2
    os.set_inheritable(DESCRIPTOR, False)
    with suppress(EOFError, KeyboardInterrupt):
        try:
            node = _start("nav2.plugin_node", "PluginNode", channel, names[0], names[1:])
            with suppress(EOFError):
                node.serve()
            node.calibration.close()
            node.incidents.close()
        except InputError as error:
            channel.send(Kind.REFUSAL, text=str(error))
            return 2
        node.destroy_node()
        node.context.try_shutdown()
    return 0


def _start(module: str, name: str, *arguments: Any) -> Any:
    """The node, or an InputError."""
    prepare()
    rclpy = require_ros()
    from rclpy.exceptions import InvalidParameterTypeException
    from rclpy.impl.implementation_singleton import rclpy_implementation as core
    from rclpy.signals import SignalHandlerOptions

    try:  # rclpy's own signal handlers would shut DDS down before the last zero command is sent
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node = getattr(import_module(f"cfs_planner.ros.{module}"), name)(*arguments)
    except (core.RCLError, core.UnknownROSArgsError, InvalidParameterTypeException) as error:
        raise InputError(str(error)) from None
    library_log = logging.getLogger("cfs_planner")
    library_log.addHandler(_ToRos(node))
    library_log.propagate = False
    return node


def _exit(code: int) -> None:
    """Leave without waiting for a compilation that may still be running in its thread."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)


class _ToRos(logging.Handler):
    """Passes the library's warnings to the node's log."""

    def __init__(self, node: Any) -> None:
        super().__init__()
        self._logger = node.get_logger()
        self._said: dict[object, float] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self._said = {kind: then for kind, then in self._said.items() if 0 <= record.created - then < _QUIET}
        if record.msg not in self._said:
            self._said[record.msg] = record.created
            self._logger.warning(record.getMessage())


if __name__ == "__main__":
    {"planner": planner, "simulator": simulator, "plugin": plugin}[sys.argv.pop(1)]()
