"""The driver's side of a search on Ray: submitting evaluations, and again when their worker is lost."""

import math
import os
import pickle
import secrets
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ray
from ray import exceptions

from algorithms.arrays import Floats
from algorithms.problem.statement import PosedProblem
from algorithms.workers.queue import PointQueue
from algorithms.workers.source import Arrivals, Source
from algorithms.workers.tasks import CallRules, Task, lost_task, split_into_tasks, tasks_from
from runner.errors import RunError
from runner.execution.connecting import servers
from runner.execution.connecting.nodes import Nodes
from runner.execution.demand import Demand
from runner.execution.evaluations import sealed, worker
from runner.execution.evaluations.capacity import Capacity, KeptNodes
from runner.execution.evaluations.lifetime import Lifetime
from runner.execution.isolation.memory_use import last_report
from runner.execution.memory_kills import MemoryKill, Reservations, WaitForMemory
from runner.execution.provenance import BUILD
from runner.execution.remote import remote_function

MOST_LOSSES = 5
"""A point that loses its Ray worker this often is taken to be the cause, as when it exhausts a node's memory."""
_POLL_SECONDS = 1.0
_NODE_REFRESH_SECONDS = 2.0
_GET_TIMEOUT_SECONDS = 120
"""A large answer stays on its node until it is fetched, and that node may just have died."""
_AN_EVALUATION = "an evaluation"


@dataclass
class _OpenTask:
    """A task that has no outcomes yet, and the history of its attempts."""

    task: Task
    losses: int = 0
    reserved: int = 0
    memory_key: str = ""
    """The bytes that its last attempt had reserved, and the key under which that reported what it held."""
    wait_for_memory: WaitForMemory = field(default_factory=WaitForMemory)


class ClusterSource(Source):
    """Evaluates each point as a Ray task. A whole batch is submitted at once, so that an autoscaler sees the demand.

    The function is put into Ray's object store once. Each node fetches it once, and each worker loads it once.
    """

    def __init__(
        self,
        problem: PosedProblem,
        nodes: Nodes,
        demand: Demand,
        capacity: Capacity,
        tell: Callable[[str], None],
        *,
        private: bool,
    ) -> None:
        servers.check()
        self._rules = CallRules.of(problem)
        self._nodes = nodes
        self._demand = demand
        self._capacity = capacity
        self._size = capacity.most()
        self._tell = tell
        search_path = [os.path.abspath(entry) for entry in sys.path] if private else []  # noqa: PTH100
        # As an array, so that a worker which has loaded it does not copy it again with each task.
        self._packed_function = ray.put(np.frombuffer(sealed.pack(problem.function, search_path), np.uint8))
        self._search_id = secrets.token_hex(16)
        threads = {"runtime_env": {"env_vars": demand.variables}} if demand.variables else {}
        self._options = demand.options | threads
        self._function = remote_function(search_path, uses_gpus=capacity.gpus > 0)
        self._remote = self._function.options(**self._options)
        self._reservations = Reservations(nodes, tell)
        self._unsubmitted: list[_OpenTask] = []
        self._submitted: dict[Any, _OpenTask] = {}
        """By the reference to each one's result."""
        self._has_waited_for_memory = False
        self._is_waiting_for_nodes = False
        self._lifetime = Lifetime()
        self._kept_nodes = None if private else KeptNodes()
        self._watched_at = -math.inf

    def evaluate(self, x: Floats) -> Arrivals:
        self._watch_nodes()
        yield from self._serve(split_into_tasks(x, self._rules, self._size), PointQueue())

    def wants_another(self, queue: PointQueue) -> bool:
        return len(queue.points) < self._size

    def evaluate_queue(self, queue: PointQueue) -> Arrivals:
        return self._serve([], queue)

    def _serve(self, tasks: list[Task], queue: PointQueue) -> Arrivals:
        """Yield the outcomes of these tasks, and of any points that enter the queue meanwhile."""
        self._unsubmitted = list(map(_OpenTask, tasks))
        try:
            while self._unsubmitted or self._submitted or queue.waiting:
                waiting, self._unsubmitted = [*self._unsubmitted, *map(_OpenTask, tasks_from(queue))], []
                for each in waiting:
                    if each.wait_for_memory.is_over:
                        self._submit(each)
                    else:
                        self._unsubmitted.append(each)
                for reference in _finished(list(self._submitted)):
                    if reference in self._submitted:  # It may have been withdrawn meanwhile.
                        yield from self._receive(reference)
                self._watch_nodes()
        finally:
            for reference in list(self._submitted):
                self._withdraw(reference)

    def close(self) -> None:
        """Let the workers end the processes that hold the function, and let idle nodes go."""
        if not servers.have_died():
            self._lifetime.end()
            if self._kept_nodes is not None:
                self._kept_nodes.keep_only(set())

    def _submit(self, open_task: _OpenTask) -> None:
        open_task.reserved = self._reservations.of(_AN_EVALUATION)
        open_task.memory_key = secrets.token_hex(8)
        remote = self._remote
        if self._nodes.refused or open_task.reserved:
            placement = {"label_selector": self._nodes.without_refused, "memory": open_task.reserved or None}
            remote = self._function.options(**self._options, **placement)
        request = pickle.dumps((self._search_id, self._rules, open_task.task.x, open_task.memory_key))
        reference = remote.remote(BUILD, worker.__name__, request, self._packed_function, self._lifetime.end_of_search)
        self._submitted[reference] = open_task

    def _withdraw(self, reference: Any) -> _OpenTask:
        with suppress(exceptions.RayError):
            ray.cancel(reference)  # This interrupts the worker, which then ends the evaluation's processes.
        return self._submitted.pop(reference)

    def _receive(self, reference: Any) -> Arrivals:
        """Yield the outcomes of a task that has ended, or arrange for it to run again."""
        open_task = self._submitted.pop(reference)
        try:
            answer = ray.get(reference, timeout=_GET_TIMEOUT_SECONDS)
        except exceptions.RayError as error:
            yield from self._retry_or_fail(open_task, error)
            return
        if not isinstance(answer, bytes):
            self._nodes.refuse(*answer)
            self._unsubmitted.append(open_task)
            return
        arrivals = pickle.loads(answer)
        if isinstance(arrivals, Exception):
            raise arrivals
        for row, outcome in arrivals:
            yield open_task.task.first_row + row, sealed.unsealed(outcome)

    def _retry_or_fail(self, lost: _OpenTask, error: Exception) -> Arrivals:
        if not (isinstance(error, exceptions.OutOfMemoryError) and self._makes_room_for(lost, str(error))):
            lost.losses += 1
        if lost.losses < MOST_LOSSES:
            self._unsubmitted.append(lost)
            return
        cause = f"its Ray worker, {MOST_LOSSES} times in a row ({type(error).__name__})"
        single_points: deque[Task] = deque()
        yield from lost_task(lost.task, self._rules, single_points, crash=cause)
        self._unsubmitted += map(_OpenTask, single_points)

    def _makes_room_for(self, lost: _OpenTask, message: str) -> bool:
        """After a kill for memory: run fewer at once or wait, and return False if neither can help."""
        kill = MemoryKill.of(message, last_report(lost.memory_key))
        if self._reservations.raise_after(kill, _AN_EVALUATION, lost.reserved):
            for reference, other in list(self._submitted.items())[
                self._nodes.cpus // self._capacity.cpus :
            ]:  # The oldest may be running.
                if other.reserved < self._reservations.of(_AN_EVALUATION):
                    self._unsubmitted.append(self._withdraw(reference))
            return True
        if kill.is_large:
            return False
        if not lost.wait_for_memory.begin_pause():
            raise RunError("the memory stayed full for an hour, and not through this search; free some and resume it")
        if not self._has_waited_for_memory:
            self._has_waited_for_memory = True
            self._tell("The search is waiting for other programs to free memory.")
        return True

    def _watch_nodes(self) -> None:
        """Raise a RunError if Ray is gone, and say so when no node is there to evaluate."""
        servers.check()
        if time.monotonic() - self._watched_at < _NODE_REFRESH_SECONDS:
            return
        self._watched_at = time.monotonic()
        self._nodes.refresh()
        self._demand.check()
        self._size, usable = self._capacity.most(), set(self._capacity.by_node())
        if self._kept_nodes is not None:
            self._kept_nodes.keep_only(usable)
        if not usable and not self._is_waiting_for_nodes:
            self._tell(f"The search is waiting for workers: the cluster has no node with {self._demand}.")
        self._is_waiting_for_nodes = not usable


def _finished(references: list[Any]) -> list[Any]:
    """Wait a moment for a task to end, and return all that have."""
    if not references:
        time.sleep(_POLL_SECONDS)
        return []
    ready, _ = ray.wait(references, timeout=_POLL_SECONDS)
    servers.check()
    if ready and len(references) > 1:
        ready, _ = ray.wait(references, num_returns=len(references), timeout=0)
    return list(ready)
