"""The way that a recorded robot drove."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from cfs_planner.base.arrays import Floats
from cfs_planner.robot.odometry import Odometry

WINDOW = 0.15  # s to either side over which motion is measured; poses show it better than a late or missing twist
_MOVING, _TURNING = 0.03, 0.1  # m/s and rad/s, more than the odometry of a standing robot strays
_JUMP, _FASTEST = 0.3, 5.0  # m, and m/s more, by which two poses are apart only if the odometry has jumped
_SPACING = 0.08  # m between the poses of a path, so that jitter does not look like a change of direction
_AHEAD = 3.0  # m of path, or these many seconds of travel if that is more
PROBE = 2.0  # m straight ahead that are asked of a robot which goes nowhere next
_SOMEWHERE = 0.3  # m
_STEPS = 15  # messages to either side instead of WINDOW, for poses that come in steps, since their times are that rough
_FINE = 0.11  # s between new poses, up to which such steps do not matter
_LEAP, _LEAST_LEAP = 3.0, np.array([0.02, 0.05])  # times the steps about it, and m and rad more, that are no motion
_USUAL = 99  # the percentile that stands for the most that a robot does; what is above it is noise


class Track:
    """Row i of `rows` (n, 7) is (t, x, y, yaw, vx, vy, yaw rate) of the i-th usable odometry."""

    def __init__(self, rows: Sequence[float]) -> None:
        self.rows: Floats = np.array(rows).reshape(-1, 7)
        dt, steps = np.diff(self.rows[:, 0]), np.hypot(*np.diff(self.rows[:, 1:3], axis=0).T)
        self.grain = _grain(self.rows)
        """The seconds for which the odometry usually repeats a pose while the robot moves, or 0."""
        jumps = (dt < 0) | (steps > _JUMP + _FASTEST * (dt + self.grain))
        self.length = float(steps[~jumps].sum())
        self.jumps = np.append(False, jumps)
        """(n,): whether a row does not follow from the one before."""
        self._ends = np.append(np.flatnonzero(jumps) + 1, len(self.rows))
        """One past the last row of each stretch without a jump."""
        window = max(WINDOW, min(_STEPS * float(np.median(dt)), 1.0)) if self.grain else WINDOW
        parts = [_motion(part, window, self.grain) for part in np.split(self.rows, self._ends[:-1])]
        self.leaps = sum(leaps for _, leaps in parts)
        """How many single steps of the pose were taken for no motion."""
        self.motion: Floats = np.vstack([motion for motion, _ in parts])
        """(n, 3): the velocity (vx, vy, yaw rate) that the poses show."""
        self.speed, self.turn = np.hypot(*self.motion[:, :2].T), np.abs(self.motion[:, 2])
        """(n,) each: the sizes of its linear and its angular part."""
        self.moved = (self.speed > _MOVING) | (self.turn > _TURNING)

    @staticmethod
    def row_of(odometry: Odometry) -> tuple[float, ...]:
        """One row."""
        return odometry.time, *odometry.pose, *odometry.velocity

    @property
    def sideways(self) -> float:
        """The most that the odometry's twist usually goes sideways, in m/s."""
        return self.most(np.abs(self.rows[:, 5]))

    def most(self, values: Floats) -> float:
        """The highest that `values` (n,) usually get while the robot moves."""
        return float(np.percentile(values[self.moved], _USUAL)) if self.moved.any() else 0.0

    def poses_after(self, index: int, seconds: float) -> Floats:
        """The poses (k, 3) from one row on, for some time."""
        rows = self.rows[index : self._end_of(index)]
        return rows[: np.searchsorted(rows[:, 0], rows[0, 0] + seconds, side="right"), 1:4]

    def path_from(self, index: int) -> Floats:
        """The poses (k, 3) that the robot went through next, from one row on."""
        end = self._end_of(index)
        poses, left = [self.rows[index, 1:4]], _AHEAD * max(1.0, float(self.speed[index]))
        for pose in self.rows[index + 1 : end, 1:4]:
            if (step := math.hypot(pose[0] - poses[-1][0], pose[1] - poses[-1][1])) >= _SPACING:
                poses.append(pose)
                if (left := left - step) <= 0:
                    return np.array(poses)
        return np.array([*poses, self.rows[end - 1, 1:4]])

    def way_on(self, index: int) -> Floats:
        """As `path_from` for a robot that stands; or straight ahead, if it goes nowhere from there."""
        path, (x, y, yaw) = self.path_from(index), self.rows[index, 1:4]
        if np.hypot(*(path[:, :2] - (x, y)).T).max() > _SOMEWHERE:
            return path
        return np.array([[x, y, yaw], [x + PROBE * math.cos(yaw), y + PROBE * math.sin(yaw), yaw]])

    def _end_of(self, index: int) -> int:
        return int(self._ends[np.searchsorted(self._ends, index, side="right")])


def _grain(rows: Floats) -> float:
    news = np.flatnonzero(np.diff(rows[:, 1:4], axis=0).any(axis=1)) + 1
    if len(news) < 3 or np.median(np.diff(news)) <= 1:
        return 0.0
    grain = float(np.median(np.diff(rows[news, 0])))
    return grain if grain > _FINE else 0.0


def _motion(rows: Floats, window: float, grain: float) -> tuple[Floats, int]:
    """The velocities (n, 3), and the number of leaps. With a `grain`, only the poses that are new count."""
    times, yaw = rows[:, 0], np.unwrap(rows[:, 3])
    poses = np.column_stack([rows[:, 1:3], yaw])
    is_new = np.append(True, np.diff(poses, axis=0).any(axis=1) | (not grain))
    poses, leaps = (poses[is_new], 0) if grain or len(poses) < 3 else _without_leaps(times, poses)
    dx, dy, turn = (
        np.interp(times + window, times[is_new], values) - np.interp(times - window, times[is_new], values)
        for values in poses.T
    )
    c, s = np.cos(yaw), np.sin(yaw)
    # The window is shorter at the ends, where a robot in motion would otherwise seem to start and to stop.
    span = np.minimum(times + window, times[-1]) - np.maximum(times - window, times[0])
    return np.column_stack([c * dx + s * dy, c * dy - s * dx, turn]) / np.maximum(span, window)[:, None], leaps


def _without_leaps(times: Floats, poses: Floats) -> tuple[Floats, int]:
    """A step far larger than those about it is replaced by their median, as in Hampel's filter."""
    steps, dt = np.diff(poses, axis=0), np.diff(times)
    sizes = np.column_stack([np.hypot(*steps[:, :2].T), np.abs(steps[:, 2])])
    longer = np.maximum(dt / max(float(np.median(dt)), 1e-6), 1.0)[:, None]
    leaps = (sizes > longer * (_LEAP * median_filter(sizes, (7, 1)) + _LEAST_LEAP)).any(axis=1)
    steps[leaps] = median_filter(steps, (7, 1))[leaps]
    return np.cumsum(np.vstack([poses[0], steps]), axis=0), int(leaps.sum())
