"""Reads map_server files, by the rules of Nav2's map_server."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cfs_planner.base.arrays import Floats, vector
from cfs_planner.base.errors import InputError, brief, within
from cfs_planner.base.limits import MAX_CELLS
from cfs_planner.base.records import Record, Setting, from_mapping, setting, settings_of
from cfs_planner.base.text import read_yaml
from cfs_planner.geometry.grid import Grid

_MODES = Setting("", "", choices=("trinary", "scale", "raw"))


def _flag(value: Any) -> bool:
    if not isinstance(value, int) or value not in (0, 1):
        raise InputError(f"expected 0, 1, true or false, got {brief(value)}")
    return bool(value)


@dataclass(frozen=True, kw_only=True)
class _MapFile(Record):
    image: str = setting("", "The picture, relative to this file")
    resolution: float = setting(0.05, "The size of a cell", "m", least=1e-4, most=100)
    origin: Floats = setting((), "The pose of the lower left corner", read=lambda value: vector(value, 3))
    negate: bool = setting(False, "Whether light means occupied", read=_flag)
    occupied_thresh: float = setting(0.65, "Darker than this is occupied", most=1)
    free_thresh: float = setting(0.25, "Lighter than this is free", most=1)
    mode: str = setting("trinary", "How shades become occupancy", read=lambda value: _MODES.check(str(value).lower()))


def load_map(path: Path) -> Grid:
    """The cells that map_server would publish as 100. Unknown cells are not obstacles."""
    with within(path):
        if path.suffix.lower() in (".pgm", ".png", ".bmp", ".jpg"):
            raise InputError("this is the map's picture; name its YAML file")
        document = read_yaml(path)
        spec = from_mapping(_MapFile, document)
        if missing := [key for key in settings_of(_MapFile) if key not in document and key != "mode"]:
            raise InputError(f"the key '{missing[0]}' is missing")
        if spec.free_thresh > spec.occupied_thresh:
            raise InputError(f"free_thresh ({spec.free_thresh:g}) is above occupied_thresh ({spec.occupied_thresh:g})")
        with within(f"image: {spec.image}"):
            shade, alpha = _read_image(path.parent / spec.image)
        if spec.mode == "raw":
            occupied = np.rint(shade * 255) == 100
        else:
            occupancy = shade if spec.negate else 1 - shade
            occupied = occupancy > spec.occupied_thresh
            if spec.mode == "scale":
                ratio = (occupancy - spec.free_thresh) / max(spec.occupied_thresh - spec.free_thresh, 1e-9)
                occupied |= np.rint(100 * ratio) >= 100
            if alpha is not None:
                occupied &= alpha == 255
        return Grid(occupied[::-1], spec.resolution, tuple(spec.origin))


def _read_image(path: Path) -> tuple[Floats, Floats | None]:
    """The shade of each pixel, from 0 for black to 1, and its alpha if the image has one."""
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(path)
        with image:
            if image.width * image.height > MAX_CELLS:
                raise Image.DecompressionBombError
            if image.mode.startswith("I"):
                return np.asarray(image, np.float32) / 65535, None
            transparent = image.mode in ("LA", "PA", "RGBA") or "transparency" in image.info
            alpha = np.asarray(image.convert("RGBA"))[..., 3] if transparent else None
            if image.mode in ("1", "L", "LA"):
                return np.asarray(image.convert("L"), np.float32) / 255, alpha
            return np.asarray(image.convert("RGBA"))[..., :3].mean(axis=2, dtype=np.float32) / 255, alpha
    except Image.DecompressionBombError:
        raise InputError(f"it has more cells than the limit of {MAX_CELLS}") from None
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', None) or error}") from None
