"""A results folder on a file system."""

import errno
import io
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pyarrow as pa

from runner.storage.folders.base import Folder
from runner.storage.folders.lease import in_use_error

_ABANDONED_SECONDS = 3600
"""A temporary file of this age was left by a killed driver. A younger one may be a live driver's, on another node."""
_REPLACE_SECONDS = 5.0
"""On Windows, how long to wait for readers to close a file that is to be replaced."""
_REPLACE_RETRY_SECONDS = 0.05
_COARSEST_TICK_SECONDS = 2
"""Copying tools compare modification times in whole seconds, and FAT keeps only even ones."""
_DISK_FAILURES = (errno.EIO, errno.ENOSPC, errno.EDQUOT)

_lock_files: set[io.FileIO] = set()
"""The lock files that this process has open."""


class FileInUseError(OSError):
    """Windows does not replace a file that a reader has open. A later attempt may succeed."""


class LocalFolder(Folder):
    """A folder on a local or network file system."""

    def __init__(self, path: Path) -> None:
        self._as_given = str(path)
        # Absolute, since a user's code may change the working folder while another thread saves.
        self.path = path.absolute()

    def __str__(self) -> str:
        return self._as_given

    @property
    def identity(self) -> str:
        return str(self.path.resolve())

    def names_in(self, directory: str) -> list[str]:
        try:
            return sorted(entry.name for entry in os.scandir(self.path / directory) if entry.is_file())
        except FileNotFoundError:
            return []

    def paths_under(self, directory: str) -> list[str]:
        root = self.path / directory
        return sorted(path.relative_to(root).as_posix() for path in root.rglob("*") if path.is_file())

    def open(self, name: str) -> pa.NativeFile:
        return pa.OSFile(str(self.path / name))

    def write(self, name: str, content: bytes) -> None:
        self._write(name, content, _date_after)

    def write_unless_outdated(self, name: str, content: bytes) -> None:
        self._write(name, content, _date_just_after)

    def _write(self, name: str, content: bytes, set_date: Callable[[Path, Path], None]) -> None:
        target = self.path / name
        temporary = self.path / f".writing-{secrets.token_hex(8)}.tmp"
        make_directory(target.parent)
        try:
            with temporary.open("xb") as file:
                file.write(content)
                file.flush()
                if target.suffix == ".parquet":
                    set_date(temporary, target)
                _sync(file.fileno())
            _replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
        _sync_directory(target.parent)

    def move(self, name: str, target: str) -> None:
        old, new = self.path / name, self.path / target
        make_directory(new.parent)
        _replace(old, new)
        _sync_directory(new.parent)
        _sync_directory(old.parent)

    def remove(self, name: str) -> None:
        path = self.path / name
        with suppress(FileNotFoundError):
            path.unlink()
            _sync_directory(path.parent)

    @contextmanager
    def locked(self, tell: Callable[[str], None]) -> Iterator[None]:
        """Take the system's lock, which ends with its process however that ends. Without one, take a lease."""
        make_directory(self.path)
        with ExitStack() as stack:
            has_lock = stack.enter_context(self._system_lock())
            if not has_lock:
                stack.enter_context(super().locked(tell))
            self._remove_abandoned_temporary_files()
            yield

    @contextmanager
    def _system_lock(self) -> Iterator[bool]:
        """Hold `flock` on the file `.lock`. Yields False where the system or the file system has no such lock."""
        with ExitStack() as stack:
            file = stack.enter_context((self.path / ".lock").open("ab", buffering=0))
            _lock_files.add(file)
            stack.callback(_lock_files.discard, file)
            try:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (ImportError, OSError) as error:
                if getattr(error, "errno", None) in (errno.EAGAIN, errno.EACCES):
                    raise in_use_error(self) from None
                has_lock = False
            else:
                stack.callback(_unlock, file, owner=os.getpid())
                has_lock = True
                if os.fstat(file.fileno()).st_size:  # ccpso 0.1 left its host's name here.
                    file.truncate(0)
            yield has_lock

    def _remove_abandoned_temporary_files(self) -> None:
        for path in self.path.glob(".writing-*.tmp"):
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                    path.unlink()


def _unlock(file: io.FileIO, owner: int) -> None:
    """Release the lock. Closing is not enough if compiled code has forked, since Python's hook does not run then."""
    import fcntl

    if os.getpid() == owner:
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_UN)


def _close_inherited_lock_files() -> None:
    """Run in a forked child, which shares its parent's `flock` and would go on holding it if the parent were killed."""
    while _lock_files:
        _lock_files.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_inherited_lock_files)


def make_directory(path: Path, mode: int = 0o777) -> None:
    """Create a directory and its missing parents, durably: a file is lost with a directory that was never synced."""
    missing = [each for each in (path, *path.parents) if not each.exists()]
    path.mkdir(mode, parents=True, exist_ok=True)
    for created in missing:
        _sync_directory(created.parent)


def _sync(descriptor: int) -> None:
    """Force a file to the disk. On macOS that takes F_FULLFSYNC, since fsync leaves the data in the drive's cache."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # type: ignore[attr-defined, unused-ignore]
        return
    os.fsync(descriptor)


def _sync_directory(path: Path) -> None:
    """Force a directory's entries to the disk, where the system and the file system can do that."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno in _DISK_FAILURES:
            raise


def _date_after(new: Path, old: Path) -> None:
    """Make `new` visibly younger than `old`. In a tie, `rsync -u` would copy an old version over a new one."""
    with suppress(OSError):  # There is no old file, or the file system sets no times.
        earliest = old.stat().st_mtime_ns + _COARSEST_TICK_SECONDS * 10**9
        if new.stat().st_mtime_ns < earliest:
            os.utime(new, ns=(earliest, earliest))


def _date_just_after(new: Path, old: Path) -> None:
    """Date `new` between `old` and any version that `_date_after` has dated after `old`."""
    with suppress(OSError):
        date = old.stat().st_mtime_ns + _COARSEST_TICK_SECONDS * 10**9 // 2
        os.utime(new, ns=(date, date))


def _replace(source: Path, target: Path) -> None:
    """Rename atomically. On Windows, keep trying while a reader has the target open."""
    deadline = time.monotonic() + _REPLACE_SECONDS
    while True:
        try:
            source.replace(target)
            return
        except PermissionError:
            if not sys.platform.startswith("win"):
                raise
            if time.monotonic() > deadline:
                raise FileInUseError(f"another program has {target.name} open") from None
            time.sleep(_REPLACE_RETRY_SECONDS)
