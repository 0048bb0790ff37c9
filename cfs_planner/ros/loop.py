"""Runs a node: its periodic work on the main thread, and its callbacks on another, never both at once.

One wake-up of rclpy's executor costs about as much as a whole control cycle, so the cycle is not one of its timers.
"""

import signal
import threading
import time

from rclpy.executors import ShutdownException, SingleThreadedExecutor, TimeoutException
from rclpy.node import Node

UPKEEP = 0.5  # s; looking for publishers and reporting cost more than a cycle
_POLL = 0.003  # s between looks at simulated time
_LAST_WORDS = 0.2  # s for the zero command and an action's result to leave


class PeriodicNode(Node):
    """A node that can be run. It overrides what it needs."""

    period: float

    def pace(self) -> float | None:
        """The simulated time that the period counts in, or None for the wall clock."""
        return None

    def tick(self) -> None:
        """The work of one period."""

    def upkeep(self) -> None:
        """Work for every UPKEEP seconds of the wall clock, so also while simulated time is slow or paused."""

    def close(self) -> None:
        """Say the last words."""


def run(node: PeriodicNode) -> None:
    """Run a node until SIGINT, SIGTERM, SIGHUP or an exception. It is closed in every case."""
    endings: list[object] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, frame: endings.append(received))
    executor, turn = SingleThreadedExecutor(), threading.Lock()
    executor.add_node(node)
    callbacks = threading.Thread(target=_serve, args=(executor, turn, endings), name="callbacks", daemon=True)
    callbacks.start()
    try:
        _tick(node, turn, endings)
    finally:
        with turn:
            node.close()
        time.sleep(_LAST_WORDS)
        executor.shutdown(1.0)
        callbacks.join(1.0)
        node.destroy_node()
        node.context.try_shutdown()
    if isinstance(endings[0], Exception):
        raise endings[0]


def _tick(node: PeriodicNode, turn: threading.Lock, endings: list[object]) -> None:
    due = upkept = time.monotonic()
    while not endings:
        if time.monotonic() - upkept >= UPKEEP:
            upkept = time.monotonic()
            with turn:
                node.upkeep()
        simulated = node.pace()
        now = time.monotonic() if simulated is None else simulated
        if 0 < due - now <= 2 * node.period:
            time.sleep(due - now if simulated is None else _POLL)
            continue
        # After a delay or a jump it does not catch up, so that commands never come much closer than a period.
        due = due + node.period if 0 <= now - due < node.period / 2 else now + node.period
        with turn:
            node.tick()
        if simulated is not None or time.monotonic() >= due:
            time.sleep(_POLL / 10)  # the callbacks get a turn, however late the next period is


def _serve(executor: SingleThreadedExecutor, turn: threading.Lock, endings: list[object]) -> None:
    while True:
        try:
            handler, _, _ = executor.wait_for_ready_callbacks()
            with turn:
                handler()
            if (error := handler.exception()) is not None:
                raise error
        except ShutdownException:
            return
        except TimeoutException:
            continue
        except Exception as error:
            endings.append(error)
            return
