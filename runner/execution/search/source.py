"""The driver's side of a search on Ray: submitting evaluations, and again when their worker is lost."""

import os
import pickle
import secrets
import sys
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import ray
from ray import exceptions

from algorithms.arrays import Floats
from algorithms.evaluation.source import Arrivals, Source, Task, lost_task, split_into_tasks
from algorithms.problem.statement import PosedProblem
from runner.execution.cluster import servers
from runner.execution.cluster.nodes import Nodes
from runner.execution.provenance import BUILD
from runner.execution.search import sealed, worker
from runner.execution.task import remote_function

MOST_LOSSES = 5
"""A point that loses its Ray worker this often is taken to be the cause, as when it exhausts a node's memory."""
_POLL_SECONDS = 1.0
_NODE_REFRESH_SECONDS = 2.0
_GET_TIMEOUT_SECONDS = 120
"""A large answer stays on its node until it is fetched, and that node may just have died."""


class ClusterSource(Source):
    """Evaluates each point as a Ray task. A whole batch is submitted at once, so that an autoscaler sees the demand.

    The function is put into Ray's object store once. Each node fetches it once, and each worker loads it once.
    """

    def __init__(self, problem: PosedProblem, nodes: Nodes, tell: Callable[[str], None], *, private: bool) -> None:
        servers.check()
        self._problem = problem
        self._nodes = nodes
        self._tell = tell
        search_path = [os.path.abspath(entry) for entry in sys.path] if private else []  # noqa: PTH100
        # As an array, so that a worker which has loaded it does not copy it again with each task.
        self._packed_function = ray.put(np.frombuffer(sealed.pack(problem.function, search_path), np.uint8))
        function = problem.function
        self._terms = worker.Terms(secrets.token_hex(16), function.vectorized, function.skips_failures, problem.timeout)
        self._remote: Any = ray.remote(num_cpus=1, max_retries=0)(remote_function(search_path, worker.__name__))
        self._is_waiting_for_nodes = False
        worker.announce(self._terms.search_id)

    def evaluate(self, x: Floats) -> Arrivals:
        self._watch_nodes()
        tasks = deque(split_into_tasks(x, self._problem, self._nodes.cpus or len(x)))
        submitted: dict[Any, Task] = {}
        losses: Counter[tuple[int, int]] = Counter()
        try:
            while tasks or submitted:
                while tasks:
                    task = tasks.popleft()
                    submitted[self._submit(task)] = task
                for reference in _finished(list(submitted)):
                    yield from self._receive(reference, submitted.pop(reference), tasks, losses)
                self._watch_nodes()
        finally:
            for reference in submitted:
                with suppress(exceptions.RayError):
                    ray.cancel(reference)  # This interrupts the worker, which then ends the evaluation's processes.

    def close(self) -> None:
        """Let the workers end the processes that hold the function."""
        if not servers.have_died():
            with suppress(exceptions.RayError):
                worker.withdraw(self._terms.search_id)

    def _submit(self, task: Task) -> Any:
        remote = self._remote
        if self._nodes.refused:
            remote = remote.options(label_selector=self._nodes.without_refused)
        return remote.remote(BUILD, pickle.dumps((self._terms, task.x)), self._packed_function)

    def _receive(self, reference: Any, task: Task, tasks: deque[Task], losses: Counter[tuple[int, int]]) -> Arrivals:
        """Yield the outcomes of a task that has ended, or put it back into `tasks`."""
        try:
            answer = ray.get(reference, timeout=_GET_TIMEOUT_SECONDS)
        except exceptions.RayError as error:
            rows = task.first_row, len(task.x)
            losses[rows] += 1
            if losses[rows] < MOST_LOSSES:
                tasks.append(task)
                return
            cause = f"its Ray worker, {MOST_LOSSES} times in a row ({type(error).__name__})"
            yield from lost_task(task, self._problem, tasks, crash=cause)
            return
        if not isinstance(answer, bytes):
            self._nodes.refuse(*answer)
            tasks.append(task)
            return
        answer = pickle.loads(answer)
        if isinstance(answer, Exception):
            raise answer
        for row, outcome in answer.arrivals:
            yield task.first_row + row, sealed.unsealed(outcome)

    def _watch_nodes(self) -> None:
        """Raise a RunError if Ray is gone, and say so when no node is there to evaluate."""
        servers.check()
        if time.monotonic() - self._nodes.refreshed_at < _NODE_REFRESH_SECONDS:
            return
        self._nodes.refresh()
        if not self._nodes.cpus and not self._is_waiting_for_nodes:
            self._tell("The search is waiting for workers: the cluster has no CPU.")
        self._is_waiting_for_nodes = not self._nodes.cpus


def _finished(references: list[Any]) -> list[Any]:
    """Wait a moment for a task to end, and return all that have."""
    ready, _ = ray.wait(references, timeout=_POLL_SECONDS)
    servers.check()
    if ready and len(references) > 1:
        ready, _ = ray.wait(references, num_returns=len(references), timeout=0)
    return list(ready)
