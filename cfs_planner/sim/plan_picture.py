"""The picture of a planned trajectory: its iterates and corridor, and its cost and feasibility error by iteration."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.splitting import cell_of
from cfs_planner.sim import drawing
from cfs_planner.sim.scene import Scene
from cfs_planner.sim.simulator import robot_of
from cfs_planner.sim.truth import Truth
from cfs_planner.trajectory.planner import Trajectory


def draw_plan(scene: Scene, trajectory: Trajectory, path: Path) -> None:
    """Save a still; or for a `.gif`, an animation of the point among the obstacles."""
    view = drawing.view_of(scene, trajectory.iterates.reshape(-1, 2))
    width, height = drawing.size_for(view)
    figure = drawing.new_figure(max(width, 6.5), height + 2.0)
    panels = figure.subplot_mosaic([["scene", "scene"], ["cost", "error"]], height_ratios=[height, 1.6])
    axes, times, waypoints = panels["scene"], trajectory.times, trajectory.waypoints
    place = drawing.draw_scene(axes, scene, Truth(scene, robot_of(scene)), view)
    axes.set_title(
        trajectory.message + (f", cost {trajectory.cost:.5g}" if waypoints is not None else ""), fontsize=10, wrap=True
    )
    for name, values in (("cost", trajectory.costs), ("error", trajectory.feasibility_errors)):
        panels[name].plot(values, ".-", color=drawing.PLAN)
        panels[name].set(xlabel="iteration", ylabel="cost" if name == "cost" else "feasibility error")
        panels[name].ticklabel_format(axis="y", useOffset=False)
        panels[name].set_visible(bool(values))
        panels[name].xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(trajectory.iterates):
        axes.plot(*trajectory.iterates[0].T, "--", color=drawing.GOAL, lw=1, label="seed")
        axes.add_collection(
            LineCollection(list(trajectory.iterates[1:]), color=drawing.ROUTE, lw=0.7, label="iterates")
        )
    if waypoints is None:
        place(0.0)
        return drawing.save_still(figure, path)

    def cell(q: int) -> Floats:
        planes = trajectory.half_planes[np.abs(trajectory.half_planes[:, 0] - times[q]) < 1e-9, 1:]
        return cell_of(planes, waypoints[q, 0], waypoints[q, 1], 0.07 * float(np.ptp(view, axis=0).max()))

    shown = np.unique(np.linspace(2, len(times) - 3, 9).astype(int))
    style = {"facecolor": drawing.CORRIDOR + "22", "edgecolor": drawing.CORRIDOR, "lw": 0.6, "label": "convex corridor"}
    corridor = axes.add_collection(PolyCollection([cell(q) for q in shown], **style))
    axes.plot(*waypoints.T, ".-", color=drawing.PLAN, ms=3, zorder=4, label="trajectory")
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    if path.suffix.lower() != ".gif":
        place(*times[shown])
        return drawing.save_still(figure, path)
    (dot,) = axes.plot([], [], "o", color=drawing.PLAN, ms=9, zorder=7)

    def show(q: int) -> list[Any]:
        dot.set_data(waypoints[q, :1], waypoints[q, 1:])
        corridor.set_verts([cell(q)] if 2 <= q < len(times) - 2 else [])
        return [dot, corridor, place(times[q])]

    return drawing.save_animation(figure, path, times, show)
