"""How much clearance a robot must keep that is already inside its margin."""

import math

_ELSEWHERE = 0.1  # m of motion between two looks, after which the last one says nothing


class Allowance:
    """A robot inside the margin may use 40% of the clearance that it has, down to 5 mm, in order to turn away.

    What it has used up is not granted again, or it could creep ever closer. But a change in clearance that its own
    motion cannot explain is the obstacle's doing, and the requirement moves along with that.
    """

    def __init__(self) -> None:
        self._inside: tuple[float, float, float, float, float] | None = None

    def required(self, margin: float, gap: float, x: float, y: float, yaw: float, swing: float) -> float:
        """The clearance in metres that plans must keep, for a robot with `gap` at a pose. `swing` is its Body's."""
        if gap >= margin:
            self._inside = None
            return margin
        required = max(0.6 * gap, min(gap - 1e-4, 0.005), 1e-4)
        if self._inside is not None:
            before, old_gap, old_x, old_y, old_yaw = self._inside
            moved = math.hypot(x - old_x, y - old_y) + swing * abs(math.remainder(yaw - old_yaw, math.tau))
            unexplained = math.copysign(max(abs(gap - old_gap) - moved, 0.0), gap - old_gap)
            if moved < _ELSEWHERE:
                required = max(required, min(before + unexplained, gap - 1e-4))
        self._inside = required, gap, x, y, yaw
        return required
