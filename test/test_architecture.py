import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import cfs_planner
from cfs_planner.base import process
from cfs_planner.control.controller import Controller
from cfs_planner.perception.world import World

ROOT = Path(__file__).parent.parent
SOURCES = sorted((ROOT / "cfs_planner").glob("*/**/*.py"))
CONTROLLER = {"robot", "perception", "route", "safety", "guidance", "mpc", "control"}
# Besides `base` and `geometry`.
MAY_IMPORT = {
    **{layer: set() for layer in ("base", "geometry", "qp", "route", "robot", "perception")},
    "cfs": {"qp"},
    "trajectory": {"cfs", "qp", "route"},
    "safety": {"robot"},
    "guidance": {"robot", "route", "perception", "safety"},
    "mpc": {"robot", "qp", "safety"},
    "incident": {"robot", "perception"},
    "control": CONTROLLER - {"control"} | {"incident"},
    "sim": CONTROLLER | {"trajectory"},
    "messages": {"robot", "perception", "control"},
    "setup": {"robot", "perception"},
    "ros": CONTROLLER | {"incident", "sim", "messages", "setup"},
    "replay": CONTROLLER | {"incident", "sim", "messages", "setup"},
    "explain": CONTROLLER | {"sim", "incident"},
    "cli": CONTROLLER | {"explain", "incident", "trajectory", "qp", "sim", "ros", "replay", "setup"},
}
ROS = re.compile(r"rclpy|tf2_ros|launch|launch_ros|ament_index_python|\w+_(msgs|srvs|interfaces)")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield node.module.split(".")


def layer_of(path):
    return path.relative_to(ROOT).parts[1]


@pytest.mark.parametrize("layer", sorted(set(map(layer_of, SOURCES))))
def test_a_layer_imports_only_those_below_it_and_only_ros_imports_ros(layer):
    modules = [module for path in SOURCES if layer_of(path) == layer for module in imports(path)]
    allowed = MAY_IMPORT[layer] | {layer, "base"} | (set() if layer in ("base", "qp", "cfs") else {"geometry"})
    assert {m[1] for m in modules if m[0] == "cfs_planner" and len(m) > 1} <= allowed
    assert layer == "ros" or not [m for m in modules if ROS.fullmatch(m[0])]


def test_no_layers_import_each_other_in_a_circle():
    order = list(TopologicalSorter(MAY_IMPORT).static_order())
    assert order[-1] == "cli"


def test_the_controller_sends_no_velocity_but_the_gates():
    made = [
        ast.unparse(node.args[0])
        for path in SOURCES
        if layer_of(path) in CONTROLLER
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Command"
    ]
    assert set(made) == {"decision.velocity", "gate.STANDSTILL.velocity"}
    makers = [path.name for path in SOURCES if re.search(r"\bDecision\(", path.read_text())]
    assert makers == ["gate.py"]


def test_package_xml_names_every_ros_package_that_is_used():
    manifest = (ROOT / "package.xml").read_text()
    used = {m[0] for path in [*SOURCES, *(ROOT / "launch").glob("*.py")] for m in imports(path) if ROS.fullmatch(m[0])}
    declared = {name.removesuffix("_py") for name in re.findall(r"<exec_depend>(\w+)<", manifest)}
    assert used - declared == set()
    assert f"<version>{cfs_planner.__version__}<" in manifest
    assert f'version="{cfs_planner.__version__}"' in (ROOT / "setup.py").read_text()


def test_the_check_at_start_asks_for_the_versions_that_setup_does():
    for name, least in process._NEEDED.items():
        assert re.search(rf'"{name}>={re.escape(least)}[",]', (ROOT / "setup.py").read_text()), name


def test_rosdep_installs_no_python_library_that_pip_would_replace():
    assert re.findall(r"<(?:exec_)?depend>(python3-[\w-]+)<", (ROOT / "package.xml").read_text()) == []


def test_the_public_names_exist():
    assert [getattr(cfs_planner, name).__name__ for name in cfs_planner.__all__] == cfs_planner.__all__


def test_no_kernel_without_reference_counts_takes_the_extreme_of_an_array():
    """Numba can compile that only if an allocating kernel has done the same in that process, and was not loaded."""
    found = [
        f"{path.name}: {ast.unparse(node)}"
        for path in SOURCES
        for function in ast.walk(ast.parse(path.read_text()))
        if isinstance(function, ast.FunctionDef)
        and {"kernel", "inlined_kernel", "summing_kernel"} & set(map(ast.unparse, function.decorator_list))
        for node in ast.walk(function)
        if isinstance(node, ast.Attribute) and node.attr in ("min", "max")
    ]
    assert not found


def test_all_that_a_caller_can_change_in_a_controller_is_recorded():
    """These only read, hand on to a method that is recorded, or are called by the cycle itself."""
    others = {
        Controller: "corridor load_calibration outputs save_calibration save_incident stop_if_silent",
        World: "age change_body contents doubted expect_change extent hidden is_occupied make_room nearby see_intent "
        "stale standing",
    }
    for kind, names in others.items():
        public = {name: each for name, each in vars(kind).items() if callable(each) and not name.startswith("_")}
        assert sorted(name for name, each in public.items() if not hasattr(each, "is_recorded")) == names.split()
