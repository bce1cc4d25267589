"""The journals of long runs that are not finished, in `checkpoints/`.

S3 cannot append, so a journal is a series of files, each a line of JSON and then records. A driver rewrites its own
last file, and starts another when that has grown large.
"""

import json
import secrets
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from runner.outcome import ProgressUpdate, ResumeState
from runner.storage.folder import Folder
from runner.storage.layout import DISCARDED

_FOLDER = "checkpoints"
_FILE_BYTES = 100_000


class Logbook:
    """The main thread adds and asks, and the saver's thread flushes."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._token, self._lock = folder, secrets.token_hex(6), threading.Lock()
        self._names: defaultdict[str, list[str]] = defaultdict(list)
        for name in folder.names_in(_FOLDER):
            self._names[name.partition("-")[0]].append(f"{_FOLDER}/{name}")
        self._logs: dict[str, tuple[bytearray, float]] = {}
        self._file_starts: dict[str, int] = {}
        self._to_write: dict[str, ProgressUpdate] = {}
        self._to_remove: list[str] = []

    @property
    def is_dirty(self) -> bool:
        return bool(self._to_write or self._to_remove)

    @property
    def run_ids(self) -> list[str]:
        return list(self._names)

    def head_of(self, run_id: str) -> ResumeState | None:
        if run_id in self._names and run_id not in self._logs:
            log, seconds = bytearray(), 0.0
            for each in self._stored(self._names[run_id]):
                if each.offset <= len(log) < each.offset + len(each.log):
                    log[each.offset :], seconds = each.log, each.seconds
            self._logs[run_id] = log, seconds
        log, seconds = self._logs.get(run_id, (bytearray(), 0.0))
        return ResumeState(bytes(log), seconds) if log else None

    def latest(self, run_id: str) -> ProgressUpdate | None:
        return max(self._stored(self._names[run_id][-2:]), key=lambda each: each.evaluations, default=None)

    def add(self, bulletin: ProgressUpdate) -> None:
        run_id = bulletin.run_id
        if not bulletin.offset:  # The run has begun, perhaps anew.
            self.drop([run_id])
        log = self._logs.get(run_id, (bytearray(), 0.0))[0]
        if bulletin.offset > len(log):
            return
        start = self._file_starts.get(run_id, bulletin.offset)
        if not 0 <= bulletin.offset - start < _FILE_BYTES:
            start = bulletin.offset
        log[bulletin.offset :] = bulletin.log
        self._logs[run_id], self._file_starts[run_id] = (log, bulletin.seconds), start
        name = f"{_FOLDER}/{run_id}-{start:015}-{self._token}.log"
        with self._lock:
            self._to_write[name] = replace(bulletin, offset=start, log=bytes(log[start:]))
            self._to_remove = [each for each in self._to_remove if each != name]
            self._names[run_id] = sorted({*self._names[run_id], name})

    def drop(self, run_ids: Iterable[str]) -> None:
        with self._lock:
            for run_id in run_ids:
                self._logs.pop(run_id, None)
                self._file_starts.pop(run_id, None)
                for name in self._names.pop(run_id, ()):
                    self._to_write.pop(name, None)
                    self._to_remove.append(name)

    def set_aside(self, run_ids: Iterable[str]) -> None:
        for name in (name for run_id in run_ids for name in self._names.pop(run_id, ())):
            self._folder.move(name, f"{DISCARDED}/.{name.rpartition('/')[2]}")

    def flush(self) -> None:
        for name, bulletin in list(self._to_write.items()):
            header = {key: value for key, value in vars(bulletin).items() if key != "log"}
            self._folder.write(name, json.dumps(header).encode() + b"\n" + bulletin.log)
            with self._lock:
                if self._to_write.get(name) is bulletin:
                    del self._to_write[name]
        with self._lock:
            names, self._to_remove = self._to_remove, []
        for name in names:
            with suppress(OSError):  # One that stays is harmless, and the next driver tries again.
                self._folder.remove(name)

    def _stored(self, names: list[str]) -> Iterator[ProgressUpdate]:
        for name in names:
            with suppress(OSError, ValueError, TypeError):  # Then the run goes on from before this file.
                header, _, log = self._folder.read(name).partition(b"\n")
                yield ProgressUpdate(**json.loads(header), log=log)
