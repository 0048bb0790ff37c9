"""IPOPT on the controller's horizon, for a differential drive: the same knots, limits and obstacles.

Its cost has the controller's main terms: progress, contouring, smoothness and clearance, about the same foot points.
"""

import time

import casadi
import numpy as np

from cfs_planner.geometry import contour
from cfs_planner.mpc import corridor, horizon
from cfs_planner.mpc.weights import WEIGHTS

from benchmarks.peers import QUIET

N, ROWS = horizon.STEPS, corridor.FIXED_ROWS
WARM = {
    "ipopt.warm_start_init_point": "yes",
    "ipopt.warm_start_bound_push": 1e-4,
    "ipopt.warm_start_mult_bound_push": 1e-4,
    "ipopt.tol": 1e-3,
    "ipopt.max_iter": 100,
    "ipopt.min_refinement_steps": 0,
}
SETTINGS = [{"ipopt.mu_init": 1e-2}, {"ipopt.mu_init": 1e-4}, {"ipopt.mu_strategy": "adaptive"}]
STATE = [1, 2, 3, 4, 6]  # the columns of a plan that a differential drive has


def snapshot(controller):
    """What the controller's last QP was made from. An aim is a foot point's pose, tangent and metres left."""
    last, route = controller._optimum.last, controller.horizon.reference.contour
    feet = contour.foot_points(route, last.iterate[:, 1:4].copy())
    aims = np.c_[feet[:, contour.FOOT_X : contour.SOURCE], route.distance[-1] - feet[:, contour.ALONG]]
    aims[:, 2] += np.round((last.iterate[:, 3] - aims[:, 2]) / (2 * np.pi)) * 2 * np.pi
    return last.iterate, aims, last.corridor, controller.horizon.situation.near.dots.discs


def _cost(robot, times, knots, aims, gaps, slacks, margin):
    w, total = WEIGHTS, 0
    for k in range(1, N + 1):
        dt, error, aim = times[k] - times[k - 1], knots[:3, k] - aims[:3, k], aims[:, k]
        left, across = aim[6] - casadi.dot(aim[3:6], error), aim[3] * error[1] - aim[4] * error[0]
        total += (dt + w.terminal * (k == N)) * casadi.sqrt(left**2 + 0.03**2)
        total += dt * (w.searched * across**2 + w.heading * error[2] ** 2 + w.yaw_rate * knots[4, k] ** 2)
        total += dt * (w.braking_room * slacks[k - 1] ** 2 + w.clearance * (gaps[k - 1] - margin - w.ample) ** 2)
        change = knots[3:, k] - knots[3:, k - 1]
        total += w.acceleration / robot.max_acceleration * change[0] ** 2 / dt
        total += w.yaw_acceleration / robot.max_yaw_acceleration * change[1] ** 2 / dt
    return total


def _gap(robot, knot, row, in_corridor):
    """For a row (nx, ny, lever, offset) of the corridor; or to a disc from the outline, for (x, y, r, 0)."""
    if in_corridor:
        return casadi.dot(row[:3], knot[:3]) + row[3]
    c, s = casadi.cos(knot[2]), casadi.sin(knot[2])
    dx, dy = row[0] - knot[0], row[1] - knot[1]
    ahead, aside = casadi.fabs(c * dx + s * dy) - robot.body.box[2], casadi.fabs(c * dy - s * dx) - robot.body.box[3]
    outside = casadi.sqrt(casadi.fmax(ahead, 0) ** 2 + casadi.fmax(aside, 0) ** 2 + 1e-10)
    return outside + casadi.fmin(casadi.fmax(ahead, aside), 0) - row[2]


def _rows(nominal, planes, discs, in_corridor):
    """(N, ROWS, 4). Without the corridor, each knot keeps clear of the nearest disc in each of ROWS sectors."""
    rows = np.zeros((N, ROWS, 4))
    for k in range(1, N + 1):
        if in_corridor:
            rows[k - 1, :, :3] = slopes = planes[k, :ROWS][:, [corridor.NX, corridor.NY, corridor.LEVER]]
            rows[k - 1, :, 3] = np.minimum(planes[k, :ROWS, corridor.GAP], 10.0) - slopes @ nominal[k, 1:4]
            continue
        offsets = (discs[:, :2] - nominal[k, 1:3]) @ [1, 1j] * np.exp(-1j * nominal[k, 3])
        sectors = np.floor(np.angle(offsets) / (2 * np.pi) * ROWS + 0.5) % ROWS
        for sector in range(ROWS):
            inside = np.flatnonzero(sectors == sector)
            rows[k - 1, sector, :3] = discs[inside[np.abs(offsets[inside]).argmin()]] if len(inside) else (-99, -99, 0)
    return rows


def timer(scene, times, in_corridor, settings):
    """A function that gives IPOPT's seconds on each of a drive's snapshots. The knots are at `times`.

    It starts from the controller's own warm start, and from its last multipliers.
    """
    robot, start, free = scene.robot, casadi.SX.sym("start", 5), casadi.SX.sym("knots", 5, N)
    gaps, slacks = casadi.SX.sym("gaps", N), casadi.SX.sym("slacks", N)
    aims, rows = casadi.SX.sym("aims", 7, N + 1), casadi.SX.sym("rows", 4, N * ROWS)
    knots, rules, lower, upper = casadi.horzcat(start, free), [], [], []
    for k in range(1, N + 1):
        a, b, dt = knots[:, k - 1], knots[:, k], times[k] - times[k - 1]
        step, heading = dt * (a[3] + b[3]) / 2, (a[2] + b[2]) / 2
        moved = casadi.vertcat(step * casadi.cos(heading), step * casadi.sin(heading), dt * (a[4] + b[4]) / 2, 0, 0)
        apart = casadi.vertcat(*(_gap(robot, b, rows[:, (k - 1) * ROWS + r], in_corridor) for r in range(ROWS)))
        room = gaps[k - 1] + slacks[k - 1] - scene.margin - WEIGHTS.room_per_speed * b[3]
        rules += [b - a - moved, apart - gaps[k - 1], room]
        most = [0, 0, 0, dt * robot.max_acceleration, dt * robot.max_yaw_acceleration]
        lower += [*np.negative(most), *[0] * (ROWS + 1)]
        upper += [*most, *[np.inf] * (ROWS + 1)]
    program = {
        "x": casadi.vertcat(casadi.vec(free), gaps, slacks),
        "p": casadi.vertcat(start, casadi.vec(aims), casadi.vec(rows)),
        "f": _cost(robot, times, knots, aims, gaps, slacks, scene.margin),
        "g": casadi.vertcat(*rules),
    }
    solver = casadi.nlpsol("horizon", "ipopt", program, QUIET | WARM | settings)
    high = np.tile([np.inf, np.inf, np.inf, robot.max_speed, robot.max_yaw_rate], (N, 1))
    low = -np.minimum(high, [np.inf, np.inf, np.inf, robot.max_reverse_speed, np.inf])
    high[-1, 3:] = low[-1, 3:] = 0
    free_of_bounds = np.full(2 * N, np.inf)
    bounds = {
        "lbx": np.append(low, -free_of_bounds),
        "ubx": np.append(high, free_of_bounds),
        "lbg": lower,
        "ubg": upper,
    }
    bounds = {name: casadi.DM(value) for name, value in bounds.items()}

    def solve_times(snapshots):
        seconds, multipliers = [], {}
        for nominal, aim, planes, discs in snapshots:
            given = [nominal[0, STATE], aim.ravel(), _rows(nominal, planes, discs, in_corridor).ravel()]
            clear = np.minimum(planes[1:, :ROWS, corridor.GAP].min(axis=1), scene.margin + WEIGHTS.ample)
            values, guess = np.concatenate(given), np.concatenate([nominal[1:, STATE].ravel(), clear, np.zeros(N)])
            values, guess = casadi.DM(values), casadi.DM(guess)
            began = time.perf_counter()
            answer = solver(x0=guess, p=values, **bounds, **multipliers)
            seconds.append(time.perf_counter() - began)
            multipliers = {"lam_x0": answer["lam_x"], "lam_g0": answer["lam_g"]} if solver.stats()["success"] else {}
        return np.array(seconds)

    return solve_times
