"""Running jobs whose outcomes the driver needs for itself, before it begins an experiment's runs."""

from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, TypeVar

from experiments.grid import Cell, Job
from runner.outcome import Failure, Record

if TYPE_CHECKING:
    from runner.execution.jobs.pool import Pool

_POLL_SECONDS = 0.2

Key = TypeVar("Key", bound=Hashable)


def outcomes_of(
    pool: "Pool", jobs: Iterable[tuple[Key, Cell, Job]], between_polls: Callable[[], None]
) -> dict[Key, Record | Failure]:
    """Run each job as one of its cell on a pool that is otherwise idle, and return the outcomes by the jobs' keys."""
    unsubmitted = iter(jobs)
    key_of_job: dict[int, Key] = {}
    outcomes: dict[Key, Record | Failure] = {}
    while True:
        while pool.has_room and (waiting := next(unsubmitted, None)):
            key, cell, job = waiting
            key_of_job[id(job)] = key
            pool.submit_job(cell, job)
        if len(pool) == 0:
            return outcomes
        for of_one_task in pool.collect(timeout=_POLL_SECONDS):
            for _, finished, outcome in of_one_task:
                outcomes[key_of_job.pop(id(finished))] = outcome
        between_polls()
