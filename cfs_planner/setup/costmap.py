"""The outline and the sensors that a Nav2 costmap names."""

import math
import re
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

from cfs_planner.base.errors import InputError, brief, within
from cfs_planner.base.limits import MAX_FOOTPRINT_VERTICES
from cfs_planner.setup.reading import Reading
from cfs_planner.setup.section import Section
from cfs_planner.setup.settings import defaults, rules

_COLLINEAR = 1e-12  # m⁴; a smaller product of two areas is rounding
_NUMBER = r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"  # matches in one way only, or a typo takes years
_PLAIN_LAYERS = re.compile(r"(\b|_)(inflation|static|obstacle|voxel|denoise)_?layer$|RangeSensorLayer", re.IGNORECASE)
_REPEATING = (
    "::ObstacleLayer",
    "::VoxelLayer",
    "::InflationLayer",
    "::DenoiseLayer",
    "::SpeedFilter",
    "::BinaryFilter",
)
_POINT = re.compile(rf"\[{_NUMBER},{_NUMBER},?\]")
_FOOTPRINT = re.compile(rf"\[(?:{_POINT.pattern},?){{3,}}\]")


def read_outline(reading: Reading, *costmaps: Section) -> None:
    """Take the outline of the first costmap that has one. Its padding is clearance, and is kept apart."""
    costmap = next((one for one in costmaps if _footprint_text(one) or "robot_radius" in one), None)
    if costmap is None:
        reading.assume("robot.radius", f"no costmap gives an outline, so it is {defaults()['robot.radius']:g}")
        return
    text, source = _footprint_text(costmap), costmap.name("footprint")
    if _FOOTPRINT.fullmatch(text):
        points = [[float(x), float(y)] for x, y in _POINT.findall(text)]
        if _crosses_itself(points):
            x, y = (sum(values) / len(points) for values in zip(*points, strict=True))
            points.sort(key=lambda point: math.atan2(point[1] - y, point[0] - x))
            reading.assume("robot.footprint", f"{source} crosses itself, so its points are joined in a circle's order")
        reading.take("robot.footprint", str(points), source)
    elif "robot_radius" in costmap:
        with within(costmap.name("robot_radius")):
            radius = rules()["robot.radius"].check(costmap.values["robot_radius"])
        reading.take("robot.radius", radius, costmap.name("robot_radius"))
        if text:
            reading.assume("robot.radius", f"{source} is not a list of three or more points, so Nav2 takes the radius")
    else:
        raise InputError(f"{source}: expected three or more points, as in [[x, y], ...], got {brief(text)}")
    # Nav2 holds its default in single precision.
    reading.padding = max(0.0, round(costmap.number("footprint_padding", 0.01), 6))
    if reading.padding > (margin := defaults()["margin"]):
        text = f"{costmap.name('footprint_padding')} asks for {reading.padding:g} m of clearance"
        reading.assume("margin", f"{text}, which is not added to the outline; raise margin from {margin:g} to keep it")


def _crosses_itself(points: list[list[float]]) -> bool:
    def parts(edge: tuple[list[float], ...], other: tuple[list[float], ...]) -> bool:
        (ax, ay), (bx, by) = edge
        return math.prod((bx - ax) * (y - ay) - (by - ay) * (x - ax) for x, y in other) < -_COLLINEAR

    edges = zip(points, points[1:] + points[:1], strict=True)
    return len(points) <= MAX_FOOTPRINT_VERTICES and any(parts(a, b) and parts(b, a) for a, b in combinations(edges, 2))


def _footprint_text(costmap: Section) -> str:
    text = "".join(str(costmap.values.get("footprint") or "").split())
    return "" if text == "[]" else text


class _Source(NamedTuple):
    """An observation source that marks obstacles."""

    topic: str
    cloud: bool
    keys: Section
    layer: Section


def read_sensors(reading: Reading, *costmaps: Section) -> None:
    """Take the scans and the clouds of the first costmap that has any."""
    sources = next((found for costmap in costmaps if (found := list(_sources(reading, costmap)))), [])
    if not sources:
        reading.assume("scan_topics", "no costmap names a scan or a cloud, so it listens on scan")
        return
    for name, cloud in [("scan_topics", False), ("cloud_topics", True)]:
        # Outside a namespace, scan and /scan are one topic.
        chosen = {source.topic.lstrip("/"): source for source in sources if source.cloud == cloud}.values()
        if chosen:
            reading.take(name, [one.topic for one in chosen], ", ".join(one.keys.place for one in chosen))
        elif not cloud:
            reading.take(name, [""], "the costmap has only clouds")
    reading.take("require_scan", True, "the costmap has a sensor, so it should not move without it")
    if len(topics := {source.topic.lstrip("/") for source in sources}) > 1:
        text = f"all {len(topics)} sensors are fitted. Unlike Nav2, the planner does not drive while one is silent"
        reading.assume("topics", text)
    if clouds := [source for source in sources if source.cloud]:
        _read_band(reading, clouds)


def only_repeats_sensors(costmap: Section) -> bool:
    """Whether all the obstacles of a costmap come from scans and clouds. What is disabled adds none."""
    parts = [costmap.under(name) for key in ("plugins", "filters") for name in costmap.names(key, [])]
    return all(part.text("plugin").endswith(_REPEATING) for part in parts if part.flag("enabled", True))


def name_other_layers(reading: Reading, *costmaps: Section) -> None:
    """Say which layers and filters the planner does not know of by itself."""
    for costmap in costmaps:
        for kind, key in (("layer", "plugins"), ("filter", "filters")):
            for layer in (costmap.under(name) for name in costmap.names(key, [])):
                if not layer.flag("enabled", True):
                    continue
                if "plugins" in layer:
                    name_other_layers(reading, layer)
                elif not ("observation_sources" in layer or _PLAIN_LAYERS.search(layer.text("plugin") or layer.place)):
                    what = f"the {kind} {layer.place}" + f" ({layer.text('plugin')})" * ("plugin" in layer)
                    reading.assume("costmap", f"{what} counts only through Nav2's costmap")


def topic_of(keys: Section, key: str, default: str) -> str:
    """A topic, either absolute or relative to the robot's namespace, for which Nav2's launch files have a mark."""
    topic = re.sub(r"^/?<\w*namespace>/?", "", keys.text(key, default).strip())
    with within(keys.name(key)):
        return rules()["odom_topic"].check(topic)


def _sources(reading: Reading, parent: Section) -> Iterator[_Source]:
    for name in parent.names("plugins", parent.names("plugin_names", ["obstacle_layer"])):
        layer = parent.under(name)
        if not layer.flag("enabled", True):
            continue
        if "plugins" in layer:  # a container of layers
            yield from _sources(reading, layer)
        if "RangeSensorLayer" in layer.text("plugin"):
            reading.assume("scan_topics", f"the range sensors of {layer.place} count only through Nav2's costmap")
        usual = "PointCloud2" if "SpatioTemporal" in layer.text("plugin") else "LaserScan"
        for source in layer.text("observation_sources").split():
            keys = layer.under(source)
            if not (keys.flag("marking", True) and keys.flag("enabled", True)):
                continue
            if "topic" not in keys:
                reading.assume("topics", f"{keys.place} names no topic, so as in Nav2 it is {source}")
            if (kind := keys.text("data_type", usual)) in ("LaserScan", "PointCloud2"):
                yield _Source(topic_of(keys, "topic", source), kind == "PointCloud2", keys, layer)
            else:
                reading.assume("scan_topics", f"{keys.place} is a {kind}, and counts only through Nav2's costmap")


def _read_band(reading: Reading, clouds: list[_Source]) -> None:
    """One band serves all clouds, so it spans those of the sources. A layer narrows the band of its own."""
    reading.take("cloud_heights_from", "odom", "as in Nav2")
    lows, highs, ranges = [], [], []
    for cloud in clouds:
        parts = cloud.keys, cloud.layer
        lows += sorted(_positive(parts, "min_obstacle_height"))[-1:]
        highs += sorted(_positive(parts, "max_obstacle_height"))[:1]
        ranges += (_positive(parts[:1], "obstacle_max_range") + _positive(parts[:1], "obstacle_range"))[:1]
    if len(lows) < len(clouds):
        floor = defaults()["cloud_min_height"]
        lows = [low for low in lows if low[0] <= floor]
        if not lows:
            reading.assume("cloud_min_height", f"Nav2 does not cut the floor off a cloud, so it is {floor:g}")
    if len(highs) < len(clouds):
        highs = [high for high in highs if high[0] >= defaults()["cloud_max_height"]]
    bounds = [("cloud_min_height", lows, min), ("cloud_max_height", highs, max), ("cloud_range", ranges, max)]
    for name, found, widest in bounds:
        if found:
            reading.take(name, *widest(found))


def _positive(sections: tuple[Section, ...], key: str) -> list[tuple[float, str]]:
    return [(value, keys.name(key)) for keys in sections if (value := keys.number(key, 0.0)) > 0]
