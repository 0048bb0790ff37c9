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
_THOROUGH = 0.35  # s more, in which the learner sees nearly all of the brakes
_WORTH_IT = 0.5  # s of being held back that cost about as much as that


def may_slide(limits: Limits, stated: Response, learnt: Response) -> bool:
    """Whether the base turns otherwise than it is told. A delay says nothing of its tyres, nor does slow steering."""
    return learnt.angular != stated.angular and not limits.turning_radius


def within_grip(limits: Limits) -> Limits:
    """The limits for a base that may slide. An owner's own figure stands."""
    if limits.lateral < math.inf:
        return limits
    return limits._replace(lateral=max(_ANY_FLOOR, _SIDEWAYS * limits.deceleration))


class Trials:
    """When to brake firmly, so as to prove the brakes.

    The gate alone dabs them for a cycle at a time. A lag smooths that away, so the robot would stay slow and unproven.
    A robot that is held back again and again, as by a lidar of short range, makes one thorough trial.
    """

    def __init__(self) -> None:
        self.until, self._held_back, self._was_thorough = -math.inf, 0.0, False

    def held_back(self, estimate: Estimate, seconds: float) -> None:
        """Note a cycle in which only unproven brakes held the robot back. It does not brake to a stand for a trial."""
        self._held_back += seconds
        brief, deceleration = _TRIAL * estimate.response.linear.lag, estimate.limits.deceleration
        to_rest = math.hypot(estimate.state.item(VX), estimate.state.item(VY)) / deceleration
        if estimate.now < self.until:
            return
        if self._held_back > _WORTH_IT and not self._was_thorough and to_rest > brief + _THOROUGH:
            self.until, self._was_thorough = estimate.now + brief + _THOROUGH, True
        elif estimate.braking < _PROVEN * deceleration and to_rest > brief:
            self.until = estimate.now + brief

    def are_over(self, braking: float, deceleration: float) -> bool:
        """Whether no further trial would raise the `braking` that is relied on toward the planned `deceleration`."""
        return self._was_thorough and braking >= _PROVEN * deceleration
