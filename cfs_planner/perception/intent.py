"""What one robot tells the others."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cfs_planner.base.arrays import Floats, Pose, number, table
from cfs_planner.base.errors import InputError, brief, within
from cfs_planner.base.jit import kernel
from cfs_planner.base.limits import MAX_FOOTPRINT_VERTICES
from cfs_planner.geometry.convex import hull, moved, placed, wrap
from cfs_planner.geometry.prediction import STEP

PLAN_POSES = 13
ROUTE_POINTS = 32
LONGEST_NAME = 100
MOST_YIELDED_TO = 8
_LARGEST = 20.0  # m from a robot's origin to its outline
_FASTEST = 15.0  # m/s, and rad/s


@dataclass(frozen=True, eq=False, kw_only=True)
class Intent:
    """All is in the frame and on the clock of a controller. Lengths are in m."""

    name: str
    token: int
    """Drawn at random by each controller, which tells two of one name apart."""
    time: float
    outline: Floats
    """(k, 2): convex, about the robot's origin. The robot reaches `radius` beyond it."""
    radius: float
    plan: Floats
    """(n, 3): its poses from `time` on, 0.25 s apart. After the last it stands."""
    route: Floats = field(default_factory=lambda: np.empty((0, 3)))
    """(m, 3): points (x, y) from where it is toward its goal, and the free width across each. Empty while idle."""
    priority: float = 0.0
    yields_to: tuple[int, ...] = ()
    """The tokens of those that it keeps out of the way of."""
    halts_for: tuple[int, ...] = ()
    """And of those that it stops for on its route, before a crossing."""
    waited: float = 0.0
    """The seconds for which it has done so since it last got on."""
    insists: bool = False
    """Set while it cannot make way."""

    @property
    def pose(self) -> Pose:
        """Where it was at `time`."""
        x, y, yaw = self.plan[0].tolist()
        return x, y, yaw

    @cached_property
    def half_width(self) -> float:
        """The farthest that it reaches to either side."""
        return float(np.abs(self.outline[:, 1]).max()) + self.radius

    @cached_property
    def size(self) -> float:
        """The farthest that it reaches at all."""
        return float(np.hypot(*self.outline.T).max()) + self.radius

    def moved(self, x: float, y: float, yaw: float) -> "Intent":
        """The same in another frame: p ← R(yaw) p + (x, y)."""
        route = np.column_stack([placed(self.route[:, :2].copy(), x, y, yaw), self.route[:, 2]])
        return replace(self, plan=moved(self.plan, x, y, yaw), route=route)

    def checked(self) -> "Intent":
        """A copy that is sure to be usable, or an InputError that says what is wrong."""
        if not (isinstance(self.name, str) and 0 < len(self.name) <= LONGEST_NAME and self.name.isprintable()):
            raise InputError(f"name: expected up to {LONGEST_NAME} printable letters, got {brief(self.name)}")
        are_lists = isinstance(self.yields_to, tuple | list) and isinstance(self.halts_for, tuple | list)
        tokens = [self.token, *self.yields_to, *self.halts_for] if are_lists else [None]
        if len(tokens) > MOST_YIELDED_TO + 1 or not all(type(token) is int for token in tokens):
            raise InputError(f"token, yields_to, halts_for: expected a whole number, and up to {MOST_YIELDED_TO} more")
        if not (isinstance(self.time, int | float) and abs(self.time) < 1e12):
            raise InputError(f"time: expected a number, got {brief(self.time)}")
        with within("radius, priority, waited"):
            radius, priority, waited = number(self.radius), number(self.priority), number(self.waited)
        with within("outline"):
            outline = hull(table(self.outline, 2, most=MAX_FOOTPRINT_VERTICES))
            if not 0 <= radius <= _LARGEST - np.abs(outline).max():
                raise InputError(f"with its radius, it must reach from 0 to {_LARGEST:g} m")
        with within("plan"):
            plan = table(self.plan, 3, most=PLAN_POSES)
            if _longest_step(plan) > _FASTEST * STEP:
                raise InputError(f"it is faster than {_FASTEST:g} m/s")
        with within("route"):
            is_empty = isinstance(self.route, np.ndarray | list | tuple) and np.shape(self.route)[:1] == (0,)
            route = np.empty((0, 3)) if is_empty else table(self.route, 3, most=ROUTE_POINTS)
            if len(route) == 1:
                raise InputError("it needs two points, or none")
        numbers = {"radius": radius, "priority": priority, "waited": waited, "time": float(self.time)}
        arrays = {"outline": outline, "plan": plan, "route": route}
        others = {"yields_to": tuple(self.yields_to), "halts_for": tuple(self.halts_for)}
        return replace(self, **numbers, **arrays, **others, insists=bool(self.insists))  # type: ignore[arg-type]


@kernel
def _longest_step(plan: Floats) -> float:
    """Along any axis, once the yaws have been unwrapped in place."""
    longest = 0.0
    for k in range(1, len(plan)):
        plan[k, 2] = plan[k - 1, 2] + wrap(plan[k, 2] - plan[k - 1, 2])
        for axis in range(3):
            longest = max(longest, abs(plan[k, axis] - plan[k - 1, axis]))
    return longest
