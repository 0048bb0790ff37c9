"""The records that the stages of a control cycle share."""

from typing import NamedTuple

from cfs_planner.base.arrays import Floats
from cfs_planner.geometry.body import Body
from cfs_planner.geometry.lane import Lane
from cfs_planner.geometry.nearby import Nearby
from cfs_planner.geometry.sight import Sight
from cfs_planner.robot.estimate import Estimate
from cfs_planner.robot.limits import Limits
from cfs_planner.robot.plans import COLUMNS
from cfs_planner.robot.settings import ControlSettings

DIRECTION, CLEARANCE, FIRMNESS = range(COLUMNS, COLUMNS + 3)
"""The columns of `Reference.knots` after those of a plan: the direction of travel in rad, the clearance to keep from
fixed obstacles in m, and a factor on the position's weights."""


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
    gap: float
    """The robot's present clearance from fixed obstacles in m, up to the margin."""
    required: float
    """The clearance in m that the safety rule demands from fixed obstacles."""
    fault: str
    """Why it must not drive at all: the estimate's fault, or an obstacle inside its outline; or ""."""


class Reference(NamedTuple):
    """What guidance asks of the optimiser, for its N + 1 knots."""

    knots: Floats
    """(N + 1, 11): what to track."""
    seed: Floats
    """The plan to linearise about. It decides on which side each obstacle is passed."""
    speeds: Floats
    """(N + 1,): the speed limit at each knot, in m/s."""
    may_reverse: bool
    gear: int
    """+1 or -1; it matters only to a car."""
    acceleration: tuple[float, float]
    """Of the last command, along vx and vy, in m/s². It matters only under a limit on the jerk."""
    lane: Lane
    on_route: bool
    """Set if `knots` follow a route that is known to be clear, so that they can serve as a seed too."""
