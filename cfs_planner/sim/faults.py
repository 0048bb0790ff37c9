"""The ways in which a simulated robot falls short of an ideal one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cfs_planner.base.arrays import vector
from cfs_planner.base.errors import InputError
from cfs_planner.base.records import Record, setting


def _numbers(count: int) -> Any:
    return lambda value: tuple(vector(value, count).tolist())


def _rising(value: Any) -> tuple[float, ...]:
    begin, end = vector(value, 2).tolist()
    if not 0 <= begin <= end:
        raise InputError(f"expected [from, until] with 0 <= from <= until, got [{begin:g}, {end:g}]")
    return begin, end


@dataclass(frozen=True, kw_only=True)
class Radio(Record):
    """The `radio` section, for a scene with several robots."""

    delay: float = setting(0.05, "From sending an intent until it arrives", "s", most=10)
    lost: float = setting(0.0, "Share of the intents that each robot misses; at 1 they have only their sensors", most=1)
    range: float = setting(50.0, "Beyond it nothing is heard", "m")
    until: float | None = setting(None, "From then on it is dead", "s", least=0.001)


@dataclass(frozen=True, kw_only=True)
class Simulation(Record):
    """The `simulation` section. The controller is told none of it."""

    delay: float = setting(0.0, "From a command until the robot acts on it", "s", most=1)
    lag: float = setting(0.0, "Time constant with which the velocity follows the command", "s", most=5)
    gain: float = setting(1.0, "How many times as fast as it is told the base moves", least=0.1, most=5)
    dead_speed: float = setting(0.0, "The base ignores a lower speed", "m/s")
    dead_yaw_rate: float = setting(0.0, "The base ignores a lower rate of turn", "rad/s")
    motors: float = setting(1.0, "Share of its stated accelerations and braking that it has", least=0.01, most=10)
    brakes: float = setting(1.0, "A further share, of its braking alone", least=0.01, most=10)
    slip: float = setting(
        0.0, "Angle by which it slides out of a bend, for each m/s² sideways; its odometry misses that", "rad", most=1
    )
    steering_rate: float | None = setting(
        None, "Of a car, if not `robot.max_steering_rate`; no wheelbase means half its radius", "rad/s", least=0.01
    )
    held: tuple[float, ...] | None = setting(None, "`[from, until]`: a safety stop holds the base", "s", read=_rising)
    people_react: bool = setting(False, "Whether moving circles of a person's size step aside, and wait, for the robot")
    range_noise: float = setting(0.0, "Standard deviation of each lidar range", "m", most=1)
    yaw_noise: float = setting(0.0, "Standard deviation of the heading in the odometry", "rad", most=1)
    odometry_delay: float = setting(0.0, "How old the odometry is when it arrives", "s", most=2)
    twist_window: float = setting(0.0, "Time over which the odometry averages its twist", "s", most=2)
    odometry_drift: float = setting(0.0, "Its error in m, and in rad, for each metre driven", least=-0.5, most=0.5)
    odometry_jump: tuple[float, ...] | None = setting(
        None, "`[t, x, y, yaw]`: its pose steps by that much", "s, m, rad", read=_numbers(4)
    )
    odometry_restart: float | None = setting(None, "When it begins again from zero", "s")
    odometry_frozen: tuple[float, ...] | None = setting(
        None, "`[from, until]`: it repeats its pose with fresh stamps, and then catches up", "s", read=_rising
    )
    random_seed: int = setting(0, "Seed of the noise")


def add_base_faults(rng: np.random.Generator, scene: dict[str, Any]) -> None:
    """Give the contents of a scene file a base and odometry with some faults, and limits that owners ask for.

    A dead band is told to the controller, as is the steering rate of most cars. Only a robot with a lidar slips, or has
    odometry that drifts or jumps, since nothing else could show where the obstacles then are.
    """

    def draw(low: float, high: float) -> float:
        return round(float(rng.uniform(low, high)), 3)

    robot, begin = scene["robot"], draw(1.5, 6.0)
    faults: dict[str, Any] = {
        "delay": draw(0.03, 0.25),
        "lag": draw(0.05, 0.4),
        "gain": draw(0.8, 1.35),
        "motors": draw(0.3, 0.9),
        "brakes": draw(0.55, 0.9),
        "held": [begin, round(begin + draw(0.5, 5.0), 3)],
        "odometry_delay": draw(0.02, 0.12),
        "twist_window": draw(0.05, 0.25),
    }
    if "lidar" in scene:
        faults["odometry_drift"] = draw(-0.01, 0.01)
        faults["odometry_jump"] = [draw(1.5, 6.0), draw(-2, 2), draw(-2, 2), draw(-1, 1)]
    limits: dict[str, Any] = {
        "max_deceleration": round(robot["max_acceleration"] * draw(0.6, 1.5), 3),
        "max_lateral_acceleration": draw(0.5, 2.0),
        "max_jerk": draw(2.0, 10.0),
        "min_speed": draw(0.02, 0.1),
    }
    faults, limits = ({key: value for key, value in each.items() if rng.random() < 0.3} for each in (faults, limits))
    if "min_speed" in limits:
        faults["dead_speed"] = round(0.9 * limits["min_speed"], 3)
        if robot["drive"] != "ackermann":
            limits["min_yaw_rate"] = draw(0.1, 0.4)
            faults["dead_yaw_rate"] = round(0.9 * limits["min_yaw_rate"], 3)
    if robot["drive"] == "ackermann" and rng.random() < 0.6:
        faults["steering_rate"], limits["wheelbase"] = draw(0.5, 2.0), round(robot["min_turning_radius"] / 2, 3)
        limits |= {"max_steering_rate": faults["steering_rate"]} if rng.random() < 0.8 else {}
    if "lidar" in scene and rng.random() < 0.3:
        faults["slip"] = draw(0.01, 0.05)
    robot |= limits
    scene["simulation"] = scene.get("simulation", {}) | faults
    scene["time_limit"] *= 2
