"""Jobs as Ray tasks: submitting them, collecting them, and trying again when a worker is lost."""

import os
import pickle
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray
from ray import exceptions

from experiments import demands
from experiments.grid import Cell, Experiment, Job
from experiments.user_code.bundle import Bundle
from runner.execution.cluster.nodes import Nodes
from runner.execution.progress_queue import ProgressQueue
from runner.execution.provenance import BUILD
from runner.execution.task import BATCH_SECONDS, remote_function
from runner.outcome import MACHINE_OUT_OF_MEMORY, Failure, ProgressUpdate, Record, ResumeState

ATTEMPTS = 5
_CLUSTER_WINDOW = 2000
"""The autoscaler sees only submitted work, so on a cluster this much is submitted even before there is a CPU."""
_MEMORY_STEP = 256_000_000
"""Ray queues each distinct demand on its own; coarse steps keep the queues few and the order of jobs intact."""
_NO_ANSWER_SECONDS = 120
_MEMORY_PATIENCE = 3600
"""For how many seconds a job waits for other programs to free the machine's memory."""
_NODE_PATIENCE = 600
"""For how many seconds jobs wait for an autoscaler to bring a node that is large enough."""

_Ended = tuple[Cell, Job, Record | Failure]


@dataclass(eq=False)
class _Task:
    cell: Cell
    job: Job
    attempts: int = 1
    logged: int = 0
    submitted: float = 0.0
    waited: float = 0.0
    not_before: float = 0.0


class Pool:
    def __init__(
        self,
        experiment: Experiment,
        bundles: Mapping[str, Bundle],
        scratch: Path,
        tell: Callable[[str], None],
        head_of: Callable[[str], ResumeState | None],
        *,
        private: bool,
    ) -> None:
        self._experiment, self._scratch, self._private = experiment, scratch, private
        self.nodes = Nodes(tell, private=private)
        # Retries are ours, not Ray's: it would retry a job that is out of memory for ever.
        function = remote_function([os.path.abspath(entry) for entry in sys.path] if private else [])  # noqa: PTH100
        self._function: Any = ray.remote(num_cpus=1, max_retries=0)(function)
        self._head_of, self._mailbox = head_of, ProgressQueue()
        self._variants: dict[int, Any] = {}
        self._bundles = {digest: ray.put(pickle.dumps(bundle)) for digest, bundle in bundles.items()}
        self._pending: dict[Any, list[_Task]] = {}
        """Each Ray task has jobs of one cell."""
        self._seconds: dict[str, float] = {}
        """What a worker last spent on a job of each setting."""
        self._resting: list[_Task] = []
        self._too_small_since: dict[int, float] = {}
        """Since when no node has had that much memory for the jobs that wait."""

    def __len__(self) -> int:
        """In Ray tasks."""
        return len(self._pending) + len(self._resting)

    @property
    def has_room(self) -> bool:
        return len(self) < max(4 * self.nodes.cpus, 64 if self._private else _CLUSTER_WINDOW)

    def waiting_for(self) -> str | None:
        """What is lacking, if no submitted job has a node to run on."""
        if not self._pending and any(task.waited for task in self._resting):
            return "other programs to free memory"
        if (least := self._least_demand()) <= max(self.nodes.memories, default=-1):
            return None
        return f"a node with {least / 1e9:.1f} GB of memory" if self.nodes else "workers"

    def batch_size(self, cell: Cell) -> int:
        """A Ray task costs over a millisecond, so jobs that have proved that short share one."""
        seconds = self._seconds.get(cell.setting.id, BATCH_SECONDS)
        return max(1, int(BATCH_SECONDS / 2 / (seconds + 0.001)))

    def submit(self, cell: Cell, seeds: Sequence[int]) -> None:
        self._submit(*(_Task(cell, Job(cell.setting, seed)) for seed in seeds))

    def cancel(self, cell: Cell | None = None) -> list[Job]:
        """Drop one cell's jobs, or all, and return them."""
        dropped = [task for task in self._resting if cell is None or task.cell is cell]
        self._resting = [task for task in self._resting if task not in dropped]
        for ref in [ref for ref, batch in self._pending.items() if cell is None or batch[0].cell is cell]:
            dropped += self._pending.pop(ref)
            ray.cancel(ref, force=True)
        return [task.job for task in dropped]

    def collect(self, timeout: float) -> Iterator[list[_Ended]]:
        """Wait for one task, and take all that have finished by then. Between two lists, Ray is called again."""
        if time.monotonic() - self.nodes.looked > 2:
            self.nodes.look()
            yield list(self._without_a_node())
        for task in [task for task in self._resting if task.not_before < time.monotonic()]:
            self._resting.remove(task)
            self._submit(task)
        if not (refs := list(self._pending)):
            time.sleep(timeout)
        if not refs or not ray.wait(refs, timeout=timeout)[0]:
            return
        for ref in ray.wait(refs, num_returns=len(refs), timeout=0)[0]:
            if ref in self._pending:
                yield [(task.cell, task.job, outcome) for task, outcome in self._outcomes(ref)]

    def bulletins(self) -> list[ProgressUpdate]:
        """Of the runs that are still under way."""
        if self._pending:
            self._mailbox.open_if(time.monotonic() - next(iter(self._pending.values()))[0].submitted)
        if not (taken := self._mailbox.take()):
            return []
        under_way = {task.job.id for task in self._tasks()}
        return [bulletin for bulletin in taken if bulletin.run_id in under_way]

    def salvage(self) -> Iterator[tuple[Cell, Job, Record]]:
        """The runs that have finished. After a signal a failure may be that signal's doing, so those are dropped."""
        refs = list(self._pending)
        for ref in ray.wait(refs, num_returns=len(refs), timeout=0)[0] if refs else ():
            with suppress(exceptions.RayError):
                answer, batch = ray.get(ref, timeout=2), self._pending.pop(ref)
                for task, outcome in zip(
                    batch, pickle.loads(answer)[0] if isinstance(answer, bytes) else (), strict=False
                ):
                    if not isinstance(outcome, Failure):
                        yield task.cell, task.job, outcome

    def _least_demand(self) -> int:
        return min((self._memory(batch[0].cell) for batch in self._pending.values()), default=0)

    def _tasks(self) -> list[_Task]:
        return [task for batch in (*self._pending.values(), self._resting) for task in batch]

    def _without_a_node(self) -> Iterator[tuple[Cell, Job, Failure]]:
        if not (self.nodes and self._pending and self.waiting_for()):
            self._too_small_since.clear()
        elif (now := time.monotonic()) - self._too_small_since.setdefault(self._least_demand(), now) > _NODE_PATIENCE:
            tasks = self._tasks()
            self.cancel()
            yield from ((task.cell, task.job, self._unschedulable(task)) for task in tasks)

    def _unschedulable(self, task: _Task, detail: str = "") -> Failure:
        needs = f"one CPU and {self._memory(task.cell) / 1e9:.1f} GB of memory"
        return Failure(f"TaskUnschedulableError: no node of this cluster can offer {needs}", detail)

    def _outcomes(self, ref: Any) -> list[tuple[_Task, Record | Failure]]:
        """Jobs without an outcome are submitted again: after a loss one by one, so that it falls on the guilty one."""
        batch = self._pending.pop(ref)
        try:
            answer = ray.get(ref, timeout=_NO_ANSWER_SECONDS)
        except exceptions.RayError as error:
            return [(task, failure) for task in batch if (failure := self._lost(task, error))]
        if not isinstance(answer, bytes):
            self.nodes.refuse(*answer)
            self._variants.clear()
            self._submit(*batch)
            return []
        outcomes, seconds = pickle.loads(answer)
        if not isinstance(outcomes[-1], Failure):  # A cell that fails should be given up before much is sent.
            self._seconds[batch[0].job.setting.id] = seconds / len(outcomes)
        self._resting += batch[len(outcomes) :]  # Not submitted at once: a Ray that hangs must not hold up the others.
        return list(zip(batch, outcomes, strict=False))

    def _lost(self, task: _Task, error: Exception) -> Failure | None:
        last_words = self._scratch / task.job.id
        if last_words.exists() and (stack := last_words.read_text()):
            return Failure(f"JobTimeout: the job exceeded its timeout of {self._experiment.timeout:g} s", stack)
        if isinstance(error, exceptions.TaskUnschedulableError):
            return self._unschedulable(task, str(error))
        if isinstance(error, exceptions.OutOfMemoryError) and not _is_own_fault(str(error)):
            if task.waited > _MEMORY_PATIENCE:
                return Failure(MACHINE_OUT_OF_MEMORY, str(error))
            pause = min(max(2.0, task.waited / 2), 30.0)
            task.waited, task.not_before = task.waited + pause, time.monotonic() + pause
            self._resting.append(task)
            return None
        head = self._head_of(task.job.id)
        if head and len(head.log) > task.logged:  # A run that gets further is not given up.
            task.attempts = 0
        if task.attempts < ATTEMPTS:
            task.attempts += 1
            self._submit(task)
            return None
        causes = "a crash, lack of memory or a lost machine"
        if self._experiment.timeout and not self._private:
            causes = "a timeout in compiled code, " + causes
        return Failure(f"{type(error).__name__}: the job lost its worker {ATTEMPTS} times, by {causes}", str(error))

    def _submit(self, *batch: _Task) -> None:
        memory = self._memory(cell := batch[0].cell)
        if memory not in self._variants:
            avoid = {"ray.io/node-id": f"!in({','.join(self.nodes.refused)})"} if self.nodes.refused else None
            self._variants[memory] = self._function.options(memory=memory, label_selector=avoid)
        jobs = [(task.job, self._head_of(task.job.id)) for task in batch]
        for task, (_, head) in zip(batch, jobs, strict=True):
            task.submitted, task.logged = time.monotonic(), len(head.log) if head else 0
        order = pickle.dumps((jobs, self._experiment.timeout, str(self._scratch), self._mailbox.name))
        bundles = [self._bundles[digest] for digest in cell.setting.bundles]
        self._pending[self._variants[memory].remote(BUILD, order, *bundles)] = list(batch)

    def _memory(self, cell: Cell) -> int:
        needed = self._experiment.memory or -(-demands.memory(cell.setting) // _MEMORY_STEP) * _MEMORY_STEP
        # No larger machine will come, so a job that seems too large for this one gets all of it.
        return min(needed, self.nodes.memories[0]) if self._private else needed


def _is_own_fault(message: str) -> bool:
    """Whether a job that Ray ended for lack of memory held a good part of it. Only Ray's message says."""
    own, node = (re.search(pattern, message) for pattern in (r"memory used=([\d.]+)GB", r"/ ([\d.]+)GB"))
    return not (own and node) or float(own[1]) > float(node[1]) / 4
