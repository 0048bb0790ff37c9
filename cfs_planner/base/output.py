"""Writes files without ever leaving half of one."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cfs_planner.base.errors import InputError

UNFINISHED = ".unfinished-"
"""How the name of a folder begins in which a file is still being written."""


def check_writable(path: Path) -> None:
    """Raise InputError now, instead of after the work, if `path` could not be written. Nothing is created."""
    with _naming(path):
        path = path.resolve()
        if path.exists() and not path.is_file():
            raise OSError("it is not a regular file")
        folder = next(parent for parent in path.parents if parent.exists())
        if not folder.is_dir():
            raise OSError(f"{folder} is not a folder")
        tempfile.TemporaryFile(dir=folder).close()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A new file to write, which takes the place of `path` only if the block succeeds."""
    check_writable(path)
    with _naming(path):
        path = path.resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=UNFINISHED) as folder:
            yield Path(folder, path.name)
            with Path(folder, path.name).open("rb") as written:  # or a loss of power could leave it empty
                os.fsync(written.fileno())
            os.replace(Path(folder, path.name), path)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}") from None
