"""What the store needs from a folder: whole files, written atomically, and a lock."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pyarrow as pa

from runner.storage.folders.lease import NAME, Lease, first_live


class Folder(ABC):
    """A tree of files.

    Names are relative and use /. A missing file raises FileNotFoundError, and any other trouble OSError. When a method
    returns, the change that it made survives a power cut.
    """

    is_remote = False
    """Whether it is reached over a network, so that a failed write may succeed later."""
    keeps_versions = False
    """Whether a file that is replaced still takes up space, as in a versioned bucket."""
    _lease: Lease | None = None

    @abstractmethod
    def names_in(self, directory: str) -> list[str]:
        """Return the sorted names of the files in a directory, which need not exist."""

    @abstractmethod
    def paths_under(self, directory: str) -> list[str]:
        """Return the sorted paths of all files below a directory, relative to it. It need not exist."""

    @abstractmethod
    def open(self, name: str) -> pa.NativeFile:
        """Open a file for reading, with random access."""

    @abstractmethod
    def write(self, name: str, content: bytes) -> None:
        """Create or replace a file atomically: readers see all of the old content or all of the new."""

    def write_unless_outdated(self, name: str, content: bytes) -> None:
        """Replace a file so that `rsync -u` prefers it to the old one, but not to a later `write` elsewhere."""
        self.write(name, content)

    @abstractmethod
    def move(self, name: str, target: str) -> None:
        """Rename a file, creating the target's directory if need be."""

    @abstractmethod
    def remove(self, name: str) -> None:
        """Delete a file, which need not exist."""

    @property
    def identity(self) -> str:
        """A text that is the same for the same folder, from any working directory."""
        return str(self)

    @contextmanager
    def locked(self, tell: Callable[[str], None]) -> Iterator[None]:
        """Keep other drivers out of the folder. Raises InputError if a live one is already writing to it."""
        with Lease(self, tell) as lease:
            self._lease = lease
            yield

    def is_locked(self, tell: Callable[[str], None]) -> bool:
        """Return whether a live driver holds the lock of `locked`."""
        return first_live(self, [NAME], tell) is not None

    def keep_lock(self) -> None:
        """Renew the lease, if this process holds one. Its holder must call this every few seconds."""
        if self._lease:
            self._lease.renew()

    def read(self, name: str) -> bytes:
        """Return a file's whole content."""
        with self.open(name) as file:
            return bytes(file.read())


def reason(error: OSError) -> str:
    """Return an error's cause without its number, for a message."""
    return error.strerror or str(error)
