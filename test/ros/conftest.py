import os

import pytest

rclpy = pytest.importorskip("rclpy", reason="needs ROS 2 or the `ros` extra")
pytest.register_assert_rewrite("test.ros.rig")


@pytest.fixture(scope="session", autouse=True)
def ros(tmp_path_factory):
    from rclpy.signals import SignalHandlerOptions

    from cfs_planner.ros.simulation.processes import isolate

    isolate()
    os.environ["ROS_HOME"] = str(tmp_path_factory.mktemp("ros_home"))
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()


@pytest.fixture(scope="module")
def shared(request):
    """One planner for a module's tests, in a namespace of the module's name."""
    from test.ros.rig import Rig

    with Rig(getattr(request.module, "PARAMETERS", None), request.module.__name__.rpartition(".")[2]) as rig:
        yield rig


@pytest.fixture
def rig(shared):
    """The shared planner, reset. Whatever a test does to it, it must stay up and keep to the limits."""
    yield shared.reset()
    shared.close_inboxes()
    print(shared.log[-3000:])  # it is shown if the test has failed
    assert shared.process.poll() is None, shared.log
    shared.check_limits()
