"""The convex feasible set of a trajectory beside a curved edge: the paper's boundary and non-convex obstacles."""

import math

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.cfs.constraints import bowl_at
from cfs_planner.geometry.convex import point_distance, separation, support
from cfs_planner.geometry.obstacles import Boundary, Notched
from cfs_planner.geometry.timeline import shifted_poses
from cfs_planner.qp.problem import Bowl
from cfs_planner.trajectory.corridor import Samples, is_fixed, positions
from cfs_planner.trajectory.cost import FIXED

_TANGENTS = np.linspace(0.0, 1.0, 5)


class CurvedObstacle:
    """Works in the obstacle's own frame, where F(r) is φ(r) + ∇φ(r)·(p - r) ≥ ½ bend (axis·(p - r))².

    With swept clearance both ends of an interval share one F, which is convex and so holds all between them.
    A notched obstacle is its polygon cut by a boundary, so a half-plane outside the polygon is a valid F too.
    """

    def __init__(
        self, obstacle: Boundary | Notched, margin: float, times: Floats, samples: Samples, origin: Floats, swept: bool
    ) -> None:
        self._curve, self._margin, self._origin = obstacle.curve.moved_out(margin), margin, origin
        self._hull = obstacle.hull if isinstance(obstacle, Notched) else None
        self._pivot, self._samples = obstacle.pivot, samples
        poses, present = shifted_poses(obstacle, times, origin), obstacle.present(times)
        c, s = np.cos(poses[:, 2]), np.sin(poses[:, 2])
        self._turns = np.array([[c, s], [-s, c]]).transpose(2, 0, 1)  # world to obstacle, (T, 2, 2)
        self._shifts, self._yaws = poses[:, :2], poses[:, 2]
        first = np.flatnonzero(present[:-1] & present[1:] if swept else present)
        self._ends = np.column_stack([first, first + swept])
        self._last_tangents: Floats | None = None

    @property
    def needs_bowls(self) -> bool:
        """Whether the sets are quadratic. Otherwise each bowl has an empty factor, and is a half-plane."""
        return self._curve.bend > 0

    def convex_set(self, waypoints: Floats) -> tuple[list[Bowl], float]:
        """The constraints on the variables, and the feasibility error."""
        if not len(self._ends):
            return [], 0.0
        local = np.einsum("tij,tj->ti", self._turns, positions(waypoints, self._samples) - self._shifts) + self._origin
        ends = local[self._ends]  # (intervals, 2 ends, 2)
        tangents, values, slopes, slacks = self._best_tangents(ends)
        # Seen from an obstacle that turns, a straight move bends by at most (|Δyaw|² arm + 2 |Δyaw| |Δp|) / 8.
        turn = np.abs(np.diff(self._yaws[self._ends], axis=1)[:, 0])
        arm = np.linalg.norm(ends - self._pivot, axis=2).max(axis=1)
        sags = turn * (3 * turn * arm + 2 * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)) / 8
        steepness = np.linalg.norm(slopes, axis=1) + self._curve.bend * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        curved = math.sqrt(self._curve.bend) * self._curve.axis[None][: self.needs_bowls]
        bowls, error = [], 0.0
        for i, times in enumerate(self._ends):
            reference, value, slope, slack, factor = tangents[i], values[i], slopes[i], slacks[i], curved
            sag = sags[i] * steepness[i]
            if self._hull is not None:
                distance, *normal = (
                    separation(ends[i], self._hull)
                    if np.ptp(ends[i], axis=0).max() > 1e-9
                    else (point_distance(self._hull, *ends[i, 0]))
                )
                if distance - self._margin - sags[i] > slack - sag:
                    slope, slack, factor, sag = np.array(normal), distance - self._margin, curved[:0], sags[i]
                    value = slope @ reference - support(self._hull, *normal) - self._margin
            error = max(error, sag - slack)
            # The sag depends on the answer, so the set allows for twice the present one.
            bowls += [
                self._on_variables(t, waypoints, reference, value - 2 * sag, slope, factor)
                for t in sorted(set(times))
                if not is_fixed(self._samples, t, len(waypoints))
            ]
        return bowls, error

    def _best_tangents(self, ends: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For each interval the r whose F(r) holds its ends best; φ(r), ∇φ(r), and the slack of the worse end.

        The last choice stays a candidate, so that the new set still holds the answer that came from the old one.
        """
        options = ends[:, :1] + _TANGENTS[:, None] * (ends[:, 1:] - ends[:, :1])
        if self._last_tangents is not None:
            options = np.concatenate([options, self._last_tangents[:, None]], axis=1)
        values, slopes = self._curve.index(options)
        offsets = ends[:, None] - options[:, :, None]
        bends = self._curve.bend / 2 * (offsets @ self._curve.axis) ** 2
        slacks = (values[..., None] + np.einsum("iokd,iod->iok", offsets, slopes) - bends).min(axis=2)
        best = np.arange(len(ends)), slacks.argmax(axis=1)
        self._last_tangents = options[best]
        return options[best], values[best], slopes[best], slacks[best]

    def _on_variables(
        self, t: int, waypoints: Floats, reference: Floats, value: float, slope: Floats, factor: Floats
    ) -> Bowl:
        """F(r) at time index t, as a constraint on the one or two waypoints that the position then depends on."""
        q, share = self._samples.waypoint[t], self._samples.share[t]
        world = self._turns[t].T @ (reference - self._origin) + self._shifts[t]
        columns, weights = [], []
        for index, weight in ((q, 1 - share), (q + 1, share)):
            if weight > 0 and FIXED <= index < len(waypoints) - FIXED:
                columns += [2 * (index - FIXED), 2 * (index - FIXED) + 1]
                weights.append(weight)
            else:
                world = world - weight * waypoints[index]
        mapping = np.hstack([weight * self._turns[t] for weight in weights])
        spread = np.tile(world / sum(weights), len(weights))
        return bowl_at(np.array(columns), spread, value, slope @ mapping, factor @ mapping)
