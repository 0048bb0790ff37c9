"""The controller that both the simulator and the ROS node drive. Time is passed in and never read."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cfs_planner.base.arrays import Floats, number, table, vector
from cfs_planner.base.errors import InputError, expected, within
from cfs_planner.base.limits import MAX_PATH_POINTS
from cfs_planner.guidance.guide import Navigator
from cfs_planner.guidance.progress import Progress
from cfs_planner.guidance.replanner import Task
from cfs_planner.guidance.trail import Trail
from cfs_planner.mpc.optimiser import Pilot
from cfs_planner.perception.world import World
from cfs_planner.robot.description import Robot
from cfs_planner.robot.estimator import Predictor
from cfs_planner.robot.limits import Velocity, limits_of
from cfs_planner.robot.odometry import Odometry, OdometryWatch
from cfs_planner.robot.plans import NO_PLAN, YAW, X, head_of, stopping_time
from cfs_planner.robot.settings import ControlSettings
from cfs_planner.route.paths import check_length
from cfs_planner.safety.clearance import Allowance

_STALL = 1.2  # s without motion before another route is sought


@dataclass(frozen=True)
class Command:
    """What to send, and why.

    `state` is `idle`, `driving`, `waiting` (stopping or standing, but the task goes on), `reached` or `blocked`.
    The last two end the task, and come once. When it is not simply driving, `reason` says why in words, and `cause`
    in one: `input`, `searching`, `no_route`, `moving`, `unseen`, `obstacle`, `solver` or `stalled`.
    """

    velocity: Velocity
    state: str
    cause: str = ""
    reason: str = ""
    plan: Floats = field(default_factory=NO_PLAN.copy)
    """Rows (t, x, y, yaw, vx, vy, yaw rate), with t in seconds from now."""


class Controller:
    """Give it a goal or a path, tell `world` what the sensors see, and call `step` at the control frequency."""

    def __init__(self, robot: Robot, settings: ControlSettings | None = None) -> None:
        self.world = World(expected("robot", robot, Robot).body)
        self._speed_limit = math.inf
        self._task: Task | None = None
        self._navigator: Navigator | None = None
        self._watch, self._trail, self._furthest, self._left = OdometryWatch(), Trail(), 0.0, math.inf
        self._has_sent, self._allowance = False, Allowance()
        self.settings = expected("settings", settings or ControlSettings(), ControlSettings)
        self._predictor = Predictor(1 / self.settings.control_frequency)
        self.configure(robot, self.settings)

    def configure(self, robot: Robot, settings: ControlSettings) -> None:
        """Change the robot or the settings, also while driving. A speed above a lowered limit is braked away."""
        self.robot, self.settings, self._limits = robot, settings, limits_of(robot)
        self.period = self._predictor.period = 1 / settings.control_frequency
        self.world.change_body(robot.body)
        self.pilot = Pilot(self.world, robot.body, self._limits, settings, self._allowance)
        self._drop_navigator()
        self._progress, self._stalls = Progress(self._limits), 0
        self._put_off: Task | None = None

    def set_goal(self, goal: ArrayLike) -> None:
        """Drive to (x, y) or (x, y, yaw) by any route."""
        with within("goal"):
            self._begin(Task(_goal(vector(goal, 2, 3))))

    def set_path(self, path: ArrayLike, goal: ArrayLike | None = None) -> None:
        """Follow rows (x, y) or (x, y, yaw) in order, and arrive at `goal`, which is by default the last of them."""
        with within("path"):
            points = table(path, 2, 3, most=MAX_PATH_POINTS)
            check_length(points)
        with within("goal"):
            self._begin(Task(_goal(points[-1] if goal is None else vector(goal, 2, 3)), points))

    def move_task(self, x: float, y: float, yaw: float) -> None:
        """Move the goal, the path and the route by p ← R(yaw) p + (x, y), as when localisation corrects itself."""
        if self._task is not None:
            old, self._task = self._task, self._task.moved(number(x), number(y), number(yaw))
            self._put_off = self._task if self._put_off is old else None
            if (navigator := self._navigator) is not None:
                navigator.move(self._task if navigator.task is old else navigator.task.moved(x, y, yaw), x, y, yaw)

    def stop(self) -> None:
        """Drop the task. The caller sends the zero command."""
        self._task = self._navigator = None
        self.resume()

    def resume(self) -> None:
        """Go on from the measured velocity, after something else has commanded the robot."""
        self._trail = Trail()
        self.pilot.forget()
        self._predictor.fall_silent()

    def take_back(self) -> None:
        """The last command was not sent after all. The next step goes on from the one before."""
        if self._has_sent:
            self._has_sent = False
            self._predictor.take_back()
            self.pilot.take_back()

    @property
    def speed_limit(self) -> float:
        """A limit in m/s that holds, below the robot's own, until it is set back to infinity."""
        return self._speed_limit

    @speed_limit.setter
    def speed_limit(self, limit: float) -> None:
        with within("speed_limit"):
            if limit != math.inf and number(limit) < 0:
                raise InputError(f"cannot be negative, got {limit}")
        self._speed_limit = float(limit)  # any other type would have the kernels compiled again

    @property
    def active(self) -> bool:
        """Whether there is a task."""
        return self._task is not None

    @property
    def route(self) -> Floats:
        """The poses (n, 3) of the route that is being followed; the same array for as long as it is unchanged."""
        return _NO_ROUTE if self._navigator is None or self._navigator.route is None else self._navigator.route.poses

    @property
    def remaining(self) -> float:
        """Metres left along the route, or infinity while there is none."""
        return math.inf if self._navigator is None else self._navigator.remaining

    def corridor(self) -> list[Floats]:
        """Some convex cells of the last cycle's corridor, as polygons (k, 2) to draw."""
        return self.pilot.cells()

    def step(self, now: float, odometry: Odometry | None, fault: str = "") -> Command:
        """One cycle. A `fault` is the caller's own reason why the robot must not drive, such as an unusable input."""
        now, self._has_sent = float(now), False
        self.world.age(now, self.settings.track_timeout)
        own_fault = self._watch.check(now, odometry, self._limits, self.settings.odom_timeout)
        if self._watch.jumped:  # the route and the scans no longer fit the odometry
            self._drop_navigator()
            self._trail = Trail()
            self.world.forget_scans()
        if self._task is None:
            return Command((0.0, 0.0, 0.0), "idle")
        self.pilot.begin_cycle()
        fault = fault or own_fault or self.world.stale(now, self.settings.scan_timeout, self.settings.track_timeout)
        odometry = self._watch.latest
        if odometry is None or (fault and self._predictor.is_silent(now)):  # there is no motion of ours to brake
            return Command((0.0, 0.0, 0.0), "waiting", "input", fault)
        state = self._predictor.state(now, odometry, self._limits, self.robot.command_delay)
        measured = math.hypot(*odometry.velocity[:2])
        if not fault and measured > 1.2 * self._predictor.fastest_lately() + 0.3:
            fault = f"the robot moves at {measured:.2f} m/s, faster than it was told to"
        if fault:
            return self._send(now, state, self.pilot.brake(now, state), "input", fault)
        navigator = self._navigator_for(self._task, now, state)
        if navigator.task is self._task and self._has_arrived(navigator, state, odometry):
            return self._end("reached")
        return self._drive(now, state, navigator, measured)

    def _drop_navigator(self) -> None:
        """The next one takes up the path where this one is, even if the path passes there twice."""
        if self._navigator is not None and self._navigator.task is self._task:
            self._left = self._navigator.remaining
        self._navigator = None

    def _navigator_for(self, task: Task, now: float, state: Floats) -> Navigator:
        """The navigator of the latest task; or that of the one before, while it is on a way round that is still needed.

        Nav2 sends a new path each second, and may well lead through the same narrow gap again.
        """
        old = self._navigator
        if old is not None and (old.task is task or (self._put_off is task and old.is_on_a_detour)):
            return old
        new = Navigator(self.world, self.robot.body, self._limits, self.settings, task, state, self._left)
        if (
            old is not None
            and self._same_goal(old.task, task)
            and old.is_on_a_detour
            and not old.gives_way_to(new, now)
        ):
            self._put_off = task
            return old
        self._navigator, self._furthest = new, new.progress
        return new

    def _same_goal(self, one: Task, other: Task) -> bool:
        return math.dist(one.goal[:2], other.goal[:2]) <= self.settings.goal_tolerance + 0.25

    def _drive(self, now: float, state: Floats, navigator: Navigator, measured: float) -> Command:
        progress, delay = self._progress, self._predictor.delay
        # A robot that is held back, say by a velocity smoother, is not sent ever faster commands.
        speed = min(self.speed_limit, measured + 0.2 + self._limits.acceleration * (delay + 0.5))
        plan, cause, reason = self.pilot.steer(now, now + delay, state, navigator, self.speed_limit, speed)

        x, y, yaw = state[X : YAW + 1].tolist()
        self._trail.add(x, y, yaw)
        patience = 3.0 if cause == "moving" or navigator.searching else 1.0
        progress.update(now, x, y, yaw, self.speed_limit, patience)
        if navigator.task.path is not None and navigator.progress > self._furthest + 1.0:
            self._furthest = navigator.progress
            progress.advanced()
        if progress.stalled_for > _STALL and not navigator.searching:
            hopeless = cause == "moving" or (bool(navigator.trouble) and self._stalls > 1)  # backing away will not help
            navigator.stalled(now, state, self._stalls > 0 and not hopeless, self._trail)
            progress.stalled_for, self._stalls = 0.0, self._stalls + 1
        elif progress.fruitless_for == 0 and progress.stalled_for == 0 and navigator.progress > 1.0:
            self._stalls = 0
        if progress.fruitless_for > self.settings.patience:
            if navigator.trouble:
                cause, reason = "no_route", navigator.trouble
            elif cause == "searching":
                cause, reason = "no_route", "the search for a route took too long"
            if stopping_time(self._limits, state) <= self.period:
                return self._end("blocked", cause or "stalled", reason or "it makes no progress on any route")
            plan = self.pilot.brake(now, state)
        return self._send(now, state, plan, cause, reason)

    def _send(self, now: float, state: Floats, plan: Floats, cause: str, reason: str) -> Command:
        velocity, timed = head_of(self._limits, state, plan, self.period, self._predictor.delay)
        self._predictor.sent(now, velocity)
        self._has_sent = True
        return Command(velocity, "waiting" if cause else "driving", cause, reason, timed)

    def _end(self, outcome: str, cause: str = "", reason: str = "") -> Command:
        self.stop()
        return Command((0.0, 0.0, 0.0), outcome, cause, reason)

    def _begin(self, task: Task) -> None:
        """A new path to the same goal does not start the count of patience again."""
        if self._task is None or not self._same_goal(self._task, task):
            self._progress, self._stalls = Progress(self._limits), 0
        self._task, self._left = task, math.inf

    def _has_arrived(self, navigator: Navigator, state: Floats, odometry: Odometry) -> bool:
        """Whether it is all but at rest, and within the tolerances both now and once its commands have run out."""
        vx, vy, w = odometry.velocity
        if math.hypot(vx, vy) >= 0.03 or abs(w) >= 0.06 or stopping_time(self._limits, state) > self.period:
            return False
        return navigator.accepts(odometry.pose) and navigator.accepts(state[X : YAW + 1])


_NO_ROUTE = np.empty((0, 3))


def _goal(values: Floats) -> tuple[float, float, float]:
    return float(values[0]), float(values[1]), float(values[2]) if len(values) > 2 else math.nan
