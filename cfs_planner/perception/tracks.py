"""A shape whose position is filtered, and the assignment of detections to tracks."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.pieces import Pieces
from cfs_planner.perception import kalman
from cfs_planner.perception.kalman import COVARIANCE, POSITION, VELOCITY, VX, VY, X, Y

_LEAST_NOISE = 0.01  # m of standard deviation in a position
_SMOOTHING = 0.1  # the weight of the latest pair of errors in the estimate of the noise


class Track:
    """Convex `pieces` about a pivot, which was seen at (x, y), turned by `yaw`, at `time`.

    `arm` is the farthest that a vertex lies from the pivot, in m.
    """

    pieces: Pieces
    arm: float

    def __init__(self, time: float, x: float, y: float, yaw: float) -> None:
        self.time, self.x, self.y, self.yaw = time, x, y, yaw
        self.restart(0.0)

    def restart(self, turned: float) -> None:
        """Forget its motion. It has `turned` so far by that many rad."""
        self._filter, self._turning = np.empty(kalman.SIZE), np.empty(kalman.SIZE)
        kalman.begin(self._filter, self.x, self.y, _LEAST_NOISE)
        kalman.begin(self._turning, turned, 0.0, _LEAST_NOISE)
        self.velocity, self._error, self._variance = (0.0, 0.0, 0.0), (0.0, 0.0), 0.0

    @property
    def velocity_spread(self) -> float:
        """The standard deviation of its velocity, in m/s."""
        return kalman.spread(self._filter, VELOCITY)

    def miss(self, time: float, x: float, y: float) -> float:
        """The metres from where it is expected at a time to a point."""
        age = time - self.time
        return math.hypot(x - self.x - self.velocity[0] * age, y - self.y - self.velocity[1] * age)

    def follow(self, time: float, x: float, y: float, turned: float, noise: float) -> None:
        """Take a position that has a stated `noise` in m, and the angle turned so far.

        Noise makes one error undo the last, and a manoeuvre does not. So it is at least what their product shows.
        """
        state, turning, dt = self._filter, self._turning, time - self.time
        kalman.predict(state, dt)
        error = x - state.item(X), y - state.item(Y)
        undone = -(error[0] * self._error[0] + error[1] * self._error[1]) / 2
        self._error, self._variance = error, self._variance + _SMOOTHING * (undone - self._variance)
        weight = 1 / max(_LEAST_NOISE**2, noise**2, self._variance)
        kalman.correct(state, POSITION, error, (weight, 0.0, weight))
        if self.arm:
            kalman.predict(turning, dt)
            kalman.correct(turning, POSITION, (turned - turning.item(X), 0.0), (weight * self.arm**2, 0.0, 0.0))
        self.time, self.x, self.y = time, x, y
        self.velocity = state.item(VX), state.item(VY), turning.item(VX)

    def state_velocity(self, vx: float, vy: float, spin: float, noise: float) -> None:
        """Take a velocity that a tracker has stated, with a `noise` in m/s. Its filter has seen more than this one."""
        self._filter[VX], self._filter[VY], self.velocity = vx, vy, (vx, vy, spin)
        self._filter[COVARIANCE:] = np.diag([_LEAST_NOISE, _LEAST_NOISE, noise, noise]).ravel() ** 2

    def move(self, x: float, y: float, yaw: float) -> None:
        """Move it by p ← R(yaw) p + (x, y), which is then no motion of its own. A copy of it stays where it is."""
        c, s = math.cos(yaw), math.sin(yaw)
        turn, (vx, vy, spin) = np.kron(np.eye(2), [[c, -s], [s, c]]), self.velocity
        covariance = turn @ self._filter[COVARIANCE:].reshape(4, 4) @ turn.T
        self._filter = np.append(turn @ self._filter[:COVARIANCE] + (x, y, 0.0, 0.0), covariance)
        self.x, self.y, self.yaw = c * self.x - s * self.y + x, s * self.x + c * self.y + y, self.yaw + yaw
        self.velocity = c * vx - s * vy, s * vx + c * vy, spin


def pairs(costs: Floats, unpaired: float) -> Iterator[tuple[int, int]]:
    """The rows and columns of `costs` (n, m) that go together at the least total: the Hungarian method.

    A row that gets no column costs `unpaired`, so a pair that costs more is never made.
    """
    rows, columns = linear_sum_assignment(np.minimum(costs, unpaired))
    return (
        (row, column)
        for row, column in zip(rows.tolist(), columns.tolist(), strict=True)
        if costs[row, column] < unpaired
    )
