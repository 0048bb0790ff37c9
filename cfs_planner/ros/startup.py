"""Gets the kernels ready in the background, while the node already answers."""

import threading
import time

from cfs_planner.base.jit import progress
from cfs_planner.control.warm_up import warm_up_leanly
from cfs_planner.ros.loop import UPKEEP

_ALL = 0.9  # of the kernels; the controller does not need the rest


class Startup(threading.Thread):
    """It is alive until the controller can run."""

    def __init__(self) -> None:
        super().__init__(target=warm_up_leanly, name="warm_up", daemon=True)
        self._tenths, self._looked_at = 0, -UPKEEP
        self._compiles = progress() < _ALL
        self.start()

    def reason(self, has_task: bool) -> str:
        """What takes the time. It changes seldom, since each change is logged."""
        if time.monotonic() - self._looked_at >= UPKEEP:
            self._tenths, self._looked_at = int(10 * progress()), time.monotonic()
        compiling = self._compiles and self.is_alive()
        doing = f"compiling the planner, {10 * self._tenths}%" if compiling else "loading the planner"
        return doing + "; it will then drive to the goal" * has_task
