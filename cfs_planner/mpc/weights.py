"""The weights of the horizon's cost. They are the same for every robot, and no setting."""

from typing import NamedTuple


class Weights(NamedTuple):
    """The unit of cost is one metre that is left to go, for one second. Each file in `costs/` has its equation."""

    terminal: float = 0.5
    """Seconds that the last knot counts for, beyond its own step."""
    overshoot: float = 100.0
    """1/m, on the distance by which the last knot is past the end."""
    searched: float = 0.3
    """1/m, on the distance from a route that was searched, which only says on which side to pass things."""
    given: float = 3.0
    """1/m, on the distance from a given path."""
    path: float = 10.0
    """1/m, on the distance from the tube about a given path."""
    heading: float = 0.15
    """m/rad², on the angle to the route."""
    facing: float = 1.0
    """m/rad², likewise on a given path, and for an omni base, which would otherwise not look where it goes."""
    posed: float = 12.0
    """m/rad², on the angle to a heading that an omnidirectional robot is asked to hold."""
    arrival: float = 0.15
    """m, for each tolerance by which the end is missed."""
    acceleration: float = 0.03
    """s², over the robot's limit."""
    yaw_acceleration: float = 0.04
    """m s² / rad, over the robot's limit."""
    yaw_rate: float = 0.05
    """s³ / rad², for each m/s."""
    jerk: float = 0.1
    """m, on the jerk over its limit."""
    steering: float = 0.02
    """m s² / rad²."""
    traction: float = 8.0
    """s⁷ / (m rad³), on braking and turning at once."""
    ample: float = 0.25
    """m beyond the margin, from which more clearance is worth nothing."""
    clearance: float = 3.0
    """s/m², on what is missing of that."""
    braking_room: float = 600.0
    """1/m, on what is missing of the room that the speed calls for."""
    room_per_speed: float = 0.04
    """s: that room for each m/s."""
    room_per_error: float = 0.2
    """s²: and for each m/s times each rad/s by which the base turns otherwise than modelled."""
    room_per_slide: float = 0.04
    """s²: and for each m/s² sideways, on tyres that may slide."""
    room_per_turn: float = 0.2
    """m s² / rad²: and for each rad/s of turn times that error, since such a base also drifts as it turns."""
    moving_ample: float = 0.1
    """As `ample`, beyond the personal space of what moves."""
    moving_clearance: float = 100.0
    """1/m, on what is missing of that."""
    moving_margin: float = 2000.0
    """1/m, on what is missing of the margin from what moves."""
    headway: float = 0.3
    """s of its way that count as a part of what moves, so that the robot is out of that way in good time."""
    courtesy: float = 30.0
    """s² / m, on the speed inside someone's personal space."""
    position_step: float = 0.1
    """1/m, on an iteration's step."""
    heading_step: float = 0.2
    """m/rad², likewise."""


WEIGHTS = Weights()
