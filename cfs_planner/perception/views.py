"""The space that scans, or the window of a rolling grid, have shown to be free."""

import math
from collections.abc import Sequence

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, kernel
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.sight import RECENT_VIEWS, SECTORS, UNOBSTRUCTED, Sight, sector
from cfs_planner.perception.beams import UNKNOWN, Beams
from cfs_planner.perception.shadows import WIDEST_DROPOUT, Mount

_KEPT_VIEWS = 120
_NEW_PLACE, _NEW_HEADING = 0.15, 1 / 12  # m and share of its width that a view must move and turn to be kept
_AGREEING = 3  # scans that must all look past a place before a blank shows it to be free
_HOME_SLACK = 0.02  # m round the circle that the robot turns in
_NARROW_HOME_SLACK = 0.06  # m; with a narrow view it sees nothing of where a turn lets it drift to
_LONGEST_APRON = 2.0  # m ahead of the sensor; one that needs more does not look where the robot drives
_APRON_SLACK = 0.1  # m, for a first move that is not quite straight
_EDGES = np.arange(SECTORS + 1) * (math.tau / SECTORS)


class Views:
    """The latest views of all sensors, and older ones from places and headings that differ."""

    def __init__(self) -> None:
        self._home, self._apron = UNOBSTRUCTED.home, UNOBSTRUCTED.apron
        self._origins = np.zeros((RECENT_VIEWS + _KEPT_VIEWS, 2))
        self._ranges = np.zeros((len(self._origins), SECTORS))
        self._scans = self._kept = 0
        self._has_home = False
        self._claims: dict[str, Floats] = {}
        self._aprons: dict[str, float] = {}
        self._kept_from: dict[str, tuple[float, float, float, int]] = {}

    @property
    def sight(self) -> Sight:
        """Its arrays follow the later scans."""
        views = RECENT_VIEWS + min(self._kept, _KEPT_VIEWS)
        return (
            Sight(self._origins[:views], self._ranges[:views], self._home, self._apron) if self._scans else UNOBSTRUCTED
        )

    def add(self, sensor: str, beams: Beams, mount: Mount, body: Body, robot: Floats) -> None:
        """Take one scan, made with the robot at the pose `robot`. It counts as made from the middle of its sweep."""
        fan, middle, slot, is_first = beams.fan, len(beams.kind) / 2, -self._scans % RECENT_VIEWS, False
        if sensor not in self._claims:
            self._claims[sensor], is_first = np.zeros((_AGREEING, SECTORS)), True
        self._origins[slot] = x, y = fan.x + middle * fan.dx, fan.y + middle * fan.dy
        width = _write_view(beams, self._claims[sensor], self._ranges[slot])
        self._keep(sensor, slot, (x, y, fan.first), width)
        if is_first:
            self._aprons[sensor] = _apron(_first_blind(self._claims[sensor][0], robot[2]), mount, body)
        elif self._aprons[sensor] and _first_blind(self._claims[sensor][0], robot[2]) >= math.pi / 2:
            self._aprons[sensor] = 0.0  # what seemed to be hidden from it was only open space
        self._apron = max(self._aprons.values())
        if not self._has_home:
            self._has_home = True
            slack = _NARROW_HOME_SLACK if self._apron else _HOME_SLACK
            self._home = float(robot[0]), float(robot[1]), body.swing + body.radius + slack
        self._scans += 1

    def move_home(self) -> None:
        """Take the circle that the robot turns in at the next scan as free, as for the first."""
        self._has_home = False

    def _keep(self, sensor: str, slot: int, pose: tuple[float, float, float], width: float) -> None:
        x, y, heading = pose
        old_x, old_y, old_heading, wait = self._kept_from.get(sensor, (math.inf, 0.0, 0.0, _AGREEING))
        turn = abs(math.remainder(heading - old_heading, math.tau))
        if wait or math.hypot(x - old_x, y - old_y) > _NEW_PLACE or turn > _NEW_HEADING * width:
            kept = RECENT_VIEWS + self._kept % _KEPT_VIEWS
            self._origins[kept], self._ranges[kept] = self._origins[slot], self._ranges[slot]
            self._kept, self._kept_from[sensor] = self._kept + 1, (x, y, heading, max(wait - 1, 0))


def _first_blind(claims: Floats, heading: float) -> float:
    """The least angle from the heading at which a scan claims nothing."""
    return float(np.abs((_EDGES[:-1][claims == 0] - heading + math.pi) % math.tau - math.pi).min(initial=math.pi))


def _apron(blind: float, mount: Mount, body: Body) -> float:
    """`Sight.apron`: the distance from the robot's origin at which the lane ahead of it comes wholly into view."""
    half = abs(mount.y) + body.swing + body.radius
    if blind >= math.pi / 2 or half > _LONGEST_APRON * math.tan(blind):
        return 0.0
    return math.hypot(mount.x + half / math.tan(blind), half) + _APRON_SLACK


def sight_within(windows: Sequence[tuple[float, float, float, float, float]]) -> Sight:
    """The space inside rectangles, each given by its centre (x, y), its yaw, and half its length and width."""
    x, y, yaw, half_x, half_y = np.array(windows).T[:, :, None]
    along, across = np.abs(np.cos(_EDGES - yaw)) + 1e-12, np.abs(np.sin(_EDGES - yaw)) + 1e-12
    edge = np.minimum(half_x / along, half_y / across) * math.cos(_EDGES[1])
    return Sight(np.hstack([x, y]), np.minimum(edge[:, :-1], edge[:, 1:]), (math.inf, 0.0, 0.0), 0.0)


@allocating_kernel
def _write_view(beams: Beams, claims: Floats, ranges: Floats) -> float:
    """Fill one row of `Sight.ranges`, and return the scan's width in rad.

    `claims` (k, SECTORS) holds what the last k scans say, taken at their word.
    """
    for k in range(len(claims) - 1, 0, -1):
        for b in range(SECTORS):
            claims[k, b] = claims[k - 1, b]
    _write_claim(beams, claims[0])
    claimed = 0
    for b in range(SECTORS):
        ranges[b] = claims[0, b]
        claimed += claims[0, b] != 0.0
        if ranges[b] >= beams.fan.far:
            for k in range(1, len(claims)):
                ranges[b] = min(ranges[b], claims[k, b])
    return claimed * (2 * math.pi / SECTORS)


@kernel
def _write_claim(beams: Beams, ranges: Floats) -> None:
    """The wedge between two beams is free as far as the shorter one."""
    count, fan, step = len(beams.reach), beams.fan, abs(beams.fan.step)
    for b in range(SECTORS):
        ranges[b] = np.inf
    previous = -1
    for k in range(2 * count):  # a second lap closes a full circle
        i = k if k < count else k - count
        if beams.kind[i] != UNKNOWN:
            gap = (i - previous) * step + (2 * math.pi if k >= count else 0.0)
            if previous >= 0 and 0 < gap <= max(WIDEST_DROPOUT, 1.5 * step):
                begin = fan.first + previous * fan.step - (gap if fan.step < 0 else 0.0)
                b, free = sector(begin) % SECTORS, min(beams.reach[i], beams.reach[previous])
                for _ in range(sector(begin), sector(begin + gap) + 1):
                    ranges[b], b = min(ranges[b], free), b + 1 if b + 1 < SECTORS else 0
            previous = i
            if k >= count:
                break
    for b in range(SECTORS):
        if ranges[b] == np.inf:
            ranges[b] = 0.0
