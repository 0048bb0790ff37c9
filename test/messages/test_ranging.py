from types import SimpleNamespace

import numpy as np
import pytest

from cfs_planner import Controller, Robot
from cfs_planner.messages.frames import Frames
from cfs_planner.messages.ranging import RangeTopic, scan_of
from cfs_planner.messages.rigid import IDENTITY, Placement
from cfs_planner.perception.clouds import Band

from test.messages.test_fuzzed import LEVEL, header


@pytest.mark.parametrize("with_tf", [False, True])
@pytest.mark.parametrize(("from_odom", "seen"), [(True, True), (False, False)])
def test_a_box_of_18_cm_beside_a_frame_that_is_15_cm_up(from_odom, seen, with_tf):
    frames, controller, pose = Frames(), Controller(Robot(radius=0.2)), (0.0, 0.0, 0.15, *LEVEL)
    topic = RangeTopic("cloud", frames, controller)
    face = [(1.5, y, z - 0.45) for y in np.linspace(-0.2, 0.2, 41) for z in np.linspace(0, 0.18, 10)]
    floor = [(x, y, -0.45) for x in np.linspace(0.5, 1.4, 20) for y in np.linspace(-0.5, 0.5, 40)]
    points = np.array(face + floor)
    fields = [SimpleNamespace(name=name, offset=8 * k, datatype=8) for k, name in enumerate("xyz")]
    layout = {"height": 1, "width": len(points), "point_step": 24, "row_step": points.nbytes, "is_bigendian": False}
    frames.tree.add([Placement(0.0, "base", "sensor", (0.0, 0.0, 0.3, *LEVEL))], static=True)
    for now in (100.0, 100.1, 100.2):
        frames.tree.add([Placement(now, "odom", "base", pose)] * with_tf)
        frames.add_odometry(Placement(now, "odom", "base", pose), "odom")
        cloud = SimpleNamespace(header=header(now), fields=fields, data=points.tobytes(), **layout)
        assert topic.read([cloud], now, 0.5, Band(0.08, 2.0, 4.0), from_odom) == ""
    dots = controller.world.nearby(0.0, 0.0, 5.0, now, 0.0, 0.0).dots.discs
    assert bool(len(dots)) == seen
    assert np.allclose(dots[:, 0], 1.5, atol=0.06)


@pytest.mark.parametrize(
    ("stated", "least"), [((1.999, 6.001), 0.05), ((1.999, 25.0), 1.999), ((0.45, 6.001), 0.45), ((2.0, 6.0), 2.0)]
)
def test_a_range_min_that_only_follows_the_returns_is_no_blind_zone(stated, least):
    limits = dict(zip(("range_min", "range_max"), np.float32(stated).tolist(), strict=True))
    fan = {"angle_min": 0.0, "angle_increment": 0.01, "time_increment": 0.0}
    message = SimpleNamespace(header=header(1.0), ranges=np.linspace(2, 6, 50, dtype=np.float32), **fan, **limits)
    assert scan_of(message, IDENTITY).range_min == pytest.approx(least)
