"""The simulated lidar, and the ways in which real ones go wrong."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cfs_planner.base.arrays import Floats, Pose, number, table
from cfs_planner.base.errors import InputError
from cfs_planner.base.limits import MAX_BEAMS, MAX_OBSTACLES
from cfs_planner.base.records import Record, setting
from cfs_planner.perception.beams import Scan

if TYPE_CHECKING:
    from cfs_planner.sim.truth import Truth

_EDGE_STEP = 0.2, 1.0  # m between two neighbouring ranges: less is one surface, and more gives two distinct echoes
_SPECKLE_RANGE = 0.3, 3.0  # m; dust and sunlight give echoes only from nearby
_KEPT_POSES = 100  # more scans than fit into the longest sweep


def _spelling(value: Any) -> float:
    return value if isinstance(value, float) and not math.isfinite(value) else number(value)


def _rows(width: int) -> Any:
    def read(value: Any) -> tuple[tuple[float, ...], ...]:
        empty = not value.size if isinstance(value, np.ndarray) else value in ([], ())
        return () if empty else tuple(map(tuple, table(value, width, most=MAX_OBSTACLES).tolist()))

    return read


@dataclass(frozen=True, kw_only=True)
class Lidar(Record):
    """The `lidar` section. It scans once a cycle, and by default has no fault."""

    beams: int = setting(720, "Beams in a scan", least=2, most=MAX_BEAMS)
    field_of_view: float = setting(6.28, "Centred on the robot's heading", "rad", least=0.01, most=6.2832)
    range: float = setting(10.0, "The farthest that it sees", "m", least=0.05, most=1000)
    range_min: float = setting(0.0, "Anything nearer gives no return", "m", most=1000)
    x: float = setting(0.0, "How far ahead of the robot's origin it sits", "m", least=-100, most=100)
    no_return: float = setting(math.inf, "What it writes for no return: `.inf`, `0`, `.nan`, ...", read=_spelling)
    sweep_time: float = setting(0.0, "From a scan's first beam to its last", "s", most=0.4)
    stamped_at_end: bool = setting(False, "Whether a scan bears the time of its last beam, as LDROBOT's do")
    reversed_beams: bool = setting(False, "Whether its beams are stored against the order of time, as RPLIDAR's are")
    sees_legs: bool = setting(False, "Whether it sees each moving circle of a person's size as two shins that swing")
    dropouts: float = setting(0.0, "Share of the beams that give no return", most=1)
    speckle: float = setting(0.0, "Share of the beams that give a false return from 0.3 to 3 m", most=1)
    mixed_pixels: float = setting(0.0, "Share of the beams at an edge that give a range between both sides", most=1)
    dark: tuple[tuple[float, ...], ...] = setting(
        (), "Rows `[x, y, radius, share]`: what lies in that circle is silent in that share of scans", read=_rows(4)
    )
    masts: tuple[tuple[float, ...], ...] = setting(
        (), "Rows `[angle, width, range]`: parts of the robot that block the beams", "rad, rad, m", read=_rows(3)
    )
    blind_after: float | None = setting(None, "From then on nothing returns", "s")
    frozen_after: float | None = setting(None, "From then on it repeats its ranges, with fresh stamps", "s")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.range_min >= self.range:
            raise InputError(f"range_min: must be less than the range of {self.range:g}, got {self.range_min:g}")
        if max(self.range_min, 1e-6) <= self.no_return < self.range or self.no_return == -math.inf:
            raise InputError(f"no_return: {self.no_return:g} would be read as a return")

    @property
    def angles(self) -> Floats:
        """Each beam's angle (beams,) from the robot's heading."""
        return np.linspace(-0.5, 0.5, self.beams) * self.field_of_view


class Scanner:
    """Makes the scans of one robot. A sweep ends at the time of asking, so it is stamped earlier than that."""

    def __init__(self, truth: "Truth", noise: float, rng: np.random.Generator) -> None:
        self.truth, self._noise, self._rng = truth, noise, rng
        self._past: deque[tuple[float, ...]] = deque(maxlen=_KEPT_POSES)
        self._last: Scan | None = None

    def scan(self, lidar: Lidar, time: float, pose: Pose, believed: Pose) -> tuple[Scan, Pose]:
        """The scan of a robot that is at `pose` and `believed` to be elsewhere, and the latter at the first beam."""
        began, step = time - lidar.sweep_time, lidar.field_of_view / (lidar.beams - 1)
        if lidar.sweep_time:
            if not self._past or time > self._past[-1][0]:
                self._past.append((time, *pose, *believed))
            past, times = np.array(self._past), np.linspace(began, time, lidar.beams)
            past[:, 3::3] = np.unwrap(past[:, 3::3], axis=0)
            x, y, yaw = (np.interp(times[:: -1 if lidar.reversed_beams else 1], past[:, 0], c) for c in past.T[1:4])
            began = time if lidar.stamped_at_end else began
            ox, oy, heading = (float(np.interp(began, past[:, 0], column)) for column in past.T[4:])
            believed = ox, oy, heading
            rays = np.column_stack([x + lidar.x * np.cos(yaw), y + lidar.x * np.sin(yaw), yaw + lidar.angles])
            ranges = self.truth.cast(time - lidar.sweep_time / 2, rays, lidar)
        else:
            ranges = self.truth.scan(time, *_mounted(lidar, pose), lidar)
        ranges = self._spoilt(lidar, time, ranges, _mounted(lidar, pose))
        angle, increment = -lidar.field_of_view / 2, lidar.sweep_time / (lidar.beams - 1)
        scan = Scan(began, _mounted(lidar, believed), angle, step, ranges, lidar.range_min, lidar.range, increment)
        if self._last is not None and lidar.frozen_after is not None and time > lidar.frozen_after:
            scan = replace(scan, ranges=self._last.ranges)
        self._last = scan
        return scan, believed

    def _spoilt(self, lidar: Lidar, time: float, ranges: Floats, sensor: Pose) -> Floats:
        """The true ranges as the lidar reports them. A fault that is not asked for draws no random number."""
        rng, count = self._rng, len(ranges)
        for x, y, radius, share in lidar.dark:
            ends = complex(*sensor[:2]) + np.minimum(ranges, lidar.range) * np.exp(1j * (sensor[2] + lidar.angles))
            ranges[(np.abs(ends - complex(x, y)) < radius) & (rng.random() < share)] = np.inf
        if lidar.mixed_pixels:
            with np.errstate(invalid="ignore"):
                rise = np.append(np.diff(ranges), 0.0)
            mixed = (np.abs(rise) > _EDGE_STEP[0]) & (np.abs(rise) < _EDGE_STEP[1])
            mixed &= rng.random(count) < lidar.mixed_pixels
            ranges[mixed] += rise[mixed] * rng.random(mixed.sum())
        if lidar.speckle:
            false = rng.random(count) < lidar.speckle
            ranges[false] = np.minimum(ranges[false], rng.uniform(*_SPECKLE_RANGE, false.sum()))
        for angle, width, reach in lidar.masts:
            behind = np.cos(lidar.angles - angle) >= math.cos(width / 2)
            ranges[behind] = np.minimum(ranges[behind], reach)
        if self._noise:
            ranges += rng.normal(0, self._noise, count)
        silent = (ranges < lidar.range_min) | (ranges >= lidar.range)
        if lidar.dropouts:
            silent |= rng.random(count) < lidar.dropouts
        ranges[silent | (lidar.blind_after is not None and time > lidar.blind_after)] = lidar.no_return
        return ranges


def _mounted(lidar: Lidar, pose: Pose) -> Pose:
    x, y, yaw = pose
    return x + lidar.x * math.cos(yaw), y + lidar.x * math.sin(yaw), yaw


def lidar_faults(rng: np.random.Generator, scene: dict[str, Any]) -> dict[str, Any]:
    """More keys for the `lidar` of a scene file's contents: faults that a robot is meant to drive with.

    Each comes in about half of the draws. One in twenty also goes blind or freezes, and then has to stop.
    """
    robot, (x, y) = scene["robot"], np.mean([scene["start"][:2], scene["goal"][:2]], axis=0).tolist()
    inner = robot.get("radius") or float(np.abs(robot["footprint"]).min())

    def draw(low: float, high: float) -> float:
        return round(float(rng.uniform(low, high)), 4)

    faults: dict[str, Any] = {
        "range_min": draw(0.05, 0.2),
        "sweep_time": draw(0.05, 0.18),
        "dropouts": draw(0.005, 0.08),
        "speckle": draw(0.0005, 0.005),
        "mixed_pixels": draw(0.1, 0.4),
        "dark": [[round(x, 3), round(y, 3), draw(0.5, 1.5), draw(0.1, 0.6)]],
        "masts": [[draw(1.2, math.tau - 1.2), draw(0.05, 0.4), draw(0.3 * inner, 0.6 * inner)]],
    }
    faults = {key: value for key, value in faults.items() if rng.random() < 0.5}
    faults["no_return"] = (math.inf, 0.0, math.nan, scene["lidar"]["range"] + 1.0)[rng.integers(4)]
    if rng.random() < 0.2:
        faults["field_of_view"] = draw(1.5, 3.1)
    if rng.random() < 0.05:
        faults[("blind_after", "frozen_after")[rng.integers(2)]] = draw(1.0, 5.0)
    return faults
