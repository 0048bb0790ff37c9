"""The second pass over a bag: in each cycle, would the planner have driven on from where the robot really was?

Its commands are not obeyed, so it is asked afresh each time, from the recorded pose and velocity. Its path is the way
that the robot took next, which is renewed as often as Nav2 renews one. While the robot stands, the question is
whether it could set off: for the goal if the bag has one, or else along that way, or else straight ahead.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats, Pose, vector
from cfs_planner.base.causes import Cause
from cfs_planner.base.errors import InputError
from cfs_planner.control.command import Command
from cfs_planner.control.controller import Controller
from cfs_planner.messages.frames import Frames
from cfs_planner.messages.ranging import RangeTopic
from cfs_planner.messages.rigid import Rigid
from cfs_planner.replay.bag import POSE, SCAN, Bag, Topic
from cfs_planner.replay.habits import Habits
from cfs_planner.replay.survey import Survey, feed
from cfs_planner.robot.limits import admissible, limits_of
from cfs_planner.robot.odometry import Odometry

DRIVING = "driving"
_RENEWAL = 1.0  # s between paths
_LONGEST_SILENCE = 5.0  # s without any message, which are skipped instead of being stepped through
_COMPARED, _FAR_BEHIND = 1.0, 0.5  # s over which a plan is set beside the recording, and the share that is far behind
_TURN_ARM = 0.3  # m of travel that a radian of turning counts as
_THERE = 0.3  # m beyond its tolerance, within which the recorded robot has reached a goal
_VIEW = 3.0  # m round the robot that a snapshot holds
_MAP_CELL, _MAP_PERIOD = 0.05, 1.0  # m and s at which obstacles are noted for the picture


class Cycle(NamedTuple):
    """One cycle. `time` counts from the first cycle of all."""

    time: float
    x: float
    y: float
    cause: str


class Snapshot(NamedTuple):
    """What the planner knew when it began to hold back for `cycles` cycles. `dots` and `movers` are points (n, 2)."""

    time: float
    pose: Pose
    reason: str
    path: Floats
    dots: Floats
    movers: Floats
    cycles: int = 0


class Verdicts:
    """The cycles of one kind, with the reasons of those that have a cause, and the longest stop of each cause."""

    def __init__(self) -> None:
        self.cycles: list[Cycle] = []
        self.reasons: dict[str, Counter[str]] = defaultdict(Counter)
        self.longest_stops: dict[str, Snapshot] = {}
        self._stop: Snapshot | None = None

    @property
    def causes(self) -> dict[str, float]:
        """Each cause's share. `driving` comes first, and then the commonest."""
        counts = Counter(cycle.cause for cycle in self.cycles).most_common()
        return {DRIVING: 0.0} | {cause: count / len(self.cycles) for cause, count in counts}

    def add(self, cycle: Cycle, reason: str, snapshot: Callable[[], Snapshot]) -> None:
        """A `snapshot` is taken when a stop begins."""
        cause, goes_on = cycle.cause, self.cycles and self.cycles[-1].cause == cycle.cause
        self.cycles.append(cycle)
        if cause == DRIVING:
            return
        self.reasons[cause][reason] += 1
        stop = self._stop if self._stop is not None and goes_on else snapshot()
        self._stop = stop = stop._replace(cycles=stop.cycles + 1)
        if cause not in self.longest_stops or stop.cycles > self.longest_stops[cause].cycles:
            self.longest_stops[cause] = stop


class Shadow:
    """`run` it, and then read what it has gathered."""

    def __init__(self, found: Survey) -> None:
        self.survey, (robot, control, node) = found, found.settings
        self._controller, self._limits = Controller(robot, control), limits_of(robot)
        self._frames = Frames(node.odom_frame, node.base_frame)
        self._frames.tree.add(found.static, static=True)
        self._topics = {topic: RangeTopic(topic.name, self._frames, self._controller) for topic in found.sensors}
        self._arrived: dict[Topic, list[Any]] = defaultdict(list)
        self._row, self._steps, self._heard, self._mover_sum = -1, 0, False, 0
        self._path: Floats = np.empty((0, 3))
        self._renewed_at = -math.inf
        self._goal: Pose | None = None
        self._stood, self._unplaced = False, None
        self.habits = {topic: Habits(topic) for topic in found.sensors}
        self.moving, self.standing, self.whole = Verdicts(), Verdicts(), Verdicts()
        """By whether the recorded robot moved; and both together."""
        self.dodging = 0
        """Cycles of `driving` in which it steered or slowed for something that moves."""
        self.slower = 0
        """Cycles of `driving` whose plan falls far behind the recorded robot. A stop has a cause only at its end."""
        self.cells: set[tuple[float, float]] = set()
        """Where obstacles were, near the robot's way."""

    @property
    def scans(self) -> int:
        """How many laser scans were read."""
        return sum(topic.messages for topic in self._topics if topic.kind == SCAN)

    @property
    def movers_per_scan(self) -> float:
        """How many things counted as moving, on average after each scan or cloud that was used."""
        return self._mover_sum / max(sum(topic.used for topic in self._topics.values()), 1)

    def run(self, bag: Bag, progress: Callable[[float], None]) -> None:
        """Go through the bag."""
        found, period, due = self.survey, self._controller.period, math.inf
        goals = [topic for topic in bag.topics if topic.kind == POSE and "goal" in topic.name.rpartition("/")[2]]
        for time, topic, message in bag.as_stamped([*found.topics, *goals], found.odometry, progress):
            if not abs(time - due) <= _LONGEST_SILENCE:
                due = time + period / 2  # so that rounding does not decide which cycle a message of the same rate joins
            while due < time:
                self._cycle(due)
                due += period
            if topic in self._topics:
                self._arrived[topic].append(message)
                self.habits[topic].add(message)
                self._heard = True
            elif topic in goals:
                self._unplaced = message
            else:
                self._row += feed(self._frames, topic, message)

    def _cycle(self, now: float) -> None:
        """Cycles count from the first scan or cloud on, since a recorder subscribes to one topic after another."""
        controller, track, odometry = self._controller, self.survey.track, self._frames.odometry
        self._steps += 1
        if odometry is None:
            self._arrived.clear()
            return
        if self._unplaced is not None:
            self._take_goal(self._unplaced)
        fault, moved = self._frames.fault or self._look(now), bool(track.moved[self._row])
        if moved == self._stood or (moved and abs(now - self._renewed_at) >= _RENEWAL):
            controller.stop()
        self._stood = not moved
        if self._heard and not controller.active:
            self._renewed_at = now
            self._ask(odometry.pose, moved)
        controller.resume()
        within_limits = Odometry(odometry.time, odometry.pose, admissible(self._limits, *odometry.velocity))
        command = controller.step(now, within_limits, fault)
        if self._steps % round(_MAP_PERIOD / controller.period) == 0:
            self.cells.update(map(tuple, ((self._near(now, odometry.pose) / _MAP_CELL).round() * _MAP_CELL).tolist()))
        if self._heard:
            self.dodging += moved and command.state == DRIVING and controller.dodging
            self.slower += moved and not command.cause and self._is_slower(command.plan)
            self._note(now, odometry.pose, command, moved)

    def _take_goal(self, message: Any) -> None:
        """One in a frame that cannot be found yet is tried again."""
        with suppress(InputError):
            where = self._frames.locate(message.header.frame_id, None)[0]
            goal = where.then(Rigid.of(message.pose.position, message.pose.orientation)).planar
            self._goal, self._unplaced = tuple(vector(goal, 3).tolist()), None
            self._controller.stop()

    def _ask(self, pose: Pose, moved: bool) -> None:
        track, controller = self.survey.track, self._controller
        if self._goal is not None and math.dist(self._goal[:2], pose[:2]) < _THERE + controller.settings.goal_tolerance:
            self._goal = None
        if self._goal is None or moved:
            self._path = track.path_from(self._row) if moved else track.way_on(self._row)
            controller.set_path(self._path)
        else:
            self._path = np.array([self._goal])
            controller.set_goal(self._goal)

    def _look(self, now: float) -> str:
        """Give the world what has arrived. Returns why a sensor cannot be relied on, or ""."""
        (_, control, node), faults = self.survey.settings, []
        for topic, reader in self._topics.items():
            before = reader.used
            arrived, from_odom = self._arrived.pop(topic, ()), node.cloud_heights_from == "odom"
            faults.append(reader.read(arrived, now, control.scan_timeout, node.band, from_odom))
            self._mover_sum += (reader.used - before) * len(self._controller.world.movers)
        return next(filter(None, faults), "")

    def _is_slower(self, plan: Floats) -> bool:
        really = _travel(self.survey.track.poses_after(self._row, _COMPARED))
        possible = min(really, self._limits.speed * _COMPARED)
        return len(plan) > 0 and _travel(plan[plan[:, 0] <= plan[0, 0] + _COMPARED, 1:4]) < _FAR_BEHIND * possible

    def _near(self, now: float, pose: Pose) -> Floats:
        discs = self._controller.world.nearby(pose[0], pose[1], _VIEW, now, 0.0, 0.0).dots.discs
        return discs[:, :2].copy()

    def _note(self, now: float, pose: Pose, command: Command, moved: bool) -> None:
        """A robot that stands does not obey, so it is no fault that it makes no progress."""
        time, cause, reason = self._steps * self._controller.period, str(command.cause) or DRIVING, command.reason
        if not moved and command.cause in (Cause.NONE, Cause.SEARCHING, Cause.STALLED):
            cause, reason = (DRIVING, "") if command.cause is Cause.STALLED else (cause, reason)
            if failure := self._controller.failure:
                cause, reason = str(Cause.NO_ROUTE), f"no route: {failure}"

        def snapshot() -> Snapshot:
            moving = self._controller.world.nearby(pose[0], pose[1], _VIEW, now, 0.0, 0.0).moving.vertices.copy()
            return Snapshot(time, pose, reason, self._path, self._near(now, pose), moving)

        for verdicts in (self.moving if moved else self.standing, self.whole):
            verdicts.add(Cycle(time, pose[0], pose[1], cause), reason, snapshot)


def _travel(poses: Floats) -> float:
    """How far the last of some poses (k, 3) is from the first, in metres."""
    dx, dy, turn = (poses[-1] - poses[0]).tolist()
    return math.hypot(dx, dy) + _TURN_ARM * abs(math.remainder(turn, math.tau))
