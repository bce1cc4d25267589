"""The logs of long runs that are not finished, in `checkpoints/`.

A log has the records of `algorithms.checkpoints.records`. S3 cannot append to a file, so it is stored as a series of
segments, `checkpoints/RUN_ID-NUMBER-DRIVER.records`, each of which ends with a note of how far the run had got. A
driver rewrites its own last segment as the run goes on, and starts another when that has grown large.
"""

import secrets
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple, TypeVar

from algorithms.checkpoints.log import Log
from algorithms.checkpoints.records import note_record
from experiments.text.wording import counted
from runner.outcome import Progress, ProgressUpdate, ResumeState
from runner.storage.folders.base import Folder, reason
from runner.storage.format import old_segments
from runner.storage.format.layout import CHECKPOINTS, DISCARDED, damaged_name

_SEGMENT_BYTES = 100_000
"""A segment is rewritten whole at each update, so a new one is started at this size."""
_SUFFIX = ".records"
_PROGRESS = "progress"
"""The note that ends a segment."""
_Content = TypeVar("_Content")


class _Segment(NamedTuple):
    log: Log
    progress: Progress | None

    @property
    def is_sound(self) -> bool:
        return self.progress is not None and not self.log.damaged


class CheckpointStore:
    """Keeps the logs that workers send, and gives them back when a run starts again.

    The driver's main thread calls `add`, `set_aside` and `resume_state`. The recorder's thread calls `drop` and
    `flush`, which carries out what the others have asked for.
    """

    def __init__(self, folder: Folder, tell: Callable[[str], None]) -> None:
        self._folder = folder
        self._tell = tell
        self._driver_token = secrets.token_hex(6)
        self._lock = threading.Lock()
        self._names: defaultdict[str, list[str]] = defaultdict(list)
        """Each run's segment files, in the order in which they were begun."""
        for name in folder.names_in(CHECKPOINTS):
            with suppress(ValueError):  # A file that is no segment is left alone.
                self._names[_run_id_and_number(name)[0]].append(f"{CHECKPOINTS}/{name}")
        self._open_segments: dict[str, tuple[str, bytes]] = {}
        """By run, the name and the records of the segment that this driver is rewriting."""
        self._segments_begun = 0
        self._to_write: dict[str, bytes] = {}
        self._to_set_aside: list[str] = []
        self._to_remove: list[str] = []

    @property
    def has_unwritten(self) -> bool:
        return bool(self._to_write or self._to_set_aside)

    @property
    def needs_flush(self) -> bool:
        return self.has_unwritten or bool(self._to_remove)

    @property
    def run_ids(self) -> list[str]:
        """The runs that have a checkpoint."""
        return list(self._names)

    @property
    def runs_extended(self) -> int:
        """How many unfinished runs this driver has stored evaluations of."""
        with self._lock:
            unwritten = self._to_write.keys()
            own = [[name for name in names if self._driver_token in name] for names in self._names.values()]
            return sum(bool(names) and unwritten.isdisjoint(names) for names in own)

    def resume_state(self, run_id: str) -> ResumeState | None:
        """Return the log from which a run can go on, or None if it must start from its beginning."""
        names = self._names.get(run_id, [])
        current = [name for name in names if name.endswith(_SUFFIX)]
        if not current:
            return old_segments.resume_state(self._readable(names, self._folder.read)) if names else None
        segments = self._readable(current, self._read)
        for name, segment in segments.items():
            if not segment.is_sound:
                self._keep_sound_part(name, segment)
        seconds = max((segment.progress.seconds for segment in segments.values() if segment.progress), default=0.0)
        return ResumeState(b"".join(segment.log.sound_content() for segment in segments.values()), seconds)

    def latest(self, run_id: str) -> Progress | None:
        """Return how far a run had got by its stored segments, for `ccpso status`. Changes nothing."""
        names = self._names[run_id]
        for name in reversed([name for name in names if name.endswith(_SUFFIX)] or names):
            with suppress(OSError):  # The run has just finished.
                is_current = name.endswith(_SUFFIX)
                progress = self._read(name).progress if is_current else old_segments.progress(self._folder.read(name))
                if progress is not None:
                    return progress
                self._tell(f"{self._folder}/{name} is damaged. The next run repeats the evaluations that it has lost.")
        return None

    def add(self, update: ProgressUpdate) -> None:
        """Extend a run's log with the records that its worker has sent. They are stored at the next `flush`."""
        run_id = update.run_id
        if update.why_set_aside:
            self.set_aside(run_id, update.why_set_aside)
        name, records = self._open_segments.pop(run_id, ("", b""))
        name = name or self._new_name(run_id)
        records += update.log
        if len(records) < _SEGMENT_BYTES:
            self._open_segments[run_id] = name, records
        with self._lock:
            self._to_write[name] = records + note_record(_PROGRESS, **update.progress._asdict())
            if name not in self._names[run_id]:
                self._names[run_id].append(name)

    def set_aside(self, run_id: str, why: str) -> None:
        """Have the log that a run could not go on from moved to `discarded/`, and tell the user."""
        self._open_segments.pop(run_id, None)
        with self._lock:
            names = self._names.pop(run_id, [])
            self._to_set_aside += names
        if names:
            files = counted(len(names), "file")
            self._tell(f"Run {run_id} {why}. Its checkpoint's {files} will be kept in {self._folder}/{DISCARDED}.")

    def drop(self, run_ids: Iterable[str]) -> None:
        """Forget these runs' logs. Their files are deleted at the next `flush`."""
        with self._lock:
            for run_id in run_ids:
                self._open_segments.pop(run_id, None)
                for name in self._names.pop(run_id, ()):
                    self._to_write.pop(name, None)
                    self._to_remove.append(name)

    def discard(self, run_ids: Iterable[str]) -> None:
        """Move these runs' logs to `discarded/` now."""
        for run_id in run_ids:
            for name in self._names.pop(run_id, ()):
                self._move_to_discarded(name)

    def flush(self) -> None:
        """Write the segments that have changed, move those that were set aside, and delete those that were dropped."""
        set_aside = self._to_set_aside.copy()
        for name, content in list(self._to_write.items()):
            self._folder.write(name, content)
            with self._lock:
                if self._to_write.get(name) is content:  # Otherwise it has grown meanwhile, and is written again.
                    del self._to_write[name]
        for name in set_aside:
            self._move_to_discarded(name)
            self._to_set_aside.remove(name)
        with self._lock:
            dropped = self._to_remove
            self._to_remove = []
        for name in dropped:
            with suppress(OSError):  # One that stays is harmless, and the next driver tries again.
                self._folder.remove(name)

    def _new_name(self, run_id: str) -> str:
        """Return a name that sorts after the run's others, and that no segment of this driver's has had."""
        numbers = [_run_id_and_number(name)[1] for name in self._names.get(run_id, ()) if name.endswith(_SUFFIX)]
        self._segments_begun = max([self._segments_begun, *numbers]) + 1
        return f"{CHECKPOINTS}/{run_id}-{self._segments_begun:015}-{self._driver_token}{_SUFFIX}"

    def _move_to_discarded(self, name: str) -> None:
        """The name is hidden there, so that readers of the folder's Parquet files skip it."""
        with suppress(FileNotFoundError):
            self._folder.move(name, f"{DISCARDED}/.{name.rpartition('/')[2]}")

    def _read(self, name: str) -> _Segment:
        segment = _parse(self._to_write.get(name) or self._folder.read(name))
        # S3 may have given the size of one version and the bytes of the next.
        return segment if segment.is_sound else _parse(self._folder.read(name))

    def _readable(self, names: list[str], read: Callable[[str], _Content]) -> dict[str, _Content]:
        found = {}
        for name in names:
            try:
                found[name] = read(name)
            except OSError as error:
                self._tell(f"Cannot read {self._folder}/{name} ({reason(error)}), so its evaluations are repeated.")
        return found

    def _keep_sound_part(self, name: str, segment: _Segment) -> None:
        """Copy a damaged segment to `damaged/`, rewrite it with its sound records, and tell the user."""
        target = damaged_name(name)
        end = b"" if segment.progress else note_record(_PROGRESS, **Progress()._asdict())
        try:
            self._folder.write(target, segment.log.content)
            self._folder.write(name, segment.log.sound_content() + end)
            fate = f"It is kept as {target}"
        except OSError as error:
            fate = f"It could not be set aside ({reason(error)})"
        sound = counted(len(segment.log), "sound evaluation")
        self._tell(
            f"{self._folder}/{name} is damaged. {fate}. Its run keeps the {sound} in it, and repeats the others."
        )


def _parse(content: bytes) -> _Segment:
    log = Log(content)
    notes = [note for note in log.notes if note["note"] == _PROGRESS]
    return _Segment(log, Progress(*(notes[-1][field] for field in Progress._fields)) if notes else None)


def _run_id_and_number(name: str) -> tuple[str, int]:
    """Return the first two parts of a segment's file name. Raises ValueError for any other name."""
    run_id, number, _ = name.rpartition("/")[2].split("-", 2)
    return run_id, int(number)
