"""The lane that `max_deviation` makes of a given path."""

import logging
import math

from cfs_planner.geometry.convex import placed
from cfs_planner.geometry.lane import Lane, deviation
from cfs_planner.robot.plans import X, Y
from cfs_planner.robot.situation import Situation
from cfs_planner.route.route import Route

_USED = 0.9  # share of the deviation that the gate allows; the rest covers the route's chords and the tests' spacing
_BEHIND = 1.0  # m of the path behind the robot that stay part of the lane, so that it can back away
_TURNING_IN, _HAIR = 0.05, 0.002  # m that a robot outside may stray further, when it sets off and when it was pushed


class LaneKeeper:
    """Only the part of the path about the robot counts, so the next row of a field is no way round a blockage.

    A robot that is outside gets a wider lane, which narrows as it comes back.
    """

    def __init__(self, route: Route, most: float) -> None:
        self._points, self._route, self._most, self._width = route.poses[:, :2].copy(), route, most, math.inf
        self._said = False

    def move(self, x: float, y: float, yaw: float) -> None:
        """Move the path by p ← R(yaw) p + (x, y)."""
        self._points = placed(self._points, x, y, yaw)

    def section(self, remaining: float, rejoined: float, reach: float) -> Lane:
        """The lane for `reach` metres ahead of a robot with `remaining` metres to go.

        On a way round, it is back on the path with `rejoined` metres to go.
        """
        route, total = self._route, float(self._route.distance[-1])
        first = route.index_at(total - remaining - _BEHIND - self._most)
        last = route.index_at(total - min(remaining, rejoined) + reach)
        return Lane(self._points[min(first, len(self._points) - 2) : last + 2], self._width)

    def update(self, situation: Situation, remaining: float, rejoined: float) -> Lane:
        """This cycle's lane."""
        lane, estimate = self.section(remaining, rejoined, situation.reach), situation.estimate
        off = max(deviation(lane, knot[X], knot[Y])[0] for knot in (estimate.state_at_actuation, estimate.state))
        self._width = max(
            _USED * self._most, min(self._width, off + _TURNING_IN * (off > _USED * self._most)), off + _HAIR
        )
        if off > self._most and not self._said:
            self._said = True
            logging.getLogger("cfs_planner").warning(
                "The robot is further from the path than max_deviation, and returns to it"
            )
        return lane._replace(width=self._width)
