"""The first stage of a cycle: from the odometry and the commands so far, to the state that plans begin with."""

import math
from collections.abc import Callable

from cfs_planner.base.arrays import Pose
from cfs_planner.geometry.poses import composed, shift_between
from cfs_planner.robot.advice import Advice
from cfs_planner.robot.cadence import Cadence
from cfs_planner.robot.dead_band import DeadBand
from cfs_planner.robot.description import Robot
from cfs_planner.robot.estimate import Estimate, Wanted
from cfs_planner.robot.history import History, fastest_since
from cfs_planner.robot.learning import LONGEST_DELAY, Learner
from cfs_planner.robot.limits import REST, Velocity, admissible, curvature_after, limits_of
from cfs_planner.robot.odometry import Odometry, checked, has_jumped, mean_velocity
from cfs_planner.robot.plans import CURVATURE, VX, VY, pose_of
from cfs_planner.robot.prediction import predicted, replayed, velocity_then
from cfs_planner.robot.response import attainable
from cfs_planner.robot.samples import Sample
from cfs_planner.robot.settings import ControlSettings
from cfs_planner.robot.unmeasured import Unmeasured

_PAUSE = 0.5  # s for which a jump stops the robot
_RESTARTED = 0.3  # m from the origin within which odometry that was away has begun anew
_SAMPLE = 0.09  # s between the poses that it learns from, at least
_LONGEST_SAMPLE = LONGEST_DELAY + 0.4  # s; a base that takes longer to answer was held
_STUCK = 0.15  # s without a new pose, after which a twist is not believed
_SETTLING = 0.5  # s in which a base is expected to have reached a command
_SETTLING_LAGS = 3.0  # and lags more
_TOO_FAST = 1.2  # times the commands, beyond which the base is out of control
_TOO_FAST_BY = 0.3  # and m/s more
_HEADROOM = 0.2  # m/s by which a command may lead the base
_HEADROOM_TIME = 0.25  # and s of acceleration more


class Estimator:
    """`observe` is called in every cycle, and then during a task `estimate` and `sent`."""

    def __init__(self, robot: Robot, settings: ControlSettings) -> None:
        self.odometry: Odometry | None = None
        """The latest that was usable."""
        self.jump: Pose | None = None
        """In the one cycle in which the pose has jumped: the shift from the old coordinates to the new."""
        self.time_jumped = False
        self._history, self._unmeasured, self._wanted = History(), Unmeasured(), Wanted()
        self._sampled: Odometry | None = None
        self.learner, self._advice, self._cadence = Learner(robot), Advice(), Cadence()
        self._dead_band, self._drive = DeadBand(0.0, 0.0, False), robot.drive
        self._observed_at, self._jumped_at, self._jump_reason = -math.inf, -math.inf, ""
        self._velocities = REST, REST
        self.configure(robot, settings)

    def configure(self, robot: Robot, settings: ControlSettings) -> None:
        """What has been learnt stays, unless this is another kind of drive."""
        self._settings, self._limits = settings, limits_of(robot)
        dead_band = DeadBand(robot.min_speed, robot.min_yaw_rate, robot.drive == "ackermann")
        self._dead_band = self._dead_band if dead_band == self._dead_band._replace(debt=REST) else dead_band
        self._before = self._wanted, self._dead_band
        if robot.drive != self._drive:
            self.learner, self._advice, self._sampled, self._drive = Learner(robot), Advice(), None, robot.drive
        self.learner.configure(robot)

    def observe(self, now: float, odometry: Odometry | None) -> str:
        """Take this cycle's odometry. Returns why the robot must not drive, or ""."""
        self.jump, self.time_jumped, self._observed_at = None, now < self._observed_at, now
        if self.time_jumped:
            self.odometry, self._jumped_at, self._jump_reason = None, now, "time has jumped back"
            self._unmeasured, self._sampled = Unmeasured(), None
        new, fault = checked(now, odometry, self._settings.odom_timeout)
        if new is not None and new != self.odometry:
            old, self.odometry = self.odometry, new
            self._follow(now, old or new, new)
        return fault or (self._jump_reason if 0 <= now - self._jumped_at < _PAUSE else "")

    def _follow(self, now: float, old: Odometry, new: Odometry) -> None:
        """Compare new odometry with what the commands should have done."""
        dt, unmeasured, silent = new.time - old.time, self._unmeasured, self.is_silent(now)
        if has_jumped(old, new, old.pose, (0.0, 0.0), self._settings.driving_margin):
            self._check_jump(now, old, new)
        sent, response = self._history.table, self.learner.response
        self._velocities = (REST, new.velocity) if silent else velocity_then(sent, response, new.time, new.velocity)
        unmeasured.update(new, self._velocities[0], max(dt, 0.0))
        if unmeasured.missing_for() > _STUCK:
            self._velocities = self._velocities[0], REST
        self._learn(now, new, ours=not silent and self.jump is None)

    def _check_jump(self, now: float, old: Odometry, new: Odometry) -> None:
        """Note a jump, unless the commands explain the step."""
        if self.is_silent(now):  # others may have driven it anywhere that its limits allow
            restarted = math.hypot(*new.pose[:2]) < _RESTARTED < math.hypot(*old.pose[:2]) - _RESTARTED
            seconds = 0.0 if restarted else abs(new.time - old.time)
            expected, travel = old.pose, (self._limits.speed * seconds, self._limits.yaw_rate * seconds)
        else:
            sent, response, travel = self._history.table, self.learner.response, self._unmeasured.travel
            expected = pose_of(replayed(sent, response, old.pose, self._velocities[1], old.time, new.time))
        if has_jumped(old, new, expected, travel, self._settings.driving_margin):
            self.jump = shift_between(expected, new.pose)
            self._jumped_at, self._jump_reason = now, "the odometry has jumped"

    def _learn(self, now: float, new: Odometry, ours: bool) -> None:
        """While motion is missing it waits, since only what comes next tells a long delay from a hold."""
        old, was_held = self._sampled, self._unmeasured.held_for(LONGEST_DELAY) > 0
        if not ours or was_held or old is None or not 0 <= new.time - old.time < _LONGEST_SAMPLE:
            self._sampled = None if not ours or self._unmeasured.in_doubt else new
            if self._sampled is not None:
                self.learner.restart(new.velocity)
        elif new.time - old.time >= _SAMPLE and not self._unmeasured.is_waiting:
            self._sampled = new
            self.learner.add(Sample(old.time, new.time, mean_velocity(old, new)), self._history.table)
            self._advice.consider(now, self.learner)

    def estimate(self, now: float, fault: str, unrefuted: Callable[[Pose, Pose], Pose]) -> Estimate:
        """Roll the measured state on. After a silence, the measured velocity stands in for the last command.

        Given the measured pose and an offset that the odometry may have missed, `unrefuted` says what is left of that.
        """
        odometry, response, unmeasured = self.odometry, self.learner.response, self._unmeasured
        assert odometry is not None
        linear, angular = 1 / max(response.linear.gain, 1.0), 1 / max(response.angular.gain, 1.0)
        if self._limits.turning_radius:  # or the curvature that is sent would not be the one that was planned
            linear = angular = min(linear, angular)
        if silent := self.is_silent(now):
            twist = REST if unmeasured.in_doubt else odometry.velocity  # frozen odometry may repeat an old one
            vx, vy, w = admissible(self._limits, *twist)
            velocity = linear * vx, linear * vy, angular * w
            self._wanted = Wanted(velocity, curvature=curvature_after(self._wanted.curvature, velocity))
            self._history.restart(now, velocity)
            self._velocities = twist, twist
        sent, lag, wanted = self._history.table, max(response.linear.lag, response.angular.lag), self._wanted
        self._cadence.update(now, self._settings.period, not silent)
        last, frozen = (wanted.velocity, self._cadence.step, self._velocities[0]), None
        limits = self.learner.grip.limited(attainable(self._limits, response))
        at_actuation, state = predicted(
            sent, response, self._limits, (odometry.time, odometry.pose, self._velocities[1]), now, last
        )
        stuck = unmeasured.missing_for() > _STUCK
        weak = response._replace(linear=response.linear._replace(deceleration=self.learner.braking))
        fastest = self._velocities if silent or stuck else velocity_then(sent, weak, odometry.time, odometry.velocity)
        on_weak_brakes = predicted(sent, weak, self._limits, (odometry.time, odometry.pose, fastest[1]), now, last)[0]
        if unmeasured.in_doubt:
            offset = unrefuted(odometry.pose, unmeasured.offset)
            moved = odometry.time, composed(odometry.pose, offset), self._velocities[0]
            frozen = predicted(sent, response, self._limits, moved, now, last)[0]
        state[CURVATURE] = wanted.curvature
        if min(linear, angular) < 1:
            state[VX:CURVATURE] /= linear, linear, angular
        speed = 0.0 if stuck else math.hypot(*odometry.velocity[:2])
        lately = now - response.delay - _SETTLING - _SETTLING_LAGS * lag
        too_fast = speed > _TOO_FAST * math.hypot(*wanted.velocity[:2]) + _TOO_FAST_BY
        if too_fast and not fault and speed > _TOO_FAST * fastest_since(sent, lately) / linear + _TOO_FAST_BY:
            fault = f"the robot moves at {speed:.2f} m/s, faster than it was told to"
        next_speed = math.hypot(at_actuation.item(VX), at_actuation.item(VY)) / min(response.linear.gain, 1.0)
        next_speed += _HEADROOM + limits.acceleration * (lag + _HEADROOM_TIME)
        return Estimate(
            now=now,
            delay=response.delay + lag,
            period=self._cadence.step,
            hold=self._cadence.hold,
            odometry=odometry,
            state=state,
            state_at_actuation=at_actuation,
            state_on_weak_brakes=on_weak_brakes,
            state_if_odometry_froze=frozen,
            stated=self._limits,
            limits=limits,
            response=response,
            scale=(linear, angular),
            braking=self.learner.braking,
            turn_error=self.learner.grip.turn_error(self._limits),
            dead_band=self._dead_band,
            last=wanted,
            next_speed=next_speed,
            held_for=unmeasured.held_for(response.delay + lag),
            fault=fault,
        )

    def sent(self, now: float, command: Velocity, wanted: Velocity, dead_band: DeadBand) -> None:
        """Note a command, what it was before the dead band lifted it, and the dead band after that."""
        last, period = self._wanted, self._cadence.step
        change = (wanted[0] - last.velocity[0]) / period, (wanted[1] - last.velocity[1]) / period
        self._before, self._dead_band = (last, self._dead_band), dead_band
        self._wanted = Wanted(wanted, change, curvature_after(last.curvature, wanted))
        self._history.add(now, command)
        self._cadence.sent(now)

    def fell_behind(self, now: float, age: float, command: Velocity | None) -> None:
        """Note that a command was in use at that `age`, and any slower one that took its place a period ago."""
        self._cadence.late = 0.0 if self.is_silent(now) else age
        if command is not None and not self.is_silent(now):
            self._wanted = Wanted(command, curvature=curvature_after(self._wanted.curvature, command))
            self._history.add(max(now - self._settings.period, self._history.table.item(-1, 0)), command)

    def take_back(self) -> None:
        """Forget the last command."""
        self._wanted, self._dead_band = self._before
        self._history.take_back()

    @property
    def misses_motion(self) -> bool:
        """Whether any motion is due that has not been measured yet."""
        return self._unmeasured.is_waiting or self._unmeasured.in_doubt

    def is_silent(self, now: float) -> bool:
        """Whether no command has been sent lately."""
        return self._history.is_silent(now, self._settings.period)

    def fall_silent(self) -> None:
        """Note that others may command the robot from now on."""
        self._history.fall_silent()
