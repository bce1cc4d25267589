"""Jobs as Ray tasks: submitting them, collecting them, and trying again when a worker is lost."""

import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray
from ray import exceptions

from experiments import demands
from experiments.grid import Cell, Experiment, Job
from experiments.user_code.bundle import Bundle
from runner.errors import RunError
from runner.execution.provenance import BUILD
from runner.outcome import Failure, Record

ATTEMPTS = 5
_CLUSTER_WINDOW = 2000
"""The autoscaler sees only submitted work, so on a cluster this much is submitted even before there is a CPU."""
_MEMORY_STEP = 256_000_000
"""Ray queues each distinct demand on its own; coarse steps keep the queues few and the order of jobs intact."""
_NO_ANSWER_SECONDS = 120


@dataclass
class _Task:
    cell: Cell
    job: Job
    attempts: int = 1


def _remote_function(search_path: list[str]) -> Callable[..., Any]:
    """Made here so that Ray sends its code instead of importing it: it has to mend the import path first."""
    added_by_ray = {os.getcwd(), os.path.dirname(os.path.realpath(sys.argv[0]))}  # noqa: PTH109, PTH120

    def ccpso_job(build: str, order: bytes, *bundles: bytes) -> bytes | tuple[str, str]:
        if "runner.execution.worker" not in sys.modules:
            # Ray puts the driver's folders first, where a user's own algorithms.py would hide ours.
            sys.path[:] = sorted(dict.fromkeys([*sys.path, *search_path]), key=lambda entry: entry in added_by_ray)
        try:
            from runner.execution import provenance, worker

            found = provenance.BUILD
        except Exception as error:
            found = f"no usable ccpso ({error})"
        if found != build:
            return ray.get_runtime_context().get_node_id(), found
        job, timeout, last_words = pickle.loads(order)
        unpacked = {bundle.digest: bundle for bundle in map(pickle.loads, bundles)}
        return pickle.dumps(worker.attempt(job, unpacked, timeout, last_words))

    return ccpso_job


class Pool:
    def __init__(
        self,
        experiment: Experiment,
        bundles: Mapping[str, Bundle],
        scratch: Path,
        tell: Callable[[str], None],
        *,
        private: bool,
    ) -> None:
        self._experiment, self._scratch, self._tell, self._private = experiment, scratch, tell, private
        # Retries are ours, not Ray's: it would retry a job that is out of memory for ever.
        function = _remote_function([os.path.abspath(entry) for entry in sys.path] if private else [])  # noqa: PTH100
        self._function: Any = ray.remote(num_cpus=1, max_retries=0)(function)
        self._variants: dict[int, Any] = {}
        self._bundles = {digest: ray.put(pickle.dumps(bundle)) for digest, bundle in bundles.items()}
        self._pending: dict[Any, _Task] = {}
        self._refused: dict[str, str] = {}
        self._nodes: list[dict[str, Any]] = []
        self._looked = 0.0
        self._look_at_nodes()

    def __len__(self) -> int:
        return len(self._pending)

    @property
    def nodes(self) -> int:
        return len(self._nodes)

    @property
    def cpus(self) -> int:
        return int(sum(node["Resources"]["CPU"] for node in self._nodes))

    @property
    def has_room(self) -> bool:
        return len(self) < max(4 * self.cpus, 64 if self._private else _CLUSTER_WINDOW)

    def waiting_for(self) -> str | None:
        """What is lacking, if no submitted job has a node to run on."""
        least = min((self._memory(task.cell) for task in self._pending.values()), default=0)
        if any(node["Resources"].get("memory", 0) >= least for node in self._nodes):
            return None
        return f"a node with {least / 1e9:.1f} GB of memory" if self._nodes else "workers"

    def submit(self, cell: Cell, job: Job) -> None:
        self._submit(_Task(cell, job))

    def cancel(self, cell: Cell | None = None) -> int:
        """Drop one cell's jobs, or all. Returns how many."""
        doomed = [ref for ref, task in self._pending.items() if cell is None or task.cell is cell]
        for ref in doomed:
            del self._pending[ref]
            ray.cancel(ref, force=True)
        return len(doomed)

    def collect(self, timeout: float) -> Iterator[tuple[Cell, Job, Record | Failure]]:
        """Wait for one job, and take all that have finished by then."""
        if time.monotonic() - self._looked > 2:
            self._look_at_nodes()
        refs = list(self._pending)
        if not refs or not ray.wait(refs, timeout=timeout)[0]:
            return
        for ref in ray.wait(refs, num_returns=len(refs), timeout=0)[0]:
            if (task := self._pending.pop(ref, None)) and (outcome := self._outcome(ref, task)) is not None:
                yield task.cell, task.job, outcome

    def _outcome(self, ref: Any, task: _Task) -> Record | Failure | None:
        try:
            answer = ray.get(ref, timeout=_NO_ANSWER_SECONDS)
        except exceptions.RayError as error:
            return self._lost(task, error)
        if isinstance(answer, bytes):
            outcome: Record | Failure = pickle.loads(answer)
            return outcome
        self._refuse(*answer)
        self._submit(task)
        return None

    def _lost(self, task: _Task, error: Exception) -> Failure | None:
        last_words = self._scratch / task.job.id
        if last_words.exists() and (stack := last_words.read_text()):
            return Failure(f"JobTimeout: the job exceeded its timeout of {self._experiment.timeout:g} s", stack)
        if isinstance(error, exceptions.TaskUnschedulableError):
            needs = f"one CPU and {self._memory(task.cell) / 1e9:.1f} GB of memory"
            return Failure(f"TaskUnschedulableError: no node of this cluster can offer {needs}", str(error))
        if task.attempts < ATTEMPTS:
            task.attempts += 1
            self._submit(task)
            return None
        causes = "a crash, lack of memory or a lost machine"
        if self._experiment.timeout and not self._private:
            causes = "a timeout in compiled code, " + causes
        return Failure(f"{type(error).__name__}: the job lost its worker {ATTEMPTS} times, by {causes}", str(error))

    def _submit(self, task: _Task) -> None:
        memory = self._memory(task.cell)
        if memory not in self._variants:
            avoid = {"ray.io/node-id": f"!in({','.join(self._refused)})"} if self._refused else None
            self._variants[memory] = self._function.options(memory=memory, label_selector=avoid)
        order = pickle.dumps((task.job, self._experiment.timeout, self._scratch / task.job.id))
        bundles = [self._bundles[digest] for digest in task.job.setting.bundles]
        self._pending[self._variants[memory].remote(BUILD, order, *bundles)] = task

    def _memory(self, cell: Cell) -> int:
        needed = self._experiment.memory or -(-demands.memory(cell.setting) // _MEMORY_STEP) * _MEMORY_STEP
        # No larger machine will come, so a job that seems too large for this one gets all of it.
        return min(needed, int(self._nodes[0]["Resources"]["memory"])) if self._private else needed

    def _refuse(self, node_id: str, found: str) -> None:
        if node_id not in self._refused:
            address = next((node["NodeManagerAddress"] for node in ray.nodes() if node["NodeID"] == node_id), node_id)
            self._refused[node_id] = message = f"the worker at {address} has {found}, but the driver has {BUILD}"
            self._variants.clear()
            self._look_at_nodes()
            self._tell(f"Refused: {message}. The other nodes go on.")

    def _look_at_nodes(self) -> None:
        try:
            alive = {node["NodeID"]: node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")}
        except exceptions.RayError as error:
            raise RunError(f"lost the connection to Ray ({error}); the same command resumes") from None
        self._nodes, self._looked = [alive[key] for key in alive if key not in self._refused], time.monotonic()
        if alive and not self._nodes:
            reason = self._refused[next(iter(alive))]
            raise RunError(f"refused: {reason}. Install the same on every machine; the same command resumes.")
        if self._private and not alive:
            raise RunError("Ray's processes on this machine have died; the same command resumes")
