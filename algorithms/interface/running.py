"""Running a checked call to its result, for `minimize` and `Optimizer` alike."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from algorithms.checkpoints.checkpoint import Checkpoint, Resumption
from algorithms.evaluation.search import open_search
from algorithms.interface.call import Call
from algorithms.interface.observer import Observer
from algorithms.interface.result import final_result
from algorithms.workers.source import DivergedError, Source

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def run_call(
    call: Call, source: Source, checkpoint: Checkpoint | None, on_start: Callable[[Observer], None] | None = None
) -> "OptimizeResult":
    """Search, and return the result. An exception passes through with the result so far as its `ccpso_result`.

    `on_start` is called before the search begins, and again if it restarts since its checkpoint cannot be replayed.
    """
    if checkpoint is None:
        return _search(call, source, Resumption(np.random.default_rng(call.rng)), on_start)
    call = call.continuing(checkpoint.stored.get("parameters", {}))
    resumption = checkpoint.resume(
        call.problem, call.method, call.budget, call.rng, source, revision=call.options.revision, is_auto=call.is_auto
    )
    with checkpoint.same_threads():
        try:
            return _search(call, source, resumption, on_start)
        except DivergedError as error:
            divergence = str(error)
        return _search(call, source, checkpoint.restart(divergence), on_start)


def _search(
    call: Call, source: Source, resumption: Resumption, on_start: Callable[[Observer], None] | None
) -> "OptimizeResult":
    method, options = call.method, call.options
    search = open_search(
        call.problem,
        method,
        call.budget,
        source,
        rules=options.stopping_rules(call.problem.sign),
        with_log=None if resumption.journal is None else resumption.journal.around,
        known=resumption.known,
        keeps_history=options.history,
        earlier_budgets=resumption.earlier_budgets,
    )
    observer = Observer(search, call.callback, shows_progress=options.progress)
    if on_start is not None:
        on_start(observer)
    try:
        search.run(resumption.rng, after_batch=observer.after_batch)
    except DivergedError:
        raise
    except BaseException as error:
        result = final_result(search, observer.batches, error, remark=resumption.remark)
        with suppress(AttributeError):  # Some exceptions take no attributes.
            error.ccpso_result = result  # type: ignore[attr-defined]
        observer.show_last_line(result.message)
        raise
    result = final_result(search, observer.batches, remark=resumption.remark)
    observer.show_last_line(result.message)
    observer.warn_of_first_failure()
    return result
