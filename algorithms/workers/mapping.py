"""The source for `workers=pool.map`."""

import concurrent.futures
import multiprocessing.pool
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from typing import Any

from algorithms import machine
from algorithms.arrays import Floats
from algorithms.problem.outputs import Outcome
from algorithms.problem.statement import PosedProblem
from algorithms.workers.draws import WithFreshDraws, evaluate_numbered
from algorithms.workers.queue import PointQueue
from algorithms.workers.source import Arrivals, Source
from algorithms.workers.tasks import CallRules, Task, split_into_tasks, tasks_from


class MapSource(Source):
    """Evaluates through a user's function like `map`. An asynchronous search keeps `size` calls of it under way."""

    def __init__(self, problem: PosedProblem, map_: Callable[..., Any], size: int = 1) -> None:
        self._size = size
        self._rules = CallRules.of(problem)
        self._function = WithFreshDraws(problem.function)
        self._map = map_
        self._points_asked = 0
        self.uses_copies = False
        """Whether the map has been seen to evaluate a copy of the function. One on threads does not."""

    def evaluate(self, x: Floats) -> Arrivals:
        tasks = split_into_tasks(x, self._rules, machine.usable_cores())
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

    def wants_another(self, queue: PointQueue) -> bool:
        return len(queue.points) < self._size

    def evaluate_queue(self, queue: PointQueue) -> Arrivals:
        evaluate = partial(_evaluate_in_map, self._function, 0)
        callers = concurrent.futures.ThreadPoolExecutor(self._size)
        running: set[concurrent.futures.Future[Any]] = set()
        try:
            while queue.waiting or running:
                running |= {callers.submit(self._map_one, evaluate, task) for task in tasks_from(queue)}
                finished = next(concurrent.futures.as_completed(running))
                running.remove(finished)
                number, (outcome,), is_copy = finished.result()
                self.uses_copies |= is_copy
                yield number, outcome
        finally:
            callers.shutdown(wait=False, cancel_futures=True)

    def _map_one(self, evaluate: Callable[[Task], Any], task: Task) -> Any:
        results = list(self._map(evaluate, [task]))
        if len(results) != 1:
            raise ValueError(f"workers: the map gave {len(results)} values for one point")
        return results[0]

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
