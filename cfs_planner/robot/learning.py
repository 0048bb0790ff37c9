"""Learns a base's `Response` from its commands and its odometry's poses. A driver's twist is late, and is not used.

The estimate is the fit of `identification.py`, and has a spread. Driving and turning are believed apart, each only
while it explains the odometry clearly better than the owner's figures do. When it stops explaining the latest samples,
the older ones are dropped, and it falls back on those figures. openpilot's `lagd` treats its estimate likewise.
"""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.robot.description import Robot
from cfs_planner.robot.grip import Grip
from cfs_planner.robot.history import slowest_between
from cfs_planner.robot.identification import (
    ACCELERATION,
    ANGULAR,
    BRAKES,
    DELAY,
    GAIN,
    LAG,
    LINEAR,
    PARAMETERS,
    PRIOR_SPREAD,
    YAW_ACCELERATION,
    YAW_GAIN,
    YAW_LAG,
    Fit,
    Prior,
    fitted,
    loss,
    parameters_of,
    response_from,
    simulated,
)
from cfs_planner.robot.limits import Velocity, limits_of
from cfs_planner.robot.response import Response, response_of
from cfs_planner.robot.samples import FOLLOWS, MEAN, SECONDS, WEIGHT, Sample, Window

LONGEST_DELAY = 0.6  # s, or half as much again as the owner says if that is more
_UNPROVEN = 0.25  # share of the expected braking that is relied on until the base has shown more
_PROVEN = 0.85  # share of the braking that it has shown that is relied on
_NOISE = 0.012  # the least σ, as a share of the top velocity
_FAST = 2.0  # m/s that count as the top velocity of a faster robot, whose odometry is no worse
_LATEST = 5  # samples that an estimate must explain
_SURPRISE = 3.0  # times σ, from which an error is not explained
_CLEARLY = 2.0  # of J, by which an estimate must beat the owner's figures
_EXPLAINS = 0.55  # share of the turning's error under those figures that an estimate may leave
_SURE = 0.2  # share of the prior's spread, below which a value is remembered beyond the window
_SETTLED = 30  # samples before that
_SPELL = 12  # samples
_ITERATIONS = 5
_CLEAR_OF_DEAD_BAND = 1.5  # times the least command, below which the wheels do not follow the model
_LEAST = np.array([0.005, 0.015, 0.04, 0.1, 0.1, 0.015, 0.04, 0.1])  # smaller departures are the odometry's error
_BELOW = np.array([1.0, 0.0, 0.7, 3.2, 1.6, 0.0, 0.7, 3.2])  # the range of θ about the stated one
_ABOVE = np.array([1.0, 1.2, 0.9, 0.7, 0.7, 1.2, 0.9, 0.7])
_STARTS = np.zeros((6, PARAMETERS))  # θ less the stated one, for each fault that the fit may not find from another
_STARTS[1, DELAY] = 0.25
_STARTS[2, [LAG, YAW_LAG]] = 0.3
_STARTS[3, [ACCELERATION, YAW_ACCELERATION]] = -1.0
_STARTS[4, BRAKES] = -1.0
_STARTS[5, [GAIN, YAW_GAIN, ACCELERATION, YAW_ACCELERATION]] = 0.3
_LIMITS = [ACCELERATION, BRAKES, YAW_ACCELERATION]
_COST, _SIZE, _LATEST_SIZE, _COUNT = range(4)


class Learner:
    """`response` is what is believed, and `braking` the deceleration that can be relied on, in m/s²."""

    def __init__(self, robot: Robot) -> None:
        self._window = Window(max(LONGEST_DELAY, 1.5 * robot.command_delay))
        self._speed, self._is_overruled, self._turn, self._unfitted = 0.0, False, 0, 0
        self.shown_braking = 0.0
        """The hardest braking that the commands explain and the odometry has shown, in m/s²."""
        self.stated = response_of(limits_of(robot), robot.command_delay)
        self.values: Floats = parameters_of(self.stated)
        self.covariance: Floats = np.diag(PRIOR_SPREAD**2)
        """θ of `identification.py`, and its covariance."""
        self._mean: Floats = self.values.copy()
        self._believed, self._has_recurred = [False, False], False
        self.grip, self._turn_error, self._is_erratic = Grip(), 0.0, False
        self.configure(robot)

    def configure(self, robot: Robot) -> None:
        """Follow the owner's figures. The samples stay, and so does what is believed."""
        old, self._robot, self.stated = self.stated, robot, response_of(limits_of(robot), robot.command_delay)
        self.limits = limits_of(robot)
        speed, stated = min(robot.max_speed, _FAST), parameters_of(self.stated)
        self._tops = speed, speed * (robot.drive == "omni"), robot.max_yaw_rate
        if robot.command_delay > self._window.span:
            self._window = Window(1.5 * robot.command_delay)
        if old != self.stated:
            self._mean, self.values = (
                _followed(each, parameters_of(old), stated) for each in (self._mean, self.values)
            )
        self._stated, self._low, self._high = stated, stated - _BELOW, stated + _ABOVE
        self._low[DELAY], self._high[DELAY] = 0.0, self._window.span
        self._believe()

    def restore(self, values: Floats, covariance: Floats, shown_braking: float) -> None:
        """Believe what was learnt earlier, until the odometry says otherwise."""
        self.values, self.covariance = np.clip(values, self._low, self._high), covariance
        self._mean, self.shown_braking = self.values.copy(), shown_braking
        self._believed = [bool((self.values[part] != self._stated[part]).any()) for part in (LINEAR, ANGULAR)]
        self._has_recurred = self._believed[1]
        self._believe()

    def restart(self, velocity: Velocity) -> None:
        """Go on from a measured velocity that the commands do not explain."""
        self._speed, self._is_overruled = math.hypot(*velocity[:2]), False
        self._window.restart(velocity)

    def add(self, sample: Sample, sent: Floats) -> None:
        """Take a sample. `sent` is a `History`'s table. A settled estimate that explains it is refitted seldom."""
        drives = not self._is_in_dead_band(sample.velocity)
        counts = drives, drives, drives and abs(sample.velocity[2]) >= self._robot.min_yaw_rate
        if self._overruled(sample, sent) or not self._window.add(sample, sent, self._tops, counts):
            return
        noise = _NOISE * np.array(self._tops)
        motion, errors = self._judged(self.values, noise)
        self._turn_error = 0.0
        self._unfitted += 1
        may_wait = self._unfitted < _LATEST and len(self._window.samples) >= _SETTLED and not self._is_erratic
        if errors[:, _LATEST_SIZE].max() > 1 or (self.response != self.stated and not may_wait):
            self._unfitted = 0
            self._refit(np.maximum(errors[:, _SIZE], 1.0) * noise)
        self.shown_braking = max(self.shown_braking, _last_braking(self._window.samples, motion[0]))
        self._believe()
        as_told = self.response.angular == self.stated.angular and not self._is_erratic
        self.grip.update(sample.velocity[2], self._tops[2], self._turn_error, as_told)

    @property
    def count(self) -> int:
        """How many samples the estimate rests on."""
        return int(self._window.samples[:, WEIGHT : WEIGHT + 3].any(axis=1).sum())

    def shortfall(self, limit: int) -> float:
        """The most m/s or rad/s by which one limit of θ has held the base back, in both the odometry and the model."""
        as_stated = self.values.copy()
        as_stated[limit] = self._stated[limit]
        if limit != YAW_ACCELERATION:  # BRAKES is a ratio, so it follows the acceleration
            told, shown = (each[ACCELERATION] + each[BRAKES] for each in (self._stated, self.values))
            as_stated[BRAKES] = (told if limit == BRAKES else shown) - as_stated[ACCELERATION]
        expected, modelled = (simulated(self._window, each)[0] for each in (as_stated, self.values))
        measured = self._window.samples[:, MEAN : MEAN + 3].T
        return float(np.minimum(np.abs(expected - modelled), np.abs(expected - measured)).max(initial=0.0))

    def _judged(self, values: Floats, noise: Floats) -> tuple[Floats, Floats]:
        motion = simulated(self._window, values)
        return motion, _summary(self._window.samples, motion[1], noise)

    def _refit(self, noise: Floats) -> None:
        """One iteration is enough while the estimate holds. Otherwise it also starts elsewhere, and then forgets."""
        prior = Prior(self._mean, self._low.copy(), self._high, noise)
        if (shown := _hardest_turn(self._window.samples)) > math.exp(self._low[YAW_ACCELERATION]):
            prior.low[YAW_ACCELERATION] = min(math.log(shown), self._stated[YAW_ACCELERATION])
        fit = fitted(self._window, prior, self.values, 1)
        errors = self._judged(fit.values, noise)[1]
        if errors[:, _LATEST_SIZE].max() > 1:
            fit = self._best_fit(prior, fit.values)
            errors = self._judged(fit.values, noise)[1]
        unexplained = (errors[:, _LATEST_SIZE] > _SURPRISE) & (errors[:, _COUNT] > 2 * _LATEST)
        if unexplained.any():
            for axes, part in ((slice(0, 2), slice(DELAY, YAW_LAG)), (slice(2, 3), ANGULAR)):
                if unexplained[axes].any():
                    self._window.samples[:-_LATEST, WEIGHT:][:, axes] = 0.0
                    self._mean[part], self._believed[axes.start > 0] = self._stated[part], False
            self._has_recurred &= not unexplained[2]
            self.shown_braking *= not unexplained[:2].any()
            fit = self._best_fit(prior, fit.values)
            errors = self._judged(fit.values, noise)[1]
        self.values, self.covariance = fit.values, np.linalg.inv(fit.hessian)
        self._weigh(errors, noise)

    def _best_fit(self, prior: Prior, values: Floats) -> Fit:
        """A full window is slow to fit, so it takes the other starts in turn."""
        self._turn += 1
        starts = _STARTS if len(self._window.samples) < _SETTLED else _STARTS[[self._turn % len(_STARTS)]]
        fits = (fitted(self._window, prior, start, _ITERATIONS) for start in (values, *(self._stated + starts)))
        return min(fits, key=lambda fit: fit.cost)

    def _weigh(self, errors: Floats, noise: Floats) -> None:
        """Compare each part of the fit with the owner's figures, at the same delay.

        Tyres stick now and then, which some model always fits a little. So one of the turning must explain most of the
        error, and what one spell alone has shown is soon not believed.
        """
        plain = self._stated.copy()
        plain[DELAY] = self.values[DELAY]
        motion, plain_errors = self._judged(plain, noise)
        gains = (plain_errors - errors)[:, _COST].tolist()
        for part, gain in enumerate((gains[0] + gains[1], gains[2])):
            self._believed[part] = gain >= (0.0 if self._believed[part] else _CLEARLY)
        self._believed[1] &= bool(errors[2, _SIZE] < _EXPLAINS * plain_errors[2, _SIZE])
        turning = motion[1, 2][self._window.samples[:, WEIGHT + 2] > 0]
        surprises = np.flatnonzero(np.abs(turning) > _SURPRISE * noise[2]).tolist()
        self._has_recurred |= bool(surprises) and surprises[-1] - surprises[0] > _SPELL
        if surprises and not self._has_recurred and len(turning) - surprises[-1] > _SPELL:
            self._believed[1] = False
        erratic = plain_errors[2, _SIZE] * noise[2] > _SURPRISE * _NOISE * self._tops[2]
        self._is_erratic = bool(erratic and errors[2, _COUNT] > _LATEST)
        self._turn_error = (errors if self._believed[1] else plain_errors).item(2, _LATEST_SIZE) * noise.item(2)
        if errors[:, _COUNT].max() >= _SETTLED:
            sure = np.sqrt(self.covariance.diagonal()) < _SURE * PRIOR_SPREAD
            sure[LINEAR] &= self._believed[0]
            sure[ANGULAR] &= self._believed[1] and self._has_recurred
            self._mean[sure] = self.values[sure]

    def _believe(self) -> None:
        """Set `response` and `braking`. The base is never taken to be more prompt than its owner says."""
        values = np.where(np.abs(self.values - self._stated) < _LEAST, self._stated, self.values)
        learnt, stated = response_from(values), self.stated
        same = (values == self._stated).tolist()
        linear = learnt.linear if self._believed[0] and not all(same[LINEAR]) else stated.linear
        angular = learnt.angular if self._believed[1] and not all(same[ANGULAR]) else stated.angular
        if not self._believed[1] and self._is_erratic:  # to ask for less than it may give is safe in any case
            angular = angular._replace(gain=max(learnt.angular.gain, 1.0))
        is_clear = any(self._believed) or abs(learnt.delay - stated.delay) > 2 * math.sqrt(
            self.covariance[DELAY, DELAY]
        )
        delay = max(learnt.delay if is_clear else stated.delay, stated.delay - max(linear.lag, angular.lag))
        self.response = Response(delay, linear, angular)
        expected = stated.linear.deceleration * min(linear.acceleration / stated.linear.acceleration, 1.0)
        self.braking = min(max(_PROVEN * self.shown_braking, _UNPROVEN * expected), _PROVEN * linear.deceleration)

    def _overruled(self, sample: Sample, sent: Floats) -> bool:
        """Whether something else has the base: from when it slows down unasked, until it speeds up or is told to stop.

        Such a time says nothing of the base itself, and the model goes on from the velocity at its end.
        """
        before, speed, noise = self._speed, math.hypot(*sample.velocity[:2]), _NOISE * self._tops[0]
        told = slowest_between(sent, sample.since - self.response.delay, sample.until)
        told *= min(self.response.linear.gain, 1.0)
        self._speed, was = speed, self._is_overruled
        if told > speed + 2 * noise and (speed < before - noise or (was and speed < before + noise)):
            self._is_overruled = True
        elif was:
            share = max(speed + (speed - before) / 2, 0.0) / max(speed, 1e-9)  # from the mean to the end
            self.restart((share * sample.velocity[0], share * sample.velocity[1], sample.velocity[2]))
        return was or self._is_overruled

    def _is_in_dead_band(self, velocity: Velocity) -> bool:
        """Whether one wheel may be ignoring its command, which the model does not cover."""
        speed, rate = self._robot.min_speed, self._robot.min_yaw_rate
        wheel = math.hypot(*velocity[:2]) - abs(velocity[2]) * (speed / rate if rate else 0.0)
        return abs(wheel) < _CLEAR_OF_DEAD_BAND * speed


def _followed(values: Floats, old: Floats, new: Floats) -> Floats:
    """θ, once the stated one has changed. Only a weakness that the base has shown outlasts the change of its limit."""
    values, old, new = (each.copy() for each in (values, old, new))
    for each in (values, old, new):
        each[BRAKES] += each[ACCELERATION]
    unlearnt = np.abs(values - old) < _LEAST
    unlearnt[_LIMITS] |= values[_LIMITS] > old[_LIMITS]
    values = np.where(unlearnt & (old != new), new, values)
    values[BRAKES] -= values[ACCELERATION]
    return values


@allocating_kernel
def _summary(samples: Floats, errors: Floats, noise: Floats) -> Floats:
    """(3, 4): for each axis, the errors' terms of J; their size in σ, of all and of the latest; and their number.

    A size is the mean of |e| / σ, with each capped so that a few outliers do not count. The latest's is their median.
    """
    out, latest = np.zeros((3, 4)), np.empty(_LATEST)
    for axis in range(3):
        count, size = 0, 1.0
        for i in range(len(samples) if noise[axis] else 0):
            if samples[i, WEIGHT + axis]:
                latest[count % _LATEST] = error = abs(errors[axis, i]) / noise[axis]
                out[axis, _COST] += loss(error)
                size += (min(error, _SURPRISE * max(size, 1.0)) - size) / (count + _LATEST)
                count += 1
        out[axis, _SIZE], out[axis, _COUNT], known = size, count, min(count, _LATEST)
        for i in range(known if count and samples[-1, WEIGHT + axis] else 0):
            at_least = 0
            for j in range(known):
                at_least += latest[j] >= latest[i]
            out[axis, _LATEST_SIZE] = max(out[axis, _LATEST_SIZE], latest[i] * (2 * at_least >= known))
    return out


def _hardest_turn(samples: Floats) -> float:
    """The greatest rad/s² that the odometry has shown over three samples, less three times its noise.

    The motors can do that much. Without this bound, tyres that stick on gentle commands pass for weak motors, and the
    commands then stay too gentle to refute it. For white noise in the yaw, 3 σ of such a change of rate is twice the
    median second difference.
    """
    joined = (samples[1:-1, FOLLOWS] > 0) & (samples[2:, FOLLOWS] > 0)
    if not joined.any():
        return 0.0
    rates, seconds = samples[:, MEAN + 2], samples[:, SECONDS]
    changes = np.abs(rates[2:] - rates[:-2]) - 2 * np.median(np.abs(np.diff(rates, 2))[joined])
    return float((changes / ((seconds[:-2] + seconds[2:]) / 2 + seconds[1:-1]))[joined].max())


def _last_braking(samples: Floats, modelled: Floats) -> float:
    """The deceleration over the last three samples along one axis, as far as both odometry and model have it."""
    if len(samples) < 3 or not (samples.item(-1, FOLLOWS) and samples.item(-2, FOLLOWS)):
        return 0.0
    seconds = (samples.item(-3, SECONDS) + samples.item(-1, SECONDS)) / 2 + samples.item(-2, SECONDS)
    measured = [abs(samples.item(-3, MEAN + axis)) - abs(samples.item(-1, MEAN + axis)) for axis in range(2)]
    expected = [abs(modelled.item(axis, -3)) - abs(modelled.item(axis, -1)) for axis in range(2)]
    return max(map(min, measured, expected)) / seconds
