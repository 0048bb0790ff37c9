"""Several simulated robots in one scene: they see each other, and hear each other over a radio."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
import shapely

from cfs_planner.geometry.obstacles import Compound
from cfs_planner.geometry.poses import shift_between
from cfs_planner.perception.intent import Intent
from cfs_planner.sim.faults import Radio
from cfs_planner.sim.pilot import Pilot
from cfs_planner.sim.simulator import Simulator

_PERIOD = 0.2  # s between a robot's intents
_UNSENSED = 10.0  # m within which a robot without a lidar is shown the others


class Company:
    """Puts each robot into the others' truth."""

    def __init__(self, simulators: Sequence[Simulator]) -> None:
        self._simulators = simulators
        self._shapes: list[tuple[Compound, shapely.Geometry, float]] = []
        for robot in (simulator.robot for simulator in simulators):
            body = robot.body
            parts = [body.vertices[a:b] for a, b in zip(body.start, body.start[1:], strict=False)]
            region = shapely.Point(0, 0) if robot.footprint is None else shapely.Polygon(robot.footprint)
            self._shapes.append((Compound(parts, body.radius), region, body.swing + body.radius))

    def place(self) -> None:
        """Call it whenever they have moved."""
        poses = [simulator.pose for simulator in self._simulators]
        for own, simulator in enumerate(self._simulators if len(poses) > 1 else ()):
            reach = _UNSENSED if simulator.scene.lidar is None else simulator.scene.lidar.range
            simulator.truth.robots = [
                (-1 - index, obstacle, region, pose)
                for index, ((obstacle, region, size), pose) in enumerate(zip(self._shapes, poses, strict=True))
                if index != own and math.dist(pose[:2], poses[own][:2]) < reach + size + self._shapes[own][2]
            ]


class Broadcast:
    """Carries intents between robots, each of which is localised without error."""

    def __init__(self, pilots: Sequence[Pilot], radio: Radio, seed: int) -> None:
        self._pilots, self._radio, self._rng = pilots, radio, np.random.default_rng(seed)
        self._due = self._rng.uniform(0.0, _PERIOD, len(pilots))
        self._mail: deque[tuple[float, Pilot, Intent]] = deque()

    def exchange(self, now: float) -> None:
        """Send the intents that are due, and deliver those that have arrived."""
        radio, pilots = self._radio, self._pilots
        is_on = len(pilots) > 1 and now < (radio.until or math.inf)
        for index in np.flatnonzero(is_on & (self._due <= now)).tolist():
            sender, self._due[index] = pilots[index], now + _PERIOD - 1e-6
            if sender.controller.has_odometry:
                to_truth = shift_between(sender.simulator.believed_pose, sender.simulator.pose)
                self._mail.append(
                    (now + radio.delay, sender, sender.controller.intent(sender.scene.name).moved(*to_truth))
                )
        while self._mail and self._mail[0][0] <= now:
            _, sender, intent = self._mail.popleft()
            for pilot, chance in zip(pilots, self._rng.random(len(pilots)), strict=True):
                simulator = pilot.simulator
                if (
                    pilot is not sender
                    and chance >= radio.lost
                    and math.dist(simulator.pose[:2], intent.pose[:2]) < radio.range
                ):
                    pilot.controller.world.see_intent(
                        intent.moved(*shift_between(simulator.pose, simulator.believed_pose))
                    )
