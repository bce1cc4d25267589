"""The function that Ray runs for a job, or for a batch of very short ones."""

import os
import pickle
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import ray

BATCH_SECONDS = 0.04
"""After this long a task starts no further job of its batch."""


def remote_function(search_path: list[str]) -> Callable[..., Any]:
    """Made here so that Ray sends its code instead of importing it: it has to mend the import path first.

    It returns the outcomes and their seconds, pickled; or, if its build is not the driver's, its node and its build.
    """
    added_by_ray = {os.getcwd(), os.path.dirname(os.path.realpath(sys.argv[0]))}  # noqa: PTH109, PTH120

    def ccpso_job(build: str, order: bytes, *bundles: bytes) -> bytes | tuple[str, str]:
        if "runner.execution.worker" not in sys.modules:
            # Ray puts the driver's folders first, where a user's own algorithms.py would hide ours.
            sys.path[:] = sorted(dict.fromkeys([*sys.path, *search_path]), key=lambda entry: entry in added_by_ray)
        try:
            from runner.execution import progress_queue, provenance, worker

            found = provenance.BUILD
        except Exception as error:
            found = f"no usable ccpso ({error})"
        if found != build:
            return ray.get_runtime_context().get_node_id(), found
        jobs, timeout, scratch, address = pickle.loads(order)
        if not jobs[0][0].setting.is_builtin:
            from runner.execution.isolation.child_processes import end_children_with_this_process

            end_children_with_this_process()
        unpacked = {bundle.digest: bundle for bundle in map(pickle.loads, bundles)}
        outcomes, started = [], time.monotonic()
        for job, head in jobs:
            outcomes.append(
                worker.attempt(job, unpacked, timeout, scratch, head, partial(progress_queue.post, address))
            )
            if (seconds := time.monotonic() - started) > BATCH_SECONDS:
                break
        return pickle.dumps((outcomes, seconds), pickle.HIGHEST_PROTOCOL)  # The quickest for arrays.

    return ccpso_job
