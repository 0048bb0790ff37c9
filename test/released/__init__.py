"""What release 0.1.0 made public, and must keep working. Additions are allowed.

`surface.json` is what `describe.py` found in that release. The YAML files are those that it shipped, and one scene
with every key that it knew. Never edit them.
"""

import json
from pathlib import Path

FOLDER = Path(__file__).parent


def released(part):
    return json.loads((FOLDER / "surface.json").read_text())[part]


def lost(old, new, place=""):
    """Where `new` lacks or contradicts something of `old`. A dict may gain keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [fault for key in old for fault in lost(old[key], new.get(key, "nothing"), f"{place}/{key}")]
    return [] if old == new else [f"{place}: {old!r} has become {new!r}"]
