"""Measures a base from a recording: what it did, what it was asked for, and how late it followed."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfs_planner.base.arrays import Floats
from cfs_planner.replay.commands import Commands
from cfs_planner.replay.fitting import GAP, STEP, blurred, fitted, learnt
from cfs_planner.replay.track import Track
from cfs_planner.robot.description import Robot
from cfs_planner.robot.response import Response

_SPAN = 4  # steps over which an acceleration is measured
_LEAST_CHANGE = 0.25  # share of the top velocity by which a change is a manoeuvre, and not noise
_USUAL = 75  # the percentile of the manoeuvres that counts; the hardest may be bumps
_GUESS = 1.3  # times the accelerations of the smoothed poses, round which the learner's candidates lie
_UNEXPLAINED = 0.35  # of the motion's size; if the model misses more, something else was driving


class Extremes(NamedTuple):
    """The most that a velocity and its changes usually reach, in m, rad and s; 0 for what it never does."""

    max_speed: float
    max_reverse_speed: float
    max_yaw_rate: float
    max_acceleration: float
    max_deceleration: float
    max_yaw_acceleration: float


class Measures(NamedTuple):
    """The last three are None if no commands explain the motion."""

    shown: Extremes
    asked: Extremes | None = None
    response: Response | None = None
    commands: Commands | None = None


def measure(track: Track, candidates: list[Commands]) -> Measures:
    """Measure the longest stretch without a jump in time. The first of the commands that explain it are used."""
    stretches = np.split(np.arange(len(track.rows)), np.flatnonzero(np.diff(track.rows[:, 0]) < 0) + 1)
    chosen = max(stretches, key=lambda rows: track.moved[rows].sum())
    rows = track.rows[chosen]
    steady = np.diff(rows[:, 0], prepend=-np.inf) < GAP
    times = np.concatenate([np.arange(part[0], part[-1] + STEP, STEP) for part in _runs(rows[:, 0], steady)])
    motion = np.column_stack([np.interp(times, rows[:, 0], values) for values in track.motion[chosen].T])
    speeds = track.most(track.speed), _backward(track.motion[:, 0]), track.most(track.turn)
    if track.grain:
        return Measures(Extremes(*speeds, 0.0, 0.0, 0.0))
    shown = Extremes(*speeds, *_accelerations(motion))
    for commands in candidates if len(times) > _SPAN else ():
        sent = commands.sent[(commands.sent[:, 0] > times[0] - GAP) & (commands.sent[:, 0] <= times[-1])]
        sent = np.vstack([[times[0] - 2 * GAP, 0, 0, 0], sent[np.argsort(sent[:, 0], kind="stable")]])
        robot = _guessed(shown, bool(sent[:, 2].any()))
        fit = fitted(learnt(rows, track.jumps[chosen], sent, robot), robot, sent, times, motion)
        if fit.unexplained < _UNEXPLAINED:
            told = sent[np.searchsorted(sent[:, 0], times, side="right") - 1, 1:]
            asked = np.hypot(*told[:, :2].T).max(), -told[:, 0].min(), np.abs(told[:, 2]).max()
            # The poses must be smoothed, which flattens a short manoeuvre. The fitted model tells by how much.
            parts = zip(shown[3:], _accelerations(fit.velocity), _accelerations(blurred(fit.velocity)), strict=True)
            most = [
                min(seen, float(wanted)) if wanted > 0 else seen for seen, wanted in zip(speeds, asked, strict=True)
            ]
            shown = Extremes(*most, *(min(seen / flat, 1.0) * sharp if flat else seen for seen, sharp, flat in parts))
            return Measures(shown, Extremes(*asked, *_accelerations(told)), fit.response, commands)
    return Measures(shown)


def _runs(values: Floats, joined: NDArray[np.bool_]) -> list[Floats]:
    """The values, split before each one that is not `joined` to the last."""
    return np.split(values, np.flatnonzero(~joined[1:]) + 1)


def _backward(vx: Floats) -> float:
    backward = -vx[vx < -_LEAST_CHANGE / 5 * np.abs(vx).max()]
    return float(np.percentile(backward, 90)) if len(backward) else 0.0


def _accelerations(velocity: Floats) -> tuple[float, float, float]:
    """Speeding up, braking, and the change of the turn, of evenly sampled velocities (n, 3)."""
    speed, turn = np.hypot(*velocity[:, :2].T), velocity[:, 2]
    rising, falling = _peaks(speed), _peaks(-speed)
    up, down, turning = (
        float(np.percentile(peaks, _USUAL, method="higher")) if peaks else 0.0
        for peaks in (rising, falling, _peaks(turn) + _peaks(-turn))
    )
    return up, down, turning


def _peaks(values: Floats) -> list[float]:
    """The steepest slope of each large rise."""
    slopes = (values[_SPAN:] - values[:-_SPAN]) / (_SPAN * STEP)
    least = _LEAST_CHANGE * max(np.abs(values).max(), 0.2)
    return [float(run.max()) for run in _runs(slopes, slopes > 0) if STEP * run[run > 0].sum() > least]


def _guessed(shown: Extremes, sideways: bool) -> Robot:
    """A robot that is about what the poses show, for the fit to start from."""
    up, down, turning = (min(_GUESS * value or 1.0, 100.0) for value in shown[3:])
    speed = min(max(shown.max_speed, 0.1), 30.0)
    return Robot(
        drive="omni" if sideways else "differential",
        radius=1.0,
        max_speed=speed,
        max_reverse_speed=min(shown.max_reverse_speed or speed, speed),
        max_yaw_rate=min(max(shown.max_yaw_rate, 0.3), 30.0),
        max_acceleration=up,
        max_deceleration=down,
        max_yaw_acceleration=turning,
    )


def least_radius(track: Track) -> float:
    """The radius of the tightest turns that the robot usually made, in m; inf if it never turned."""
    turning = track.turn > max(_LEAST_CHANGE * track.turn.max(), 0.1)
    return float(np.percentile(track.speed[turning] / track.turn[turning], 2)) if turning.any() else math.inf
