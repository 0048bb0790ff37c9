"""Fits the model of `response.py` to a window of samples: output-error identification (Ljung, "System Identification").

The model is driven by the commands alone. With e the smoothed error of a sample's mean velocity, it minimises

    J(θ) = Σ w (ν + 1) / 2 · log(1 + e² / ν σ²) + ½ Σⱼ ((θⱼ - μⱼ) / sⱼ)²

That is Student's t, so a moment in which the tyres stick counts little. Levenberg and Marquardt's method finds the
minimum, and the inverse of its Hessian is the covariance. It runs inside a control cycle, where SciPy is too slow.
"""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.robot.limits import ramp
from cfs_planner.robot.response import Axis, Response
from cfs_planner.robot.samples import FOLLOWS, MEAN, POINTS, SECONDS, START, WEIGHT, Window

DELAY, LAG, GAIN, ACCELERATION, BRAKES, YAW_LAG, YAW_GAIN, YAW_ACCELERATION, PARAMETERS = range(9)
"""θ. Times are in s, and the others are logarithms. BRAKES is that of the deceleration over the acceleration."""
LINEAR, ANGULAR = slice(LAG, YAW_LAG), slice(YAW_LAG, PARAMETERS)
PRIOR_SPREAD = np.array([0.15, 0.2, 0.2, 1.0, 0.5, 0.2, 0.2, 1.0])  # s of the equation

_NUDGES = np.array([0.01, 0.01, 0.01, 0.03, 0.03, 0.01, 0.01, 0.03])  # of each parameter, for its derivative
_STEPS = 4  # of the model in each sample
_SMOOTHING = 0.15  # s, over which the noise of differenced poses cancels
_INDEPENDENT = 0.5  # w: the share of a smoothed error that is news
_FREEDOM = 4.0  # ν
_CONVERGED = 0.02  # of J


class Prior(NamedTuple):
    """μ and the bounds, each (PARAMETERS,), and σ (3,) for vx, vy and ω."""

    mean: Floats
    low: Floats
    high: Floats
    noise: Floats


class Fit(NamedTuple):
    """θ, with J, its Hessian and gradient there."""

    values: Floats
    cost: float
    hessian: Floats
    gradient: Floats


def parameters_of(response: Response) -> Floats:
    """θ of a response."""
    (lag, gain, up, down), (yaw_lag, yaw_gain, turning, _) = response.linear, response.angular
    return np.array([response.delay, lag, *np.log([gain, up, down / up]), yaw_lag, *np.log([yaw_gain, turning])])


def response_from(values: Floats) -> Response:
    """The response of θ."""
    delay, lag, gain, up, brakes, yaw_lag, yaw_gain, turning = values.tolist()
    linear = Axis(lag, math.exp(gain), math.exp(up), math.exp(up + brakes))
    return Response(delay, linear, Axis(yaw_lag, math.exp(yaw_gain), math.exp(turning), math.exp(turning)))


def simulated(window: Window, values: Floats) -> Floats:
    """(2, 3, n): for each axis and sample, the model's mean velocity, and its smoothed error."""
    return _simulated(window.samples, window.commands, window.span, values)


def fitted(window: Window, prior: Prior, start: Floats, iterations: int) -> Fit:
    """The fit after at most so many iterations from θ = `start`."""

    def at(values: Floats) -> Fit:
        values = np.minimum(np.maximum(values, prior.low), prior.high)
        return Fit(values, *_linearised(window.samples, window.commands, window.span, values, prior.mean, prior.noise))

    best, damping = at(start), 0.01
    for _ in range(iterations):
        free = (best.values > prior.low) | (best.gradient < 0)
        hessian = best.hessian * np.outer(free, free) + np.diag((damping + ~free) * best.hessian.diagonal())
        step = np.linalg.solve(hessian, -best.gradient * free)
        if -step.dot(best.gradient) < _CONVERGED:
            break
        trial = at(best.values + step)
        best, damping = (trial, damping / 3) if trial.cost < best.cost else (best, 10 * damping + 0.1)
    return best


@kernel
def loss(error: float) -> float:
    """A sample's term of J, for an error in units of σ."""
    return _INDEPENDENT * (_FREEDOM + 1) / 2 * math.log1p(error * error / _FREEDOM)


@allocating_kernel
def _simulated(samples: Floats, commands: Floats, span: float, values: Floats) -> Floats:
    out = np.empty((2, 3, len(samples)))
    for axis in range(3):
        _simulate(samples, commands, span, values, axis, out[0, axis], out[1, axis])
    return out


@kernel
def _simulate(
    samples: Floats, commands: Floats, span: float, values: Floats, axis: int, means: Floats, errors: Floats
) -> None:
    first = YAW_LAG if axis == 2 else LAG
    lag, gain, up = values[first], math.exp(values[first + 1]), math.exp(values[first + 2])
    down, v, error = up if axis == 2 else up * math.exp(values[BRAKES]), 0.0, 0.0
    for i in range(len(samples)):
        sample, integral = samples[i], commands[i, axis]
        if i == 0 or not sample[FOLLOWS]:
            v, error = sample[START + axis], 0.0
        dt, per_second = sample[SECONDS] / _STEPS, (POINTS - 1) / (span + sample[SECONDS])
        blend, mean, before = 1 - math.exp(-dt / lag) if lag > 0 else 1.0, 0.0, 0.0
        for step in range(_STEPS + 1):
            at = max(span - values[DELAY] + step * dt, 0.0) * per_second
            point = min(int(at), POINTS - 2)
            total = integral[point] + (at - point) * (integral[point + 1] - integral[point])
            if step:
                after = ramp(v, v + blend * (gain * (total - before) / dt - v), up, down, dt)
                mean, v = mean + (v + after) / (2 * _STEPS), after
            before = total
        error += (sample[MEAN + axis] - mean - error) * sample[SECONDS] / (sample[SECONDS] + _SMOOTHING)
        means[i], errors[i] = mean, error


@allocating_kernel
def _linearised(
    samples: Floats, commands: Floats, span: float, values: Floats, mean: Floats, noise: Floats
) -> tuple[float, Floats, Floats]:
    """J, and its Gauss-Newton Hessian and gradient."""
    count, cost, hessian, gradient = len(samples), 0.0, np.zeros((PARAMETERS, PARAMETERS)), np.zeros(PARAMETERS)
    means, errors, slopes, nudged = np.empty(count), np.empty(count), np.empty((5, count)), values.copy()
    for j in range(PARAMETERS):
        hessian[j, j] = 1 / PRIOR_SPREAD[j] ** 2
        gradient[j] = hessian[j, j] * (values[j] - mean[j])
        cost += gradient[j] * (values[j] - mean[j]) / 2
    for axis in range(3):
        if noise[axis] == 0:
            continue
        first, own = (YAW_LAG - 1, 4) if axis == 2 else (LAG - 1, 5)
        _simulate(samples, commands, span, values, axis, means, errors)
        for a in range(own):
            j = first + a if a else DELAY
            nudged[j] += _NUDGES[j]
            _simulate(samples, commands, span, nudged, axis, means, slopes[a])
            nudged[j] = values[j]
            for i in range(count):
                slopes[a, i] = (slopes[a, i] - errors[i]) / (_NUDGES[j] * noise[axis])
        for i in range(count):
            if samples[i, WEIGHT + axis]:
                error = errors[i] / noise[axis]
                cost, weight = cost + loss(error), _INDEPENDENT * (_FREEDOM + 1) / (_FREEDOM + error * error)
                for a in range(own):
                    j = first + a if a else DELAY
                    gradient[j] += weight * error * slopes[a, i]
                    for b in range(own):
                        hessian[j, first + b if b else DELAY] += weight * slopes[a, i] * slopes[b, i]
    return cost, hessian, gradient
