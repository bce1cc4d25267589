"""The function that Ray runs in a worker, for a job and for an evaluation alike."""

import importlib
import os
import sys
from typing import Any

import ray

_MAX_CALLS = 2**31 - 1
"""Ray replaces a worker that has served this many tasks. None gets so far, but one can claim to have."""


def remote_function(search_path: list[str], *, uses_gpus: bool = False) -> Any:
    """Return the remote function, which calls `serve` of the module that it is given. `search_path` extends `sys.path`.

    It is defined in here so that Ray sends its code instead of importing it, since it has to put the import path
    in order before anything of ours is imported. For the same reason its arguments and results are pickles.

    A process keeps the GPU that it first used, and its memory there. So with `uses_gpus` each task gets a new one.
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
    return ray.remote(num_cpus=1, max_retries=0, max_calls=1 if uses_gpus else _MAX_CALLS)(ccpso_job)


def replace_this_worker() -> None:
    """Have Ray end this worker once the task's answer is delivered. The names are private: tested with Ray 2.61."""
    manager = importlib.import_module("ray._private.worker").global_worker.function_actor_manager
    manager.get_task_counter = lambda function: _MAX_CALLS
