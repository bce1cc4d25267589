"""What callers of `minimize` bring from other libraries: their keywords, their bounds and their starting points."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box
from algorithms.names import canonical, choose

_INSTEAD = {
    "seed random-state random-seed": "pass the seed as `rng`",
    "maxiter max-iter iters maxfev maxfun maxfevals max-evals max-evaluations n-evals": (
        "pass the number of evaluations as `budget`"
    ),
    "maximize maximise direction": "it always minimises; to maximise, negate the function",
    "tol ftol xtol atol gtol ftarget": "a run ends at its `budget`, or at a `target` value",
    "n-jobs n-processes processes": "pass the number of processes as `workers`",
    "disp verbose": "pass `progress=True`",
    "maxtime max-time timeout": "pass the seconds as `time_limit`",
}


def warn(message: str) -> None:
    """At the line that called `minimize`."""
    from scipy.optimize import OptimizeWarning

    warnings.warn(message, OptimizeWarning, stacklevel=4)


def check_keywords(given: Iterable[str], known: Iterable[str]) -> None:
    for word in (word for word in given if canonical(word) not in map(canonical, known)):
        for words, advice in _INSTEAD.items():
            if canonical(word) in words.split():
                raise ValueError(f'no parameter "{word}"; {advice}')
        choose(word, known, "parameter")


def check_bounds_are_pairs(box: Box) -> None:
    """(lower, upper) vectors of two variables have the shape of two pairs."""
    if box.dimension == 2 and not box.width.any():
        low, high = box.lower
        warn(
            f"the bounds pin both variables, at {low:g} and {high:g}. Expected a (lower, upper) pair for each "
            f"variable, such as [({low:g}, {high:g})] * 2, not all lower and then all upper bounds"
        )


def starting_point(x0: Any, box: Box, *, from_scipy: bool) -> Floats | None:
    """SciPy's own methods clip it. Otherwise it may be outside only by what rounding to its type explains."""
    if x0 is None:
        return None
    start, kind = np.array(x0, dtype=np.float64).reshape(box.dimension), np.asarray(x0).dtype
    inside = box.clip(start.copy())
    rounding = float(np.finfo(kind if kind.kind == "f" and kind.itemsize < 4 else np.float32).eps)
    outside = np.isnan(start) if from_scipy else ~(abs(start - inside) <= rounding * abs(inside))
    if outside.any():
        at = int(outside.argmax())
        raise ValueError(f"x0[{at}] is {start[at]:g}; expected it inside ({box.lower[at]:g}, {box.upper[at]:g})")
    return inside


def without_scipy_keywords(options: dict[str, Any], known: Mapping[str, object] | None) -> dict[str, Any]:
    """SciPy hands over its own keywords with the options, and may add more, so an unknown one only warns."""
    if options["constraints"]:
        raise ValueError("constraints are not supported, only bounds; add a penalty to the function instead")
    if options.get("tol") is not None:
        warn("`tol` is ignored: a run ends at its `budget`, at a `target`, or when the callback raises StopIteration")
    kept = {key: value for key, value in options.items() if key not in ("jac", "hess", "hessp", "constraints", "tol")}
    unknown = [] if known is None else [key for key in kept if canonical(key) not in map(canonical, known)]
    for key in (key for key in unknown if kept[key] is not None):
        try:
            check_keywords([key], known or ())
        except ValueError as error:
            warn(f"Unknown solver options: {key} ({error})")
    return {key: value for key, value in kept.items() if key not in unknown}
