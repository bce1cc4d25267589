"""The journals of long runs that are not finished, in `checkpoints/`.

A journal holds a record for each evaluation (see `algorithms.evaluation.journal`). S3 cannot append to a
file, so a journal is stored as a series of segments, `checkpoints/RUN_ID-OFFSET-DRIVER.log`. Each is a line of JSON,
followed by the journal's bytes from OFFSET on. A driver rewrites its own last segment as the run goes on, and starts
another when that has grown large.
"""

import json
import secrets
import threading
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from algorithms.evaluation.journal import count_evaluations, sound_part
from experiments.wording import counted
from runner.outcome import ProgressUpdate, ResumeState
from runner.storage.folders.base import Folder, reason
from runner.storage.layout import CHECKPOINTS, DISCARDED, damaged_name

_SEGMENT_BYTES = 100_000
"""A segment is rewritten whole at each update, so a new one is started at this size."""


@dataclass(frozen=True)
class Segment:
    """A journal's `records` from byte `offset` on, and how far the run had got when they were saved."""

    run_id: str
    offset: int
    records: bytes
    evaluations: int = 0
    budget: int = 0
    best: float = float("inf")
    seconds: float = 0.0
    is_verified: bool = False
    """Whether it was read and matched its checksums. The segments of ccpso 0.1 have none."""
    damage: str = ""
    """What was found wrong when it was read."""

    @property
    def end(self) -> int:
        return self.offset + len(self.records)

    def encode(self) -> bytes:
        header = {key: getattr(self, key) for key in ("run_id", "evaluations", "budget", "best", "seconds", "offset")}
        header["records_crc32"] = zlib.crc32(self.records)
        header["header_crc32"] = zlib.crc32(json.dumps(header).encode())
        return json.dumps(header).encode() + b"\n" + self.records

    @classmethod
    def decode(cls, name: str, content: bytes) -> "Segment":
        """Parse the file `name`. A damaged one keeps its records, since each of them can be checked by itself."""
        run_id, offset = _parse_name(name)
        line, _, records = content.partition(b"\n")
        try:
            header = dict(json.loads(line))
            records_crc32 = None
            if "header_crc32" in header:
                if header.pop("header_crc32") != zlib.crc32(json.dumps(header).encode()):
                    raise ValueError("wrong checksum")
                records_crc32 = header.pop("records_crc32")
            segment = cls(**header, records=records)
            if (segment.run_id, segment.offset) != (run_id, offset):
                raise ValueError("the header of another file")
        except (ValueError, TypeError):
            return cls(run_id, offset, records, damage="its first line cannot be trusted")
        if records_crc32 is None:
            return segment
        if records_crc32 != zlib.crc32(records):
            return replace(segment, damage="its values do not match their checksum")
        return replace(segment, is_verified=True)


@dataclass
class _Journal:
    """The driver's copy of one run's journal."""

    records: bytearray = field(default_factory=bytearray)
    seconds: float = 0.0
    """What the run had taken by its last record."""
    open_segment_offset: int | None = None
    """Where the segment begins that this driver is rewriting."""


class CheckpointStore:
    """Keeps the journals that workers send, and gives them back when a run starts again.

    The driver's main thread calls `add` and `resume_state`. The recorder's thread calls `drop` and `flush`, which
    writes what has been added and deletes what has been dropped.
    """

    def __init__(self, folder: Folder, tell: Callable[[str], None]) -> None:
        self._folder = folder
        self._tell = tell
        self._driver_token = secrets.token_hex(6)
        self._lock = threading.Lock()
        self._names: defaultdict[str, list[str]] = defaultdict(list)
        """Each run's segment files, in the order of their offsets."""
        for name in folder.names_in(CHECKPOINTS):
            with suppress(ValueError):  # A file that is no segment is left alone.
                run_id, _ = _parse_name(name)
                self._names[run_id].append(f"{CHECKPOINTS}/{name}")
        self._journals: dict[str, _Journal] = {}
        self._to_write: dict[str, Segment] = {}
        self._to_remove: list[str] = []

    @property
    def has_unwritten(self) -> bool:
        return bool(self._to_write)

    @property
    def needs_flush(self) -> bool:
        return bool(self._to_write or self._to_remove)

    @property
    def run_ids(self) -> list[str]:
        """The runs that have a checkpoint."""
        return list(self._names)

    def resume_state(self, run_id: str) -> ResumeState | None:
        """Return the journal from which a run can go on, or None if it must start from its beginning."""
        if run_id in self._names and run_id not in self._journals:
            self._journals[run_id] = self._load(run_id)
        journal = self._journals.get(run_id)
        if journal is None or not journal.records:
            return None
        return ResumeState(bytes(journal.records), journal.seconds)

    def latest(self, run_id: str) -> Segment | None:
        """Return the stored segment that shows a run's progress, for `ccpso status`. Changes nothing."""
        sound = []
        for name in self._names[run_id][-2:]:
            with suppress(OSError):  # The run has just finished.
                segment = self._read(name)
                if segment.damage:
                    self._tell(f"{self._folder}/{name} is damaged ({segment.damage}). The next run sets it aside.")
                else:
                    sound.append(segment)
        return max(sound, key=lambda segment: segment.evaluations, default=None)

    def add(self, update: ProgressUpdate) -> None:
        """Extend a run's journal with the records that its worker has sent. They are stored at the next `flush`."""
        run_id = update.run_id
        if update.offset == 0:
            self._start_again(run_id, update.log)
        journal = self._journals.get(run_id, _Journal())
        if update.offset > len(journal.records):  # An earlier update was lost, and a journal can have no gap.
            return
        start = journal.open_segment_offset
        if start is None or not start <= update.offset < start + _SEGMENT_BYTES:
            start = update.offset
        journal.records[update.offset :] = update.log
        journal.seconds = update.seconds
        journal.open_segment_offset = start
        self._journals[run_id] = journal

        records = bytes(journal.records[start:])
        segment = Segment(run_id, start, records, update.evaluations, update.budget, update.best, update.seconds)
        name = self._name_of(segment)
        with self._lock:
            self._to_write[name] = segment
            self._to_remove = [each for each in self._to_remove if each != name]
            self._names[run_id] = sorted({*self._names[run_id], name})

    def drop(self, run_ids: Iterable[str]) -> None:
        """Forget these runs' journals. Their files are deleted at the next `flush`."""
        with self._lock:
            for run_id in run_ids:
                self._journals.pop(run_id, None)
                for name in self._names.pop(run_id, ()):
                    self._to_write.pop(name, None)
                    self._to_remove.append(name)

    def discard(self, run_ids: Iterable[str]) -> None:
        """Move these runs' journals to `discarded/`, under hidden names, which readers of its Parquet files skip."""
        for run_id in run_ids:
            for name in self._names.pop(run_id, ()):
                with suppress(FileNotFoundError):
                    self._folder.move(name, f"{DISCARDED}/.{name.rpartition('/')[2]}")

    def flush(self) -> None:
        """Write the segments that have changed, and delete those that were dropped."""
        for name, segment in list(self._to_write.items()):
            self._folder.write(name, segment.encode())
            with self._lock:
                if self._to_write.get(name) is segment:  # Otherwise it has grown meanwhile, and is written again.
                    del self._to_write[name]
        with self._lock:
            dropped = self._to_remove
            self._to_remove = []
        for name in dropped:
            with suppress(OSError):  # One that stays is harmless, and the next driver tries again.
                self._folder.remove(name)

    def _start_again(self, run_id: str, records: bytes) -> None:
        """Drop the journal of a run that sends its first `records`, with a warning if it could not be replayed."""
        earlier = self._journals.get(run_id, _Journal()).records
        if not (earlier.startswith(records) or records.startswith(earlier)):
            self._tell(
                f"Run {run_id} has begun again, since it does not repeat the "
                f"{counted(count_evaluations(bytes(earlier)), 'evaluation')} of its checkpoint. "
                "The usual causes are another kind of CPU, another NumPy or an edited data file."
            )
        self.drop([run_id])

    def _name_of(self, segment: Segment) -> str:
        return f"{CHECKPOINTS}/{segment.run_id}-{segment.offset:015}-{self._driver_token}.log"

    def _read(self, name: str) -> Segment:
        segment = Segment.decode(name, self._folder.read(name))
        if segment.damage:  # S3 may have given the size of one version and the bytes of the next.
            segment = Segment.decode(name, self._folder.read(name))
        return segment

    def _load(self, run_id: str) -> _Journal:
        """Read a run's journal up to its first damaged or missing record. What lies beyond is reported and kept."""
        segments: dict[str, Segment] = {}
        for name in self._names[run_id]:
            try:
                segments[name] = self._read(name)
            except FileNotFoundError:
                continue
            except OSError as error:
                journal = _join(segments.values())
                self._tell(f"Cannot read {self._folder}/{name} ({reason(error)}). {_resumption(run_id, journal)}")
                self._names[run_id] = []  # So this driver deletes none of them, and a later one can read them again.
                return journal
        journal = _join(segments.values())
        unsound = {name: each for name, each in segments.items() if each.damage or each.end > len(journal.records)}
        self._names[run_id] = [name for name in segments if name not in unsound]
        if unsound:
            self._set_aside(run_id, unsound, journal)
        return journal

    def _set_aside(self, run_id: str, unsound: dict[str, Segment], journal: _Journal) -> None:
        """Move segments to `damaged/` and warn. Those of their records that `journal` uses are first stored anew."""
        first_name, first = next(iter(unsound.items()))
        if first.offset > len(journal.records):
            fault = f"{self._folder}/{first_name} follows a file that is missing or cut short"
        else:
            fault = f"{self._folder}/{first_name} is damaged ({first.damage or 'a value does not match its checksum'})"
        try:
            if first.offset < len(journal.records):
                records = bytes(journal.records[first.offset :])
                evaluations = count_evaluations(bytes(journal.records))
                rescued = replace(first, records=records, evaluations=evaluations, seconds=journal.seconds)
                self._folder.write(self._name_of(rescued), rescued.encode())
                self._names[run_id] = sorted([*self._names[run_id], self._name_of(rescued)])
            targets = {name: damaged_name(name) for name in unsound}
            for name, target in targets.items():
                with suppress(FileNotFoundError):
                    self._folder.move(name, target)
            kept = f"It is kept as {targets[first_name]}"
            if len(unsound) > 1:
                kept += f", with {counted(len(unsound) - 1, 'later file')} of that run"
        except OSError as error:
            kept = f"It could not be set aside ({reason(error)}), and is kept"
        self._tell(f"{fault}. {kept}. {_resumption(run_id, journal)}")


def _parse_name(name: str) -> tuple[str, int]:
    """Return the run id and the offset in a segment's file name. Raises ValueError for any other name."""
    run_id, offset, _ = name.rpartition("/")[2].split("-", 2)
    return run_id, int(offset)


def _join(segments: Iterable[Segment]) -> _Journal:
    """Join segments, given in the order of their offsets, up to the first gap or damaged record.

    Segments may overlap, since a run that is retried sends some of its records again.
    """
    records = bytearray()
    used = []
    for segment in segments:
        if segment.offset <= len(records) < segment.end:
            records[segment.offset :] = segment.records
            used.append(segment)
    if not all(segment.is_verified for segment in used):  # Checking each record is slow, so it is done only then.
        del records[len(sound_part(bytes(records))) :]

    seconds = 0.0
    for segment in used:
        # Of a segment that was cut, only the share of its time counts that went into the records that are left.
        share = min(max(len(records) - segment.offset, 0) / len(segment.records), 1.0)
        if share == 1.0:
            seconds = max(seconds, segment.seconds)
        else:
            seconds += share * max(segment.seconds - seconds, 0.0)
    return _Journal(records, seconds)


def _resumption(run_id: str, journal: _Journal) -> str:
    if not journal.records:
        return f"Run {run_id} begins again."
    return f"Run {run_id} goes on after evaluation {count_evaluations(bytes(journal.records)):,}."
