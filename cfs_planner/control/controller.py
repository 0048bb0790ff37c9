"""The controller that both the simulator and the ROS node drive. Time is passed in and never read."""

import copy
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfs_planner.base.arrays import Floats, Pose, number, table, vector
from cfs_planner.base.causes import Cause
from cfs_planner.base.errors import InputError, expected, within
from cfs_planner.base.limits import MAX_PATH_POINTS
from cfs_planner.base.recorder import recorded
from cfs_planner.control.blocker import blocker_of
from cfs_planner.control.command import GIVING_WAY, Command, explain, last_words
from cfs_planner.geometry.nearby import clearance
from cfs_planner.geometry.poses import composed
from cfs_planner.geometry.prediction import STEP
from cfs_planner.guidance import avoidance
from cfs_planner.guidance.guide import Guidance, Guide
from cfs_planner.guidance.modes import Mode
from cfs_planner.guidance.sides import SIGNS, expect_side
from cfs_planner.guidance.task import Task
from cfs_planner.incident.outputs import Outputs
from cfs_planner.mpc.corridor import cells
from cfs_planner.mpc.horizon import Horizon, knot_times
from cfs_planner.mpc.optimiser import Optimum, optimise, plan_of
from cfs_planner.perception.intent import PLAN_POSES, Intent
from cfs_planner.perception.world import World
from cfs_planner.robot import calibration
from cfs_planner.robot.advice import summary
from cfs_planner.robot.description import Robot
from cfs_planner.robot.estimate import Estimate
from cfs_planner.robot.estimator import Estimator
from cfs_planner.robot.limits import Velocity
from cfs_planner.robot.odometry import Odometry
from cfs_planner.robot.plans import CURVATURE, VX, YAW, T, X, Y, braking, pose_of, resampled, stopping_time
from cfs_planner.robot.settings import ControlSettings
from cfs_planner.robot.situation import Reference, Situation
from cfs_planner.route.paths import check_length
from cfs_planner.safety import gate
from cfs_planner.safety.required import RequiredClearance

OVERLAP = "an obstacle overlaps the robot's outline"
_EXTRA_TIME = 0.2  # s beyond the horizon that guidance looks along the route
_EXTRA_TRAVEL = 0.5  # and m more
_EXTRA_VIEW = 0.3  # m beyond the margin within which an obstacle still shapes the plan
_CLOSE_BY = 1.0  # m from another robot
_STIRRING = 0.02  # m/s or rad/s; a command below this does not end the last reason for standing
_NO_ROUTE = np.empty((0, 3))


class Controller:
    """Give it a goal or a path, tell `world` what the sensors see, and call `step` at the control frequency."""

    def __init__(self, robot: Robot, settings: ControlSettings | None = None) -> None:
        settings = expected("settings", settings or ControlSettings(), ControlSettings)
        theirs = set(vars(self))
        self.world = World(expected("robot", robot, Robot).body)
        self._estimator, self._guide = Estimator(robot, settings), Guide(self.world)
        self._required, self._why = RequiredClearance(), (Cause.NONE, "")
        self._last: gate.Decision = gate.STANDSTILL
        self._before: gate.Decision | None = None
        self._estimate: Estimate | None = None
        self.horizon = Horizon()
        self._optimum: Optimum | None = None
        self._optimised_at = self._delay = 0.0
        self.dodging = False
        """Whether the last command steered or slowed for something that moves. That has no cause until it stands."""
        self._task_is_anchored = False
        self._blocker: tuple[float, float] | None = None
        self.robot, self.settings, self.period = robot, settings, settings.period
        self.recorder = self.world.recorder
        self._state = tuple(name for name in vars(self) if name not in theirs)
        self.recorder.follow(self, Controller._snapshot, Controller.outputs)

    @recorded
    def step(self, now: float, odometry: Odometry | None, fault: str = "") -> Command:
        """One cycle. A `fault` is the caller's own reason why the robot must not drive, such as an unusable input."""
        now, self._before = float(now), None
        fault = self._check_inputs(now, odometry, fault)
        if not self.active:
            return Command(gate.STANDSTILL.velocity, "idle")
        if self._estimator.odometry is None or (fault and self._estimator.is_silent(now)):
            return Command(gate.STANDSTILL.velocity, "waiting", Cause.INPUT, fault)

        estimate = self._estimator.estimate(now, fault, self.world.witness.unrefuted)
        nominal = self._carried_on(estimate)
        situation = self._look(estimate, nominal.item(-1, T))
        guidance = self._guide.update(situation, nominal)
        plan = self._optimise(situation, guidance.reference, nominal)
        decision = gate.decide(situation, gate.Proposal(plan, guidance.lane, guidance.may_finish), self._last)
        self.horizon.heed(decision.proposal is not None and decision.proposal.is_soon_too_close)
        return self._conclude(situation, guidance, decision)

    def _check_inputs(self, now: float, odometry: Odometry | None, fault: str) -> str:
        """Take the odometry, and let the world age. Returns the first reason not to drive, or ""."""
        settings, estimator = self.settings, self._estimator
        self.world.age(now, settings.track_timeout)
        own_fault = estimator.observe(now, odometry)
        if estimator.time_jumped:
            self.world.forget_scans()
        elif estimator.jump is not None:  # a robot does not jump, so its surroundings and its task go along
            self.world.carry(*estimator.jump)
            if not self.task_is_anchored:
                self._guide.move(*estimator.jump)
        if estimator.time_jumped or estimator.jump is not None:
            self._optimum = None
            self._guide.drop_route()
            self._guide.trail.clear()
        if not own_fault and (latest := estimator.odometry) is not None:
            self.world.see_odometry(latest.time, latest.pose, latest.velocity)
            if not estimator.misses_motion:
                self.world.witness.agree()
        return fault or own_fault or self.world.stale(now, settings.scan_timeout, settings.track_timeout)

    def _look(self, estimate: Estimate, seconds: float) -> Situation:
        """Gather what the robot can meet within a horizon of so many seconds."""
        body, world, settings = self.robot.body, self.world, self.settings
        margin, pose = settings.driving_margin, pose_of(estimate.state_at_actuation)
        fault = estimate.fault or world.intrusion
        speed = max(estimate.limits.speed, abs(estimate.state.item(VX)))
        reach = speed * (seconds + estimate.delay + _EXTRA_TIME) + _EXTRA_TRAVEL
        weakest_stop = speed * (estimate.delay + estimate.hold + speed / (2 * estimate.braking))
        frozen = estimate.state_if_odometry_froze
        unmeasured = 0.0 if frozen is None else math.dist(pose[:2], pose_of(frozen)[:2])
        view = max(reach, weakest_stop) + unmeasured + body.swing + body.radius + margin + _EXTRA_VIEW
        seconds = max(seconds, avoidance.SECONDS)
        near = world.nearby(*pose[:2], view, estimate.now + estimate.delay, seconds, settings.prediction_doubt)
        if len(near.moving.info):
            expect_side(near.moving, pose, SIGNS[settings.keep_side])
        hidden = world.hidden(*pose[:2], view, estimate.now + estimate.delay, settings.hidden_speed)
        gap = clearance(body, near, *pose, margin)[0]
        overlaps = gap <= 0 or world.is_occupied(*composed(pose, body.core)[:2])
        world.make_room(pose, settings.least_margin, overlaps)
        if overlaps:
            fault = fault or OVERLAP
        required = self._required.update(body, settings.least_margin, gap, pose)
        return Situation(
            body, estimate.limits, settings, estimate, near, reach, world.sight, hidden, gap, required, fault
        )

    def _carried_on(self, estimate: Estimate) -> Floats:
        """The optimiser's last answer, shifted to the present; or a stop if there is none."""
        times = knot_times(estimate.limits, estimate.period)
        if self._optimum is None:
            return resampled(estimate.state, braking(estimate.limits, estimate.state, 0.0), 0.0, times)
        return resampled(estimate.state, self._optimum.iterate, estimate.now - self._optimised_at, times)

    def _optimise(self, situation: Situation, reference: Reference | None, nominal: Floats) -> Floats | None:
        """The plan to propose, if guidance asks for one and the solver finds it."""
        self._optimum, self._optimised_at = None, situation.estimate.now
        if reference is None:
            return None
        self._optimum = optimise(self.horizon, situation, reference, nominal)
        return None if self._optimum is None else plan_of(situation, reference, self._optimum.iterate)

    def _conclude(self, situation: Situation, guidance: Guidance, decision: gate.Decision) -> Command:
        """End the task if it is over. Otherwise note what is sent, and say why."""
        estimate, giving_up = situation.estimate, guidance.mode is Mode.GIVING_UP
        if guidance.mode is Mode.ARRIVED:
            self.stop()
            return Command(gate.STANDSTILL.velocity, "reached")
        if giving_up and not situation.fault:
            cause, reason = last_words(*self._why, guidance.failure, self.speed_limit)
        else:
            cause, reason = explain(situation, guidance, decision)
        blocker = blocker_of(self.world, situation, guidance, decision, cause) if cause else None
        blocker = self._blocker if giving_up and (cause, reason) == self._why else blocker
        if reason == GIVING_WAY:
            reason = self._whom_to(situation) or reason
        if giving_up and stopping_time(situation.limits, estimate.state) <= self.period:
            self.stop()
            return Command(gate.STANDSTILL.velocity, "blocked", cause, reason, blocker=blocker)
        if not (giving_up or estimate.fault):
            self._guide.review(situation, guidance, cause)
        if cause or max(map(abs, decision.velocity)) > _STIRRING:
            self._why, self._blocker = (cause, reason), blocker
        self._before, self._last, self._estimate = self._last, decision, estimate
        self.dodging, self._delay = guidance.dodging, estimate.delay
        self._estimator.sent(estimate.now, decision.velocity, decision.head.wanted, decision.head.dead_band)
        plan = decision.plan[:, :CURVATURE].copy()
        if estimate.delay:
            plan[:, T] += estimate.delay
        return Command(decision.velocity, "waiting" if cause else "driving", cause, reason, plan, blocker)

    def _whom_to(self, situation: Situation) -> str:
        """The reason for a wait, if other robots are close by."""
        pose, size = pose_of(situation.estimate.state), situation.body.swing + situation.body.radius
        near = self.world.neighbours.within(*pose[:2], situation.reach)
        names = [each.name for each in near if math.dist(each.pose[:2], pose[:2]) < size + each.size + _CLOSE_BY]
        return f"giving way to {', '.join(names)}" if names else ""

    @recorded
    def configure(self, robot: Robot, settings: ControlSettings) -> None:
        """Change the robot or the settings, also while driving. A speed above a lowered limit is braked away."""
        robot, settings = expected("robot", robot, Robot), expected("settings", settings, ControlSettings)
        if _route_depends_on(robot, settings) != _route_depends_on(self.robot, self.settings):
            self._guide.drop_route()
        self.robot, self.settings, self.period = robot, settings, settings.period
        self._estimator.configure(robot, settings)
        self.world.change_body(robot.body)

    @recorded
    def intent(self, name: str) -> Intent:
        """What to tell other robots, about five times a second. They give it to their `world.see_intent`."""
        odometry, turns, plan = self._estimator.odometry, self._guide.turns, self._last.plan
        if odometry is None:
            raise InputError("there is no intent before the first step with odometry")
        time, poses = odometry.time, np.array([odometry.pose], float)
        if self.active and len(plan):
            time, times = self._last.time + self._delay, STEP * np.arange(PLAN_POSES)
            poses = np.column_stack([np.interp(times, plan[:, T], plan[:, axis]) for axis in (X, Y, YAW)])
        intent = replace(turns.intent(time, self.robot.body, poses, self.settings.priority), name=name).checked()
        turns.name = name
        return intent

    def save_calibration(self, path: str | Path) -> None:
        """Write what has been learnt of the base to a JSON file."""
        calibration.save(self.calibration, Path(path))

    def load_calibration(self, path: str | Path) -> None:
        """Begin with what was saved. It is dropped if it does not explain the odometry."""
        try:
            self._calibrate(calibration.read(Path(path)))
        except InputError as error:
            raise type(error)(f"{path}: {error}") from None

    @recorded
    def _calibrate(self, contents: dict[str, Any]) -> None:
        calibration.load(self._estimator.learner, contents)

    def save_incident(self, path: str | Path) -> None:
        """Write the last minute to an MCAP file, for `cfs-planner explain`. That takes a second or two."""
        from cfs_planner.control.incidents import save

        save(self.recorder.history(), Path(path))

    def outputs(self, result: Command | Exception) -> Outputs:
        """What has come of the last cycle."""
        pose, goal = None if self._estimator.odometry is None else self._estimator.odometry.pose, self._guide.goal
        if isinstance(result, Exception):
            return Outputs(gate.STANDSTILL.velocity, "failed", "error", f"internal error: {result!r}", pose, goal, None)
        words = result.state, str(result.cause), result.reason
        return Outputs(result.velocity, *words, pose, goal, result.blocker, result.plan)

    def _snapshot(self, memo: dict[int, Any]) -> "Controller | None":
        """A deep copy, without what a subclass adds, that shares the caller's keys. None can hold a search."""
        if self._guide.is_searching:
            return None
        memo |= {id(key): key for key in self.world.names}
        twin = object.__new__(Controller)
        vars(twin).update(copy.deepcopy({name: vars(self)[name] for name in self._state}, memo))
        return twin

    @recorded
    def set_goal(self, goal: ArrayLike) -> None:
        """Drive to (x, y) or (x, y, yaw) by any route."""
        with within("goal"):
            self._guide.assign(Task(_goal(vector(goal, 2, 3))), self.settings)

    @recorded
    def set_path(self, path: ArrayLike, goal: ArrayLike | None = None) -> None:
        """Follow rows (x, y) or (x, y, yaw) in order, and arrive at `goal`, which is by default the last of them."""
        with within("path"):
            points = table(path, 2, 3, most=MAX_PATH_POINTS)
            check_length(points)
        with within("goal"):
            self._guide.assign(Task(_goal(points[-1] if goal is None else vector(goal, 2, 3)), points), self.settings)

    @recorded
    def move_task(self, x: float, y: float, yaw: float) -> None:
        """Move the goal, the path and the route by p ← R(yaw) p + (x, y), as when localisation corrects itself."""
        self._guide.move(number(x), number(y), number(yaw))

    @recorded
    def stop(self) -> None:
        """Drop the task. The caller sends the zero command."""
        self._guide.assign(None, self.settings)
        self.resume()

    @recorded
    def resume(self) -> None:
        """Go on from the measured velocity, after something else has commanded the robot."""
        self._last, self._before, self._optimum = gate.STANDSTILL, None, None
        self._guide.trail.clear()
        self._estimator.fall_silent()

    @recorded
    def take_back(self) -> None:
        """The last command was not sent after all. The next step goes on from the one before."""
        if self._before is not None:
            self._last, self._before = self._before, None
            self._estimator.take_back()

    def stop_if_silent(self, now: float) -> Floats:
        """Rows (t, vx, vy, ω): what may be sent t seconds from `now` if no further step is taken. It ends at rest."""
        if self._estimate is None or not len(self._last.plan):
            return np.empty((0, 4))
        return gate.checked_stop(self._estimate, self._last) - (now - self._last.time, 0.0, 0.0, 0.0)

    @recorded
    def fell_behind(self, now: float, age: float, slowed_to: Velocity | None) -> None:
        """That stop has been followed for `age` seconds. The next steps allow for as much, and go on from there."""
        self._estimator.fell_behind(now, age, slowed_to)

    @property
    def speed_limit(self) -> float:
        """A limit in m/s that holds, below the robot's own, until it is set back to infinity."""
        return self._guide.speed_limit

    @speed_limit.setter
    def speed_limit(self, limit: float) -> None:
        with within("speed_limit"):
            if limit != math.inf and number(limit) < 0:
                raise InputError(f"cannot be negative, got {limit}")
        if limit != self.speed_limit:
            self._limit_speed(float(limit))  # any other type would have the kernels compiled again

    @recorded
    def _limit_speed(self, limit: float) -> None:
        self._guide.speed_limit = limit

    @property
    def task_is_anchored(self) -> bool:
        """Set if the caller keeps the task in a frame of its own, by `move_task`, also when the odometry jumps."""
        return self._task_is_anchored

    @task_is_anchored.setter
    def task_is_anchored(self, is_anchored: bool) -> None:
        if is_anchored != self._task_is_anchored:
            self._anchor_task(is_anchored)

    @recorded
    def _anchor_task(self, is_anchored: bool) -> None:
        self._task_is_anchored = is_anchored

    @property
    def failure(self) -> str:
        """Why there is no route, if the last search found none. The robot may still be driving up to the blockage."""
        return "" if self._guide.router is None else self._guide.router.failure

    @property
    def task(self) -> Task | None:
        """The present one."""
        return self._guide.task

    @property
    def has_odometry(self) -> bool:
        """Whether any step has had usable odometry."""
        return self._estimator.odometry is not None

    @property
    def active(self) -> bool:
        """Whether there is a task."""
        return self._guide.task is not None

    @property
    def route(self) -> Floats:
        """The poses (n, 3) of the route that is being followed; the same array for as long as it is unchanged."""
        follower = None if self._guide.router is None else self._guide.router.driven
        return _NO_ROUTE if follower is None else follower.route.poses

    @property
    def remaining(self) -> float:
        """Metres left along the route, or infinity while there is none."""
        return math.inf if self._guide.router is None else self._guide.router.distance_left

    @property
    def learnt(self) -> dict[str, float]:
        """How the base responds, as far as it has been seen to: delays and lags in s, gains, and accelerations."""
        return summary(self._estimator.learner.response)

    @property
    def calibration(self) -> dict[str, Any]:
        """What `save_calibration` writes."""
        return calibration.contents_of(self._estimator.learner)

    def corridor(self) -> list[Floats]:
        """Some convex cells of the last cycle's corridor, as polygons (k, 2) to draw."""
        last = None if self._optimum is None else self._optimum.last
        return [] if last is None else cells(self.robot.body, last.corridor, last.iterate)


def _route_depends_on(robot: Robot, settings: ControlSettings) -> tuple[object, ...]:
    """What makes a route unfit if it changes. A limit that only alters its cost is left to the next review."""
    moves = robot.drive, robot.min_turning_radius, robot.max_reverse_speed > 0, robot.max_yaw_rate > 0
    return robot.radius, robot.footprint, *moves, settings.least_margin, settings.max_deviation


def _goal(values: Floats) -> Pose:
    return float(values[0]), float(values[1]), float(values[2]) if len(values) > 2 else math.nan
