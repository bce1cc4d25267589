"""The function that Ray runs in a worker: one job, or a batch of very short ones."""

import importlib
import os
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import ray

from runner.execution import progress_queue, worker
from runner.execution.isolation import child_processes, output

BATCH_SECONDS = 0.04
"""After this long a task starts no further job of its batch."""


def remote_function(search_path: list[str], module: str = __name__) -> Callable[..., Any]:
    """Return the function for `ray.remote`, which calls `serve` of `module`. `search_path` is added to `sys.path`.

    It is defined in here so that Ray sends its code instead of importing it, since it has to put the import path
    in order before anything of ours is imported. For the same reason its arguments and results are pickles.
    """
    added_by_ray = {os.getcwd(), os.path.dirname(os.path.realpath(sys.argv[0]))}  # noqa: PTH109, PTH120

    def ccpso_job(driver_build: str, *arguments: Any) -> Any:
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

    return ccpso_job


def serve(request: bytes, *pickled_bundles: bytes) -> bytes:
    """Run the jobs of `request`, and return their outcomes and the seconds that they took, pickled."""
    child_processes.exit_if_helpers_were_lost()
    jobs, timeout, scratch, queue_name = pickle.loads(request)
    bundles = {bundle.digest: bundle for bundle in map(pickle.loads, pickled_bundles)}
    post = partial(progress_queue.post, queue_name)
    outcomes = []
    with ExitStack() as stack:
        if not all(job.setting.is_builtin for job, _ in jobs):
            child_processes.end_children_with_this_process()
            stack.enter_context(output.discarded())
        started = time.monotonic()
        for job, resume_state in jobs:
            outcomes.append(worker.attempt(job, bundles, timeout, scratch, resume_state, post))
            seconds = time.monotonic() - started
            if seconds > BATCH_SECONDS or child_processes.helpers_were_lost():
                break
    return pickle.dumps((outcomes, seconds), pickle.HIGHEST_PROTOCOL)  # The quickest for arrays.
