"""The driver's loop: keep the pool fed, and record what comes back."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from experiments import demands
from experiments.grid import Cell, Job
from experiments.wording import NO_FINITE_VALUE
from runner.execution.pool import Pool
from runner.outcome import MACHINE_OUT_OF_MEMORY, Failure, Record
from runner.plan import Plan
from runner.progress import Progress
from runner.storage.recorder import Recorder

_FIRST_JOBS = 5


@dataclass
class _Probation:
    """A cell is given up when it has no run yet and its first jobs all fail alike."""

    first_seeds: set[int]
    unsubmitted: list[int]
    on_trial: bool
    errors: list[str] = field(default_factory=list)

    def is_hopeless_after(self, seed: int, outcome: Record | Failure) -> bool:
        if not isinstance(outcome, Failure):
            self.on_trial = False
        elif seed in self.first_seeds and outcome.error != MACHINE_OUT_OF_MEMORY:
            self.errors.append(likeness(outcome.error))
            return self.on_trial and len(self.errors) == _FIRST_JOBS and len(set(self.errors)) == 1
        return False


def likeness(error: str) -> str:
    """Errors that differ only in their numbers are alike."""
    return re.sub(r"0x[0-9a-f]+|-?\d[\d.]*(e[-+]?\d+)?", "#", error)


class Dispatcher:
    def __init__(self, plan: Plan, pool: Pool, recorder: Recorder, progress: Progress) -> None:
        self._plan, self._pool, self._recorder, self._progress = plan, pool, recorder, progress
        self._probations: dict[str, _Probation] = {}
        self._reported: set[str] = set()

    def run(self, interrupted: Callable[[], bool]) -> None:
        pool, batches = self._pool, self._batches()
        while not interrupted():
            while pool.has_room and not interrupted() and (batch := next(batches, None)):
                pool.submit(*batch)
            if not len(pool):
                return
            for ended in pool.collect(timeout=0.2):
                for cell, finished, outcome in ended:
                    if not (interrupted() and isinstance(outcome, Failure)):
                        self._record(cell, finished, outcome)
                if interrupted():
                    break
            for bulletin in pool.bulletins():
                self._recorder.checkpoints.add(bulletin)
                self._progress.long_runs[bulletin.run_id] = bulletin.evaluations / bulletin.budget
            self._recorder.check()
            self._progress.show(len(pool.nodes), pool.nodes.cpus, pool.waiting_for)
        self._recorder.save_now()  # Before any further call to Ray, which may have had the signal too.
        for cell, finished, record in pool.salvage():
            self._record(cell, finished, record)

    def _batches(self) -> Iterator[tuple[Cell, list[int]]]:
        for cell, seeds in self._plan:
            first, on_trial = set(seeds[:_FIRST_JOBS]), len(seeds) == len(cell.seeds)
            seeds.reverse()
            self._probations[cell.setting.id] = _Probation(first, seeds, on_trial)
            while seeds:
                yield cell, [seeds.pop() for _ in range(min(self._pool.batch_size(cell), len(seeds)))]

    def _record(self, cell: Cell, job: Job, outcome: Record | Failure) -> None:
        self._recorder.add(cell, job, outcome)
        self._progress.long_runs.pop(job.id, None)
        work = demands.work(cell.setting)
        if isinstance(outcome, Failure):
            error = outcome.error
        else:
            error = NO_FINITE_VALUE if outcome["best_value"] == float("inf") else ""
        self._progress.count(work, failed=bool(error))
        if error and likeness(error) not in self._reported and len(self._reported) < 20:
            self._reported.add(likeness(error))
            self._progress.tell(f"Run {job.id} failed ({cell}, seed {job.seed}): {error}")

        probation = self._probations[cell.setting.id]
        if probation.is_hopeless_after(job.seed, outcome):
            for each in (cancelled := self._pool.cancel(cell)):
                self._progress.long_runs.pop(each.id, None)
            if skipped := len(probation.unsubmitted) + len(cancelled):
                self._progress.tell(
                    f"{cell}: the first {_FIRST_JOBS} runs all failed alike; skipping {skipped:,} more. {error}"
                )
            self._progress.skip(skipped, work)
            probation.unsubmitted.clear()
