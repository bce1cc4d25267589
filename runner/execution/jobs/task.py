"""What one Ray task does in a worker: one job, or a batch of very short ones."""

import pickle
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from experiments.grid import Job
from runner.execution.isolation import child_processes, memory_use, output
from runner.execution.jobs import progress_queue
from runner.execution.jobs.computing import worker
from runner.execution.jobs.computing.journal_tails import TailWriter
from runner.execution.jobs.computing.progress_reporter import ToTheDriver
from runner.execution.remote import replace_this_worker
from runner.outcome import ResumeState

BATCH_SECONDS = 0.04
"""After this long a task starts no further job of its batch."""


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


def serve(pickled_request: bytes, *pickled_bundles: bytes | Path) -> bytes:
    """Run the jobs of a `Request`, and return their outcomes and the seconds that they took, pickled."""
    request: Request = pickle.loads(pickled_request)
    pickles = [each.read_bytes() if isinstance(each, Path) else each for each in pickled_bundles]
    bundles = {bundle.digest: bundle for bundle in map(pickle.loads, pickles)}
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
            with closing(TailWriter(request.scratch, job.id)) as tail:
                to_driver = ToTheDriver(post, tail)
                outcomes.append(worker.attempt(job, bundles, request.timeout, request.scratch, resume_state, to_driver))
            seconds = time.monotonic() - started
            if seconds > BATCH_SECONDS or child_processes.has_ended_any():
                break
    if runs_users_code and memory_use.has_leaked_past(request.memory):
        replace_this_worker()
    return pickle.dumps((outcomes, seconds), pickle.HIGHEST_PROTOCOL)  # The quickest for arrays.


@contextmanager
def serving_users_code() -> Iterator[None]:
    """Discard what the block prints, end its processes with this worker, and keep no worker that it has broken."""
    child_processes.end_children_with_this_process()
    with output.discarded():
        yield
    if child_processes.has_ended_any():
        replace_this_worker()
