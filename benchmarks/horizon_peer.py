"""IPOPT on the controller's horizon, for a differential drive: the same knots, cost, limits and obstacles."""

import time

import casadi
import numpy as np

from cfs_planner.mpc import corridor, horizon
from cfs_planner.robot import situation

from benchmarks.peers import QUIET

N, ROWS = horizon.STEPS, corridor.ROWS
WARM = {
    "ipopt.warm_start_init_point": "yes",
    "ipopt.warm_start_bound_push": 1e-4,
    "ipopt.warm_start_mult_bound_push": 1e-4,
    "ipopt.tol": 1e-3,
    "ipopt.max_iter": 100,
    "ipopt.min_refinement_steps": 0,
}
SETTINGS = [{"ipopt.mu_init": 1e-2}, {"ipopt.mu_init": 1e-4}, {"ipopt.mu_strategy": "adaptive"}]


def snapshot(controller):
    """What the controller's last QP was made from."""
    problem = controller.horizon
    return (
        problem.nominal[: N + 1].copy(),
        problem.reference.knots.copy(),
        problem.corridor.copy(),
        problem.situation.near.dots.discs,
    )


def _cost(times, knots, aims, slacks):
    w, total = horizon.WEIGHTS, casadi.sumsqr(slacks)
    for k in range(1, N + 1):
        dt, error, aim = times[k] - times[k - 1], knots[:, k] - aims[:5, k], aims[:, k]
        along = error[0] * casadi.cos(aim[5]) + error[1] * casadi.sin(aim[5])
        across = error[1] * casadi.cos(aim[5]) - error[0] * casadi.sin(aim[5])
        tracking = w.along * aim[7] * along**2 + w.across * aim[7] ** 2 * across**2 + w.yaw * error[2] ** 2
        total += dt / (1 + w.fading * times[k]) ** 2 * (tracking + w.speed * error[3] ** 2 + w.yaw_rate * error[4] ** 2)
        change = knots[3:, k] - knots[3:, k - 1]
        total += (w.acceleration * change[0] ** 2 + w.yaw_acceleration * change[1] ** 2) / dt
    return total / 2


def _gap(robot, knot, row, in_corridor):
    """To a half-plane from one vertex, for row (nx, ny, h, vx, vy); or to a disc from the outline, for (x, y, r)."""
    c, s = casadi.cos(knot[2]), casadi.sin(knot[2])
    if in_corridor:
        return row[0] * (knot[0] + c * row[3] - s * row[4]) + row[1] * (knot[1] + s * row[3] + c * row[4]) - row[2]
    dx, dy = row[0] - knot[0], row[1] - knot[1]
    ahead, aside = casadi.fabs(c * dx + s * dy) - robot.body.box[2], casadi.fabs(c * dy - s * dx) - robot.body.box[3]
    outside = casadi.sqrt(casadi.fmax(ahead, 0) ** 2 + casadi.fmax(aside, 0) ** 2 + 1e-10)
    return outside + casadi.fmin(casadi.fmax(ahead, aside), 0) - row[2]


def _rows(robot, nominal, planes, discs, in_corridor):
    """(N, ROWS, 5). Without the corridor, each knot keeps clear of the nearest disc in each of ROWS sectors."""
    rows = np.zeros((N, ROWS, 5))
    for k in range(1, N + 1):
        if in_corridor:
            rows[k - 1, :, :3] = planes[k][:, [corridor.NX, corridor.NY, corridor.OFFSET]]
            rows[k - 1, :, 3:] = robot.body.vertices[planes[k, :, corridor.VERTEX].astype(int)]
            rows[k - 1, ~np.isfinite(planes[k, :, corridor.SPARE]), 2] = -10.0
            continue
        offsets = (discs[:, :2] - nominal[k, 1:3]) @ [1, 1j] * np.exp(-1j * nominal[k, 3])
        sectors = np.floor(np.angle(offsets) / (2 * np.pi) * ROWS + 0.5) % ROWS
        for sector in range(ROWS):
            inside = np.flatnonzero(sectors == sector)
            rows[k - 1, sector, :3] = discs[inside[np.abs(offsets[inside]).argmin()]] if len(inside) else (-99, -99, 0)
    return rows


def timer(robot, times, in_corridor, settings):
    """A function that gives IPOPT's seconds on each of a drive's snapshots. The knots are at `times`.

    It starts from the controller's own warm start, and from its last multipliers.
    """
    start, free, slacks = casadi.SX.sym("start", 5), casadi.SX.sym("knots", 5, N), casadi.SX.sym("slacks", N)
    aims, rows = casadi.SX.sym("aims", 8, N + 1), casadi.SX.sym("rows", 5, N * ROWS)
    knots, rules, lower, upper = casadi.horzcat(start, free), [], [], []
    for k in range(1, N + 1):
        a, b, dt = knots[:, k - 1], knots[:, k], times[k] - times[k - 1]
        step, heading = dt * (a[3] + b[3]) / 2, (a[2] + b[2]) / 2
        moved = casadi.vertcat(step * casadi.cos(heading), step * casadi.sin(heading), dt * (a[4] + b[4]) / 2, 0, 0)
        gaps = [_gap(robot, b, rows[:, (k - 1) * ROWS + r], in_corridor) for r in range(ROWS)]
        rules += [b - a - moved, casadi.vertcat(*gaps) - aims[6, k] + horizon.GIVE_FIXED * slacks[k - 1]]
        most = [0, 0, 0, dt * robot.max_acceleration, dt * robot.max_yaw_acceleration]
        lower += [*np.negative(most), *[0] * ROWS]
        upper += [*most, *[np.inf] * ROWS]
    variables, given = (
        casadi.vertcat(casadi.vec(free), slacks),
        casadi.vertcat(start, casadi.vec(aims), casadi.vec(rows)),
    )
    program = {"x": variables, "p": given, "f": _cost(times, knots, aims, slacks), "g": casadi.vertcat(*rules)}
    solver = casadi.nlpsol("horizon", "ipopt", program, QUIET | WARM | settings)
    high = np.tile([np.inf, np.inf, np.inf, robot.max_speed, robot.max_yaw_rate], (N, 1))
    low = -np.minimum(high, [np.inf, np.inf, np.inf, robot.max_reverse_speed, np.inf])
    high[-1, 3:] = low[-1, 3:] = 0
    bounds = {"lbx": np.append(low, [-np.inf] * N), "ubx": np.append(high, [np.inf] * N), "lbg": lower, "ubg": upper}
    bounds = {name: casadi.DM(value) for name, value in bounds.items()}

    def solve_times(snapshots):
        seconds, multipliers, columns = [], {}, [1, 2, 3, 4, 6]
        for nominal, aim, planes, discs in snapshots:
            wanted = aim[:, [*columns, situation.DIRECTION, situation.CLEARANCE, situation.FIRMNESS]]
            values = casadi.DM(
                np.concatenate(
                    [nominal[0, columns], wanted.ravel(), _rows(robot, nominal, planes, discs, in_corridor).ravel()]
                )
            )
            guess = casadi.DM(np.append(nominal[1:, columns], np.zeros(N)))
            began = time.perf_counter()
            answer = solver(x0=guess, p=values, **bounds, **multipliers)
            seconds.append(time.perf_counter() - began)
            multipliers = {"lam_x0": answer["lam_x"], "lam_g0": answer["lam_g"]} if solver.stats()["success"] else {}
        return np.array(seconds)

    return solve_times
