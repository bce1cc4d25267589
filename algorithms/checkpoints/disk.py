"""Locking files, and writing them so that they survive a power cut. Checkpoints and results folders both use it."""

import errno
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_NO_SUCH_CALL = (errno.EINVAL, errno.ENOTSUP)
_DISK_FAILURES = (errno.EIO, errno.ENOSPC, errno.EDQUOT)


class Lock:
    """The system's lock on `path`. It ends with this process however that ends, and no forked child holds it.

    Raises BlockingIOError if another holds it, and any other OSError if the file system cannot lock there.
    """

    def __init__(self, path: Path) -> None:
        import filelock

        self._path = path
        self._lock = filelock.FileLock(path, blocking=False, thread_local=False, fallback_to_soft=False)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise BlockingIOError from None

    def release(self) -> None:
        """Give the lock up, and remove its file."""
        if self._lock.is_locked:
            with suppress(OSError):
                self._path.unlink()  # First, or it might be the next holder's.
            self._lock.release()


def write_atomically(
    path: Path, content: bytes, temporary: Path, finish: Callable[[Path], None] = lambda temporary: None
) -> None:
    """Create or replace `path` in one step, by way of `temporary`, whose date `finish` may set before the rename."""
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            finish(temporary)
            sync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    sync_directory(path.parent)


def make_directory(path: Path, mode: int = 0o777) -> None:
    """Create a directory and its missing parents, durably: a file is lost with a directory that was never synced."""
    missing = [each for each in (path, *path.parents) if not each.exists()]
    path.mkdir(mode, parents=True, exist_ok=True)
    for created in missing:
        sync_directory(created.parent)


def sync(descriptor: int) -> None:
    """Force a file to the disk, where the file system can do that."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _NO_SUCH_CALL:
            raise


def sync_directory(path: Path) -> None:
    """Force a directory's entries to the disk, where the system and the file system can do that."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno in _DISK_FAILURES:
            raise
