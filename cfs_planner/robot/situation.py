"""The records that the stages of a control cycle share."""

from typing import NamedTuple

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.contour import Contour
from cfs_planner.geometry.lane import Lane
from cfs_planner.geometry.nearby import Nearby
from cfs_planner.geometry.prediction import Prediction
from cfs_planner.geometry.sight import Sight
from cfs_planner.robot.estimate import Estimate
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.settings import ControlSettings


class Situation(NamedTuple):
    """The robot and its surroundings in one cycle."""

    body: Body
    limits: Limits
    """The owner's, lowered to what the base has been seen to do."""
    settings: ControlSettings
    estimate: Estimate
    near: Nearby
    """All that the robot can meet in this cycle's horizon, with time counted from the estimate's `state`."""
    reach: float
    """The farthest that it can travel in that horizon, in m."""
    sight: Sight
    hidden: Prediction
    """The edges of shadows, if `hidden_speed` is set."""
    gap: float
    """The robot's present clearance from fixed obstacles in m, up to the margin."""
    required: float
    """The clearance in m that the safety rule demands from fixed obstacles."""
    fault: str
    """Why it must not drive at all: the estimate's fault, or an obstacle inside its outline; or ""."""


class Reference(NamedTuple):
    """What guidance asks of the optimiser, for its N + 1 knots."""

    contour: Contour
    """What to make progress along."""
    seeds: tuple[Floats, ...]
    """Iterates to start from besides the last answer. Each decides the side to pass things on, and the gear."""
    limits: Limits
    """The situation's, lowered by a speed limit."""
    speeds: Floats
    """(N + 1,): the speed limit at each knot, in m/s."""
    lane: Lane
    keeps_to_path: bool
    """Set if the contour has poses of a given path, unless the robot is giving way."""
