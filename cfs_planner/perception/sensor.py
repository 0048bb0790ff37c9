"""One lidar: the way of each scan from its ranges to hits, movers and faults."""

import cmath
import math
from collections import deque
from itertools import pairwise

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.body import Body, gap_to_point
from cfs_planner.geometry.convex import placed
from cfs_planner.perception.beams import BLANK, HIT, Beams, Scan, read_beams
from cfs_planner.perception.changes import intrudes
from cfs_planner.perception.health import Health
from cfs_planner.perception.hits import Findings, HitMemory
from cfs_planner.perception.motion import Motion
from cfs_planner.perception.movers import Movers
from cfs_planner.perception.shadows import Mount, Shadows

_LOOK_BACK = 0.9  # s; in this time even a slow walker leaves the space that it filled
_LATEST_GRID = 1.0  # s for which a costmap may still show where something that moves has been
_SIGMAS = 3.0  # standard deviations by which a raw return may miss the surface
_MOST_RECENT = 60  # scans kept for that
_CLOSING, _NEAR_SLACK = 1.5, 0.02  # a return is continued for this many scans, and m, to see if it gets too near
_FASTEST_APPROACH = 3.0  # m/s; a range that shrinks faster has gone over to another surface
_STAND_OFF = 0.01  # m from the outline at which a thing that is too near to measure is taken to be
_HOLD = 10.0  # s for which the robot stands for such a thing; it may have left unseen, so then the robot may move away
_SAME_FRAME = 0.5  # share of a step between two scans that a jump may leave unexplained
_BLIND = "'{}' has gone blind: it returns nothing where it saw walls. Uncover, clean or restart it"
_INSIDE = (
    "an obstacle overlaps the robot's outline, as '{}' sees it. If that is a new part of the robot, clear the obstacles"
)
_TOO_NEAR = "something came nearer to '{}' than its least range of {:g} m. Take it away, or clear the obstacles"
_FROZEN = "'{}' is frozen: it repeats the same ranges while the robot moves. Restart its driver"


class Sensor:
    """Only the sensor that made a hit can clear it, since another may look over or under the obstacle.

    `time` is that of its last usable scan, and `fault` says why those since then were not. `intrusion` says what has
    come so near that the robot must stand.
    """

    def __init__(self, name: str) -> None:
        self.name, self.shadows = name, Shadows()
        self.forget()

    def forget(self) -> None:
        """Forget what it has seen. It has to report again."""
        self.hits, self._health = HitMemory(), Health()
        self._restart()

    def _restart(self) -> None:
        self.movers, self.time, self.fault = Movers(), -math.inf, ""
        self.intrusion, self._too_near_at = "", -math.inf
        self._passed: deque[tuple[float, Floats]] = deque()
        self._recent: deque[Beams] = deque(maxlen=_MOST_RECENT)

    def add(self, scan: Scan, ranges: Floats, robot: Floats, body: Body, motion: Motion) -> tuple[Beams, Mount] | None:
        """Take a scan and its checked ranges. Returns its beams, or None if it cannot be believed."""
        pose, recent = robot.tolist(), self._recent
        sweep = motion.of_sensor(scan.time, scan.time_increment * (len(ranges) - 1), scan.pose, pose)
        beams = read_beams(scan, ranges, sweep)
        arm = complex(scan.pose[0] - pose[0], scan.pose[1] - pose[1]) * cmath.rect(1.0, -pose[2])
        mount = Mount(
            arm.real,
            arm.imag,
            float(scan.pose[2]) - pose[2],
            float(scan.angle_min),
            float(scan.angle_increment),
            scan.free is not None,
        )
        returns, inside = self.shadows.apply(beams, mount, body)
        if returns and self._health.is_frozen(ranges, beams):
            self.fault, self.time = _FROZEN.format(self.name), -math.inf
            return None
        if self._health.is_blind(beams, returns, self.hits.dots):
            self.fault = _BLIND.format(self.name)
            return None
        if recent and beams.time < recent[-1].time:
            recent.clear()
        while len(recent) > 2 and beams.time - recent[1].time >= _LOOK_BACK:
            recent.popleft()
        earlier, last = (recent[len(recent) // 2], recent[-1]) if recent else (beams, beams)
        elapsed = beams.time - last.time
        sighted = self.movers.add(beams, recent)
        self.hits.add(beams, Findings(robot, elapsed, *sighted), body)
        while self._passed and not 0 <= beams.time - self._passed[0][0] < _LATEST_GRID:
            self._passed.popleft()
        if len(sighted[1]):
            self._passed.append((beams.time, np.pad(beams.points[sighted[0]], ((0, 0), (0, 1)))))
        if len(recent) > 1 and _has_blind_zone(body, mount, beams.fan.near):
            points = _too_near(beams, last, recent[-2], earlier, mount, body)
            if len(points):
                self.hits.suspect(placed(points, *pose), beams.time)
                self._too_near_at = beams.time
        recent.append(beams)
        too_near = 0 <= beams.time - self._too_near_at < _HOLD and self.hits.has_suspects
        self.time, self.fault = scan.time, ""
        self.intrusion = (_INSIDE if inside else _TOO_NEAR if too_near else "").format(self.name, beams.fan.near)
        return beams, mount

    @property
    def latest(self) -> Beams | None:
        """The last scan that was believed."""
        return self._recent[-1] if self._recent else None

    @property
    def has_just_begun(self) -> bool:
        """Whether its scans do not yet reach far enough back to show a slow walker."""
        recent = self._recent
        return 0 < len(recent) < _MOST_RECENT and recent[-1].time - recent[0].time < 2 * _LOOK_BACK / 3

    @property
    def moving_returns(self) -> Floats:
        """(n, 2): those of the last scan that came from what moves."""
        is_latest = self._passed and self._recent and self._passed[-1][0] == self._recent[-1].time
        return self._passed[-1][1][:, :2].copy() if is_latest else np.empty((0, 2))

    def returns(self) -> Floats:
        """Discs (n, 3) that hold its raw returns: those that it remembers, and the latest from what moves."""
        discs = np.concatenate([self.hits.dots, *(passed for _, passed in self._passed)])
        discs[:, 2] += _SIGMAS * self._recent[-1].noise if self._recent else 0.0
        return discs

    def carry(self, x: float, y: float, yaw: float) -> None:
        """The odometry has jumped by p ← R(yaw) p + (x, y). Scans that came after the jump stay where they are."""
        turn, since = cmath.rect(1.0, yaw), math.inf
        marks = [(b.time, complex(b.fan.x, b.fan.y), cmath.rect(1.0, b.fan.first)) for b in self._recent]
        for (_, was, faced), (time, place, faces) in pairwise(marks):
            unexplained = abs(turn * was + complex(x, y) - place) + abs(turn * faced - faces)
            if unexplained < _SAME_FRAME * (abs(was - place) + abs(faced - faces)):
                since = time
        self.hits.move(x, y, yaw, since)
        self._health.move(*((x, y, yaw) if since == math.inf else (0.0, 0.0, 0.0)))
        self._restart()


def _has_blind_zone(body: Body, mount: Mount, near: float) -> bool:
    """Whether something could be outside the outline, and yet nearer to the sensor than `near`."""
    return near > body.core[2] - math.hypot(mount.x - body.core[0], mount.y - body.core[1])


@kernel
def _outside(body: Body, mount: Mount, i: int, near: float) -> tuple[float, float]:
    """The first point on beam i that is clear of the outline, in the robot's frame; NaN if there is none by `near`."""
    c, s = math.cos(mount.yaw + mount.first + i * mount.step), math.sin(mount.yaw + mount.first + i * mount.step)
    for k in range(int(near / _STAND_OFF) + 1):
        x, y = mount.x + k * _STAND_OFF * c, mount.y + k * _STAND_OFF * s
        if gap_to_point(body, x, y, 1.0)[0] >= _STAND_OFF:
            return x, y
    return np.nan, np.nan


@allocating_kernel
def _too_near(beams: Beams, last: Beams, before: Beams, earlier: Beams, mount: Mount, body: Body) -> Floats:
    """The nearest places (m, 2), in the robot's frame, of what came into the least range by a motion of its own.

    Such a beam has fallen silent after a return that was closing in, and that lay where it had been free.
    """
    out, found, near, count = np.empty((len(beams.kind), 2)), 0, beams.fan.near, len(beams.kind)
    for i in range(count):
        j, k = i * len(last.kind) // count, i * len(before.kind) // count
        if (beams.kind[i] <= BLANK or beams.reach[i] <= near) and last.kind[j] == HIT and last.reach[j] > near:
            closing = before.reach[k] - last.reach[j]
            closing = closing if 0 < closing < _FASTEST_APPROACH * (last.time - before.time) else 0.0
            if last.reach[j] - _CLOSING * closing - _NEAR_SLACK < near and intrudes(last, j, earlier, 0.0):
                out[found, 0], out[found, 1] = _outside(body, mount, i, near)
                found += out[found, 0] == out[found, 0]
    return out[:found]
