import ast
import re
from pathlib import Path

import pytest

import cfs_planner
from cfs_planner.base import process

ROOT = Path(__file__).parent.parent
SOURCES = sorted((ROOT / "cfs_planner").glob("*/*.py"))
CORE = {"qp", "cfs", "geometry", "route"}
MAY_IMPORT = {
    "base": set(),
    "qp": set(),
    "cfs": {"qp"},
    "geometry": set(),
    "route": {"geometry"},
    "perception": {"geometry"},
    "trajectory": CORE,
    "control": CORE | {"perception"},
    "sim": CORE | {"perception", "trajectory", "control"},
    "ros": CORE | {"perception", "trajectory", "control", "sim"},
    "cli": CORE | {"perception", "trajectory", "control", "sim", "ros"},
}
ROS = re.compile(r"rclpy|tf2_ros|launch|launch_ros|ament_index_python|\w+_(msgs|srvs|interfaces)")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield node.module.split(".")


@pytest.mark.parametrize("layer", sorted({path.parent.name for path in SOURCES}))
def test_a_layer_imports_only_those_below_it_and_only_ros_imports_ros(layer):
    modules = [module for path in SOURCES if path.parent.name == layer for module in imports(path)]
    assert {m[1] for m in modules if m[0] == "cfs_planner" and len(m) > 1} <= MAY_IMPORT[layer] | {layer, "base"}
    assert layer == "ros" or not [m for m in modules if ROS.fullmatch(m[0])]


def test_package_xml_names_every_ros_package_that_is_used():
    manifest = (ROOT / "package.xml").read_text()
    used = {m[0] for path in [*SOURCES, *(ROOT / "launch").glob("*.py")] for m in imports(path) if ROS.fullmatch(m[0])}
    declared = {name.removesuffix("_py") for name in re.findall(r"<exec_depend>(\w+)<", manifest)}
    assert used - declared == {"costmap_converter_msgs"}  # it is optional, and not released for every distribution
    assert f"<version>{cfs_planner.__version__}<" in manifest
    assert f'version="{cfs_planner.__version__}"' in (ROOT / "setup.py").read_text()


def test_the_check_at_start_and_the_docs_ask_for_the_versions_that_setup_does():
    setup, manual = ((ROOT / name).read_text() for name in ("setup.py", "docs/getting-started.md"))
    for name, least in process._NEEDED.items():
        assert re.search(rf'"{name}>={least}[",]', setup) and re.search(rf'"{name}>={least}[",]', manual), name


def test_the_public_names_exist():
    assert [getattr(cfs_planner, name).__name__ for name in cfs_planner.__all__] == cfs_planner.__all__
