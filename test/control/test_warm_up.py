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
