"""The function that Ray runs for each job."""

import os
import pickle
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import ray


def remote_function(search_path: list[str]) -> Callable[..., Any]:
    """Made here so that Ray sends its code instead of importing it: it has to mend the import path first.

    It returns the pickled outcome; or, if the worker's build is not the driver's, its node and its build.
    """
    added_by_ray = {os.getcwd(), os.path.dirname(os.path.realpath(sys.argv[0]))}  # noqa: PTH109, PTH120

    def ccpso_job(build: str, order: bytes, *bundles: bytes) -> bytes | tuple[str, str]:
        if "runner.execution.worker" not in sys.modules:
            # Ray puts the driver's folders first, where a user's own algorithms.py would hide ours.
            sys.path[:] = sorted(dict.fromkeys([*sys.path, *search_path]), key=lambda entry: entry in added_by_ray)
        try:
            from runner.execution import mailbox, provenance, worker

            found = provenance.BUILD
        except Exception as error:
            found = f"no usable ccpso ({error})"
        if found != build:
            return ray.get_runtime_context().get_node_id(), found
        job, timeout, scratch, head, address = pickle.loads(order)
        if not (job.setting.algorithm.is_builtin and job.setting.function.source.is_builtin):
            from runner.execution.offspring import end_offspring_with_this_process

            end_offspring_with_this_process()
        unpacked = {bundle.digest: bundle for bundle in map(pickle.loads, bundles)}
        outcome = worker.attempt(job, unpacked, timeout, scratch, head, partial(mailbox.post, address))
        return pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL)  # The quickest for arrays.

    return ccpso_job
