"""Takes occupancy grids into the world."""

from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node

from cfs_planner.base.errors import InputError
from cfs_planner.geometry.grid import Grid
from cfs_planner.messages.frames import Frames
from cfs_planner.messages.rigid import LEVEL, Rigid, seconds
from cfs_planner.messages.transforms import Unresolved
from cfs_planner.perception.world import World
from cfs_planner.ros.inputs.inbox import Inbox

try:
    from map_msgs.msg import OccupancyGridUpdate
except ImportError:
    OccupancyGridUpdate = None


class GridInput:
    """One grid topic, and its `_updates` topic where `map_msgs` is installed. A `rolling` one is a window."""

    def __init__(self, node: Node, topic: str, frames: Frames, world: World, rolling: bool = False) -> None:
        self._frames, self._world, self._rolling = frames, world, rolling
        self.inbox = Inbox(node, OccupancyGrid, topic, 1, latched=True)
        self._updates = OccupancyGridUpdate and Inbox(node, OccupancyGridUpdate, f"{self.inbox.name}_updates", 50)
        self._message: OccupancyGrid | None = None
        self._heard = 0.0
        self._rule: tuple[int, bool] | None = None
        """What the grid in the world was made with; None if it has to be made anew."""
        self._fault = ""

    def fault(self, now: float, timeout: float) -> str:
        """Why the grid cannot be relied on, or "". A `timeout` of 0 means that it never grows stale."""
        if self._message is None:
            return f"nothing has arrived on {self.inbox.name} yet" if self.inbox.has_publisher else ""
        if timeout and now - self._heard > timeout:
            return f"{self.inbox.name} has not been updated for {timeout:g} s"
        return self._fault and f"{self.inbox.name}: {self._fault}"

    def read(self, now: float, threshold: int, unknown_is_occupied: bool) -> None:
        """Take in what has arrived. Cells of `threshold` or more are obstacles."""
        for message in self.inbox.take(newest=1):
            self._message, self._heard, self._rule = message, now, None
        updates = self._updates.take() if self._updates else []
        if self._message is None or (self._rule == (threshold, unknown_is_occupied) and not updates):
            return
        self._rule, self._fault = (threshold, unknown_is_occupied), ""
        try:
            info, cells = self._message.info, _cells(self._message, self._message.info)
            stamp = seconds(self._message.header.stamp)
            for update in updates:
                if not 0 < seconds(update.header.stamp) < stamp:
                    _patch(cells, update)
                    self._heard = now
            frame, anchor = self._frames.locate(self._message.header.frame_id, stamp or None)
            origin = frame.then(Rigid.of(info.origin.position, info.origin.orientation))
            if origin.up < LEVEL:
                raise InputError("it does not lie level")
            occupied = (cells >= threshold) | (cells < 0) if unknown_is_occupied else cells >= threshold
            grid = Grid(occupied, info.resolution, origin.planar)
            self._world.see_grid(grid, self.inbox.name, anchor, self._rolling, repeats=self._rolling)
        except InputError as error:
            self._fault = str(error)
            self._rule = None if isinstance(error, Unresolved) else self._rule


def _cells(message: Any, size: Any) -> np.ndarray:
    """A view of a message's cells."""
    if len(message.data) != size.width * size.height or not len(message.data):
        raise InputError(f"it has {len(message.data)} cells, but a size of {size.width} by {size.height}")
    return np.frombuffer(message.data, np.int8).reshape(size.height, size.width)


def _patch(cells: np.ndarray, update: Any) -> None:
    if update.width and update.height:
        window = cells[max(update.y, 0) : update.y + update.height, max(update.x, 0) : update.x + update.width]
        if window.shape != (update.height, update.width):
            raise InputError("an update lies outside it")
        window[:] = _cells(update, update)
