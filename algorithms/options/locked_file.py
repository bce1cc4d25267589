"""An append-only file that one process holds at a time, and whose new bytes soon reach the disk."""

import errno
import os
import threading
import weakref
from contextlib import suppress
from pathlib import Path

try:
    import fcntl
except ImportError:  # On Windows there is no lock.
    fcntl = None  # type: ignore[assignment]

SYNC_SECONDS = 2.0
"""The longest that an appended byte waits before it is sent to the disk."""

_open_files: "weakref.WeakSet[LockedFile]" = weakref.WeakSet()


class LockedFile:
    """Opens and locks `path`, creating it and its folder. Raises BlockingIOError if another holds it."""

    def __init__(self, path: Path) -> None:
        self._new_folders = [folder for folder in path.parents if not folder.exists()]
        path.parent.mkdir(parents=True, exist_ok=True)
        self._path = path.absolute()
        self._file = path.open("a+b", buffering=0)
        self._timer: threading.Timer | None = None
        self._is_sync_pending = False
        self._is_name_synced = False
        _open_files.add(self)
        try:
            if fcntl is not None:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):  # Any other means that the file system has no locks.
                self._file.close()
                raise BlockingIOError from None

    def read(self, size: int = -1) -> bytes:
        """Return the file's first `size` bytes, or all of it."""
        self._file.seek(0)
        return self._file.read(size)

    def truncate(self, size: int) -> None:
        """Cut the file to `size` bytes."""
        self._file.truncate(size)

    def append(self, content: bytes) -> None:
        """Write at the end. A timer syncs it, since the next write may be a long evaluation away."""
        while content:
            content = content[self._file.write(content) :]
        if not self._is_sync_pending:
            self._is_sync_pending = True
            self._timer = threading.Timer(SYNC_SECONDS, self._sync)
            self._timer.daemon = True
            self._timer.start()

    def sync(self) -> None:
        """Send the file and its name to the disk now. Raises OSError if the disk does not take them."""
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # These mean that the file system has no such call.
                raise
        if not self._is_name_synced:
            self._is_name_synced = True
            for entry in (self._path, *self._new_folders):
                sync_folder(entry.parent)

    def close(self) -> None:
        """Sync the file and give up the lock."""
        if self._file.closed:
            return
        with self._file:
            if self._timer is not None:
                self._timer.cancel()
                self._timer.join()
                self._sync()
            if fcntl is not None:
                with suppress(OSError):
                    fcntl.flock(self._file, fcntl.LOCK_UN)

    def close_in_forked_child(self) -> None:
        """A child shares its parent's lock, and would go on holding it if the parent were killed."""
        self._file.close()

    def _sync(self) -> None:
        self._is_sync_pending = False
        with suppress(OSError, ValueError):
            self.sync()


def sync_folder(folder: Path) -> None:
    """Send a folder's list of names to the disk, where the system allows that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _close_inherited_files() -> None:
    for file in list(_open_files):
        file.close_in_forked_child()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_inherited_files)
