"""The driver's loop: submit jobs while the pool has room, and record what comes back."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from experiments.grid import Cell, demands
from experiments.text.wording import NO_FINITE_VALUE
from runner.execution.jobs.pool import Finished, Pool
from runner.outcome import FIRST_SKIPPED, MACHINE_OUT_OF_MEMORY, UNCOVERED_FILES, WHY_SET_ASIDE, Failure, Record
from runner.planning.plan import Plan
from runner.progress import Progress
from runner.storage.recorder import Recorder

_FIRST_JOBS = 5
"""A cell that has no run yet is given up when this many of its first jobs all fail alike."""
_MAX_MESSAGES = 20
"""At most this many different errors are printed, and as many uncovered files."""
_POLL_SECONDS = 0.2


@dataclass
class _CellState:
    """The jobs that a cell has left to submit, and how its first ones went."""

    unsubmitted: list[int]
    """Seeds, with the next one last."""
    first_seeds: set[int]
    has_a_run: bool
    first_errors: list[str] = field(default_factory=list)

    def is_hopeless_after(self, seed: int, outcome: Record | Failure) -> bool:
        """Note an outcome, and return whether the cell should now be given up."""
        if not isinstance(outcome, Failure):
            self.has_a_run = True
            return False
        if seed not in self.first_seeds or outcome.error == MACHINE_OUT_OF_MEMORY:
            return False
        self.first_errors.append(without_numbers(outcome.error))
        return not self.has_a_run and len(self.first_errors) == _FIRST_JOBS and len(set(self.first_errors)) == 1


def without_numbers(error: str) -> str:
    """Return an error with # for each number, so that errors which differ only in those compare equal."""
    return re.sub(r"0x[0-9a-f]+|-?\d[\d.]*(e[-+]?\d+)?", "#", error)


class JobDispatcher:
    """Runs a plan's jobs on a pool, and hands their outcomes and journals to the recorder.

    `warn` is given what the user must hear of even when messages are turned off.
    """

    def __init__(
        self, plan: Plan, pool: Pool, recorder: Recorder, progress: Progress, warn: Callable[[str], None]
    ) -> None:
        self._plan = plan
        self._pool = pool
        self._recorder = recorder
        self._progress = progress
        self._warn = warn
        self._cells: dict[str, _CellState] = {}
        """By setting id."""
        self._reported_errors: set[str] = set()
        self._reported_skips: set[str] = set()
        self._reported_files: set[str] = set()
        self._reported_remarks: set[str] = set()

    def run(self, interrupted: Callable[[], bool]) -> None:
        """Return when all jobs have ended, or when `interrupted()` is true and what had finished is recorded."""
        pool = self._pool
        batches = self._batches()
        while not interrupted():
            while pool.has_room and not interrupted() and (batch := next(batches, None)):
                pool.submit(*batch)
            if len(pool) == 0:
                return
            self._collect(interrupted)
            for update in pool.progress_updates():
                self._recorder.checkpoints.add(update)
                self._progress.long_runs[update.run_id] = update.progress.evaluations / update.progress.budget
            self._recorder.check()
            self._progress.show(len(pool.nodes), pool.nodes.cpus, pool.waiting_for)
        self._recorder.save_now()  # Before any further call to Ray, which may have had the signal too.
        for finished in pool.collect_after_signal():
            self._record(finished)

    def _batches(self) -> Iterator[tuple[Cell, list[int]]]:
        """Yield the seeds for each Ray task. This is lazy, since a batch's size depends on the jobs before it."""
        for cell, seeds in self._plan:
            has_a_run = len(seeds) < len(self._plan.stored.seeds(cell))
            state = _CellState(seeds[::-1], set(seeds[:_FIRST_JOBS]), has_a_run)
            self._cells[cell.setting.id] = state
            while state.unsubmitted:
                size = min(self._pool.batch_size(cell), len(state.unsubmitted))
                yield cell, [state.unsubmitted.pop() for _ in range(size)]

    def _collect(self, interrupted: Callable[[], bool]) -> None:
        for of_one_task in self._pool.collect(timeout=_POLL_SECONDS):
            for finished in of_one_task:
                if not (interrupted() and isinstance(finished.outcome, Failure)):  # The signal may be its cause.
                    self._record(finished)
            if interrupted():
                return

    def _record(self, finished: Finished) -> None:
        cell, job, outcome = finished
        if isinstance(outcome, Failure):
            error = outcome.error
        else:
            self._report_uncovered_files(cell, outcome.pop(UNCOVERED_FILES, []))
            self._report_skipped_evaluations(finished, outcome)
            for remark in outcome.pop("remarks", []):
                if _is_news(without_numbers(remark), self._reported_remarks):
                    self._warn(f"Run {job.id} ({cell}, seed {job.seed}): {remark}")
            if why := outcome.pop(WHY_SET_ASIDE, ""):
                self._recorder.checkpoints.set_aside(job.id, why)
            error = NO_FINITE_VALUE if math.isinf(outcome["value_at_best_x"]) else ""
        self._recorder.add(cell, job, outcome)
        self._progress.long_runs.pop(job.id, None)
        self._progress.count(demands.work(cell.setting), failed=bool(error))
        if error and _is_news(without_numbers(error), self._reported_errors):
            self._progress.tell(f"Run {job.id} failed ({cell}, seed {job.seed}): {error}")
        if self._cells[cell.setting.id].is_hopeless_after(job.seed, outcome):
            self._give_up(cell, error)

    def _report_skipped_evaluations(self, finished: Finished, record: Record) -> None:
        first = record.pop(FIRST_SKIPPED, None)
        if first is not None and _is_news(without_numbers(first.error), self._reported_skips):
            self._progress.tell(
                f"Run {finished.job.id} ({finished.cell}, seed {finished.job.seed}): {record['nfailed']:,} of "
                f"{record['evaluations']:,} evaluations failed and were skipped, the first with {first.error}"
            )

    def _report_uncovered_files(self, cell: Cell, files: list[str]) -> None:
        for file in files:
            if _is_news(file, self._reported_files):
                self._warn(
                    f"A run of {cell} loaded {file}, which its id does not cover: an edit there will not make new "
                    "runs. Import it by a constant name, list it in `files`, or give the code a `revision`."
                )

    def _give_up(self, cell: Cell, error: str) -> None:
        state = self._cells[cell.setting.id]
        cancelled = self._pool.cancel(cell)
        for job in cancelled:
            self._progress.long_runs.pop(job.id, None)
        skipped = len(state.unsubmitted) + len(cancelled)
        state.unsubmitted.clear()
        self._progress.skip(skipped, demands.work(cell.setting))
        if skipped:
            self._progress.tell(
                f"{cell}: the first {_FIRST_JOBS} runs all failed alike; skipping {skipped:,} more. {error}"
            )


def _is_news(subject: str, reported: set[str]) -> bool:
    """Return whether a message about `subject` should be printed, and if so add it to those `reported`."""
    if subject in reported or len(reported) >= _MAX_MESSAGES:
        return False
    reported.add(subject)
    return True
