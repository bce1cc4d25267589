"""`minimize`: one call in, one result out, in SciPy's manner."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from algorithms import memory
from algorithms.ask_tell.told_function import ToldFunction, check_nothing_is_for_a_function
from algorithms.evaluation.journalled import ReplayCheck
from algorithms.evaluation.source import Source
from algorithms.evaluation.wiring import Method, Search, builtin_objective, wire_search
from algorithms.methods.cc_portfolio_2 import MOST_BATCH_SIZE
from algorithms.options import compat, same_function
from algorithms.options.checkpoint import Checkpoint
from algorithms.options.observer import Observer
from algorithms.options.result import final_result
from algorithms.options.run_options import NOT_GIVEN, RunOptions
from algorithms.options.workers import count_workers, source_for
from algorithms.parameters import check_budget, checked
from algorithms.problem.constraints import as_constraint_list
from algorithms.problem.statement import PROBLEM_KEYWORDS, PosedProblem, ProblemStatement, pose
from algorithms.registry import ALGORITHMS, AUTO, EVER_AUTO, builtin_method, builtin_name

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

EARLIER_DEFAULT = "ccpso-rg"
"""The method of a call that names none and that version 0.1 accepted. Such a call keeps its result."""
_ADVICE_ON_THE_DEFAULT = f'The method was {EARLIER_DEFAULT}; method="auto" usually does better.'


def minimize(
    fun: Callable[..., Any] | ProblemStatement,
    bounds_or_x0: Any = None,
    method: str | Callable[..., object] | None = None,
    *,
    bounds: Any = None,
    budget: float = 200_000,
    rng: int | np.random.Generator | None = None,
    vectorized: bool = False,
    args: Any = (),
    x0: Any = None,
    x_scale: Any = NOT_GIVEN,
    log_scale: Any = NOT_GIVEN,
    integrality: Any = NOT_GIVEN,
    maximize: bool = NOT_GIVEN,
    constraints: Any = NOT_GIVEN,
    constraint_tolerance: float = NOT_GIVEN,
    on_error: str = NOT_GIVEN,
    timeout: float | None = NOT_GIVEN,
    patience: int | None = NOT_GIVEN,
    history: bool = NOT_GIVEN,
    callback: Callable[..., object] | None = None,
    workers: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    target: float | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    **parameters: Any,
) -> "OptimizeResult":
    """Minimise `fun` in `budget` evaluations: `minimize(fun, bounds, "auto", ...)`.

    It also serves as `scipy.optimize.minimize(fun, x0, method=minimize, bounds=..., options={...})`.

    Args:
        fun: called as `fun(x, *args)`, and returns a number or `Outputs`. If `vectorized`, it takes a point per row
            and returns a value per row. It may also be a `Problem`, whose fields the keywords replace.
        bounds_or_x0: the bounds; or, where `bounds` is given by keyword as SciPy does, `x0`.
        method: "auto", a name from `ccpso list`, or a function `(search, rng, **parameters)`. None means "auto",
            except in a call that version 0.1 accepted, which keeps that version's "ccpso-rg": one with finite bounds,
            at most one `x0`, no keyword from `x_scale` to `history`, and a function that returns plain numbers.
        bounds: a `(lower, upper)` pair per variable, or a `scipy.optimize.Bounds`. With `x0` they may be open.
        rng: a seed or a generator.
        x0: a starting point, or several as rows. The result is never worse than the best of them.
        x_scale: about how far the answer is from `x0`: one number, or one per variable.
        log_scale: a mask of the variables that are searched by their logarithm.
        integrality: a mask of the variables that are whole numbers.
        maximize: whether to look for the highest value instead.
        constraints: SciPy's `LinearConstraint`, `NonlinearConstraint` or dict, or a list of them.
        constraint_tolerance: the largest violation that counts as feasible; by default 1e-6.
        on_error: "raise", the default, or "skip" to count an exception, a crash or a timeout as a failed evaluation.
        timeout: seconds after which one evaluation is ended.
        patience: the number of evaluations without a gain after which the search ends.
        history: whether the result lists every evaluation.
        callback: called after each batch of evaluations with the best point, or with an `OptimizeResult` if its
            only parameter is named `intermediate_result`. Raising `StopIteration` ends the search.
        workers: how many processes evaluate each batch, or -1 for all cores; or a function like `map`.
        checkpoint: a file in which each value is logged. Repeat the call to resume from it.
        target: a value at or beyond which the search ends.
        time_limit: seconds after which no further evaluation starts.
        progress: whether to show a line on standard error.
        **parameters: the method's own.

    Returns:
        An `OptimizeResult` with `x`, `fun`, `nfev`, `nit` (batches), `nfailed`, `constr_violation`, `success`,
        `status`, `message`, `method`, `trace_evaluations` and `trace_best`, and what the method has learned. An
        exception or Ctrl-C passes through, with the result so far as its `ccpso_result`.
    """
    from_scipy = {"jac", "hess"} <= parameters.keys()
    if from_scipy and not as_constraint_list(constraints):  # SciPy always passes the keyword.
        constraints = NOT_GIVEN
    if bounds is None and not from_scipy:
        bounds = bounds_or_x0
    elif bounds_or_x0 is not None:
        if x0 is not None:
            raise ValueError("the bounds or x0 were given twice")
        x0 = bounds_or_x0

    # A user's method that declares one of these keywords as its own parameter gets it instead.
    older = {"workers": workers, "checkpoint": checkpoint, "target": target, "time_limit": time_limit}
    older |= {"progress": progress}
    newer = {"x_scale": x_scale, "log_scale": log_scale, "integrality": integrality, "maximize": maximize}
    newer |= {"constraints": constraints, "constraint_tolerance": constraint_tolerance, "on_error": on_error}
    newer |= {"timeout": timeout, "patience": patience, "history": history}
    keywords = {key: value for key, value in older.items() if value is not None}
    keywords |= {key: value for key, value in newer.items() if value is not NOT_GIVEN}
    if callable(method):
        offered = [key for key in keywords if not (from_scipy and key == "constraints")]
        parameters |= {key: keywords.pop(key) for key in compat.keywords_declared_by(method, offered)}

    has_newer_terms = _is_auto(method) or isinstance(fun, ProblemStatement) or bool(keywords.keys() & newer.keys())
    if not has_newer_terms:
        x0 = compat.flattened_if_ambiguous(x0, bounds)
    statement = _statement(fun, bounds, x0, vectorized, keywords)
    problem = pose(statement, args=args if isinstance(args, tuple) else (args,), clip_x0=from_scipy)
    compat.check_bounds_are_pairs(problem.space)
    budget = checked("budget", check_budget, budget)
    options = RunOptions.checked({key: value for key, value in keywords.items() if key not in PROBLEM_KEYWORDS})

    keeps_earlier_default = False
    if method is None:
        method = _default_method(problem, has_newer_terms=has_newer_terms)
        keeps_earlier_default = method == EARLIER_DEFAULT
    if from_scipy:
        parameters = _without_scipy_keywords(method, parameters)
    chosen = _method(method, parameters, problem)
    memory.check(chosen, problem.space.dimension, budget, keeps_history=options.history)

    with ExitStack() as stack:
        file = stack.enter_context(Checkpoint(options.checkpoint)) if options.checkpoint is not None else None
        stored = {} if file is None else file.stored
        if _is_auto(method):
            chosen = _auto(parameters, problem, options, stored)
        search, generator = _wire(problem, chosen, budget, rng, options, file, stack)
        if keeps_earlier_default and not parameters:  # A call with parameters means the method that has them.
            search.method_for_outputs = builtin_method(AUTO, {}, problem.space.dimension)
        observer = Observer(search, callback, shows_progress=options.progress)
        if isinstance(statement.function, ToldFunction):
            statement.function.attach(search, observer, file)
        result = _run(search, generator, observer)
    if keeps_earlier_default and result.method == EARLIER_DEFAULT:
        result.message += f" {_ADVICE_ON_THE_DEFAULT}"
    return result


def _statement(fun: Any, bounds: Any, x0: Any, vectorized: bool, keywords: dict[str, Any]) -> ProblemStatement:
    """Return the problem that the call states. Its keywords replace the fields of a `Problem`, unless they are None."""
    fields = {"function": fun}
    if isinstance(fun, ProblemStatement):
        fields = fun.as_keywords()
    given = {"bounds": bounds, "x0": x0} | {key: keywords[key] for key in PROBLEM_KEYWORDS if key in keywords}
    fields |= {key: value for key, value in given.items() if value is not None}
    statement = ProblemStatement(**fields)
    if not callable(statement.function):
        raise TypeError(f"minimize takes a function or a Problem first, not a {type(fun).__name__}")
    return replace(statement, vectorized=True) if vectorized else statement


def _default_method(problem: PosedProblem, *, has_newer_terms: bool) -> str:
    """Return the method of a call that names none: the earlier default if version 0.1 accepted it, or else "auto".

    Whether the function returns `Outputs` shows only later, so `Search.method_for_outputs` deals with that.
    """
    was_valid_before = not has_newer_terms and problem.space.is_identity and len(problem.space.starts) <= 1
    return EARLIER_DEFAULT if was_valid_before else "auto"


def _is_auto(method: object) -> bool:
    return isinstance(method, str) and builtin_name(method, resolve_auto=False) == "auto"


def _without_scipy_keywords(method: str | Callable[..., object], options: dict[str, Any]) -> dict[str, Any]:
    """Return those of the options that SciPy handed over which are parameters of the method."""
    options = compat.without_scipy_keywords(options)
    if callable(method):
        return options
    name = builtin_name(str(method))
    return compat.without_unknown_options(options, name, ALGORITHMS[name])


def _method(method: str | Callable[..., object], parameters: dict[str, Any], problem: PosedProblem) -> Method:
    if callable(method):
        return Method(getattr(method, "__name__", type(method).__name__), method, parameters)
    name = builtin_name(str(method))
    compat.check_keywords(parameters, name, ALGORITHMS[name])
    return builtin_method(name, parameters, problem.space.dimension)


def _auto(parameters: dict[str, Any], problem: PosedProblem, options: RunOptions, stored: dict[str, Any]) -> Method:
    """Return what "auto" stands for, with as many points to a batch as there are workers; or as a checkpoint has it."""
    is_resumed = stored.get("method") in EVER_AUTO
    name = stored["method"] if is_resumed else AUTO
    if "batch_size" in ALGORITHMS[name].parameters and "batch_size" not in parameters:
        earlier = stored["parameters"].get("batch_size", 1) if is_resumed else None
        parameters = parameters | {"batch_size": earlier or min(count_workers(options.workers), MOST_BATCH_SIZE)}
    return _method(name, parameters, problem)


def _wire(
    problem: PosedProblem,
    method: Method,
    budget: int,
    rng: Any,
    options: RunOptions,
    file: Checkpoint | None,
    stack: ExitStack,
) -> tuple[Search, np.random.Generator]:
    """Open the workers and the journal on `stack`, and return the search with its random generator."""
    rules = options.stopping_rules(problem.sign)
    is_builtin = builtin_objective(problem, rules, keeps_history=options.history) is not None
    function = problem.function.function
    source: Source | None = None
    replay_check: ReplayCheck | None = None
    if isinstance(function, ToldFunction):
        check_nothing_is_for_a_function(problem, options)
        source = replay_check = function
    elif not is_builtin:
        source = stack.enter_context(source_for(problem, options.workers))
    checks_function = not is_builtin and not isinstance(function, ToldFunction)
    journal = None
    earlier_budgets: list[int] = []
    if file is None:
        generator = np.random.default_rng(rng)
    else:
        description = same_function.describe(problem.function) if checks_function else {}
        generator, journal = file.resume(problem, method, rng, budget, description)
        stack.enter_context(file.same_threads())
        if method.is_builtin and ALGORITHMS[method.name].takes_raised_budget:
            earlier_budgets = file.earlier_budgets(budget)
        if checks_function:
            replay_check = same_function.SameFunctionCheck(file, description, problem, source)
        else:
            file.begin()
            file.sync()

    search = wire_search(
        problem,
        method,
        budget,
        rules=rules,
        source=source,
        journal=journal,
        replay_check=replay_check,
        keeps_history=options.history,
        evaluates_starts=file is None or not file.is_of_version_1,
        earlier_budgets=earlier_budgets,
    )
    return search, generator


def _run(search: Search, rng: np.random.Generator, observer: Observer) -> "OptimizeResult":
    try:
        search.run(rng, after_batch=observer)
    except BaseException as error:
        result = final_result(search, observer.batches, error)
        with suppress(AttributeError):  # Some exceptions take no attributes.
            error.ccpso_result = result  # type: ignore[attr-defined]
        observer.show_last_line(result.message)
        raise
    result = final_result(search, observer.batches)
    observer.show_last_line(result.message)
    observer.warn_of_first_failure()
    return result
