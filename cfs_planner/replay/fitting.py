"""Fits the model of a base to a whole recording.

The controller's learner finds the neighbourhood. It is made to react within a few manoeuvres, so its window is
short, and it forgets. Least squares over all the samples then settle what it leaves open, such as a lag against a
weak motor. The unknowns are a `Response` and the three velocities at which the base clips its commands.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import convolve1d
from scipy.optimize import least_squares

from cfs_planner.base.arrays import Floats
from cfs_planner.replay.track import WINDOW
from cfs_planner.robot.description import Robot
from cfs_planner.robot.history import History
from cfs_planner.robot.learning import Learner
from cfs_planner.robot.limits import limits_of
from cfs_planner.robot.odometry import Odometry, mean_velocity
from cfs_planner.robot.plans import COLUMNS, VX, T, W
from cfs_planner.robot.response import Axis, Response, motion_under
from cfs_planner.robot.samples import Sample

STEP = 0.05  # s between the rows of an evenly sampled velocity
GAP = 1.0  # s without odometry, across which nothing is measured
_SAMPLE = 0.09  # s between the poses that the learner is given, at least
_PARTS, _PART = 2, STEP / 2  # the model's own steps in each of those, and their s
_NOISE = 0.05  # share of the top velocity, beyond which an error counts less
_THRIFT = 0.005  # error for each s of lag, so that a lag that explains nothing goes to 0
_MOST_EVALUATIONS = 40
# The delay; lag, gain, acceleration and deceleration; lag, gain and acceleration of the turn; the three clips.
_LEAST = np.array([0, 1e-3, 0.2, 0.01, 0.01, 1e-3, 0.2, 0.01, 0.01, 0.01, 0.01])
_MOST = np.array([1.5, 2, 5, 100, 100, 2, 5, 300, 100, 100, 100])


class Fit(NamedTuple):
    """`velocity` (n, 3) is the model's. `unexplained` is the size of what it misses, as a share of the motion's."""

    response: Response
    velocity: Floats
    unexplained: float


def learnt(rows: Floats, jumps: Floats, sent: Floats, robot: Robot) -> Response:
    """What the controller would have learnt from a `Track`'s rows and the commands `sent`, if told of that robot."""
    learner, history, count, old = Learner(replace(robot, command_delay=0.0)), History(), 0, None
    for (time, x, y, yaw, vx, vy, w), jumped in zip(rows.tolist(), jumps, strict=True):
        new = Odometry(time, (x, y, yaw), (vx, vy, w))
        while count < len(sent) and sent[count, 0] <= time:
            history.add(sent[count, 0], tuple(sent[count, 1:]))
            count += 1
        if old is None or jumped or time - old.time > GAP:
            learner.restart(new.velocity)
            old = new
        elif time - old.time >= _SAMPLE:
            learner.add(Sample(old.time, time, mean_velocity(old, new)), history.table)
            old = new
    return learner.response


def fitted(seed: Response, robot: Robot, sent: Floats, times: Floats, motion: Floats) -> Fit:
    """The best fit near `seed` to the `motion` (n, 3) of a `Track`, at `times` that are `STEP` apart."""
    scale = np.array([robot.max_speed, robot.max_speed, robot.max_yaw_rate])
    ends = (times[:, None] - _PART * np.arange(_PARTS)[::-1]).ravel()
    plan = np.zeros((len(ends), COLUMNS))
    plan[:, T] = _PART * np.arange(len(ends))
    held = sent[np.searchsorted(sent[:, 0], ends - _PART / 2) - 1, 1:]

    def velocity(x: Floats) -> Floats:
        """The delay is applied last. Applied to the commands, it would act only in whole steps, and have no slope."""
        forward, backward, turn = x[8:]
        plan[:, VX : W + 1] = np.clip(held, [-backward, -forward, -turn], [forward, forward, turn])
        prompt = motion_under(_response(x), plan[0], plan)[: len(ends), VX : W + 1]
        return np.column_stack([np.interp(times - x[0], ends, values) for values in prompt.T])

    def errors(x: Floats) -> Floats:
        missed = (blurred(velocity(x)) - motion) / scale
        return np.append(missed, _THRIFT * math.sqrt(len(times)) * x[[1, 5]])

    # A lag can stand in for a delay, and a gain for a clip, so it also starts without either.
    told, shown = np.abs(sent[:, 1:]).max(), [robot.max_speed, robot.max_reverse_speed, robot.max_yaw_rate]
    limits = limits_of(robot)
    plain = [0.0, 1.0, limits.acceleration, limits.deceleration, 0.0, 1.0, limits.yaw_acceleration]
    starts = [[seed.delay, *seed.linear, *seed.angular[:3], told, told, told], [seed.delay, *plain, *shown]]
    options: dict[str, Any] = {"loss": "soft_l1", "f_scale": _NOISE, "ftol": 1e-4, "max_nfev": _MOST_EVALUATIONS}
    options["x_scale"] = [0.3, 0.3, 1, *plain[2:4], 0.3, 1, plain[6], *scale]
    inside = _LEAST + 0.01, _MOST - 0.01
    fits = [least_squares(errors, np.clip(x, *inside), bounds=(_LEAST, _MOST), **options) for x in starts]
    best = min(fits, key=lambda fit: fit.cost)
    return Fit(_response(best.x), velocity(best.x), float(np.linalg.norm(best.fun) / np.linalg.norm(motion / scale)))


def blurred(velocity: Floats) -> Floats:
    """Velocities that are `STEP` apart, as a `Track` would measure them."""
    weights = np.convolve(np.ones(round(2 * WINDOW / STEP)), [0.5, 0.5])
    return convolve1d(velocity, weights / weights.sum(), axis=0, mode="nearest")


def _response(x: Floats) -> Response:
    delay, lag, gain, up, down, turn_lag, turn_gain, turning = x[:8].tolist()
    return Response(delay, Axis(lag, gain, up, down), Axis(turn_lag, turn_gain, turning, turning))
