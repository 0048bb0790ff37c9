"""Takes the lethal cells that the plugin sends into the world. This file needs no ROS."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats, vector
from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_CELLS
from cfs_planner.geometry.grid import Grid
from cfs_planner.messages.frames import Frames
from cfs_planner.messages.rigid import Rigid
from cfs_planner.perception.world import World
from cfs_planner.ros.nav2.channel import Message

_REFRESH = 1.0  # s; cells are sent only when they change, and after a jump of the odometry they must be sighted again


class CostmapInput:
    """The server sees to it that its costmap is current."""

    def __init__(self, frames: Frames, world: World) -> None:
        self._frames, self._world = frames, world
        self._message: Message | None = None
        self._seen_at = -math.inf

    def take(self, message: Message) -> None:
        """Take a message of the kind CELLS."""
        self._message, self._seen_at = message, -math.inf

    def read(self, now: float, repeats: bool) -> str:
        """Bring the world up to date. Returns why that is not possible, or "". `repeats` is as in `see_grid`."""
        if self._message is not None and abs(now - self._seen_at) > _REFRESH:
            try:
                x, y, resolution, columns, rows = vector(self._message.numbers[:5]).tolist()
                cells = _cells(int(rows), int(columns), self._message.numbers[5:])
                frame, anchor = self._frames.locate(self._message.text, None)
                grid = Grid(cells, resolution, frame.then(Rigid.level_at(x, y, 0.0)).planar)
            except InputError as error:
                return f"the local costmap: {error}"
            self._world.see_grid(grid, "local_costmap", anchor, window=True, repeats=repeats)
            self._seen_at = now
        return ""


def _cells(rows: int, columns: int, edges: Floats) -> np.ndarray:
    """A table that is free up to the first of the `edges`, and changes at each."""
    if min(rows, columns) < 1 or rows * columns > MAX_CELLS:
        raise InputError(f"it has {columns} by {rows} cells, and may have from 1 to {MAX_CELLS}")
    runs = np.diff(np.concatenate([[0], np.floor(edges), [rows * columns]]))
    if not (runs >= 0).all():
        raise InputError("its cells are not in order")
    return np.repeat(np.arange(len(runs)) % 2 == 1, runs.astype(np.int64)).reshape(rows, columns)
