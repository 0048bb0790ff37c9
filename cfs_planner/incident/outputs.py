"""What came of a cycle."""

from collections.abc import Sequence
from typing import NamedTuple

from cfs_planner.base.arrays import Floats, Pose
from cfs_planner.robot.limits import Velocity
from cfs_planner.robot.plans import NO_PLAN


class Outputs(NamedTuple):
    """The fields of the `Command`, and the robot's pose and its latest goal. After an exception, it has `failed`."""

    velocity: Velocity
    state: str
    cause: str
    reason: str
    pose: Pose | None
    goal: Pose | None
    blocker: tuple[float, float] | None
    plan: Floats = NO_PLAN

    @property
    def words(self) -> str:
        """The state and its reason in one line."""
        return f"{self.state}: {self.reason}" if self.reason else self.state


def point(place: Sequence[float]) -> str:
    """For people to read."""
    return f"({round(place[0], 2) + 0.0:.2f}, {round(place[1], 2) + 0.0:.2f})"


def places(outputs: Outputs, frame: str) -> str:
    """The robot's, the goal's and the blocker's, as far as they are known."""
    named = ("The robot is at", outputs.pose), ("the goal at", outputs.goal), ("the blocker at", outputs.blocker)
    known = [f"{words} {point(place)}" for words, place in named if place is not None]
    return ", ".join([*known, *[f"in {frame}"] * bool(frame)]) if outputs.pose is not None else "Its pose is not known"
