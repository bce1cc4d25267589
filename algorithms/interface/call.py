"""The arguments of `minimize` or of an `Optimizer`, read and checked before anything is evaluated or written."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

from algorithms import memory
from algorithms.evaluation.ending.goal import Goal
from algorithms.evaluation.method import Method
from algorithms.interface import conventions
from algorithms.interface.earlier import Earlier, read_known
from algorithms.interface.names import errors_by_name, in_order_of, read_names
from algorithms.interface.run_options import NOT_GIVEN, RunOptions
from algorithms.methods.cc_portfolio import MOST_BATCH_SIZE
from algorithms.parameters import check_budget, checked
from algorithms.problem.statement import PROBLEM_KEYWORDS, PosedProblem, ProblemStatement, pose
from algorithms.registry import ALGORITHMS, builtin_name, make_method
from algorithms.workers.choosing import count_workers

DEFAULT_BUDGET = 200_000
_RUN_KEYWORDS = tuple(field.name for field in fields(RunOptions))
_ALWAYS_OURS = ("bounds", "budget", "rng", "vectorized", "args", "x0", "callback")
"""A user's method cannot take these for itself."""
KEYWORDS = (
    *_ALWAYS_OURS,
    *(name for name in PROBLEM_KEYWORDS if name not in _ALWAYS_OURS),
    *_RUN_KEYWORDS,
    "names",
    "known",
)
"""All those of `minimize`."""


@dataclass(frozen=True)
class Call:
    """One search as the user has asked for it."""

    problem: PosedProblem
    method: Method
    is_auto: bool
    """Whether the choice of the method is left to us."""
    chooses_batch_size: bool
    budget: int
    rng: Any
    callback: Callable[..., object] | None
    options: RunOptions
    goal: Goal
    names: tuple[str, ...] | None
    known: Earlier | None

    def continuing(self, stored_parameters: dict[str, Any]) -> "Call":
        """Return the call with the batch size that its checkpoint began with, unless it names one itself."""
        if not self.chooses_batch_size or "batch_size" not in stored_parameters:
            return self
        parameters = {**self.method.parameters, "batch_size": stored_parameters["batch_size"]}
        return replace(self, method=replace(self.method, parameters=parameters))


def read_call(fun: Any, bounds_or_x0: Any, method: str | Callable[..., object] | None, given: dict[str, Any]) -> Call:
    """Return the call, or raise a ValueError. `fun` is a function, a `Problem`, or None if values are told.

    `given` has the keywords of `minimize` and the method's parameters.
    """
    given = {key: value for key, value in given.items() if value is not NOT_GIVEN}
    from_scipy = {"jac", "hess"} <= given.keys()
    if from_scipy:
        given = conventions.from_scipy(fun, given)
    bounds, x0 = given.get("bounds"), given.get("x0")
    if bounds is None and not from_scipy:
        bounds = bounds_or_x0
    elif bounds_or_x0 is not None:
        if x0 is not None:
            raise ValueError("the bounds or x0 were given twice")
        x0 = bounds_or_x0

    ours = set(KEYWORDS)
    if callable(method):  # SciPy's constraints are those of the problem, whatever the method declares.
        ours -= conventions.parameter_names(method) - {*_ALWAYS_OURS, *(["constraints"] if from_scipy else [])}
    keywords = {key: value for key, value in given.items() if key in ours and value is not None}
    parameters = {key: value for key, value in given.items() if key not in ours}

    args = given.get("args", ())
    stated = _stated(fun, keywords | {"bounds": bounds, "x0": x0})
    names = read_names(keywords.get("names"), stated.get("x0"), stated.get("bounds"))
    statement = ProblemStatement(**in_order_of(names, stated))
    with errors_by_name(names):
        problem = pose(statement, args=args if isinstance(args, tuple) else (args,), clip_x0=from_scipy)
    if names is not None and len(names) != problem.space.dimension:
        raise ValueError(f"names: there are {len(names)} for {problem.space.dimension} variables")
    budget = checked("budget", check_budget, keywords.get("budget", DEFAULT_BUDGET))
    options = RunOptions.checked({key: value for key, value in keywords.items() if key in _RUN_KEYWORDS})

    is_auto = chooses_batch_size = False
    if callable(method):
        chosen = make_method(method, parameters, problem.space.dimension)
    else:
        is_auto = method is None or builtin_name(str(method), resolve_auto=False) == "auto"
        name = builtin_name("auto" if is_auto else str(method))
        conventions.check_keywords(parameters, name, ALGORITHMS[name], KEYWORDS)
        takes_the_workers = is_auto or (options.asynchronous and ALGORITHMS[name].works_asynchronously)
        chooses_batch_size = takes_the_workers and not parameters.keys() & {"batch_size", "batch-size"}
        if chooses_batch_size:
            parameters["batch_size"] = min(count_workers(options.workers), MOST_BATCH_SIZE)
        chosen = make_method(name, parameters, problem.space.dimension)
    if options.tol is not None and not chosen.tells_convergence:
        raise ValueError(f'tol: {chosen.name} cannot tell that it has converged; use `patience`, or the method "auto"')
    if options.asynchronous:
        _check_can_be_asynchronous(chosen, options.workers, names_batch_size=not chooses_batch_size)
    memory.check(chosen, problem.space.dimension, budget, keeps_history=options.history)
    # A target says when to end, so a search that has one goes on until it is reached.
    goal = Goal(options.tol, ends_by_itself="budget" not in keywords and options.target is None)
    known = read_known(keywords["known"], problem, names, options.checkpoint) if "known" in keywords else None
    rng, callback = given.get("rng"), given.get("callback")
    return Call(problem, chosen, is_auto, chooses_batch_size, budget, rng, callback, options, goal, names, known)


def _check_can_be_asynchronous(method: Method, workers: Any, *, names_batch_size: bool) -> None:
    if not (method.is_builtin and ALGORITHMS[method.name].works_asynchronously):
        raise ValueError(
            f"asynchronous: {method.name} needs all values of a batch before it can go on; leave `asynchronous` out, "
            'or use the method "auto"'
        )
    if callable(workers) and not names_batch_size:
        raise ValueError("asynchronous: a map does not say how many workers it has; give that number as `batch_size`")


def _stated(fun: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of the problem. The call's keywords replace those of a `Problem`, unless they are None."""
    stated = fun.as_keywords() if isinstance(fun, ProblemStatement) else {"function": fun}
    stated |= {key: keywords[key] for key in ("bounds", *PROBLEM_KEYWORDS) if keywords.get(key) is not None}
    return stated | ({"vectorized": True} if keywords.get("vectorized") else {})
