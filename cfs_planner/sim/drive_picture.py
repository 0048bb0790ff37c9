"""The picture of a drive: the robot with its route, plan and corridor."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import PolyCollection

from cfs_planner.base.arrays import Floats
from cfs_planner.control.command import Command
from cfs_planner.control.controller import Controller
from cfs_planner.geometry.convex import placed
from cfs_planner.sim import drawing
from cfs_planner.sim.scene import Scene
from cfs_planner.sim.simulator import Simulator, robot_of
from cfs_planner.sim.truth import Truth


class Frame(NamedTuple):
    """One moment. `route` and `plan` are points (n, 2), and `cells` are the corridor's polygons."""

    time: float
    pose: tuple[float, float, float]
    speed: float
    route: Floats
    plan: Floats
    cells: Sequence[Floats]
    note: str = ""


class Recording(list[Frame]):
    """An observer for `drive`."""

    def __call__(self, simulator: Simulator, controller: Controller, command: Command) -> None:
        speed, note = float(np.hypot(*simulator.velocity[:2])), command.reason or command.state
        route, plan = controller.route[:, :2], command.plan[:, 1:3]
        self.append(Frame(simulator.time, simulator.pose, speed, route, plan, controller.corridor(), note))


def draw_drive(scene: Scene, frames: Sequence[Frame], path: Path, outcome: str) -> None:
    """Save an animation for a `.gif`; otherwise a still of the whole drive, with the plan of its middle moment."""
    frames = list(frames) or [Frame(0.0, Simulator(scene).pose, 0.0, np.empty((0, 2)), np.empty((0, 2)), [])]
    frames[-1] = frames[-1]._replace(note=outcome)
    robot, poses = robot_of(scene), np.array([frame.pose for frame in frames])
    view = drawing.view_of(scene, poses[:, :2])
    figure = drawing.new_figure(*drawing.size_for(view))
    axes = figure.add_subplot()
    place = drawing.draw_scene(axes, scene, Truth(scene, robot), view)
    outline = robot.outline()
    corridor = axes.add_collection(
        PolyCollection([], facecolor=drawing.CORRIDOR + "1c", edgecolor=drawing.CORRIDOR, lw=0.6, label="corridor")
    )
    (route,) = axes.plot([], [], "--", color=drawing.ROUTE, lw=1.2, label="route")
    (plan,) = axes.plot([], [], ".-", color=drawing.PLAN, ms=3, zorder=5, label="plan")
    (trail,) = axes.plot([], [], color="black", lw=1, label="driven")
    body = axes.add_collection(PolyCollection([], facecolor=drawing.PLAN + "55", edgecolor=drawing.PLAN, zorder=4))
    title = axes.set_title(" ", fontsize=9, loc="left")
    figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize=8, columnspacing=1)

    def show(index: int) -> list[Any]:
        frame = frames[index]
        route.set_data(*frame.route.T)
        plan.set_data(*frame.plan.T)
        trail.set_data(*poses[: index + 1, :2].T)
        corridor.set_verts(frame.cells)
        body.set_verts([placed(outline, *frame.pose)])
        title.set_text(f"{frame.time:5.1f} s   {frame.speed:.2f} m/s   {frame.note}")
        return [route, plan, trail, corridor, body, title, place(frame.time)]

    if path.suffix.lower() == ".gif":
        return drawing.save_animation(figure, path, np.array([frame.time for frame in frames]), show)
    show(len(frames) // 2)
    trail.set_data(*poses[:, :2].T)
    shown = poses[np.linspace(0, len(poses) - 1, 25).astype(int)]
    body.set(verts=[placed(outline, *pose) for pose in shown], facecolor="none", lw=0.6)
    title.set_text(f"{frames[-1].time:.1f} s: {outcome}")
    return drawing.save_still(figure, path)
