"""A Ray worker's side of a search: it keeps a process with the function for as long as the search lasts."""

import pickle
import threading
import time
from contextlib import closing
from functools import partial
from typing import Any

import cloudpickle

from algorithms.problem.outputs import FailedEvaluation
from algorithms.workers.killed import KilledWorkerError
from algorithms.workers.processes import ProcessSource
from runner.execution.evaluations import lifetime
from runner.execution.evaluations.sealed import SealedFunction
from runner.execution.isolation import memory_use, output

_SECONDS_TO_OUTLIVE = 2.0
"""A node that shuts down may end the function's process first. That is a failure only if the worker lives on."""

_sources: dict[str, ProcessSource] = {}
"""The process of each search, by its id."""
_lock = threading.Lock()


def serve(request: bytes, packed_function: Any, end_of_search: list[Any]) -> bytes:
    """Evaluate the points of `request`. Return a pickle of each row with its outcome, or of why there are none.

    An outcome is sealed if the function gave it.
    """
    search_id, rules, x, memory_key = pickle.loads(request)
    answer: list[tuple[int, Any]] | Exception
    with _lock, output.discarded(), memory_use.reported(memory_key, at_once=False):
        if search_id not in _sources:
            load: Any = partial(SealedFunction, packed_function.tobytes())
            _sources[search_id] = ProcessSource(load, rules, size=1)
            threading.Thread(target=_close_when_over, args=(search_id, end_of_search), daemon=True).start()
        source = _sources[search_id]
        try:
            with closing(source.evaluate(x)) as arrivals:
                answer = list(arrivals)
            if any(_was_ended_from_outside(outcome) for _, outcome in answer):
                time.sleep(_SECONDS_TO_OUTLIVE)
        except Exception as error:  # The function cannot be loaded here. Its own errors are among the arrivals.
            source.close()
            answer = error
    pickled: bytes = cloudpickle.dumps(answer)
    return pickled


def _was_ended_from_outside(outcome: object) -> bool:
    error = outcome.error if isinstance(outcome, FailedEvaluation) else outcome
    return isinstance(error, KilledWorkerError)


def _close_when_over(search_id: str, end_of_search: list[Any]) -> None:
    """End the search's process once the search has ended, since it may hold much memory, or a licence."""
    lifetime.wait_for(end_of_search)
    with _lock:
        _sources.pop(search_id).close()
