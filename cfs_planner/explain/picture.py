"""The picture of an incident: what the planner knew, the way that it had come, and the blocker."""

import math
import textwrap
from pathlib import Path

import numpy as np
import shapely
from matplotlib.collections import PathCollection

from cfs_planner.explain.moment import Moment
from cfs_planner.geometry.convex import placed
from cfs_planner.geometry.nearby import RADIUS
from cfs_planner.incident.file import Incident
from cfs_planner.sim import drawing

_BORDER, _FARTHEST = 2.0, 15.0  # m round what is shown, and m from the robot beyond which a goal is left out


def draw_incident(incident: Incident, moment: Moment, path: Path) -> None:
    """Save a still."""
    outputs, near = moment.outputs, moment.near
    x, y, yaw = pose = outputs.pose or (0.0, 0.0, 0.0)
    way = np.reshape([each.pose[:2] for _, each in incident.cycles if each.pose is not None], (-1, 2))
    shown = np.vstack([pose[:2], way, (outputs.goal or pose)[:2]])
    shown = np.vstack([shown[np.hypot(*(shown - pose[:2]).T) < _FARTHEST], (outputs.blocker or pose)[:2]])
    view = np.array([shown.min(axis=0) - _BORDER, shown.max(axis=0) + _BORDER])
    width, height = drawing.size_for(view)
    figure = drawing.new_figure(max(width, 7.0), height + 0.6)
    axes = figure.add_subplot()
    for shapes, colour in ((near.fixed, drawing.FIXED), (near.moving, drawing.MOVING)):
        parts = np.split(shapes.vertices, shapes.start[1:])[: len(shapes.info)]
        outlines = drawing.outlines([shapely.MultiPoint(part).convex_hull for part in parts], shapes.info[:, RADIUS])
        axes.add_collection(PathCollection(outlines, facecolor=colour, edgecolor=colour, lw=0.4))
    discs = near.dots.discs
    round_ones = drawing.outlines(shapely.points(discs[discs[:, 2] > 0.05, :2]), discs[discs[:, 2] > 0.05, 2])
    axes.add_collection(PathCollection(round_ones, facecolor=drawing.FIXED, edgecolor="none"))
    axes.plot(*discs[:, :2].T, ".", color=drawing.FIXED, ms=2, rasterized=True)
    axes.plot(*moment.route[:, :2].T, "--", color=drawing.ROUTE, label="route" if len(moment.route) else None)
    axes.plot(*way.T, color=drawing.CORRIDOR, label="way driven")
    axes.fill(
        *placed(moment.robot.outline(), *pose).T, facecolor=drawing.PLAN + "55", edgecolor=drawing.PLAN, label="robot"
    )
    axes.plot([x, x + 0.3 * math.cos(yaw)], [y, y + 0.3 * math.sin(yaw)], color=drawing.PLAN)
    if outputs.goal is not None:
        axes.plot(*outputs.goal[:2], "*", color=drawing.GOAL, ms=12, label="goal")
    if outputs.blocker is not None:
        axes.plot(*outputs.blocker, "o", mfc="none", mec=drawing.GOAL, mew=2.5, ms=20, label="blocker")
    axes.set(xlim=view[:, 0], ylim=view[:, 1], aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.set_title(textwrap.fill(outputs.words, 80), fontsize=10, parse_math=False)
    figure.legend(loc="outside lower center", ncols=5, fontsize=9, markerscale=0.6, frameon=False)
    drawing.save_still(figure, path)
