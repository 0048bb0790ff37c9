"""Generates message packages that are the same on the wire as Jazzy's, where the ROS wheels lack them.

`nav2_msgs` also holds the action as Humble and Lyrical define it, under other names.
"""

import ctypes
import hashlib
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from importlib.util import find_spec
from pathlib import Path

GOAL = ["nav_msgs/Path path", "string controller_id", "string goal_checker_id"]
RESULT = ["std_msgs/Empty result", "uint16 error_code", "string error_msg"]
FEEDBACK = ["float32 distance_to_goal", "float32 speed"]
TRACKING = [
    "std_msgs/Header header",
    "float32 position_tracking_error",
    "float32 heading_tracking_error",
    "uint32 current_path_index",
    "geometry_msgs/PoseStamped robot_pose",
    *FEEDBACK,
    "float32 remaining_path_length",
]
NAV2 = {
    "action/FollowPath.action": [*GOAL, "string progress_checker_id", "---", *RESULT, "---", *FEEDBACK],
    "action/FollowPathHumble.action": [*GOAL, "---", RESULT[0], "---", *FEEDBACK],
    "action/FollowPathLyrical.action": [
        *GOAL,
        "string progress_checker_id",
        "string path_handler_id",
        "---",
        *RESULT,
        "---",
        "TrackingFeedback tracking_feedback",
    ],
    "msg/SpeedLimit.msg": ["std_msgs/Header header", "bool percentage", "float64 speed_limit"],
    "msg/TrackingFeedback.msg": TRACKING,
}
HEADER = "std_msgs/Header header"
VISION = {
    "msg/Detection3DArray.msg": [HEADER, "Detection3D[] detections"],
    "msg/Detection3D.msg": [HEADER, "ObjectHypothesisWithPose[] results", "BoundingBox3D bbox", "string id"],
    "msg/BoundingBox3D.msg": ["geometry_msgs/Pose center", "geometry_msgs/Vector3 size"],
    "msg/ObjectHypothesisWithPose.msg": ["ObjectHypothesis hypothesis", "geometry_msgs/PoseWithCovariance pose"],
    "msg/ObjectHypothesis.msg": ["string class_id", "float64 score"],
}
OBJECT = [
    HEADER,
    "uint32 id",
    "uint8 detection_level",
    "bool object_classified",
    *(f"geometry_msgs/{name} {name.lower()}" for name in ("Pose", "Twist", "Accel", "Polygon")),
    "shape_msgs/SolidPrimitive shape",
    "uint8 classification",
    "uint8 classification_certainty",
    "uint32 classification_age",
]
PACKAGES = {
    "nav2_msgs": NAV2,
    "tf2_msgs": {"msg/TFMessage.msg": ["geometry_msgs/TransformStamped[] transforms"]},
    "vision_msgs": VISION,
    "derived_object_msgs": {"msg/ObjectArray.msg": [HEADER, "Object[] objects"], "msg/Object.msg": OBJECT},
}


def files_of(package):
    return {
        **{name: "\n".join(lines) + "\n" for name, lines in PACKAGES[package].items()},
        "package.xml": f"""<package format="3"><name>{package}</name><version>0.0.0</version>
        <description>For tests</description>
        <maintainer email="tests@cfs-planner.example">Tests</maintainer><license>Apache-2.0</license>
        <member_of_group>rosidl_interface_packages</member_of_group></package>""",
        "CMakeLists.txt": f"""cmake_minimum_required(VERSION 3.20)
        project({package})
        foreach(name ament_cmake rosidl_default_generators action_msgs geometry_msgs nav_msgs shape_msgs std_msgs)
          find_package(${{name}} REQUIRED)
        endforeach()
        rosidl_generate_interfaces({package} {" ".join(PACKAGES[package])}
          DEPENDENCIES action_msgs geometry_msgs nav_msgs shape_msgs std_msgs)
        ament_package()""",
    }


def prefix_of(package):
    return Path(sys.prefix, "test_interfaces", hashlib.sha256(repr(files_of(package)).encode()).hexdigest()[:12])


def generate():
    """Build each package once for this virtual environment, if that has the generators and not the real one."""
    if Path(sys.prefix, "share/rosidl_default_generators").exists():
        for package in PACKAGES:
            if not (prefix_of(package) / "done").exists() and not find_spec(package):
                build(package, prefix_of(package))


def build(package, prefix):
    for file in Path(sys.prefix, "share").rglob("*.cmake"):  # the wheels name the Python that they were built with
        text = file.read_text()
        mended = re.sub(r"/opt/python/[^/]+/lib/python[\d.]+/site-packages", sysconfig.get_path("purelib"), text)
        mended = re.sub(r"/opt/python/[^/]+/include/python[\d.]+", sysconfig.get_path("include"), mended)
        if mended != text:
            file.write_text(mended)
    path = f"{sys.prefix}/bin:{os.environ['PATH']}"
    environment = os.environ | {"AMENT_PREFIX_PATH": sys.prefix, "CMAKE_PREFIX_PATH": sys.prefix, "PATH": path}
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files_of(package).items():
            Path(folder, name).parent.mkdir(exist_ok=True)
            Path(folder, name).write_text(text)
        options = [f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPython3_EXECUTABLE={sys.executable}", "-DBUILD_TESTING=OFF"]
        for command in (
            ["cmake", "-B", "build", *options],
            ["cmake", "--build", "build", "-j", "2", "--target", "install"],
        ):
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
            if done.returncode:
                raise RuntimeError(
                    f"Generating {package} failed; it needs a C++ compiler.\n{done.stdout[-2000:]}{done.stderr[-3000:]}"
                )
    (prefix / "done").touch()


def activate():
    """Make the generated packages importable here and in child processes."""
    for package in PACKAGES:
        if not ((prefix := prefix_of(package)) / "done").exists():
            continue
        site = str(next(prefix.rglob(f"{package}/__init__.py")).parent.parent)
        sys.path.append(site)
        for name, folder in (("PYTHONPATH", site), ("LD_LIBRARY_PATH", str(prefix / "lib"))):
            os.environ[name] = os.pathsep.join(filter(None, [folder, os.environ.get(name)]))
        # This process read LD_LIBRARY_PATH at its start. The order is that of the libraries' dependencies.
        for part in (
            "generator_c",
            "typesupport_c",
            "typesupport_fastrtps_c",
            "typesupport_introspection_c",
            "generator_py",
        ):
            ctypes.CDLL(str(prefix / f"lib/lib{package}__rosidl_{part}.so"), ctypes.RTLD_GLOBAL)
