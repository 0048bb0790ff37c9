"""The receding-horizon problem, in the form that the CFS iteration takes.

The variables are steps from a nominal plan, for knots 1 to N: (δx, δy, δθ, δvx, [δvy,] δω, [sⱼ,] s, s'). With e the
error from the reference, split along and across its direction, the cost is

    Σₖ Δtₖ (w_along e∥² + w_across e⊥² + w_yaw e_θ² + w_v |e_v|² + w_ω e_ω² + w_a |Δv/Δt|² + w_α (Δω/Δt)²) + s² + s'²

subject to the motion model linearised about the nominal, the limits, rest at knot N, a trust region on δθ, and the
corridor. The slacks s and s' loosen a knot's rows for fixed and for moving obstacles, at a steep price, so the QP
always has a solution. A limit on the jerk has slacks sⱼ too, at a lower price, so that safety outranks it.
"""

import math
from typing import NamedTuple

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.jit import allocating_kernel, inlined_kernel, kernel
from cfs_planner.geometry.convex import length
from cfs_planner.mpc.corridor import LEVER, MOVING, NX, NY, ROWS, SPARE, corridor, keep_in_lane
from cfs_planner.qp.osqp_solver import OsqpEstimator
from cfs_planner.qp.problem import Problem, Rows, Solution, Solver
from cfs_planner.robot.limits import ROLLING, Limits, advance, clip, velocity_rows
from cfs_planner.robot.plans import BEND, VX, VY, YAW, T, W, X, Y, rolled_out, velocity_of
from cfs_planner.robot.situation import DIRECTION, FIRMNESS, Reference, Situation

STEPS = 16
GIVE_FIXED, _GIVE_MOVING = 0.008, 0.03  # metres that a unit of slack gives
_GIVE_JERK = 0.1  # share of the limit that a unit of slack gives
_CREEPING = 0.05  # m/s below which ω / vx is lost in the solver's tolerance
_STEERED = 0.02  # 1/m of curvature that is worth creeping for
_TRUST = 0.6  # rad by which one iteration may turn a knot, beyond which the linearised outline is too far off
_SHORTEST = 2.2  # s of horizon; less sees bends too late
_CRUISING, _BRAKING = 1.0, 1.4  # a longer horizon has these seconds, and this many times those of the hardest stop
_GROWTH = 0.8  # the power with which the steps lengthen
_NEARLY_BINDING, _FAR = 0.05, 10.0  # m of spare room at which a row weighs half, and the most that is stated
_ATTAINABLE = 0.9  # share of the acceleration with which it must stop reversing, so that the QP stays feasible
# ADMM's step size for a row goes with the square of its scale. These gave the fewest iterations.
_ROW_SCALE, _MODEL_SCALE, _CHANGE_SCALE, _LIMIT_SCALE, _TRUST_SCALE = 20.0, 2.0, 1.5, 0.9, 0.1
_JERK_SCALE = 3.0


class Weights(NamedTuple):
    """Of the squared errors, in m, rad and s."""

    along: float = 18.0
    across: float = 100.0
    yaw: float = 10.0
    speed: float = 1.0
    yaw_rate: float = 0.3
    acceleration: float = 0.1
    yaw_acceleration: float = 0.04
    fading: float = 0.5
    """Errors at time t count 1 / (1 + fading · t)² times, so that putting off the start never pays."""


WEIGHTS = Weights()


def knot_times(limits: Limits, period: float) -> Floats:
    """N + 1 times. The first step is the control period, and they lengthen to cover braking from full speed."""
    stop = max(_BRAKING * limits.speed / limits.deceleration, limits.yaw_rate / limits.yaw_acceleration)
    stop += min(limits.deceleration / limits.jerk, 2 * math.sqrt(limits.speed / limits.jerk))
    horizon = max(_SHORTEST, _CRUISING + stop)
    growth = np.arange(STEPS) ** _GROWTH
    return np.append(0.0, np.cumsum(period + growth * (horizon - STEPS * period) / growth.sum()))


class Horizon:
    """An iterate is a plan. `aim` sets what the next iterations are about."""

    def __init__(self, limits: Limits, period: float) -> None:
        self._period, self._limits, self.times = period, limits, knot_times(limits, period)
        self.solver: Solver = OsqpEstimator()
        self.corridor: Floats = np.empty((0, ROWS, 7))
        self.problem: Problem | None = None
        self._velocity_rows = {gear: velocity_rows(limits, gear) for gear in (1, -1)}
        count = STEPS * (3 + _inputs(limits) + len(self._velocity_rows[1]) + 1 + ROWS)
        count += STEPS * (_jerks(limits) + 2 * (limits.steering < math.inf))
        self._rows = Rows(np.full((count, 8), -1), np.zeros((count, 8)), np.zeros(count), np.zeros(count))

    def cover(self, limits: Limits) -> None:
        """Lengthen or shorten the horizon, for accelerations that have been learnt."""
        if limits != self._limits:
            self._limits, self.times = limits, knot_times(limits, self._period)

    def aim(self, situation: Situation, reference: Reference) -> None:
        """Set this cycle's problem."""
        self.situation, self.reference = situation, reference

    def convex_set(self, x: Floats) -> Floats:
        """The corridor about the plan `x`."""
        body, near, margin = self.situation.body, self.situation.near, self.situation.settings.driving_margin
        self.nominal, self.corridor = x, corridor(body, near, x, self.reference.knots, margin)
        if len(self.reference.lane.points):
            keep_in_lane(self.corridor, self.reference.lane, x)
        return self.corridor

    def minimise(self, convex_set: Floats, x: Floats) -> Solution:
        """Solve the QP, and roll its velocities out into a plan."""
        limits, reference = self.situation.limits, self.reference
        _write_rows(self._rows, limits, self._velocity_rows[reference.gear], reference, x, convex_set)
        self.problem = Problem(*_cost(WEIGHTS, limits, x, reference.knots), self._rows)
        solution = self.solver.solve(self.problem)
        if solution.x is None:
            return solution
        if solution.x.shape != self.problem.gradient.shape or not solution.x.dot(solution.x) < 1e12:
            return Solution("failed")
        return Solution(solution.status, _stepped(limits, reference, x, solution.x, self.times))


@kernel
def _inputs(limits: Limits) -> int:
    """How many velocity variables a knot has."""
    return 3 if limits.sideways else 2


@kernel
def _jerks(limits: Limits) -> int:
    """How many of them have a limit on their jerk, and so a slack for it."""
    return _inputs(limits) - 1 if limits.jerk < np.inf else 0


@kernel
def _input(limits: Limits, i: int) -> int:
    """The column of a plan that the i-th velocity variable belongs to."""
    return VX + i if limits.sideways or i == 0 else W


@allocating_kernel
def _cost(w: Weights, limits: Limits, nominal: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """The Hessian's band and the gradient."""
    inputs, block = _inputs(limits), 5 + _inputs(limits) + _jerks(limits)
    band, gradient = np.zeros((STEPS * block, block + 1)), np.zeros(STEPS * block)
    for k in range(1, STEPS + 1):
        at, knot, aim = (k - 1) * block, nominal[k], reference[k]
        dt = knot[T] - nominal[k - 1, T]
        c, s = math.cos(aim[DIRECTION]), math.sin(aim[DIRECTION])
        share = dt / (1 + w.fading * knot[T]) ** 2
        along, across = w.along * share * aim[FIRMNESS], w.across * share * aim[FIRMNESS] ** 2
        xx, xy, yy = along * c * c + across * s * s, (along - across) * c * s + 1e-12, along * s * s + across * c * c
        ex, ey = knot[X] - aim[X], knot[Y] - aim[Y]
        band[at, 0], band[at, 1], band[at + 1, 0], band[at + 2, 0] = xx, xy, yy, w.yaw * share
        gradient[at], gradient[at + 1] = xx * ex + xy * ey, xy * ex + yy * ey
        gradient[at + 2] = w.yaw * share * (knot[YAW] - aim[YAW])
        for i in range(inputs):
            column, j = _input(limits, i), at + 3 + i
            weight = share * (w.yaw_rate if column == W else w.speed)
            smooth = (w.yaw_acceleration if column == W else w.acceleration) / dt
            change = knot[column] - nominal[k - 1, column]
            band[j, 0] += weight + smooth
            gradient[j] += weight * (knot[column] - aim[column]) + smooth * change
            if k > 1:
                band[j - block, 0] += smooth
                band[j - block, block] = -smooth
                gradient[j - block] -= smooth * change
        for slack in range(at + 3 + inputs, at + block):
            band[slack, 0] = 1.0
    return band, gradient


@inlined_kernel
def _term(rows: Rows, row: int, term: int, column: int, value: float) -> None:
    """One term, unless it belongs to knot 0, which is fixed."""
    if column >= 0:
        rows.columns[row, term], rows.values[row, term] = column, value


@inlined_kernel
def _bound(rows: Rows, row: int, lower: float, upper: float, scale: float) -> int:
    """Finish a row, and return the next."""
    rows.lower[row], rows.upper[row] = scale * lower, scale * upper
    for term in range(rows.values.shape[1]):
        rows.values[row, term] *= scale
    return row + 1


@kernel
def _write_rows(rows: Rows, limits: Limits, model: Floats, aim: Reference, nominal: Floats, planes: Floats) -> None:
    """Fill in every row. Which columns a row has never changes."""
    inputs, block, row, speeds = _inputs(limits), 5 + _inputs(limits) + _jerks(limits), 0, aim.speeds
    for k in range(1, STEPS + 1):
        at, knot, last = (k - 1) * block, nominal[k], nominal[k - 1]
        before, dt, turn = at - block, knot[T] - last[T], 2 + inputs
        x, y, yaw = advance(last[X], last[Y], last[YAW], velocity_of(last), velocity_of(knot), dt)
        c, s = math.cos((last[YAW] + yaw) / 2), math.sin((last[YAW] + yaw) / 2)
        for axis in range(3):
            _term(rows, row, 0, at + axis, 1.0)
            _term(rows, row, 1, before + axis, -1.0)
            for end, base in enumerate((before, at)):
                if axis == 2:
                    _term(rows, row, 2 + end, base + turn, -dt / 2)
                    continue
                _term(rows, row, 2 + end, base + 2, (y - last[Y]) / 2 if axis == 0 else (last[X] - x) / 2)
                _term(rows, row, 4 + end, base + 3, -dt / 2 * (c, s)[axis])
                if limits.sideways:
                    _term(rows, row, 6 + end, base + 4, -dt / 2 * (-s, c)[axis])
            defect = (x, y, yaw)[axis] - knot[X + axis]
            row = _bound(rows, row, defect, defect, _MODEL_SCALE)

        for i in range(inputs):
            column = _input(limits, i)
            up, down = limits.acceleration, limits.deceleration
            if column == W:
                up = down = limits.yaw_acceleration
            elif (knot[column] + last[column] or aim.knots[k, column]) < 0:
                up, down = down, up
            change = knot[column] - last[column]
            _term(rows, row, 0, at + 3 + i, 1.0)
            _term(rows, row, 1, before + 3 + i, -1.0)
            row = _bound(rows, row, -down * dt - change, up * dt - change, _CHANGE_SCALE)
        for i in range(_jerks(limits)):
            row = _jerk_row(rows, row, limits, aim, nominal[: k + 1], i)
        if limits.steering < np.inf:
            row = _steering_rows(rows, row, limits, aim, nominal[: k + 1])
        for r in range(len(model)):
            value = 0.0
            for i in range(inputs):
                column = _input(limits, i)
                if model[r, column - VX] != 0.0:
                    _term(rows, row, i, at + 3 + i, model[r, column - VX])
                value += model[r, column - VX] * knot[column]
            lower, upper = model[r, 3], model[r, 4]
            if model[r, 2] == 0.0:  # a row on speed alone
                share = speeds[k] / limits.speed
                lower, upper = max(lower, -speeds[k]) if r == 0 else lower * share, upper * share
                if r == 0 and not aim.may_reverse:
                    lower = max(lower, min(nominal[0, VX] + _ATTAINABLE * limits.deceleration * knot[T], 0.0))
            if r == 1:  # a nominal is above the lateral limit only while it comes down to one that is new
                upper = min(upper, max(limits.lateral / (length(knot[VX], knot[VY]) + 1e-9), abs(knot[W])))
                lower = -upper
            if k == STEPS and upper < np.inf:
                lower = upper = 0.0
            row = _bound(rows, row, lower - value, upper - value, _LIMIT_SCALE)
        _term(rows, row, 0, at + 2, 1.0)
        row = _bound(rows, row, -_TRUST, _TRUST, _TRUST_SCALE)

        for r in range(ROWS):
            plane = planes[k, r]
            for term in range(3):
                _term(rows, row, term, at + term, plane[(NX, NY, LEVER)[term]])
            _term(rows, row, 3, at + block - 2, 0.0 if plane[MOVING] else GIVE_FIXED)
            _term(rows, row, 4, at + block - 1, _GIVE_MOVING * (1 + 2 * knot[T]) if plane[MOVING] else 0.0)
            # ADMM slows down under rows that are far from binding, unless they weigh little.
            spare = min(plane[SPARE], _FAR)
            row = _bound(rows, row, -spare, np.inf, _ROW_SCALE * _NEARLY_BINDING / (_NEARLY_BINDING + max(spare, 0.0)))


@kernel
def _jerk_row(rows: Rows, row: int, limits: Limits, aim: Reference, knots: Floats, i: int) -> int:
    """|aₖ - aₖ₋₁| ≤ jerk (Δtₖ + Δtₖ₋₁) / 2 along axis i at the last of `knots`, with aₖ = (vₖ - vₖ₋₁) / Δtₖ."""
    k, block, column = len(knots) - 1, 5 + _inputs(limits) + _jerks(limits), VX + i
    at, dt = (k - 1) * block + 3 + i, knots[k, T] - knots[k - 1, T]
    earlier = knots[k - 1, T] - knots[k - 2, T] if k > 1 else dt
    before = (knots[k - 1, column] - knots[k - 2, column]) / earlier if k > 1 else aim.acceleration[i]
    most, change = limits.jerk * (dt + earlier) / 2, (knots[k, column] - knots[k - 1, column]) / dt - before
    _term(rows, row, 0, at, 1 / dt)
    _term(rows, row, 1, at - block, -1 / dt - 1 / earlier)
    _term(rows, row, 2, at - 2 * block, 1 / earlier)
    _term(rows, row, 3, at + _inputs(limits), _GIVE_JERK * most)
    return _bound(rows, row, -most - change, most - change, _CHANGE_SCALE * dt * _JERK_SCALE)


@kernel
def _steering_rows(rows: Rows, row: int, limits: Limits, aim: Reference, knots: Floats) -> int:
    """|ωₖ - κₖ₋₁ vₖ| ≤ κ' Δt |vₖ| at the last of `knots`, with κₖ₋₁ = ωₖ₋₁ / vₖ₋₁ linearised about the nominal.

    After a knot that hardly moves, the wheels may be anywhere that they can have got to since knot 0.
    """
    k, block = len(knots) - 1, 5 + _inputs(limits) + _jerks(limits)
    at, knot, last = (k - 1) * block + 3, knots[k], knots[k - 1]
    moves = k > 1 and abs(last[VX]) >= _CREEPING
    bend, ratio = (last[W] / last[VX], min(abs(knot[VX] / last[VX]), 2.0)) if moves else (knots[0, BEND], 0.0)
    most = aim.gear * limits.steering * (knot[T] - last[T] if moves else knot[T])
    for side in (1.0, -1.0):
        _term(rows, row, 0, at, most + side * bend)
        _term(rows, row, 1, at + 1, -side)
        _term(rows, row, 2, at - block, -side * ratio * bend)
        _term(rows, row, 3, at - block + 1, side * ratio)
        row = _bound(rows, row, side * (knot[W] - bend * knot[VX]) - most * knot[VX], np.inf, _CHANGE_SCALE)
    return row


@allocating_kernel
def _stepped(limits: Limits, aim: Reference, nominal: Floats, step: Floats, times: Floats) -> Floats:
    """The plan that a solution stands for. The solver's tolerance is clipped away."""
    inputs, wish = _inputs(limits), nominal[: STEPS + 1].copy()
    for k in range(1, STEPS + 1):
        for i in range(inputs):
            wish[k, _input(limits, i)] += step[(k - 1) * (5 + inputs + _jerks(limits)) + 3 + i]
        if (wish[k, VX] < 0 and not aim.may_reverse) or (limits.turning_radius > 0 and wish[k, VX] * aim.gear < 0):
            wish[k, VX] = 0.0
        share = min(aim.speeds[k] / (math.sqrt(wish[k, VX] ** 2 + wish[k, VY] ** 2) + 1e-12), 1.0)
        wish[k, VX], wish[k, VY] = share * wish[k, VX], share * wish[k, VY]
    for i in range(_jerks(limits)):
        wish[1, VX + i] = _smooth_head(limits, aim, wish[0, VX + i], wish[1, VX + i], i, times[1])
    if limits.steering < np.inf:
        _steer_while_slow(aim, wish)
    return rolled_out(limits, nominal[0], wish, 0.0, times)


@kernel
def _smooth_head(limits: Limits, aim: Reference, now: float, wanted: float, i: int, dt: float) -> float:
    """The next velocity along axis i, with the jerk exactly within its limit, and room to level off at any bound."""
    step, backward = limits.jerk * dt, limits.reverse_speed if i == 0 else limits.speed
    low = 0.0 if i == 0 and now >= 0 and (not aim.may_reverse or limits.turning_radius) and aim.gear > 0 else -backward
    high = 0.0 if i == 0 and limits.turning_radius and aim.gear < 0 else limits.speed
    # Lowering an acceleration a to zero by `step` each period adds a (a + step) / 2 jerk to the velocity.
    most = math.sqrt(step**2 / 4 + 2 * limits.jerk * max(high - now, 0.0)) - step / 2
    least = step / 2 - math.sqrt(step**2 / 4 + 2 * limits.jerk * max(now - low, 0.0))
    acceleration = clip((wanted - now) / dt, _ATTAINABLE * least, _ATTAINABLE * most)
    return now + dt * clip(acceleration, aim.acceleration[i] - step, aim.acceleration[i] + step)


@kernel
def _steer_while_slow(aim: Reference, wish: Floats) -> None:
    """Give each knot that hardly moves the curvature of the next that does. A car must roll for its wheels to turn."""
    bend = np.nan
    for k in range(len(wish) - 1, 0, -1):
        if abs(wish[k, VX]) >= _CREEPING:
            bend = wish[k, W] / wish[k, VX]
        elif bend == bend:
            if (
                abs(wish[k, VX]) < ROLLING
                and abs(bend - wish[0, BEND]) > _STEERED
                and (aim.gear > 0 or aim.may_reverse)
            ):
                wish[k, VX] = aim.gear * ROLLING
            wish[k, W] = bend * wish[k, VX]
