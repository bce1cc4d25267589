"""Writing runs and failures to the store as they come in, on a thread that no call to Ray can hold up."""

import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from experiments.grid import Cell, Job
from experiments.wording import counted
from runner.errors import RunError
from runner.outcome import Failure, Record
from runner.storage.folder import FileInUseError, reason
from runner.storage.layout import SCHEMAS
from runner.storage.logbook import Logbook
from runner.storage.parts import PartWriter, Row, part_names
from runner.storage.spool import Spool
from runner.storage.store import Store

_SAVE_SECONDS = 2
_STUCK_SECONDS = 2
"""A write that takes longer than this is not waited for: its rows go to the spool as well."""
_REMIND_SECONDS = 300
_PATIENCE_SECONDS = 60
"""How long to keep trying after the last run."""


class Recorder:
    """A row stays in memory until the store has it. From the first failed write it is in the spool too."""

    def __init__(self, store: Store) -> None:
        self._store, self._folder = store, store.folder
        self._writers = {dataset: PartWriter(store.folder, dataset) for dataset in SCHEMAS}
        self._unsaved: dict[str, list[Row]] = {dataset: [] for dataset in SCHEMAS}
        self._spool, self._spooling = Spool(store.folder), threading.RLock()
        self._wake, self._closing = threading.Event(), False
        self._saver = threading.Thread(target=self._keep_saving, name="ccpso-saver", daemon=True)
        self._writing_since: float | None = None
        self._outage: Exception | None = None
        self._warned: float | None = None

    def deliver_spool(self) -> None:
        """Take in the runs that an earlier driver could not save here."""
        if rows := list(self._spool.left_by_others()):
            known = set(self._store.read("runs", ["run_id"])["run_id"].to_pylist())
            self._unsaved["runs"] = list({row["run_id"]: row for row in rows if row["run_id"] not in known}.values())
            if count := len(self._unsaved["runs"]):
                self._write()
                self._store.tell(f"Added {counted(count, 'run')} that could not be saved in {self._folder} before.")
            self._spool.clear()

    def start(self) -> None:
        self.logbook = Logbook(self._folder)
        if self.logbook.run_ids:
            self.logbook.drop(self._store.read("runs", ["run_id"])["run_id"].to_pylist())
            self.logbook.flush()
        for dataset, writer in self._writers.items():  # So that pandas finds the columns from the first moment.
            if not any(part_names(self._folder, dataset)):
                writer.append([])
        self._saver.start()

    def add(self, cell: Cell, job: Job, outcome: Record | Failure) -> None:
        row = {"run_id": job.id, "algorithm": cell.algorithm, "function": cell.function, "seed": job.seed}
        row |= job.setting.columns | {"finished_at": datetime.now(UTC)}
        if isinstance(outcome, Failure):
            self._unsaved["failures"].append(row | vars(outcome))
        else:
            self._unsaved["runs"].append(row | outcome)

    def check(self) -> None:
        """To be called often. Raises if there is no point in going on."""
        since = self._writing_since
        if since is not None and time.monotonic() - since > _STUCK_SECONDS:
            self._spool_unsaved()
        if (error := self._outage) and not self._may_pass(error):
            raise RunError(f"cannot write to {self._folder}: {_why(error)}")

    def secure(self) -> None:
        """Get every finished run onto some disk, now. Any thread may call it."""
        self._wake.set()
        limit = time.monotonic() + _STUCK_SECONDS
        while self._is_behind() and not self._outage and time.monotonic() < limit:
            time.sleep(0.005)
        self._spool_unsaved()

    def close(self, give_up: Callable[[], bool]) -> None:
        """Save the rest. The error says where runs are that could not be saved."""
        self.secure()
        limit = time.monotonic() + _PATIENCE_SECONDS
        while any(self._unsaved.values()) and time.monotonic() < limit and not give_up():
            if (error := self._outage) and not self._may_pass(error):
                break
            time.sleep(0.05)
        self.stop()
        if self.has_unsaved:
            raise RunError(f"cannot write to {self._folder}: {_why(self._outage)}. {self._whereabouts()}")

    def stop(self) -> None:
        if not self._closing:
            self._closing = True
            self._wake.set()
            self._saver.join(_STUCK_SECONDS)

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved["runs"])

    def where(self) -> str:
        return f" in {self._folder}" + (f" or, until the next run, in {self._spool.place}" if self.has_unsaved else "")

    def _is_behind(self) -> bool:
        return any(self._unsaved.values()) or self.logbook.is_dirty or self._writing_since is not None

    def _may_pass(self, error: Exception) -> bool:
        return isinstance(error, FileInUseError) or (isinstance(error, OSError) and self._folder.is_remote)

    def _keep_saving(self) -> None:
        while True:
            self._wake.wait(_SAVE_SECONDS)
            self._wake.clear()
            if self._closing:
                return
            self._save()

    def _save(self) -> None:
        self._writing_since = time.monotonic()
        try:
            self.logbook.drop(self._write())
            self.logbook.flush()
            self._folder.keep_lock()
        except Exception as error:  # Whatever it is, the main thread must hear of it.
            self._spool_unsaved()
            self._outage, now = error, time.monotonic()
            if self._may_pass(error) and (self._warned is None or now - self._warned > _REMIND_SECONDS):
                self._warned = now
                kept = f" in {self._spool.place}" if self._spool.place else " on this machine"
                self._store.tell(f"Cannot write to {self._folder}: {_why(error)}. Keeping runs{kept} and trying again.")
        else:
            if self._warned is not None:
                self._store.tell(f"{self._folder} can be reached again; everything is saved.")
            self._outage = self._warned = None
            with self._spooling:
                if not any(row["run_id"] in self._spool.held for row in self._unsaved["runs"][:]):
                    self._spool.clear()
        self._writing_since = None

    def _write(self) -> list[str]:
        """Returns the ids of the runs that are now stored."""
        stored: list[str] = []
        for dataset, rows in self._unsaved.items():
            waiting = len(rows)  # Other threads only append, and those rows wait for the next turn.
            while waiting:
                count = self._writers[dataset].append(rows[:waiting])
                stored += [row["run_id"] for row in rows[:count] if dataset == "runs"]
                del rows[:count]
                waiting -= count
        return stored

    def _spool_unsaved(self) -> None:
        with self._spooling:
            self._spool.keep(self._unsaved["runs"][:])

    def _whereabouts(self) -> str:
        self._spool_unsaved()
        kept = sum(row["run_id"] in self._spool.held for row in self._unsaved["runs"])
        lost = len(self._unsaved["runs"]) - kept
        sentences = ["What was stored is intact, and the same command resumes."]
        if kept:
            sentences.append(f"It picks up {counted(kept, 'finished run')} from {self._spool.place}.")
        if lost:
            sentences.append(f"It will redo {counted(lost, 'finished run')} that no disk had room for.")
        return " ".join(sentences)


def _why(error: Exception | None) -> str:
    if error is None:
        return "it does not answer"
    return reason(error) if isinstance(error, OSError) else f"{type(error).__name__}: {error}"
