"""Having the disk hold what was written, so that it outlasts a power cut."""

import errno
import os
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.EACCES)
"""Some network file systems do not sync folders, and one that we may write in need not be readable."""


def sync_file(path: Path) -> None:
    """Its content. Its name belongs to its folder."""
    _sync(path, os.O_RDWR)


def sync_folder(path: Path) -> None:
    """The names that were made, replaced or removed in it."""
    try:
        _sync(path, os.O_RDONLY)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def sync_each(sync: Callable[[Path], None], paths: Collection[Path]) -> None:
    """All at once, so that a file system can commit its journal once for them all."""
    if len(paths) == 1:
        return sync(*paths)
    with ThreadPoolExecutor(max(len(paths), 1)) as pool:
        list(pool.map(sync, paths))


def make_folders(paths: Collection[Path]) -> None:
    """With any parents that they lack."""
    missing = {own for path in paths for own in (path, *path.parents) if not own.exists()}
    for path in paths:
        path.mkdir(parents=True, exist_ok=True)
    sync_each(sync_folder, {own.parent for own in missing})


def _sync(path: Path, mode: int) -> None:
    handle = os.open(path, mode)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
