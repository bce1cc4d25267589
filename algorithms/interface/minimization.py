"""`minimize`: one call in, one result out, in SciPy's manner."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from algorithms.checkpoints.checkpoint import Checkpoint
from algorithms.evaluation.answering.builtin import builtin_objective
from algorithms.interface.call import Call, read_call
from algorithms.interface.run_options import NOT_GIVEN
from algorithms.interface.running import run_call
from algorithms.problem.statement import ProblemStatement
from algorithms.workers.choosing import source_for
from algorithms.workers.source import ThisProcess

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def minimize(
    fun: Callable[..., Any] | ProblemStatement,
    bounds_or_x0: Any = None,
    method: str | Callable[..., object] | None = None,
    *,
    bounds: Any = None,
    budget: float | None = NOT_GIVEN,
    rng: int | np.random.Generator | None = None,
    vectorized: bool = False,
    args: Any = (),
    x0: Any = None,
    x_scale: Any = NOT_GIVEN,
    log_scale: Any = NOT_GIVEN,
    integrality: Any = NOT_GIVEN,
    maximize: bool = NOT_GIVEN,
    constraints: Any = NOT_GIVEN,
    constraint_tolerance: float | None = NOT_GIVEN,
    on_error: str = NOT_GIVEN,
    timeout: float | None = NOT_GIVEN,
    patience: int | None = NOT_GIVEN,
    history: bool = NOT_GIVEN,
    callback: Callable[..., object] | None = None,
    workers: Any = NOT_GIVEN,
    asynchronous: bool = NOT_GIVEN,
    checkpoint: str | os.PathLike[str] | None = NOT_GIVEN,
    revision: str | None = NOT_GIVEN,
    tol: float | None = NOT_GIVEN,
    names: Any = NOT_GIVEN,
    known: Any = NOT_GIVEN,
    target: float | None = NOT_GIVEN,
    time_limit: float | None = NOT_GIVEN,
    progress: bool | None = NOT_GIVEN,
    **parameters: Any,
) -> "OptimizeResult":
    """Minimise `fun` in `budget` evaluations: `minimize(fun, bounds, budget=...)`.

    It also serves as `scipy.optimize.minimize(fun, x0, method=minimize, bounds=..., options={...})`.

    Args:
        fun: called as `fun(x, *args)`, and returns a number or `Outputs`. If `vectorized`, it takes a point per row
            and returns a value per row. It may also be a `Problem`, whose fields the keywords replace.
        bounds_or_x0: the bounds; or, where `bounds` is given by keyword as SciPy does, `x0`.
        method: "auto", a name from `ccpso list`, or a function `(search, rng, **parameters)`. None means "auto".
        bounds: a `(lower, upper)` pair per variable, or a `scipy.optimize.Bounds`. With `x0` they may be open.
        budget: the most evaluations that the search may make. With none, "auto" ends by itself, and every method
            after 200,000.
        rng: a seed or a generator.
        x0: a starting point, or several as rows. The result is never worse than the best of them.
        x_scale: about how far the answer is from `x0`: one number, or one per variable.
        log_scale: a mask of the variables that are searched by their logarithm.
        integrality: a mask of the variables that are whole numbers.
        maximize: whether to look for the highest value instead.
        constraints: SciPy's `LinearConstraint`, `NonlinearConstraint` or dict, or a list of them.
        constraint_tolerance: the largest violation that counts as feasible. By default 1e-6, and less for a constraint
            whose range or limit is tiny.
        on_error: "raise", the default, or "skip" to count an exception, a crash or a timeout as a failed evaluation.
        timeout: seconds after which one evaluation is ended.
        patience: the number of evaluations without a gain after which the search ends.
        history: whether the result lists every evaluation.
        callback: called after each batch of evaluations with the best point, or with an `OptimizeResult` if its
            only parameter is named `intermediate_result`. Raising `StopIteration` ends the search.
        workers: how many processes evaluate each batch, or -1 for all cores; a `ccpso.cluster()`; or a function like
            `map`.
        asynchronous: whether a worker that is free gets a point at once. The result then depends on timing.
        checkpoint: a file in which each evaluation is logged. Repeat the call to resume from it.
        revision: a text that stands for the function's code in the checkpoint, so that it resumes after an edit.
        tol: end at the first minimum that has converged to this relative tolerance, in the value or the variables.
        names: a name for each variable. A pandas `x0` gives its own. A mask may then be a list of names.
        known: earlier evaluations, which cost nothing: `(points, values)`, a result's history, or a checkpoint's path.
        target: a value at or beyond which the search ends.
        time_limit: seconds after which no further evaluation starts, and those on workers are ended.
        progress: whether to show a line on standard error.
        **parameters: the method's own. One of yours also gets any keyword from `x_scale` on that it declares by
            name, except `callback`.

    Returns:
        An `OptimizeResult` with `x`, `fun`, `nfev`, `nit` (batches), `nfailed`, `constr_violation`, `success`,
        `converged`, `status`, `message`, `method`, `trace_evaluations` and `trace_best`, and what the method has
        learned. An exception or Ctrl-C passes through, with the result so far as its `ccpso_result`.
    """
    keywords = dict(locals())
    for name in ("fun", "bounds_or_x0", "method", "parameters"):
        del keywords[name]
    if not callable(fun.function if isinstance(fun, ProblemStatement) else fun):
        raise TypeError(f"minimize takes a function or a Problem first, not a {type(fun).__name__}")
    call = read_call(fun, bounds_or_x0, method, keywords | parameters)
    if call.options.checkpoint is None:
        return _run(call, None)
    result = None
    opened = Checkpoint(call.options.checkpoint)
    try:
        result = _run(call, opened)
    except BaseException as error:
        result = getattr(error, "ccpso_result", None)
        raise
    finally:
        opened.close(result)
    return result


def _run(call: Call, checkpoint: Checkpoint | None) -> "OptimizeResult":
    is_builtin = builtin_objective(call.problem) is not None
    here = nullcontext(ThisProcess(call.problem.function))
    batch_size = call.method.parameters["batch_size"] if call.options.asynchronous else 1
    with here if is_builtin else source_for(call.problem, call.options.workers, batch_size) as source:
        return run_call(call, source, checkpoint)
