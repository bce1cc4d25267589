"""The few things the store asks of a place: whole files, written atomically."""

import errno
import os
import secrets
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pyarrow as pa

from runner.storage.lease import Lease, in_use

_ABANDONED_SECONDS = 3600
_REPLACE_SECONDS = 5.0
_COARSEST_TICK_SECONDS = 2


class Folder(ABC):
    """Names are relative and use /. A missing file raises FileNotFoundError, any other trouble OSError."""

    is_remote = False
    """Whether a failure to write may be a passing one."""
    keeps_versions = False
    """Whether a file that is replaced still takes up space."""
    _lease: Lease | None = None

    @abstractmethod
    def names_in(self, directory: str) -> list[str]:
        """The sorted names of the files in a directory, which need not exist."""

    @abstractmethod
    def open(self, name: str) -> pa.NativeFile: ...

    @abstractmethod
    def write(self, name: str, content: bytes) -> None:
        """Readers see the old content or the new, never a part of either."""

    @abstractmethod
    def move(self, name: str, target: str) -> None: ...

    @abstractmethod
    def remove(self, name: str) -> None:
        """The file need not exist."""

    @property
    def identity(self) -> str:
        """The same text for the same place, from any working folder."""
        return str(self)

    @contextmanager
    def locked(self, tell: Callable[[str], None]) -> Iterator[None]:
        """Raise InputError if another driver is known to be at work here. One that has died is not."""
        with Lease(self, tell) as self._lease:
            yield

    def keep_lock(self) -> None:
        """To be called every few seconds. Does nothing for a reader."""
        if self._lease:
            self._lease.renew()

    def read(self, name: str) -> bytes:
        with self.open(name) as file:
            return bytes(file.read())


class FileInUseError(OSError):
    """Windows does not replace a file that a reader has open. That passes."""


class LocalFolder(Folder):
    def __init__(self, path: Path) -> None:
        # Absolute, since a user's code may change the working folder while another thread saves.
        self._shown, self.path = str(path), path.absolute()

    def __str__(self) -> str:
        return self._shown

    @property
    def identity(self) -> str:
        return str(self.path.resolve())

    def names_in(self, directory: str) -> list[str]:
        try:
            return sorted(entry.name for entry in os.scandir(self.path / directory) if entry.is_file())
        except FileNotFoundError:
            return []

    def open(self, name: str) -> pa.NativeFile:
        return pa.OSFile(str(self.path / name))

    def write(self, name: str, content: bytes) -> None:
        target, hidden = self.path / name, self.path / f".writing-{secrets.token_hex(8)}.tmp"
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with hidden.open("xb") as file:
                file.write(content)
                file.flush()
                if target.suffix == ".parquet":
                    _date_after(hidden, target)
                sync(file.fileno())
            _replace(hidden, target)
        finally:
            hidden.unlink(missing_ok=True)
        with suppress(OSError):  # Not every file system can sync a directory.
            directory = os.open(target.parent, os.O_RDONLY)
            try:
                sync(directory)
            finally:
                os.close(directory)

    def move(self, name: str, target: str) -> None:
        (self.path / target).parent.mkdir(exist_ok=True)
        _replace(self.path / name, self.path / target)

    def remove(self, name: str) -> None:
        (self.path / name).unlink(missing_ok=True)

    @contextmanager
    def locked(self, tell: Callable[[str], None]) -> Iterator[None]:
        self.path.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            if not self._flock(stack.enter_context((self.path / ".lock").open("ab")).fileno()):
                stack.enter_context(super().locked(tell))
            for leftover in self.path.glob(".writing-*.tmp"):
                with suppress(OSError):  # A young one may be another node's, which the lock did not keep out.
                    if time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS:
                        leftover.unlink()
            yield

    def _flock(self, descriptor: int) -> bool:
        """False where the system or the file system has no such lock."""
        try:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (ImportError, OSError) as error:
            if getattr(error, "errno", None) in (errno.EAGAIN, errno.EACCES):
                raise in_use(self) from None
            return False
        return True


def sync(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's cache."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # type: ignore[attr-defined, unused-ignore]
        return
    os.fsync(descriptor)


def _date_after(new: Path, old: Path) -> None:
    """Copying tools compare whole seconds, and FAT keeps even ones. In a tie they put an old part over a new one."""
    with suppress(OSError):  # Nothing is replaced, or the file system sets no times.
        earliest = old.stat().st_mtime_ns + _COARSEST_TICK_SECONDS * 10**9
        if new.stat().st_mtime_ns < earliest:
            os.utime(new, ns=(earliest, earliest))


def _replace(source: Path, target: Path) -> None:
    limit = time.monotonic() + _REPLACE_SECONDS
    while True:
        try:
            source.replace(target)
            return
        except PermissionError:
            if not sys.platform.startswith("win"):
                raise
            if time.monotonic() > limit:
                raise FileInUseError(f"another program has {target.name} open") from None
            time.sleep(0.05)


def reason(error: OSError) -> str:
    return error.strerror or str(error)
