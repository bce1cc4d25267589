"""What callers of `minimize` bring from other libraries, and from earlier releases of this one."""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterable
from types import FrameType
from typing import Any

import numpy as np

from algorithms.names import canonical, choose
from algorithms.problem.bounds import as_numbers, as_pairs
from algorithms.problem.space import Space
from algorithms.registry import Algorithm

_OUR_KEYWORD_FOR = {
    "seed random-state random-seed": "pass the seed as `rng`",
    "maxiter max-iter iters maxfev maxfun maxfevals max-evals max-evaluations n-evals nfev n-trials n-gen": (
        "pass the number of evaluations as `budget`"
    ),
    "maximise direction minimize minimise sense": "to maximise, pass `maximize=True`",
    "tol ftol xtol atol gtol ftarget tolfun tolx": (
        "a run ends at its `budget`, at a `target` value, or when its `patience` is used up"
    ),
    "n-jobs n-processes processes num-workers": "pass the number of processes as `workers`",
    "disp verbose": "pass `progress=True`",
    "maxtime max-time": "pass the seconds as `time_limit`",
    "init initial-guess guess init-pos xinit x-0 mean": "pass one or more starting points as `x0`",
    "integer integers integer-variables vtype": "pass a mask of the integer variables as `integrality`",
    "log logscale": "pass a mask of the variables to search by their logarithm as `log_scale`",
    "lb ub lower upper xl xu": "pass a (lower, upper) pair for each variable as `bounds`",
    "constraint cons": "pass SciPy's constraints as `constraints`",
    "vectorised vectorize batched": "pass `vectorized=True`",
    "algorithm algo optimizer optimiser solver": "pass its name as `method`",
}
"""Other libraries' keywords, with the advice that each gets."""
_STEP_SIZES = ("sigma0", "sigma", "step-size", "stepsize", "rhobeg")
_POPULATION_SIZES = ("popsize", "pop-size", "population-size", "swarm-size", "n-particles", "npop")
_GENERAL_KEYWORDS = (
    *("bounds", "budget", "rng", "vectorized", "args", "x0", "x_scale", "log_scale", "integrality", "maximize"),
    *("constraints", "constraint_tolerance", "on_error", "timeout", "patience", "history", "callback", "workers"),
    *("checkpoint", "target", "time_limit", "progress"),
)
_SCIPY_KEYWORDS = ("jac", "hess", "hessp", "tol")


def warn(message: str) -> None:
    """Issue SciPy's `OptimizeWarning` at the first line outside this package, which is the call of `minimize`."""
    from scipy.optimize import OptimizeWarning

    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and str(frame.f_globals.get("__name__")).startswith(
        ("algorithms.", "runner.", "contextlib")
    ):
        frame = frame.f_back
        level += 1
    warnings.warn(message, OptimizeWarning, stacklevel=level)


def check_keywords(given: Iterable[str], method: str, algorithm: Algorithm) -> None:
    """Raise a ValueError for a keyword that is no parameter of the method, naming the keyword that does its job."""
    for word in given:
        if not _is_parameter(word, algorithm):
            raise ValueError(f'no parameter "{word}"; {_advice(word, method, algorithm)}')


def _is_parameter(word: str, algorithm: Algorithm) -> bool:
    return canonical(word) in map(canonical, algorithm.parameters)


def _advice(word: str, method: str, algorithm: Algorithm) -> str:
    known = list(algorithm.parameters)
    name = canonical(word)
    for words, advice in _OUR_KEYWORD_FOR.items():
        if name in words.split():
            return advice
    if name in _STEP_SIZES:
        if "step" in known:
            return "pass the first step size as `step`, a share of the width of the bounds"
        return "pass about how far the answer is from `x0` as `x_scale`"
    for keywords in (known, _GENERAL_KEYWORDS):
        try:
            return f'did you mean "{choose(word, keywords, "parameter")}"?'
        except ValueError as error:
            advice = str(error).partition("; ")[2]
            if advice.startswith("did you mean"):
                return advice
    if algorithm.tunes_itself:
        what = "its population sizes" if name in _POPULATION_SIZES else "its settings"
        return f"{method} chooses {what} itself. To steer it, pass `budget`, `x0`, `x_scale` or `workers`"
    return "choose from " + ", ".join(known)


def keywords_declared_by(method: Callable[..., object], keywords: list[str]) -> list[str]:
    """Return those of `minimize`'s keywords that a user's method declares as its own. They go to the method."""
    try:
        declared = inspect.signature(method).parameters
    except ValueError:  # Some built-in callables have no signature.
        return []
    if not any(each.kind is each.VAR_KEYWORD for each in declared.values()):
        return [key for key in keywords if key in declared]
    if undeclared := [key for key in keywords if key not in declared]:
        warn(f"the method takes any keyword, so it gets `{undeclared[0]}` instead of minimize; name its parameters")
    return keywords


def check_bounds_are_pairs(space: Space) -> None:
    """Warn of (lower, upper) vectors of two variables, which have the shape of two pairs."""
    if space.dimension == 2 and space.is_identity and (space.lower == space.upper).all():
        low, high = space.lower
        warn(
            f"the bounds pin both variables, at {low:g} and {high:g}. Expected a (lower, upper) pair for each "
            f"variable, such as [({low:g}, {high:g})] * 2, not all lower and then all upper bounds"
        )


def flattened_if_ambiguous(x0: Any, bounds: Any) -> Any:
    """Return a matrix `x0` as one point if a single finite pair bounds all variables, as earlier releases read it."""
    if x0 is None or bounds is None or as_numbers("x0", x0).ndim != 2:
        return x0
    pairs = as_pairs(bounds)
    if pairs.size != 2 or not np.isfinite(pairs).all():
        return x0
    if min(np.shape(x0)) > 1:
        warn(f"x0 is read as one point of {np.size(x0)} variables. For a point per row, give bounds for each column")
    return np.ravel(x0)


def without_scipy_keywords(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that SciPy handed over, without the keywords that it gives to every method."""
    if options.get("tol") is not None:
        warn("`tol` is ignored: a run ends at its `budget`, at a `target`, or when its `patience` is used up")
    return {key: value for key, value in options.items() if key not in _SCIPY_KEYWORDS}


def without_unknown_options(options: dict[str, Any], method: str, algorithm: Algorithm) -> dict[str, Any]:
    """Return the options that are parameters of a built-in method. Any other only warns, as in SciPy."""
    kept = {}
    for key, value in options.items():
        if _is_parameter(key, algorithm):
            kept[key] = value
        elif value is not None:
            warn(f"Unknown solver options: {key} ({_advice(key, method, algorithm)})")
    return kept
