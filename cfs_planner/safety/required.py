"""The clearance that the gate demands from fixed obstacles."""

import math

from cfs_planner.base.arrays import Pose
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.poses import apart

_KEPT_SHARE, _LEAST_KEPT = 0.6, 0.005  # inside the margin, it keeps this share of its clearance, and these metres
_HAIR = 1e-4  # m that is always required, and at first left to move in
_ROUNDING = 1e-9  # m by which the same clearance may differ when it is measured again
_ELSEWHERE = 0.1  # m of motion between two looks, after which the last one says nothing


class RequiredClearance:
    """It is the margin, unless the robot is inside it and has to turn away.

    Clearance that it has used up is not granted again, or it could creep ever closer. But a change that its own motion
    cannot explain is the obstacle's doing, and the requirement moves along with that.
    """

    def __init__(self) -> None:
        self._inside: tuple[float, float, Pose] | None = None

    def update(self, body: Body, margin: float, gap: float, pose: Pose) -> float:
        """The requirement in metres, for a robot that has `gap` metres of clearance at a pose."""
        if gap >= margin:
            self._inside = None
            return margin
        required = max(_KEPT_SHARE * gap, min(gap - _HAIR, _LEAST_KEPT), _HAIR)
        if self._inside is not None:
            before, old_gap, old_pose = self._inside
            far, turned = apart(pose, old_pose)
            moved = far + body.swing * turned
            unexplained = math.copysign(max(abs(gap - old_gap) - moved, 0.0), gap - old_gap)
            if moved < _ELSEWHERE:
                required = max(required, min(before + unexplained, gap - _ROUNDING))
        self._inside = required, gap, pose
        return required
