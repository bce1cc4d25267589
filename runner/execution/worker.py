"""Running one job in a worker. The result is a pure function of the job."""

import contextlib
import json
import random
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from algorithms import kernels
from algorithms.arrays import Floats
from algorithms.evaluation.journal import DivergedError
from algorithms.evaluation.trace import Trace
from algorithms.evaluation.wiring import Method, Search, restarting, wire_search
from algorithms.problem.statement import ProblemStatement, pose
from algorithms.registry import ALGORITHMS
from experiments import functions
from experiments.functions.benchmark import Benchmark
from experiments.functions.parts.noisy import Noisy, Truth
from experiments.grid import LIVE, Job
from experiments.problem import Problem
from experiments.seeds import stream
from experiments.user_code.bundle import Bundle
from experiments.user_code.workspace import Workspace
from runner.execution.isolation.deadline import JobTimeout, deadline
from runner.execution.isolation.libraries import Imports
from runner.execution.progress_reporter import Post, ProgressReporter
from runner.execution.provenance import provenance
from runner.outcome import UNCOVERED_FILES, Failure, Record, ResumeState

_Loader = Callable[..., Any]
"""Returns the user's function for a `Source`."""
_LONGEST_SUMMARY = 500
_LONGEST_TRACEBACK = 20_000


def attempt(
    job: Job,
    bundles: Mapping[str, Bundle],
    timeout: float | None = None,
    scratch: str = "",
    resumed: ResumeState | None = None,
    post: Post | None = None,
) -> Record | Failure:
    """Run a job, and return its row or its error. `scratch` is the driver's temporary folder, on its machine only."""
    try:
        with deadline(timeout, f"{scratch}/{job.id}" if scratch else "", spent=resumed.seconds if resumed else 0):
            return execute(job, bundles, _if_here(scratch), resumed, post)
    except (Exception, SystemExit, JobTimeout) as error:
        summary = f"{type(error).__name__}: {error}".strip().partition("\n")[0][:_LONGEST_SUMMARY]
        text = "".join(traceback.format_exception(error))[-_LONGEST_TRACEBACK:]
        return Failure(_encodable(summary), _encodable(text))


def execute(
    job: Job,
    bundles: Mapping[str, Bundle],
    scratch: str = "",
    resumed: ResumeState | None = None,
    post: Post | None = None,
) -> Record:
    """Run a job and return its row. With `resumed`, the run's journal is replayed first.

    The run begins again if that journal does not fit the search, or if a data file was edited under the run.
    """
    users_sources = [source for source in job.setting.sources if not source.is_builtin]
    at_home = True
    while True:
        workspace = Workspace(users_sources, bundles, scratch, at_home=at_home)
        reporter = ProgressReporter(job.id, resumed or ResumeState(), post)
        resumed = None
        try:
            with _isolated(job, workspace) if users_sources else contextlib.nullcontext():
                record = _timed_search(job, bundles, workspace.load, scratch, reporter)
        except DivergedError:
            if reporter.is_resumed:
                continue
            raise
        if not workspace.was_disturbed():
            break
        at_home = False
    if uncovered := workspace.uncovered_files():
        record[UNCOVERED_FILES] = uncovered
    return record | provenance()


@contextlib.contextmanager
def _isolated(job: Job, workspace: Workspace) -> Iterator[None]:
    """Keep a user's code from depending on earlier runs in this process, and from harming later ones."""
    from runner.execution.isolation.child_processes import ending_child_processes

    _seed_global_generators(job)
    with workspace, ending_child_processes(workspace.will_forget):
        yield


def _timed_search(
    job: Job, bundles: Mapping[str, Bundle], load: _Loader, scratch: str, reporter: ProgressReporter
) -> Record:
    started = time.perf_counter()
    with Imports() as imports:
        record = _search(job, _problem(job, bundles, load, scratch), load, reporter)
    seconds = time.perf_counter() - started
    if not reporter.is_resumed:  # Otherwise the imports fall into the replay, which is not counted.
        seconds -= imports.seconds
    return record | {"seconds": reporter.total_seconds(seconds), "library_versions": json.dumps(imports.versions())}


def _search(job: Job, statement: ProblemStatement, load: _Loader, reporter: ProgressReporter) -> Record:
    setting = job.setting
    problem = pose(statement, setting.dimension)
    search = wire_search(
        problem,
        _method(job, load),
        setting.budget,
        # Computing a built-in function again costs no more than replaying it.
        journal=None if isinstance(statement.function, Benchmark) else reporter.journal,
        optimal_value=statement.optimal_value or 0.0,
    )
    evaluator = search.evaluator
    reporter.watch(evaluator)
    truth = None
    if isinstance(statement.function, Benchmark) and isinstance(statement.function.function, Noisy):
        truth = statement.function.function.truth = Truth(evaluator)
    rng = stream("search", setting.algorithm.use, setting.function.source.use, setting.dimension, job.seed)
    # A user's code may have loaded another BLAS, so then the thread pools are looked up again.
    pools = _thread_pools() if setting.is_builtin else ThreadpoolController()
    with pools.limit(limits=1):
        search.run(rng, after_batch=reporter.send_if_due if reporter.can_post else None)
    if not evaluator.evaluations:
        raise ValueError(
            f"{setting.algorithm.use} evaluated nothing; call search(x), search.evaluate or search.in_context"
        )
    return _result_columns(search, truth.trace() if truth else evaluator.trace, statement.optimal_value)


def _result_columns(search: Search, trace: Trace, optimal_value: float | None) -> Record:
    """Return what a finished search found, in the user's variables and sign. `trace` is that of a minimisation."""
    evaluator, tally = search.evaluator, search.tally

    def in_users_sign(errors: list[float]) -> Floats:
        values = np.array(errors, np.float64)
        return values if search.problem.sign > 0 else 0.0 - values  # Plain negation would store -0.0.

    trace_best = in_users_sign(trace.best)
    is_feasible = not tally.has_constraints or (tally.incumbent is not None and tally.is_feasible(tally.incumbent))
    return {
        "best_value": trace_best.item(-1) if is_feasible else search.best_value - (optimal_value or 0.0),
        "evaluations": evaluator.evaluations,
        "best_x": search.best_x,
        "trace_evaluations": np.array(trace.evaluations),
        "trace_best": trace_best,
        "trace_hit_evaluations": np.array(trace.hit_evaluations, np.int64),
        "trace_hit_best": in_users_sign(trace.hit_best),
        "optimal_value": optimal_value,
        "nfailed": evaluator.failures,
        "maximize": search.problem.sign < 0,
        "constr_violation": search.violation if tally.has_constraints else None,
        "feasible": is_feasible,
        "arithmetic": kernels.arithmetic,
    }


def _method(job: Job, load: _Loader) -> Method:
    source = job.setting.algorithm
    function = ALGORITHMS[source.use].search if source.is_builtin else load(source)
    parameters = deepcopy(job.setting.parameters)  # Code may change a list that it is given, and jobs share settings.
    if source.restart:
        function = restarting(function)
    handles_constraints = source.is_builtin and ALGORITHMS[source.use].handles_constraints
    return Method(source.use, function, parameters, source.is_builtin, handles_constraints)


def _problem(job: Job, bundles: Mapping[str, Bundle], load: _Loader, scratch: str) -> ProblemStatement:
    function, dimension = job.setting.function, job.setting.dimension
    source = function.source
    if source.is_builtin:
        files = bundles[source.bundle].files if source.bundle else {}
        benchmark = functions.build(source.use, dimension, job.seed, files, scratch)
        bounds = np.column_stack((benchmark.box.lower, benchmark.box.upper))
        return ProblemStatement(benchmark, bounds, True, benchmark.optimal_value, **benchmark.keywords)
    code = partial(load(source), **deepcopy(function.parameters)) if function.parameters else load(source)
    if function.is_family:
        return _instance(source.use.removeprefix(LIVE), code, dimension, job.seed)
    return Problem(code, function.bounds, function.vectorized, function.optimal_value)


def _instance(name: str, family: Callable[[int, int], object], dimension: int, seed: int) -> Problem:
    try:
        problem = family(dimension, seed)
    except Exception as error:
        raise RuntimeError(f"the family {name} raised {type(error).__name__}: {error}") from error
    if isinstance(problem, Benchmark):
        problem = problem.as_problem()
    if not isinstance(problem, Problem):
        raise TypeError(
            f"the family {name} returned a {type(problem).__name__}; expected ccpso.Problem(function, bounds)"
        )
    if len(problem.bounds) not in (1, dimension):
        raise ValueError(
            f"the family {name} returned a problem of {len(problem.bounds)} variables for dimension {dimension}"
        )
    return problem


def _encodable(text: str) -> str:
    """Return the text with any lone surrogates escaped, which Parquet would refuse."""
    return text.encode(errors="backslashreplace").decode()


def _seed_global_generators(job: Job) -> None:
    """Workers are reused, so code that draws from the global generators would otherwise depend on earlier jobs."""
    seed = int(stream("global", job.setting.function.source.use, job.setting.dimension, job.seed).integers(2**32))
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _if_here(folder: str) -> str:
    """Return the folder if it exists on this machine, and otherwise an empty string."""
    return folder if folder and Path(folder).is_dir() else ""
