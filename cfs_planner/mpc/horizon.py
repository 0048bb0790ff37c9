"""The receding-horizon problem: its knots, its variables, and the list of its costs and constraints.

An iterate is N + 1 knots with the columns of a plan. Knot 0 is the robot's state, and knot N is at rest.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats, Ints
from cfs_planner.base.jit import allocating_kernel
from cfs_planner.geometry.contour import ALONG, Contour, foot_points
from cfs_planner.geometry.convex import length
from cfs_planner.geometry.lane import Lane
from cfs_planner.geometry.prediction import lengthened
from cfs_planner.mpc.constraints.acceleration import add_acceleration_limits
from cfs_planner.mpc.constraints.jerk import add_jerk_limit
from cfs_planner.mpc.constraints.lane import add_lane
from cfs_planner.mpc.constraints.motion_model import add_motion_model
from cfs_planner.mpc.constraints.steering import add_steering_limits
from cfs_planner.mpc.constraints.velocity import MOVES, add_velocity_limits
from cfs_planner.mpc.corridor import corridor
from cfs_planner.mpc.costs.clearance import Margins, add_clearance
from cfs_planner.mpc.costs.contouring import add_contouring
from cfs_planner.mpc.costs.damping import add_damping
from cfs_planner.mpc.costs.moving_clearance import add_moving_clearance
from cfs_planner.mpc.costs.path_keeping import add_path_keeping
from cfs_planner.mpc.costs.personal_space import add_personal_space, intrusions
from cfs_planner.mpc.costs.progress import add_progress
from cfs_planner.mpc.costs.smoothness import add_smoothness
from cfs_planner.mpc.costs.traction import add_traction
from cfs_planner.mpc.program import (
    GAP,
    GAP_SLACK,
    JERK_SLACK,
    MOVING_GAP,
    MOVING_SLACK,
    PATH_SLACK,
    QUANTITIES,
    STEERING,
    WIDEST_ROW,
    Program,
)
from cfs_planner.mpc.weights import WEIGHTS, Weights
from cfs_planner.qp.osqp_solver import OsqpEstimator
from cfs_planner.qp.problem import Problem, Rows, Solver
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.plans import CURVATURE, VX, VY, YAW, T, W, X, Y
from cfs_planner.robot.situation import Reference, Situation

STEPS = 18
_SHORTEST = 3.2  # s of horizon
_CRUISING = 1.5  # s that a longer horizon has before its stop
_BRAKING = 1.4  # times the seconds of the hardest stop that it has for that
_GROWTH = 0.7  # the power with which the steps lengthen
_FIRMER, _SOFTER, _FIRMEST = 1.6, 0.93, 30.0  # factors on the price of the margin: in a cycle, and at most
_MOST_ROWS = 36  # of one knot


class Linearised(NamedTuple):
    """The convex problem about an iterate, and what that iterate is worth."""

    iterate: Floats
    corridor: Floats
    problem: Problem
    cost: float
    headway: float
    """The metres along the contour that it gains."""


@lru_cache(maxsize=8)
def knot_times(limits: Limits, period: float) -> Floats:
    """N + 1 times. The first step is the control period, and they lengthen to cover braking from full speed."""
    stop = max(_BRAKING * limits.speed / limits.deceleration, limits.yaw_rate / limits.yaw_acceleration)
    stop += min(limits.deceleration / limits.jerk, 2 * math.sqrt(limits.speed / limits.jerk))
    horizon = max(_SHORTEST, _CRUISING + stop, STEPS * period)
    growth = np.arange(STEPS) ** _GROWTH
    return np.append(0.0, np.cumsum(period + growth * (horizon - STEPS * period) / growth.sum()))


@lru_cache
def _variables(steers: bool, sideways: bool, jerk: bool, movers: bool, path: bool) -> Ints:
    """`Program.variables` for a kind of problem."""
    quantities = [X, Y, YAW, VX, *[VY] * sideways, STEERING if steers else W, GAP, GAP_SLACK]
    quantities += [MOVING_GAP, MOVING_SLACK] * movers + [PATH_SLACK] * path + [JERK_SLACK] * jerk
    variables = np.full((STEPS + 1, QUANTITIES), -1)
    variables[1:, quantities] = np.arange(STEPS * len(quantities)).reshape(STEPS, -1)
    return variables


class Horizon:
    """`aim` sets a cycle's problem. One CFS iteration is then `linearise` and `minimise`."""

    def __init__(self) -> None:
        self.solver: Solver = OsqpEstimator()
        self.weights, self._firmness = WEIGHTS, 1.0

    def heed(self, refused: bool) -> None:
        """Take whether the gate has refused the last answer's head for the margin, whose rows are soft.

        Their price then rises until an answer keeps it, as in a penalty method, and afterwards falls back.
        """
        self._firmness = min(max(self._firmness * (_FIRMER if refused else _SOFTER), 1.0), _FIRMEST)

    def aim(self, situation: Situation, reference: Reference) -> None:
        """Set this cycle's problem."""
        limits, settings, movers = reference.limits, situation.settings, len(situation.near.moving.info) > 0
        self.situation, self.reference = situation, reference
        near, price = situation.near, self._firmness * self.weights.braking_room
        self._weights = self.weights._replace(braking_room=price)
        self._near = near._replace(moving=lengthened(near.moving, self.weights.headway)) if movers else near
        kind = limits.turning_radius > 0, limits.sideways > 0, limits.jerk < math.inf
        self._variables = _variables(*kind, movers, reference.keeps_to_path)
        margins = (
            settings.driving_margin,
            settings.least_margin,
            situation.required,
            situation.gap,
            settings.personal_space,
        )
        self._margins = Margins(*margins, situation.estimate.turn_error)

    def linearise(self, iterate: Floats) -> Linearised:
        """Build the convex feasible set about an iterate, and the QP on it."""
        situation, (contour, _, limits, speeds, lane, _) = self.situation, self.reference
        rows = corridor(situation.body, self._near, iterate, self._margins.margin)
        shares = intrusions(situation.body, situation.near.moving, iterate, self._margins.personal)
        rules = limits, self._margins, situation.estimate.last.acceleration
        band, gradient, columns, values, lower, upper, cost, headway = _program(
            self._weights, self._variables, iterate, rows, shares, contour, speeds, lane, *rules
        )
        return Linearised(iterate, rows, Problem(band, gradient, Rows(columns, values, lower, upper)), cost, headway)

    def minimise(self, linearised: Linearised) -> tuple[Floats, float] | None:
        """The next iterate, and the size of the step to it in m; None if the solver fails."""
        step = self.solver.solve(linearised.problem).x
        if step is None or step.shape != linearised.problem.gradient.shape or not step.dot(step) < 1e12:
            return None
        return _stepped(self.reference.limits, self.reference.contour.gear, self._variables, linearised.iterate, step)


@allocating_kernel
def _program(
    weights: Weights,
    variables: Ints,
    nominal: Floats,
    rows: Floats,
    shares: Floats,
    contour: Contour,
    speeds: Floats,
    lane: Lane,
    limits: Limits,
    margins: Margins,
    acceleration: tuple[float, float],
) -> tuple[Floats, Floats, Ints, Floats, Floats, Floats, float, float]:
    """The fields of the QP, the nominal's cost, and its headway."""
    block, most = variables[2, X], STEPS * _MOST_ROWS
    band, gradient = np.zeros((STEPS * block, (2 if limits.jerk < np.inf else 1) * block + 3)), np.zeros(STEPS * block)
    columns, values, bounds = np.empty((most, WIDEST_ROW), np.int64), np.empty((most, WIDEST_ROW)), np.empty((2, most))
    cost, cursor = np.zeros(1), np.zeros(2, np.int64)
    program = Program(band, gradient, columns, values, bounds, cost, variables, nominal, limits.wheelbase, cursor)
    feet = foot_points(contour, nominal[:, X : YAW + 1].copy())

    add_progress(program, weights, contour, feet)
    add_contouring(program, weights, contour, feet)
    if variables[1, PATH_SLACK] >= 0:
        add_path_keeping(program, weights, feet)
    add_smoothness(program, weights, limits)
    if margins.turn_error:
        add_traction(program, weights, margins.turn_error)
    add_damping(program, weights)
    add_clearance(program, weights, rows, margins, limits.lateral < np.inf)
    if variables[1, MOVING_GAP] >= 0:
        add_moving_clearance(program, weights, rows, margins.margin, margins.personal)
        add_personal_space(program, weights, shares)

    add_motion_model(program)
    add_velocity_limits(program, limits, speeds, contour.gear)
    add_acceleration_limits(program, limits, contour.gear)
    if limits.turning_radius:
        add_steering_limits(program, limits)
    if limits.jerk < np.inf:
        add_jerk_limit(program, weights, limits, acceleration)
    if len(lane.points):
        add_lane(program, weights, lane)

    m, headway = cursor[0], feet[-1, ALONG] - feet[0, ALONG]
    return band, gradient, columns[:m], values[:m], bounds[0, :m], bounds[1, :m], cost[0], headway


@allocating_kernel
def _stepped(limits: Limits, gear: int, variables: Ints, nominal: Floats, step: Floats) -> tuple[Floats, float]:
    """The iterate after a step, and that step's size: how far it turns a knot or moves it aside, over 1 + t."""
    iterate, size = nominal.copy(), 0.0
    for k in range(1, len(iterate)):
        knot = iterate[k]
        for quantity in range(X, CURVATURE):
            knot[quantity] += step[variables[k, quantity]] if variables[k, quantity] >= 0 else 0.0
        if not limits.sideways and gear * nominal[k, VX] >= -MOVES:  # the solver's tolerance must not change gear
            knot[VX] = gear * max(gear * knot[VX], 0.0)
        if limits.turning_radius:
            angle = math.atan(limits.wheelbase * knot[CURVATURE])
            lock = math.atan(limits.wheelbase / limits.turning_radius)
            knot[CURVATURE] = math.tan(min(max(angle + step[variables[k, STEERING]], -lock), lock)) / limits.wheelbase
            knot[W] = knot[VX] * knot[CURVATURE]
        dx, dy, turn = step[variables[k, X]], step[variables[k, Y]], step[variables[k, YAW]]
        aside = math.cos(knot[YAW]) * dy - math.sin(knot[YAW]) * dx
        size = max(size, (abs(aside) + 0.2 * length(dx, dy) + 0.3 * abs(turn)) / (1 + knot[T]))
    return iterate, size
