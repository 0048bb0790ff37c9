import pytest

from cfs_planner import InputError
from cfs_planner.setup import read_nav2
from cfs_planner.setup.costmap import only_repeats_sensors
from cfs_planner.setup.section import Section

OURS = "cfs_planner::Controller"
MPPI, DWB = "nav2_mppi_controller::MPPIController", "dwb_core::DWBLocalPlanner"
PURSUIT = "nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController"
GRACEFUL, TEB = "nav2_graceful_controller::GracefulController", "teb_local_planner::TebLocalPlannerROS"
SHIM = "nav2_rotation_shim_controller::RotationShimController"
WIDE = {"max_velocity": [2, 2, 3], "min_velocity": [-2, -2, -3], "max_accel": [4, 4, 5], "max_decel": [-4, -4, -5]}
HYBRID = {"GridBased.plugin": "nav2_smac_planner::SmacPlannerHybrid", "GridBased.minimum_turning_radius": 1.3}


def read(plugin=OURS, keys=None, server=None, **nodes):
    own = {f"FollowPath.{key}": value for key, value in ({"plugin": plugin} | (keys or {})).items()}
    return read_nav2({"controller_server": own | (server or {}), "local_costmap": {"robot_radius": 0.2}, **nodes})


def limits(reading):
    names = ["speed", "reverse_speed", "yaw_rate", "acceleration", "deceleration", "yaw_acceleration"]
    return [reading.values[f"robot.max_{name}"] for name in names]


@pytest.mark.parametrize("switched", [False, True])
@pytest.mark.parametrize(
    ("plugin", "keys", "expected"),
    [
        (MPPI, {"vx_max": 0.7, "vx_min": -0.2, "wz_max": 1.1, "ax_min": -0.6}, [0.7, 0.2, 1.1, 3, 0.6, 3.5]),
        (MPPI, {"vx_max": 0.3, "ax_max": 9}, [0.3, 0.3, 1.9, 4, 3, 3.5]),
        (MPPI, {"vx_min": 0.1}, [0.5, 0, 1.9, 3, 3, 3.5]),
        (DWB, {"max_vel_x": 0.9, "max_speed_xy": 0.6, "decel_lim_theta": -1.5}, [0.6, 0, 3, 4, 4, 1.5]),
        (DWB, {"max_vel_x": 0.9, "min_vel_x": -0.1, "max_speed_xy": -1, "acc_lim_x": 0.3}, [0.9, 0.1, 3, 0.3, 4, 5]),
        (PURSUIT, {"desired_linear_vel": 0.8, "cancel_deceleration": 1.0}, [0.8, 0, 1.8, 4, 4, 3.2]),
        (PURSUIT, {"allow_reversing": True, "use_rotate_to_heading": False}, [0.5, 0.5, 3, 4, 4, 5]),
        (PURSUIT, {"max_linear_vel": 1.2, "use_dynamic_window": True}, [1.2, 0, 1.8, 2.5, 2.5, 3.2]),
        (GRACEFUL, {"v_linear_max": 0.4, "v_angular_max": 0.8}, [0.4, 0, 0.8, 4, 4, 5]),
        (GRACEFUL, {"allow_backward": True}, [0.5, 0.5, 1, 4, 4, 5]),
        (TEB, {"max_vel_x": 0.6, "acc_lim_x": 0.7, "dt_ref": 0.3, "wheelbase": 1}, [0.6, 0.2, 0.3, 0.7, 0.7, 0.5]),
        (SHIM, {"primary_controller": MPPI, "rotate_to_heading_angular_vel": 0.6}, [0.5, 0.35, 0.6, 3, 3, 3.5]),
        (SHIM, {"primary_controller.plugin": MPPI, "primary_controller.vx_max": 0.9}, [0.9, 0.35, 1.9, 3, 3, 3.5]),
    ],
)
def test_the_tightest_limits_count_also_once_the_plugin_line_is_ours(plugin, keys, expected, switched):
    reading = read(OURS if switched else plugin, keys, velocity_smoother=WIDE)
    assert limits(reading) == expected
    assert reading.values["robot.drive"] == "differential"
    assert reading.sources.keys() == reading.values.keys()


def test_own_parameters_win_also_over_what_contradicts_them():
    own = {"robot.footprint": "[[1, 0], [0, 1], [0, -1]]", "robot.max_speed": 3.0, "robot.max_acceleration": 0.2}
    own |= {"robot.drive": "omni", "margin": 0.3}
    robot, control, _ = read(keys=own, velocity_smoother=WIDE, planner_server=HYBRID).settings()
    assert (robot.drive, robot.radius, robot.max_speed, control.margin) == ("omni", None, 3, 0.3)
    assert robot.max_deceleration is None


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("margn", "margin"),
        ("max_speed", "robot.max_speed"),
        ("robot.speed", "robot.m.._speed"),
        ("robt.drive", "robot"),
    ],
)
def test_a_misspelling_of_ours_is_refused(key, meant):
    with pytest.raises(InputError, match=f"FollowPath: unknown parameter '{key}'; did you mean '{meant}"):
        read(keys={key: 1.0})


def test_reading_again_compares_no_spellings_which_would_cost_the_plugin_a_cycle(monkeypatch):
    first = read(keys={"vx_max": 0.4, "batch_size": 2000})
    monkeypatch.setattr("cfs_planner.setup.nav2.get_close_matches", lambda *_, **__: pytest.fail("compared again"))
    assert read(keys={"vx_max": 0.4, "batch_size": 2000}).values == first.values


LATTICE = {"GridBased.plugin": "nav2_smac_planner/SmacPlannerLattice"}
NO_PIVOT = {"use_rotate_to_heading": False}


@pytest.mark.parametrize(
    ("plugin", "keys", "planner", "radius"),
    [
        (MPPI, {"motion_model": "Ackermann", "AckermannConstraints.min_turning_r": 0.8}, HYBRID, 0.8),
        (MPPI, {"motion_model": "Ackermann"}, HYBRID, 1.3),
        (MPPI, {"motion_model": "Ackermann"}, {}, 0.2),
        (MPPI, {"motion_model": "m", "m.plugin": "mppi::AckermannMotionModel", "m.min_turning_r": 2}, {}, 2),
        (MPPI, {"motion_model": "DiffDrive", "AckermannConstraints.min_turning_r": 0.8}, HYBRID, 0),
        (TEB, {"min_turning_radius": 0.9, "max_vel_x": 1}, {}, 0.9),
        (PURSUIT, NO_PIVOT, HYBRID, 1.3),
        (PURSUIT, NO_PIVOT, LATTICE | {"GridBased.lattice_filepath": "/a/1m_turning_radius/ackermann/o.json"}, 1),
        (PURSUIT, NO_PIVOT, LATTICE | {"GridBased.lattice_filepath": "/a/1m_turning_radius/diff/o.json"}, 0),
        (PURSUIT, NO_PIVOT, {}, 0),
        (SHIM, NO_PIVOT | {"primary_controller": PURSUIT}, HYBRID, 0),
        (DWB, {"max_vel_x": 1}, HYBRID, 0),
        (OURS, {}, HYBRID, 1.3),
    ],
)
def test_a_car_is_told_by_its_controller_or_by_its_paths(plugin, keys, planner, radius):
    for each in (plugin, OURS):
        robot = read(each, keys, planner_server=planner).settings().robot
        assert (robot.drive, robot.min_turning_radius) == ("ackermann" if radius else "differential", radius)


def test_a_pure_pursuit_on_a_cars_paths_drives_a_car_unless_the_robot_is_round():
    oblong = read(PURSUIT, planner_server=HYBRID, local_costmap={"footprint": "[[1, 0], [0, 0.3], [0, -0.3]]"})
    assert oblong.values["robot.drive"] == "ackermann" and any("may pivot" in line for line in oblong.assumed)
    assert read(PURSUIT, planner_server=HYBRID).values["robot.drive"] == "differential"


@pytest.mark.parametrize(
    ("keys", "smoother", "drive"),
    [
        ({"motion_model": "Omni", "ay_max": 0.4}, WIDE, "omni"),
        ({"motion_model": "Omni", "vy_max": 0.2, "ay_max": 0.4}, WIDE, "omni"),
        ({"motion_model": "Omni"}, {"use_sim_time": False}, "differential"),
        ({"vx_max": 0.5, "vy_max": 0.5}, WIDE, "differential"),
    ],
)
def test_it_goes_sideways_only_if_everything_allows_that(keys, smoother, drive):
    robot = read(MPPI, keys, velocity_smoother=smoother).settings().robot
    assert (robot.drive, robot.max_speed) == (drive, 0.5)
    assert (robot.max_acceleration == 0.4) == (drive == "omni")
    assert robot.max_sideways_speed == (0.2 if keys.get("vy_max") == 0.2 else None)


@pytest.mark.parametrize("plugin", ["graceful_controller/GracefulControllerROS", "acme::MppiLike", "acme::Drive", OURS])
def test_a_stated_limit_holds_whatever_the_plugin_is_called(plugin):
    keys = {"max_vel_x": 0.35, "max_vel_theta": 0.7, "acc_lim_x": 0.4, "acc_lim_theta": 0.8, "max_lateral_accel": 0.3}
    reading = read(plugin, keys)
    assert limits(reading) == [0.35, 0, 0.7, 0.4, 0.4, 0.8]
    assert reading.values["robot.max_lateral_acceleration"] == 0.3


def test_the_keys_of_an_unknown_controller_are_read_by_their_words_or_named():
    keys = {"maxLinearVelocity": 0.9, "max_reverse_speed": 0.1, "limits.max_yaw_rate": 0.6, "max_linear_jerk": 2}
    keys |= {"max_acceleration": 0.3, "max_deceleration": 0.5, "max_angular_acceleration": 0.7}
    reading = read("acme::Drive", keys | {"max_docking_speed": 0.05, "max_vel_weight": 0.01, "max_iterations": 3})
    assert (limits(reading), reading.values["robot.max_jerk"]) == ([0.9, 0.1, 0.6, 0.3, 0.5, 0.7], 2)
    assert [line.split()[1] for line in reading.assumed if "not taken" in line] == [
        "controller_server.FollowPath.max_docking_speed"
    ]


def test_a_limit_that_a_known_controller_does_not_read_is_named():
    reading = read(MPPI, {"vx_max": 0.7, "max_vel_x": 0.26})
    assert limits(reading)[0] == 0.7
    assert any("max_vel_x is 0.26, and is not taken" in line for line in reading.assumed)


def test_nested_and_odd_keys_are_taken_or_named():
    keys = {"linear.x.max_velocity": 0.3, "angular.z.max_velocity": 0.1, "robot.max_acceleration": 0.2, "amax": 0.4}
    reading = read("acme::Drive", keys | {"max_velocity": [0.1, 0, 0.2], "max_operational_speed": 0.1})
    robot = reading.settings().robot
    assert (robot.max_speed, robot.max_yaw_rate, robot.max_acceleration) == (0.3, 0.1, 0.2)
    assert sum("not taken" in line for line in reading.assumed) == 2
    assert limits(read(OURS, {"vx_max": 0.5, "batch_size": 9, "allow_reversing": False}))[1] == 0
    assert not any("not taken" in line for line in read(MPPI, {"vy_max": 0.5, "ay_max": 3.0}).assumed)


def test_0_means_0():
    assert read(MPPI, {"motion_model": "Omni", "wz_max": 0.0}).settings().robot.max_yaw_rate == 0
    for key, words in (("wz_max", "could not steer"), ("vx_max", "could not drive"), ("ax_max", "could not set off")):
        with pytest.raises(InputError, match=f"{key} is 0, so the robot {words}"):
            read(MPPI, {key: 0.0})
    assert read(OURS, {"wz_max": 0.0, "robot.max_yaw_rate": 0.4}).settings().robot.max_yaw_rate == 0.4
    assert any("decel_lim_x is 0" in line for line in read(DWB, {"decel_lim_x": 0.0}).assumed)


@pytest.mark.parametrize(
    ("frame", "kept"), [("cart_base_link", "cart_base_link"), ("one/base_link", "one/base_link"), ("/base_link", None)]
)
def test_a_prefixed_frame_is_kept(frame, kept):
    assert read(local_costmap={"robot_radius": 0.2, "robot_base_frame": frame}).values.get("base_frame") == kept


def test_a_lidar_that_the_costmap_names_is_required_whatever_its_topic():
    costmap = {"robot_radius": 0.2, "obstacle_layer.observation_sources": "scan", "obstacle_layer.scan.topic": "scan"}
    assert read(local_costmap=costmap).settings().node.require_scan
    assert not read(OURS, {"scan_topics": [""]}, local_costmap=costmap).settings().node.require_scan


@pytest.mark.parametrize(("enabled", "repeats"), [(False, True), (True, False)])
def test_only_a_filter_that_is_enabled_makes_every_cell_count(enabled, repeats):
    costmap = {"plugins": ["voxel"], "voxel.plugin": "nav2_costmap_2d::VoxelLayer", "filters": ["keepout"]}
    costmap |= {"keepout.plugin": "nav2_costmap_2d::KeepoutFilter", "keepout.enabled": enabled}
    assert only_repeats_sensors(Section("local_costmap", costmap)) == repeats


def test_layers_and_filters_that_are_not_read_are_named():
    costmap = {"plugins": ["inflation_layer", "terrain", "off"], "filters": ["keepout"], "robot_radius": 0.2}
    costmap |= {"terrain.plugin": "acme::SlopeLayer", "off.plugin": "acme::Other", "off.enabled": False}
    named = [line.split()[3] for line in read(local_costmap=costmap).assumed if line.startswith("costmap")]
    assert named == ["local_costmap.terrain", "local_costmap.keepout"]


def test_an_acceleration_that_says_nothing_of_the_base_is_not_believed():
    unstated, wild = read(MPPI), read(DWB, {"max_vel_x": 1, "acc_lim_x": 10, "decel_lim_x": -10})
    assert (limits(unstated)[3:], limits(wild)[3:5]) == ([1, 1, 2], [2.5, 2.5])
    assert all(any(line.startswith("robot.max_deceleration") for line in r.assumed) for r in (unstated, wild))


def test_the_named_controller_is_read_and_the_servers_settings_with_it():
    server = {"controller_plugins": ["FollowPath", "Slow"], "Slow.plugin": OURS, "Slow.max_vel_x": 0.1}
    server |= {"goal_checker_plugins": ["near"], "near.xy_goal_tolerance": 0.03, "controller_frequency": 5}
    smoother = WIDE | {"deadband_velocity": [0.02, 0, 0.1]}
    robot, control, _ = read_nav2({"controller_server": server, "velocity_smoother": smoother}, "Slow").settings()
    assert (robot.max_speed, robot.min_speed, robot.min_yaw_rate) == (0.1, 0.02, 0.1)
    assert (control.goal_tolerance, control.control_frequency) == (0.03, 10)


def test_sensors_are_the_marking_sources_of_the_layers_in_use():
    costmap = {"plugins": ["a", "box", "off"], "box.plugins": ["v"], "off.enabled": False}
    costmap |= {"off.observation_sources": "x", "unused.observation_sources": "y"}
    costmap |= {"a.observation_sources": "rear  front again wipe", "a.front.topic": "<robot_namespace>/scan"}
    costmap |= {"a.again.topic": "scan", "a.wipe.marking": False}
    costmap |= {"box.v.observation_sources": "c", "box.v.c.topic": "/depth", "box.v.c.data_type": "PointCloud2"}
    costmap |= {"box.v.c.min_obstacle_height": 0.2, "box.v.c.max_obstacle_height": 3, "box.v.max_obstacle_height": 1.5}
    node = read(local_costmap=costmap).settings().node
    assert (node.scan_topics, node.cloud_topics, tuple(node.band)) == (("rear", "scan"), ("/depth",), (0.2, 1.5, 4))
    assert any("a.rear names no topic" in line for line in read(local_costmap=costmap).assumed)
    assert read(local_costmap=costmap | {"plugins": ["box"]}).settings().node.scan_topics == ()


def test_a_changed_odometry_topic_outranks_a_stock_one():
    reading = read(server={"odom_topic": "odom"}, bt_navigator={"odom_topic": "/fused"})
    assert (reading.values["odom_topic"], reading.sources["odom_topic"]) == ("/fused", "bt_navigator.odom_topic")


def test_the_outline_is_without_padding_and_a_crossed_one_is_mended():
    reading = read(local_costmap={"footprint": "[ [1e0,.5], [-1,-.5], [1,-.5], [-1,.5] ]", "footprint_padding": 0.2})
    assert sorted(reading.settings().robot.footprint) == [(-1, -0.5), (-1, 0.5), (1, -0.5), (1, 0.5)]
    assert (reading.padding, "margin" in reading.values) == (0.2, False)
    assert any("0.2 m of clearance" in line for line in reading.assumed)


@pytest.mark.parametrize(
    ("nodes", "words"),
    [
        ({"velocity_smoother": {"max_velocity": [1, 2]}}, "max_velocity: expected three numbers"),
        ({"velocity_smoother": {"max_accel": 1.0}}, "max_accel: expected a list of numbers"),
        ({"local_costmap": {"footprint": "[[1, 2]]"}}, "local_costmap.footprint: expected three or more points"),
        ({"local_costmap": {"robot_radius": "0,3"}}, "local_costmap.robot_radius: .* decimal comma"),
        ({"controller_server": {"FollowPath.vx_max": "$(var v)"}}, "FollowPath.vx_max: expected a number"),
        ({"controller_server": {"FollowPath.margin": -1}}, "parameters: margin: must be at least 0"),
    ],
)
def test_what_cannot_be_read_is_named(nodes, words):
    with pytest.raises(InputError, match=words):
        read_nav2(nodes)
