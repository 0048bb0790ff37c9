"""Learns a base's `Response` from its commands and its odometry's poses. A driver's twist is late, and is not used.

A bank of candidates runs beside the robot, one for each delay, lag, acceleration, deceleration and gain on a grid.
With y the measured mean velocity of an interval and m a candidate's, both smoothed, the candidate pays

    cost += (y - m)² Δt / σ²

where σ² is what the best candidate leaves unexplained. Each also refines its gain, by recursive least squares.
Only the excess over the best cost is kept, up to a cap. So nothing is forgotten while nothing speaks against it, and
yet a base that changes is known within a few manoeuvres.
The candidate with the least cost and the fewest departures from the owner's figures is taken.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel, summing_kernel
from cfs_planner.robot.description import Robot
from cfs_planner.robot.history import command_at, slowest_between
from cfs_planner.robot.limits import Velocity
from cfs_planner.robot.response import Axis, Response

LONGEST_DELAY = 0.6  # s, or half as much again as the owner says if that is more
_UNPROVEN = 1 / 4  # share of the expected braking that is relied on until the base has shown more
_GRID_ERROR = 0.85  # share of a candidate's deceleration that the base may have and still be nearest to it
_UNSATURATED = 0.6  # share of its acceleration below which a base follows its command, and so shows its gain
_DELAYS = np.array([0, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.37, 0.47, LONGEST_DELAY])
_LAGS = np.array([0, 0.04, 0.08, 0.13, 0.19, 0.27, 0.37, 0.5, 0.65, 0.82, 1.05])  # s
_SHARES = np.array([1, 1.7, *0.84 ** np.arange(1, 18)])  # of the stated acceleration
_BRAKES = np.array([1, 2, 0.8, 0.62, 0.48, 0.37, 0.28])  # the deceleration's share over the acceleration's
_GAINS = np.array([1, 1.3, 1.7])  # to fit from; a base that cannot speed up any faster hides its gain from the fit
_STEP = 0.025  # s
_SMOOTHING = 0.15  # s, over which the noise of differenced poses cancels
_NOISE, _NOISE_TIME = 0.012, 1.5  # the least σ as a share of the top velocity, and the s over which σ is measured
_FAST = 2.0  # m/s that count as the top velocity of a faster robot, whose odometry is no worse
_SIGNAL = 6.0  # times σ; smaller commands are mostly answers to the noise, which they would seem to have caused
_SURPRISE = 4.0  # times σ², beyond which an error is news and not noise
_GAIN_PRIOR, _GAIN_MEMORY = 0.01, 0.5  # s at top velocity that count for a gain of 1, and that the past counts at most
_LEAST_GAIN, _MOST_GAIN, _SAME_GAIN = 0.5, 2.5, 0.04  # nearer to 1 than the last, a gain is the odometry's error
_CAP, _REFUTED = 18.0, 3.0  # the most that speaks against a candidate, and what counts as refuting it
_DEPARTURE, _SWITCH = 0.5, 0.25  # what each departure from the owner's figures must gain, and a change of mind
_CLEAR_OF_DEAD_BAND = 1.5  # times the least command, below which the wheels do not follow the model
_RULED_OUT = 0.5  # what must speak against weaker brakes
_BRAKING_SAMPLES = 3  # over which a deceleration is measured
_EXCITED = 1.5  # s after the last change of a command or a velocity, in which candidates can differ
_BLEND, _UP, _DOWN, _PRIOR, _MEAN, _GAIN, _WEIGHT, _COST, _FLOOR, _SPEED = range(10)
"""The rows of a bank's table. For each axis that it serves, three follow: v, v smoothed, and ∂v / ∂gain.

_FLOOR holds, for each delay, its least cost and whether it has taken the present sample; and then, in place of the
axis's first row, the best candidate's v and smoothed v.
"""


class Sample(NamedTuple):
    """The mean velocity that the odometry's poses show between two times."""

    since: float
    until: float
    velocity: Velocity


class Bank:
    """The candidates for one `Axis`, as a table (rows, delays, others). It serves those `axes` of the velocity."""

    def __init__(self, stated: Axis, top: float, axes: tuple[int, ...], brakes: Floats) -> None:
        self._stated, self._top, self._axes, self._brakes = stated, top, axes, len(brakes)
        lag, share, gain, brake = (each.ravel() for each in np.meshgrid(_LAGS, _SHARES, _GAINS, brakes, indexing="ij"))
        self._grid = np.column_stack([lag, share * stated.acceleration, share * brake * stated.deceleration])
        self.table = np.zeros((_SPEED + 3 * len(axes), len(_DELAYS), len(lag)), np.float32)
        self.table[_BLEND] = np.where(lag > 0, 1 - np.exp(-_STEP / np.maximum(lag, 1e-9)), 2.0)
        self.table[_UP], self.table[_DOWN] = _STEP * self._grid[:, 1:].T / top
        self.table[_GAIN], self.table[_WEIGHT] = gain, _GAIN_PRIOR
        weakness = np.maximum(-np.log(share), 0) + np.maximum(-np.log(brake), 0)
        self.table[_PRIOR] = _DEPARTURE * (1.0 * (lag > 0) + (share != 1) + (brake != 1) + (gain != 1) + weakness + lag)
        self._measured, self._noise, self._excited = [(0.0, 0.0)] * len(axes), _NOISE**2, -np.inf
        self._has_seemed_weak = False

    def restart(self, velocity: Velocity) -> None:
        """Set every candidate's velocity to the measured one, after a time in which the base was not ours."""
        for i, axis in enumerate(self._axes):
            self.table[_SPEED + 3 * i : _SPEED + 3 * i + 3] = y = velocity[axis] / self._top
            self._measured[i] = self.table[_FLOOR, 3 * i, 2:4] = y, y

    def add(self, sample: Sample, sent: Floats, delays: Floats, heed: bool) -> bool:
        """Move the candidates through a sample, and if it is to be heeded, charge them. Returns whether it did."""
        dt = sample.until - sample.since
        for i, axis in enumerate(self._axes):
            y, (last, smooth) = sample.velocity[axis] / self._top, self._measured[i]
            commands, spread, most = _commands(sent, axis, sample.since, sample.until, delays, self._top)
            if abs(y - last) > 3 * self._noise**0.5 or spread > _NOISE / 4:
                self._excited = sample.until
            self._measured[i] = y, (smooth := smooth + (y - smooth) * dt / (dt + _SMOOTHING))
            if sample.until - self._excited < _EXCITED:
                clear = not 0 < most < _SIGNAL * self._noise**0.5
                weight = (heed and clear) / self._noise
                best = _score(self.table, _SPEED + 3 * i, self._brakes, commands, (smooth, dt, weight))
                rise = heed * (min(best, _SURPRISE * self._noise) - self._noise)
                self._noise = max(self._noise + rise * dt / (dt + _NOISE_TIME), _NOISE**2)
        return heed and sample.until - self._excited < _EXCITED

    def axis(self, delay: int, index: int) -> Axis:
        """One candidate."""
        (lag, up, down), gain = self._grid[index].tolist(), self.table.item(_GAIN, delay, index)
        return Axis(lag, 1.0 if abs(gain - 1) < _SAME_GAIN else round(gain, 2), up, down)

    def evidence(self, delays: Floats, latest: float, share: float) -> tuple[float, float, float]:
        """What speaks against being no later than `latest`, a `share` of the stated acceleration, and the brakes.

        Weak brakes are soon planned with, and so are never pressed hard enough to refute less than the stated ones.
        """
        (lag, up, down), cost, stated = self._grid.T, self.table[_COST], self._stated
        masks = delays[:, None] + lag <= latest, up >= share * stated.acceleration, down >= stated.deceleration
        late, weak, brakeless = (float(np.where(mask, cost, np.inf).min()) for mask in masks)
        return late, weak, brakeless

    def braking(self, delay: int, index: int, shown: float) -> float:
        """The deceleration that can be relied on: the least that explains the samples nearly as well as a candidate.

        Every delay and lag counts. In gentle braking, a lag with good brakes looks like weak brakes without one.
        A base that is weaker than stated lies between candidates, and can refute the nearest. So once it has seemed
        weak, it is relied on for no more than the odometry has `shown`, whatever explains the samples later.
        """
        cost, (_, up, down) = self.table[_COST], self._grid[index].tolist()
        weakest = float(self._grid[cost.min(axis=0) <= cost[delay, index] + _RULED_OUT, 2].min())
        expected = self._stated.deceleration * min(up / self._stated.acceleration, 1.0)
        self._has_seemed_weak |= up < self._stated.acceleration or down < self._stated.deceleration
        most = shown if self._has_seemed_weak else math.inf
        return max(min(_GRID_ERROR * weakest, most), min(_UNPROVEN * expected, _GRID_ERROR * down))


class Learner:
    """`response` is the best explanation so far. `braking` is the deceleration that can be relied on."""

    def __init__(self, stated: Response, robot: Robot) -> None:
        self.response = self.stated = stated
        self._robot, self._speed, self._is_overruled = robot, 0.0, False
        self._hardest, self._speeds = 0.0, deque[tuple[float, float]](maxlen=_BRAKING_SAMPLES)
        """The greatest deceleration that has been measured along one axis, and the last times and such speeds."""
        self._delays = _DELAYS * max(1.0, 1.5 * stated.delay / LONGEST_DELAY)
        given = int(np.abs(self._delays - stated.delay).argmin())
        self._delays[given], self._chosen = stated.delay, (given, 0, 0)
        self._priors = _DEPARTURE * (1.0 * (self._delays != stated.delay) + np.abs(self._delays - stated.delay))
        self._linear = Bank(stated.linear, min(robot.max_speed, _FAST), (0, 1)[: 1 + (robot.drive == "omni")], _BRAKES)
        self._angular = Bank(stated.angular, robot.max_yaw_rate, (2,), _BRAKES[:1])
        self.braking = self._linear.braking(given, 0, 0.0)

    def restart(self, velocity: Velocity) -> None:
        """Go on from a measured velocity that the commands do not explain."""
        self._speed, self._is_overruled = math.hypot(*velocity[:2]), False
        self._speeds.clear()
        self._linear.restart(velocity)
        self._angular.restart(velocity)

    def add(self, sample: Sample, sent: Floats) -> None:
        """Take a sample. `sent` is a `History`'s table."""
        if self._overruled(sample, sent):
            return
        self._speeds.append(((sample.since + sample.until) / 2, max(map(abs, sample.velocity[:2]))))
        if len(self._speeds) == _BRAKING_SAMPLES:
            (then, before), (now, speed) = self._speeds[0], self._speeds[-1]
            self._hardest = max(self._hardest, (before - speed) / (now - then))
        heed = not self._is_in_dead_band(sample.velocity)
        if not self._linear.add(sample, sent, self._delays, heed) | self._angular.add(sample, sent, self._delays, heed):
            return
        self._chosen = delay, i, j = _choose(self._linear.table, self._angular.table, self._priors, self._chosen)
        linear, angular = self._linear.axis(delay, i), self._angular.axis(delay, j)
        seconds = max(self._delays.item(delay), self.stated.delay - max(linear.lag, angular.lag))
        self.response = Response(seconds, linear, angular)
        self.braking = self._linear.braking(delay, i, self._hardest)

    def refutes(self, latest: float, share: float) -> set[str]:
        """What no candidate can keep: a delay and lag of `latest`, a `share` of an acceleration, the brakes, a gain.

        A lag and a weak motor, for one, can look alike for a long time, and the best candidate is then only a guess.
        """
        late, weak, brakeless = self._linear.evidence(self._delays, latest, share)
        late_turn, weak_turn, _ = self._angular.evidence(self._delays, latest, share)
        against = {"command_delay": max(late, late_turn), "max_acceleration": weak, "max_yaw_acceleration": weak_turn}
        delay, i, j = self._chosen
        known = {"speed": self._linear.table[_WEIGHT, delay, i], "turn": self._angular.table[_WEIGHT, delay, j]}
        gains = {name for name, weight in known.items() if weight > _GAIN_MEMORY / 2}
        weak_brakes = {"max_deceleration"} if brakeless > _RULED_OUT else set()
        return gains | weak_brakes | {name for name, cost in against.items() if cost > _REFUTED}

    def _overruled(self, sample: Sample, sent: Floats) -> bool:
        """Whether something else has the base: from when it slows down unasked, until it speeds up or is told to stop.

        Such a time says nothing of the base itself, and the candidates go on from the velocity at its end.
        """
        before, speed, noise = self._speed, math.hypot(*sample.velocity[:2]), _NOISE * min(self._robot.max_speed, _FAST)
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


@allocating_kernel
def _commands(
    sent: Floats, axis: int, since: float, until: float, delays: Floats, top: float
) -> tuple[Floats, float, float]:
    """What acts on the base in an interval, (delays, steps) as shares of `top`; its spread, and its size."""
    steps = max(round((until - since) / _STEP), 1)
    out = np.empty((len(delays), steps), np.float32)
    low, high = np.float32(np.inf), np.float32(-np.inf)
    for d in range(len(delays)):
        for step in range(steps):
            begin = since + step * (until - since) / steps - delays[d]
            out[d, step] = command_at(sent, begin, begin + (until - since) / steps)[axis] / top
            low, high = min(low, out[d, step]), max(high, out[d, step])
    return out, float(high - low), float(max(high, -low))


@kernel
def _score(table: Floats, row: int, brakes: int, commands: Floats, sample: tuple[float, float, float]) -> float:
    """Move the candidates through a sample (y, Δt, 1 / σ²), and charge them. Returns the squared error of the best.

    Most delays are soon refuted. They sleep for as long as the best candidate is right, which saves most of the work.
    """
    y, dt, weight = sample
    best, least, last = (0, 0), np.inf, (table[_FLOOR, row - _SPEED, 2], table[_FLOOR, row - _SPEED, 3])
    for refuted in (False, True):
        if refuted and table[_MEAN, best[0], best[1]] * weight < _SURPRISE:
            break
        for d in range(len(commands)):
            if (table[_FLOOR, d, 0] > _REFUTED) == refuted:
                if refuted:
                    _rebase(table, d, row, last, 0.0, False)
                    _forget_brakes(table[_COST, d], brakes)
                _simulate(table, d, row, commands[d], dt)
                _charge(table, d, row, y, dt, weight)
                table[_FLOOR, d, 1], index = 1.0, int(np.argmin(table[_COST, d]))
                if table[_COST, d, index] < least:
                    best, least = (d, index), table[_COST, d, index]
    for d in range(len(commands)):
        if table[_FLOOR, d, 1]:
            _rebase(table, d, row, (table[row, best[0], best[1]], table[row + 1, best[0], best[1]]), least, True)
    table[_FLOOR, row - _SPEED, 2], table[_FLOOR, row - _SPEED, 3] = (
        table[row, best[0], best[1]],
        table[row + 1, best[0], best[1]],
    )
    return table[_MEAN, best[0], best[1]]


@kernel
def _forget_brakes(cost: Floats, brakes: int) -> None:
    """Level the costs of candidates that differ only in their brakes, which may have faded while they slept."""
    for first in range(0, len(cost), brakes):
        least = cost[first]
        for i in range(first + 1, first + brakes):
            least = min(least, cost[i])
        for i in range(first, first + brakes):
            cost[i] = least


@summing_kernel
def _simulate(table: Floats, d: int, row: int, commands: Floats, dt: float) -> None:
    """Advance v and ∂v / ∂gain of the candidates with one delay, and note each one's mean v."""
    f, steps = np.float32, len(commands)
    stretch, half = f(dt / steps / _STEP), f(0.5 / steps)
    blend, up, down, gain = table[_BLEND, d], table[_UP, d], table[_DOWN, d], table[_GAIN, d]
    speed, slope, mean = table[row, d], table[row + 2, d], table[_MEAN, d]
    for step in range(steps):
        u, kept = commands[step], f(step > 0)
        for i in range(len(speed)):
            v, share, rising, falling = speed[i], min(blend[i] * stretch, f(1)), up[i], down[i]
            change = (gain[i] * u - v) * share
            most = stretch * (rising if change * v >= f(0) else falling)
            after = v + min(max(change, -most), most)
            slope[i] += (u - slope[i]) * (share if abs(change) < most else f(0))
            speed[i], mean[i] = after, kept * mean[i] + half * (v + after)


@summing_kernel
def _charge(table: Floats, d: int, row: int, y: float, dt: float, weight: float) -> None:
    """Fit each candidate's gain to the measured y, and charge it for what is left. Its error replaces its mean."""
    f = np.float32
    seen, smoothing, heed, charge = f(y), f(dt / (dt + _SMOOTHING)), f(dt if weight else 0.0), f(dt * weight)
    memory = f(_GAIN_MEMORY / (weight * _NOISE**2) if weight else 1e9)
    speed, smooth, slope = table[row, d], table[row + 1, d], table[row + 2, d]
    mean, gain, past, cost = table[_MEAN, d], table[_GAIN, d], table[_WEIGHT, d], table[_COST, d]
    up, down, gentle = table[_UP, d], table[_DOWN, d], f(_UNSATURATED * dt / _STEP / 2)
    for i in range(len(speed)):
        m, g, shown = smooth[i] + smoothing * (mean[i] - smooth[i]), gain[i], slope[i]
        s = shown if abs(speed[i] - mean[i]) < gentle * min(up[i], down[i]) else f(0)
        known = min(past[i], memory) + heed * s * s
        rise = min(max(heed * (seen - m) * s / known, f(_LEAST_GAIN) - g), f(_MOST_GAIN) - g)
        error = (seen - m) * (seen - m - rise * s)
        gain[i], past[i], smooth[i], mean[i] = g + rise, known, m + rise * s, error
        speed[i] += rise * s
        cost[i] += charge * error


@summing_kernel
def _rebase(table: Floats, d: int, row: int, best: tuple[float, float], least: float, awake: bool) -> None:
    """Keep each cost's excess. What is refuted or has slept goes on from the `best` velocity, ready for a change."""
    f, cost, past, speed, smooth = np.float32, table[_COST, d], table[_WEIGHT, d], table[row, d], table[row + 1, d]
    v, m, shift = f(best[0]), f(best[1]), f(least)
    for i in range(len(cost)):
        excess = min(cost[i] - shift, f(_CAP))
        own = awake & (excess < f(_CAP))
        cost[i], speed[i], smooth[i] = excess, speed[i] if own else v, smooth[i] if own else m
        past[i] = past[i] if own else f(_GAIN_PRIOR)
    table[_FLOOR, d, 0], table[_FLOOR, d, 1] = cost[np.argmin(cost)] if awake else table[_FLOOR, d, 0], 0.0


@kernel
def _choose(linear: Floats, angular: Floats, priors: Floats, chosen: tuple[int, int, int]) -> tuple[int, int, int]:
    """The delay, and each bank's candidate under it, that explain the samples best; or the last choice if nearly so."""
    d, i, j = chosen
    least = priors[d] + _total(linear, d, i) + _total(angular, d, j) - _SWITCH
    for d in range(len(priors)):
        if linear[_FLOOR, d, 0] + angular[_FLOOR, d, 0] >= least:
            continue
        i, j = _best(linear, d), _best(angular, d)
        total = priors[d] + _total(linear, d, i) + _total(angular, d, j)
        if total < least:
            least, chosen = total, (d, i, j)
    return chosen


@kernel
def _total(table: Floats, delay: int, index: int) -> float:
    return table[_COST, delay, index] + table[_PRIOR, delay, index]


@kernel
def _best(table: Floats, delay: int) -> int:
    best, least = 0, _total(table, delay, 0)
    for index in range(table.shape[2]):
        if _total(table, delay, index) < least:
            best, least = index, _total(table, delay, index)
    return best
