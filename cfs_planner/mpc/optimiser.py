"""One cycle's planning: from the route to a reference, through CFS to a plan, and through the safety rule."""

import math
from itertools import islice

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.cfs.iteration import Steps
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.nearby import Nearby, clearance
from cfs_planner.geometry.sight import pose_is_seen
from cfs_planner.guidance import avoidance as dodge
from cfs_planner.guidance.guide import Navigator
from cfs_planner.guidance.lookahead import Stretch, strays_at
from cfs_planner.guidance.reference import along, headway, merging, resting
from cfs_planner.mpc.corridor import cells
from cfs_planner.mpc.horizon import Horizon
from cfs_planner.perception.world import World
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.plans import (
    NO_PLAN,
    VX,
    YAW,
    X,
    braking,
    cut_short,
    remainder,
    rolled_out,
    stopping_by,
    stopping_time,
)
from cfs_planner.robot.settings import ControlSettings
from cfs_planner.route.route import REVERSE
from cfs_planner.safety.clearance import Allowance
from cfs_planner.safety.gate import Judged, Rule
from cfs_planner.safety.sweep import speed_caps

_LEAD = 0.5  # m
_REASONS = {
    "moving": "giving way to a moving obstacle",
    "unseen": "the way ahead has not been seen to be free",
    "obstacle": "no plan keeps the margin from an obstacle",
    "solver": "the solver gave no usable answer",
}


class Pilot:
    """Holds what carries over between cycles: the plan in force, and the latest answer of the optimiser."""

    def __init__(
        self, world: World, body: Body, limits: Limits, settings: ControlSettings, allowance: Allowance
    ) -> None:
        self._allowance = allowance
        self._world, self._body, self._limits, self._settings = world, body, limits, settings
        self._period, self._margin = 1 / settings.control_frequency, settings.driving_margin
        self.horizon = Horizon(body, limits, self._period)
        self.near: Nearby | None = None
        """The obstacles that the last cycle planned among."""
        self.forget()

    def forget(self) -> None:
        """Drop the plans."""
        self._plan: Floats | None = None
        self._guess: Floats | None = None
        self._planned_at = 0.0
        self.begin_cycle()

    def begin_cycle(self) -> None:
        """Note the plan in force, for `take_back`."""
        self._in_force = self._plan, self._planned_at

    def take_back(self) -> None:
        """Return to the plan that was in force when the cycle began."""
        self._plan, self._planned_at = self._in_force

    def cells(self) -> list[Floats]:
        """Some convex cells of the latest corridor."""
        return [] if self._guess is None else cells(self._body, self.horizon.corridor, self._guess)

    def brake(self, now: float, state: Floats) -> Floats:
        """Stop along the plan in force, whose path is the last that was checked."""
        if self._plan is None:
            plan = braking(self._limits, state, 0.0)
        else:
            plan = cut_short(self._limits, remainder(self._limits, state, self._plan, now - self._planned_at), 0.0)
        self._plan, self._guess, self._planned_at = plan, None, now
        return plan

    def steer(
        self, now: float, takes_effect: float, state: Floats, navigator: Navigator, top_speed: float, next_speed: float
    ) -> tuple[Floats, str, str]:
        """The plan to follow; and if it is not the wanted one, the cause and the reason.

        `top_speed` limits the whole plan, and `next_speed` its head.
        """
        body, limits, margin, times = self._body, self._limits, self._margin, self.horizon.times
        (_, x, y, yaw, vx, _, _), seconds = state.tolist(), times.item(-1)
        travel = max(limits.speed, abs(vx)) * (seconds + 0.2) + 0.5
        reach = travel + body.swing + body.radius + margin + 0.3
        self.near = near = self._world.nearby(
            x, y, reach, takes_effect, max(seconds, dodge.SECONDS), self._settings.prediction_doubt
        )
        gap = clearance(body, near, x, y, yaw, margin)[0]
        if gap <= 0 or self._world.is_occupied(
            x + body.core[0] * math.cos(yaw) - body.core[1] * math.sin(yaw),
            y + body.core[0] * math.sin(yaw) + body.core[1] * math.cos(yaw),
        ):
            return self.brake(now, state), "obstacle", "an obstacle overlaps the robot's outline"
        required = self._allowance.required(margin, gap, x, y, yaw, body.swing)
        elapsed = now - self._planned_at
        rule = Rule(
            body, limits, near, self._world.sight, state, self._period, margin, required, self._settings.unseen_speed
        )
        allowed = (
            limits
            if top_speed >= limits.speed
            else limits._replace(speed=max(top_speed, 1e-3), reverse_speed=min(limits.reverse_speed, top_speed))
        )
        stretch = navigator.update(now, state, near, allowed, travel, margin, required)

        if len(near.moving.info):  # among people, it finishes as soon as it can instead of seeking the exact goal
            stop = rule.judge(braking(limits, state, 0.0))
            if not stop.fault and navigator.accepts(stop.plan[-1, X : YAW + 1], 0.9):
                self._plan, self._guess, self._planned_at = stop.plan, None, now
                return stop.plan, "", ""
        new, dodging = None, False
        if stretch is not None or len(near.moving.info):
            new, dodging = self._optimise(rule, allowed, navigator, stretch, elapsed, next_speed)
        chosen = rule.choose(new, self._plan, elapsed)
        self._plan, self._planned_at = chosen.plan, now
        self._guess = None if new is None else new.plan
        if new is not None and new.fault == "obstacle":
            self._guess = stopping_by(limits, new.plan, new.verdict.fails_at)

        standing = stopping_time(limits, chosen.plan[min(3, len(chosen.plan) - 1)]) < self._period
        if navigator.trouble and (stretch is None or standing):
            return chosen.plan, "no_route", f"no route: {navigator.trouble}"
        if not dodging and (stretch is None or (standing and navigator.searching)):
            return chosen.plan, "searching", "searching for a route"
        cause = "solver" if new is None else new.fault if chosen.fault or standing else ""
        cause = cause or ("moving" if dodging and (standing or stretch is None) else "")
        return chosen.plan, cause, _REASONS.get(cause, "")

    def _optimise(
        self,
        rule: Rule,
        allowed: Limits,
        navigator: Navigator,
        stretch: Stretch | None,
        elapsed: float,
        next_speed: float,
    ) -> tuple[Judged | None, bool]:
        """The optimiser's plan, if it has one, and whether it is dodging."""
        body, limits, margin, times, state = self._body, self._limits, self._margin, self.horizon.times, rule.state
        nominal = rolled_out(
            limits,
            state,
            braking(limits, state, 0.0) if self._guess is None else self._guess,
            elapsed if self._guess is not None else 0.0,
            times,
        )
        speeds = speed_caps(
            body, rule.sight, limits, nominal[: len(times)], allowed.speed, next_speed, rule.unseen_speed
        )
        _, x, y, yaw, vx, _, _ = state.tolist()
        may_reverse = allowed.reverse_speed > 0 and (
            (stretch is not None and stretch.gear == REVERSE)
            or rule.unseen_speed > 0
            or pose_is_seen(rule.sight, body, x - 0.2 * math.cos(yaw), y - 0.2 * math.sin(yaw), yaw, state[X : YAW + 1])
        )
        way = NO_PLAN
        if len(rule.near.moving.info):
            free = allowed if may_reverse else allowed._replace(reverse_speed=0.0)
            arrival = (
                0.8 * self._settings.goal_tolerance if stretch is not None and navigator.ends_with(stretch) else 0.0
            )
            way = dodge.dodge(
                body,
                rule.near,
                free,
                stretch or _standing_at(state),
                nominal,
                margin,
                rule.required,
                arrival,
                dodge.TUNING,
            )
        if len(way):
            nominal = rolled_out(limits, state, way, 0.0, times)
            reference = resting(nominal, len(times), margin + 0.02)
        elif stretch is None:
            return None, False
        else:
            if (strays := strays_at(stretch, navigator.progress, nominal)) < math.inf:
                nominal = rolled_out(limits, state, stopping_by(limits, nominal, strays), 0.0, times)
            reference = along(stretch, navigator.progress, allowed, nominal, speeds, margin, _LEAD)
        wanted = reference[1:, VX].sum() if len(way) or stretch is None else stretch.gear
        gear = 1 if (vx if abs(vx) > 1e-3 else wanted) >= 0 else -1
        self.horizon.aim(rule.near, reference, margin, speeds, may_reverse, gear)
        following = not (len(way) or navigator.searching or self._guess is None or rule.required < margin)
        if following and stopping_time(limits, state) < 0.1 and (freed := self._freed(rule, nominal, reference)):
            return freed, False
        return self._iterate(rule, nominal), len(way) > 0

    def _freed(self, rule: Rule, nominal: Floats, reference: Floats) -> Judged | None:
        """A plan that gets somewhere, if `nominal` does not.

        A plane along an edge of the outline holds both its ends, and so forbids any turn. The planes about the
        reference turn with it. That is far from the robot's own motion, so the answer is refined once more.
        """
        if headway(self._body, nominal, reference) > 0.1:
            return None
        rough = self._iterate(rule, merging(reference))
        fine = rough and self._iterate(rule, rough.plan)
        return fine if fine and not fine.fault and headway(self._body, fine.plan, reference) > 0.5 else None

    def _iterate(self, rule: Rule, seed: Floats) -> Judged | None:
        """One CFS iteration, or two if the first runs into something soon."""
        judged = None
        for solution in islice(Steps(self.horizon, seed), 2):
            if solution.x is not None:
                judged = rule.judge(solution.x)
                if judged.verdict.fails_at > 1.0 or judged.fault != "obstacle":
                    break
        return judged


def _standing_at(state: Floats) -> Stretch:
    """A stretch of no length."""
    poses = np.tile(state[X : YAW + 1], (2, 1))
    return Stretch(poses, np.array([0.0, 1e-6]), np.zeros(2), np.zeros(2), 1, 2, True)
