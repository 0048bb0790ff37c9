"""The picture of a drive: the robot with its route, plan and corridor."""

from collections.abc import Callable, Sequence
from itertools import cycle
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
from cfs_planner.sim.truth import Mover, Truth

_TINTS = ("#8e24aa", "#00897b", "#d81b60", "#6d4c41")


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
    """An observer for `drive`. It is the first robot's frames, and `others` has those of any further robots."""

    def __init__(self) -> None:
        super().__init__()
        self.others: dict[str, list[Frame]] = {}
        self.movers: dict[float, list[Mover]] = {}
        self._first = ""

    def __call__(self, simulator: Simulator, controller: Controller, command: Command) -> None:
        speed, note = float(np.hypot(*simulator.velocity[:2])), command.reason or command.state
        route, plan = controller.route[:, :2], command.plan[:, 1:3]
        name, self._first = simulator.scene.name, self._first or simulator.scene.name
        frames = self if name == self._first else self.others.setdefault(name, [])
        frames.append(Frame(simulator.time, simulator.pose, speed, route, plan, controller.corridor(), note))
        if (
            name == self._first and simulator.scene.simulation.people_react
        ):  # their script no longer says where they are
            self.movers[simulator.time] = [mover for mover in simulator.truth.movers(simulator.time) if mover[0] >= 0]


def draw_drive(scene: Scene, frames: Sequence[Frame], path: Path, outcome: str) -> None:
    """Save an animation for a `.gif`; otherwise a still of the whole drive, with the plan of its middle moment."""
    others, movers = (frames.others, frames.movers) if isinstance(frames, Recording) else ({}, {})
    frames = list(frames) or [Frame(0.0, Simulator(scene).pose, 0.0, np.empty((0, 2)), np.empty((0, 2)), [])]
    frames[-1] = frames[-1]._replace(note=outcome)
    robot, poses = robot_of(scene), np.array([frame.pose for frame in frames])
    view = drawing.view_of(scene, np.vstack([poses, *([f.pose for f in own] for own in others.values())])[:, :2])
    figure = drawing.new_figure(*drawing.size_for(view))
    axes = figure.add_subplot()
    place = drawing.draw_scene(axes, scene, Truth(scene, robot), view, movers)
    outline = robot.outline()
    corridor = axes.add_collection(
        PolyCollection([], facecolor=drawing.CORRIDOR + "1c", edgecolor=drawing.CORRIDOR, lw=0.6, label="corridor")
    )
    (route,) = axes.plot([], [], "--", color=drawing.ROUTE, lw=1.2, label="route")
    (plan,) = axes.plot([], [], ".-", color=drawing.PLAN, ms=3, zorder=5, label="plan")
    (trail,) = axes.plot([], [], color="black", lw=1, label="driven")
    body = axes.add_collection(PolyCollection([], facecolor=drawing.PLAN + "55", edgecolor=drawing.PLAN, zorder=4))
    members = {member.name: member for member in scene.members()}
    shows = [_draw_other(axes, members[name], others[name], tint) for name, tint in zip(others, cycle(_TINTS))]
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
        return [route, plan, trail, corridor, body, title, place(frame.time), *(a for s in shows for a in s(index))]

    if path.suffix.lower() == ".gif":
        return drawing.save_animation(figure, path, np.array([frame.time for frame in frames]), show)
    show(len(frames) // 2)
    for show_other in shows:
        show_other(len(frames) - 1)
    trail.set_data(*poses[:, :2].T)
    shown = poses[np.linspace(0, len(poses) - 1, 25).astype(int)]
    body.set(verts=[placed(outline, *pose) for pose in shown], facecolor="none", lw=0.6)
    title.set_text(f"{frames[-1].time:.1f} s: {outcome}")
    return drawing.save_still(figure, path)


def _draw_other(axes: Any, scene: Scene, frames: Sequence[Frame], tint: str) -> Callable[[int], list[Any]]:
    """A further robot. Returns a function that shows one of its frames."""
    outline, places = robot_of(scene).outline(), np.array([frame.pose[:2] for frame in frames])
    axes.plot(*scene.goal[:2], "*", color=tint, ms=10)
    (plan,), (trail,) = axes.plot([], [], ".-", color=tint, ms=2, lw=1), axes.plot([], [], color=tint, lw=0.6)
    body = axes.add_collection(PolyCollection([], facecolor=tint + "55", edgecolor=tint, zorder=4))

    def show(index: int) -> list[Any]:
        plan.set_data(*frames[index].plan.T)
        trail.set_data(*places[: index + 1].T)
        body.set_verts([placed(outline, *frames[index].pose)])
        return [plan, trail, body]

    return show
