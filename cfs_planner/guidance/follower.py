"""Where the robot is along one route."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.convex import moved
from cfs_planner.guidance.lookahead import Lookahead, project
from cfs_planner.robot.limits import seconds_to_stop
from cfs_planner.robot.plans import VX, VY, YAW, X, Y
from cfs_planner.robot.situation import Situation
from cfs_planner.route.route import TURN, TURN_ARM, Route

SLOW = 0.1  # s within which a robot can stop that may change gear
_ENTRY, _ENTRY_TIME = 3.0, 1.5  # m, or s of travel if that is more, within which it is on a route that was searched
_AS_NEAR, _AS_NEAR_A_PATH = 0.05, 0.5  # m; of places this much further than the nearest, the first is the entry
_WINDOW = 0.5  # m by which the progress may rise in a cycle, at least; more could skip a loop
_LEG_END, _TURN_END = 0.02, 0.06  # m and rad from its end at which a leg is done
_LEG_END_SHARE = 0.3  # of the goal's tolerance, if that is less
_GENTLE = 0.2  # rad/s with which it rejoins a path that has moved
_NOTICEABLE = 0.005  # m by which a path must move for that to be worth the work
_BESIDE, _FAR_BESIDE, _ALONGSIDE = 0.1, 0.8, 0.6  # m, m and rad off a new path, within which it is rejoined likewise
_UNDER_WAY = 0.1  # m/s


class Follower:
    """`progress` is the distance along the route, and never falls. The robot comes to rest at the end of each leg."""

    def __init__(self, route: Route, state: Floats, given_from: float | None = None, lane: float = math.inf) -> None:
        """Enter a route near its start; or a given path, with that `lane` width, from the distance `given_from` on."""
        first, last = 0, min(route.index_at(max(_ENTRY, _ENTRY_TIME * abs(state[VX]))), route.stops[0])
        if given_from is not None:
            first, last = route.index_at(given_from), len(route.poses) - 1
        last = 0 if route.gears[0] == TURN and not first else last
        misses = np.hypot(route.poses[: last + 1, 0] - state[X], route.poses[: last + 1, 1] - state[Y])
        misses[:first] = math.inf
        index = int(
            np.argmax(misses <= misses.min() + (_AS_NEAR if given_from is None else min(_AS_NEAR_A_PATH, lane)))
        )
        while index < last and misses[index + 1] < misses[index]:
            index += 1
        self.route, self.entry, self.progress = route, index, float(route.distance[max(index - 1, 0)])
        self._leg = int(np.searchsorted(route.stops, index))

    @property
    def index(self) -> int:
        """The last pose that the robot has passed."""
        return self.route.index_at(self.progress)

    @property
    def stop(self) -> int:
        """The last pose of the present leg."""
        return self.route.stops[self._leg]

    @property
    def remaining(self) -> float:
        """Metres left, turns on the spot included."""
        return float(self.route.distance[-1]) - self.progress

    def offset(self, state: Floats, index: int) -> tuple[float, float]:
        """The distance in m and the angle in rad between a knot and one of the poses."""
        x, y, yaw = self.route.poses[index].tolist()
        return math.hypot(x - state[X], y - state[Y]), abs(math.remainder(yaw - state[YAW], math.tau))

    def move(self, x: float, y: float, yaw: float, speed: float) -> None:
        """Move the route by p ← R(yaw) p + (x, y). Given a `speed`, it leads gently over from where it was."""
        old, self.route.poses = self.route.poses[self.index], moved(self.route.poses, x, y, yaw)
        if speed and abs(aside := self._aside(*old[:2].tolist())) > _NOTICEABLE:
            self._ease(aside, 0.0, speed)

    def ease_from(self, state: Floats, speed: float) -> None:
        """Make the route lead gently over from a robot that is driving along beside it."""
        askew = math.remainder(state[YAW] - self.route.poses[self.index, 2], math.tau)
        aside, gear = self._aside(state[X], state[Y]), self.route.gears[self.stop]
        if gear * state[VX] > _UNDER_WAY and abs(askew) < _ALONGSIDE and _BESIDE < abs(aside) < _FAR_BESIDE:
            self._ease(aside, gear * math.tan(askew), speed)

    def _aside(self, x: float, y: float) -> float:
        """Metres by which a point lies to the left of the present pose."""
        here_x, here_y, yaw = self.route.poses[self.index].tolist()
        return (y - here_y) * math.cos(yaw) - (x - here_x) * math.sin(yaw)

    def _ease(self, aside: float, slope: float, speed: float) -> None:
        """Shift the leg to the left by e(u) = (1 − u)² ((1 + 2u) aside + u L slope), where u L is the way ahead in m.

        L is such that 6 · aside · speed / L², the rate of turn that this adds, is gentle; or what is left of the leg.
        """
        route, first, gear = self.route, self.index, self.route.gears[self.stop]
        way = route.distance[first : self.stop + 1] - route.distance[first]
        span = min(math.sqrt(6 * abs(aside) * speed / _GENTLE), float(way[-1]))
        if gear != TURN and span > 2 * abs(aside):
            u, poses = np.minimum(way / span, 1.0), route.poses[first : self.stop + 1]
            shift = (1 - u) ** 2 * ((1 + 2 * u) * aside + u * span * slope)
            poses[:, :2] += shift[:, None] * (-math.sin(poses[0, 2]), math.cos(poses[0, 2]))
            rate = (1 - u) * ((1 - 3 * u) * slope - 6 * u * aside / span)
            poses[:, 2] += gear * np.arctan(rate * np.cos(poses[:, 2] - poses[0, 2]))

    def advance(self, situation: Situation) -> bool:
        """Move `progress` up to the robot, and on to the next leg once this one is done. True at the route's end."""
        route, state, limits, settings = self.route, situation.estimate.state, situation.limits, situation.settings
        while True:
            first, stop, end = self.index, self.stop, float(route.distance[self.stop])
            if route.gears[stop] == TURN:
                way = math.copysign(TURN_ARM, route.poses[stop, 2] - route.poses[stop - 1, 2])
                turned = way * math.remainder(state[YAW] - route.poses[first, 2], math.tau)
                self.progress = min(max(self.progress, float(route.distance[first]) + turned), end)
                done = end - self.progress < _TURN_END * TURN_ARM
            else:
                leg, most = np.s_[first : stop + 1], self.progress + max(_WINDOW, 2 * limits.speed * settings.period)
                self.progress = project(route.poses[leg], route.distance[leg], state, self.progress, most)
                there = end - self.progress < min(_LEG_END, _LEG_END_SHARE * settings.goal_tolerance)
                done = there and seconds_to_stop(limits, state[VX], state[VY], 0.0) < SLOW
            if not done or self._leg == len(route.stops) - 1:
                return done
            self._leg, self.progress = self._leg + 1, end

    def ahead(self, reach: float, stop: int) -> Lookahead:
        """The next `reach` metres of the leg, up to the pose `stop`. Its room and speeds are still to be surveyed."""
        route, first = self.route, min(self.index, stop - 1)
        last = max(min(route.index_at(self.progress + reach), stop), first + 1)
        poses, distance, gear = route.poses[first : last + 1], route.distance[first : last + 1], route.gears[self.stop]
        return Lookahead(poses, distance, distance[:0], distance[:0], self.progress, int(gear), last == stop, False)
