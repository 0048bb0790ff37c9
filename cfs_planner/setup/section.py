"""Typed access to another node's parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cfs_planner.base.errors import InputError, brief


@dataclass(frozen=True)
class Section:
    """The parameters of a node, or those under one name in it. Keys are dotted, and `place` names it in messages."""

    place: str
    values: Mapping[str, Any]

    def __contains__(self, key: str) -> bool:
        return self.values.get(key) is not None

    def under(self, name: str) -> "Section":
        """What stands under `name`."""
        start = f"{name}."
        inner = {key.removeprefix(start): value for key, value in self.values.items() if key.startswith(start)}
        return Section(self.name(name), inner)

    def name(self, key: str) -> str:
        """A key's full name."""
        return f"{self.place}.{key}"

    def source(self, key: str) -> str:
        """Where a key's value comes from."""
        return self.name(key) if key in self else f"the default of {self.name(key)}"

    def number(self, key: str, default: float) -> float:
        """A number."""
        return self._number(key, self.values[key]) if key in self else default

    def numbers(self, key: str, default: list[float]) -> list[float]:
        """A list of numbers."""
        return [self._number(key, item) for item in self._of(key, default, list | tuple, "a list of numbers")]

    def flag(self, key: str, default: bool) -> bool:
        """True or false."""
        return self._of(key, default, bool, "true or false")

    def text(self, key: str, default: str = "") -> str:
        """A text."""
        return self._of(key, default, str, "text")

    def names(self, key: str, default: list[str]) -> list[str]:
        """A list of names."""
        return [str(name) for name in self._of(key, default, list | tuple, "a list of names") if name != ""]

    def _of(self, key: str, default: Any, kind: Any, wanted: str) -> Any:
        value = self.values[key] if key in self else default
        if not isinstance(value, kind):
            raise InputError(f"{self.name(key)}: expected {wanted}, got {brief(value)}")
        return value

    def _number(self, key: str, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float) or math.isnan(value):
            raise InputError(f"{self.name(key)}: expected a number, got {brief(value)}")
        return float(value)
