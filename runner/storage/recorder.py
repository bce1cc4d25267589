"""Writing runs and failures to the store as they come in, on a thread that no call to Ray can hold up."""

import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from experiments.grid import Cell, Job
from experiments.grid.references import concealed
from experiments.text.anonymity import anonymous, without_folders
from experiments.text.wording import counted
from runner.errors import RunError
from runner.outcome import OUTPUT_FILES, Failure, Record
from runner.storage.checkpoints import CheckpointStore
from runner.storage.folders.base import reason
from runner.storage.format.layout import SCHEMAS
from runner.storage.outputs import write_outputs
from runner.storage.rows.data_files import DatasetWriter, Row, file_names
from runner.storage.rows.labelling import cell_columns
from runner.storage.spool import Spool
from runner.storage.store import Store

_SAVE_SECONDS = 2
"""Between two saves."""
_STUCK_SECONDS = 2
"""A write that takes longer than this is not waited for: its rows go to the spool as well."""
_REMIND_SECONDS = 300
"""Between two warnings about the same outage."""
_PATIENCE_SECONDS = 60
"""How long to keep trying to save after the last run."""
_POLL_SECONDS = 0.005
"""How often a thread that waits for the saving thread looks whether that is done."""


class Recorder:
    """Saves finished runs, failures and checkpoints every few seconds.

    A row stays in memory until the store has it. From the first failed write, finished runs are in the spool too.
    The driver calls `deliver_spool` and `start`, then `add` and `check` as runs come in, and at the end `close`.
    """

    checkpoints: CheckpointStore
    """Set by `start`, when the folder is locked."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._folder = store.folder
        self._writers = {dataset: DatasetWriter(store.folder, dataset, store.shard) for dataset in SCHEMAS}
        self._unsaved: dict[str, list[Row]] = {dataset: [] for dataset in SCHEMAS}
        self._spool = Spool(store.folder, store.shard)
        self._spool_lock = threading.RLock()
        self._saver = threading.Thread(target=self._save_until_stopped, name="ccpso-saver", daemon=True)
        self._wake_saver = threading.Event()
        self._is_stopped = False
        self._saving_since: float | None = None
        self._save_error: Exception | None = None
        """Why the latest save failed, if it did."""
        self._warned_at: float | None = None

    def deliver_spool(self) -> None:
        """Store the runs that an earlier driver could not save here, and left in the spool."""
        spooled = {row["run_id"]: row for row in self._spool.left_by_others()}
        if not spooled:
            return
        stored = set(self._stored_run_ids())
        self._unsaved["runs"] = [row for run_id, row in spooled.items() if run_id not in stored]
        if count := len(self._unsaved["runs"]):
            self._write_rows()
            self._writers["runs"].start_file()  # These runs may be of another experiment, and about to be moved.
            self._store.tell(f"Added {counted(count, 'run')} that could not be saved in {self._folder} before.")
        self._spool.clear()

    def start(self) -> None:
        """Open the checkpoints, delete those of finished runs, and start the saving thread."""
        self.checkpoints = CheckpointStore(self._folder, self._store.tell)
        if self.checkpoints.run_ids:
            self.checkpoints.drop(self._stored_run_ids())
            self.checkpoints.flush()
        for dataset, writer in self._writers.items():  # So that pandas finds the columns from the first moment.
            if not any(file_names(self._folder, dataset)):
                writer.append([])
        self._saver.start()

    def add(self, cell: Cell, job: Job, outcome: Record | Failure) -> None:
        """Queue a job's outcome for the next save."""
        row = as_row(cell, job, self._store.study)
        if isinstance(outcome, Failure):
            self._unsaved["failures"].append(row | {name: _as_stored(text) for name, text in vars(outcome).items()})
        else:
            self._unsaved["runs"].append(row | outcome)

    def check(self) -> None:
        """Spool the runs if a save is stuck, and raise RunError if saving has failed for good. To be called often."""
        since = self._saving_since
        if since is not None and time.monotonic() - since > _STUCK_SECONDS:
            self._spool_unsaved()
        if error := self._permanent_error():
            raise RunError(f"cannot write to {self._folder}: {_describe(error)}")

    def save_now(self) -> None:
        """Get every finished run into the store or, failing that, into the spool. Any thread may call it."""
        self._wake_saver.set()
        deadline = time.monotonic() + _STUCK_SECONDS
        while self._is_behind() and not self._save_error and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        self._spool_unsaved()

    def close(self, give_up: Callable[[], bool]) -> None:
        """Save the rest and stop. If finished runs cannot be saved, a RunError says where they are."""
        self.save_now()
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while any(self._unsaved.values()) or self.checkpoints.has_unwritten:
            if time.monotonic() >= deadline or give_up() or self._permanent_error():
                break
            time.sleep(_POLL_SECONDS)
        self.stop()
        if self.has_unsaved:
            self._spool_unsaved()
            raise RunError(f"cannot write to {self._folder}: {_describe(self._save_error)}. {self._fate_of_unsaved()}")

    def stop(self) -> None:
        """End the saving thread, without another save."""
        if not self._is_stopped:
            self._is_stopped = True
            self._wake_saver.set()
            self._saver.join(_STUCK_SECONDS)

    @property
    def has_unsaved(self) -> bool:
        """Whether some finished run is not in the store yet."""
        return bool(self._unsaved["runs"])

    def where(self) -> str:
        """Return the words that follow "the runs are saved" in a message."""
        if self.has_unsaved:
            return f" in {self._folder} or, until the next run, in {self._spool.folder}"
        return f" in {self._folder}"

    def _stored_run_ids(self) -> list[str]:
        return list(self._store.read("runs", ["run_id"])["run_id"].to_pylist())

    def _is_behind(self) -> bool:
        return any(self._unsaved.values()) or self.checkpoints.needs_flush or self._saving_since is not None

    def _is_transient(self, error: Exception) -> bool:
        # Windows refuses to replace a file for as long as a reader has it open.
        is_in_use = isinstance(error, PermissionError) and hasattr(error, "winerror")
        return is_in_use or (isinstance(error, OSError) and self._folder.is_remote)

    def _permanent_error(self) -> Exception | None:
        """Return the latest save's error, unless trying again may help."""
        error = self._save_error
        return error if error and not self._is_transient(error) else None

    def _save_until_stopped(self) -> None:
        while True:
            self._wake_saver.wait(_SAVE_SECONDS)
            self._wake_saver.clear()
            if self._is_stopped:
                return
            self._save()

    def _save(self) -> None:
        self._saving_since = time.monotonic()
        try:
            finished = self._write_rows()
            self.checkpoints.drop(finished)  # Only now, so that a run always has its checkpoint or its row.
            self.checkpoints.flush()
            self._folder.keep_lock()
        except Exception as error:  # Whatever it is, the main thread must hear of it.
            self._after_failed_save(error)
        else:
            self._after_save()
        self._saving_since = None

    def _after_failed_save(self, error: Exception) -> None:
        self._spool_unsaved()
        self._save_error = error
        now = time.monotonic()
        if self._is_transient(error) and (self._warned_at is None or now - self._warned_at > _REMIND_SECONDS):
            self._warned_at = now
            kept = f"in {self._spool.folder}" if self._spool.folder else "on this machine"
            self._store.tell(
                f"Cannot write to {self._folder}: {_describe(error)}. Keeping runs {kept} and trying again."
            )

    def _after_save(self) -> None:
        if self._warned_at is not None:
            self._store.tell(f"{self._folder} can be reached again; everything is saved.")
        self._save_error = None
        self._warned_at = None
        with self._spool_lock:
            if not any(row["run_id"] in self._spool.run_ids for row in self._unsaved["runs"].copy()):
                self._spool.clear()

    def _write_rows(self) -> list[str]:
        """Write the queued rows, and return the ids of the finished runs among them."""
        run_ids: list[str] = []
        for dataset, rows in self._unsaved.items():
            waiting = len(rows)  # Other threads only append, and those rows wait for the next save.
            for row in rows[:waiting]:
                self._write_outputs(row)
            while waiting:
                count = self._writers[dataset].append(rows[:waiting])
                if dataset == "runs":
                    run_ids += [row["run_id"] for row in rows[:count]]
                del rows[:count]
                waiting -= count
        return run_ids

    def _write_outputs(self, row: Row) -> None:
        """Store the files that a run wrote. They go before its row, so that a stored run has all of them."""
        if refused := write_outputs(self._folder, row["run_id"], row.get(OUTPUT_FILES, {})):
            self._store.tell(f"Run {row['run_id']} wrote {refused[0]!a}, a name that {self._folder} cannot hold.")
        row.pop(OUTPUT_FILES, None)

    def _spool_unsaved(self) -> None:
        with self._spool_lock:
            self._spool.keep(self._unsaved["runs"].copy())

    def _fate_of_unsaved(self) -> str:
        """Return sentences that say which unsaved runs are in the spool, and which must be redone."""
        spooled = sum(row["run_id"] in self._spool.run_ids for row in self._unsaved["runs"])
        lost = len(self._unsaved["runs"]) - spooled
        sentences = ["What was stored is intact, and the same command resumes."]
        if spooled:
            sentences.append(f"It picks up {counted(spooled, 'finished run')} from {self._spool.folder}.")
        if lost:
            sentences.append(f"It will redo {counted(lost, 'finished run')} that no disk had room for.")
        return " ".join(sentences)


def as_row(cell: Cell, job: Job, study: str | None) -> Row:
    """Return the columns that the driver fills for a job that has just ended."""
    row = {"run_id": job.id, "seed": job.seed, "finished_at": datetime.now(UTC), "study": study}
    return row | job.setting.columns | cell_columns(cell)


def _describe(error: Exception | None) -> str:
    """Return why saving failed. Without an error, the write is still hanging."""
    if error is None:
        return "it does not answer"
    return reason(error) if isinstance(error, OSError) else f"{type(error).__name__}: {error}"


def _as_stored(error: str) -> str:
    """Return an error's text without folders, hosts, and the values of environment variables, which may be secrets."""
    return anonymous(concealed(without_folders(error)))
