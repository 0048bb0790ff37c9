"""What is asked of a base's tyres and brakes while it has not shown what they are good for.

Wheels that slip sideways count nothing, so grip cannot be learnt from odometry. What odometry does show is a base that
turns otherwise than it is told, as one does whose tyres scrub or whose mass swings it. From then on

    |v| |ω| ≤ max(1.4 m/s², a / 2)

where a is the deceleration that it is planned with. Brakes can be learnt, but only from firm braking.
"""

import math

from cfs_planner.robot.estimate import Estimate
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.plans import VX, VY
from cfs_planner.robot.response import Response

_ANY_FLOOR = 1.4  # m/s², a seventh of gravity
_SIDEWAYS = 0.5  # share of the deceleration; tyres creep sideways long before they let go
_PROVEN = 0.4  # share of the planned deceleration from which a trial of the brakes costs more than it gains
_TRIAL = 2.2  # lags after which a base brakes at nine tenths of what it is told


def may_slide(limits: Limits, stated: Response, learnt: Response) -> bool:
    """Whether the base turns otherwise than it is told. A delay says nothing of its tyres, nor does slow steering."""
    return learnt.angular != stated.angular and not limits.turning_radius


def within_grip(limits: Limits) -> Limits:
    """The limits for a base that may slide. An owner's own figure stands."""
    if limits.lateral < math.inf:
        return limits
    return limits._replace(lateral=max(_ANY_FLOOR, _SIDEWAYS * limits.deceleration))


def trial_seconds(estimate: Estimate) -> float:
    """How long to brake so as to prove the brakes; 0 if they are proven, or if the base would stand before that.

    The gate alone dabs them for a cycle at a time. A lag smooths that away, so the robot would stay slow and unproven.
    """
    seconds, deceleration = _TRIAL * estimate.response.linear.lag, estimate.limits.deceleration
    speed = math.hypot(estimate.state.item(VX), estimate.state.item(VY))
    return seconds if estimate.braking < _PROVEN * deceleration and speed > seconds * deceleration else 0.0
