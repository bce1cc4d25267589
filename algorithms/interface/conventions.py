"""What callers of `minimize` bring from other libraries."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from algorithms.names import canonical, choose
from algorithms.registry import Algorithm

_OUR_KEYWORD_FOR = {
    "seed random-state random-seed": "pass the seed as `rng`",
    "maxiter max-iter iters maxfev maxfun maxfevals max-evals max-evaluations n-evals nfev n-trials n-gen": (
        "pass the number of evaluations as `budget`"
    ),
    "maximise direction minimize minimise sense": "to maximise, pass `maximize=True`",
    "ftol xtol atol gtol rtol tolfun tolx": "pass the relative tolerance as `tol`",
    "ftarget": "pass that value as `target`",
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
_SCIPY_KEYWORDS = ("jac", "hess", "hessp")
_SCIPY_BUDGETS = ("maxfev", "maxfun")


def check_keywords(given: Iterable[str], method: str, algorithm: Algorithm, ours: Sequence[str]) -> None:
    """Raise a ValueError for a keyword that is no parameter of the method, naming the keyword that does its job."""
    for word in given:
        if not _is_parameter(word, algorithm):
            raise ValueError(f'no parameter "{word}"; {_advice(word, method, algorithm, ours)}')


def _is_parameter(word: str, algorithm: Algorithm) -> bool:
    return canonical(word) in map(canonical, algorithm.parameters)


def _advice(word: str, method: str, algorithm: Algorithm, ours: Sequence[str]) -> str:
    known = list(algorithm.parameters)
    name = canonical(word)
    for words, advice in _OUR_KEYWORD_FOR.items():
        if name in words.split():
            return advice
    if name in _STEP_SIZES:
        if "step" in known:
            return "pass the first step size as `step`, a share of the width of the bounds"
        return "pass about how far the answer is from `x0` as `x_scale`"
    for keywords in (known, ours):
        try:
            return f'did you mean "{choose(word, keywords, "parameter")}"?'
        except ValueError as error:
            advice = str(error).partition("; ")[2]
            if advice.startswith("did you mean"):
                return advice
    if algorithm.tunes_itself:
        what = "its population sizes" if name in _POPULATION_SIZES else "its settings"
        return f"{method} chooses {what} itself. Steer it by `budget`, `x0` or `x_scale`, or name another method"
    return "choose from " + ", ".join(known)


def parameter_names(function: Callable[..., object]) -> set[str]:
    """Return the parameters that a function declares by name, which `*args` and `**kwargs` are not."""
    try:
        declared = inspect.signature(function).parameters.values()
    except ValueError:  # Some built-in callables have no signature.
        return set()
    return {each.name for each in declared if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)}


def from_scipy(fun: object, given: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords that `scipy.optimize.minimize` has handed over, as a direct call would have them."""
    if given.get("vectorized") and getattr(given["jac"], "__self__", None) is fun:
        raise ValueError(
            "jac=True does not go with vectorized=True, since SciPy then handles one point at a time. The gradient is "
            "not used in any case: leave out `jac`, and return only the values"
        )
    keywords = {key: value for key, value in given.items() if key not in _SCIPY_KEYWORDS and value is not None}
    for name in keywords.keys() & _SCIPY_BUDGETS:
        if "budget" in keywords:
            raise ValueError(f"options: `{name}` is the budget, which is given twice; keep one")
        keywords["budget"] = keywords.pop(name)
    if isinstance(keywords.get("constraints"), tuple | list) and not keywords["constraints"]:  # SciPy's default.
        del keywords["constraints"]
    return keywords
