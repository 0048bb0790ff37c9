"""The simulated base: what its wheels make of the commands."""

import math
from collections import deque

from cfs_planner.robot.description import Robot
from cfs_planner.robot.limits import REST, Velocity, between, limits_of, seconds_to_stop, toward
from cfs_planner.sim.faults import Simulation

_STEERS_FROM = 1e-3  # m/s, below which a command says nothing of where the wheels should point


class Base:
    """Its velocity moves toward the latest command that has reached it, as fast as its motors and brakes allow."""

    def __init__(self, robot: Robot, faults: Simulation) -> None:
        self.velocity: Velocity = REST
        self._faults, self._queue, self._angle = faults, deque([(0.0, REST)]), 0.0
        self._steering_rate = (faults.steering_rate or robot.max_steering_rate) if robot.min_turning_radius else None
        self._wheelbase = robot.wheelbase or robot.min_turning_radius / 2
        told, fast = limits_of(robot), max(faults.gain, 1)
        self._limits = told._replace(
            speed=fast * told.speed,
            reverse_speed=fast * told.reverse_speed,
            sideways=fast * told.sideways,
            yaw_rate=fast * told.yaw_rate,
            acceleration=faults.motors * told.acceleration,
            deceleration=faults.motors * faults.brakes * told.deceleration,
            yaw_acceleration=faults.motors * told.yaw_acceleration,
            lateral=math.inf,
            steering=math.inf,
        )

    def command(self, time: float, velocity: Velocity) -> None:
        """Send a command, which holds until the next."""
        self._queue.append((time + self._faults.delay, velocity))

    def over_ground(self, wheels: Velocity) -> Velocity:
        """The velocity that the wheels' own gives. It lags behind a turn by the angle slip · |v| ω."""
        vx, vy, w = wheels
        angle = self._faults.slip * math.hypot(vx, vy) * w
        c, s = math.cos(angle), math.sin(angle)
        return c * vx + s * vy, c * vy - s * vx, w

    def advance(self, time: float, dt: float) -> None:
        """Change the velocity over the `dt` seconds from `time`."""
        faults = self._faults
        while len(self._queue) > 1 and self._queue[1][0] <= time + 1e-9:
            self._queue.popleft()
        vx, vy, w = told = self._queue[0][1]
        if faults.held is not None and faults.held[0] <= time < faults.held[1]:  # all wheels stop together
            seconds = seconds_to_stop(self._limits, *self.velocity)
            self.velocity = between(self.velocity, REST, dt / seconds) if seconds > dt else REST
            return
        drives = faults.gain * (math.hypot(vx, vy) >= faults.dead_speed)
        turns = faults.gain * (abs(w) >= faults.dead_yaw_rate)
        wanted = drives * vx, drives * vy, turns * w
        if faults.lag:
            wanted = between(self.velocity, wanted, 1 - math.exp(-dt / faults.lag))
        if self._steering_rate is None:
            self.velocity = toward(self._limits, self.velocity, 0.0, wanted, dt)
            return
        if abs(told[0]) > _STEERS_FROM:
            lock, most = self._wheelbase / self._limits.turning_radius, self._steering_rate * dt
            angle = math.atan(min(max(self._wheelbase * told[2] / told[0], -lock), lock))
            self._angle += min(max(angle - self._angle, -most), most)
        speed = toward(self._limits, (self.velocity[0], 0.0, 0.0), 0.0, (wanted[0], 0.0, 0.0), dt)[0]
        self.velocity = speed, 0.0, speed * math.tan(self._angle) / self._wheelbase
