"""Workers on a simulated clock. An evaluation takes a random time from 1 to 10, and an optimiser takes none."""

import heapq
import itertools
import time
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from typing import NamedTuple, Protocol

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.outputs import Outputs
from benchmarks.workers.problems import Task, are_feasible, costs_and_violations

DURATIONS = (1.0, 10.0)
_SECONDS_PER_UNIT = 0.02


class InBatches(Protocol):
    """An optimiser that waits for all points of a batch."""

    def ask(self) -> Floats: ...
    def tell(self, points: Floats, outputs: Outputs, /) -> None: ...


class OneByOne(Protocol):
    """An optimiser that gives a point while others are out."""

    def ask(self, count: int, /) -> Floats: ...
    def tell(self, points: Floats, outputs: Outputs, /) -> None: ...


class Timing(NamedTuple):
    """How a search ended: when the first evaluation that meets the target finished, or at the time limit."""

    time: float
    is_solved: bool
    evaluations: int
    busy: float
    """The share of the workers' time until then in which they evaluated."""


class Workers:
    """Evaluate a task's function for one search."""

    def __init__(self, count: int, task: Task, target: float, time_limit: float, seed: int) -> None:
        self._count, self._task, self._target = count, task, target
        self._rng = np.random.default_rng([seed, count])
        self._end, self._is_solved = time_limit, False
        self._spans: list[tuple[float, float]] = []

    def run_in_batches(self, optimizer: InBatches) -> Timing:
        """Give each point of a batch to the first worker that is free, and begin the next batch after the last."""
        now = 0.0
        while now < self._end and len(points := optimizer.ask()):
            free_at = [now] * self._count
            outputs, is_on_target = self._evaluate(points)
            for is_hit in is_on_target:
                heapq.heapreplace(free_at, self._occupy(free_at[0], is_hit))
            now = max(free_at)
            optimizer.tell(points, outputs)
        return self._timing()

    def run_asynchronously(self, optimizer: OneByOne) -> Timing:
        """Tell each value as it arrives, and ask for a point for each worker that is free."""
        now, numbers = 0.0, itertools.count()
        running: list[tuple[float, int, Floats, Outputs]] = []
        while True:
            for x in optimizer.ask(self._count - len(running)):
                outputs, (is_hit,) = self._evaluate(x[None])
                heapq.heappush(running, (self._occupy(now, is_hit), next(numbers), x[None], outputs))
            if not running or running[0][0] >= self._end:
                return self._timing()
            now, _, point, outputs = heapq.heappop(running)
            optimizer.tell(point, outputs)

    def _evaluate(self, points: Floats) -> tuple[Outputs, list[bool]]:
        with np.errstate(all="ignore"):
            outputs = self._task.outputs(points)
        costs, violations = costs_and_violations(outputs)
        return outputs, ((costs <= self._target) & are_feasible(violations)).tolist()

    def _occupy(self, start: float, is_hit: bool) -> float:
        """Note an evaluation that begins then, and return when it finishes."""
        finish = start + self._rng.uniform(*DURATIONS)
        self._spans.append((start, finish))
        if is_hit and finish < self._end:
            self._end, self._is_solved = finish, True
        return finish

    def _timing(self) -> Timing:
        starts, finishes = np.array(self._spans).T
        busy = (np.minimum(finishes, self._end) - np.minimum(starts, self._end)).sum() / (self._count * self._end)
        return Timing(self._end, self._is_solved, int((finishes <= self._end).sum()), float(busy))


class SleepingWorkers(Workers):
    """Threads that really sleep for that time, in units of 20 ms. The optimiser's own time then counts too."""

    def run_in_batches(self, optimizer: InBatches) -> Timing:
        points = optimizer.ask()  # Before the clock starts, since the baseline first has to start a process.
        with self._threads() as threads:
            while not self._has_ended and len(points):
                outputs, is_on_target = self._evaluate(points)
                list(threads.map(self._sleep, is_on_target))
                optimizer.tell(points, outputs)
                points = optimizer.ask()
        return self._timing()

    def run_asynchronously(self, optimizer: OneByOne) -> Timing:
        running: dict[Future[None], tuple[Floats, Outputs]] = {}
        with self._threads() as threads:
            while not self._has_ended:
                for x in optimizer.ask(self._count - len(running)):
                    outputs, (is_hit,) = self._evaluate(x[None])
                    running[threads.submit(self._sleep, is_hit)] = x[None], outputs
                optimizer.tell(*running.pop(next(as_completed(running))))
        return self._timing()

    def _threads(self) -> ThreadPoolExecutor:
        self._started = time.monotonic()
        return ThreadPoolExecutor(self._count)

    def _now(self) -> float:
        return (time.monotonic() - self._started) / _SECONDS_PER_UNIT

    @property
    def _has_ended(self) -> bool:
        return self._now() >= self._end

    def _sleep(self, is_hit: bool) -> None:
        start = self._now()
        time.sleep((self._occupy(start, is_hit) - start) * _SECONDS_PER_UNIT)
