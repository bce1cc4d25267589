"""Jobs as Ray tasks: submitting them, collecting their outcomes, and submitting them again when a worker is lost."""

import pickle
import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import ray
from ray import exceptions

from experiments.grid import Cell, Experiment, Job
from experiments.user_code.bundle import Bundle
from runner.execution.connecting import servers
from runner.execution.isolation.memory_use import last_report
from runner.execution.jobs import task
from runner.execution.jobs.computing.journal_tails import JournalTails
from runner.execution.jobs.placement import Placement, a_run_of
from runner.execution.jobs.progress_queue import ProgressQueue
from runner.execution.memory_kills import MemoryKill, WaitForMemory
from runner.outcome import MACHINE_OUT_OF_MEMORY, Failure, ProgressUpdate, Record, ResumeState

ATTEMPTS = 5
"""A job fails when it has lost its worker this often in a row without its journal growing."""
_TASKS_PER_CPU = 4
_MIN_TASKS_LOCAL = 64
_MIN_TASKS_ON_CLUSTER = 2000
"""How many tasks are kept submitted. An autoscaler sees only those, so a cluster gets many before it has a CPU."""
_TASK_OVERHEAD_SECONDS = 0.001
_GET_TIMEOUT_SECONDS = 120
_GET_TIMEOUT_AFTER_SIGNAL_SECONDS = 2
_NODE_REFRESH_SECONDS = 2
_MAX_WAIT_FOR_NODE_SECONDS = 600
"""How long jobs wait for an autoscaler to bring a node that is large enough."""


class Finished(NamedTuple):
    """A job that has ended for good, in a record or a failure."""

    cell: Cell
    job: Job
    outcome: Record | Failure


@dataclass(eq=False)
class _OpenJob:
    """A job that has no outcome yet, and the history of its attempts."""

    cell: Cell
    job: Job
    attempts: int = 1
    submitted_at: float = 0.0
    journal_bytes: int = 0
    """The length of its journal when it was last submitted."""
    reserved: int = 0
    memory_key: str = ""
    """The `memory` and `memory_key` of its last request."""
    wait_for_memory: WaitForMemory = field(default_factory=WaitForMemory)


class Pool:
    """The jobs that have been handed to Ray, seen from the driver.

    Args:
        scratch: a temporary folder that the driver shares with the workers on its machine.
        resume_state_of: gives a run's journal so far by its id. It is sent along each time the job is submitted, so a
            job goes on in the same way whether its worker or an earlier driver was killed.
        private: whether Ray runs on this machine alone, and only for this driver.
    """

    def __init__(
        self,
        experiment: Experiment,
        bundles: Mapping[str, Bundle],
        scratch: Path,
        tell: Callable[[str], None],
        resume_state_of: Callable[[str], ResumeState | None],
        *,
        private: bool,
    ) -> None:
        self._experiment = experiment
        self._scratch = scratch
        self._resume_state_of = resume_state_of
        self.private = private
        self.placement = Placement(experiment, bundles, scratch, tell, private=private)
        self.nodes = self.placement.nodes
        self._progress_queue = ProgressQueue()
        self.journal_tails = JournalTails(scratch)
        self._memory_has_run_short = False
        """From then on the workers report what they hold."""

        self._submitted: dict[Any, list[_OpenJob]] = {}
        """The jobs of each Ray task, by the reference to its result. They are all of one cell."""
        self._postponed: list[_OpenJob] = []
        """The jobs that `collect` will submit again when their time has come."""
        self._seconds_per_job: dict[str, float] = {}
        """By setting id, what a worker last spent on one job."""
        self._unplaceable_since: dict[int, float] = {}
        """By the memory that the smallest job needs, since when no node has had that much."""

    def __len__(self) -> int:
        """Return the number of Ray tasks that are submitted, or are waiting to be submitted again."""
        return len(self._submitted) + len(self._postponed)

    @property
    def has_room(self) -> bool:
        """Whether more jobs should be submitted."""
        least = _MIN_TASKS_LOCAL if self.private else _MIN_TASKS_ON_CLUSTER
        return len(self) < max(_TASKS_PER_CPU * self.nodes.cpus, least)

    def waiting_for(self) -> str | None:
        """Return what is lacking, in words, if no job can run just now."""
        if not self._submitted and any(each.wait_for_memory.seconds for each in self._postponed):
            return "other programs to free memory"
        if not self.nodes:
            return self.nodes.awaited
        if awaited := self.placement.demand.awaited:
            return awaited
        memory = self._unmet_memory_demand()
        return None if memory is None else f"a node with {memory / 1e9:.1f} GB of memory"

    def batch_size(self, cell: Cell) -> int:
        """Return how many of the cell's jobs should share a Ray task. That is one, unless they have proved short."""
        seconds = self._seconds_per_job.get(cell.setting.id, task.BATCH_SECONDS)
        aim = task.BATCH_SECONDS / 2  # So that most batches end before the worker cuts them off.
        return max(1, int(aim / (seconds + _TASK_OVERHEAD_SECONDS)))

    def submit(self, cell: Cell, seeds: Sequence[int]) -> None:
        """Submit the cell's jobs for these seeds as one Ray task."""
        self._submit([_OpenJob(cell, Job(cell.setting, seed)) for seed in seeds])

    def submit_job(self, cell: Cell, job: Job) -> None:
        """Submit a job that is not one of the cell's own, but needs no more than its bundles and its memory."""
        self._submit([_OpenJob(cell, job)])

    def cancel(self, cell: Cell | None = None) -> list[Job]:
        """Drop one cell's jobs, or all, and return them."""
        dropped = [each for each in self._postponed if cell is None or each.cell is cell]
        self._postponed = [each for each in self._postponed if each not in dropped]
        for reference, batch in list(self._submitted.items()):
            if cell is None or batch[0].cell is cell:
                dropped += self._submitted.pop(reference)
                ray.cancel(reference, force=True)
        return [each.job for each in dropped]

    def collect(self, timeout: float) -> Iterator[list[Finished]]:
        """Wait up to `timeout` for a task to end, then yield the finished jobs of each task that has ended.

        Ray is called again between two lists, so that is where the caller should stop after a signal.
        """
        servers.check()
        if time.monotonic() - self.nodes.refreshed_at > _NODE_REFRESH_SECONDS:
            self.nodes.refresh()
            self.placement.demand.check()
            yield self._fail_if_no_node_is_large_enough()
        for due in [each for each in self._postponed if each.wait_for_memory.is_over]:
            self._postponed.remove(due)
            self._submit([due])
        if not self._submitted:
            time.sleep(timeout)
            return
        any_ready, _ = ray.wait(list(self._submitted), timeout=timeout)
        servers.check()
        if not any_ready:
            return
        for reference in self._ready():
            if reference in self._submitted:  # The caller may have cancelled it meanwhile.
                yield self._receive(reference)

    def progress_updates(self) -> list[ProgressUpdate]:
        """Return the updates that have arrived from runs which are still under way."""
        if self._submitted:
            oldest_batch = next(iter(self._submitted.values()))
            self._progress_queue.start_if_needed(time.monotonic() - oldest_batch[0].submitted_at)
        updates = self._progress_queue.take()
        if not updates:
            return []
        under_way = {each.job.id for each in self._open_jobs()}
        return [update for update in updates if update.run_id in under_way and self.journal_tails.accepts(update)]

    def collect_after_signal(self) -> Iterator[Finished]:
        """Yield the runs that have succeeded, without waiting. Failures are dropped: the signal may be their cause."""
        for reference in self._ready():
            with suppress(exceptions.RayError):
                answer = ray.get(reference, timeout=_GET_TIMEOUT_AFTER_SIGNAL_SECONDS)
                batch = self._submitted.pop(reference)
                if isinstance(answer, bytes):
                    outcomes, _ = pickle.loads(answer)
                    yield from (each for each in self._paired(batch, outcomes) if not isinstance(each.outcome, Failure))

    def _submit(self, batch: list[_OpenJob]) -> None:
        cell = batch[0].cell
        memory = self.placement.memory(cell)
        memory_key = secrets.token_hex(8) if self._memory_has_run_short else ""
        jobs = []
        for each in batch:
            resume_state = self._resume_state_of(each.job.id)
            each.submitted_at = time.monotonic()
            each.journal_bytes = len(resume_state.log) if resume_state else 0
            each.reserved, each.memory_key = memory, memory_key
            jobs.append((each.job, resume_state))
        request = task.Request(
            jobs, self._experiment.timeout, str(self._scratch), self._progress_queue.name, memory, memory_key
        )
        self._submitted[self.placement.submit(cell, task.__name__, pickle.dumps(request))] = batch

    def _open_jobs(self) -> list[_OpenJob]:
        return [each for batch in (*self._submitted.values(), self._postponed) for each in batch]

    def _ready(self) -> list[Any]:
        """Return the references of all tasks that have ended."""
        if not self._submitted:
            return []
        ready, _ = ray.wait(list(self._submitted), num_returns=len(self._submitted), timeout=0)
        return list(ready)

    def _receive(self, reference: Any) -> list[Finished]:
        """Return the finished jobs of a task that has ended, and arrange for its other jobs to run again."""
        batch = self._submitted.pop(reference)
        try:
            answer = ray.get(reference, timeout=_GET_TIMEOUT_SECONDS)
        except exceptions.RayError as error:
            # Each is retried in a task of its own, so that a further crash falls on the job that causes it.
            failures = [(each, self._retry_or_fail(each, error)) for each in batch]
            return [Finished(each.cell, each.job, failure) for each, failure in failures if failure]
        if not isinstance(answer, bytes):
            node_id, build = answer
            self.nodes.refuse(node_id, build)
            self._submit(batch)
            return []
        outcomes, seconds = pickle.loads(answer)
        if not isinstance(outcomes[-1], Failure):  # A cell that fails should be given up before much is sent.
            self._seconds_per_job[batch[0].job.setting.id] = seconds / len(outcomes)
        # The worker did not start the rest. They are not submitted here, where a hanging Ray would hold up the others.
        self._postponed += batch[len(outcomes) :]
        return self._paired(batch, outcomes)

    def _retry_or_fail(self, lost: _OpenJob, error: Exception) -> Failure | None:
        """Handle a job whose task gave no answer. Return its failure, or None if it will run again."""
        stack_file = self._scratch / lost.job.id  # `deadline` writes it before it ends a worker.
        stack = stack_file.read_text() if stack_file.exists() else ""
        if stack:
            return Failure(f"JobTimeout: the job exceeded its timeout of {self._experiment.timeout:g} s", stack)
        if isinstance(error, exceptions.TaskUnschedulableError):
            return self._unschedulable(lost.cell, str(error))
        if isinstance(error, exceptions.OutOfMemoryError):
            return self._retry_or_fail_for_memory(lost, str(error))
        if self._retry_if_attempts_are_left(lost):
            return None
        causes = "a crash, lack of memory or a lost machine"
        if self._experiment.timeout and not self.private:
            causes = "a timeout in compiled code, " + causes
        return Failure(f"{type(error).__name__}: the job lost its worker {ATTEMPTS} times, by {causes}", str(error))

    def _retry_or_fail_for_memory(self, lost: _OpenJob, message: str) -> Failure | None:
        self._memory_has_run_short = True
        if not lost.memory_key:  # Ray's message does not say which of its figures is this job's.
            self._submit_again_with_its_cell(lost)
            return None
        kill = MemoryKill.of(message, last_report(lost.memory_key))
        if self.placement.reservations.raise_after(kill, a_run_of(lost.cell), lost.reserved):
            self._submit_again_with_its_cell(lost)
        elif kill.is_large:
            if not self._retry_if_attempts_are_left(lost):
                summary = f"the job ran out of memory {ATTEMPTS} times with a node to itself, at {kill}"
                return Failure(f"OutOfMemoryError: {summary}", message)
        elif lost.wait_for_memory.begin_pause():
            self._postponed.append(lost)
        else:
            return Failure(MACHINE_OUT_OF_MEMORY, message)
        return None

    def _submit_again_with_its_cell(self, lost: _OpenJob) -> None:
        """Submit the job, and those of its cell that still wait in Ray on earlier terms and would be killed in turn."""
        self._submit([lost])
        of_cell = [(reference, batch) for reference, batch in self._submitted.items() if batch[0].cell is lost.cell]
        for reference, batch in of_cell[self.nodes.cpus :]:  # The oldest may be running.
            if batch[0].reserved < lost.reserved or not batch[0].memory_key:
                ray.cancel(reference, force=True)
                self._submit(self._submitted.pop(reference))

    def _retry_if_attempts_are_left(self, lost: _OpenJob) -> bool:
        resume_state = self._resume_state_of(lost.job.id)
        if resume_state and len(resume_state.log) > lost.journal_bytes:  # A run that gets further is not given up.
            lost.attempts = 0
        if lost.attempts >= ATTEMPTS:
            return False
        lost.attempts += 1
        self._submit([lost])
        return True

    def _unmet_memory_demand(self) -> int | None:
        """Return the memory that the smallest submitted job needs, if there are nodes and none has that much."""
        if not self.nodes or not self._submitted:
            return None
        least = min(self.placement.memory(batch[0].cell) for batch in self._submitted.values())
        return least if least > max(self.nodes.memories) else None

    def _fail_if_no_node_is_large_enough(self) -> list[Finished]:
        """Fail all jobs once an autoscaler has had time to bring a node for the smallest of them, and has not."""
        memory = self._unmet_memory_demand()
        if memory is None:
            self._unplaceable_since.clear()
            return []
        since = self._unplaceable_since.setdefault(memory, time.monotonic())
        if time.monotonic() - since <= _MAX_WAIT_FOR_NODE_SECONDS:
            return []
        failed = [Finished(each.cell, each.job, self._unschedulable(each.cell)) for each in self._open_jobs()]
        self.cancel()
        return failed

    def _unschedulable(self, cell: Cell, detail: str = "") -> Failure:
        needs = f"{self.placement.demand} and {self.placement.memory(cell) / 1e9:.1f} GB of memory"
        return Failure(f"TaskUnschedulableError: no node of this cluster can offer {needs}", detail)

    def _paired(self, batch: list[_OpenJob], outcomes: list[Record | Failure]) -> list[Finished]:
        """Return the first jobs of a batch with their outcomes, of which there may be fewer."""
        finished = [Finished(each.cell, each.job, outcome) for each, outcome in zip(batch, outcomes, strict=False)]
        for cell, job, outcome in finished:
            if not cell.setting.function.source.is_builtin and not isinstance(outcome, Failure):
                self.journal_tails.forget(job.id)
        return finished
