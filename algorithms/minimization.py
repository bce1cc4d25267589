"""`minimize`: one call in, one result out, in SciPy's manner."""

import inspect
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from algorithms import calling
from algorithms.evaluation.box import Box
from algorithms.evaluation.checked import CheckedEvaluator
from algorithms.evaluation.evaluator import BudgetSpent, Evaluator
from algorithms.evaluation.objective import BlackBox, Objective
from algorithms.names import choose
from algorithms.parameters import check_budget
from algorithms.registry import ALGORITHMS

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

DEFAULT_METHOD = "ccpso-rg"
"""The best mean rank on shifted functions; see docs/algorithms.md."""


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
    **parameters: Any,
) -> "OptimizeResult":
    """Minimise `fun` inside a box, in exactly `budget` evaluations: `minimize(fun, bounds, method, ...)`.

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
        **parameters: the method's own.

    Returns:
        An `OptimizeResult` with `x`, `fun`, `nfev`, `nit` (batches), `success`, `status`, `message`,
        `trace_evaluations` and `trace_best`.
    """
    from_scipy = {"jac", "hess", "constraints"} <= parameters.keys()
    if bounds is None and not from_scipy:
        bounds = bounds_or_x0
    elif bounds_or_x0 is not None:
        if x0 is not None:
            raise ValueError("the bounds or x0 were given twice")
        x0 = bounds_or_x0
    box = Box.parse(bounds, None if x0 is None else np.size(x0))
    try:
        budget = check_budget(budget)
    except ValueError as error:
        raise ValueError(f"budget: {error}") from None

    builtin = None if callable(method) else ALGORITHMS[choose(str(method), ALGORITHMS, "method")]
    if from_scipy:
        parameters = calling.without_scipy_keywords(parameters, builtin.parameters if builtin else None)
    if builtin:
        calling.check_keywords(parameters, builtin.parameters)
    calling.check_bounds_are_pairs(box)
    start = calling.starting_point(x0, box, from_scipy=from_scipy)
    objective = _objective(fun, box, vectorized, args if isinstance(args, tuple) else (args,))
    search = (Evaluator if builtin else CheckedEvaluator)(objective, box, budget, start=start)
    search.after_batch = observer = _Observer(search, callback)
    if builtin:
        search.run(builtin.search, np.random.default_rng(rng), **builtin.resolve(parameters, box.dimension))
    elif callable(method):
        search.run(method, np.random.default_rng(rng), **parameters)
    search.after_batch = None  # Breaks a cycle of references, so that the function's memory is freed promptly.
    return observer.final_result()


def _objective(fun: Callable[..., Any], box: Box, vectorized: bool, args: tuple[Any, ...]) -> Objective:
    if not isinstance(fun, Objective) or args:
        return BlackBox(fun, vectorized=vectorized, args=args)
    if (dimension := getattr(fun, "dimension", box.dimension)) != box.dimension:
        raise ValueError(f"there are {box.dimension} pairs of bounds for a function of {dimension} variables")
    return fun


class _Observer:
    """Counts batches, calls the callback and words the result."""

    def __init__(self, search: Evaluator, callback: Callable[..., object] | None) -> None:
        self._search, self._callback = search, callback
        self._batches, self._stopped, self._warned = 0, False, False
        try:
            self._wants_result = bool(
                callback and set(inspect.signature(callback).parameters) == {"intermediate_result"}
            )
        except ValueError:  # Some built-in callables have no signature.
            self._wants_result = False

    def __call__(self) -> None:
        self._batches += 1
        if self._callback is None:
            return
        try:
            if self._wants_result:
                answer = self._callback(intermediate_result=self._result())
            else:
                answer = self._callback(self._search.best_x)
        except StopIteration:
            self._stopped = True
            raise BudgetSpent from None
        if isinstance(answer, bool | np.bool_) and answer and not self._warned:
            self._warned = True
            calling.warn(
                "the callback returned True, which is ignored; to end the run, raise StopIteration or set `target`"
            )

    def final_result(self) -> "OptimizeResult":
        search = self._search
        if search.best_value == math.inf:
            status, message = 1, "Failed: the function gave no finite value."
        elif self._stopped:
            status, message = 99, "`callback` raised `StopIteration`."
        else:
            status, message = 0, "The budget is spent." if search.spent else "The method stopped by itself."
        trace = {"trace_evaluations": np.array(search.trace.evaluations), "trace_best": np.array(search.trace.best)}
        return self._result(success=status == 0, status=status, message=message, **trace, **search.findings)

    def _result(self, **more: Any) -> "OptimizeResult":
        from scipy.optimize import OptimizeResult  # Not at the top: workers import this package, and need only NumPy.

        search = self._search
        return OptimizeResult(
            x=search.best_x, fun=search.best_value, nfev=search.evaluations, nit=self._batches, **more
        )
