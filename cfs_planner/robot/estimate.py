"""What the first stage of a cycle knows of the robot."""

from typing import NamedTuple

from cfs_planner.base.arrays import Floats
from cfs_planner.robot.dead_band import DeadBand
from cfs_planner.robot.limits import REST, Limits, Velocity
from cfs_planner.robot.odometry import Odometry
from cfs_planner.robot.response import Response


class Wanted(NamedTuple):
    """The last command as planned, before any dead band; what it changed by each second; and a car's curvature."""

    velocity: Velocity = REST
    acceleration: tuple[float, float] = (0.0, 0.0)
    curvature: float = 0.0


class Estimate(NamedTuple):
    """The robot in one cycle. Its knots count time from `delay` seconds after `now`."""

    now: float
    delay: float
    period: float
    """The seconds that the next command is planned for: the control period, or what cycles really take."""
    hold: float
    """The seconds for which it may stay in force."""
    odometry: Odometry
    state: Floats
    """The knot that plans begin with. It has the last command's velocity, and the base follows it one lag behind."""
    state_at_actuation: Floats
    """The base's own knot when the next command takes effect."""
    state_on_weak_brakes: Floats
    """The same, if the commands that are on their way meet only the brakes that can be relied on."""
    state_if_odometry_froze: Floats | None
    """The same, if motion that was commanded and not measured has happened after all."""
    stated: Limits
    """The owner's limits, which every command obeys."""
    limits: Limits
    """Those, lowered to what the base has been seen to do."""
    response: Response
    scale: tuple[float, float]
    """The linear and angular command for a planned velocity of 1. It is less than that for a base that runs fast."""
    braking: float
    """The deceleration that the base can be relied on for, in m/s²."""
    turn_error: float
    """By how much its rate of turn usually differs from the model's, in rad/s."""
    dead_band: DeadBand
    last: Wanted
    next_speed: float
    """The highest speed to plan for now, so that a base which is held back is not sent ever faster commands."""
    held_for: float
    """Seconds for which the base has not answered, or 0."""
    fault: str
    """Why the base or an input cannot be relied on, or ""."""
