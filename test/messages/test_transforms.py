import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from cfs_planner import InputError
from cfs_planner.messages.rigid import Placement, Rigid
from cfs_planner.messages.transforms import TransformTree, Unresolved


def shift(time, parent, child, x):
    return Placement(time, parent, child, Rigid(x))


def test_look_ups_in_a_random_moving_tree_agree_with_scipy():
    rng, tree, in_root = np.random.default_rng(0), TransformTree(), {"0": np.eye(4)}
    for child in range(1, 12):
        parent, shifts, turns = str(rng.integers(child)), rng.normal(size=(3, 3)), rng.normal(size=(3, 4))
        poses = [Placement(time, parent, str(child), (*shifts[time], *turns[time])) for time in (2, 0, 1)]
        static, link = child % 3 == 0, np.eye(4)
        tree.add(poses, static)
        time = 1.0 if static else 0.3  # of static ones, the last counts
        link[:3, :3] = Slerp(range(3), Rotation.from_quat(turns))(time).as_matrix()
        link[:3, 3] = [np.interp(time, range(3), axis) for axis in shifts.T]
        in_root[str(child)] = in_root[parent] @ link
    for target in in_root:
        for source in in_root:
            expected = np.linalg.inv(in_root[target]) @ in_root[source]
            assert tree.look_up(target, source, 0.3).matrix == pytest.approx(expected[:3], abs=1e-9)


def test_it_does_not_extrapolate_and_says_whether_waiting_can_help():
    tree = TransformTree()
    tree.add([shift(time, "a", "b", time) for time in range(5, 21)])
    assert (tree.look_up("a", "b", None).x, tree.look_up("a", "b", 10).x, tree.latest("b", "a")) == (20, 10, 20)
    for source, time in (("b", 20.1), ("c", None)):
        with pytest.raises(Unresolved, match=f"no transform from frame '{source}' to 'a'"):
            tree.look_up("a", source, time)
    with pytest.raises(InputError, match="as old as") as raised:
        tree.look_up("a", "b", 9.9)
    assert not isinstance(raised.value, Unresolved)


def test_bad_transforms_do_no_lasting_harm():
    tree = TransformTree()
    tree.add([shift(1, "a", "b", 1), shift(2e9, "a", "b", 7), shift(2, "a", "b", 2), shift(3, "a", "b", np.nan)])
    tree.add([shift(1, "c", "d", 1), shift(1, "d", "c", 1), shift(1, "b", "b", 1), Placement(4, "a", "b", (0,) * 7)])
    assert (tree.look_up("a", "b", None).x, tree.latest("a", "b"), tree.latest("a", "c")) == (2, 2, None)


def test_a_jump_of_the_clock_keeps_only_what_is_static():
    tree = TransformTree()
    tree.add([shift(1, "a", "b", 1)])
    tree.add([shift(1, "b", "c", 1)], static=True)
    tree.forget_history()
    assert (tree.latest("a", "b"), tree.look_up("b", "c", 99).x) == (None, 1)
