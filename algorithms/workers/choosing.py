"""What `workers=` can be, and the source of outcomes that each kind gives."""

import concurrent.futures
import multiprocessing.pool
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from algorithms import machine
from algorithms.arrays import Floats
from algorithms.parameters import whole
from algorithms.problem.outputs import Outcome
from algorithms.problem.statement import PosedProblem
from algorithms.workers.draws import WithFreshDraws, evaluate_numbered
from algorithms.workers.probe import ProbedSource
from algorithms.workers.processes import LocalProcesses
from algorithms.workers.source import Arrivals, Pool, Source, Task, split_into_tasks

_MOST_WORKERS = 1024


def check_workers(workers: Any) -> Any:
    """Return `workers` if it is a count, -1, a function like `map`, or a pool."""
    if callable(workers) or isinstance(workers, Pool) or workers == -1:
        return workers
    try:
        return whole(1, _MOST_WORKERS)(workers)
    except ValueError:
        raise ValueError(f"expected a count, -1 for all cores, or a map such as pool.map; got {workers!r}") from None


def count_workers(workers: Any) -> int:
    """Return how many points `workers` evaluates at once. A map does not say, and counts as one."""
    if isinstance(workers, Pool):
        return workers.size
    if callable(workers):
        return 1
    return machine.usable_cores() if workers == -1 else int(workers)


def source_for(problem: PosedProblem, workers: Any) -> AbstractContextManager[Source | None]:
    """Return the source that `workers` stands for, or None if the function runs in this process.

    A `timeout` needs a process that can be ended, so it gets one even with a single worker.
    """
    if isinstance(workers, Pool):
        return _served_by(workers, problem)
    if callable(workers):
        if problem.timeout is not None:
            raise ValueError("timeout: an evaluation inside a map cannot be ended; give `workers` as a count")
        source = _MapSource(problem, workers)
        return nullcontext(ProbedSource(source, problem, lambda: source.uses_copies))
    if workers == 1 and problem.timeout is None:
        return nullcontext()
    return _served_by(LocalProcesses(count_workers(workers)), problem)


@contextmanager
def _served_by(pool: Pool, problem: PosedProblem) -> Iterator[Source]:
    with pool.serving(replace(problem, function=WithFreshDraws(problem.function))) as source:
        yield ProbedSource(source, problem)


class _MapSource(Source):
    """Evaluates through a user's function like `map`."""

    def __init__(self, problem: PosedProblem, map_: Callable[..., Any]) -> None:
        self._problem = problem
        self._function = WithFreshDraws(problem.function)
        self._map = map_
        self._points_asked = 0
        self.uses_copies = False
        """Whether the map has been seen to evaluate a copy of the function. One on threads does not."""

    def evaluate(self, x: Floats) -> Arrivals:
        tasks = split_into_tasks(x, self._problem, machine.usable_cores())
        missing = len(x)
        evaluate = partial(_evaluate_in_map, self._function, self._points_asked)
        self._points_asked += len(x)
        with closing(self._as_completed(evaluate, tasks)) as results:
            for first_row, outcomes, is_copy in results:
                self.uses_copies |= is_copy
                missing -= len(outcomes)
                yield from enumerate(outcomes, first_row)
        if missing:
            raise ValueError(f"workers: the map gave {len(x) - missing} values for {len(x)} points")

    def _as_completed(self, evaluate: Callable[[Task], Any], tasks: list[Task]) -> Generator[Any, None, None]:
        """A map holds back what finishes behind a slow task. So where it is a known pool's, ask the pool itself."""
        pool = getattr(self._map, "__self__", None)
        is_standard = str(getattr(self._map, "__module__", "")).startswith(("concurrent.", "multiprocessing.", "loky."))
        if is_standard and isinstance(pool, concurrent.futures.Executor):
            futures = [pool.submit(evaluate, task) for task in tasks]
            try:
                for future in concurrent.futures.as_completed(futures):
                    yield future.result()
            finally:
                for future in futures:
                    future.cancel()
        elif is_standard and isinstance(pool, multiprocessing.pool.Pool):
            yield from pool.imap_unordered(evaluate, tasks)
        else:
            yield from self._map(evaluate, tasks)


def _evaluate_in_map(
    function: WithFreshDraws, first_number: int, task: Task
) -> tuple[int, list[Outcome | BaseException], bool]:
    return *evaluate_numbered(function, first_number, task), function.is_copy
