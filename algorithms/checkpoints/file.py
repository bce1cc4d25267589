"""The checkpoint file: a first line with the version, and then a log.

Among the log's notes are descriptions of the call. The latest one counts, and it is written several times, so that it
survives damage.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from algorithms.checkpoints import records
from algorithms.checkpoints.locked_file import LockedFile
from algorithms.checkpoints.log import Log
from algorithms.warning import warn

VERSION = 3
CALL = "call"
"""The note that describes the call."""
_START = b'{"ccpso_checkpoint": '
FIRST_LINE = _START + f"{VERSION}}}\n".encode()
_DESCRIBED_BEFORE_RECORDS = (0, 1, 100, 10_000)
_BYTES_TO_RECOGNISE = 1_000_000
"""A file is refused unread if its first so many bytes show no sign of a checkpoint."""
_MOST_UNWRITTEN_BYTES = 100_000_000
"""While the disk takes nothing, a search goes on until this much waits in memory."""


class Contents(NamedTuple):
    """What a checkpoint file holds. A new one has no description, and one of an earlier version has no log."""

    version: int
    description: dict[str, Any]
    log: Log
    old_log: bytes = b""


def read_contents(path: Path, content: bytes) -> Contents:
    """Return what the bytes of the file at `path` hold, or raise a ValueError that names it."""
    line, newline, rest = content.partition(b"\n") if not content.startswith(FIRST_LINE) else (b"", b"", b"")
    log = Log(content, len(FIRST_LINE) if content.startswith(FIRST_LINE) else 0)
    descriptions = [note for note in log.notes if note["note"] == CALL]
    if descriptions:
        contents = Contents(descriptions[-1]["version"], descriptions[-1], log)
    elif content.startswith(FIRST_LINE) and not log.damaged and not len(log):
        contents = Contents(VERSION, {}, Log())  # The first write was cut short.
    elif _START.startswith(content[: len(_START)]) and not newline and line.isascii() and line.decode().isprintable():
        contents = Contents(VERSION, {}, Log())
    else:
        try:
            first_line = dict(json.loads(line))
            contents = Contents(int(first_line["ccpso_checkpoint"]), first_line, Log(), rest)
        except (ValueError, TypeError, KeyError, RecursionError):
            contents = Contents(VERSION, {}, Log())
        if contents.version == VERSION:
            raise ValueError(f"checkpoint: the beginning of {path} is damaged. It is kept as it is; name another file")
    if contents.version > VERSION:
        raise ValueError(f"checkpoint: {path} is of a later ccpso. It is kept as it is; upgrade to open it")
    return contents


def check_is_a_checkpoint(path: Path, beginning: bytes) -> None:
    """Raise a ValueError unless a file that begins like this may be a checkpoint, even a damaged or an empty one."""
    if not _START.startswith(beginning[: len(_START)]) and not any(records.sound_records(beginning)):
        raise ValueError(f"checkpoint: {path} is no checkpoint of ccpso. It is kept as it is; name another file")


def read_unlocked(path: Path) -> Contents:
    """Return what a checkpoint holds so far. A search may be writing to it."""
    with path.open("rb") as file:
        check_is_a_checkpoint(path, file.read(_BYTES_TO_RECOGNISE))
        file.seek(0)
        return read_contents(path, file.read())


class CheckpointFile:
    """Holds the file while a search runs. Nothing is written before there is a new record to add."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._description = b""
        self._before_next_record = b""
        self._appended = 0
        self._sound_end: int | None = None
        """Where to cut off what a killed process has left unfinished, until that is done."""
        self._has_warned = False
        try:
            self._file = LockedFile(self.path)
        except BlockingIOError:
            raise ValueError(f"checkpoint: another search is writing to {self.path}; name another file") from None
        except OSError as error:
            raise ValueError(f"checkpoint: cannot open {self.path}: {error.strerror}") from None

    def read(self) -> Contents:
        """Return what the file holds, with all that has been appended."""
        check_is_a_checkpoint(self.path, self._file.read(_BYTES_TO_RECOGNISE))
        contents = read_contents(self.path, self._file.read() + self._file.unwritten)
        if not self._appended:
            self._sound_end = contents.log.sound_end
        return contents

    def begin_with(self, description: dict[str, Any], notes: bytes = b"") -> None:
        """Have these notes, and the description of the call, written with the next record."""
        self._description = description_record(description)
        self._before_next_record = notes
        self._appended = 0

    def replace(self, log: bytes, ending: str) -> Path:
        """Make `log` the file's whole log. Return where its old content is kept, under a name with that ending."""
        with self._naming_the_file():
            old = self._file.read()
            names = (f"{self.path.name}.{ending}" + (f"-{number}" if number > 1 else "") for number in count(1))
            kept = next(
                path for path in map(self.path.with_name, names) if not path.exists() or path.read_bytes() == old
            )
            self._file.replace(FIRST_LINE + log, keep_as=kept)
        self._sound_end = len(FIRST_LINE) + len(log)
        return kept

    def append(self, record: bytes) -> None:
        """Add a record. If the disk does not take it, warn, and try again with the next."""
        if self._appended in _DESCRIBED_BEFORE_RECORDS:
            record = self._before_next_record + self._description + record
            self._before_next_record = b""
        self._appended += 1
        if self._sound_end is not None:
            with self._naming_the_file():
                self._file.truncate(self._sound_end)
            record = record if self._sound_end else FIRST_LINE + record
            self._sound_end = None
        try:
            self._file.append(record)
        except OSError as error:
            if len(self._file.unwritten) > _MOST_UNWRITTEN_BYTES:
                raise self._named(error) from None
            if not self._has_warned:
                self._has_warned = True
                warn(
                    f"checkpoint: cannot write to {self.path}: {error.strerror}. The search goes on, and its "
                    "evaluations are written as soon as that is possible"
                )

    def sync(self) -> None:
        """Return only once all that has been appended is on the disk."""
        with self._naming_the_file():
            self._file.sync()

    def close(self) -> None:
        """Sync the file, and give up its lock."""
        with self._naming_the_file():
            self._file.close()

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._named(error) from None

    def _named(self, error: OSError) -> OSError:
        return OSError(
            error.errno, f"checkpoint: cannot write the latest evaluations: {error.strerror}", str(self.path)
        )


def description_record(description: dict[str, Any]) -> bytes:
    """Return the record of a call's description."""
    return records.note_record(CALL, **description | {"version": VERSION})
