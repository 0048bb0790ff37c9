"""Lets a robot leave the cells of a grid that it overlaps, as after localisation has put it in a keep-out zone.

The grids are dented: about the robot, their cells are shifted by the least that frees it. The dent only ever gets
shallower, so the robot can leave by the nearest way, and can go no deeper.
"""

import math
from collections.abc import Callable

import numpy as np

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.geometry.body import Body

_DIRECTIONS = 16
_STEP = 0.02  # m of depth
_DEEPEST = 0.5  # m beyond the robot's own size; from further in, it is no error of localisation
_SLOPE = 0.4  # m of depth that the dent loses for each metre from the robot
_FLAT = 0.2  # m beyond the outline, within which it has its full depth


class Dent:
    """`depth` is in m, and 0 while there is none."""

    def __init__(self) -> None:
        self.depth = self._flat = 0.0
        self._outward: Floats = np.zeros(2)
        self._centre: Floats = np.zeros(2)

    def update(self, body: Body, pose: Pose, overlaps: bool, is_free: Callable[[float, float], bool]) -> None:
        """`is_free(x, y)` says if the grids have room for the robot there. If it `overlaps`, the dent begins anew."""
        self._centre, self._flat = np.array(pose[:2]), body.swing + body.radius + _FLAT
        if overlaps:
            self.depth, self._outward = _way_out(self._centre, self._flat + _DEEPEST, is_free)
        while self.depth > 0 and is_free(*(self._centre + max(self.depth - _STEP, 0.0) * self._outward).tolist()):
            self.depth = max(self.depth - _STEP, 0.0)

    def pressed(self, discs: Floats) -> Floats:
        """The discs (n, 3) of a grid's cells, shifted in place."""
        if self.depth:
            beyond = np.maximum(np.hypot(*(discs[:, :2] - self._centre).T) - self._flat, 0.0)
            discs[:, :2] -= np.maximum(self.depth - _SLOPE * beyond, 0.0)[:, None] * self._outward
        return discs


def _way_out(centre: Floats, most: float, is_free: Callable[[float, float], bool]) -> tuple[float, Floats]:
    """The distance and the direction to the nearest free place; or 0 if there is none within `most` metres."""
    angles = np.arange(_DIRECTIONS) * math.tau / _DIRECTIONS
    directions, depth = np.column_stack([np.cos(angles), np.sin(angles)]), 0.0
    while depth < most:
        free = [way for way in directions if is_free(*(centre + depth * way).tolist())]
        if free:
            return depth, max(free, key=lambda way: sum(way @ other for other in free))
        depth += max(_STEP, depth / 4)
    return 0.0, directions[0]
