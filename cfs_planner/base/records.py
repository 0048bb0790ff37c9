"""Typed, validated records: the one home of each setting.

Scene keys, ROS parameters and the reference tables in the docs are all derived from their fields.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from cfs_planner.base.arrays import number
from cfs_planner.base.errors import InputError, brief, unknown, within

R = TypeVar("R", bound="Record")


@dataclasses.dataclass(frozen=True)
class Setting:
    """What is known of one field. `read` converts a value that is not a plain number, flag or word."""

    default: Any
    meaning: str
    unit: str = ""
    least: float = 0.0
    most: float = math.inf
    choices: tuple[str, ...] = ()
    read: Callable[[Any], Any] | None = None

    @property
    def allowed(self) -> str:
        """The values that it can take, in words; "" if its type says all."""
        if self.choices or self.read is not None or isinstance(self.default, bool | str):
            return ", ".join(self.choices)
        return f"{self.least:g} to {self.most:g}" if self.most < math.inf else f"{self.least:g} or more"

    def check(self, value: Any) -> Any:
        """`value` in the field's own type, or an InputError."""
        if value is None and self.default is None:
            return None
        if self.read is not None:
            return self.read(value)
        if isinstance(self.default, bool | str):
            if not isinstance(value, type(self.default)):
                wanted = "text" if isinstance(self.default, str) else "true or false"
                raise InputError(f"expected {wanted}, got {brief(value)}")
            if self.choices and value not in self.choices:
                raise unknown("value", value, self.choices)
            return value
        value = number(value)
        if value < self.least:
            raise InputError(f"must be at least {self.least:g}, got {value:g}")
        if value > self.most:
            raise InputError(f"must be at most {self.most:g}, got {value:g}")
        if isinstance(self.default, int):
            if not value.is_integer():
                raise InputError(f"expected a whole number, got {value:g}")
            return int(value)
        return value


def setting(default: Any, meaning: str, unit: str = "", **rules: Any) -> Any:
    """A field of a Record. Its type is that of `default`; a default of None makes it optional."""
    return dataclasses.field(default=default, metadata={"setting": Setting(default, meaning, unit, **rules)})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Record:
    """A frozen dataclass whose `setting` fields are checked on construction."""

    def __post_init__(self) -> None:
        for name, rule in settings_of(type(self)).items():
            value = getattr(self, name)
            if value is not rule.default:
                with within(name):
                    object.__setattr__(self, name, rule.check(value))


def settings_of(record: type) -> dict[str, Setting]:
    """The settings of a Record class, by name."""
    return {field.name: field.metadata["setting"] for field in dataclasses.fields(record)}


def changes(old: Record, new: Record, prefix: str = "") -> list[str]:
    """Each setting that differs, in words."""
    pairs = {name: (getattr(old, name), getattr(new, name)) for name in settings_of(type(old))}
    return [f"{prefix}{name} from {was} to {now}" for name, (was, now) in pairs.items() if was != now]


def known_keys(mapping: Any, valid: Iterable[str]) -> dict[str, Any]:
    """`mapping` as a new dict, once it is known to hold no key outside `valid`."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"expected keys with values, got {brief(mapping)}")
    valid = list(valid)
    for key in mapping:
        if key not in valid:
            if isinstance(key, int) and mapping[key] is None:
                raise InputError(f"'{key}' stands alone as a key; is there a decimal comma before it?")
            raise unknown("key", key, valid)
    return dict(mapping)


def from_mapping(record: type[R], mapping: Any) -> R:
    """A record from the keys of a file or of a parameter set."""
    return record(**known_keys(mapping, settings_of(record)))


def nested(record: type[R]) -> Callable[[Any], R]:
    """The `read` of a field that holds another record."""
    return lambda value: value if isinstance(value, record) else from_mapping(record, value)
