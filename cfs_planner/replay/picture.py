"""The picture of a replay: the way and the time coloured by cause, and what the planner knew at its longest stops."""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.causes import Cause
from cfs_planner.geometry.convex import placed
from cfs_planner.replay.shadow import DRIVING, Shadow, Snapshot
from cfs_planner.sim import drawing

_COLOURS: dict[str, str] = {
    DRIVING: drawing.CORRIDOR,
    Cause.MOVING: drawing.MOVING,
    Cause.UNSEEN: drawing.PLAN,
    Cause.OBSTACLE: drawing.GOAL,
    Cause.SEARCHING: "#00acc1",
    Cause.NO_ROUTE: "#8e24aa",
    Cause.INPUT: "black",
}
_OTHER = "#795548"
_STOPS, _HALF_VIEW = 3, 2.0  # snapshots, and m to each side of the robot in one


def draw_replay(shadow: Shadow, path: Path, title: str) -> None:
    """Save a still."""
    stops = [cause for cause in shadow.whole.causes if cause != DRIVING][:_STOPS]
    figure = drawing.new_figure(12 if stops else 9, 9.5)
    grid = figure.add_gridspec(_STOPS + 1, 2, width_ratios=[3, 1], height_ratios=[3] * _STOPS + [1])
    way, timeline = figure.add_subplot(grid[:_STOPS, : 1 if stops else 2]), figure.add_subplot(grid[_STOPS, :])
    way.plot(*np.reshape(list(shadow.cells), (-1, 2)).T, ".", color=drawing.ROUTE, ms=1, rasterized=True)
    for row, (cause, share) in enumerate(shadow.whole.causes.items()):
        times, x, y = np.reshape([cycle[:3] for cycle in shadow.whole.cycles if cycle.cause == cause], (-1, 3)).T
        style = {"color": _COLOURS.get(cause, _OTHER), "rasterized": True}
        way.plot(x, y, ".", ms=2 if cause == DRIVING else 5, label=f"{cause} {share:.1%}", **style)
        timeline.plot(times, np.full(len(times), row), "|", **style)
    way.set_aspect("equal", adjustable="datalim")
    way.set(xlabel="x (m)", ylabel="y (m)")
    way.set_title(title, parse_math=False)
    way.legend(fontsize=9, markerscale=2.5)
    timeline.set_yticks(range(len(shadow.whole.causes)), list(shadow.whole.causes), fontsize=8)
    timeline.set(xlabel="time (s)", ylim=(len(shadow.whole.causes) - 0.4, -0.6))
    for row, cause in enumerate(stops):
        stop, letter = shadow.whole.longest_stops[cause], "ABC"[row]
        way.annotate(letter, stop.pose[:2], (6, 6), textcoords="offset points", weight="bold")
        _draw_stop(figure.add_subplot(grid[row, 1]), stop, letter, shadow.survey.settings.robot.outline())
    drawing.save_still(figure, path)


def _draw_stop(axes: Any, stop: Snapshot, letter: str, outline: Floats) -> None:
    x, y, yaw = stop.pose
    axes.plot(*stop.dots.T, ".", color=drawing.FIXED, ms=1.5, rasterized=True)
    axes.plot(*stop.movers.T, "o", color=drawing.MOVING, ms=6)
    axes.plot(*stop.path[:, :2].T, "--", color=drawing.CORRIDOR, lw=1.2)
    axes.fill(*placed(outline, *stop.pose).T, facecolor=drawing.PLAN + "55", edgecolor=drawing.PLAN)
    axes.plot([x, x + 0.3 * math.cos(yaw)], [y, y + 0.3 * math.sin(yaw)], color=drawing.PLAN, lw=1.2)
    axes.set(xlim=(x - _HALF_VIEW, x + _HALF_VIEW), ylim=(y - _HALF_VIEW, y + _HALF_VIEW), aspect="equal")
    axes.tick_params(labelsize=7)
    words = textwrap.fill(f"{letter}, at {stop.time:.1f} s: {stop.reason}", 44, max_lines=3)
    axes.set_title(words, fontsize=8, loc="left", parse_math=False)
