"""What each release made public, and must keep working. Additions are allowed.

A folder is named for the release's commit. Its `surface.json` is what `describe.py` found there. Its YAML files are
those that it was the first to ship, and scenes with every key that it added. `incident_N.mcap` has
version N of that format. Never edit them.
"""

import json
from pathlib import Path

FOLDER = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in FOLDER.glob("*/surface.json"))


def released(release, part):
    return json.loads((FOLDER / release / "surface.json").read_text())[part]


def lost(old, new, place=""):
    """Where `new` lacks or contradicts something of `old`. A dict may gain keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [fault for key in old for fault in lost(old[key], new.get(key, "nothing"), f"{place}/{key}")]
    return [] if old == new else [f"{place}: {old!r} has become {new!r}"]
