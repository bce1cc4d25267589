"""The end of each long run's journal, in a file that the driver can read when a signal leaves no time to ask for it.

A worker sends its journal only every few seconds. A scheduler's signal may end the worker and Ray at once, or find the
worker in the middle of an evaluation. So a worker on the driver's machine also appends each record to a file in the
driver's temporary folder. The file has the run's progress, the records of the last update, and all records since.
"""

import io
import struct
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from algorithms.checkpoints import records
from algorithms.checkpoints.log import Log
from algorithms.problem.agreement import has_failed
from runner.outcome import Progress, ProgressUpdate

_PROGRESS = struct.Struct("<qqdd")
_SUFFIX = ".tail"
_PROGRESS_SECONDS = 0.01
"""The progress is rewritten at most this often. A run that is shorter makes no file."""


class TailWriter:
    """In a worker: keeps one run's file. If that fails, as on a full disk or on another machine, the run goes on."""

    def __init__(self, scratch: str, run_id: str) -> None:
        self._path = Path(scratch, run_id + _SUFFIX)
        self._file: io.FileIO | None = None
        self._has_failed = not scratch
        self._last_update = b""
        self._written = 0
        self._progress_time = time.perf_counter()

    def extend(self, unsent: bytearray, progress: Callable[[], Progress]) -> None:
        """Write what has been added to the records that no update has carried yet."""
        if self._has_failed:
            return
        now = time.perf_counter()
        is_progress_due = now - self._progress_time >= _PROGRESS_SECONDS
        try:
            if self._file is not None:
                self._written += self._file.write(unsent[self._written :])
                if is_progress_due:
                    self._file.seek(0)
                    self._file.write(_PROGRESS.pack(*progress()))
                    self._file.seek(0, io.SEEK_END)
            elif is_progress_due or self._last_update:
                unfinished = self._path.with_suffix(".new")
                unfinished.write_bytes(_PROGRESS.pack(*progress()) + self._last_update + unsent)
                self._file = io.FileIO(unfinished.replace(self._path), "r+")
                self._file.seek(0, io.SEEK_END)
                self._written = len(unsent)
        except OSError:
            self._has_failed = True
        if is_progress_due:
            self._progress_time = now

    def note_update(self, sent: bytes) -> None:
        """Begin the file anew at the next record. What was sent stays in it, since it may not reach the driver."""
        self.close()
        self._last_update = sent or self._last_update

    def remove(self) -> None:
        """Delete what the file has so far."""
        self.close()
        self._last_update = b""
        if not self._has_failed:
            with suppress(OSError):
                self._path.unlink()

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
            self._file = None


class JournalTails:
    """In the driver: reads from those files the records that no update has brought."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._lock = threading.Lock()
        self._last_update: dict[str, bytes] = {}
        self._at_the_signal: dict[str, ProgressUpdate] | None = None

    def accepts(self, update: ProgressUpdate) -> bool:
        """Note an update, and return whether to store it. After `cut_off`, the file's records stand in for it."""
        with self._lock:
            if self._at_the_signal is not None:
                return False
            if update.log:
                self._last_update[update.run_id] = update.log
            return True

    def forget(self, run_id: str) -> None:
        """Delete the file of a run that has its result."""
        with self._lock, suppress(OSError):
            self._last_update.pop(run_id, None)
            if self._at_the_signal:
                self._at_the_signal.pop(run_id, None)
            (self._scratch / (run_id + _SUFFIX)).unlink()

    def cut_off(self) -> None:
        """Read the files now, as a signal has come. What a function gives later may be spoiled by that signal."""
        with self._lock:
            if self._at_the_signal is None:
                updates = filter(None, map(self._read, self._scratch.glob(f"*{_SUFFIX}")))
                self._at_the_signal = {update.run_id: update for update in updates}

    def take(self) -> list[ProgressUpdate]:
        """Return, only once, the updates that `cut_off` has read."""
        self.cut_off()
        with self._lock:
            updates, self._at_the_signal = self._at_the_signal or {}, {}
        return list(updates.values())

    def _read(self, file: Path) -> ProgressUpdate | None:
        try:
            content = file.read_bytes()
        except OSError:
            return None
        new_records = content[_PROGRESS.size :]
        if received := self._last_update.get(file.stem):
            new_records = new_records.rpartition(received)[2]
        new_records = _without_last_failures(new_records)
        return (
            ProgressUpdate(file.stem, Progress(*_PROGRESS.unpack_from(content)), new_records) if new_records else None
        )


def _without_last_failures(content: bytes) -> bytes:
    """Return the whole records, up to the last evaluation that succeeded. The signal may have failed those after it."""
    log = Log(content)
    end = log.sound_end
    for start in sorted(log.outcomes.values(), reverse=True):
        outcome = records.read_outcome(content, start)
        if outcome is not None and not has_failed(outcome):
            break
        end = start
    return content[:end]
