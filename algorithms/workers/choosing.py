"""What `workers=` can be, and the source of outcomes that each kind gives."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

from algorithms import machine
from algorithms.parameters import whole
from algorithms.problem.statement import PosedProblem
from algorithms.workers.draws import WithFreshDraws
from algorithms.workers.mapping import MapSource
from algorithms.workers.probe import ProbedSource
from algorithms.workers.processes import LocalProcesses
from algorithms.workers.source import Source, ThisProcess, WorkerPool

_MOST_WORKERS = 1024


def check_workers(workers: Any) -> Any:
    """Return `workers` if it is a count, -1, a function like `map`, or a pool."""
    if callable(workers) or isinstance(workers, WorkerPool) or workers == -1:
        return workers
    try:
        return whole(1, _MOST_WORKERS)(workers)
    except ValueError:
        raise ValueError(f"expected a count, -1 for all cores, or a map such as pool.map; got {workers!r}") from None


def count_workers(workers: Any) -> int:
    """Return how many points `workers` evaluates at once. A map does not say, and counts as one."""
    if isinstance(workers, WorkerPool):
        return workers.size
    if callable(workers):
        return 1
    return machine.usable_cores() if workers == -1 else int(workers)


def source_for(problem: PosedProblem, workers: Any, batch_size: int = 1) -> AbstractContextManager[Source]:
    """Return the source that `workers` stands for. A map is taken to have `batch_size` workers.

    A `timeout` needs a process that can be ended, so it gets one even with a single worker.
    """
    if isinstance(workers, WorkerPool):
        return _served_by(workers, problem)
    if callable(workers):
        if problem.timeout is not None:
            raise ValueError("timeout: an evaluation inside a map cannot be ended; give `workers` as a count")
        source = MapSource(problem, workers, batch_size)
        return nullcontext(ProbedSource(source, problem, lambda: source.uses_copies))
    if workers == 1 and problem.timeout is None:
        return nullcontext(ThisProcess(problem.function))
    return _served_by(LocalProcesses(count_workers(workers)), problem)


@contextmanager
def _served_by(pool: WorkerPool, problem: PosedProblem) -> Iterator[Source]:
    with pool.serving(replace(problem, function=WithFreshDraws(problem.function))) as source:
        yield ProbedSource(source, problem)
