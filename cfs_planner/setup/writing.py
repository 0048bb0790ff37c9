"""Writes a reading as a parameter file."""

import json
import textwrap
from typing import Any

from cfs_planner.setup.reading import Reading
from cfs_planner.setup.settings import defaults, rules

_WIDTH, _COMMENT_COLUMN = 120, 40
_ALWAYS = ("robot.command_delay", "margin", "goal_tolerance", "yaw_tolerance", "scan_topics")
"""Written even if nothing was found, since an owner should look at them."""


def parameter_file(reading: Reading, origin: str) -> str:
    """The text of a file for the node, with each value's source beside it and the assumptions on top."""
    outline = () if reading.has_outline else ("robot.radius",)
    values = {name: defaults()[name] for name in (*_ALWAYS, *outline)} | reading.values
    lines = _comment(f"Read from {origin}. docs/ros.md lists every parameter.", "# ", "# ")
    if reading.assumed:
        lines += ["#", "# Assumed, so check these:"]
        lines += [line for text in reading.assumed for line in _comment(text, "# - ", "#   ")]
    lines += ["/**/cfs_planner:", "  ros__parameters:", "    robot:"]
    for name in (name for name in rules() if name in values):
        key = f"  {name.removeprefix('robot.')}" if name.startswith("robot.") else name
        unit, source = rules()[name].unit, reading.sources.get(name, "the planner's default")
        setting = f"    {key}: {_written(values[name])}".ljust(_COMMENT_COLUMN - 1)
        lines.append(f"{setting} # {f'{unit}; ' * bool(unit)}{_printable(source)}")
    return "\n".join(lines)


def _written(value: Any) -> str:
    """As both rcl and any YAML library read it: text is quoted, and a number has no exponent."""
    if isinstance(value, float):
        text = f"{value:.6f}".rstrip("0")
        return text + "0" * text.endswith(".")
    text = json.dumps([""] if value in ([], ()) else value, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else _escaped(ord(letter)) for letter in text)


def _escaped(code: int) -> str:
    """YAML forbids some letters that JSON allows, and takes others for the end of a line. A surrogate is no letter."""
    return "\\uFFFD" if 0xD800 <= code < 0xE000 else f"\\U{code:08X}"


def _comment(text: str, first: str, later: str) -> list[str]:
    return textwrap.wrap(
        _printable(text), _WIDTH, initial_indent=first, subsequent_indent=later, break_long_words=False
    )


def _printable(text: str) -> str:
    """A name from a file must not end the comment that it stands in."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
