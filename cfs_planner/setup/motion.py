"""The drive and the limits that follow from what Nav2's parts allow."""

import re
from collections.abc import Collection

from cfs_planner.base.errors import InputError
from cfs_planner.setup.controllers import Allowance, Bound, planar, smoother_allowance
from cfs_planner.setup.other_keys import (
    BRAKE,
    FORWARD,
    JERK,
    LATERAL,
    REVERSE,
    SIDEWAYS,
    SIDEWAYS_UP,
    SPEED_UP,
    TURN,
    TURN_UP,
)
from cfs_planner.setup.reading import ASSUMED, Reading
from cfs_planner.setup.section import Section
from cfs_planner.setup.settings import rules

_DRIVE, _RADIUS = "robot.drive", "robot.min_turning_radius"
GRIP = 5.0  # m/s²; half of g, about where wheels slip on a smooth floor. A higher limit is meant as none
BRISK = {SPEED_UP: 2.5, BRAKE: 2.5, TURN_UP: 3.2}  # m/s² and rad/s² that are taken then: the smoother's defaults


def read_motion(
    reading: Reading, controller: Allowance, smoother: Section, planners: Section, own: Collection[str]
) -> None:
    """Take the tightest of each limit, and tell the drive. The parameters `own` will be overridden."""
    bounds = controller.bounds + (smoother_allowance(smoother).bounds if smoother.values else [])
    for name, text in controller.warnings:
        reading.assume(name, text)
    if not _read_car(reading, controller, planners) and _read_omni(reading, bounds, controller, FORWARD in own):
        sideways = [bound for bound in bounds if bound.quantity == SIDEWAYS_UP]
        bounds += [bound._replace(quantity=name) for bound in sideways for name in (SPEED_UP, BRAKE)]
    for name in (FORWARD, REVERSE, TURN, SPEED_UP, BRAKE, TURN_UP):
        _read_limit(reading, name, bounds, bool(smoother.values))
    for name in (LATERAL, JERK):
        if bound := _tightest(bounds, name):
            reading.take(name, bound.value, bound.source)
    for bound in (bound for bound in bounds if bound.stated and not bound.value and bound.quantity not in own):
        _read_zero(reading, bound)
    if reading.values[REVERSE] > reading.values[FORWARD]:
        reading.take(REVERSE, reading.values[FORWARD], f"no faster than forward; {reading.sources[REVERSE]} is more")
    _read_dead_band(reading, smoother)


def _tightest(bounds: list[Bound], quantity: str) -> Bound | None:
    """A robot can do without reversing or going sideways. Any other limit of 0 is for `_read_zero`."""
    optional = quantity in (REVERSE, SIDEWAYS, SIDEWAYS_UP)
    found = [bound for bound in bounds if bound.quantity == quantity and (bound.value > 0 or optional)]
    return min(found, key=lambda bound: (bound.value, not bound.stated), default=None)


def _read_zero(reading: Reading, bound: Bound) -> None:
    """An omnidirectional robot can do without turning. Any other limit of 0 is refused, or else named."""
    name = bound.quantity
    if name == TURN and reading.values[_DRIVE] == "omni":
        reading.settle(TURN)
        reading.take(TURN, 0.0, bound.source)
        reading.assume(TURN, f"it never turns, since {bound.source} is 0")
    elif name in (FORWARD, TURN, SPEED_UP):
        doing = {FORWARD: "drive", TURN: "steer", SPEED_UP: "set off"}[name]
        raise InputError(
            f"{bound.source} is 0, so the robot could not {doing}. Mend it, or set {name} under the controller"
        )
    elif name in (BRAKE, TURN_UP, LATERAL, JERK) and reading.values[TURN]:
        reading.assume(name, f"{bound.source} is 0, which no robot can keep to, and is not taken")


def _read_limit(reading: Reading, name: str, bounds: list[Bound], smoothed: bool) -> None:
    bound = _tightest(bounds, name)
    ours = reading.values[SPEED_UP] if name == BRAKE else rules()[name].default
    # A controller's default acceleration is what it plans with, and says nothing of the base.
    if bound and name in (SPEED_UP, BRAKE, TURN_UP) and not (smoothed or bound.value <= ours):
        bound = bound if _tightest([bound for bound in bounds if bound.stated], name) else None
    if bound is None:
        reading.take(name, ours, ASSUMED)
        reading.assume(name, f"Nav2 states no such limit, so it is {ours:g}")
        return
    reading.take(name, bound.value, bound.source)
    if not bound.stated and bound.value:
        reading.assume(name, f"{bound.value:g} is only {bound.source}")
    if name in (SPEED_UP, BRAKE) and bound.value > GRIP:
        reading.take(name, BRISK[name], f"assumed, since {bound.source} is {bound.value:g}")
        reading.assume(
            name, f"{bound.value:g} m/s² is more than wheels grip, so it is {BRISK[name]:g}; set the true value"
        )


def _read_car(reading: Reading, controller: Allowance, planners: Section) -> bool:
    """It is a car if its controller says so, or if it is given a car's paths and is not turned on the spot.

    Cars' owners do leave a pure pursuit's pivots on. Any robot can drive as a car does, so unless it is round, it does.
    """
    unsure = controller.pursues and controller.pivots and "robot.footprint" in reading.values
    planned = _planned_radius(planners)
    radius = controller.radius if controller.radius and (controller.radius.stated or not planned) else planned
    if radius and (controller.steers or unsure or not controller.pivots):
        reading.take(_DRIVE, "ackermann", controller.why if controller.steers else "the planner has a turning radius")
        reading.take(_RADIUS, radius.value, radius.source)
        if unsure:
            text = f"a car, since the planner has a turning radius, although by {controller.why} it may pivot"
            reading.assume(_DRIVE, f"{text}. If it can, set differential, without {_RADIUS}")
        elif not controller.steers:
            told = f"by {controller.why} it never turns on the spot" if controller.why else "no controller says more"
            reading.assume(_DRIVE, f"a car, since the planner has a turning radius and {told}")
        if not radius.stated:
            reading.assume(_RADIUS, f"{radius.value:g} is only {radius.source}")
        return True
    if planned:
        reading.assume(_DRIVE, f"no car, in spite of {planned.source}, since it turns on the spot ({controller.why})")
    elif controller.pivots is False:
        text = f"it can turn on the spot, though by {controller.why} it never did"
        reading.assume(_DRIVE, f"{text}. Nothing gives a turning radius; for a car, set ackermann and {_RADIUS}")
    return False


def _planned_radius(planners: Section) -> Bound | None:
    """The turning radius of the first global planner that plans for a car."""
    for name in planners.names("planner_plugins", ["GridBased"]):
        keys = planners.under(name)
        if "SmacPlannerLattice" in keys.text("plugin"):
            # The sample lattices have their radius and their drive in their paths, and the default is a car's.
            path = keys.text("lattice_filepath") or "0.5m_turning_radius/ackermann"
            if "ackermann" in path.lower() and (found := re.search(r"(\d+(?:\.\d+)?)m_turning_radius", path)):
                return Bound("radius", float(found[1]), keys.source("lattice_filepath"), "lattice_filepath" in keys)
        elif re.search("SmacPlanner(Hybrid)?$", keys.text("plugin")):
            key = "minimum_turning_radius"
            if (radius := keys.number(key, 0.4)) > 0:
                return Bound("radius", radius, keys.source(key), key in keys)
    return None


def _read_omni(reading: Reading, bounds: list[Bound], controller: Allowance, is_overridden: bool) -> bool:
    """It is omnidirectional if all that have a say let it go sideways. Its forward limit may be overridden later."""
    sideways, forward, change = (_tightest(bounds, quantity) for quantity in (SIDEWAYS, FORWARD, SIDEWAYS_UP))
    if not (sideways and forward):
        reading.take(_DRIVE, "differential", controller.why or ASSUMED)
        reading.assume(_DRIVE, "nothing tells the drive, so it is differential")
        return False
    stopped = change if change and not change.value else None
    if stopped or not sideways.value:
        reading.take(_DRIVE, "differential", (stopped if stopped and sideways.value else sideways).source)
        return False
    reading.take(_DRIVE, "omni", sideways.source)
    if sideways.value < forward.value or is_overridden:
        reading.take(SIDEWAYS, sideways.value, sideways.source)
    if not _tightest(controller.bounds, SIDEWAYS):
        reading.assume(_DRIVE, f"omni, only since {sideways.source} lets it go sideways")
    return True


def _read_dead_band(reading: Reading, smoother: Section) -> None:
    """The smoother turns a command below its dead band into zero."""
    speed, _, turn = planar(smoother, "deadband_velocity", [0.0, 0.0, 0.0])
    values, source = reading.values, smoother.name("deadband_velocity")
    if 0 < speed <= min(values[FORWARD], values.get(SIDEWAYS, speed)):
        reading.take("robot.min_speed", speed, source)
        if 0 < values[REVERSE] < speed:
            reading.take(REVERSE, 0.0, f"{reading.sources[REVERSE]} is within {source}")
    if 0 < turn <= values[TURN] and values[_DRIVE] != "ackermann":
        reading.take("robot.min_yaw_rate", turn, source)
