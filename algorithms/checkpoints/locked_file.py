"""An append-only file that one process holds at a time, and whose new bytes soon reach the disk."""

import os
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

from algorithms.checkpoints import disk

SYNC_SECONDS = 2.0
"""The longest that an appended byte waits before it is sent to the disk."""


class LockedFile:
    """Opens and locks `path`, creating it and its folder. Raises BlockingIOError if another holds it.

    The lock is on a hidden file beside it. On a file system without locks there is none.
    """

    def __init__(self, path: Path) -> None:
        disk.make_directory(path.parent)
        self._path = path.resolve()
        with ExitStack() as stack:
            try:
                stack.callback(disk.Lock(self._beside("lock")).release)
            except BlockingIOError:
                raise
            except OSError:
                pass
            self._file = self._path.open("a+b", buffering=0)
            self._unlock = stack.pop_all()
        self._owner = os.getpid()
        self._timer: threading.Timer | None = None
        self._is_sync_pending = False
        self._is_name_synced = False
        self.unwritten = bytearray()
        """What has been appended and the disk has not taken yet."""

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
        disk.write_atomically(keep_as, self.read(), self._beside("writing"))
        self._file.close()  # Windows replaces no open file.
        try:
            disk.write_atomically(self._path, content, self._beside("writing"))
        finally:
            self._file = self._path.open("a+b", buffering=0)

    def sync(self) -> None:
        """Send the file and its name to the disk now. Raises OSError if the disk does not take them."""
        if not self._file.closed:
            self._write()
            self._sync_written()

    def close(self) -> None:
        """Sync the file and give up the lock, which happens even if the sync raises an OSError."""
        if self._file.closed or os.getpid() != self._owner:  # A forked child has a copy of this object.
            return
        with self._unlock, self._file:
            if self._timer is not None:
                self._timer.cancel()
                self._timer.join()
            if self._timer is not None or self.unwritten:
                self.sync()

    def _beside(self, ending: str) -> Path:
        return self._path.with_name(f".{self._path.name}.{ending}")

    def _write(self) -> None:
        while self.unwritten:
            del self.unwritten[: self._file.write(self.unwritten)]

    def _sync_written(self) -> None:
        disk.sync(self._file.fileno())
        if not self._is_name_synced:
            self._is_name_synced = True
            disk.sync_directory(self._path.parent)

    def _sync_quietly(self) -> None:
        self._is_sync_pending = False
        with suppress(OSError, ValueError):
            self._sync_written()
