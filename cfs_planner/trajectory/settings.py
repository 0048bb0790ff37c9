"""What a trajectory should be like."""

from dataclasses import dataclass

from cfs_planner.base.arrays import Floats, table, vector
from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_WAYPOINTS
from cfs_planner.base.records import Record, nested, setting
from cfs_planner.cfs.iteration import Stopping


def _pair(value: object) -> tuple[float, ...]:
    return tuple(vector(value, 2).tolist())


@dataclass(frozen=True, kw_only=True)
class Weights(Record):
    """The cost is the weighted sum of six mean squares, each over the trajectory's samples."""

    position: float = setting(0.0, "On the distance from the origin", "1/m²")
    velocity: float = setting(0.0, "On the speed", "s²/m²")
    acceleration: float = setting(1.0, "On the acceleration", "s⁴/m²")
    reference_position: float = setting(0.0, "On the distance from the reference", "1/m²")
    reference_velocity: float = setting(0.0, "On the difference from the reference's velocity", "s²/m²")
    reference_acceleration: float = setting(0.0, "On the difference from the reference's acceleration", "s⁴/m²")

    def __post_init__(self) -> None:
        super().__post_init__()
        if max(vars(self).values()) < 1e-12:
            raise InputError("at least one weight must be above 0, since CFS needs a strictly convex cost")


@dataclass(frozen=True, kw_only=True)
class TrajectorySettings(Record):
    """The `trajectory` section of a scene file."""

    points: int = setting(60, "Waypoints, both ends included", least=5, most=MAX_WAYPOINTS)
    duration: float = setting(10.0, "Time from start to goal", "s", least=1e-3, most=1e6)
    start_velocity: tuple[float, float] = setting((0.0, 0.0), "Fixes the second waypoint", "m/s", read=_pair)
    goal_velocity: tuple[float, float] = setting((0.0, 0.0), "Fixes the last waypoint but one", "m/s", read=_pair)
    clearance: str = setting(
        "swept", "Keep the margin at all times, or as in the paper only at waypoints", choices=("swept", "waypoints")
    )
    seed: str = setting(
        "route", "The first guess; a route is the fallback of `straight`", choices=("route", "straight")
    )
    max_speed: float | None = setting(None, "Limit on the speed between waypoints", "m/s", least=1e-6)
    max_acceleration: float | None = setting(None, "Limit on the acceleration at waypoints", "m/s²", least=1e-6)
    reference: Floats | None = setting(
        None,
        "Points `[[x, y], ...]` at even times, for the reference weights; the straight line if unset",
        "m",
        read=lambda value: table(value, 2, most=MAX_WAYPOINTS),
    )
    weights: Weights = setting(Weights(), "The cost", read=nested(Weights))
    stopping: Stopping = setting(Stopping(), "When the iteration ends", read=nested(Stopping))

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("start_velocity", "goal_velocity"):
            if self.max_speed is not None and abs(complex(*getattr(self, name))) > self.max_speed:
                raise InputError(f"{name} is faster than max_speed, {self.max_speed:g} m/s")
