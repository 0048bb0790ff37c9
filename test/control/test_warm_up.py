import subprocess
import sys

# In a new process, so that no other test has called a kernel first.
CHECK = """
import ast, inspect, sys
from cfs_planner.base import jit
from cfs_planner.control.warm_up import warm_up
warm_up()
for name, module in list(sys.modules.items()):
    if name.startswith("cfs_planner."):
        for node in ast.walk(ast.parse(inspect.getsource(module))):
            if isinstance(node, ast.FunctionDef) and vars(module).get(node.name) not in jit._kernels:
                for call in (call for call in ast.walk(node) if isinstance(call, ast.Call)):
                    callee = vars(module).get(getattr(call.func, "id", ""))
                    if callee in jit._kernels and not callee.signatures:
                        print(name.removeprefix("cfs_planner."), callee.__name__)
"""


def test_every_kernel_that_a_cycle_can_call_is_ready_after_warm_up():
    cold = subprocess.run([sys.executable, "-c", CHECK], capture_output=True, text=True, check=True).stdout
    assert {line.split()[0] for line in cold.splitlines()} == {"qp.banded", "qp.problem", "qp.osqp_solver"}, cold


STILL = """
from cfs_planner import drive, load_scene
from cfs_planner.control.warm_up import warm_up_basics
from cfs_planner.guidance.avoidance import dodge
from cfs_planner.mpc.corridor import corridor
warm_up_basics()
print(len(corridor.signatures), drive(load_scene("doorway")).status, len(dodge.signatures))
print(drive(load_scene("crossing")).status, len(dodge.signatures))
"""


def test_a_still_scene_does_not_wait_for_the_kernels_of_things_that_move():
    words = subprocess.run([sys.executable, "-c", STILL], capture_output=True, text=True, check=True).stdout.split()
    assert words == ["1", "reached", "0", "reached", "1"]
