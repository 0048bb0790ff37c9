"""The one filter of all that moves: a Kalman filter for a position and a nearly constant velocity.

    x = (p, v),   p' = v,   v' = white noise of the density q on each axis

(Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to Tracking and Navigation".) A measurement comes in
information form, so one that says nothing along some direction, as a flat side does, needs no special case.
"""

import math

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import kernel

X, Y, VX, VY, COVARIANCE, SIZE = 0, 1, 2, 3, 4, 20
"""A filter is the first SIZE numbers of a row: x in m and m/s, and then its covariance (4, 4), row by row."""
POSITION, VELOCITY = X, VX
Information = tuple[float, float, float]
"""The entries xx, xy and yy of the inverse of a measurement's covariance."""

_MANOEUVRES = 0.25  # q in m²/s³
_SURPRISE = 11.0  # a squared error, in variances, that chance explains once in 250 times
_SUDDEN = 0.7  # m/s of standard deviation in a manoeuvre
_NOTICED = 0.12  # s after which one shows
_ANY_SPEED = 3.0  # m/s of standard deviation, before anything is known


@kernel
def begin(state: Floats, x: float, y: float, spread: float) -> None:
    """Start at a position that has a standard deviation of `spread` m."""
    for i in range(SIZE):
        state[i] = 0.0
    state[X], state[Y] = x, y
    for i in range(4):
        state[COVARIANCE + 5 * i] = spread**2 if i < 2 else _ANY_SPEED**2


@kernel
def predict(state: Floats, dt: float) -> None:
    """x ← F x and P ← F P Fᵀ + Q, over `dt` seconds."""
    p = state[COVARIANCE:SIZE]
    for i in range(2):
        state[i] += dt * state[i + 2]
        for j in range(4):
            p[4 * i + j] += dt * p[4 * (i + 2) + j]
    for i in range(4):
        for j in range(2):
            p[4 * i + j] += dt * p[4 * i + j + 2]
    for i in range(2):
        p[5 * i] += _MANOEUVRES * dt**3 / 3
        p[5 * i + 2] += _MANOEUVRES * dt**2 / 2
        p[5 * i + 8] += _MANOEUVRES * dt**2 / 2
        p[5 * i + 10] += _MANOEUVRES * dt


@kernel
def correct(state: Floats, part: int, error: tuple[float, float], information: Information) -> None:
    """Take a measurement of the POSITION or the VELOCITY that lies `error` from the estimate.

    With Λ its information and P_h that part's covariance, S⁻¹ = Λ (I + P_h Λ)⁻¹, which holds for a singular Λ too.
    """
    p, (xx, xy, yy) = state[COVARIANCE:SIZE], information
    pxx, pxy, pyy = p[5 * part], p[5 * part + 1], p[5 * part + 5]
    a, b, c, d = 1 + pxx * xx + pxy * xy, pxx * xy + pxy * yy, pxy * xx + pyy * xy, 1 + pxy * xy + pyy * yy
    scale = 1 / (a * d - b * c)
    sxx, sxy, syy = scale * (xx * d - xy * c), scale * (xy * a - xx * b), scale * (yy * a - xy * b)
    first = p[4 * part], p[4 * part + 1], p[4 * part + 2], p[4 * part + 3]
    second = p[4 * part + 4], p[4 * part + 5], p[4 * part + 6], p[4 * part + 7]
    for i in range(4):
        gain_x, gain_y = first[i] * sxx + second[i] * sxy, first[i] * sxy + second[i] * syy
        state[i] += gain_x * error[0] + gain_y * error[1]
        for j in range(4):
            p[4 * i + j] -= gain_x * first[j] + gain_y * second[j]


@kernel
def allow_for_manoeuvre(state: Floats, error: tuple[float, float], information: Information) -> None:
    """Call before a POSITION is taken. One that is far off shows a manoeuvre, so the velocity is known less well.

    That is Bar-Shalom's adjustable level of process noise.
    """
    (ex, ey), (xx, xy, yy), p = error, information, state[COVARIANCE:SIZE]
    surprise = (xx * ex * ex + 2 * xy * ex * ey + yy * ey * ey) / (1 + (xx * p[0] + yy * p[5]) / 2)
    if surprise > _SURPRISE:
        for i in range(2):
            p[5 * i] += _SUDDEN**2 * _NOTICED**2
            p[5 * i + 2] += _SUDDEN**2 * _NOTICED
            p[5 * i + 8] += _SUDDEN**2 * _NOTICED
            p[5 * i + 10] += _SUDDEN**2


@kernel
def spread(state: Floats, part: int) -> float:
    """The root mean square of the two standard deviations of the POSITION or the VELOCITY."""
    return math.sqrt(max(state[COVARIANCE + 5 * part] + state[COVARIANCE + 5 * part + 5], 0.0) / 2)
