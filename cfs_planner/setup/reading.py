"""Parameters, each with where it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cfs_planner.setup.settings import Settings, defaults, rules, settings_from

ASSUMED = "assumed"
"""The source of a value that nothing gave."""


@dataclass
class Reading:
    """What was found out. `values` holds only that; the other parameters keep their defaults."""

    values: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    """For each of `values`, where it came from."""
    doubts: list[tuple[str, str]] = field(default_factory=list)
    """A parameter, and what had to be assumed about it."""
    padding: float = 0.0
    """m; the clearance that Nav2 adds to the outline. It is no part of the outline in `values`."""
    own: set[str] = field(default_factory=set)
    """The parameters that the owner has set for this planner."""

    @property
    def assumed(self) -> list[str]:
        """What had to be assumed, a line each."""
        return [f"{name}: {text}" for name, text in self.doubts]

    @property
    def has_outline(self) -> bool:
        """Whether a radius or a footprint was found."""
        return "robot.radius" in self.values or "robot.footprint" in self.values

    def settings(self) -> Settings:
        """The values, validated and completed with the defaults."""
        return settings_from(defaults() | self.values)

    def take(self, name: str, value: Any, source: str) -> None:
        """Set a parameter. A number is brought into the parameter's range, and its source then says so."""
        if isinstance(value, float):
            rule = rules()[name]
            if (allowed := float(min(max(value, rule.least), rule.most))) != value:
                value, source = allowed, f"{source} is {value:g}, and this is the nearest allowed"
        self.values[name], self.sources[name] = value, source

    def offer(self, name: str, value: Any, source: str, replace: bool = False) -> None:
        """Set a parameter that has no value yet, or `replace` one and the doubts about it. The owner's own stays."""
        if name not in self.own and (replace or name not in self.values):
            self.settle(name)
            self.take(name, value, source)

    def assume(self, name: str, text: str) -> None:
        """Note an assumption about a parameter."""
        if (name, text) not in self.doubts:
            self.doubts.append((name, text))

    def settle(self, *names: str) -> None:
        """Forget these parameters' values and the doubts about them."""
        self.doubts = [doubt for doubt in self.doubts if doubt[0] not in names]
        for name in names:
            self.values.pop(name, None)
            self.sources.pop(name, None)

    def override(self, own: Mapping[str, Any], source: str) -> None:
        """Let the owner's own parameters win, also over the values that would contradict them."""
        self.settle(*own)
        if "robot.radius" in own or own.get("robot.footprint"):
            self.settle("robot.radius", "robot.footprint")
        if "scan_topics" in own and "require_scan" not in own:  # those that are named are required anyway
            self.settle("require_scan")
        if "robot.drive" in own:
            self.settle("robot.min_yaw_rate" if own["robot.drive"] == "ackermann" else "robot.min_turning_radius")
            self.settle(*["robot.max_sideways_speed"] * (own["robot.drive"] != "omni"))
        # On its own, max_acceleration limits the braking too, and margin is the least clearance too.
        for name, capped in [("robot.max_acceleration", "robot.max_deceleration"), ("margin", "min_margin")]:
            if isinstance(own.get(name), float | int) and capped in self.values and own[name] < self.values[capped]:
                self.settle(capped)
        self.values |= own
        self.own |= own.keys()
        self.sources |= dict.fromkeys(own, source)
