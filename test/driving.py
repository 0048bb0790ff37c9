"""What the tests that drive a simulated robot share."""

import numpy as np

from cfs_planner import Controller, Scene, drive
from cfs_planner.qp.problem import Solution
from cfs_planner.sim.simulator import Simulator

from test.oracle import box, broken_limit

RECTANGLE = box(-0.3, -0.2, 0.3, 0.2)
LIDAR = {"beams": 720, "field_of_view": 4.712, "range": 8}
CAR = {"drive": "ackermann", "min_turning_radius": 0.7, "footprint": box(-0.15, -0.2, 0.6, 0.2)}


def scene(obstacles=(), goal=(5, 0), robot=None, **keys):
    """A scene for a brisk rectangular robot at the origin. A list among the obstacles is a polygon."""
    limits = {"max_speed": 1.0, "max_reverse_speed": 0.3, "max_yaw_rate": 1.5, "max_acceleration": 1.5}
    outline = {} if "radius" in (robot or {}) else {"footprint": RECTANGLE}
    obstacles = [{"polygon": o} if isinstance(o, list) else o for o in obstacles]
    defaults = {"start": (0, 0, 0), "margin": 0.05, "time_limit": 60, "patience": 4}
    robot = {**limits, "max_yaw_acceleration": 3.0, **outline, **(robot or {})}
    return Scene(**{**defaults, **keys}, goal=goal, obstacles=obstacles, robot=robot)


def run(scene, expect="reached", **options):
    """Drive, and hold the run to what is always required. Returns the drive and its commands."""
    commands = []
    result = drive(scene, observer=lambda simulator, controller, command: commands.append(command), **options)
    assert result.status == expect, result.reason
    assert broken_limit(scene.robot, np.array([c.velocity for c in commands]), 1 / scene.control_frequency) is None
    assert all(not c.plan[-1, 4:].any() for c in commands if len(c.plan)), "a plan does not end at rest"
    if expect == "reached":
        _, x, y, yaw, *velocity = result.states[-1]
        assert np.hypot(x - scene.goal[0], y - scene.goal[1]) <= scene.goal_tolerance
        assert len(scene.goal) < 3 or abs(np.angle(np.exp(1j * (yaw - scene.goal[2])))) <= scene.yaw_tolerance
        assert np.abs(velocity).max() < 1e-3
    return result, commands


class Loop:
    """A controller and a simulator, for tests that interfere between cycles."""

    def __init__(self, scene):
        self.scene, self.simulator, self.controller = scene, Simulator(scene), Controller(scene.robot, scene)
        self.commands = []
        for index, obstacle in enumerate(() if scene.lidar else scene.obstacles):
            self.controller.world.see(index, obstacle, 0.0)
        self.controller.set_goal(scene.goal)

    def run(self, seconds=60.0, odometry=lambda true: true, scans=True):
        """Run until the task ends, or for `seconds`. Returns the last command."""
        simulator, controller = self.simulator, self.controller
        for _ in range(round(seconds / controller.period)):
            if self.scene.lidar and scans:
                controller.world.see_scan(simulator.scan(self.scene.lidar), simulator.scanned_from)
            self.commands.append(controller.step(simulator.time, odometry(simulator.odometry())))
            simulator.command(self.commands[-1].velocity)
            simulator.advance(controller.period)
            assert not simulator.contact
            if not controller.active:
                break
        return self.commands[-1]

    @property
    def velocities(self):
        return np.array([command.velocity for command in self.commands])


def corridor(width, low=-3, high=6):
    return {"keep_in": box(low, -width / 2, high, width / 2)}


class Faulty:
    """A solver whose answer is `spoil` of the right shape of zeros."""

    def __init__(self, spoil):
        self.spoil = spoil

    def solve(self, problem):
        x = self.spoil(np.zeros(len(problem.gradient)))
        return Solution("infeasible" if x is None else "solved", x)
