"""The messages between RViz and the two nodes."""

import math

import pytest
from geometry_msgs.msg import Point, PointStamped, Twist
from nav_msgs.msg import OccupancyGrid
from visualization_msgs.msg import InteractiveMarkerFeedback, InteractiveMarkerUpdate, MarkerArray
from visualization_msgs.srv import GetInteractiveMarkers

from cfs_planner.ros.convert import header
from cfs_planner.ros.inputs.inbox import profile
from cfs_planner.ros.simulation.processes import SIMULATOR, running

from test.ros.rig import drawn, grid, marker, markers, written


def place(item):
    return item.pose.position.x, item.pose.position.y


def test_a_goal_in_an_obstacle_is_drawn_and_explained(rig):
    shown = rig.inbox("cfs_planner/status", MarkerArray)
    rig.send("obstacles", markers(marker(at=(1.5, 0.5, 0))))
    rig.go(1.5, 0.5)
    rig.until(lambda: "the robot does not fit at the goal" in written(shown))
    assert place(*drawn(shown, "goal")) == (1.5, 0.5)
    rig.until(lambda: math.dist(place(*drawn(shown, "robot")), rig.pose[:2]) < 0.02)


def test_the_stop_button_stands_by_the_goal_while_there_is_a_task_and_stops_it(rig):
    updates = rig.inbox("cfs_planner/stop_button/update", InteractiveMarkerUpdate)
    rig.until(lambda: not rig.call("stop_button/get_interactive_markers", GetInteractiveMarkers).markers)
    rig.cruise()
    (button,) = rig.until(lambda: rig.call("stop_button/get_interactive_markers", GetInteractiveMarkers).markers)
    assert 0.3 < math.dist(place(button), (100, 0)) < 1.5
    press = InteractiveMarkerFeedback(marker_name=button.name, event_type=InteractiveMarkerFeedback.MOUSE_DOWN)
    rig.send("cfs_planner/stop_button/feedback", press)
    rig.says("stopped: STOP was clicked")
    rig.falls_silent()
    rig.until(lambda: len(updates) > 1 and updates[-1].erases == [button.name])
    assert updates[-1].seq_num == updates[-2].seq_num + 1  # RViz starts over after a gap


def test_the_map_display_gets_a_speck_and_then_the_map(rig):
    maps = []
    rig.node.create_subscription(OccupancyGrid, "cfs_planner/map", maps.append, profile(5, latched=True))
    rig.until(lambda: maps)
    assert (list(maps[0].data), maps[0].header.frame_id) == ([-1], "odom")
    rig.send("map", grid([[0, 100, 0]], origin=(50, 50, 0)), latched=True)
    rig.until(lambda: list(maps[-1].data) == [0, 100, 0])


@pytest.mark.parametrize("lidar", ["", ", lidar: {beams: 90}"])
def test_a_click_drops_an_obstacle_a_second_takes_it_away_and_contact_is_shown(shared, lidar, tmp_path):
    (tmp_path / "scene.yaml").write_text(f"{{start: [0, 0], goal: [3, 0], robot: {{radius: 0.3}}{lidar}}}")
    space = f"/dropping{len(lidar)}"
    world = shared.inbox(f"{space}/cfs_simulator/world", MarkerArray)
    shapes = world if lidar else shared.inbox(f"{space}/obstacles", MarkerArray)

    def click(x, y):
        shared.send(f"{space}/clicked_point", PointStamped(header=header(0, "odom"), point=Point(x=x, y=y, z=-0.1)))

    with running(SIMULATOR, {"scene": str(tmp_path / "scene.yaml")}, ["-r", f"__ns:={space}", "-r", "/tf:=tf"]):
        shared.until(lambda: drawn(world, "floor"), 120)
        click(2.0, 1.0)
        assert place(*shared.until(lambda: drawn(shapes, "scene"))) == (2.0, 1.0)
        click(2.1, 1.0)
        shared.until(lambda: not drawn(shapes, "scene"))
        assert not written(world)
        click(0.5, 0.0)
        shared.until(lambda: written(world) == "CONTACT: the robot touched a fixed obstacle")


def test_a_scene_with_a_track_waits_for_the_first_command(shared, tmp_path):
    walker = "{circle: [0, 0, 0.2], track: [[0, 5, 5], [100, 105, 5]]}"
    (tmp_path / "scene.yaml").write_text(f"{{start: [0, 0], goal: [3, 0], obstacles: [{walker}]}}")
    shapes = shared.inbox("/tracked/obstacles", MarkerArray)
    parameters = {"scene": str(tmp_path / "scene.yaml"), "enable_stamped_cmd_vel": False}
    with running(SIMULATOR, parameters, ["-r", "__ns:=/tracked", "-r", "/tf:=tf"]):
        shared.until(lambda: len(shapes) > 10, 120)
        assert place(*drawn(shapes, "scene")) == pytest.approx((5, 5))
        shared.send("/tracked/cmd_vel", Twist())
        shared.until(lambda: place(*drawn(shapes, "scene"))[0] > 5.2)
