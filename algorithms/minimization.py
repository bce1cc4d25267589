"""`minimize`: one call in, one result out, in SciPy's manner."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box
from algorithms.evaluation.checked import CheckedEvaluator
from algorithms.evaluation.evaluator import BudgetSpent, Evaluator
from algorithms.evaluation.objective import BlackBox, Objective
from algorithms.names import canonical, choose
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
        parameters = _without_scipy_keywords(parameters, builtin.parameters if builtin else None)
    objective = _objective(fun, box, vectorized, args if isinstance(args, tuple) else (args,))
    search = (Evaluator if builtin else CheckedEvaluator)(objective, box, budget, start=_start(x0, box))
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


def _start(x0: Any, box: Box) -> Floats | None:
    if x0 is None:
        return None
    start = np.array(x0, dtype=np.float64).reshape(box.dimension)
    outside = ~((start >= box.lower) & (start <= box.upper))
    if outside.any():
        at = int(outside.argmax())
        raise ValueError(f"x0[{at}] is {start[at]:g}; expected it inside ({box.lower[at]:g}, {box.upper[at]:g})")
    return start


def _without_scipy_keywords(options: dict[str, Any], known: Mapping[str, object] | None) -> dict[str, Any]:
    """SciPy hands over its own keywords with the options, and may add more, so an unknown one only warns."""
    from scipy.optimize import OptimizeWarning

    if options["constraints"]:
        raise ValueError("constraints are not supported, only bounds; add a penalty to the function instead")
    kept = {key: value for key, value in options.items() if key not in ("jac", "hess", "hessp", "constraints", "tol")}
    unknown = [] if known is None else [key for key in kept if canonical(key) not in map(canonical, known)]
    if given := [key for key in unknown if kept[key] is not None]:
        warnings.warn(f"Unknown solver options: {', '.join(given)}", OptimizeWarning, stacklevel=4)
    return {key: value for key, value in kept.items() if key not in unknown}


class _Observer:
    """Counts batches, calls the callback and words the result."""

    def __init__(self, search: Evaluator, callback: Callable[..., object] | None) -> None:
        self._search, self._callback = search, callback
        self._batches, self._stopped = 0, False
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
                self._callback(intermediate_result=self._result())
            else:
                self._callback(self._search.best_x)
        except StopIteration:
            self._stopped = True
            raise BudgetSpent from None

    def final_result(self) -> "OptimizeResult":
        search = self._search
        if search.best_value == math.inf:
            status, message = 1, "Failed: the function gave no finite value."
        elif self._stopped:
            status, message = 99, "`callback` raised `StopIteration`."
        else:
            status, message = 0, "The budget is spent." if search.spent else "The method stopped by itself."
        trace = {"trace_evaluations": np.array(search.trace.evaluations), "trace_best": np.array(search.trace.best)}
        return self._result(success=status == 0, status=status, message=message, **trace)

    def _result(self, **more: Any) -> "OptimizeResult":
        from scipy.optimize import OptimizeResult  # Not at the top: workers import this package, and need only NumPy.

        search = self._search
        return OptimizeResult(
            x=search.best_x, fun=search.best_value, nfev=search.evaluations, nit=self._batches, **more
        )
