import pytest

from cfs_planner import InputError
from cfs_planner.setup.parameter_file import ParameterFile

ODD = """
/**:
  ros__parameters: {everywhere: 1, shared: wide}
/*/server:
  ros__parameters: {one_deep: true}
robot:
  server:
    ros__parameters:
      shared: narrow
      twice: 1.5
      twice: 2.5
      group: {a: 1, b: 2, list: [1, 2]}
      group: {b: 3, deeper: {c: x}, list: [3]}
      group.a: 4
      flags: [y, Off, YES, n]
      no_flag: tRue
      quoted: ["true", '1.0']
      whole: [010, 0x1F, -3, +4, 0]
      real: [1e-2, .5, 5., -.inf, 1E3, inf]
      nine: 09
      text: [1_000, "", "1,5", null]
      clock: 1:30
/robot/other:
  ros__parameters: {shared: other}
---
robot:
  server:
    ros__parameters: {later: 1}
"""


def read(tmp_path, text, node="server", namespace=""):
    (tmp_path / "file.yaml").write_text(text)
    return ParameterFile(tmp_path / "file.yaml", [node], namespace).parameters(node)


def test_a_file_is_read_as_rcl_reads_it(tmp_path):
    rclpy = pytest.importorskip("rclpy")
    ours, context = read(tmp_path, ODD), rclpy.Context()
    rclpy.init(args=["--ros-args", "--params-file", str(tmp_path / "file.yaml")], context=context)
    try:
        options = {"automatically_declare_parameters_from_overrides": True, "start_parameter_services": False}
        node = rclpy.create_node("server", namespace="robot", context=context, **options)
        theirs = {name: parameter.value for name, parameter in node.get_parameters_by_prefix("").items()}
        node.destroy_node()
    finally:
        rclpy.shutdown(context=context)
    del theirs["use_sim_time"]
    theirs.pop("start_type_description_service", None)
    assert {name: repr(value) for name, value in ours.items()} == {name: repr(value) for name, value in theirs.items()}


def test_aliases_are_followed_as_nav2s_launch_files_do(tmp_path):
    text = "a: {ros__parameters: &p {x: 1, z: &v [2]}}\nserver: {ros__parameters: {x: 3, <<: *p, w: *v}}"
    assert read(tmp_path, text) == {"x": 3, "z": [2], "w": [2]}


@pytest.mark.parametrize(
    "section",
    ["local_costmap: {local_costmap: %s}", "/**/local_costmap: %s", "/r/local_costmap/local_costmap: %s", "/**: %s"],
)
@pytest.mark.parametrize("namespace", ["", "r"])
def test_a_costmap_is_found_under_each_spelling_of_its_name(tmp_path, section, namespace):
    text = section % "{ros__parameters: {a: 1}}" + "\nglobal_costmap: {global_costmap: {ros__parameters: {a: 2}}}"
    assert read(tmp_path, text, "local_costmap", namespace) == {"a": 1}


def test_several_robots_are_never_mixed(tmp_path):
    text = "/one/server: {ros__parameters: {a: 1, b: 1}}\ntwo: {server: {ros__parameters: {a: 2}}}"
    assert read(tmp_path, text, namespace="/two") == {"a": 2}
    with pytest.raises(InputError, match="the robots /one, /two; choose one"):
        read(tmp_path, text)
