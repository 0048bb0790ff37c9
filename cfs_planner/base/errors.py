"""The errors that cfs_planner raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import TypeVar

Value = TypeVar("Value")


class InputError(ValueError):
    """Input that cannot be used. The message names the cause, and is fit to show to a user."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name that is not one of `valid`, with the likely spelling or else the choices."""
    choices = list(valid)
    close = get_close_matches(str(name), choices, n=1)
    hint = f"did you mean '{close[0]}'?" if close else f"the choices are {', '.join(choices)}"
    return InputError(f"unknown {kind} {brief(name)}; {hint}")


def expected(name: str, value: Value, kind: type) -> Value:
    """The argument called `name`, if it is of that kind."""
    if not isinstance(value, kind):
        raise InputError(f"{name}: expected {kind.__name__}, got {brief(value)}")
    return value


def brief(value: object) -> str:
    """A value as a message shows it: never longer than a line."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


class within:
    """A context that puts `place: ` in front of any InputError raised inside it."""

    def __init__(self, place: object) -> None:
        self._place = place

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, InputError):
            raise InputError(f"{self._place}: {error}") from None
