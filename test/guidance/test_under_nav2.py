"""What Nav2 does to a local planner: narrow doors, a costmap that repeats the lidar, new paths, localisation."""

import math

import numpy as np
import pytest

from cfs_planner import ControlSettings, Grid, InputError

from test.driving import Loop, run, scene
from test.oracle import box

ROUND = {"radius": 0.22, "max_speed": 0.5, "max_reverse_speed": 0.35, "max_yaw_rate": 1.9, "max_acceleration": 2.5}
RING = {"beams": 360, "field_of_view": 6.28, "range": 8}
LINE = [[0, 0], [4, 0]]


def doorway(width, middle=0.0):
    walls = [box(2, middle + width / 2, 2.15, 2), box(2, -2, 2.15, middle - width / 2)]
    return [*walls, {"keep_in": box(-1, -2, 5, 2)}]


@pytest.mark.parametrize("given", [True, False], ids=["path", "goal"])
@pytest.mark.parametrize(
    ("robot", "width", "middle"), [(ROUND, 0.58, 0.0), (ROUND, 0.56, 0.07), ({"max_speed": 1.0}, 0.54, -0.04)]
)
def test_min_margin_lets_it_through_a_narrow_door_slowly(robot, width, middle, given):
    keys = {"margin": 0.1, "lidar": RING, "simulation": {"range_noise": 0.005}} | ({"path": LINE} if given else {})
    result, _ = run(scene(doorway(width, middle), (4, 0), robot, min_margin=0.03, **keys))
    inside = np.abs(result.states[:, 1] - 2.075) < 0.1
    assert result.clearance >= 0.03
    assert result.states[inside, 4].max() < 0.33
    assert result.states[-1, 0] < 14


def test_without_min_margin_that_door_stays_shut():
    run(scene(doorway(0.58), (4, 0), ROUND, margin=0.1, patience=1), "blocked")


@pytest.mark.parametrize("path", [None, LINE])
def test_it_keeps_the_whole_margin_where_there_is_room(path):
    result, _ = run(scene([box(2, 0.27, 2.4, 1)], (4, 0), ROUND, margin=0.1, min_margin=0.03, path=path))
    assert result.clearance > 0.095


def test_a_search_prefers_a_wide_door_to_a_narrow_one():
    walls = [box(2, 0.29, 2.15, 1.0), box(2, -2, 2.15, -0.29), {"keep_in": box(-1, -2, 5, 2)}]
    assert run(scene(walls, (4, 0), ROUND, margin=0.1, min_margin=0.03))[0].clearance > 0.095


def test_min_margin_cannot_exceed_the_margin():
    with pytest.raises(InputError, match=r"min_margin \(0.2\) is above margin \(0.1\)"):
        ControlSettings(min_margin=0.2)


def costmap_of(loop, *extra):
    """The cells that a noisy scan's returns fall in, and those of further points."""
    scan = loop.simulator.scan(loop.scene.lidar)
    angles = scan.pose[2] + scan.angle_min + scan.angle_increment * np.arange(360)
    ends = np.asarray(scan.ranges) * np.exp(1j * angles)
    ends = np.append(ends[np.abs(ends) < 2.5] + complex(*scan.pose[:2]), extra)
    return Grid(np.histogram2d(ends.imag, ends.real, 200, [(-3.98, 6.02)] * 2)[0] > 0, 0.05, (-3.98, -3.98, 0))


def through_an_aisle(*extra):
    keys = {"margin": 0.1, "lidar": RING, "simulation": {"range_noise": 0.01}, "patience": 1}
    loop = Loop(
        scene([box(1, 0.36, 3, 2), box(1, -2, 3, -0.36), {"keep_in": box(-1, -2, 5, 2)}], (4, 0), ROUND, **keys)
    )
    loop.controller.set_path(LINE)
    while loop.controller.active and loop.simulator.time < 20:
        loop.controller.world.see_grid(costmap_of(loop, *extra), "costmap", window=True)
        loop.run(0.5)
    return loop


def test_cells_that_repeat_the_lidar_do_not_close_an_aisle():
    loop = through_an_aisle()
    assert loop.commands[-1].state == "reached"
    assert loop.simulator.time < 11


@pytest.mark.parametrize("y", [0.0, 0.24])
def test_a_cell_from_another_source_counts_in_full(y):
    loop = through_an_aisle(complex(2, y))
    assert loop.commands[-1].state == "blocked"
    assert loop.simulator.pose[0] < 1.9


def test_a_cell_counts_again_once_the_hit_in_it_is_gone():
    loop = Loop(scene([{"circle": [1.025, 0.025, 0.02]}, {"keep_in": box(-3, -3, 3, 3)}], robot=ROUND, lidar=RING))
    loop.controller.stop()
    world = loop.controller.world

    def has_the_cell():
        return np.isclose(world.nearby(1, 0, 0.5, 0, 0, 0).dots.discs[:, 2], 0.05 / math.sqrt(2)).any()

    for _ in range(3):
        loop.run(0.05)
    world.see_grid(Grid(np.ones((1, 1), bool), 0.05, (1, 0, 0)), "costmap")
    assert not has_the_cell()
    world.see_grid(Grid(np.ones((1, 1), bool), 0.05, (1, 0, 0)), "costmap", repeats=False)
    assert has_the_cell()
    world.see_grid(Grid(np.ones((1, 1), bool), 0.05, (1, 0, 0)), "costmap")
    world.forget_scans()
    assert has_the_cell()


@pytest.mark.parametrize("stub", [(0.01, 0.02), (-0.05, 0.0), (0.04, -0.04)])
def test_short_paths_at_the_goal_do_not_restart_the_last_turn(stub):
    loop = Loop(scene(robot=ROUND, start=(0.06, 0.03, 3.0), goal_tolerance=0.25, yaw_tolerance=0.25))
    while loop.controller.active and loop.simulator.time < 10:
        loop.controller.set_path([(stub[0] + 1e-3 * loop.simulator.time, stub[1], 0), (0, 0, 0)])
        loop.run(0.5)
    assert loop.commands[-1].state == "reached"
    assert np.abs(loop.velocities[:, 2]).sum() * 0.05 < 3.1
    assert np.abs(loop.velocities[:, 0]).max() < 0.02


def test_it_turns_round_for_a_path_without_backing():
    loop = Loop(scene(robot=ROUND, start=(0.05, 0.05, 2.6)))
    loop.controller.set_path(LINE)
    assert loop.run().state == "reached"
    assert loop.velocities[:, 0].min() > -1e-3


@pytest.mark.parametrize("jump", [0.4, -0.7])
@pytest.mark.parametrize("how", ["moved", "sent anew"])
def test_it_rejoins_a_path_gently_after_localisation_jumps(jump, how):
    loop = Loop(scene(robot=ROUND))
    loop.controller.set_path([[0, 0], [8, 0]])
    loop.run(3)
    if how == "moved":
        loop.controller.move_task(0.0, jump, 0.0)
    for second in range(10):
        if how == "sent anew":
            loop.controller.set_path([[second / 10, jump], [8, jump]])
        loop.run(1)
    assert np.abs(loop.velocities[:, 2]).max() < 0.75 and loop.velocities[20:, 0].min() > 0.45
    assert loop.simulator.pose[1] == pytest.approx(jump, abs=0.03)
    assert loop.run().state == "reached"
