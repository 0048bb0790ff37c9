"""The same seeded trees and questions go to ours and to real tf2. It runs where ROS has `tf2_ros`."""

import numpy as np
import pytest

from cfs_planner import InputError
from cfs_planner.messages.rigid import Rigid, transforms_of
from cfs_planner.messages.transforms import TransformTree

tf2_ros = pytest.importorskip("tf2_ros", reason="needs tf2_ros")


def forest(rng):
    """Transforms, and whether each is static. The moving ones have stamps of their own between 100 and 102 s."""
    from geometry_msgs.msg import TransformStamped
    from rclpy.time import Time

    for child in range(1, 9):
        parent, static = f"f{rng.integers(child)}" if rng.random() < 0.9 else "elsewhere", rng.random() < 0.4
        place, turn = rng.normal(0, 2, 3), rng.normal(size=4)
        for stamp in [0.0] if static else [100.0, *np.sort(rng.uniform(100, 102, 12)), 102.0]:
            place, turn = place + rng.normal(0, 0.1, 3), turn + rng.normal(0, 0.1, 4)
            message = TransformStamped(child_frame_id=f"f{child}")
            message.header.frame_id, message.header.stamp = parent, Time(seconds=stamp).to_msg()
            shift, rotation = message.transform.translation, message.transform.rotation
            shift.x, shift.y, shift.z = place.tolist()
            rotation.x, rotation.y, rotation.z, rotation.w = (
                rng.choice([-1, 1]) * turn / np.linalg.norm(turn)
            ).tolist()
            yield message, static


@pytest.mark.parametrize("seed", range(20))
def test_both_give_the_same_pose_or_none(seed):
    from rclpy.time import Time
    from tf2_msgs.msg import TFMessage

    rng, ours, theirs, answered = np.random.default_rng(seed), TransformTree(), tf2_ros.Buffer(), 0
    for message, static in forest(rng):
        ours.add(transforms_of(TFMessage(transforms=[message])), static)
        (theirs.set_transform_static if static else theirs.set_transform)(message, "test")
    for _ in range(100):
        target, source = (f"f{index}" for index in rng.choice(9, 2, replace=False))
        time = rng.choice([None, 95.0, 105.0, *rng.uniform(100, 102, 7).tolist()])
        try:
            found = theirs.lookup_transform(target, source, Time(seconds=time or 0.0)).transform
        except tf2_ros.TransformException:
            with pytest.raises(InputError):
                ours.look_up(target, source, time)
        else:
            expected, answered = Rigid.of(found.translation, found.rotation), answered + 1
            np.testing.assert_allclose(ours.look_up(target, source, time).matrix, expected.matrix, atol=1e-6)
    assert answered > 10
