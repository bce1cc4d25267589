"""A job that estimates how long a run takes, from runs with smaller budgets. Nothing of it is stored."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from experiments.grid import Job
from experiments.user_code.bundle import Bundle
from runner.execution.isolation.deadline import SetClock
from runner.execution.jobs.computing import worker
from runner.outcome import Record

SECONDS = "seconds"
"""The key of a timing's record under which it has the estimate for the whole run."""
RECORDS = "records"
"""The key under which it has the records of its shortest and its longest run."""
_ENOUGH_SECONDS = 0.5
"""The budget grows until it adds this much to the time of a run."""
_LEAST_GROWTH, _MOST_GROWTH = 3, 30
_LARGEST_FIRST_BUDGET = 10_000
_OVERSHOOT = 1.5
"""The next budget aims at this many times `_ENOUGH_SECONDS`, so that it is usually the last."""


class _ShortRun(NamedTuple):
    budget: int
    seconds: float
    record: Record


@dataclass(frozen=True)
class Timing(worker.Trial):
    """Runs the job with growing budgets, and extends the line through the last two times to its real budget."""

    def perform(self, bundles: Mapping[str, Bundle], scratch: str, set_clock: SetClock) -> Record:
        def run(budget: int) -> _ShortRun:
            set_clock(0.0)
            return self._run(budget, bundles, scratch)

        first = self._shortest(run)
        if first.seconds < _ENOUGH_SECONDS or self.setting.is_builtin:
            first = run(first.budget)  # Without what only a worker's first run costs.
        before = last = first
        while (added := last.seconds - first.seconds) < _ENOUGH_SECONDS and last.budget < self.setting.budget:
            growth = _OVERSHOOT * _ENOUGH_SECONDS / added if added > 0 else _MOST_GROWTH
            if last is first and first.seconds * _MOST_GROWTH > _ENOUGH_SECONDS:  # One evaluation may take that long.
                growth = _ENOUGH_SECONDS / first.seconds
            budget = round(last.budget * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH))
            before, last = last, run(min(budget, self.setting.budget))
        seconds = last.seconds
        has_ended_by_itself = last.record["evaluations"] < last.budget / 2
        if last.budget < self.setting.budget and not has_ended_by_itself:
            per_evaluation = (last.seconds - before.seconds) / (last.budget - before.budget)
            seconds += per_evaluation * (self.setting.budget - last.budget)
        return {SECONDS: seconds, RECORDS: (first.record, last.record)}

    def _shortest(self, run: Callable[[int], _ShortRun]) -> _ShortRun:
        """Return the first run that succeeds. A user's method may need a budget of one population, or more."""
        budget = 1
        while budget < min(self.setting.budget, _LARGEST_FIRST_BUDGET):
            with suppress(Exception):
                return run(budget)
            budget *= _LEAST_GROWTH
        return run(min(budget, self.setting.budget))

    def _run(self, budget: int, bundles: Mapping[str, Bundle], scratch: str) -> _ShortRun:
        job = Job(replace(self.setting, budget=budget), self.seed)
        if not self.setting.is_builtin:  # A user's code holds its core also while it waits for another program.
            record = worker.execute(job, bundles, scratch)
            return _ShortRun(budget, record["seconds"], record)
        started = time.process_time()  # This stays true on a busy login node.
        record = worker.execute(job, bundles)
        return _ShortRun(budget, time.process_time() - started, record)
