"""What all pictures share: the scene as a backdrop, and saving a still or an animation."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline
from PIL import Image

from cfs_planner.base.arrays import Floats
from cfs_planner.base.output import replacing
from cfs_planner.geometry.polygons import Region
from cfs_planner.sim.scene import Scene
from cfs_planner.sim.truth import Mover, Truth, posed

FIXED, MOVING, PLAN, CORRIDOR, ROUTE, GOAL = "#5b6470", "#e08a2c", "#1565c0", "#43a047", "#9aa3ad", "#c62828"
MOST_FRAMES = 150


def new_figure(width: float, height: float) -> Figure:
    """A figure that needs no display. Sizes are in inches."""
    figure = Figure(figsize=(width, height), dpi=90, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def view_of(scene: Scene, visited: Floats) -> Floats:
    """The corners (2, 2) of a view that holds the ends, the points `visited`, and the fixed obstacles close to them."""
    points = np.vstack([scene.start[:2], scene.goal[:2], visited])
    low, high = points.min(axis=0), points.max(axis=0)
    pad = 0.8 + 0.3 * float((high - low).max())
    near = np.clip(np.vstack([points, *(o.points for o in scene.obstacles if not o.moves)]), low - pad, high + pad)
    border = 0.6 + 0.05 * pad
    return np.array(
        [np.minimum(near.min(axis=0), low - pad / 3) - border, np.maximum(near.max(axis=0), high + pad / 3) + border]
    )


def size_for(view: Floats) -> tuple[float, float]:
    """A width and height in inches that suit a view."""
    width, height = np.ptp(view, axis=0)
    scale = min(7.5 / width, 6.0 / height)
    return max(scale * width, 4.0) + 0.5, max(scale * height, 2.0) + 1.0


def outlines(regions: Iterable[Region], radii: Iterable[float]) -> list[Outline]:
    """Regions as paths to fill. A point or a line is given some width."""
    grown = [
        r.buffer(max(radius, 0.015)) if radius or not r.area else r for r, radius in zip(regions, radii, strict=True)
    ]
    return [
        Outline.make_compound_path(
            *(Outline(shapely.get_coordinates(ring), closed=True) for ring in shapely.get_rings(part))
        )
        for part in shapely.orient_polygons(shapely.get_parts(shapely.get_parts(np.array(grown, object))))
        if part.area
    ]


def draw_scene(
    axes: Any, scene: Scene, truth: Truth, view: Floats, seen: Mapping[float, list[Mover]] | None = None
) -> Callable[..., Any]:
    """Draw what is fixed. Returns a function that places the moving obstacles at some times, as `seen` or scripted."""
    axes.add_collection(PathCollection(outlines(truth.fixed, truth.radii), facecolor=FIXED, edgecolor=FIXED, lw=0.4))
    axes.plot(*scene.start[:2], "o", color="black", ms=4)
    axes.plot(*scene.goal[:2], "*", color=GOAL, ms=12, zorder=6)
    axes.set(xlim=view[:, 0], ylim=view[:, 1], aspect="equal", xlabel="x (m)", ylabel="y (m)")
    movers = axes.add_collection(PathCollection([], facecolor=MOVING, edgecolor="none", zorder=3), autolim=False)
    if any(obstacle.moves for obstacle in scene.obstacles):
        axes.plot([], [], "s", color=MOVING, label="moving")

    def place(*times: float) -> Any:
        present = [mover for time in times for mover in (seen or {}).get(time) or truth.movers(time)]
        movers.set_paths(
            outlines([posed(region, *pose) for _, _, region, pose in present], [m[1].radius for m in present])
        )
        movers.set_alpha(1.0 if len(times) == 1 else 0.25)
        return movers

    return place


def save_still(figure: Figure, path: Path) -> None:
    """Save in the format that the name's ending says."""
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=130)


def save_animation(figure: Figure, path: Path, times: Floats, show: Callable[[int], Sequence[Any]]) -> None:
    """Save a GIF. `show(i)` sets the figure up for `times[i]`, and returns the artists that it changes."""
    stride = max(int(np.ceil(len(times) / MOST_FRAMES)), 1)
    canvas: Any = figure.canvas
    for artist in show(0):
        artist.set_animated(True)
    canvas.draw()
    backdrop, frames = canvas.copy_from_bbox(figure.bbox), []
    for index in [*range(0, len(times) - 1, stride), len(times) - 1]:
        canvas.restore_region(backdrop)
        for artist in sorted(show(index), key=lambda artist: artist.get_zorder()):
            figure.draw_artist(artist)
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]))
    palette = frames[len(frames) // 2].quantize(128, Image.Quantize.FASTOCTREE)
    frames = [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]
    pause = int(np.clip(1000 * (times[-1] - times[0]) / len(frames), 40, 150))
    with replacing(path) as temporary:
        frames[0].save(
            temporary, save_all=True, append_images=frames[1:], duration=[pause] * (len(frames) - 1) + [1200], loop=0
        )
