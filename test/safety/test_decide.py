"""The gate alone: it is handed plans that no optimiser has made."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from cfs_planner import Polygon
from cfs_planner.geometry.lane import ANYWHERE
from cfs_planner.robot.plans import rolled_out
from cfs_planner.safety import gate

from test.driving import CAR, LIDAR, Loop, scene
from test.oracle import box, broken_limit, convex_polygon, posed
from test.robots import outline_of, sampled

TIMES = np.linspace(0, 3, 31)


def under_way(robot=None, **keys):
    """A loop whose robot has shown its brakes, and now drives along x at 1 m/s."""
    loop = Loop(scene(goal=(2, 0), robot=robot, **keys))
    loop.run()
    loop.controller.set_goal((50, 0))
    loop.run(1.5)
    return loop


def situation_of(loop, *polygons):
    """With these polygons, placed from the robot's position."""
    controller, simulator = loop.controller, loop.simulator
    for key, polygon in enumerate(polygons):
        controller.world.see(key, Polygon(np.add(polygon, simulator.pose[:2])), simulator.time)
    controller._estimator.observe(simulator.time, simulator.odometry())
    return controller._look(controller._estimator.estimate(simulator.time, "", lambda pose, offset: offset), 5.0)


def decided(loop, situation, velocities):
    wish = np.c_[TIMES, np.zeros((31, 3)), np.broadcast_to(velocities, (31, 3)), np.zeros(31)]
    plan = rolled_out(situation.limits, situation.estimate.state, wish, 0.0, TIMES)
    return gate.decide(situation, gate.Proposal(plan, ANYWHERE, False), loop.controller._last)


@pytest.mark.parametrize("robot", [None, {"drive": "omni"}, CAR])
def test_whatever_is_proposed_a_plan_that_passes_is_clear_within_the_limits_and_ends_at_rest(robot):
    loop, rng, overruled = under_way(robot), np.random.default_rng(0), 0
    for _ in range(25):
        polygons = [convex_polygon(rng, rng.uniform((1.6, -1.5), (3, 1.5)), 0.4) for _ in range(4)]
        decision = decided(loop, situation_of(loop, *polygons), rng.normal((1, 0, 0), 0.6, (31, 3)))
        obstacles = shapely.union_all([shapely.Polygon(p + loop.simulator.pose[:2]) for p in polygons])
        poses, outline = sampled(decision.plan, 100)[2], outline_of(loop.scene.robot)
        assert decision.passed and not decision.plan[-1, 4:7].any()
        assert min(obstacles.distance(posed(outline, pose)) for pose in poses) > 2 / 3 * 0.05
        assert broken_limit(loop.scene.robot, np.array([loop.commands[-1].velocity, decision.velocity]), 0.05) is None
        overruled += bool(decision.proposal.breach)
    assert 5 < overruled < 25


def test_a_plan_into_a_far_wall_is_cut_short_and_its_head_is_kept():
    loop = under_way()
    decision = decided(loop, situation_of(loop, box(2.5, -3, 3, 3)), (1, 0, 0))
    assert (decision.proposal.breach, decision.passed, decision.velocity[0]) == ("obstacle", True, pytest.approx(1))
    assert 2.0 < decision.plan[-1, 1] - loop.simulator.pose[0] < 2.5 - 0.3 - 0.05


@pytest.mark.parametrize("worse", [{"hold": 0.5}, {"braking": 0.5}], ids=["late cycles", "weak brakes"])
def test_it_brakes_sooner_in_a_worse_case(worse):
    loop = under_way()
    situation = situation_of(loop, box(0.95, -3, 2, 3))
    assert decided(loop, situation, (1, 0, 0)).velocity[0] == pytest.approx(1)
    situation = situation._replace(estimate=situation.estimate._replace(**worse))
    assert decided(loop, situation, (1, 0, 0)).velocity[0] < 0.95


def test_it_does_not_speed_up_into_what_it_has_not_seen():
    loop = under_way(lidar=LIDAR)
    situation = situation_of(loop)
    short = situation._replace(sight=situation.sight._replace(ranges=np.minimum(situation.sight.ranges, 0.62)))
    assert decided(loop, short, (1, 0, 0)).proposal.breach == "unseen"
    allowed = short._replace(settings=replace(short.settings, unseen_speed=1.0))
    assert not decided(loop, allowed, (1, 0, 0)).proposal.breach


def test_after_a_fault_nothing_but_a_stop_is_considered():
    loop = under_way()
    decision = decided(loop, situation_of(loop)._replace(fault="the bumper"), (1, 0, 0))
    assert decision.proposal is None and decision.velocity[0] == pytest.approx(1 - 1.5 * 0.05, abs=2e-3)
