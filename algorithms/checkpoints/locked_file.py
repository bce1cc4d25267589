"""An append-only file that one process holds at a time, and whose new bytes soon reach the disk."""

import errno
import io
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
        self._path = path.resolve()
        self._file = _open_locked(self._path)
        self._timer: threading.Timer | None = None
        self._is_sync_pending = False
        self._is_name_synced = False
        self.unwritten = bytearray()
        """What has been appended and the disk has not taken yet."""
        _open_files.add(self)

    def read(self, size: int = -1) -> bytes:
        """Return the file's first `size` bytes, or all of it."""
        self._file.seek(0)
        return self._file.read(size)

    def truncate(self, size: int) -> None:
        """Cut the file to `size` bytes."""
        self._file.truncate(size)

    def append(self, content: bytes) -> None:
        """Write at the end. After an OSError, the rest is written with the next `append` or `sync`.

        A timer syncs it, since the next write may be a long evaluation away.
        """
        self.unwritten += content
        self._write()
        if not self._is_sync_pending:
            self._is_sync_pending = True
            self._timer = threading.Timer(SYNC_SECONDS, self._sync_quietly)
            self._timer.daemon = True
            self._timer.start()

    def replace(self, content: bytes, keep_as: Path) -> None:
        """Give the file new content in one step, once a copy of the old is safe on the disk as `keep_as`."""
        _write_locked(keep_as, self.read()).close()
        new = _write_locked(self._path, content)
        self._file.close()
        self._file = new

    def sync(self) -> None:
        """Send the file and its name to the disk now. Raises OSError if the disk does not take them."""
        if not self._file.closed:
            self._write()
            self._sync_written()

    def close(self) -> None:
        """Sync the file and give up the lock, which happens even if the sync raises an OSError."""
        if self._file.closed:
            return
        with self._file:
            try:
                if self._timer is not None:
                    self._timer.cancel()
                    self._timer.join()
                if self._timer is not None or self.unwritten:
                    self.sync()
            finally:
                if fcntl is not None:
                    with suppress(OSError):
                        fcntl.flock(self._file, fcntl.LOCK_UN)

    def close_in_forked_child(self) -> None:
        """A child shares its parent's lock, and would go on holding it if the parent were killed."""
        self._file.close()

    def _write(self) -> None:
        while self.unwritten:
            del self.unwritten[: self._file.write(self.unwritten)]

    def _sync_written(self) -> None:
        _sync(self._file)
        if not self._is_name_synced:
            self._is_name_synced = True
            for entry in (self._path, *self._new_folders):
                _sync_folder(entry.parent)

    def _sync_quietly(self) -> None:
        self._is_sync_pending = False
        with suppress(OSError, ValueError):
            self._sync_written()


def _open_locked(path: Path) -> io.FileIO:
    file = path.open("a+b", buffering=0)
    try:
        if fcntl is not None:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # Any other means that the file system has no locks.
            file.close()
            raise BlockingIOError from None
    if not os.path.samestat(os.fstat(file.fileno()), path.stat()):  # Its holder has just replaced it.
        file.close()
        raise BlockingIOError
    return file


def _write_locked(path: Path, content: bytes) -> io.FileIO:
    """Create or replace a file in one step, and return it open and locked."""
    temporary = path.with_name(f".{path.name}.writing")
    file = _open_locked(temporary)
    try:
        file.truncate(0)
        rest = memoryview(content)
        while rest:
            rest = rest[file.write(rest) :]
        _sync(file)
        temporary.replace(path)
    except BaseException:
        file.close()
        temporary.unlink(missing_ok=True)
        raise
    _sync_folder(path.parent)
    return file


def _sync(file: io.FileIO) -> None:
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # These mean that the file system has no such call.
            raise


def _sync_folder(folder: Path) -> None:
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
