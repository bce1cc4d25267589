"""The few things the store asks of a place: whole files, written atomically, by one writer."""

import os
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import filelock
import pyarrow as pa

from experiments.errors import InputError


class Folder(ABC):
    """Names are relative and use /. A missing file raises FileNotFoundError, any other trouble OSError."""

    patience = 0.0
    """For how many seconds a failure to write may be a passing one."""
    lock_can_lapse = False
    """Whether an earlier writer may wake up and rewrite its last part, which is then no place for new rows."""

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
    def locked(self) -> AbstractContextManager[None]:
        """Become the only writer, or raise InputError. A writer that has died holds no lock."""

    def keep_lock(self) -> None:  # noqa: B027
        """To be called every few seconds. Does nothing for a reader."""

    def read(self, name: str) -> bytes:
        with self.open(name) as file:
            return bytes(file.read())

    def in_use(self, holder: str = "") -> InputError:
        return InputError(f"another ccpso run is writing to {self}{holder}; wait for it, or choose another --out")


class LocalFolder(Folder):
    def __init__(self, path: Path) -> None:
        self.path = path

    def __str__(self) -> str:
        return str(self.path)

    def names_in(self, directory: str) -> list[str]:
        try:
            return sorted(entry.name for entry in os.scandir(self.path / directory) if entry.is_file())
        except FileNotFoundError:
            return []

    def open(self, name: str) -> pa.NativeFile:
        return pa.OSFile(str(self.path / name))

    def write(self, name: str, content: bytes) -> None:
        target, hidden = self.path / name, self.path / f".writing-{os.getpid()}.tmp"
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with hidden.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            hidden.replace(target)
        finally:
            hidden.unlink(missing_ok=True)
        with suppress(OSError):  # Not every file system can sync a directory.
            directory = os.open(target.parent, os.O_RDONLY)
            try:
                os.fsync(directory)
            finally:
                os.close(directory)

    def move(self, name: str, target: str) -> None:
        (self.path / target).parent.mkdir(exist_ok=True)
        (self.path / name).rename(self.path / target)

    @contextmanager
    def locked(self) -> Iterator[None]:
        self.path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path / ".lock", blocking=False)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise self.in_use() from None
        try:
            for leftover in self.path.glob(".writing-*.tmp"):
                leftover.unlink()
            yield
        finally:
            lock.release()


def scratch_folder() -> LocalFolder:
    return LocalFolder(Path(tempfile.mkdtemp(prefix="ccpso-unsaved-")))


def reason(error: OSError) -> str:
    return error.strerror or str(error)
