"""Writing runs and failures to the store as they come in."""

import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime

import pyarrow as pa

from experiments.grid import Cell, Job
from runner.errors import RunError
from runner.outcome import Failure, Record
from runner.storage.folder import reason, scratch_folder
from runner.storage.layout import SCHEMAS
from runner.storage.parts import PartWriter
from runner.storage.store import Store

_FLUSH_SECONDS = 2


class Recorder:
    def __init__(self, store: Store, last_parts: Mapping[str, tuple[str, pa.Table]]) -> None:
        self._store, self._folder = store, store.folder
        self._writers = {dataset: PartWriter(store.folder, dataset, last_parts.get(dataset)) for dataset in SCHEMAS}
        for dataset in SCHEMAS.keys() - last_parts.keys():  # So that pandas finds the columns from the first moment.
            self._writers[dataset].flush(even_if_empty=True)
        self._flushed = time.monotonic()
        self._outage: OSError | None = None

    def add(self, cell: Cell, job: Job, outcome: Record | Failure) -> None:
        row = {"run_id": job.id, "algorithm": cell.algorithm, "function": cell.function, "seed": job.seed}
        row |= job.setting.columns | {"finished_at": datetime.now(UTC)}
        if isinstance(outcome, Failure):
            self._writers["failures"].add(row | vars(outcome))
        else:
            self._writers["runs"].add(row | outcome)

    def save_if_due(self) -> None:
        """During an outage of a remote store the runs go on, and their rows wait in memory."""
        crowded = self._outage is None and any(writer.is_full for writer in self._writers.values())
        due = crowded or time.monotonic() - self._flushed >= _FLUSH_SECONDS
        if due and (error := self._save()) and not self._folder.patience:
            raise RunError(f"cannot write to {self._folder}: {reason(error)}")

    def close(self, give_up: Callable[[], bool]) -> None:
        """Save the rest. What cannot be saved goes to a scratch folder, and the error says which."""
        limit = time.monotonic() + self._folder.patience
        try:
            while (error := self._save()) and time.monotonic() < limit and not give_up():
                time.sleep(1)
        except RunError as taken_over:
            raise RunError(f"{taken_over}. {self._rescue()}") from None
        if error and any(writer.unsaved for writer in self._writers.values()):
            raise RunError(f"cannot write to {self._folder}: {reason(error)}. {self._rescue()}")

    def _save(self) -> OSError | None:
        try:
            self._folder.keep_lock()
            for writer in self._writers.values():
                writer.flush()
            if self._outage:
                self._store.tell(f"{self._folder} can be reached again; everything is saved.")
            self._outage = None
        except OSError as error:
            if self._folder.patience and not self._outage:
                self._store.tell(f"Cannot write to {self._folder}: {reason(error)}. Keeping the runs and trying again.")
            self._outage = error
        self._flushed = time.monotonic()
        return self._outage

    def _rescue(self) -> str:
        rows, intact = self._writers["runs"].unsaved, "What was stored is intact, and the same command resumes."
        if not rows:
            return intact
        try:
            scratch = scratch_folder()
            writer = PartWriter(scratch, "runs")
            for row in rows:
                writer.add(row)
            writer.flush()
        except OSError:
            return f"{intact} It will redo {len(rows):,} finished runs that could not be saved."
        return (
            f"{intact} {len(rows):,} more finished runs are in {scratch}/runs: "
            f"to keep them, copy its files to {self._folder}/runs before resuming."
        )
