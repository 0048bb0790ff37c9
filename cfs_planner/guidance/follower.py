"""Where the robot is along one route."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.contour import ANY_REST, TURN_ARM, Contour, distance_of, project, stride
from cfs_planner.geometry.convex import moved
from cfs_planner.robot.limits import seconds_to_stop
from cfs_planner.robot.plans import VX, VY, YAW, X, Y, pose_of
from cfs_planner.robot.situation import Situation
from cfs_planner.route.route import FORWARD, Route

SLOW = 0.1  # s within which a robot can stop that may change gear
_ENTRY = 3.0  # m of a searched route within which the robot enters it
_ENTRY_TIME = 1.5  # s of travel, if that is more
_AS_NEAR = 0.05  # m; of places this much further than the nearest, the first is the entry
_AS_NEAR_A_PATH = 0.5  # m, likewise on a given path
_LEG_END = 0.02  # m from its end at which a leg is done
_LEG_END_SHARE = 0.3  # of the goal's tolerance, if that is less
_AS_FAR_AS_IT_GETS = 0.15  # m from its end within which a leg is done once no plan gets further


class Follower:
    """`progress` is the distance along the route, and never falls. The robot comes to rest at the end of each leg."""

    def __init__(self, route: Route, state: Floats, given_from: float | None = None, lane: float = math.inf) -> None:
        """Enter a route near its start; or a given path, with that `lane` width, from the distance `given_from` on."""
        first, last = 0, min(route.index_at(max(_ENTRY, _ENTRY_TIME * abs(state[VX]))), route.stops[0])
        if given_from is not None:
            first, last = route.index_at(given_from), len(route.poses) - 1
        last = 0 if route.pivots[0] and not first else last
        misses = np.hypot(route.poses[: last + 1, 0] - state[X], route.poses[: last + 1, 1] - state[Y])
        misses[:first] = math.inf
        as_near = _AS_NEAR if given_from is None else min(_AS_NEAR_A_PATH, lane)
        index = int(np.argmax(misses <= misses.min() + as_near))
        while index < last and misses[index + 1] < misses[index]:
            index += 1
        self.route, self.entry, self.progress = route, index, float(route.distance[max(index - 1, 0)])
        self._leg, self._miss = int(np.searchsorted(route.stops, index)), 0.0
        self.age = 0
        """The number of cycles before this one that it has spent on the present leg."""
        self._has_advanced = False

    @property
    def index(self) -> int:
        """The last pose that the robot has passed."""
        return self.route.index_at(self.progress)

    @property
    def stop(self) -> int:
        """The last pose of the present leg."""
        return self.route.stops[self._leg]

    @property
    def gear(self) -> int:
        """That of the present leg. One that only turns counts as forward."""
        first = self.route.stops[self._leg - 1] if self._leg else 0
        return int(self.route.gears[min(self.route.next_move(first) + 1, self.stop)]) or FORWARD

    @property
    def remaining(self) -> float:
        """Metres left, turns on the spot included."""
        return float(self.route.distance[-1]) - self.progress

    def offset(self, state: Floats, index: int) -> tuple[float, float]:
        """The distance in m and the angle in rad between a knot and one of the poses."""
        x, y, yaw = self.route.poses[index].tolist()
        return math.hypot(x - state[X], y - state[Y]), abs(math.remainder(yaw - state[YAW], math.tau))

    def move(self, x: float, y: float, yaw: float) -> None:
        """Move the route by p ← R(yaw) p + (x, y)."""
        self.route.poses = moved(self.route.poses, x, y, yaw)

    def advance(self, situation: Situation, stands: bool) -> bool:
        """Move `progress` up to the robot, and on to the next leg once this one is done. True at the route's end.

        `stands` says that the last plan goes nowhere.
        """
        state, limits, settings = situation.estimate.state, situation.limits, situation.settings
        self.age, self._has_advanced = self.age + self._has_advanced, True
        travel = (limits.speed + TURN_ARM * limits.yaw_rate) * situation.estimate.period
        while True:
            window, end = stride(travel, self._miss), float(self.route.distance[self.stop])
            leg = self.ahead(window, self.stop)
            step, share, self._miss = project(leg, pose_of(state), 1, self.progress, self.progress + window)
            self.progress = max(self.progress, distance_of(leg, step, share))
            there = end - self.progress < min(_LEG_END, _LEG_END_SHARE * settings.goal_tolerance)
            done = there and seconds_to_stop(limits, state.item(VX), state.item(VY), 0.0) < SLOW
            done |= stands and self.age > 0 and end - self.progress < _AS_FAR_AS_IT_GETS
            if not done or self._leg == len(self.route.stops) - 1:
                return done
            self._leg, self.progress, self.age = self._leg + 1, end, 0

    def ahead(self, reach: float, stop: int, tolerance: tuple[float, float] = ANY_REST) -> Contour:
        """The next `reach` metres of the leg, up to the pose `stop`. The `tolerance` holds at the route's end."""
        route, first = self.route, min(self.index, stop - 1)
        last = max(min(route.index_at(self.progress + reach), stop), first + 1)
        part, tolerance = np.s_[first : last + 1], tolerance if last == len(route.poses) - 1 else ANY_REST
        arrays = route.poses[part], route.distance[part], route.pivots[part], route.sources[part]
        return Contour(*arrays, self.progress, self.gear, tolerance)
