"""Running a checked call to its result, for `minimize` and `Optimizer` alike."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from algorithms.checkpoints.checkpoint import Checkpoint, Resumption
from algorithms.evaluation.answering.known import Known
from algorithms.evaluation.search import open_search
from algorithms.interface import earlier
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
    known, is_noisy = call.known, False
    if known is not None:
        known, is_noisy = earlier.checked(known, call.problem, source, call.options.revision)

    def search(resumption: Resumption) -> "OptimizeResult":
        if known is not None and known.evaluations:
            all_known = Known.at_no_cost(call.problem, known.evaluations, resumption.known, is_noisy=is_noisy)
            resumption = resumption._replace(known=all_known)
        return _search(call, source, resumption, on_start)

    if checkpoint is None:
        return search(Resumption(np.random.default_rng(call.rng)))
    call = call.continuing(checkpoint.stored.get("parameters", {}))
    resumption = checkpoint.resume(
        call.problem,
        call.method,
        call.budget,
        call.rng,
        source,
        revision=call.options.revision,
        is_auto=call.is_auto,
        is_asynchronous=call.options.asynchronous,
        names=call.names,
    )
    with checkpoint.same_threads():
        try:
            return search(resumption)
        except DivergedError as error:
            divergence = str(error)
        return search(checkpoint.restart(divergence))


def _search(
    call: Call, source: Source, resumption: Resumption, on_start: Callable[[Observer], None] | None
) -> "OptimizeResult":
    method, options, journal = call.method, call.options, resumption.journal
    with_log = None
    if journal is not None:
        with_log = journal.around_a_queue if options.asynchronous else journal.around
    search = open_search(
        call.problem,
        method,
        call.budget,
        source,
        rules=options.stopping_rules(call.problem.sign),
        goal=call.goal,
        with_log=with_log,
        known=resumption.known,
        keeps_history=options.history,
        is_asynchronous=options.asynchronous,
        earlier_budgets=resumption.earlier_budgets,
    )
    observer = Observer(search, call.callback, call.names, shows_progress=options.progress)
    if on_start is not None:
        on_start(observer)
    try:
        search.run(resumption.rng, after_batch=observer.after_batch)
    except DivergedError:
        raise
    except BaseException as error:
        result = final_result(search, observer.batches, error, remark=resumption.remark, names=call.names)
        with suppress(AttributeError):  # Some exceptions take no attributes.
            error.ccpso_result = result  # type: ignore[attr-defined]
        observer.show_last_line(result.message)
        raise
    result = final_result(search, observer.batches, remark=resumption.remark, names=call.names)
    observer.show_last_line(result.message)
    observer.warn_of_first_failure()
    return result
