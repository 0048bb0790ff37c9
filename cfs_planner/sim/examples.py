"""The scenes that ship with the package."""

from pathlib import Path

_FOLDER = Path(__file__).parent.parent / "examples"


def example_names() -> list[str]:
    """The names that stand for a bundled scene wherever a scene file is expected."""
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def example_path(name: str) -> Path:
    """The file of a bundled scene."""
    return _FOLDER / f"{name}.yaml"
