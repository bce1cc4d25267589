"""A results folder on a file system."""

import errno
import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pyarrow as pa

from algorithms.checkpoints.disk import Lock, make_directory, sync_directory, write_atomically
from runner.storage.folders.base import Folder
from runner.storage.folders.lease import InUseError

_LOCK = ".lock"
_READ_ATTEMPTS = 5
_ABANDONED_SECONDS = 3600
"""A temporary file of this age was left by a killed driver. A younger one may be a live driver's, on another node."""
_COARSEST_TICK_SECONDS = 2
"""Copying tools compare modification times in whole seconds, and FAT keeps only even ones."""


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

    def read(self, name: str) -> bytes:
        for _ in range(_READ_ATTEMPTS - 1):
            try:
                return super().read(name)
            except OSError as error:
                if error.errno != errno.ESTALE:  # On NFS: another node has replaced the file meanwhile.
                    raise
        return super().read(name)

    def write(self, name: str, content: bytes) -> None:
        self._write(name, content, _date_after)

    def write_unless_outdated(self, name: str, content: bytes) -> None:
        self._write(name, content, _date_just_after)

    def _write(self, name: str, content: bytes, set_date: Callable[[Path, Path], None]) -> None:
        target = self.path / name

        def finish(temporary: Path) -> None:
            if target.suffix == ".parquet":
                set_date(temporary, target)

        make_directory(target.parent)
        write_atomically(target, content, self.path / f".writing-{secrets.token_hex(8)}.tmp", finish)

    def move(self, name: str, target: str) -> None:
        old, new = self.path / name, self.path / target
        make_directory(new.parent)
        old.replace(new)
        sync_directory(new.parent)
        sync_directory(old.parent)

    def remove(self, name: str) -> None:
        path = self.path / name
        with suppress(FileNotFoundError):
            path.unlink()
            sync_directory(path.parent)

    @contextmanager
    def locked(self, tell: Callable[[str], None]) -> Iterator[None]:
        """Take the system's lock, which ends with its process however that ends. Without one, take a lease."""
        make_directory(self.path)
        with ExitStack() as stack:
            try:
                stack.callback(Lock(self.path / _LOCK).release)
            except BlockingIOError:
                raise InUseError(self) from None
            except OSError:
                stack.enter_context(super().locked(tell))
            self._remove_abandoned_temporary_files()
            yield

    def is_locked(self, tell: Callable[[str], None]) -> bool:
        try:
            if (self.path / _LOCK).exists():
                Lock(self.path / _LOCK).release()
        except BlockingIOError:
            return True
        except OSError:
            pass  # This file system has no locks, so a driver would hold the lease.
        return super().is_locked(tell)

    def _remove_abandoned_temporary_files(self) -> None:
        for path in self.path.glob(".writing-*.tmp"):
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                    path.unlink()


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
