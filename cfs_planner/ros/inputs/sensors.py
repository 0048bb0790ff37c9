"""All the inputs together, and the first reason among them why the robot must not drive."""

import math

from rclpy.node import Node

from cfs_planner.perception.world import World
from cfs_planner.ros.inputs.frames import Frames
from cfs_planner.ros.inputs.grids import GridInput
from cfs_planner.ros.inputs.obstacles import ObstacleInputs
from cfs_planner.ros.inputs.scans import ScanInput
from cfs_planner.ros.settings import NodeSettings, Settings

_LETHAL = 100  # the value of a costmap's obstacles; all below it is inflation


class Sensors:
    """Keeps `world` up to date."""

    def __init__(self, node: Node, frames: Frames, world: World, settings: NodeSettings) -> None:
        self._world = world
        self._obstacles, self._scans = ObstacleInputs(node, frames, world), ScanInput(node, frames, world)
        self._costmap = GridInput(node, "costmap", frames, world)
        self._map = GridInput(node, "map", frames, world) if settings.use_map else None

    def match_publishers(self) -> None:
        """Look at who publishes, and with which QoS."""
        grids = [grid.inbox for grid in (self._costmap, self._map) if grid is not None]
        for inbox in (*self._obstacles.inboxes, self._scans.inbox, *grids):
            inbox.match_publishers()

    def clear(self) -> None:
        """Forget every shape and scan, and the faults that shapes have caused."""
        self._obstacles.clear()
        self._world.clear()

    def collect(self, now: float) -> None:
        """Keep obstacle messages for later, while they cannot be read."""
        self._obstacles.collect(now)

    def read(self, now: float, settings: Settings) -> str:
        """Take in what has arrived. Returns why the picture of the world cannot be relied on, or ""."""
        own, timeout = settings.node, settings.control.scan_timeout
        self._obstacles.lifetime = own.obstacle_timeout or math.inf
        self._obstacles.read(now)
        self._scans.read(now, timeout)
        self._costmap.read(now, _LETHAL, False)
        faults = [
            self._obstacles.fault,
            self._scans.fault(now, timeout, own.require_scan),
            self._costmap.fault(now, own.costmap_timeout),
        ]
        if self._map is not None:
            blind = own.unknown_cells == "occupied" or (own.unknown_cells == "auto" and not self._scans.in_use)
            self._map.read(now, own.occupied_threshold, blind)
            faults.append(self._map.fault(now, 0.0))
        if own.obstacle_silence and abs(now - self._obstacles.last_heard) > own.obstacle_silence:
            faults.append(f"no obstacle message has come for {own.obstacle_silence:g} s")
        return next(filter(None, faults), "")
