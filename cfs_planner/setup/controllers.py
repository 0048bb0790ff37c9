"""What each of Nav2's controllers, and its velocity smoother, allows. The defaults here are theirs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from cfs_planner.base.errors import InputError, brief
from cfs_planner.setup.other_keys import (
    BRAKE,
    FORWARD,
    REVERSE,
    SIDEWAYS,
    SIDEWAYS_UP,
    SPEED_UP,
    TURN,
    TURN_UP,
    limit_in,
)
from cfs_planner.setup.section import Section
from cfs_planner.setup.settings import rules

OURS = "cfs_planner::Controller"


class Bound(NamedTuple):
    """An upper bound on the size of a quantity. It is `stated` unless it is a default."""

    quantity: str
    value: float
    source: str
    stated: bool


@dataclass
class Allowance:
    """What one controller, or the smoother, lets the robot do."""

    bounds: list[Bound] = field(default_factory=list)
    pivots: bool | None = None
    """Whether it turns the robot on the spot; None if that is not known."""
    pursues: bool = False
    """Whether it is a pure pursuit, which on a car's paths hardly ever pivots, even if it may."""
    steers: bool = False
    """Whether it says that the robot is a car."""
    why: str = ""
    """The source of `pivots` and `steers`."""
    radius: Bound | None = None
    warnings: list[tuple[str, str]] = field(default_factory=list)

    def limit(self, keys: Section, key: str, default: float | None, *quantities: str) -> None:
        """A key bounds these quantities, whatever its sign. Without a default, it does so only if it is stated."""
        if key in keys or default is not None:
            value = abs(keys.number(key, default or 0.0))
            self.bounds += [Bound(quantity, value, keys.source(key), key in keys) for quantity in quantities]

    def least(self, keys: Section, key: str, default: float, quantity: str) -> None:
        """A key is the least signed velocity, so that one of 0 or more forbids going that way."""
        self.bounds.append(Bound(quantity, max(0.0, -keys.number(key, default)), keys.source(key), key in keys))

    def forbid(self, quantity: str, source: str) -> None:
        """It never commands this."""
        self.bounds.append(Bound(quantity, 0.0, source, True))


def _mppi(keys: Section, allows: Allowance) -> None:
    allows.limit(keys, "vx_max", 0.5, FORWARD)
    allows.least(keys, "vx_min", -0.35, REVERSE)
    allows.limit(keys, "wz_max", 1.9, TURN)
    allows.limit(keys, "ax_max", 3.0, SPEED_UP)
    allows.limit(keys, "ax_min", -3.0, BRAKE)
    allows.limit(keys, "az_max", 3.5, TURN_UP)
    name = keys.text("motion_model", "DiffDrive")
    model = keys.text(f"{name}.plugin", name).lower()  # from Lyrical on, the name is that of a plugin
    allows.steers, allows.why = "ackermann" in model, keys.source("motion_model")
    allows.pivots = not allows.steers
    if "omni" in model:
        allows.limit(keys, "vy_max", 0.5, SIDEWAYS)
        allows.limit(keys, "ay_max", 3.0, SIDEWAYS_UP)
        allows.limit(keys, "ay_min", None, SIDEWAYS_UP)
    else:
        allows.forbid(SIDEWAYS, allows.why)
    if allows.steers:
        usual = [f"{name}.min_turning_r", "AckermannConstraints.min_turning_r"]
        stated = [key for key in [*usual, *keys.values] if key.endswith("min_turning_r") and key in keys]
        key = stated[0] if stated else usual[1]
        allows.radius = Bound("radius", keys.number(key, 0.2), keys.source(key), key in keys)


def _dwb(keys: Section, allows: Allowance) -> None:
    allows.limit(keys, "max_vel_x", None, FORWARD)
    allows.least(keys, "min_vel_x", 0.0, REVERSE)
    allows.limit(keys, "max_vel_y", 0.0, SIDEWAYS)
    allows.least(keys, "min_vel_y", 0.0, SIDEWAYS)
    if keys.number("max_speed_xy", -1.0) >= 0:  # a negative one is no limit
        allows.limit(keys, "max_speed_xy", None, FORWARD, REVERSE, SIDEWAYS)
    allows.limit(keys, "max_vel_theta", None, TURN)
    # Controllers that were ported from ROS 1 share DWB's keys, and add these.
    allows.limit(keys, "max_trans_vel", None, FORWARD, REVERSE, SIDEWAYS)
    allows.limit(keys, "max_rot_vel", None, TURN)
    if not keys.flag("allow_reversing", True):
        allows.forbid(REVERSE, keys.name("allow_reversing"))
    for axis, up, down in [("x", SPEED_UP, BRAKE), ("y", SIDEWAYS_UP, SIDEWAYS_UP), ("theta", TURN_UP, TURN_UP)]:
        allows.limit(keys, f"acc_lim_{axis}", None, up)
        allows.limit(keys, f"decel_lim_{axis}", None, down)
    allows.pivots, allows.why = True, f"{keys.place} has DWB's keys"


def _pure_pursuit(keys: Section, allows: Allowance) -> None:
    speed = "max_linear_vel" if "max_linear_vel" in keys and "desired_linear_vel" not in keys else "desired_linear_vel"
    allows.limit(keys, speed, 0.5, FORWARD, REVERSE)
    if not keys.flag("allow_reversing", False):
        allows.forbid(REVERSE, keys.source("allow_reversing"))
    allows.forbid(SIDEWAYS, f"{keys.place} is a pure pursuit")
    allows.pivots, allows.why = keys.flag("use_rotate_to_heading", True), keys.source("use_rotate_to_heading")
    allows.pursues = True
    if allows.pivots:
        allows.limit(keys, "rotate_to_heading_angular_vel", 1.8, TURN)
    allows.limit(keys, "max_angular_accel", 3.2 if allows.pivots else None, TURN_UP)
    # Lyrical's dynamic window. Without it these keys have no effect, but an owner who states them means them.
    window = keys.flag("use_dynamic_window", False)
    for key, default, quantity in [
        ("min_linear_vel", -0.5, REVERSE),
        ("max_angular_vel", 2.5, TURN),
        ("min_angular_vel", -2.5, TURN),
        ("max_linear_accel", 2.5, SPEED_UP),
        ("max_linear_decel", -2.5, BRAKE),
        ("max_angular_decel", -3.2, TURN_UP),
    ]:
        allows.limit(keys, key, default if window else None, quantity)
    if not allows.pivots and keys.number("min_turning_radius", 0.0) > 0:  # of Vector Pursuit, which shares these keys
        allows.steers, allows.radius = True, _stated(keys, "min_turning_radius")


def _graceful(keys: Section, allows: Allowance) -> None:
    allows.limit(keys, "v_linear_max", 0.5, FORWARD, REVERSE)
    if not keys.flag("allow_backward", False):
        allows.forbid(REVERSE, keys.source("allow_backward"))
    allows.limit(keys, "v_angular_max", 1.0, TURN)
    allows.limit(keys, "deceleration_max", None, BRAKE)
    allows.pivots, allows.why = True, f"{keys.place} is the graceful controller"
    allows.forbid(SIDEWAYS, allows.why)


def _teb(keys: Section, allows: Allowance) -> None:
    allows.limit(keys, "max_vel_x", 0.4, FORWARD)
    allows.limit(keys, "max_vel_x_backwards", 0.2, REVERSE)
    allows.limit(keys, "max_vel_y", 0.0, SIDEWAYS)
    allows.limit(keys, "max_vel_theta", 0.3, TURN)
    allows.limit(keys, "acc_lim_x", 0.5, SPEED_UP, BRAKE)
    allows.limit(keys, "acc_lim_y", 0.5, SIDEWAYS_UP)
    allows.limit(keys, "acc_lim_theta", 0.5, TURN_UP)
    allows.steers, allows.why = keys.number("min_turning_radius", 0.0) > 0, keys.source("min_turning_radius")
    allows.pivots = not allows.steers
    if allows.steers:
        allows.radius = _stated(keys, "min_turning_radius")
    if keys.flag("cmd_angle_instead_rotvel", False):
        text = f"by {keys.name('cmd_angle_instead_rotvel')} the base takes angular.z for a steering angle"
        allows.warnings.append(("cmd_vel", f"{text}, but this planner sends a rate of turn: convert it before driving"))


def _stated(keys: Section, key: str) -> Bound:
    return Bound("radius", keys.number(key, 0.0), keys.name(key), True)


class _Kind(NamedTuple):
    word: str
    """In its plugin's name."""
    package: str
    """That of the plugin whose keys and defaults these are."""
    marks: str
    """Keys that tell it from the kinds after it."""
    read: Callable[[Section, Allowance], None]


_KINDS = [
    _Kind(
        "mppi",
        "nav2_mppi_controller",
        "vx_max vx_min wz_max ax_max motion_model time_steps batch_size model_dt vx_std",
        _mppi,
    ),
    _Kind(
        "teb",
        "teb_local_planner",
        "max_vel_x_backwards dt_ref teb_autosize min_obstacle_dist weight_optimaltime footprint_model",
        _teb,
    ),
    _Kind(
        "dwb",
        "dwb_core",
        "max_vel_x min_vel_x max_vel_theta max_speed_xy acc_lim_x decel_lim_x vx_samples sim_time",
        _dwb,
    ),
    _Kind(
        "graceful",
        "nav2_graceful_controller",
        "v_linear_max v_linear_min v_angular_max k_phi k_delta allow_backward",
        _graceful,
    ),
    _Kind(
        "pursuit",
        "nav2_regulated_pure_pursuit_controller",
        "desired_linear_vel max_linear_vel lookahead_dist lookahead_time allow_reversing use_rotate_to_heading",
        _pure_pursuit,
    ),
]


def plugins_of(keys: Section) -> list[str]:
    """The controller's plugin, and the one that it wraps if it is a rotation shim."""
    plugin = keys.text("plugin")
    if "RotationShim" not in plugin:
        return [plugin]
    return [plugin, keys.text("primary_controller.plugin", keys.text("primary_controller"))]


def primary_of(keys: Section) -> Section:
    """The keys of the controller that follows the path. From Lyrical on, a shim keeps them under a name."""
    return keys.under("primary_controller") if "primary_controller.plugin" in keys else keys


def is_stock(plugin: str) -> bool:
    """Whether its keys are known here."""
    return any(plugin.startswith(kind.package) for kind in _KINDS)


def is_akin(plugin: str) -> bool:
    """Whether it is named after one of those."""
    return any(kind.word in plugin.lower() for kind in _KINDS)


def controller_allowance(keys: Section) -> Allowance:
    """What a controller allows. If its plugin is ours or unknown, the keys tell which controller they were for."""
    allows, primary = Allowance(), primary_of(keys)
    plugin = plugins_of(keys)[-1]
    if plugin == OURS:  # put in a shim's place, it leaves the name of the shim's controller standing
        plugin = primary.text("plugin") if primary is not keys else keys.text("primary_controller", OURS)
    named = [kind for kind in _KINDS if kind.word in plugin.lower()]
    kinds = named if is_stock(plugin) else _by_keys(primary) or named
    for kind in kinds[:1]:
        kind.read(primary, allows)
    if plugin not in ("", OURS) and not is_stock(plugin):
        read = f"its keys are read as those of {kinds[0].word}" if kinds else "its keys are read by their words"
        allows.warnings.append(("robot", f"the controller {plugin} is not known here, so {read}"))
    if "RotationShim" in keys.text("plugin") or "primary_controller" in keys or primary is not keys:
        allows.limit(keys, "rotate_to_heading_angular_vel", None, TURN)
        allows.limit(keys, "max_angular_accel", None, TURN_UP)
        if not allows.steers:
            allows.pivots, allows.pursues, allows.why = True, False, f"{keys.place} has a rotation shim"
    for section in [primary] if primary is keys else [primary, keys]:
        _read_the_rest(section, allows, plugin)
    return allows


def _read_the_rest(keys: Section, allows: Allowance, plugin: str) -> None:
    """Each further key that looks like a limit is taken or named.

    A known controller does not read it, so it is left from an earlier one. Of another, nobody can tell, so it holds.
    """
    read, stated = {bound.source for bound in allows.bounds}, {b.quantity for b in allows.bounds if b.stated}
    for key, value in keys.values.items():
        is_ours = key in rules() or key.startswith(("robot.", "primary_controller."))
        if is_ours or keys.name(key) in read or (limit := limit_in(key, value)) is None:
            continue
        quantities, most = limit
        if quantities and not is_stock(plugin) and not (plugin in ("", OURS) and stated & set(quantities)):
            allows.bounds = [bound for bound in allows.bounds if bound.stated or bound.quantity not in quantities]
            allows.bounds += [Bound(quantity, float(most), keys.name(key), True) for quantity in quantities]
        elif not any(_makes_idle(bound, quantity, most) for bound in allows.bounds for quantity in quantities):
            why = "the controller does not read it" if quantities else "it is not known what that limits"
            allows.warnings.append(("robot", f"{keys.name(key)} is {brief(value)}, and is not taken: {why}"))


def _makes_idle(bound: Bound, quantity: str, most: float) -> bool:
    """Whether nothing is lost without a further limit."""
    never_slides = (bound.quantity, bound.value, quantity) == (SIDEWAYS, 0.0, SIDEWAYS_UP)
    return never_slides or (bound.quantity == quantity and bound.value <= most)


def _by_keys(keys: Section) -> list[_Kind]:
    """The kinds that have marks among the keys, the likeliest first. Files often keep a few of an earlier one's."""
    heads = {key.partition(".")[0] for key in keys.values}
    marks = {kind.word: len(heads & set(kind.marks.split())) for kind in _KINDS}
    if marks["teb"] or (marks["dwb"] and "min_turning_radius" in heads):  # it shares the names of DWB's limits
        marks["teb"] += len(heads & {"max_vel_x", "max_vel_theta", "acc_lim_x", "min_turning_radius"})
    return sorted((kind for kind in _KINDS if marks[kind.word]), key=lambda kind: -marks[kind.word])


def smoother_allowance(keys: Section) -> Allowance:
    """What the velocity smoother lets through."""
    allows = Allowance()
    for key, default, quantities in [
        ("max_velocity", [0.5, 0.0, 2.5], (FORWARD, SIDEWAYS, TURN)),
        ("min_velocity", [-0.5, 0.0, -2.5], (REVERSE, SIDEWAYS, TURN)),
        ("max_accel", [2.5, 0.0, 3.2], (SPEED_UP, SIDEWAYS_UP, TURN_UP)),
        ("max_decel", [-2.5, 0.0, -3.2], (BRAKE, SIDEWAYS_UP, TURN_UP)),
    ]:
        for quantity, value in zip(quantities, planar(keys, key, default), strict=True):
            if math.isfinite(value):
                allows.bounds.append(Bound(quantity, abs(value), keys.source(key), key in keys))
    return allows


def planar(keys: Section, key: str, default: list[float]) -> list[float]:
    """The x, y and yaw of one of the smoother's lists, which may also have all six axes."""
    values = keys.numbers(key, default)
    if len(values) not in (3, 6):
        raise InputError(f"{keys.name(key)}: expected three numbers, for x, y and yaw, got {len(values)}")
    return [values[0], values[1], values[-1]]
