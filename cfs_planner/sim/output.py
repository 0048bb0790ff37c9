"""Writes files without ever leaving half of one."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cfs_planner.base.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A new file to write, which takes the place of `path` only if the block succeeds."""
    try:
        path = path.resolve()
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: cannot write it: it is not a regular file")
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
            yield Path(folder, path.name)
            os.replace(Path(folder, path.name), path)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}") from None
