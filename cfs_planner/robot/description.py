"""The robot, as its owner describes it. Launch files import this, in a Python that may lack Numba and Shapely."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cfs_planner.base.arrays import Floats, table
from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_FOOTPRINT_VERTICES
from cfs_planner.base.records import Record, setting

if TYPE_CHECKING:
    from cfs_planner.geometry.body import Body


def _footprint(value: Any) -> tuple[tuple[float, ...], ...]:
    import shapely

    from cfs_planner.geometry.polygons import tidy

    points = table(value, 2, most=MAX_FOOTPRINT_VERTICES)
    ring = tidy(points)
    if len(ring) < 3 or not shapely.Polygon(ring).is_valid or shapely.Polygon(ring).area < 1e-4:
        raise InputError("must be a polygon that has an area and does not cross itself")
    if np.abs(points).max() > 20:
        raise InputError(f"reaches {np.abs(points).max():g} m from the robot's origin; the unit is metres")
    return tuple(map(tuple, points.tolist()))


@dataclass(frozen=True, kw_only=True)
class Robot(Record):
    """The `robot` section of a scene file, and the `robot.*` parameters. It turns about its origin."""

    drive: str = setting("differential", "How it moves", choices=("differential", "omni", "ackermann"))
    radius: float | None = setting(None, "For a round robot; give this or `footprint`", "m", least=0.01, most=20)
    footprint: tuple[tuple[float, ...], ...] | None = setting(
        None, "Its outline `[[x, y], ...]`, x forward; any simple polygon", "m", read=_footprint
    )
    max_speed: float = setting(0.5, "Limit on the speed in any direction", "m/s", least=0.01, most=30)
    max_reverse_speed: float = setting(0.0, "Limit on the speed backward; 0 never reverses", "m/s")
    max_sideways_speed: float | None = setting(
        None, "Of an `omni` drive; by default `max_speed`", "m/s", least=0.01, most=30
    )
    max_yaw_rate: float = setting(1.0, "Limit on the rate of turn; 0 for an `omni` drive that cannot", "rad/s", most=30)
    max_acceleration: float = setting(1.0, "Limit on speeding up, along each axis", "m/s²", least=0.01, most=100)
    max_deceleration: float | None = setting(
        None, "Limit on braking; by default `max_acceleration`", "m/s²", least=0.01, most=100
    )
    max_yaw_acceleration: float = setting(
        2.0, "Limit on the change of the rate of turn", "rad/s²", least=0.01, most=300
    )
    max_lateral_acceleration: float | None = setting(
        None,
        "Limit on speed times rate of turn; by default none until the base may slide",
        "m/s²",
        least=0.01,
        most=100,
    )
    max_jerk: float | None = setting(
        None, "Limit on the change of acceleration; none by default. Safety outranks it", "m/s³", least=0.05, most=1e4
    )
    min_speed: float = setting(0.0, "The least speed command that moves the base", "m/s")
    min_yaw_rate: float = setting(0.0, "The least turn command that moves the base", "rad/s")
    wheelbase: float | None = setting(None, "Of an `ackermann` drive, between its axles", "m", least=0.01, most=30)
    max_steering_rate: float | None = setting(
        None, "Of an `ackermann` drive's front wheels; it needs `wheelbase`", "rad/s", least=0.01, most=100
    )
    min_turning_radius: float = setting(0.0, "Of an `ackermann` drive, at the origin (the rear axle)", "m", most=100)
    command_delay: float = setting(
        0.0, "From sending a command until the robot acts on it. A longer delay is learnt while driving", "s", most=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.radius is None) == (self.footprint is None):
            raise InputError("give either radius or footprint" + ("" if self.radius is None else ", not both"))
        if self.max_reverse_speed > self.max_speed:
            raise InputError(f"max_reverse_speed ({self.max_reverse_speed:g}) is above max_speed ({self.max_speed:g})")
        if self.drive == "ackermann" and self.min_turning_radius < 0.01:
            raise InputError("min_turning_radius: an ackermann drive needs one of at least 0.01 m")
        for name in ("min_turning_radius", "wheelbase", "max_steering_rate"):
            if self.drive != "ackermann" and getattr(self, name):
                raise InputError(f"{name}: only an ackermann drive has one, and this drive is {self.drive}")
        if self.drive != "omni" and self.max_sideways_speed:
            raise InputError(f"max_sideways_speed: only an omni drive has one, and this drive is {self.drive}")
        if self.max_yaw_rate < 0.01 and (self.max_yaw_rate or self.drive != "omni"):
            raise InputError(f"max_yaw_rate: must be at least 0.01, or 0 for an omni drive, got {self.max_yaw_rate:g}")
        if self.max_steering_rate and not self.wheelbase:
            raise InputError("max_steering_rate: it needs wheelbase, which relates the steering angle to the path")
        if self.drive == "ackermann" and self.min_yaw_rate:
            raise InputError("min_yaw_rate: an ackermann drive turns by steering, and has none; set min_speed")
        limited = [("min_speed", "max_speed"), ("min_yaw_rate", "max_yaw_rate")]
        limited += [("min_speed", "max_sideways_speed")] * bool(self.max_sideways_speed)
        for low, high in limited + [("min_speed", "max_reverse_speed")] * bool(self.max_reverse_speed):
            if (least := getattr(self, low)) > (most := getattr(self, high)):
                raise InputError(f"{low} ({least:g}) is above {high} ({most:g}), so the base could not move")

    def outline(self) -> Floats:
        """The footprint (n, 2); for a round robot, points on its circle and one spoke that shows its heading."""
        rim = self.body.rim
        return np.vstack([rim, rim[0], (0, 0)]) if self.footprint is None else np.array(self.footprint)

    @cached_property
    def body(self) -> "Body":
        """The outline in the form that the kernels take."""
        from cfs_planner.geometry.body import polygon_body, round_body

        return polygon_body(np.array(self.footprint)) if self.radius is None else round_body(self.radius)
