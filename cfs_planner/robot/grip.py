"""What is asked of tyres that may slide.

Wheels that slip sideways count nothing, so grip cannot be learnt from odometry. What odometry does show is a base that
turns otherwise than it is told, as one does whose tyres scrub or whose mass swings it. While it does,

    |v| |ω| ≤ max(1.4 m/s², a / 2)

where a is the deceleration that it is planned with.
"""

import math

from cfs_planner.robot.learning import Learner
from cfs_planner.robot.limits import Limits

_ANY_FLOOR = 1.4  # m/s², a seventh of gravity
_SIDEWAYS = 0.5  # share of the deceleration; tyres creep sideways long before they let go


def within_grip(limits: Limits, learner: Learner) -> Limits:
    """An owner's own figure stands. A delay says nothing of the tyres, nor does a car's slow steering."""
    slides = learner.response.angular != learner.stated.angular or not learner.turns_as_told
    if limits.lateral < math.inf or limits.turning_radius or not slides:
        return limits
    return limits._replace(lateral=max(_ANY_FLOOR, _SIDEWAYS * limits.deceleration))
