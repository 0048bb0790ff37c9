import pytest

from cfs_planner import InputError
from cfs_planner.setup import read_nav2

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
