"""How the robot should be driven."""

from dataclasses import dataclass

from cfs_planner.base.errors import InputError
from cfs_planner.base.records import Record, setting


@dataclass(frozen=True, kw_only=True)
class ControlSettings(Record):
    """Top-level keys of a scene file, and parameters of the node."""

    margin: float = setting(
        0.1, "Clearance to keep from the robot's outline; when driving, at least 0.01", "m", most=100
    )
    min_margin: float | None = setting(
        None,
        "The least clearance from what is fixed. Between it and `margin` it goes slowly, and only where there is no "
        "more room. By default `margin`",
        "m",
        least=0.01,
        most=100,
    )
    goal_tolerance: float = setting(0.1, "How near the goal the robot must come to rest", "m", least=0.005)
    yaw_tolerance: float = setting(0.1, "How near the goal's heading, if it has one", "rad", least=0.005)
    max_deviation: float | None = setting(
        None,
        "From a given path; beyond it the robot waits, and does not go round. No limit by default",
        "m",
        least=0.01,
    )
    control_frequency: float = setting(20.0, "Commands each second", "Hz", least=10, most=100)
    patience: float = setting(
        10.0,
        "Time without progress until it reports `blocked`; three times this among moving obstacles",
        "s",
        least=0.5,
    )
    prediction_doubt: float = setting(
        0.15, "How fast the margin to a moving obstacle grows with prediction time", "m/s", most=5
    )
    personal_space: float = setting(
        0.4,
        "What it leaves to whatever moves or has moved, where there is room; where there is none, it slows",
        "m",
        most=10,
    )
    keep_side: str = setting("right", "The side that it takes when either would do", choices=("right", "left", "none"))
    hidden_speed: float = setting(
        0.0,
        "How fast someone may come out of what it cannot see; it is then clear of them or at rest. 0 is off",
        "m/s",
        most=10,
    )
    priority: float = setting(0.0, "Among robots that share their intents, the higher goes first", least=-1e6, most=1e6)
    unseen_speed: float = setting(0.0, "Speed at which it may enter space that no scan has shown to be free", "m/s")
    odom_timeout: float = setting(0.3, "It stops when odometry is older than this", "s", least=0.01)
    scan_timeout: float = setting(0.5, "It stops when the last scan is older than this", "s", least=0.01)
    track_timeout: float = setting(
        1.0, "It stops when a moving obstacle has not been updated for this long", "s", least=0.01
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_margin is not None and self.min_margin > self.driving_margin:
            raise InputError(f"min_margin ({self.min_margin:g}) is above margin ({self.margin:g})")

    @property
    def period(self) -> float:
        """Seconds from one command to the next."""
        return 1 / self.control_frequency

    @property
    def driving_margin(self) -> float:
        """The margin that a drive keeps. The sweep's guarantee between samples is a share of it, so it is never 0."""
        return max(self.margin, 0.01)

    @property
    def least_margin(self) -> float:
        """The margin that the safety rule demands from what is fixed."""
        return self.min_margin or self.driving_margin
