"""`minimize`: one call in, one result out, in SciPy's manner."""

import inspect
import math
import os
import time
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from algorithms.evaluation.attended import Attended
from algorithms.evaluation.box import Box
from algorithms.evaluation.checked import CheckedEvaluator
from algorithms.evaluation.evaluator import Evaluator
from algorithms.evaluation.objective import BlackBox, Objective
from algorithms.names import choose
from algorithms.options import habits
from algorithms.options.checkpoint import Checkpoint
from algorithms.options.observer import Observer
from algorithms.options.workers import check_workers, spreading
from algorithms.parameters import check_budget, flag, real
from algorithms.registry import ALGORITHMS

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

DEFAULT_METHOD = "ccpso-rg"
"""Programs pass its parameters without naming it, so it stays. See docs/algorithms.md for which to choose."""
_CHECKS: dict[str, Callable[[Any], Any]] = {
    "workers": check_workers,
    "checkpoint": os.fspath,
    "target": real(-math.inf, math.inf),
    "time_limit": real(0, math.inf),
    "progress": flag,
}


def minimize(
    fun: Callable[..., Any],
    bounds_or_x0: Any = None,
    method: str | Callable[..., object] = DEFAULT_METHOD,
    *,
    bounds: Any = None,
    budget: float = 200_000,
    rng: int | np.random.Generator | None = None,
    vectorized: bool = False,
    args: Any = (),
    x0: Any = None,
    callback: Callable[..., object] | None = None,
    workers: int | Callable[..., Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    target: float | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    **parameters: Any,
) -> "OptimizeResult":
    """Minimise `fun` inside a box, in `budget` evaluations: `minimize(fun, bounds, method, ...)`.

    It also serves as `scipy.optimize.minimize(fun, x0, method=minimize, bounds=..., options={...})`.

    Args:
        fun: called as `fun(x, *args)`. If `vectorized`, it takes a point per row and returns a value per row.
        bounds_or_x0: the bounds; or, where `bounds` is given by keyword as SciPy does, `x0`.
        method: a name from `ccpso list`, or a function `(search, rng, **parameters)`.
        bounds: a `(lower, upper)` pair per variable, or a `scipy.optimize.Bounds`.
        rng: a seed or a generator.
        x0: a point to put into the first population.
        callback: called after each batch of evaluations with the best point, or with an `OptimizeResult` if its
            only parameter is named `intermediate_result`. Raising `StopIteration` ends the run.
        workers: how many processes evaluate each batch, or -1 for all cores; or a function like `map`.
        checkpoint: a file in which each value is logged. The same call then goes on where it was broken off.
        target: a value at or below which the run ends.
        time_limit: seconds after which no further evaluation starts.
        progress: whether to show a line on standard error.
        **parameters: the method's own.

    Returns:
        An `OptimizeResult` with `x`, `fun`, `nfev`, `nit` (batches), `success`, `status`, `message`,
        `trace_evaluations` and `trace_best`; from cc-portfolio also `groups` and `optimizers`. An exception or
        Ctrl-C passes through, with the result so far as its `ccpso_result`.
    """
    from_scipy = {"jac", "hess", "constraints"} <= parameters.keys()
    if bounds is None and not from_scipy:
        bounds = bounds_or_x0
    elif bounds_or_x0 is not None:
        if x0 is not None:
            raise ValueError("the bounds or x0 were given twice")
        x0 = bounds_or_x0
    box = Box.parse(bounds, None if x0 is None else np.size(x0))
    budget = _checked("budget", check_budget, budget)
    options: dict[str, Any] = {
        "workers": workers,
        "checkpoint": checkpoint,
        "target": target,
        "time_limit": time_limit,
        "progress": progress,
    }
    options = {key: value for key, value in options.items() if value is not None}
    name = None if callable(method) else choose(str(method), ALGORITHMS, "method")
    if from_scipy:
        parameters = habits.without_scipy_keywords(parameters, ALGORITHMS[name].parameters if name else None)
    if callable(method):
        algorithm = method
        parameters |= {key: options.pop(key) for key in _taken_by(method, list(options))}
    else:
        habits.check_keywords(parameters, (builtin := ALGORITHMS[str(name)]).parameters)
        algorithm, parameters = builtin.search, builtin.resolve(parameters, box.dimension)
    options = {key: _checked(key, _CHECKS[key], value) for key, value in options.items()}
    habits.check_bounds_are_pairs(box)
    start = habits.starting_point(x0, box, from_scipy=from_scipy)
    objective = _objective(fun, box, vectorized, args if isinstance(args, tuple) else (args,))

    with ExitStack() as stack:
        journal, attended = None, None
        if "checkpoint" in options:
            called = name or getattr(method, "__name__", type(method).__name__)
            identity = {"method": called, "parameters": dict(sorted(parameters.items()))}
            identity["bounds"] = zlib.crc32(box.lower.tobytes() + box.upper.tobytes())
            kept = stack.enter_context(Checkpoint(options["checkpoint"], identity, rng, budget))
            rng, journal = kept.rng, kept.journal
            if not isinstance(objective, BlackBox):  # A built-in function is quicker computed than logged.
                kept.begin()
        if isinstance(objective, BlackBox):
            objective = attended = Attended(
                objective, journal, stack.enter_context(spreading(objective, options.get("workers", 1)))
            )
        search = (Evaluator if name else CheckedEvaluator)(objective, box, budget, start=start)
        search.after_batch = observer = Observer(search, callback, shows_progress=options.get("progress", False))
        stack.callback(setattr, search, "after_batch", None)  # A cycle of references would keep the function's memory.
        observer.target = options.get("target", -math.inf)
        observer.deadline = time.monotonic() + options.get("time_limit", math.inf)
        if attended:
            attended.target, attended.deadline = observer.target, observer.deadline
            attended.serve(search)
            observer.is_replaying = lambda: bool(journal and journal.unread)
        try:
            search.run(algorithm, np.random.default_rng(rng), **parameters)
            if attended and attended.divergence:
                raise attended.divergence
        except BaseException as error:
            with suppress(AttributeError):  # Some exceptions take no attributes.
                error.ccpso_result = observer.final_result(error)  # type: ignore[attr-defined]
            raise
        return observer.final_result()


def _checked(name: str, check: Callable[[Any], Any], value: Any) -> Any:
    try:
        return check(value)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{name}: {str(error).removeprefix(f'{name}: ')}") from None


def _taken_by(method: Callable[..., object], keywords: list[str]) -> list[str]:
    """A method of the user's own had its keywords before `minimize` had them, and keeps them."""
    try:
        declared = inspect.signature(method).parameters
    except ValueError:
        return []
    if keywords and any(each.kind is each.VAR_KEYWORD for each in declared.values()):
        if unnamed := [key for key in keywords if key not in declared]:
            habits.warn(
                f"the method takes any keyword, so it gets `{unnamed[0]}` instead of minimize; name its parameters"
            )
        return keywords
    return [key for key in keywords if key in declared]


def _objective(fun: Callable[..., Any], box: Box, vectorized: bool, args: tuple[Any, ...]) -> Objective:
    if not isinstance(fun, Objective) or args:
        return BlackBox(fun, vectorized=vectorized, args=args)
    if (dimension := getattr(fun, "dimension", box.dimension)) != box.dimension:
        raise ValueError(f"there are {box.dimension} pairs of bounds for a function of {dimension} variables")
    return fun
