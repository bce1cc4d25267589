"""The function that Ray runs in a worker: one job, or a batch of very short ones."""

import importlib
import os
import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

import ray

from experiments.grid import Job
from runner.execution import progress_queue, worker
from runner.execution.isolation import child_processes, memory_use, output
from runner.outcome import ResumeState

BATCH_SECONDS = 0.04
"""After this long a task starts no further job of its batch."""
_MAX_CALLS = 2**31 - 1
"""Ray replaces a worker that has served this many tasks. None gets so far, but one can claim to have."""


class Request(NamedTuple):
    """What a task is to do."""

    jobs: list[tuple[Job, ResumeState | None]]
    timeout: float | None
    scratch: str
    """The driver's temporary folder."""
    queue_name: str
    memory: int
    """The bytes that the task has reserved."""
    memory_key: str
    """Under which key the worker reports its use of memory, or "" if it need not."""


def remote_function(search_path: list[str]) -> Any:
    """Return the remote function, which calls `serve` of the module that it is given. `search_path` extends `sys.path`.

    It is defined in here so that Ray sends its code instead of importing it, since it has to put the import path
    in order before anything of ours is imported. For the same reason its arguments and results are pickles.
    """
    added_by_ray = {os.getcwd(), os.path.dirname(os.path.realpath(sys.argv[0]))}  # noqa: PTH109, PTH120

    def ccpso_job(driver_build: str, module: str, *arguments: Any) -> Any:
        """A worker with another build than the driver's runs nothing, and returns its node's id and its build."""
        if module not in sys.modules:
            # Ray puts the driver's folders first, where a user's own algorithms.py would hide ours. Move them last.
            sys.path[:] = sorted(dict.fromkeys([*sys.path, *search_path]), key=lambda entry: entry in added_by_ray)
        try:
            serve = importlib.import_module(module).serve
            build = importlib.import_module("runner.execution.provenance").BUILD
        except Exception as error:
            build = f"no usable ccpso ({error})"
        if build != driver_build:
            return ray.get_runtime_context().get_node_id(), build
        return serve(*arguments)

    # Retries are ours, not Ray's: it would retry a job that is out of memory for ever.
    return ray.remote(num_cpus=1, max_retries=0, max_calls=_MAX_CALLS)(ccpso_job)


def serve(pickled_request: bytes, *pickled_bundles: bytes) -> bytes:
    """Run the jobs of a `Request`, and return their outcomes and the seconds that they took, pickled."""
    request: Request = pickle.loads(pickled_request)
    bundles = {bundle.digest: bundle for bundle in map(pickle.loads, pickled_bundles)}
    post = partial(progress_queue.post, request.queue_name)
    runs_users_code = not all(job.setting.is_builtin for job, _ in request.jobs)
    outcomes = []
    with ExitStack() as stack:
        if runs_users_code:
            stack.enter_context(serving_users_code())
        if request.memory_key:
            stack.enter_context(memory_use.reported(request.memory_key, at_once=True))
        started = time.monotonic()
        for job, resume_state in request.jobs:
            outcomes.append(worker.attempt(job, bundles, request.timeout, request.scratch, resume_state, post))
            seconds = time.monotonic() - started
            if seconds > BATCH_SECONDS or child_processes.has_ended_any():
                break
    if runs_users_code and memory_use.has_leaked_past(request.memory):
        _replace_this_worker()
    return pickle.dumps((outcomes, seconds), pickle.HIGHEST_PROTOCOL)  # The quickest for arrays.


@contextmanager
def serving_users_code() -> Iterator[None]:
    """Discard what the block prints, end its processes with this worker, and keep no worker that it has broken."""
    child_processes.end_children_with_this_process()
    with output.discarded():
        yield
    if child_processes.has_ended_any():
        _replace_this_worker()


def _replace_this_worker() -> None:
    """Have Ray end this worker once the task's answer is delivered. The names are private: tested with Ray 2.61."""
    manager = importlib.import_module("ray._private.worker").global_worker.function_actor_manager
    manager.get_task_counter = lambda function: _MAX_CALLS
