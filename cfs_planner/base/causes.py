"""Why the robot is not simply driving, in one word."""

from enum import Enum


class Cause(str, Enum):
    """Each member compares, hashes and prints as its text."""

    NONE = ""
    INPUT = "input"
    SEARCHING = "searching"
    NO_ROUTE = "no_route"
    MOVING = "moving"
    UNSEEN = "unseen"
    OBSTACLE = "obstacle"
    SOLVER = "solver"
    STALLED = "stalled"

    __str__, __repr__, __format__ = str.__str__, str.__repr__, str.__format__  # type: ignore[assignment]
