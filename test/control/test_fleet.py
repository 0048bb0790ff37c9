"""Several robots, each with a controller of its own."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from cfs_planner import Controller, InputError, Odometry, Polygon, Robot, drive, load_scene
from cfs_planner.guidance.crossings import halt_for
from cfs_planner.guidance.turns import Turns
from cfs_planner.guidance.way_aside import WayAside
from cfs_planner.perception.intent import Intent
from cfs_planner.route.refuge import WIDEST, widths_along
from cfs_planner.sim.pilot import Pilot

from test.driving import Loop, scene
from test.oracle import box

AMR = {"footprint": box(-0.4, -0.3, 0.4, 0.3), "max_acceleration": 0.8}
KEYS = {"robot": AMR, "lidar": {"beams": 360, "range": 10}, "margin": 0.1, "patience": 15, "control_frequency": 10}
SILENT = {"lost": 1.0}


def aisle(width, length, start=4.5, **keys):
    """Two robots at its ends, each with its goal behind the other."""
    walls = [{"keep_in": box(-7, -2.5, 7, 2.5)}, box(-length / 2, width / 2, length / 2, 2.5)]
    walls.append(box(-length / 2, -2.5, length / 2, -width / 2))
    other = {"name": "west", "start": [start, 0, math.pi], "goal": [-5.5, 0]}
    return scene(walls, (5.5, 0), start=(-start, 0, 0), name="east", robots=[other], **KEYS | keys)


def driven(world, before=lambda name, controller: None):
    """The drive of each robot, its seconds, and its reasons."""
    reasons, seconds = {each.name: set() for each in world.members()}, {}

    def observe(simulator, controller, command):
        before(simulator.scene.name, controller)
        reasons[simulator.scene.name].add(command.reason)
        if command.state == "reached":
            seconds[simulator.scene.name] = simulator.time

    result = drive(world, observer=observe)
    assert (result.status, result.reason) == ("reached", "")
    assert result.clearance > 0.05
    return result.robots, seconds, reasons


@pytest.mark.parametrize(("radio", "side", "sign"), [(SILENT, "right", -1), ({}, "right", -1), ({}, "left", 1)])
def test_two_pass_where_there_is_room_each_on_its_side(radio, side, sign):
    drives, seconds, _ = driven(aisle(2.2, 6, radio=radio, keep_side=side))
    east, west = drives["east"].states, drives["west"].states
    abreast = np.abs(east[:, 1] - west[:, 1]).argmin()
    assert sign * (east[abreast, 2] - west[abreast, 2]) > 0.7
    assert max(seconds.values()) < 15


@pytest.mark.parametrize("first", ["east", "west"])
def test_the_higher_priority_takes_a_door_first_and_the_other_says_whom_it_waits_for(first):
    def prefer(name, controller):
        if name == first and not controller.settings.priority:
            controller.configure(controller.robot, replace(controller.settings, priority=1))

    _, seconds, reasons = driven(aisle(1.1, 1.5, radio={"delay": 0.3, "lost": 0.2}), prefer)
    second = next(name for name in seconds if name != first)
    assert seconds[first] < seconds[second] < 22
    assert f"giving way to {first}" in reasons[second]


@pytest.mark.parametrize("start", [1.2, 1.5, 1.8])
def test_one_backs_out_of_a_lane_in_which_both_are(start):
    """Its first refuge may lie inside a wall whose far side it has not seen."""
    drives, seconds, _ = driven(aisle(1.1, 5, start=start))
    assert min(each.states[:, 4].min() for each in drives.values()) < -0.2
    assert max(seconds.values()) < 35


def test_a_route_is_narrow_in_a_door_and_not_where_it_is_blocked():
    world = Controller(Robot(radius=0.3)).world
    for index, wall in enumerate([box(2, 0.5, 2.4, 5), box(2, -5, 2.4, -0.5), box(6, -5, 7, 5)]):
        world.see(index, Polygon(wall), 0.0)
    line = np.column_stack([np.arange(0, 10, 0.75), np.zeros(14)])
    widths = widths_along(line, world.standing((-6.0, -6.0, 16.0, 6.0)), 0.6)
    assert widths[:6].min() == pytest.approx(1.0, abs=0.05) and widths[6:].min() == WIDEST


def test_from_its_refuge_it_tells_of_the_way_that_it_came_without_loops():
    route, way = np.linspace((0.0, 0.0), (9.0, 0.0), 10), WayAside(0.75)
    for here in [(0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (3, 2), (4, 2), (3, 2), (2, 2), (1, 2), (0, 2)]:
        line = way.back(here, route)
    assert line[:6].tolist() == [[0, 2], [1, 2], [2, 2], [2, 1], [2, 0], [3, 0]]
    assert line[-1].tolist() == [9, 0]


@pytest.mark.parametrize("start", [(4.5, 0), (3, -1)])
def test_nobody_waits_for_one_that_waits_for_a_third(start):
    """Its route is opposed in the door, or crosses just before that."""
    me = Intent(name="me", token=1, time=0, outline=np.zeros((1, 2)), radius=0.3, plan=np.zeros((1, 3)))
    me = replace(me, route=np.linspace((0.0, 0.0, 1.0), (9.0, 0.0, 1.0), 13))
    route = np.linspace((*start, 1.0), (-4.5, 0.0, 1.0) if start[1] == 0 else (3.0, 8.0, 1.0), 13)
    other = replace(me, name="other", token=2, plan=np.array([[*start, 0.0]]), route=route, priority=1)

    def waits(other):
        turns = Turns(Controller(Robot(radius=0.3)).world)
        turns._choose_winners(me, [other], 0.1)
        return turns.yields or halt_for(me, [other], 0.3, 0.0) is not None

    assert waits(other) and not waits(replace(other, yields_to=(3,)))
    assert waits(replace(other, yields_to=(3,), waited=31)) == (start[1] == 0)


def test_four_take_turns_at_a_crossing():
    walls = [{"keep_in": box(-6, -6, 6, 6)}, *(box(a, b, a + 5, b + 5) for a in (-6, 1) for b in (-6, 1))]
    turns = [1j**k for k in range(4)]
    trips = [[[(p * turn).real, (p * turn).imag] for p in (-4.5 - 0.45j, 4.5 - 0.45j)] for turn in turns]
    robots = [{"start": [*a, k * math.pi / 2], "goal": b, "path": [a, b]} for k, (a, b) in enumerate(trips)]
    _, seconds, reasons = driven(scene(walls, **robots[0], robots=robots[1:], **KEYS))
    assert max(seconds.values()) < 17
    assert any(reason.startswith("giving way to robot") for each in reasons.values() for reason in each)


def test_the_bundled_warehouse_is_driven():
    assert len(driven(load_scene("warehouse"))[1]) == 4


def standing(name, x, y, now=0.0):
    """The intent of an idle robot."""
    controller = Controller(scene(**KEYS).robot)
    controller.step(now, Odometry(now, (x, y, 0.0), (0.0, 0.0, 0.0)))
    return pickle.loads(pickle.dumps(controller.intent(name)))


def test_an_idle_robot_is_known_to_stand_and_is_driven_round_without_a_sensor():
    loop, other = Loop(scene(robot=AMR)), standing("parked", 2.5, 0)
    assert (len(other.route), len(np.unique(other.plan, axis=0))) == (0, 1)
    while loop.controller.active and loop.simulator.time < 20:
        loop.controller.world.see_intent(replace(other, time=loop.simulator.time))
        loop.run(0.2)
        x, y, _ = loop.simulator.pose
        assert abs(x - 2.5) > 0.7 or abs(y) > 0.6
    assert loop.commands[-1].state == "reached"


@pytest.mark.parametrize("wrong", [(0.0, 0.25, 0.0), (0.5, -0.8, 1.0), (0.0, 30.0, 0.0)])
def test_an_intent_that_is_misplaced_or_claims_to_leave_hides_nothing(wrong):
    pilot, other = Pilot(scene([box(2.1, -0.3, 2.9, 0.3)], **KEYS)), standing("liar", 0, 0)
    plan = np.add((2.5, 0.0, 0.0), wrong) + np.outer(np.arange(13), (0.0, 0.25, 0.0))
    while pilot.controller.active and pilot.simulator.time < 15:
        pilot.controller.world.see_intent(replace(other, time=pilot.simulator.time, plan=plan, route=plan))
        pilot.step()
        pilot.advance()
    assert pilot.simulator.clearance > 0.05
    assert pilot.simulator.pose[0] > 1


def test_a_robot_that_the_lidar_and_its_intent_both_show_counts_once():
    counts = []

    def count(name, controller):
        if name == "east" and len(controller.world.movers) and len(controller.world.neighbours):
            time = controller.world.neighbours.within(0, 0, 20)[0].time
            counts.append(len(controller.world.nearby(0, 0, 10, time + 0.2, 3, 0.1).moving.info))

    driven(aisle(4.0, 1), count)
    assert len(counts) > 30
    assert np.mean(np.equal(counts, 1)) > 0.8


def test_repeats_echoes_and_old_intents_change_nothing_and_namesakes_both_count():
    controller, one, two = Controller(scene().robot), standing("same", 2, 0, 1.0), standing("same", 0, 3, 1.0)
    controller.step(1.0, Odometry(1.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)))
    late, far = replace(one, time=0.5).moved(5, 0, 0), standing("far", 50, 0, 1.0)
    for intent in (one, two, one, late, far, controller.intent("same")):
        controller.world.see_intent(intent)
    assert [each.pose[:2] for each in controller.world.neighbours.within(0, 0, 100)] == [(2, 0), (0, 3)]
    controller.step(3.0, Odometry(3.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)))
    assert not len(controller.world.neighbours)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"plan": np.full((3, 3), np.nan)}, "plan: point 0: nan is not a finite"),
        ({"plan": np.zeros((5000, 3))}, "plan: 5000 points are more than"),
        ({"plan": np.array([[0, 0, 0], [9.0, 0, 0]])}, "faster than"),
        ({"radius": 500.0}, "must reach from 0 to 20 m"),
        ({"name": "a\nb"}, "name: expected"),
    ],
)
def test_a_malformed_intent_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        Controller(scene().robot).world.see_intent(replace(standing("odd", 1, 1), **change))


def test_two_robots_of_a_scene_cannot_share_a_name():
    with pytest.raises(InputError, match="two have the name 'east'"):
        replace(aisle(2, 2), robots=[{"name": "east", "start": [1, 1], "goal": [2, 2]}])
